"""What needs a person in the booking office."""

from enum import StrEnum
from typing import NamedTuple


class ActionKind(StrEnum):
    """The most pressing first."""

    CANCELLED = "cancelled"
    BREACH = "rebooking limit"
    URGENT = "urgent"
    LATE = "protected late"
    UNCONFIRMED = "unconfirmed"
    OPERATED = "already operated"
    PIN = "pin"
    BAD_ROW = "bad row"


class ActionItem(NamedTuple):
    kind: ActionKind
    case_id: str
    about: str
    """What tells it from another matter of the same kind and case."""
    detail: str
    displaces: tuple[str, ...] = ()
    """The bookings that would have to give way."""

    @property
    def key(self) -> tuple[ActionKind, str, str]:
        return self.kind, self.case_id, self.about
