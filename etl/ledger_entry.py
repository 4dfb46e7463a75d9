"""A booking as it is recorded in the ledger."""

import datetime as dt
from dataclasses import dataclass, field, replace
from typing import Literal, Self

from theatreplan.etl.case_row import CaseRow

BookingStatus = Literal["booked", "done", "cancelled", "withdrawn", "moved"]
Basis = Literal["plan", "list", "log", "inferred", "correction"]
"""Where a status comes from.

That is a plan, the waiting list, the theatre log, a guess from the list and the date, or a row that has left the log.
"""
Party = Literal["hospital", "patient"]
CancellationCause = Literal["no_bed", "no_time", "clinical", "patient", "other"]


@dataclass(frozen=True, kw_only=True)
class LedgerEntry:
    """One case's booking in one session on one day. Another session or day makes a new entry."""

    id: int | None = None
    """None until it is stored. A newer entry has a higher id."""
    horizon_start: dt.date
    case_id: str
    episode: int
    """The number of the listing. It rises when the hospital uses the case id for another operation."""
    session_id: str
    date: dt.date
    status: BookingStatus = "booked"
    basis: Basis = "plan"
    cancelled_by: Party | None = None
    why: str = ""
    """The reason for the last change, as a sentence for the booking office."""
    room: str
    start_time: dt.time | None
    end_time: dt.time | None
    bed_unit: str
    admission_date: dt.date
    discharge_date: dt.date
    stay_days: int
    icu_days: int
    due_date: dt.date
    record: CaseRow
    """The last valid values of the case's row."""
    left_list: dt.date | None = None
    """The day on which a run first found that the case had left the waiting list."""
    actual_minutes: float | None = None
    actual_stay_days: int | None = None
    former_session_ids: list[str] = field(default_factory=list)
    """The ids that the hospital had for the same session before, oldest first."""
    cause: CancellationCause | None = None
    """Why it was cancelled. None if it was not, or if the cause is not known."""
    in_time: dt.time | None = None
    """When the patient really came into the room."""
    operated_on: dt.date | None = None
    """The day of the operation, if that was later than the booked day."""

    @property
    def live(self) -> bool:
        """Whether the booking has no outcome yet."""
        return self.status == "booked"

    def is_in_session(self, session_id: str) -> bool:
        """Return whether the booking's session has this id, or once had it."""
        return session_id == self.session_id or session_id in self.former_session_ids

    def with_status(
        self,
        status: BookingStatus,
        basis: Basis,
        why: str,
        cancelled_by: Party | None = None,
        cause: CancellationCause | None = None,
    ) -> Self:
        """Return a copy with another status. The rules for that are in bookings/outcomes.py."""
        if cancelled_by == "patient":
            cause = "patient"
        elif cause == "patient":
            cause = "other"  # the two disagree, and the patient keeps the rights of one whom the hospital cancelled
        return replace(
            self, status=status, basis=basis, why=why, cancelled_by=cancelled_by, cause=cause, operated_on=None
        )

    def list_planned_beds(self, icu_unit: str) -> dict[dt.date, str]:
        """Return the unit that was planned for each day of the stay."""
        units = {}
        for days_after_operation in range((self.admission_date - self.date).days, self.stay_days):
            day = self.date + dt.timedelta(days=days_after_operation)
            units[day] = icu_unit if 0 <= days_after_operation < self.icu_days else self.bed_unit
        return units
