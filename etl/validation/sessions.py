"""Check the grid: which specialties share each session, and whether a room or a surgeon is booked twice."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from datetime import date

from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.cells.times import DAY_MINUTES
from theatreplan.etl.errors import Fault
from theatreplan.etl.labels import label_key, split_names
from theatreplan.etl.snapshot import Record, format_days, format_row_count, format_rows
from theatreplan.etl.tables import SURGEONS
from theatreplan.optimizer.problem import NAME_SEPARATOR

_SEPARATOR = re.compile(r"[;|\n]")
_LOOSE_SEPARATOR = re.compile(r"[/,+&]| and ", re.IGNORECASE)
"""These are also found inside one name, such as Trauma & Orthopaedics."""
_LONG_DAY_MINUTES = 12 * 60


def assign_specialties(grid: CleanTable, listed: Iterable[str], spell: Callable[[str], str]) -> None:
    """Give each session its list of `specialties`. `listed` are the specialties of the waiting list."""
    listed_keys = set(map(label_key, listed))
    names = {session["specialty"] for session in grid.records.values()} - {None}
    known_keys = listed_keys | {label_key(part) for name in names for part in _split(_SEPARATOR, name)}
    specialties = {}
    doubtful = set()
    for name in sorted(names):
        parts, is_doubtful = _split_cell(name, listed_keys, known_keys)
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


def list_single_surgeons(*tables: CleanTable | None) -> set[str]:
    """Return the names that are surely one surgeon's: those without a mark such as `&`, and the surgeons table's."""
    names = set()
    for table in filter(None, tables):
        parts = {
            part for record in table.records.values() if record["surgeon"] for part in split_names(record["surgeon"])
        }
        names |= {part for part in parts if table.table is SURGEONS or not _LOOSE_SEPARATOR.search(part)}
    return names


def assign_surgeons(table: CleanTable, single: Iterable[str]) -> None:
    """Write each `surgeon` that has several names as `Li; Roy`. `Li & Roy` is two only if both are among `single`."""
    spelling = {label_key(name): name for name in sorted(single)}
    teams = {}
    doubtful = set()
    for cell in {record["surgeon"] for record in table.records.values()} - {None}:
        parts, is_doubtful = _split_cell(cell, spelling.keys(), spelling.keys())
        names = (spelling.get(label_key(part), part) for part in parts if split_names(part))
        teams[cell] = NAME_SEPARATOR.join(dict.fromkeys(names)) or None
        if is_doubtful:
            doubtful.add(cell)
    if rows := [row for row, record in table.records.items() if record["surgeon"] in doubtful]:
        table.warnings.append(
            f"surgeon is read as one name in {format_rows(rows)}; if there are several, put ; between them"
        )
    for record in table.records.values():
        record["surgeon"] = teams.get(record["surgeon"])


def _split_cell(name: str, listed_keys: Set[str], known_keys: Set[str]) -> tuple[list[str], bool]:
    """Return the names in a cell, and whether a cell that was left whole might name several."""
    if label_key(name) in listed_keys:
        return [name], False
    parts = _split(_SEPARATOR, name)
    if parts and parts != [name]:
        return parts, False
    parts = _split(_LOOSE_SEPARATOR, name)
    if parts and known_keys >= set(map(label_key, parts)):
        return parts, False
    return [name], not listed_keys.isdisjoint(map(label_key, parts))


def _split(separator: re.Pattern[str], name: str) -> list[str]:
    return [part.strip() for part in separator.split(name) if part.strip()]


def find_room_faults(grid: CleanTable) -> Iterator[Fault]:
    """Yield a fault where a room has two sessions at once, or more than 24 hours of sessions in a day."""
    remedy = "Correct a time, a length or a room."
    for room, sessions in _group_valid_sessions(grid, _name_room).items():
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
    for surgeon, sessions in _group_valid_sessions(grid, _list_surgeons).items():
        rows = {row for row, _ in _find_overlaps(sessions)} | {row for row, _ in _find_overfull_days(sessions)}
        if rows:
            days = format_days({sessions[row]["date"] for row in rows})
            where = format_rows(sorted(set(map(grid.get_row, rows))))
            yield f"surgeon {surgeon} has two sessions at once on {days}: {where}"


def find_cases_without_surgeon(cases: CleanTable, sessions: Sequence[Record]) -> list[int]:
    """Return the rows whose surgeon has no session, in a specialty where every session names a surgeon."""
    surgeons = {name for session in sessions for name in _list_surgeons(session)}
    all_specialties = {name for session in sessions for name in session["specialties"]}
    open_specialties = {name for session in sessions if not session["surgeon"] for name in session["specialties"]}
    closed = all_specialties - open_specialties
    return [
        row
        for row, case in cases.records.items()
        if case["specialty"] in closed and case["surgeon"] and surgeons.isdisjoint(_list_surgeons(case))
    ]


def find_cases_without_offer(cases: CleanTable, sessions: Sequence[Record]) -> list[int]:
    """Return the rows whose specialty has sessions, of which none offers all that the case needs."""
    offers = defaultdict(set)
    for session in sessions:
        for specialty in session["specialties"]:
            offers[specialty].add(frozenset(split_names(f"{session['offers'] or ''}; {session['site'] or ''}")))
    return [
        row
        for row, case in cases.records.items()
        if case["needs"]
        and case["specialty"] in offers
        and not any(tags.issuperset(split_names(case["needs"])) for tags in offers[case["specialty"]])
    ]


def warn_of_untimed_surgeons(grid: CleanTable, cases: Iterable[Record], limits: Iterable[Record]) -> None:
    """Warn if sessions without a start time could give a surgeon more than a long day, in several rooms at once."""
    untimed = [session for session in grid.records.values() if session["start_time"] is None and session["minutes"]]
    waiting: dict[str, Counter[str]] = defaultdict(Counter)
    for case in cases if untimed else ():
        waiting[case["specialty"]].update(dict.fromkeys(_list_surgeons(case), case["expected_minutes"] or 0))
    open_to = defaultdict(list)
    for session in untimed:
        own = _list_surgeons(session)
        for surgeon in {name for specialty in session["specialties"] for name in waiting[specialty]}:
            if not own or surgeon in own:
                open_to[surgeon, session["date"]].append(session)
    for limit in limits:
        open_to.pop((limit["surgeon"], limit["date"]), None)
    days = set()
    for (surgeon, day), sessions in open_to.items():
        specialties = {specialty for session in sessions for specialty in session["specialties"]}
        most = min(sum(own["minutes"] for own in sessions), sum(waiting[name][surgeon] for name in specialties))
        if most > _LONG_DAY_MINUTES and len({own["room"] or own["session_id"] for own in sessions}) > 1:
            days.add(day)
    if days := days - {None}:
        grid.warnings.append(
            f"sessions without a start_time are taken not to overlap, so a surgeon could be booked for over 12 hours, "
            f"in several rooms, on {format_days(days)}; give start_time, or max_minutes in a surgeons table"
        )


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


def _group_valid_sessions(grid: CleanTable, list_names: Callable[[Record], list[str]]) -> dict[str, dict[int, Record]]:
    """Return the sessions that have no fault, by each of their names and then by row."""
    faulty = {fault.row for fault in grid.faults}
    groups: dict[str, dict[int, Record]] = defaultdict(dict)
    for row, session in grid.records.items():
        for name in list_names(session) if grid.get_row(row) not in faulty else ():
            groups[name][row] = session
    return groups


def _name_room(session: Record) -> list[str]:
    """Return the session's room, if it has one. Two sites may each have a room of one name."""
    site = f" ({session['site']})" if session["site"] else ""
    return [session["room"] + site] if session["room"] else []


def _list_surgeons(record: Record) -> list[str]:
    return split_names(record["surgeon"] or "")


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
