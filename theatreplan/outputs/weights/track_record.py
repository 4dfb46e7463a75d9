"""How patients fare and how past plans turned out, as the management mail opens."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from theatreplan.words import PatientLine, counted

if TYPE_CHECKING:
    from theatreplan.etl.store.totals import PlanOutcome

STEADY = 0.03


@dataclass(frozen=True, kw_only=True)
class TrackRecord:
    on_time: int
    operations: int
    basis: str
    """Which operations those are."""
    longest_wait_days: int | None
    sizes: Sequence[int]
    """Of the list, oldest first."""
    outcomes: Sequence["PlanOutcome"] = ()

    @classmethod
    def planned(cls, patients: Sequence[Mapping[str, int | None]], sizes: Sequence[int]) -> "TrackRecord":
        """From each list's schedule, where it is not known what happened."""
        on_time, late = (sum(it[key] or 0 for it in patients) for key in ("booked_on_time", "booked_late"))
        wait = patients[-1]["longest_wait_days"]
        return cls(on_time=on_time, operations=on_time + late, basis="planned", longest_wait_days=wait, sizes=sizes)

    def lines(self) -> list[PatientLine]:
        share = f"{self.on_time / self.operations:.0%}" if self.operations else "–"
        wait = "unknown" if self.longest_wait_days is None else counted(self.longest_wait_days, "day")
        return [
            PatientLine("Treated on time", share, f"of {counted(self.operations, 'operation')} {self.basis}"),
            PatientLine("Longest wait", wait, "so far, among those not yet booked"),
            PatientLine("Waiting list", f"{self.sizes[-1]:,}", self._trend()),
        ]

    def outcome_lines(self) -> list[PatientLine]:
        def total(name: str) -> float:
            return float(sum(getattr(it, name) or 0 for it in self.outcomes))

        if not total("bookings"):
            return []
        inferred = "; in part inferred, without a theatre log" if total("inferred") else ""
        by_patients = f"{total('cancelled_by_patient'):,.0f} more by patients{inferred}"
        lines = [
            (
                "Cancelled by the hospital",
                f"{total('cancelled_by_hospital'):,.0f}",
                f"of {total('bookings'):,.0f} bookings, and {by_patients}",
            )
        ]
        if sessions := total("sessions_measured"):
            lines += [
                (
                    "Sessions that ran over",
                    f"{total('overruns') / sessions:.0%}",
                    f"by {total('overrun_minutes') / 60:,.0f} hours in all",
                ),
                (
                    "Theatre time idle",
                    f"{total('idle_minutes') / total('measured_minutes'):.0%}",
                    f"{total('idle_minutes') / 60:,.0f} hours in all",
                ),
            ]
        if cases := total("cases_measured"):
            error, bias = (
                sum((getattr(it, name) or 0) * it.cases_measured for it in self.outcomes) / cases
                for name in ("minutes_error", "minutes_bias")
            )
            lean = f", and ran {counted(round(abs(bias)), 'minute')} {'long' if bias > 0 else 'short'}" * (
                abs(bias) >= 1
            )
            lines.append(("Estimates were off by", f"{error:.0f} min", f"for the average operation{lean}"))
        return list(map(PatientLine._make, lines))

    def _trend(self) -> str:
        first, last = self.sizes[0], self.sizes[-1]
        if len(self.sizes) < 2:
            return "one list shows no trend yet"
        way = "steady" if abs(last - first) <= STEADY * first else "growing" if last > first else "shrinking"
        return f"{way}: it was {first:,}, {counted(len(self.sizes) - 1, 'list')} ago"
