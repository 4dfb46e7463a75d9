"""Turn the rows of `sessions` and `closures` into the sessions of the horizon."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta

from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.cells.weekdays import is_weekday_name
from theatreplan.etl.errors import Fault
from theatreplan.etl.labels import header_key, label_key, split_names
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import RawTable, Record, format_row_count, format_rows
from theatreplan.etl.timetable import REPEAT_COLUMNS, WEEKDAYS, Timetable, is_valid, name_session
from theatreplan.etl.validation.rules import Rule, require_at_most, require_value

_DAYS_BEFORE, _DAYS_AFTER = 60, 400
"""A pin can name a repeating session so many days before or after the horizon's start."""


def move_weekday_names(raw: RawTable) -> RawTable:
    """Return the sessions with each date that names a weekday in the column `weekday`. `Day` can mean either."""
    if "weekday" in raw.columns or not (names := set(filter(is_weekday_name, set(raw.list_cells("date"))))):
        return raw
    position = raw.columns.index("date")
    rows = {}
    for number, cells in raw.rows.items():
        weekday = cells[position] if cells[position] in names else ""
        rows[number] = [*cells, weekday]
        if weekday:
            rows[number][position] = ""
    header = raw.headers.get("date", "date")
    notes = [note for note in raw.notes if note != f"column {header} is read as date"]
    return replace(
        raw,
        columns=[*raw.columns, "weekday"],
        rows=rows,
        headers=raw.headers | {"weekday": header},
        notes=[*notes, f"column {header} names days of the week, which are read as weekday"],
    )


def name_sessions(grid: CleanTable) -> None:
    """Give the sessions ids if the table has none, or has only labels such as AM and PM."""
    has_labels = _has_labels(grid)
    if "session_id" in grid.raw.columns and not has_labels:
        return
    alike: dict[tuple[object, ...], list[Record]] = defaultdict(list)
    repeated = []
    for number, row in grid.records.items():
        is_placed = row["room"] and (row["start_time"] is not None or row["session_id"])
        clock = None if row["start_time"] is None else "{:02}{:02}".format(*divmod(row["start_time"], 60))
        parts = (row.get("site"), row["room"], row["session_id"] or clock, None if is_placed else row["specialty"])
        name = "-".join("-".join(part.split()) for part in parts if part)
        others = alike[label_key(name), row["date"], *(row[column] for column in REPEAT_COLUMNS)]
        if row in others and not is_placed:
            repeated.append(number)
        if row not in others or not is_placed:  # or else it is a copy, and gets the same id
            others.append(row.copy())
        if position := others.index(row) if is_placed else len(others) - 1:
            name += f"-{position + 1}"
        row["session_id"] = name_session(name, row["date"]) if row["date"] else name
    if grid.records:
        why = f"column {grid.raw.headers['session_id']} repeats its values" if has_labels else "there is no session_id"
        grid.notes.append(f"{why}, so each session is named after its place, time and date")
    if repeated:
        grid.warnings.append(
            f"a row that is the same as an earlier one counts as another session: {format_rows(repeated)}; "
            "give the sessions ids, or rooms and start times"
        )


def _has_labels(grid: CleanTable) -> bool:
    """Return whether a column such as `Session` says which part of the day it is, and identifies nothing."""
    if header_key(grid.raw.headers.get("session_id", "session_id")) == "sessionid":
        return False
    rows = {tuple(row.values()): row["session_id"] for row in grid.records.values() if row["session_id"]}
    labels = set(rows.values())
    are_words = not any(character.isdigit() for label in labels for character in label)
    return len(labels) < len(rows) and (2 * len(labels) <= len(rows) or (are_words and len(labels) <= 4))


def prefer_dates(grid: CleanTable, settings: Settings) -> None:
    """Read each row that has a date by that date alone. Warn if its other cells say something else."""
    dated = {number: row for number, row in grid.records.items() if row["date"]}
    if _look_like_starts(dated, settings) and "weekday" in grid.raw.columns:
        grid.warnings.append(
            "each session is read by its date, and happens once, though the dates look like the starts of repeats; "
            "for sessions that repeat on their weekday, read that column as valid_from under [columns.sessions]"
        )
    if rows := [number for number, row in dated.items() if _is_on_another_day(row, grid.get_cell(number, "weekday"))]:
        grid.warnings.append(f"weekday is not that of the date, which counts, in {format_rows(rows)}")
    if rows := [number for number, row in dated.items() if not is_valid(row, row["date"], row["date"])]:
        grid.warnings.append(f"the date, which counts, is not from valid_from to valid_to in {format_rows(rows)}")
    for row in dated.values():
        row.update(dict.fromkeys(REPEAT_COLUMNS))
    _describe_weekday_numbers(grid)


