"""Making a checked schedule the current one, and keeping it no longer than allowed."""

import logging
import shutil
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from sqlalchemy import Connection

from theatreplan.etl.database import lock_transaction
from theatreplan.etl.errors import refusal
from theatreplan.etl.store import outbox, publications, runs
from theatreplan.outputs.letters import schedule_letter
from theatreplan.outputs.schedule_files import write_plan
from theatreplan.service.context import Service
from theatreplan.service.solution import stored_plan

log = logging.getLogger(__name__)
_TOLD = ("case_id", "session_id", "date", "room", "start_time", "end_time", "surgeon", "bed_unit", "icu_days")
_STAY = ("admission_date", "discharge_date", "stay_days")


def publish(service: Service, run: runs.Run) -> None:
    """One transaction: the new version, its mail and the run's end, or none of them."""
    with service.store.transaction() as connection:
        lock_transaction(connection, "publish")
        if runs.get(connection, run.id).finished or end_if_repeated(connection, run):
            return
        if publications.newest_id(connection) != run.based_on:
            problem = "another schedule was published after this run read its data"
            raise refusal(f"Run {run.id}", problem, "Start a new run, which will take that one into account.")
        if not (rows := publications.rows_of(connection, run.id)):
            remedy = "An empty schedule is never published. The table theatreplan.unscheduled has each case's reason."
            raise refusal(f"Run {run.id}", "no case could be booked", remedy)
        current = publications.current(connection, run.horizon_start)
        if current and _told(rows) == _told(publications.rows_of(connection, current.run_id)):
            runs.set_status(connection, run.id, "unchanged")
            log.info("The bookings are those of version %d, which stands.", current.version)
            return
        version = publications.add(connection, run.horizon_start, run.id)
        outbox.enqueue(connection, f"schedule-{run.id}", "management", schedule_letter(run.summary, version))
        runs.set_status(connection, run.id, "published")
    log.info("Published version %d of the horizon from %s: %d cases.", version, run.horizon_start, len(rows))


def _told(rows: list[dict[str, Any]]) -> set[tuple[Any, ...]]:
    """What the patients, theatres and wards are told. Nothing else is worth a new version."""
    return {tuple(row[name] for name in _TOLD + _STAY) for row in rows}


def end_if_repeated(connection: Connection, run: runs.Run) -> bool:
    """End the run as unchanged if the last good run of its horizon had the very same problem."""
    last = runs.last_finished(connection, run.horizon_start)
    if last is None or last.fingerprint != run.fingerprint or (run.from_scratch and not last.from_scratch):
        return False
    runs.set_status(connection, run.id, "unchanged")
    runs.record(connection, run.id, from_scratch=last.from_scratch)
    log.info("The inputs are those of run %d, so the published schedule stands.", last.id)
    return True


def refuse_overlap(connection: Connection, run: runs.Run) -> None:
    if other := publications.overlapping(connection, run.horizon_start, run.horizon_days):
        problem = f"shares days with the published horizon from {other}, whose sessions would be booked twice"
        raise refusal(
            f"The horizon from {run.horizon_start}", problem, f"To change that schedule, run with start {other}."
        )


def report_folder(service: Service, publication: publications.Publication) -> Path:
    return service.environment.folder("reports") / str(publication.horizon_start) / f"v{publication.version}"


def write_report(service: Service, horizon_start: date) -> None:
    """The booking office's files for the current version, unless they are there."""
    with service.store.transaction() as connection:
        current = publications.current(connection, horizon_start)
        if current is None or current in publications.purged(connection):
            return
        folder = report_folder(service, current)
        if not (folder / "summary.json").exists():
            write_plan(stored_plan(connection, runs.get(connection, current.run_id)), folder)


def purge(service: Service) -> int:
    """Delete the patient rows and report files that are past the retention period. Gives the number of runs."""
    with service.store.transaction() as connection:
        run_ids = runs.purge(connection, service.today() - timedelta(days=service.settings.service.retention_days))
        for publication in publications.purged(connection):
            if (folder := report_folder(service, publication)).exists():
                shutil.rmtree(folder)
    return len(run_ids)
