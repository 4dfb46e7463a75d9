"""Writes one horizon of the service as a snapshot folder, with its schedule. Nothing in the store changes.

The tables are those that the horizon's last successful run read, so the schedule fits them. Only the theatre log is
read again, because no run keeps it.
"""

from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

from theatreplan.bookings.tables_for_export import build_inpatients, build_waiting_list, excuse_inpatients
from theatreplan.bookings.whereabouts import Whereabouts
from theatreplan.etl.errors import input_error
from theatreplan.etl.files.estimates_file import ESTIMATES_FILE
from theatreplan.etl.files.folder import SETTINGS_FILE
from theatreplan.etl.files.schedule_file import KEY_PREFIX
from theatreplan.etl.ledger_entry import LedgerEntry
from theatreplan.etl.postgres import extraction
from theatreplan.etl.snapshot import RawSnapshot, Snapshot
from theatreplan.etl.store import ledger, publications, runs
from theatreplan.etl.tables import INPATIENTS, QUERIED, THEATRE_LOG, WAITING_LIST
from theatreplan.optimizer.checker import Verdict
from theatreplan.optimizer.problem import Problem
from theatreplan.outputs.common.atomic import replace_files, require_writable
from theatreplan.outputs.common.snapshot_folder import SUFFIXES, write_snapshot
from theatreplan.outputs.common.spreadsheets import Rows, write_csv, write_json
from theatreplan.plan.changes import make_booking
from theatreplan.plan.rows import ScheduleRow
from theatreplan.service.context import Service
from theatreplan.service.schedule_job.extract import Extract
from theatreplan.service.schedule_job.stored_plan import load_published_rows
from theatreplan.workflows.existing_schedule import check_schedule
from theatreplan.workflows.schedule import load_folder

SCHEDULE_FILE = "schedule.csv"
_HEADING = "# Written by `theatreplan export`, which replaces it. This folder holds patient data.\n"
_FILE_NAMES = (
    *(name + suffix for name in QUERIED for suffix in SUFFIXES),
    SCHEDULE_FILE,
    ESTIMATES_FILE,
    SETTINGS_FILE,
)


class Export(NamedTuple):
    """What an export holds."""

    version: publications.Publication
    run: runs.Run
    """The run whose tables it has."""
    cases: int
    bookings: int
    elsewhere: dict[date, int]
    """The number of cases that are left out because they are booked in another horizon, by its first day."""
    excused_bed_days: int
    unfit: int
    """The number of bookings that are left out, because the checker does not pass them on the written tables."""


@dataclass(frozen=True)
class _State:
    """One horizon, as the store has it at one moment."""

    version: publications.Publication
    run: runs.Run
    raw: RawSnapshot
    snapshot: Snapshot
    """It has only the cases that are still to be operated on, and that no other horizon has booked."""
    entries: list[LedgerEntry]
    booked: list[ScheduleRow]
    """The bookings that are still to come."""


def export_horizon(service: Service, folder: Path, today: date, start: date | None = None) -> Export:
    """Write the horizon from `start`, or else the last one that is open `today`, in place of any earlier export."""
    _require_own_folder(folder)
    state = _read_state(service, today, start)
    run, booked = state.run, state.booked
    raw = _prepare_tables(service, state)
    whereabouts = Whereabouts(state.snapshot, state.snapshot.inpatients or [], state.entries, run.today)
    folder.mkdir(0o700, parents=True, exist_ok=True)
    with replace_files(folder, _FILE_NAMES) as stage:
        problem = _write_and_read_back(stage, raw, whereabouts, state)
        verdict = _check(problem, state, booked)
        excused = excuse_inpatients(whereabouts, _find_missing_beds(problem, verdict), (row.case_id for row in booked))
        if excused:
            problem = _write_and_read_back(stage, raw, whereabouts, state)
        while violations := _check(problem, state, booked).violations:
            unfit = {case_id for violation in violations for case_id in violation.cases}
            if not any(row.case_id in unfit for row in booked):
                raise input_error(f"Run {run.id}", f"cannot be exported: {violations[0].message}", "Start a new run.")
            booked = [row for row in booked if row.case_id not in unfit]
        _write_schedule(stage, booked, state.snapshot)
    others = [entry.horizon_start for entry in state.entries if entry.live and entry.horizon_start != run.horizon_start]
    elsewhere = {other: others.count(other) for other in sorted(set(others))}
    return Export(
        state.version, run, len(problem.cases), len(booked), elsewhere, excused, len(state.booked) - len(booked)
    )


def _require_own_folder(folder: Path) -> None:
    """Raise unless the folder is new, or has none of the files, or is an earlier export."""
    require_writable(folder)
    settings = folder / SETTINGS_FILE
    if settings.is_file() and settings.read_bytes().startswith(_HEADING.strip().encode()):
        return
    if any(path.name in _FILE_NAMES or path.name.split(".")[0].lower() in QUERIED for path in folder.glob("*")):
        raise input_error(
            folder, "has tables, settings or a schedule that `export` did not write", "Choose another folder."
        )