def _look_like_starts(dated: dict[int, Record], settings: Settings) -> bool:
    """Return whether no session comes back in another week, though the dates do not fill the horizon."""
    with_weekday = [row for row in dated.values() if row["weekday"]]
    if any(row["valid_to"] or row["valid_from"] for row in with_weekday):
        return True
    days_by_slot = defaultdict(set)
    for row in with_weekday:
        days_by_slot[row["weekday"], row["room"], row["start_time"], row["specialty"]].add(row["date"])
    if not days_by_slot or any(len(days) > 1 for days in days_by_slot.values()):
        return False
    days = [(date.fromisoformat(row["date"]) - settings.start).days for row in with_weekday]
    return min(days) < 0 or max(days) < 7 <= settings.horizon.days - 7


def _is_on_another_day(row: Record, cell: str) -> bool:
    """Numbers are not compared, because systems count the weekdays in several ways."""
    is_named = row["weekday"] and not any(map(str.isdigit, cell))
    return bool(is_named) and WEEKDAYS[date.fromisoformat(row["date"]).weekday()] not in row["weekday"]


def _describe_weekday_numbers(grid: CleanTable) -> None:
    cells = grid.get_filled_cells("weekday")
    numbered = [grid.records[number]["weekday"] for number, cell in cells.items() if cell[0].isdigit()]
    days = {day for weekdays in filter(None, numbered) for day in split_names(weekdays)}
    if "Sat" in days and "Mon" not in days:
        grid.warnings.append("weekday 1 is read as Monday, so 6 is Saturday; if 1 is Sunday, write the days' names")
    elif days:
        grid.notes.append("weekday 1 is read as Monday, and 7 as Sunday")


def list_timetable_rules(grid: CleanTable) -> Iterator[Rule]:
    """Yield the rules that say when a session is."""
    yield require_value("session_id")
    yield require_value("date", "Give a date, or a weekday on which it repeats.", lambda row: row["weekday"])
    if "weekday" in grid.raw.columns:
        yield require_at_most("valid_from", "valid_to", "is after valid_to", "Correct one of the two.")


def check_cycle(grid: CleanTable, settings: Settings) -> list[Fault]:
    """Return a fault if a row names weeks that the settings' cycle does not have, or does not place."""
    horizon = settings.horizon
    for number, row in grid.records.items():
        if not row["weeks"]:
            continue
        if max(map(int, split_names(row["weeks"]))) > horizon.cycle_weeks:
            problem = f"is beyond the cycle, whose last week is {horizon.cycle_weeks}"
            return [grid.build_fault(number, "weeks", problem, "Set [horizon] cycle_weeks and cycle_start.")]
        if horizon.cycle_weeks > 1 and not horizon.cycle_start:
            remedy = "Set [horizon] cycle_start to the first day of any week 1."
            return [grid.build_fault(number, "weeks", "does not say when the cycle begins", remedy)]
    return []


def drop_unneeded_rows(grid: CleanTable, settings: Settings) -> list[str]:
    """Drop the rows outside the horizon, with their faults, and return their dates.

    A repeating row is outside if it has ended. Beside repeating rows, the good rows of later dates are kept.
    """
    first, last = str(settings.start), str(settings.start + timedelta(settings.horizon.days - 1))
    repeats = any(row["weekday"] for row in grid.records.values())
    faulty = {fault.row for fault in grid.faults}
    outside = {}
    for number, row in grid.records.items():
        day = row["date"] or row["valid_to"] or first
        is_kept_for_later = repeats and number not in faulty and row["minutes"] and row["specialty"]
        if day < first or (row["date"] and day > last and not is_kept_for_later):
            outside[number] = day
    grid.drop_rows(outside)
    if outside:
        grid.notes.append(f"sessions outside the horizon are ignored ({format_row_count(len(outside))})")
    return list(outside.values())


def lay_out_horizon(grid: CleanTable, timetable: Timetable) -> int:
    """Replace the table's rows with the sessions of the horizon. Return the number of sessions that are closed."""
    planned = timetable.list_planned(timetable.start, timetable.horizon.days)
    held = [(number, session) for number, row in planned if (session := timetable.apply_closures(row))]
    if repeating := sum(not row["date"] for row in timetable.rows.values()):
        count = sum(not timetable.rows[number]["date"] for number, _ in planned)
        grid.notes.append(
            f"the timetable repeats ({format_row_count(repeating)}); its sessions in the horizon: {count}"
        )
    undated = {number: row for number, row in grid.records.items() if not row["date"] and not row["weekday"]}
    grid.replace_records([*held, *undated.items()])
    return len(planned) - len(held)


def date_sessions(timetable: Timetable) -> tuple[dict[str, str | None], set[str]]:
    """Return the date of each session that a pin can name, by id, and the ids of the sessions that are closed."""
    sessions = [row for row in timetable.rows.values() if row["date"] or not row["weekday"]]
    repeating = replace(timetable, rows={number: row for number, row in timetable.rows.items() if row["weekday"]})
    first = timetable.start - timedelta(_DAYS_BEFORE)
    sessions += (session for _, session in repeating.list_planned(first, _DAYS_BEFORE + _DAYS_AFTER))
    dates, closed = {}, set()
    for session in sessions:
        if session["date"] and not timetable.apply_closures(session):
            closed.add(session["session_id"])
        elif session["session_id"]:
            dates[session["session_id"]] = session["date"]
    return dates, closed - dates.keys()
