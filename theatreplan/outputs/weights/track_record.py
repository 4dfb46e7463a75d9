"""The monthly mail's headline figures: how long patients wait, and how past schedules turned out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from theatreplan.plan.summary_lines import FigureLine, format_wait
from theatreplan.words import format_count

if TYPE_CHECKING:
    from theatreplan.etl.store.totals import PlanOutcome

STEADY = 0.03
"""A list is called steady if its size has changed by at most this share."""


@dataclass(frozen=True, kw_only=True)
class TrackRecord:
    """The totals of recent horizons."""

    on_time: int
    operations: int
    basis: str
    """Words that say which operations those are, such as "planned" or "since 4 May 2027"."""
    longest_wait_days: int | None
    sizes: Sequence[int]
    """The sizes of the waiting list, oldest first."""
    outcomes: Sequence["PlanOutcome"] = ()

    @classmethod
    def from_schedules(cls, patients: Sequence[Mapping[str, int | None]], sizes: Sequence[int]) -> "TrackRecord":
        """Return the record from each schedule's patient counts. Use this when it is not known what happened."""
        on_time = sum(counts["booked_on_time"] or 0 for counts in patients)
        late = sum(counts["booked_late"] or 0 for counts in patients)
        wait = patients[-1]["longest_wait_days"]
        return cls(on_time=on_time, operations=on_time + late, basis="planned", longest_wait_days=wait, sizes=sizes)

    def describe_waits(self) -> list[FigureLine]:
        """Return the share treated on time, the longest wait and the size of the list."""
        share = f"{self.on_time / self.operations:.0%}" if self.operations else "–"
        return [
            FigureLine("Treated on time", share, f"of {format_count(self.operations, 'operation')} {self.basis}"),
            FigureLine("Longest wait", format_wait(self.longest_wait_days), "so far, among those not yet booked"),
            FigureLine("Waiting list", f"{self.sizes[-1]:,}", self._describe_trend()),
        ]

    def describe_outcomes(self) -> list[FigureLine]:
        """Return what is known of cancellations, of sessions' times and of the estimates' errors."""
        if not self._sum("bookings"):
            return []
        lines = [self._describe_cancellations()]
        if self._sum("sessions_measured"):
            lines += self._describe_session_times()
        if self._sum("cases_measured"):
            lines.append(self._describe_estimates())
        return lines

    def _describe_cancellations(self) -> FigureLine:
        meaning = (
            f"of {self._sum('bookings'):,.0f} bookings, and {self._sum('cancelled_by_patient'):,.0f} more by patients"
        )
        if self._sum("inferred"):
            meaning += "; some outcomes are inferred, as no theatre log confirms them"
        return FigureLine("Cancelled by the hospital", f"{self._sum('cancelled_by_hospital'):,.0f}", meaning)

    def _describe_session_times(self) -> list[FigureLine]:
        overrun_share = self._sum("overruns") / self._sum("sessions_measured")
        overrun_hours = self._sum("overrun_minutes") / 60
        idle_share = self._sum("idle_minutes") / self._sum("measured_minutes")
        idle_hours = self._sum("idle_minutes") / 60
        return [
            FigureLine("Sessions that ran over", f"{overrun_share:.0%}", f"by {overrun_hours:,.0f} hours in all"),
            FigureLine("Theatre time idle", f"{idle_share:.0%}", f"{idle_hours:,.0f} hours in all"),
        ]

    def _describe_estimates(self) -> FigureLine:
        meaning = "for the average operation"
        bias = self._average_over_cases("minutes_bias")
        if abs(bias) >= 1:
            direction = "longer" if bias > 0 else "shorter"
            meaning += f", which ran {format_count(round(abs(bias)), 'minute')} {direction} than estimated"
        return FigureLine("Estimates were off by", f"{self._average_over_cases('minutes_error'):.0f} min", meaning)

    def _describe_trend(self) -> str:
        if len(self.sizes) < 2:
            return "one list shows no trend yet"
        first, last = self.sizes[0], self.sizes[-1]
        direction = "growing" if last > first else "shrinking"
        trend = "steady" if abs(last - first) <= STEADY * first else direction
        return f"{trend}: it was {first:,}, {format_count(len(self.sizes) - 1, 'list')} ago"

    def _sum(self, field: str) -> float:
        return float(sum(getattr(outcome, field) or 0 for outcome in self.outcomes))

    def _average_over_cases(self, field: str) -> float:
        total = sum((getattr(outcome, field) or 0) * outcome.cases_measured for outcome in self.outcomes)
        return total / self._sum("cases_measured")