def _read_state(service: Service, today: date, start: date | None) -> _State:
    with service.store.transaction(isolation_level="REPEATABLE READ") as connection:
        start = _choose_horizon(publications.horizons(connection), today, start)
        version = publications.current(connection, start)
        run = runs.last_validated(connection, start)
        assert version is not None and run is not None
        raw = runs.load(connection, run.id, "extract", Extract).raw
        snapshot = runs.load(connection, run.id, "snapshot", Snapshot)
        entries = ledger.read_entries(connection, [case["case_id"] for case in snapshot.cases], run.today)
        published = load_published_rows(connection, start) or []

    # Until the log says otherwise, a patient whose day has passed needs the beds of one who was operated on.
    entries = [replace(entry, status="done") if entry.live and entry.date < run.today else entry for entry in entries]
    # Another horizon's run may have booked a case, or recorded its operation, since this run.
    latest = {entry.case_id: entry for entry in entries}
    gone = {
        case_id
        for case_id, entry in latest.items()
        if (entry.live and entry.horizon_start != start) or (entry.status == "done" and entry.date >= run.today)
    }
    cases = [case for case in snapshot.cases if case["case_id"] not in gone]
    to_come = {entry.case_id for entry in entries if entry.live and entry.horizon_start == start}
    booked = [row for row in published if row.case_id in to_come]
    return _State(version, run, raw, replace(snapshot, cases=cases), entries, booked)


def _choose_horizon(horizons: dict[date, date], today: date, start: date | None) -> date:
    if not horizons:
        raise input_error("The store", "has no published schedule to export", "Run `theatreplan run` first.")
    if start is None and max(horizons.values()) < today:
        remedy = f"Plan the next one, or export the last with --start {max(horizons)}."
        raise input_error("The store", f"has no horizon that is open on {today}", remedy)
    if start is not None and start not in horizons:
        latest = ", ".join(map(str, list(horizons)[-3:]))
        raise input_error("--start", "is not the first day of a published horizon", f"The latest are {latest}.")
    return start or max(horizons)


def _prepare_tables(service: Service, state: _State) -> RawSnapshot:
    """Return the run's tables, with the ledger's waiting list and today's theatre log."""
    raw, snapshot = state.raw, state.snapshot
    bookings = {row.case_id: row.session_id for row in state.booked}
    tables = raw.tables | {WAITING_LIST.name: build_waiting_list(raw, snapshot, bookings)}
    if state.run.extracted_rows.get(THEATRE_LOG.name) and THEATRE_LOG.name not in tables:
        fresh = extraction.extract(service.source, service.settings.with_start(raw.settings.start), state.run.today)
        tables |= {name: table for name, table in fresh.tables.items() if name == THEATRE_LOG.name}
    # The list is shorter than the one that was read, and the same bad rows must not make it fail.
    allowed = max(raw.settings.input.max_rejected_rows, len(snapshot.rejected))
    options = raw.settings.input.model_copy(update={"max_rejected_rows": allowed, "as_of": state.run.today})
    return replace(raw, tables=tables, settings=raw.settings.model_copy(update={"input": options}))


def _write_and_read_back(stage: Path, raw: RawSnapshot, whereabouts: Whereabouts, state: _State) -> Problem:
    """Write the folder, and return the problem that a command will find in it."""
    for path in stage.iterdir():
        path.unlink()
    tables = raw.tables | {INPATIENTS.name: build_inpatients(whereabouts)}
    origin = f"# Version {state.version.version} of the horizon, with the tables that run {state.run.id} read.\n\n"
    write_snapshot(replace(raw, tables=tables), stage, _HEADING + origin)
    _write_schedule(stage, state.booked, state.snapshot)
    return load_folder(stage, stage / SCHEDULE_FILE)[1]


def _write_schedule(folder: Path, booked: list[ScheduleRow], snapshot: Snapshot) -> None:
    rows = [(*row, KEY_PREFIX + row.case_id, KEY_PREFIX + row.session_id) for row in booked]
    write_csv(folder / SCHEDULE_FILE, Rows((*ScheduleRow._fields, "case_key", "session_key"), rows))
    if (estimates := snapshot.estimates) is not None:
        write_json(folder / ESTIMATES_FILE, {row.case_id: estimates.get(row.case_id, {}) for row in booked})


def _check(problem: Problem, state: _State, booked: list[ScheduleRow]) -> Verdict:
    return check_schedule(problem, state.raw.settings.service, list(map(make_booking, booked)), state.run.today)


def _find_missing_beds(problem: Problem, verdict: Verdict) -> dict[tuple[str, date], int]:
    """Return how many beds the bookings lack, by unit and date."""
    missing = {}
    for (unit, day), booked in verdict.booked_beds.items():
        if (beds := (problem.beds or {}).get((unit, day))) and beds.occupied + booked > beds.beds:
            missing[unit, problem.date_of(day)] = beds.occupied + booked - beds.beds
    return missing
