"""The step `notify`: write the booking office's files, send the queued mail, and purge old data."""

from datetime import date

from theatreplan.etl.errors import InputError, ServiceError
from theatreplan.etl.store import publications, runs
from theatreplan.service.context import Service
from theatreplan.service.freshness import report_unplanned_days
from theatreplan.service.mail import delivery
from theatreplan.service.retention import purge
from theatreplan.service.schedule_job.office_files import write_office_files
from theatreplan.service.schedule_job.office_mail import report_missing_files
from theatreplan.words import format_count


def notify_hospital(service: Service, run: runs.Run) -> str:
    """Write the files of every open horizon, and then send the mail, which refers to those files."""
    with service.store.transaction() as connection:
        if run.finished or run.status == "held":
            runs.discard(connection, run.id, "log")
        horizon_starts = publications.open_horizons(connection, run.today)
    try:
        failures = [failure for start in horizon_starts if (failure := _try_to_write_files(service, run, start))]
        report_unplanned_days(service, run.today)
    finally:
        results = delivery.deliver_pending(service)
    # A day after the horizon's end may be a mistyped year, which must not purge anything early.
    purge(service, min(run.today, service.today()) if run.too_late else run.today)
    if failures:
        raise ServiceError("\n".join(failures))
    horizons = format_count(len(horizon_starts), "open horizon")
    return f"The booking office has the files of {horizons}. {delivery.describe_results(results)}"


def _try_to_write_files(service: Service, run: runs.Run, start: date) -> str | None:
    """Write a horizon's files. If that fails, tell the office, and return what the engineers must know."""
    was_planned = start == run.horizon_start and run.finished and run.summary is not None
    try:
        write_office_files(service, start, overwrite=was_planned or run.status == "published")
    except InputError as error:
        with service.store.transaction() as connection:
            current = publications.current(connection, start)
            assert current is not None
            if was_planned:
                report_missing_files(service, connection, run, current)
        return (
            f"Version {current.version} of the horizon from {start} is published and in force, "
            f"but the booking office's files could not be written. {error} The next run or retry writes them."
        )
    return None
