"""The page that shows how a snapshot was understood. It quotes cells, so it holds patient data."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path
from statistics import median
from typing import NamedTuple

from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.errors import Fault
from theatreplan.etl.files.settings_file import quote_for_toml
from theatreplan.etl.snapshot import RawSnapshot, Record, Snapshot
from theatreplan.etl.tables import FOLDER_TABLES
from theatreplan.optimizer.problem import Case, Problem
from theatreplan.outputs.common.atomic import replace_files
from theatreplan.outputs.common.pages import render_template
from theatreplan.outputs.reading.columns import describe_columns, format_clock

PAGE = "report.html"
_FAULTS_OF_A_KIND = 5


@dataclass(frozen=True)
class Reading:
    """What was made of a folder, as far as that could go."""

    name: str
    raw: RawSnapshot | None
    """None if not even the settings could be read."""
    tables: dict[str, CleanTable]
    """The tables whose cells could be parsed, before any row was left out."""
    snapshot: Snapshot | None
    problem: Problem | None
    """Both are None if the snapshot is not valid."""
    faults: Sequence[Fault]
    """What stops a run."""


class Cohort(NamedTuple):
    """The cases of a specialty or a class."""

    cases: int
    overdue: int
    usual_minutes: float
    longest_wait: int | None

    @classmethod
    def of(cls, cases: Sequence[Case]) -> "Cohort":
        waits = [case.waited_days for case in cases if case.waited_days is not None]
        minutes = median(case.expected_minutes for case in cases) if cases else 0
        return cls(len(cases), sum(case.due_day < 0 for case in cases), minutes, max(waits, default=None))


class Week(NamedTuple):
    """One week of the calendar."""

    days: list[date]
    rooms: dict[str, dict[date, list[Record]]]
    """Each session also has `is_closed`."""


def write_reading(reading: Reading, folder: Path) -> None:
    with replace_files(folder, (PAGE,)) as stage:
        (stage / PAGE).write_text(render_reading(reading), "utf-8")


def render_reading(reading: Reading) -> str:
    raw, snapshot, problem = reading.raw, reading.snapshot, reading.problem
    raw_tables = raw.tables if raw else {}
    columns = {
        name: describe_columns(FOLDER_TABLES[name], table, reading.tables.get(name))
        for name, table in raw_tables.items()
    }
    notes, warnings = _collect_remarks(reading)
    rejected = [fault for rejection in snapshot.rejected for fault in rejection.faults] if snapshot else []
    return render_template(
        "reading.html",
        name=reading.name,
        settings=raw and raw.settings,
        tables=raw_tables,
        columns=columns,
        notes=_group_notes(notes, {table.source for table in raw_tables.values()}),
        warnings=warnings,
        faults=_group_faults(reading.faults),
        rejected=_group_faults(rejected),
        snapshot=snapshot,
        problem=problem,
        counts=problem and _count_cases(problem),
        weeks=_draw_calendar(snapshot) if snapshot else [],
        days=[problem.date_of(day) for day in range(problem.days)] if problem else [],
        format_clock=format_clock,
        quoted=quote_for_toml,
    )


def _collect_remarks(reading: Reading) -> tuple[list[str], list[str]]:
    """Return the notes and the warnings, each once. They include those of a table that no schedule needs."""
    snapshot = reading.snapshot
    notes, warnings = (list(snapshot.notes), snapshot.warnings) if snapshot else ([], [])
    for name, raw in (reading.raw.tables if reading.raw else {}).items():
        table = reading.tables.get(name, raw)
        notes += [f"{raw.source}: {note}" for note in table.notes]
        warnings += [f"{raw.source}: {warning}" for warning in table.warnings]
    return list(dict.fromkeys(notes)), list(dict.fromkeys(warnings))


def _group_notes(notes: Sequence[str], sources: set[str]) -> dict[str, list[str]]:
    """Return the notes by file, and the others under "". Those on headers go, because the page has a row for each."""
    groups = defaultdict(list)
    for note in notes:
        source, _, text = note.partition(": ")
        if source not in sources:
            groups[""].append(note)
        elif not re.match(r"columns not used|column .* is read as \w+$", text):
            groups[source].append(text[0].upper() + text[1:] if "_" not in text.split()[0] else text)
    return groups


def _group_faults(faults: Sequence[Fault]) -> list[tuple[list[Fault], int]]:
    """Return the first faults of each kind, with the number of further ones."""
    kinds = defaultdict(list)
    for fault in faults:
        kinds[fault.source, fault.column, fault.problem].append(fault)
    return [(alike[:_FAULTS_OF_A_KIND], len(alike[_FAULTS_OF_A_KIND:])) for alike in kinds.values()]


def _count_cases(problem: Problem) -> dict[str, object]:
    by_specialty, by_class = defaultdict(list), defaultdict(list)
    for case in problem.cases:
        by_specialty[case.specialty].append(case)
        by_class[case.priority].append(case)
    sessions = Counter(name for session in problem.sessions for name in session.specialties)
    return {
        "specialties": {name: Cohort.of(by_specialty[name]) for name in sorted({*by_specialty, *sessions})},
        "classes": {name: Cohort.of(cases) for name, cases in by_class.items()},
        "both": Counter((case.specialty, case.priority) for case in problem.cases),
        "sessions": sessions,
        "all": Cohort.of(problem.cases),
    }


def _draw_calendar(snapshot: Snapshot) -> list[Week]:
    """Return the horizon's weeks, with the sessions that are closed. A longer cycle is shown whole."""
    start, days = snapshot.settings.start, snapshot.settings.horizon.days
    sessions = [session | {"is_closed": False} for session in snapshot.sessions]
    if timetable := snapshot.timetable:
        days = max(days, 7 * timetable.horizon.cycle_weeks) if timetable.repeats else days
        sessions = []
        for session in replace(timetable, closures=[]).list_sessions(start, days):
            held = timetable.apply_closures(session)
            sessions.append((held or session) | {"is_closed": held is None})
    by_day = defaultdict(list)
    for session in sorted(sessions, key=lambda session: session["start_time"] or 0):
        by_day[date.fromisoformat(session["date"])].append(session)
    weekdays = {*range(5), *(day.weekday() for day in by_day)}
    weeks = []
    for first in range(0, days, 7):
        dates = (start + timedelta(day) for day in range(first, min(first + 7, days)))
        week = Week([day for day in dates if day.weekday() in weekdays], defaultdict(lambda: defaultdict(list)))
        for day in week.days:
            for session in by_day[day]:
                week.rooms[", ".join(filter(None, (session.get("site"), session["room"])))][day].append(session)
        rooms = sorted(week.rooms, key=lambda room: (len(room), room))
        weeks.append(week._replace(rooms={room: week.rooms[room] for room in rooms}))
    return weeks
