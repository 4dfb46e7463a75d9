"""Check the timetable's rows and its closures, and then the sessions that they give in the horizon."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import partial

from theatreplan.etl import limits
from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.errors import Fault
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import RawSnapshot, Record
from theatreplan.etl.tables import CLOSURES, SESSIONS
from theatreplan.etl.timetable import Timetable
from theatreplan.etl.validation.breaks import check_breaks
from theatreplan.etl.validation.joins import warn_of_failed_joins
from theatreplan.etl.validation.rules import list_declared_rules, require_at_most, require_unique, require_value
from theatreplan.etl.validation.sessions import assign_specialties, find_room_faults, find_surgeon_clashes
from theatreplan.etl.validation.table_validator import TableValidator, require_whole_minutes
from theatreplan.etl.validation.timetable import (
    check_cycle,
    date_sessions,
    drop_unneeded_rows,
    lay_out_horizon,
    list_timetable_rules,
)


@dataclass(frozen=True)
class Grid:
    """What is known of the sessions, besides those of the horizon."""

    timetable: Timetable | None = None
    """As in `Snapshot`."""
    session_dates: dict[str, str | None] = field(default_factory=dict)
    """By id, the date of each session that a pin can name. They include those outside the horizon."""
    closed: set[str] = field(default_factory=set)
    """The ids of the sessions that a closure takes away."""
    faults: list[Fault] = field(default_factory=list)
    """They stop the run."""


def check_grid(
    raw: RawSnapshot, tables: Mapping[str, CleanTable], validator: TableValidator, *, allow_no_sessions: bool
) -> Grid:
    """Check the tables `sessions` and `closures`, and leave only the horizon's sessions in the first."""
    if (sessions := tables.get("sessions")) is None:
        return Grid()
    settings, names = raw.settings, validator.get_names(raw)
    cases = tables["waiting_list"].records.values() if "waiting_list" in tables else ()
    listed = {case["specialty"] for case in cases} - {None}
    assign_specialties(sessions, listed, partial(names.spell, "waiting_list", "specialty"))

    closures = tables.get("closures")
    faults = _check_closures(closures, validator, settings) if closures else []
    closure_rows = list(closures.records.values()) if closures and not faults else []
    timetable = Timetable(settings.with_start(settings.start).horizon, dict(sessions.records), closure_rows)
    session_dates, closed = date_sessions(timetable)
    if closures:
        ids = {*session_dates, *closed, *(row["session_id"] for row in sessions.records.values())} - {None}
        known = {"specialty": collect_specialties(sessions.records.values()), "session_id": ids}
        warn_of_failed_joins(closures, names, known)

    outside = drop_unneeded_rows(sessions, settings)
    _check_rows(sessions, validator, settings)
    timetable = replace(timetable, rows=dict(sessions.records))
    closed_now = lay_out_horizon(sessions, timetable)
    if closures and closure_rows:
        closures.notes.append(f"sessions that are closed in the horizon: {closed_now}")
    if not sessions.records and not sessions.faults and not allow_no_sessions:
        faults.append(_describe_empty_horizon(sessions, settings, outside, is_closed=closed_now > 0))
    faults += _check_horizon(sessions, validator)
    return Grid(timetable if timetable.repeats or closure_rows else None, session_dates, closed, faults)


def read_session_dates(raw: RawSnapshot) -> dict[str, str | None]:
    """Return the date of each session that a pin can name, by id. `raw` must have passed validation."""
    validator = TableValidator()
    tables = {name: validator.read(raw, name) for name in raw.tables if name in (SESSIONS.name, CLOSURES.name)}
    return check_grid(raw, tables, validator, allow_no_sessions=True).session_dates


def collect_specialties(sessions: Iterable[Record]) -> set[str]:
    return {name for session in sessions for name in session["specialties"]}


def _check_closures(closures: CleanTable, validator: TableValidator, settings: Settings) -> list[Fault]:
    """Drop the closures that are over, and return the faults of the others."""
    unknown_ends = {fault.row for fault in closures.faults if fault.column == "to_date"}
    ends = {row: record["to_date"] or record["date"] for row, record in closures.records.items()}
    closures.drop_rows({row for row, end in ends.items() if end and end < str(settings.start)} - unknown_ends)
    in_order = require_at_most("date", "to_date", "is after to_date", "Correct one of the two.")
    validator.enforce(closures, [*list_declared_rules(closures.table), in_order])
    return sorted(closures.faults, key=lambda fault: fault.row or 0)


def _check_rows(sessions: CleanTable, validator: TableValidator, settings: Settings) -> None:
    """Add the faults of single rows. The ids are compared later, when those of repeating rows have their dates."""
    for session in sessions.records.values():
        session["fixed"] = bool(session["fixed"])
    require_whole_minutes(sessions, "minutes", "reserved_minutes", "break_minutes")
    check_breaks(sessions)
    sessions.faults += check_cycle(sessions, settings)
    rules = [
        *list_timetable_rules(sessions),
        *list_declared_rules(replace(sessions.table, key=())),
        require_value("minutes", "Fill it in, or give start_time and end_time."),
        require_at_most("reserved_minutes", "minutes", "is more than the session's length", "Lower it."),
    ]
    validator.enforce(sessions, rules)


def _check_horizon(sessions: CleanTable, validator: TableValidator) -> list[Fault]:
    """Compare the horizon's sessions with each other. Return all the table's faults, each once."""
    limits.enforce(sessions.raw.source, len(sessions.records), limits.SESSIONS, "sessions", "Shorten the horizon.")
    validator.enforce(sessions, [require_unique(sessions.table.key)])
    sessions.warnings += find_surgeon_clashes(sessions)
    return [*sorted(dict.fromkeys(sessions.faults), key=lambda fault: fault.row or 0), *find_room_faults(sessions)]


def _describe_empty_horizon(sessions: CleanTable, settings: Settings, outside: list[str], *, is_closed: bool) -> Fault:
    problem = f"has no session from {settings.start} to {settings.start + timedelta(settings.horizon.days - 1)}"
    if is_closed:
        problem += " that is open"
    elif outside:
        problem += f"; its sessions run from {min(outside)} to {max(outside)}"
    remedy = "Check the closures." if is_closed else "Check the horizon's start."
    if sessions.raw.is_query:
        remedy += " If the theatres are closed, run again with --accept-shrink (in Airflow: accept_shrink)."
    return Fault(source=sessions.raw.source, problem=problem, remedy=remedy)
