"""The booking office's files: kept true while a horizon is open, and no longer than allowed."""

import shutil
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

from theatreplan.etl.derive import build_problem
from theatreplan.etl.snapshot import Snapshot
from theatreplan.etl.store import action_items, ledger, publications, retention, runs
from theatreplan.outputs.schedule.calendar import CALENDAR
from theatreplan.outputs.schedule.files import write_plan
from theatreplan.plan.plan import Reserve
from theatreplan.service.context import Service
from theatreplan.service.schedule_job.stored_plan import StoredPlan, load_stored_plan


def report_folder(service: Service, publication: publications.Publication) -> Path:
    return service.environment.folder("reports") / str(publication.horizon_start) / f"v{publication.version}"


def write_report(service: Service, horizon_start: date, *, unless_there: bool = False) -> None:
    """The current version's bookings and changes, with today's standby lists and matters."""
    with service.store.lock(f"report {horizon_start}"), service.store.transaction() as connection:
        current, last = publications.current(connection, horizon_start), runs.last_solved(connection, horizon_start)
        if current is None or last is None or current in publications.purged(connection):
            return
        folder = report_folder(service, current)
        if unless_there and (folder / "summary.json").exists():
            return
        snapshot = runs.load(connection, last.id, "snapshot", Snapshot)
        solution = load_stored_plan(connection, last.id)
        plan = solution.plan(snapshot, last.today)
        # A later horizon's patient may be brought forward. An earlier one's has a better day already.
        promised = ledger.promised_days(connection)
        everyone = build_problem(replace(snapshot, cases=[*snapshot.cases, *solution.later])).cases
        candidates = tuple(case for case in everyone if promised.get(case.id, date.max) >= horizon_start)
        plan = replace(
            plan,
            changes=runs.load(connection, current.run_id, "solution", StoredPlan).changes,
            matters=tuple(action_items.still_open(connection)),
            reserve=Reserve(candidates, promised),
        )
        calendars = (folder.with_name(f"v{version}") / CALENDAR for version in range(current.version, 0, -1))
        write_plan(plan, folder, next(filter(Path.exists, calendars), None))


def purge(service: Service, today: date | None = None) -> int:
    """Delete the patient rows and report files that are past the retention period. Gives the number of runs."""
    before = (today or service.today()) - timedelta(days=service.settings.service.retention_days)
    with service.store.transaction() as connection:
        run_ids = retention.purge(connection, before)
        for publication in publications.purged(connection):
            if (folder := report_folder(service, publication)).exists():
                shutil.rmtree(folder)
    return len(run_ids)
