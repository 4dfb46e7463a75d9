"""What needs a person in the booking office."""

from enum import StrEnum
from typing import NamedTuple


class Kind(StrEnum):
    """The most pressing first."""

    CANCELLED = "cancelled"
    BREACH = "rebooking limit"
    URGENT = "urgent"
    LATE = "protected late"
    UNCONFIRMED = "unconfirmed"
    OPERATED = "already operated"
    PIN = "pin"
    BAD_ROW = "bad row"


class Matter(NamedTuple):
    kind: Kind
    case_id: str
    about: str
    """What tells it from another matter of the same kind and case."""
    detail: str
    displaces: tuple[str, ...] = ()
    """The bookings that would have to give way."""

    @property
    def key(self) -> tuple[Kind, str, str]:
        return self.kind, self.case_id, self.about
