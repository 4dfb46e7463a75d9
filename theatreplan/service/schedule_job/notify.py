"""The step `notify`: write the booking office's files, send the queued mail, and purge old data."""

from theatreplan.etl.store import publications, runs
from theatreplan.service.context import Service
from theatreplan.service.mail import delivery
from theatreplan.service.retention import purge
from theatreplan.service.schedule_job.office_files import write_office_files


def notify_hospital(service: Service, run: runs.Run) -> None:
    """Write the files of every open horizon, and then send the mail, which refers to those files."""
    with service.store.transaction() as connection:
        if run.finished:
            runs.discard(connection, run.id, "log")
        horizon_starts = publications.open_horizons(connection, run.today)
    try:
        for start in horizon_starts:
            was_planned = start == run.horizon_start and run.summary is not None
            write_office_files(service, start, overwrite=was_planned or run.status == "published")
    finally:
        delivery.deliver_pending(service)
    # A day after the horizon's end may be a mistyped year, which must not purge anything early.
    purge(service, min(run.today, service.today()) if run.too_late else run.today)
