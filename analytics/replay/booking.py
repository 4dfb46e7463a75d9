"""A booking in a replay. It is all that the booking office and the hospital pass to each other."""

from typing import Literal, NamedTuple, TypeAlias

from theatreplan.optimizer.problem import Case, Session

Person: TypeAlias = str | int
"""A case's id, or the number of someone who is not on the waiting list."""
Cause: TypeAlias = Literal["no_bed", "no_time", "other"]
"""Why the hospital cancelled an operation on the day."""


class Booking(NamedTuple):
    """One case in one session."""

    case: Case
    """Its days are counted from the start of the year."""
    start: int
    """The first day of its horizon."""
    session: Session
    offset: int
    """Its published time, in minutes after the session's start."""
    booked_on: int
    at_night: bool = False
    """Whether the nightly step made it."""

    @property
    def day(self) -> int:
        """The day of surgery."""
        return self.start + self.session.day

    @property
    def admission_day(self) -> int:
        """The day on which the patient is to come in. Only a pin can ask for a day that has gone by."""
        return max(self.booked_on, self.day - self.case.preop_days)


class Cancellation(NamedTuple):
    """An operation that was cancelled on the day."""

    case_id: str
    day: int
    """The day for which the operation was booked."""
    cause: Cause
    booked_at_night: bool

    @classmethod
    def of(cls, booking: Booking, cause: Cause) -> "Cancellation":
        return cls(booking.case.id, booking.day, cause, booking.at_night)
