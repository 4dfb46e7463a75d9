"""What a year did to its patients, in totals. docs/replay.md defines each figure."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from theatreplan.analytics.replay.simulation import History
from theatreplan.analytics.replay.year import Year
from theatreplan.optimizer.model.objective import Floats

Figures: TypeAlias = dict[str, float | None]
"""A share of nobody is None."""
Mask: TypeAlias = NDArray[np.bool_]
LONG = 0.9
"""Long cases, and long stays, are those from this quantile on."""


@dataclass(frozen=True)
class Cohort:
    """Some of the patients."""

    figures: Figures
    series: Mapping[str, list[float | None]]
    """At the start of each horizon, and at the end."""

    @property
    def late(self) -> int:
        """Return how many fell due, and were not treated by then."""
        return round((self.figures["due"] or 0) * (1 - (self.figures["on_time"] or 0)))


@dataclass(frozen=True)
class ReplayResult:
    everyone: Cohort
    by_class: Mapping[str, Cohort]
    by_specialty: Mapping[str, Cohort]
    by_size: Mapping[str, Cohort]
    by_unit: Mapping[str, Cohort]
    """Those who need a bed there."""
    treated: list[tuple[str, int]]
    """Each case id, with its day."""
    protected: Cohort
    """The patients of all protected classes together."""

    @classmethod
    def of(cls, year: Year, history: History) -> "ReplayResult":
        patients, cases = _Patients(year, history), [it.case for it in year.patients]
        everyone = patients.cohort(np.ones(len(cases), bool))
        everyone.figures.update(_theatres_and_wards(year, history))
        sizes = {"long_cases": [it.minutes for it in cases], "long_stays": [it.stay_days for it in cases]}
        units = [{unit for unit, _ in year.stay_of(case)} for case in cases]
        days = zip(cases, history.treated_on.tolist(), strict=True)
        return cls(
            everyone,
            patients.cohorts(case.priority for case in cases),
            patients.cohorts(case.specialty for case in cases),
            {name: patients.cohort(np.array(its) >= np.quantile(its or [0], LONG)) for name, its in sizes.items()},
            {unit: patients.cohort(np.array([unit in it for it in units], bool)) for unit in year.units},
            sorted(((case.id, int(day)) for case, day in days if day < year.end), key=lambda it: it[::-1]),
            patients.cohort(np.array([case.protected for case in cases], bool)),
        )


def _theatres_and_wards(year: Year, history: History) -> Figures:
    """Return the figures that belong to sessions and wards, and so to no cohort of patients."""
    counts, sessions = history.counts, year.fortnights * len(year.first.sessions)
    drawn = "overruns" in counts
    return {
        "or_use": fmean(score.values.or_use for score in history.scores),
        "bed_use": None if year.first.beds is None else fmean(score.values.bed_use for score in history.scores),
        **{name: counts[name] / sessions if drawn else None for name in ("overruns", "overruns_foreseen")},
    }


class _Patients:
    def __init__(self, year: Year, history: History) -> None:
        cases = [it.case for it in year.patients]
        self.end, self.days = year.end, range(0, year.end + 1, year.first.days)
        self.treated, self.withdrawn = history.treated_on, history.withdrawn_on
        self.leaves = np.minimum(self.treated, self.withdrawn)
        self.listed = np.array([it.listed_day for it in year.patients])
        self.since = np.array([case.earliest_day for case in cases])
        self.due = np.array([case.due_day for case in cases])
        self.late = np.maximum(0, np.minimum(self.leaves, self.end) - self.due)
        self.days_overdue = np.maximum(0, np.minimum(self.leaves, self.end) - np.maximum(0, self.due))
        self.has_known_wait = np.array([case.waited_days is not None for case in cases], bool)
        self.booked_minutes, self.minutes = np.array([case.minutes for case in cases]), history.minutes
        self.grid_minutes = year.fortnights * sum(session.minutes for session in year.first.sessions)
        self.cancellations = history.cancellations
        self.in_turn = self._in_turn([(case.specialty, case.priority) for case in cases])

    def cohorts(self, labels: Iterable[str]) -> dict[str, Cohort]:
        each = np.array(list(labels), dtype=object)
        return {label: self.cohort(each == label) for label in sorted(set(each))}

    def cohort(self, among: Mask) -> Cohort:
        """Whoever withdrew by their due date was never due. Whoever withdrew after it was late until then."""
        due = among & (self.due >= 0) & (self.due < self.end) & (self.withdrawn > self.due)
        treated, backlog = among & (self.treated < self.end), among & (self.due < 0)
        waits = (self.treated - self.since)[treated & self.has_known_wait]
        figures: Figures = {
            "treated": int(treated.sum()),
            "due": int(due.sum()),
            "on_time": _share(self.treated[due] <= self.due[due]),
            "days_late_max": int(self.late[due].max(initial=0)),
            "over_60_days_late": int((self.late[due] > 60).sum()),
            "treated_in_turn": _share(self.in_turn[treated]),
            "withdrawn": int((among & (self.withdrawn < self.end)).sum()),
            "overdue_at_start": int(backlog.sum()),
            "overdue_at_start_never_treated": int((backlog & np.isinf(self.leaves)).sum()),
            "days_overdue": int(self.days_overdue[among].sum()),
            "wait_median": _quantile(waits, 0.5),
            "wait_p90": _quantile(waits, 0.9),
            "theatre_use": int(self.booked_minutes[treated].sum()) / self.grid_minutes if self.grid_minutes else None,
            "minutes_operated": round(float(self.minutes[treated].sum())),
            **{cause: int(times[among].sum()) for cause, times in self.cancellations.items()},
        }
        waiting = {day: among & (self.listed < day) & (self.leaves >= day) for day in self.days}
        series: dict[str, list[float | None]] = {
            "waiting": [int(its.sum()) for its in waiting.values()],
            "overdue": [int((self.due[its] < day).sum()) for day, its in waiting.items()],
            "longest_wait": [int((day - self.since[its]).max(initial=0)) for day, its in waiting.items()],
            "in_turn": [_share(self.in_turn[among & self._treated_before(day)]) for day in self.days],
        }
        figures |= {f"{name}_at_end": series[name][-1] for name in ("waiting", "overdue", "longest_wait")}
        return Cohort(figures, series)

    def _treated_before(self, day: int) -> Mask:
        """In the horizon that ends there."""
        return (self.treated >= day - self.days.step) & (self.treated < day)

    def _in_turn(self, queues: list[tuple[str, str]]) -> Mask:
        """Where a horizon treats n of a specialty and class, the n who have waited longest are in turn."""
        numbers = {queue: number for number, queue in enumerate(set(queues))}
        queue_of, found = np.array([numbers[queue] for queue in queues]), np.zeros(len(queues), bool)
        for day in self.days[1:]:
            treated = self._treated_before(day)
            there = (self.listed < day) & (self.leaves >= day) | treated
            for queue in np.unique(queue_of[treated]):
                own = queue_of == queue
                last = np.sort(self.since[there & own])[(treated & own).sum() - 1]
                found |= treated & own & (self.since <= last)
        return found


def _share(facts: Mask) -> float | None:
    return float(facts.mean()) if len(facts) else None


def _quantile(values: Floats, share: float) -> float | None:
    return float(np.quantile(values, share)) if len(values) else None
