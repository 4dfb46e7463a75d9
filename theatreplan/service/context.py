"""The settings and the two databases that every task of the service works with."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property

from theatreplan.etl.database import Database
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import RawSnapshot
from theatreplan.etl.store import schema
from theatreplan.optimizer.problem import Preset
from theatreplan.service.embedded_postgres import embedded_postgres
from theatreplan.service.environment import Environment
from theatreplan.service.fortnights import Fortnights

logging.getLogger("alembic").setLevel(logging.WARNING)


@dataclass(frozen=True)
class Service:
    """What a task needs to do its work. `open_service` makes one."""

    environment: Environment
    store: Database
    source: Database
    """The hospital's own database."""
    policy: Preset | None = None
    """If given, it replaces the policy in the settings."""

    @cached_property
    def settings(self) -> Settings:
        return self.environment.settings().with_preset(self.policy)

    def today(self) -> date:
        """Return the date in the hospital's time zone."""
        return datetime.now(self.settings.service.zone).date()

    def find_default_start(self, today: date | None = None) -> date:
        """Return the start for a command that is given none: the one in the settings, or else the next."""
        return self.settings.horizon.start or Fortnights.of(self.settings).find_next_start(today or self.today())

    def extract_next_horizon(self) -> RawSnapshot:
        """Read the hospital's tables for the horizon with the default start. Nothing is stored."""
        from theatreplan.etl.postgres.extraction import extract  # most commands do not need it

        return extract(self.source, self.settings.with_start(self.find_default_start()), self.today())


@contextmanager
def open_service(environment: Environment | None = None, *, check_schema: bool = True) -> Iterator[Service]:
    """Yield the service, connected to its databases.

    Without a database URL, the embedded Postgres is started and migrated. Any other store is migrated
    only by `db init`, and `check_schema` checks that this has been done.
    """
    environment = environment or Environment()
    with ExitStack() as stack:
        if environment.database_url:
            url = environment.database_url.get_secret_value()
        else:
            url = stack.enter_context(embedded_postgres(environment)).format(database="theatreplan")
        store = Database(url, "The store (THEATREPLAN_DATABASE_URL)", primary=True)
        source_url = environment.source_url.get_secret_value() if environment.source_url else url
        source = Database(source_url, "The hospital's database (THEATREPLAN_SOURCE_URL)", primary=source_url == url)
        if not environment.database_url:
            with store.transaction() as connection:
                schema.migrate(connection)
        elif check_schema:
            with store.transaction() as connection:
                schema.require_current(connection)
        yield Service(environment, store, source)
