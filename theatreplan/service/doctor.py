"""Trying each thing that an unattended run depends on."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from theatreplan.etl.errors import InputError, ServiceError
from theatreplan.etl.postgres.extraction import extract
from theatreplan.etl.store import approvals, outbox, schema
from theatreplan.service.context import Service
from theatreplan.service.fortnights import Fortnights
from theatreplan.service.mail import delivery
from theatreplan.service.schedule_job.validate import validated


class Finding(NamedTuple):
    subject: str
    text: str
    error: InputError | ServiceError | None = None


def examine(service: Service) -> Iterator[Finding]:
    """It reads, and connects, but changes and sends nothing."""
    checks: dict[str, Callable[[Service], str]] = {
        "settings": _settings,
        "store": _store,
        "weights": _weights,
        "queries": _queries,
        "mail server": _mail_server,
        "outbox": _outbox,
    }
    broken = set()
    for subject, check in checks.items():
        if {"weights": "store", "outbox": "store", "queries": "settings"}.get(subject) in broken:
            continue
        try:
            yield Finding(subject, check(service))
        except (InputError, ServiceError) as error:
            broken.add(subject)
            yield Finding(subject, "\n".join(str(error).splitlines()[:10]), error)


def _settings(service: Service) -> str:
    fortnights = Fortnights.of(service.settings)
    firing = fortnights.next_firing(None, datetime.now(UTC))
    local = firing.astimezone(service.settings.service.zone)
    return f"The next run is at {local:%Y-%m-%d %H:%M %Z}, for the horizon from {fortnights.start_due(firing)}."


def _store(service: Service) -> str:
    with service.store.transaction() as connection:
        return f"Schema version {schema.require_current(connection)}."


def _weights(service: Service) -> str:
    with service.store.transaction() as connection:
        approval = approvals.latest(connection)
    return f"Approved by {approval.by} on {approval.at:%Y-%m-%d}."


def _queries(service: Service) -> str:
    settings = service.settings.starting(service.default_start())
    raw = extract(service.source, settings, service.today())
    snapshot, _, _ = validated(raw, [])
    rows = ", ".join(f"{name} {len(table.rows)}" for name, table in raw.tables.items())
    return f"Rows for the horizon from {settings.start}: {rows}. {len(snapshot.rejected)} would be rejected."


def _mail_server(service: Service) -> str:
    environment = service.environment
    delivery.addresses(environment, "engineers")
    delivery.addresses(environment, "office")
    _, recipients = delivery.addresses(environment, "management")
    if environment.smtp_url is None:
        return f"None is set, so mail is saved in {environment.home / 'outbox'}."
    try:
        delivery.connect(environment).close()
    except OSError as error:
        raise ServiceError(f"It did not answer: {delivery.explain(error)}") from None
    return f"It answers. Reports go to {', '.join(recipients)}."


def _outbox(service: Service) -> str:
    with service.store.transaction() as connection:
        unsent = [f"mail {it['id']} is {it['status']}" for it in outbox.overview(connection) if it["status"] != "sent"]
    if unsent:
        raise ServiceError(f"{'; '.join(unsent).capitalize()}. See `theatreplan mail list`.")
    return "Everything is sent."
