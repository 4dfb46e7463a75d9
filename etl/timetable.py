"""The hospital's timetable, from which the sessions of any days follow."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from math import ceil
from typing import Any, TypeAlias

from theatreplan.etl.labels import split_names
from theatreplan.etl.settings.planning import Horizon

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
REPEAT_COLUMNS = ("weekday", "weeks", "valid_from", "valid_to")

Row: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Timetable:
    """The validated rows of the tables `sessions` and `closures`.

    A row with a weekday repeats, and a row with a date happens once.
    """

    horizon: Horizon
    rows: dict[int, Row]
    """By row number."""
    closures: list[Row]

    @property
    def start(self) -> date:
        """The first horizon's first day."""
        assert self.horizon.start, "a snapshot's horizon has its start"
        return self.horizon.start

    @property
    def repeats(self) -> bool:
        return any(not row["date"] for row in self.rows.values())

    @property
    def last_day(self) -> date:
        """The day on which the last repeating row ends."""
        ends = [row["valid_to"] or str(date.max) for row in self.rows.values() if not row["date"]]
        return date.fromisoformat(max(ends, default=str(date.max)))

    @property
    def cycle_days(self) -> int:
        """The days after which the sessions repeat: the fewest whole cycles that cover a horizon."""
        days, cycle = self.horizon.days, 7 * self.horizon.cycle_weeks
        return ceil(days / cycle) * cycle if self.repeats else days

    def list_ids(self, days: int) -> list[str]:
        """Return the ids of the sessions in so many days from the start, closed or not."""
        return [session["session_id"] for _, session in self.list_planned(self.start, days)]

    def list_sessions(self, start: date, days: int) -> list[Row]:
        """Return the sessions that take place in the horizon that begins on `start`.

        If no row repeats, only the first horizon's sessions are known, and a later horizon is taken to be the same.
        """
        if self.repeats:
            planned = [session for _, session in self.list_planned(start, days)]
        else:
            planned = [_move(session, start - self.start) for _, session in self.list_planned(self.start, days)]
        return [session for session in map(self.apply_closures, planned) if session]

    def list_planned(self, start: date, days: int) -> list[tuple[int, Row]]:
        """Return each session of these days, closed or not, with its row's number. Repeats are in date order."""
        dates = {str(day): day for day in (start + timedelta(offset) for offset in range(days))}
        dated = [(number, row) for number, row in self.rows.items() if row["date"] in dates]
        planned = [*dated, *self._repeat_rows(dates)]
        return sorted(planned, key=lambda pair: pair[1]["date"]) if len(planned) > len(dated) else dated

    def _repeat_rows(self, dates: dict[str, date]) -> Iterator[tuple[int, Row]]:
        repeating = {number: row for number, row in self.rows.items() if not row["date"] and row["weekday"]}
        by_weekday = [[number for number, row in repeating.items() if name in row["weekday"]] for name in WEEKDAYS]
        for text, day in dates.items():
            for number in by_weekday[day.weekday()]:
                row = repeating[number]
                if is_valid(row, text, text) and self.falls_on(row, day):
                    yield number, row | {"session_id": name_session(row["session_id"], text), "date": text}

    def apply_closures(self, session: Row) -> Row | None:
        """Return the session, or None if it is closed. A shared session goes on for its other specialties."""
        day = session["date"]
        on_day = (
            closure for closure in self.closures if closure["date"] <= day <= (closure["to_date"] or closure["date"])
        )
        closures = [closure for closure in on_day if _concerns(closure, session)]
        if not closures:
            return session
        away = {name for closure in closures for name in _list_names(closure["specialty"])}
        left = [name for name in session["specialties"] if name not in away]
        if not left or not all(closure["specialty"] for closure in closures):
            return None
        if left == session["specialties"]:
            return session
        return session | {"specialty": "; ".join(left), "specialties": left}

    def falls_on(self, row: Row, day: date) -> bool:
        """Return whether a repeating row has this day's weekday and week. It may not be valid then."""
        weeks = row["weeks"]
        return WEEKDAYS[day.weekday()] in row["weekday"] and (
            not weeks or str(self.find_week(day)) in weeks.split("; ")
        )

    def find_week(self, day: date) -> int:
        """Return the week of the cycle that a day is in. The first is 1."""
        return (day - (self.horizon.cycle_start or day)).days // 7 % self.horizon.cycle_weeks + 1

    def keep_usual(self) -> "Timetable":
        """Return the timetable without its exceptions: the closures, and the dated rows among repeating ones.

        The repeating rows are those in force on the horizon's last day or, if there is none, at any time in it.
        """
        if not self.repeats:
            return replace(self, closures=[])
        first, last = str(self.start), str(self.start + timedelta(self.horizon.days - 1))
        repeating = {number: row for number, row in self.rows.items() if not row["date"]}
        in_force = {number: row for number, row in repeating.items() if is_valid(row, last, last)}
        in_force = in_force or {number: row for number, row in repeating.items() if is_valid(row, first, last)}
        rows = {number: row | {"valid_from": None, "valid_to": None} for number, row in in_force.items()}
        return replace(self, rows=rows or self.rows, closures=[])


def name_session(row_id: str | None, day: str) -> str:
    """Return the id of the session that a row gives on one day."""
    return f"{row_id}-{day}"


def is_valid(row: Row, first: str, last: str) -> bool:
    """Return whether a repeating row is in force on any day from `first` to `last`."""
    return (row["valid_from"] or last) <= last and (row["valid_to"] or first) >= first


def _move(session: Row, shift: timedelta) -> Row:
    return session | {"date": str(date.fromisoformat(session["date"]) + shift)}


def _list_names(cell: str | None) -> list[str]:
    return [cell, *split_names(cell)] if cell else []


def _concerns(closure: Row, session: Row) -> bool:
    """Return whether the session has the closure's site, room and id, where the closure names them."""
    if any(closure[name] and session.get(name) not in _list_names(closure[name]) for name in ("site", "room")):
        return False
    wanted = closure["session_id"]
    return not wanted or session["session_id"] in (wanted, name_session(wanted, session["date"]))
