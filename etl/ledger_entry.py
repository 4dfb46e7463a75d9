"""A booking as the ledger holds it."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Literal, Self

from theatreplan.etl.case_row import CaseRow

BookingStatus = Literal["booked", "done", "cancelled", "withdrawn", "moved"]
Basis = Literal["plan", "list", "log", "inferred"]
Party = Literal["hospital", "patient"]


@dataclass(frozen=True, kw_only=True)
class LedgerEntry:
    """The promise of one session on one day. Another session or another day is another entry."""

    id: int | None = None
    """None until it is stored. Ids rise with time."""
    horizon_start: dt.date
    case_id: str
    episode: int
    """Counts the listings under this case id."""
    session_id: str
    date: dt.date
    status: BookingStatus = "booked"
    basis: Basis = "plan"
    """How the status is known."""
    cancelled_by: Party | None = None
    why: str = ""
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
    """The last good values of the case's row."""
    left_list: dt.date | None = None
    """The day on which the case was found gone."""
    actual_minutes: float | None = None
    actual_stay_days: int | None = None

    @property
    def live(self) -> bool:
        return self.status == "booked"

    def becoming(self, status: BookingStatus, basis: Basis, why: str, by: Party | None = None) -> Self:
        return replace(self, status=status, basis=basis, why=why, cancelled_by=by)

    def bed_days(self, icu_unit: str) -> dict[dt.date, str]:
        """The unit that was planned for each day."""
        offsets = range((self.admission_date - self.date).days, self.stay_days)
        return {self.date + dt.timedelta(at): icu_unit if 0 <= at < self.icu_days else self.bed_unit for at in offsets}
