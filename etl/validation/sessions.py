"""The rules of the grid: whose each session is, and what no room or surgeon can do."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date

from theatreplan.etl.cells.cleaning import CleanTable
from theatreplan.etl.cells.times import DAY_MINUTES
from theatreplan.etl.errors import Fault
from theatreplan.etl.labels import label_key
from theatreplan.etl.snapshot import Record, day_list, row_count, row_list
from theatreplan.etl.validation.names import Spellings

_SEPARATOR = re.compile(r"[;|\n]")
_LOOSE_SEPARATOR = re.compile(r"[/,+&]| and ", re.IGNORECASE)
"""These are also found inside one name, such as Trauma & Orthopaedics."""


def share_sessions(grid: CleanTable, listed: Iterable[str], spellings: Spellings) -> None:
    """Give each session its `specialties`. `listed` are those of the waiting list."""
    on_the_list = set(map(label_key, listed))
    names = {session["specialty"] for session in grid.records.values()} - {None}
    known = on_the_list | {label_key(part) for name in names for part in _parts(_SEPARATOR, name)}
    shares, doubtful = {}, set()
    for name in sorted(names):
        parts = [name]
        if label_key(name) not in on_the_list:
            parts = _parts(_SEPARATOR, name) or parts
        if parts == [name] and label_key(name) not in on_the_list:
            loose = _parts(_LOOSE_SEPARATOR, name)
            if loose and known.issuperset(map(label_key, loose)):
                parts = loose
            elif on_the_list.intersection(map(label_key, loose)):
                doubtful.add(name)
        shares[name] = list(dict.fromkeys(map(spellings.of, parts)))
    for session in grid.records.values():
        session["specialties"] = list(shares.get(session["specialty"], ()))
    if shared := sum(len(session["specialties"]) > 1 for session in grid.records.values()):
        grid.notes.append(f"sessions are shared by several specialties ({row_count(shared)})")
    if rows := [row for row, session in grid.records.items() if session["specialty"] in doubtful]:
        grid.warnings.append(
            f"specialty is read as one name in {row_list(rows)}; if several share the session, put ; between them"
        )


def _parts(separator: re.Pattern[str], name: str) -> list[str]:
    return [part.strip() for part in separator.split(name) if part.strip()]


def room_faults(grid: CleanTable) -> Iterator[Fault]:
    remedy = "Correct a time, a length or a room."
    for room, sessions in _sound_by("room", grid).items():
        for row, earlier in _overlaps(sessions):
            session = sessions[row]
            problem = f"sessions {earlier} and {session['session_id']} overlap in room {room} on {session['date']}"
            yield Fault(source=grid.raw.source, row=row, problem=problem, remedy=remedy)
        for row, minutes in _overfull_days(sessions):
            problem = f"room {room} has {minutes:,} minutes of sessions on {sessions[row]['date']}, more than 24 hours"
            yield Fault(source=grid.raw.source, row=row, problem=problem, remedy=remedy)


def surgeon_warnings(grid: CleanTable) -> Iterator[str]:
    """Some hospitals do staff two rooms under one name. The schedule never has that surgeon in both at once."""
    for surgeon, sessions in _sound_by("surgeon", grid).items():
        if rows := sorted({row for row, _ in (*_overlaps(sessions), *_overfull_days(sessions))}):
            days = day_list({sessions[row]["date"] for row in rows})
            yield f"surgeon {surgeon} has two sessions at once on {days}: {row_list(rows)}"


def without_their_surgeon(cases: CleanTable, sessions: Sequence[Record]) -> list[int]:
    """Rows whose surgeon the grid does not know, in a specialty whose every session is someone's."""
    named = {None, *(session["surgeon"] for session in sessions)}
    closed = {name for session in sessions for name in session["specialties"]}
    closed -= {name for session in sessions if not session["surgeon"] for name in session["specialties"]}
    return [row for row, it in cases.records.items() if it["specialty"] in closed and it["surgeon"] not in named]


def _overfull_days(sessions: dict[int, Record]) -> Iterator[tuple[int, int]]:
    """The last row and the minutes of each day that holds too many, where no start times show an overlap."""
    by_day = defaultdict(list)
    for row, session in sessions.items():
        by_day[session["date"]].append(row)
    for rows in by_day.values():
        starts = [sessions[row]["start_time"] for row in rows]
        minutes = sum(
            min(sessions[row]["minutes"], DAY_MINUTES - (at or 0)) for row, at in zip(rows, starts, strict=True)
        )
        if minutes > DAY_MINUTES and None in starts:
            yield rows[-1], minutes


def _sound_by(column: str, grid: CleanTable) -> dict[str, dict[int, Record]]:
    faulty = {fault.row for fault in grid.faults}
    groups: dict[str, dict[int, Record]] = defaultdict(dict)
    for row, session in grid.records.items():
        if session[column] and row not in faulty:
            groups[session[column]][row] = session
    return groups


def _overlaps(sessions: dict[int, Record]) -> Iterator[tuple[int, str]]:
    """The row of each session that starts before another has ended, and that other one's id."""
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
