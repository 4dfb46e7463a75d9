"""The rows of a plan's tables. The fields are the columns of the files, in order."""

import datetime as dt
from typing import NamedTuple

from theatreplan.etl.errors import Fault


class ScheduleRow(NamedTuple):
    """A booking, in schedule.csv."""

    case_id: str
    session_id: str
    date: dt.date
    room: str
    position: int
    """1 for the first operation of the session."""
    start_time: dt.time | None
    end_time: dt.time | None
    specialty: str
    procedure: str
    surgeon: str
    minutes: int
    group: str
    priority: str
    bucket: str
    due_date: dt.date
    bed_unit: str
    admission_date: dt.date
    discharge_date: dt.date
    """The last day in a bed."""
    stay_days: int
    icu_days: int


class UnscheduledRow(NamedTuple):
    """A case that is not booked, in unscheduled.csv. Days are counted to the horizon's first day."""

    case_id: str
    specialty: str
    procedure: str
    group: str
    priority: str
    bucket: str
    due_date: dt.date
    days_waited: int | None
    days_overdue: int
    reason: str
    detail: str


class BreachRow(NamedTuple):
    """A protected patient who will be late, in breaches.csv."""

    case_id: str
    specialty: str
    priority: str
    due_date: dt.date
    state: str
    session_id: str
    date: dt.date | None
    need: str
    remedy: str


class RejectedRow(NamedTuple):
    """An invalid row of the waiting list, in rejected.csv."""

    row: int
    case_id: str
    column: str
    value: str
    reason: str


class SessionRow(NamedTuple):
    """A session and how full it is, in the sheet `sessions`."""

    session_id: str
    date: dt.date
    room: str
    start_time: dt.time | None
    end_time: dt.time | None
    specialty: str
    surgeon: str
    minutes: int
    booked_minutes: int
    cases: int
    utilisation: float
    overrun_chance: float
    site: str
    break_start: dt.time | None
    """When the break begins, after any case that runs through it."""
    break_minutes: int

    @property
    def place(self) -> str:
        """The room with its site, such as `Theatre 1 (North)`."""
        if not self.room or not self.site:
            return self.room or self.site
        return f"{self.room.removesuffix(f' ({self.site})')} ({self.site})"


class StandbyRow(NamedTuple):
    """A case that could take the place of a cancelled one, in standby.csv."""

    session_id: str
    rank: int
    case_id: str
    procedure: str
    minutes: int
    priority: str
    bucket: str
    replaces: tuple[str, ...]
    """The booked cases of the session. It can replace any one of them."""
    booked_for: dt.date | None
    """The date of its booking in a later horizon, if it has one. It would be brought forward."""


def describe_row_fault(fault: Fault) -> str:
    """Return what is wrong with a rejected row, and how to fix it."""
    return f"{fault.column or 'The row'} {fault.problem}. {fault.remedy}"
