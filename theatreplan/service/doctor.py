"""Checks each thing that an unattended run depends on."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from theatreplan.etl.errors import InputError, ServiceError
from theatreplan.etl.store import approvals, outbox, schema
from theatreplan.service.context import Service
from theatreplan.service.fortnights import Fortnights
from theatreplan.service.mail import audiences, smtp
from theatreplan.service.schedule_job.validate import validate_tables

MAX_LINES = 10
_DEPENDS_ON = {"weights": "store", "outbox": "store", "queries": "settings"}


class CheckResult(NamedTuple):
    """One line of `theatreplan doctor`."""

    subject: str
    text: str
    error: InputError | ServiceError | None = None


def run_checks(service: Service) -> Iterator[CheckResult]:
    """Yield the result of each check, but skip one that depends on a failed check.

    The checks connect and read. They change nothing and send nothing.
    """
    checks: dict[str, Callable[[Service], str]] = {
        "settings": _check_settings,
        "store": _check_store,
        "weights": _check_weights,
        "queries": _check_queries,
        "mail server": _check_mail_server,
        "outbox": _check_outbox,
    }
    failed = set()
    for subject, check in checks.items():
        if _DEPENDS_ON.get(subject) in failed:
            continue
        try:
            yield CheckResult(subject, check(service))
        except (InputError, ServiceError) as error:
            failed.add(subject)
            yield CheckResult(subject, "\n".join(str(error).splitlines()[:MAX_LINES]), error)


def _check_settings(service: Service) -> str:
    fortnights = Fortnights.of(service.settings)
    run_time = fortnights.find_next_run_time(None, datetime.now(UTC))
    local_time = run_time.astimezone(service.settings.service.zone)
    start = fortnights.find_due_start(run_time)
    return f"The next run is at {local_time:%Y-%m-%d %H:%M %Z}, for the horizon from {start}."


def _check_store(service: Service) -> str:
    with service.store.transaction() as connection:
        schema.require_utf8(connection)
        return f"Schema version {schema.require_current(connection)}."


def _check_weights(service: Service) -> str:
    with service.store.transaction() as connection:
        approval = approvals.latest(connection)
    return f"Approved by {approval.by} on {approval.at:%Y-%m-%d}."


def _check_queries(service: Service) -> str:
    raw = service.extract_next_horizon()
    snapshot, _ = validate_tables(raw, [])
    rows = ", ".join(f"{name} {len(table.rows)}" for name, table in raw.tables.items())
    return f"Rows for the horizon from {raw.settings.start}: {rows}. {len(snapshot.rejected)} would be rejected."


def _check_mail_server(service: Service) -> str:
    environment = service.environment
    # These raise an error for a malformed address.
    recipients = {name: audiences.find_recipients(environment, name) for name in audiences.SETTING_BY_AUDIENCE}
    audiences.find_sender(environment)
    if environment.smtp_url is None:
        return f"None is set, so mail is saved in {environment.home / 'outbox'}."
    try:
        smtp.connect_server(environment.smtp_url.get_secret_value()).close()
    except OSError as error:
        raise ServiceError(f"It did not answer: {smtp.describe_cause(error)}") from None
    return f"It answers. Reports go to {', '.join(recipients['management'])}."


def _check_outbox(service: Service) -> str:
    with service.store.transaction() as connection:
        mails = outbox.overview(connection)
    unsent = [f"mail {mail['id']} is {mail['status']}" for mail in mails if mail["status"] != "sent"]
    if unsent:
        raise ServiceError(f"{'; '.join(unsent).capitalize()}. See `theatreplan mail list`.")
    return "Everything is sent."
