"""Action items: things that a person in the booking office must do."""

from enum import StrEnum
from typing import NamedTuple


class ActionKind(StrEnum):
    """The kinds of action item, with the most urgent first."""

    CANCELLED = "cancelled"
    """The hospital cancelled the operation, and the case has no new booking."""
    BREACH = "rebooking limit"
    """Such a case is booked after its `rebook_days`, or those days have passed."""
    URGENT = "urgent"
    """A case has become due within a published horizon, and has no booking."""
    LATE = "protected late"
    """A protected patient is booked late, and a pin would be in time."""
    AT_RISK = "at risk"
    """A booking is likely to be cancelled on the day."""
    LOG_CORRECTED = "log corrected"
    """A booking was given up because of a row of the theatre log, which has since been deleted."""
    NEW_ID = "new id"
    """A booked case has left the waiting list, and a new case looks like the same operation."""
    UNCONFIRMED = "unconfirmed"
    """A booking counts as cancelled only because the case is still on the waiting list."""
    OPERATED = "already operated"
    """The theatre log has the operation, and the case is still on the waiting list."""
    CANCELLED_AHEAD = "cancellation on another day"
    """The theatre log has a cancellation for a day to come, and the case is booked for another day."""
    PIN = "pin"
    """A case cannot be booked in the session that it is pinned to."""
    BAD_ROW = "bad row"
    """A row of the waiting list was rejected."""


class ActionItem(NamedTuple):
    """One thing to do about one case."""

    kind: ActionKind
    case_id: str
    about: str
    """What distinguishes it from other items of the same kind and case, such as a date."""
    detail: str
    displaces: tuple[str, ...] = ()
    """The cases that would lose their booking if the office followed `detail`."""

    @property
    def key(self) -> tuple[ActionKind, str, str]:
        """What identifies the item from one run to the next, so that it is mailed only once."""
        return self.kind, self.case_id, self.about
