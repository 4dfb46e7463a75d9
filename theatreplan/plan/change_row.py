"""A row of changes.csv."""

from datetime import date, time
from enum import StrEnum
from typing import NamedTuple


class Action(StrEnum):
    """What happened to a booking between two schedules."""

    ADDED = "added"
    MOVED = "moved"
    """To another session, day, room or ward."""
    DROPPED = "dropped"
    RETIMED = "retimed"
    """In the same place, with another start time or admission day."""
    DONE = "done"
    """Its day has passed, and the case has left the waiting list."""


class Change(NamedTuple):
    """One case's booking before and after. The fields are the columns of changes.csv."""

    case_id: str
    action: Action
    old_session: str
    new_session: str
    why: str
    old_date: date | None = None
    new_date: date | None = None
    old_time: time | None = None
    new_time: time | None = None
    old_admission: date | None = None
    new_admission: date | None = None
