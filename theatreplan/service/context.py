"""What every step of the service works with."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property

from theatreplan.etl.database import Database
from theatreplan.etl.settings import Settings
from theatreplan.etl.store import schema
from theatreplan.optimizer.problem import Preset
from theatreplan.service.environment import Environment
from theatreplan.service.fortnights import Fortnights

logging.getLogger("alembic").setLevel(logging.WARNING)


@dataclass(frozen=True)
class Service:
    environment: Environment
    store: Database
    source: Database
    policy: Preset | None = None
    """In place of the settings' own."""

    @cached_property
    def settings(self) -> Settings:
        return self.environment.settings().under(self.policy)

    def today(self) -> date:
        return datetime.now(self.settings.service.zone).date()

    def default_start(self, today: date | None = None) -> date:
        """For a command that is given none: the start in the settings, or else the next horizon's."""
        return self.settings.horizon.start or Fortnights.of(self.settings).next_start(today or self.today())


@contextmanager
def connected(environment: Environment | None = None, *, check_schema: bool = True) -> Iterator[Service]:
    """The embedded server is started and migrated as needed. Any other is migrated only by `db init`."""
    environment = environment or Environment()
    with ExitStack() as stack:
        if environment.database_url:
            url = environment.database_url.get_secret_value()
        else:
            from theatreplan.service.embedded_postgres import embedded_postgres  # not importable on Windows

            url = stack.enter_context(embedded_postgres(environment)).format(database="theatreplan")
        store = Database(url, "The store (THEATREPLAN_DATABASE_URL)")
        source_url = environment.source_url.get_secret_value() if environment.source_url else url
        source = Database(source_url, "The hospital's database (THEATREPLAN_SOURCE_URL)")
        if check_schema or not environment.database_url:
            with store.transaction() as connection:
                (schema.require_current if environment.database_url else schema.migrate)(connection)
        yield Service(environment, store, source)
