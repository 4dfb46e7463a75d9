"""Check the grid: which specialties share each session, and whether a room or a surgeon is booked twice."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date

from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.cells.times import DAY_MINUTES
from theatreplan.etl.errors import Fault
from theatreplan.etl.labels import label_key
from theatreplan.etl.snapshot import Record, format_days, format_row_count, format_rows

_SEPARATOR = re.compile(r"[;|\n]")
_LOOSE_SEPARATOR = re.compile(r"[/,+&]| and ", re.IGNORECASE)
"""These are also found inside one name, such as Trauma & Orthopaedics."""


def assign_specialties(grid: CleanTable, listed: Iterable[str], spell: Callable[[str], str]) -> None:
    """Give each session its list of `specialties`. `listed` are the specialties of the waiting list."""
    listed_keys = set(map(label_key, listed))
    names = {session["specialty"] for session in grid.records.values()} - {None}
    known_keys = listed_keys | {label_key(part) for name in names for part in _split(_SEPARATOR, name)}
    specialties = {}
    doubtful = set()
    for name in sorted(names):
        parts, is_doubtful = _split_specialties(name, listed_keys, known_keys)
        specialties[name] = list(dict.fromkeys(map(spell, parts)))
        if is_doubtful:
            doubtful.add(name)
    for session in grid.records.values():
        session["specialties"] = list(specialties.get(session["specialty"], ()))
    if shared := sum(len(session["specialties"]) > 1 for session in grid.records.values()):
        grid.notes.append(f"sessions are shared by several specialties ({format_row_count(shared)})")
    if rows := [row for row, session in grid.records.items() if session["specialty"] in doubtful]:
        grid.warnings.append(
            f"specialty is read as one name in {format_rows(rows)}; if several share the session, put ; between them"
        )


def _split_specialties(name: str, listed_keys: set[str], known_keys: set[str]) -> tuple[list[str], bool]:
    """Return the specialties in a cell, and whether a cell that was left whole might name several."""
    if label_key(name) in listed_keys:
        return [name], False
    parts = _split(_SEPARATOR, name)
    if parts and parts != [name]:
        return parts, False
    parts = _split(_LOOSE_SEPARATOR, name)
    if parts and known_keys.issuperset(map(label_key, parts)):
        return parts, False
    return [name], not listed_keys.isdisjoint(map(label_key, parts))


def _split(separator: re.Pattern[str], name: str) -> list[str]:
    return [part.strip() for part in separator.split(name) if part.strip()]


def find_room_faults(grid: CleanTable) -> Iterator[Fault]:
    """Yield a fault where a room has two sessions at once, or more than 24 hours of sessions in a day."""
    remedy = "Correct a time, a length or a room."
    for room, sessions in _group_valid_sessions("room", grid).items():
        for row, earlier in _find_overlaps(sessions):
            session = sessions[row]
            problem = f"sessions {earlier} and {session['session_id']} overlap in room {room} on {session['date']}"
            yield Fault(source=grid.raw.source, row=grid.get_row(row), problem=problem, remedy=remedy)
        for row, minutes in _find_overfull_days(sessions):
            problem = f"room {room} has {minutes:,} minutes of sessions on {sessions[row]['date']}, more than 24 hours"
            yield Fault(source=grid.raw.source, row=grid.get_row(row), problem=problem, remedy=remedy)


def find_surgeon_clashes(grid: CleanTable) -> Iterator[str]:
    """Yield a warning for each surgeon who has two sessions at once.

    It is not a fault: some hospitals staff two rooms under one name. No schedule has that surgeon in both at once.
    """
    for surgeon, sessions in _group_valid_sessions("surgeon", grid).items():
        rows = {row for row, _ in _find_overlaps(sessions)} | {row for row, _ in _find_overfull_days(sessions)}
        if rows:
            days = format_days({sessions[row]["date"] for row in rows})
            where = format_rows(sorted(set(map(grid.get_row, rows))))
            yield f"surgeon {surgeon} has two sessions at once on {days}: {where}"


def find_cases_without_surgeon(cases: CleanTable, sessions: Sequence[Record]) -> list[int]:
    """Return the rows whose surgeon has no session, in a specialty where every session names a surgeon."""
    surgeons = {None, *(session["surgeon"] for session in sessions)}
    all_specialties = {name for session in sessions for name in session["specialties"]}
    open_specialties = {name for session in sessions if not session["surgeon"] for name in session["specialties"]}
    closed = all_specialties - open_specialties
    return [
        row for row, case in cases.records.items() if case["specialty"] in closed and case["surgeon"] not in surgeons
    ]


def _find_overfull_days(sessions: dict[int, Record]) -> Iterator[tuple[int, int]]:
    """Yield the last row and the total minutes of each day that has more than 24 hours of sessions.

    A day on which every session has a start time is left to the test for overlaps.
    """
    by_day = defaultdict(list)
    for row, session in sessions.items():
        by_day[session["date"]].append(row)
    for rows in by_day.values():
        on_day = [sessions[row] for row in rows]
        minutes = sum(min(session["minutes"], DAY_MINUTES - (session["start_time"] or 0)) for session in on_day)
        if minutes > DAY_MINUTES and any(session["start_time"] is None for session in on_day):
            yield rows[-1], minutes


def _group_valid_sessions(column: str, grid: CleanTable) -> dict[str, dict[int, Record]]:
    """Return the sessions that have no fault, by their value in this column and then by row."""
    faulty = {fault.row for fault in grid.faults}
    groups: dict[str, dict[int, Record]] = defaultdict(dict)
    for row, session in grid.records.items():
        if session[column] and grid.get_row(row) not in faulty:
            groups[session[column]][row] = session
    return groups


def _find_overlaps(sessions: dict[int, Record]) -> Iterator[tuple[int, str]]:
    """Yield the row of each session that starts before another has ended, and that other one's id."""
    starts = (
        (DAY_MINUTES * date.fromisoformat(session["date"]).toordinal() + session["start_time"], row)
        for row, session in sessions.items()
        if session["start_time"] is not None
    )
    busy_until, busy_with = 0, ""
    for start, row in sorted(starts):
        if start < busy_until:
            yield row, busy_with
        end = start + sessions[row]["minutes"]
        busy_until, busy_with = max((busy_until, busy_with), (end, sessions[row]["session_id"]))
