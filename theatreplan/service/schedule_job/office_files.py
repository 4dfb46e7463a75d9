"""Write the booking office's files for a horizon's current version."""

from dataclasses import replace
from datetime import date
from pathlib import Path

from sqlalchemy import Connection

from theatreplan.etl.derive import build_problem
from theatreplan.etl.snapshot import Snapshot
from theatreplan.etl.store import action_items, ledger, publications, runs
from theatreplan.outputs.schedule.calendar import CALENDAR
from theatreplan.outputs.schedule.files import write_plan
from theatreplan.plan.plan import StandbyPool
from theatreplan.service import report_folders
from theatreplan.service.context import Service
from theatreplan.service.schedule_job.stored_plan import StoredPlan, load_stored_plan


def write_office_files(service: Service, horizon_start: date, *, overwrite: bool) -> None:
    """Write the current version's bookings and changes, with today's standby lists and action items."""
    with service.store.lock(f"report {horizon_start}"), service.store.transaction() as connection:
        current = publications.current(connection, horizon_start)
        last_run = runs.last_solved(connection, horizon_start)
        if current is None or last_run is None or current in publications.purged(connection):
            return
        folder = report_folders.report_folder(service, current)
        if not overwrite and (folder / "summary.json").exists():
            return

        snapshot = runs.load(connection, last_run.id, "snapshot", Snapshot)
        stored = load_stored_plan(connection, last_run.id)
        plan = replace(
            stored.build_plan(snapshot, last_run.today),
            changes=runs.load(connection, current.run_id, "solution", StoredPlan).changes,
            action_items=tuple(action_items.read_open(connection)),
            standby_pool=_find_standby_candidates(connection, snapshot, stored, horizon_start),
        )
        write_plan(plan, folder, _find_newest_calendar(folder, current.version))


def _find_standby_candidates(
    connection: Connection, snapshot: Snapshot, stored: StoredPlan, horizon_start: date
) -> StandbyPool:
    """Return the cases that the standby lists may offer, and the day of each one that is booked.

    A later horizon's patient may be brought forward. An earlier horizon's already has a better day.
    """
    booked_for = ledger.read_booked_dates(connection)
    cases = build_problem(replace(snapshot, cases=[*snapshot.cases, *stored.later])).cases
    candidates = tuple(case for case in cases if booked_for.get(case.id, date.max) >= horizon_start)
    return StandbyPool(candidates, booked_for)


def _find_newest_calendar(folder: Path, version: int) -> Path | None:
    """Return the calendar file of this version or, failing that, of the latest version that has one."""
    calendars = (folder.with_name(f"v{number}") / CALENDAR for number in range(version, 0, -1))
    return next(filter(Path.exists, calendars), None)
