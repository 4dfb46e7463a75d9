"""Checks each thing that an unattended run depends on."""

from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import chain
from typing import NamedTuple

from theatreplan.etl.errors import InputError, ServiceError, input_error
from theatreplan.etl.store import approvals, outbox, schema
from theatreplan.service import freshness
from theatreplan.service.context import Service
from theatreplan.service.fortnights import Fortnights
from theatreplan.service.mail import audiences, smtp
from theatreplan.service.schedule_job.validate import validate_tables

MAX_LINES = 10
_DEPENDS_ON = {"weights": {"store"}, "outbox": {"store"}, "queries": {"settings"}, "horizons": {"store", "settings"}}


class CheckResult(NamedTuple):
    """One line of `theatreplan doctor`."""

    subject: str
    text: str
    error: InputError | ServiceError | None = None
    warnings: Sequence[str] = ()


class _Passed(NamedTuple):
    text: str
    warnings: Sequence[str] = ()


def run_checks(service: Service, *, only_freshness: bool = False) -> Iterator[CheckResult]:
    """Yield the result of each check, but skip one that depends on a failed check.

    The checks connect and read. They change nothing and send nothing.
    """
    checks: dict[str, Callable[[Service], _Passed]] = {"settings": _check_settings, "store": _check_store}
    if only_freshness:
        checks["horizons"] = _check_freshness
    else:
        checks |= {
            "weights": _check_weights,
            "queries": _check_queries,
            "horizons": _check_horizons,
            "mail server": _check_mail_server,
            "outbox": _check_outbox,
        }
    failed: set[str] = set()
    for subject, check in checks.items():
        if failed & _DEPENDS_ON.get(subject, set()):
            continue
        try:
            passed = check(service)
        except (InputError, ServiceError) as error:
            failed.add(subject)
            yield CheckResult(subject, "\n".join(str(error).splitlines()[:MAX_LINES]), error)
        else:
            yield CheckResult(subject, passed.text, warnings=passed.warnings)


def _check_settings(service: Service) -> _Passed:
    fortnights = Fortnights.of(service.settings)
    run_time = fortnights.find_next_run_time(None, datetime.now(UTC))
    local_time = run_time.astimezone(service.settings.service.zone)
    start = fortnights.find_due_start(run_time)
    return _Passed(f"The next run is at {local_time:%Y-%m-%d %H:%M %Z}, for the horizon from {start}.")


def _check_store(service: Service) -> _Passed:
    with service.store.transaction() as connection:
        schema.require_utf8(connection)
        schema.require_writable(connection)
        return _Passed(f"Schema version {schema.require_current(connection)}.")


def _check_weights(service: Service) -> _Passed:
    with service.store.transaction() as connection:
        approval = approvals.latest(connection)
    return _Passed(f"Approved by {approval.by} on {approval.at:%Y-%m-%d}.")


def _check_queries(service: Service) -> _Passed:
    raw = service.extract_next_horizon()
    snapshot, theatre_log = validate_tables(raw, [])
    rows = ", ".join(f"{name} {len(table.rows)}" for name, table in raw.tables.items())
    warnings = dict.fromkeys([*snapshot.warnings, *(theatre_log.warnings if theatre_log else ())])
    rejected = f"{len(snapshot.rejected)} would be rejected"
    return _Passed(f"Rows for the horizon from {raw.settings.start}: {rows}. {rejected}.", list(warnings))


def _check_horizons(service: Service) -> _Passed:
    """Fail for a gap, which is a fault in the set-up. What is overdue is only a warning here."""
    lapses = freshness.find_lapses(service)
    if gaps := [lapse.text for lapse in lapses if lapse.subject == freshness.GAP]:
        raise ServiceError("\n".join(gaps))
    return _Passed("There is no gap between them.", [lapse.text for lapse in lapses if not lapse.is_known])


def _check_freshness(service: Service) -> _Passed:
    if lapses := freshness.find_lapses(service):
        raise ServiceError("\n".join(lapse.text for lapse in lapses))
    return _Passed("No horizon and no nightly run is overdue.")


def _check_mail_server(service: Service) -> _Passed:
    environment = service.environment
    # These raise an error for a malformed address.
    recipients = {name: audiences.find_recipients(environment, name) for name in audiences.SETTING_BY_AUDIENCE}
    sender = audiences.find_sender(environment)
    if environment.airflow_url and not environment.links:
        raise input_error("THEATREPLAN_AIRFLOW_URL", "gives no links", "Begin it with http:// or https://.")
    if environment.smtp_url is None:
        return _Passed(f"None is set, so mail is saved in {environment.home / 'outbox'}.")
    try:
        server = smtp.connect_server(environment.smtp_url.get_secret_value())
        with smtp.take_leave(server):
            refusals = smtp.find_refusals(server, sender, sorted(set(chain(*recipients.values()))))
    except OSError as error:
        raise ServiceError(f"It did not answer: {smtp.describe_cause(error)}") from None
    if refusals:
        lines = (f"It does not take {address}: {smtp.describe_code(code)}" for address, code in refusals.items())
        raise ServiceError("\n".join(lines))
    office = "" if environment.office_to else " So does the office's daily mail, until you set THEATREPLAN_OFFICE_TO."
    management = ", ".join(recipients["management"])
    return _Passed(f"It takes the sender and each recipient. Reports go to {management}.{office}")


def _check_outbox(service: Service) -> _Passed:
    with service.store.transaction() as connection:
        mails = outbox.overview(connection)
    unsent = [f"mail {mail['id']} is {mail['status']}" for mail in mails if mail["status"] not in outbox.SETTLED]
    if unsent:
        raise ServiceError(f"{'; '.join(unsent).capitalize()}. See `theatreplan mail list`.")
    return _Passed("No mail is waiting.")
