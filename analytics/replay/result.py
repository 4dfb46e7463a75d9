"""The figures of a replay, for all patients and for groups of them. docs/replay.md defines each figure."""

import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from theatreplan.analytics.replay.booking import Cancellation, Cause
from theatreplan.analytics.replay.hospital import Operation
from theatreplan.analytics.replay.simulation import History
from theatreplan.analytics.replay.year import Year
from theatreplan.optimizer.model.objective import Floats

Figures: TypeAlias = dict[str, float | None]
"""Each figure by name. It is None if there is no patient to base it on."""
Mask: TypeAlias = NDArray[np.bool_]
LONG_QUANTILE = 0.9
"""An operation or a stay counts as long from this quantile on."""
CANCELLED: dict[Cause, str] = {
    "no_bed": "cancelled_for_a_bed",
    "no_time": "cancelled_for_time",
    "other": "cancelled_on_the_day",
}
"""The figure that counts each cause."""
SERIES = ("waiting", "overdue", "longest_wait", "in_turn", "cancelled")
_NEVER = Operation(sys.maxsize, 0.0, 0.0)


@dataclass(frozen=True)
class Cohort:
    """The figures of one group of patients."""

    figures: Figures
    series: Mapping[str, list[float | None]]
    """Figures over time: a value at the start of each horizon, and one at the end."""

    @property
    def late(self) -> int:
        """The number of patients who fell due and were not treated by their due date."""
        return round((self.figures["due"] or 0) * (1 - (self.figures["on_time"] or 0)))


@dataclass(frozen=True)
class ReplayResult:
    """What one replay did to its patients."""

    everyone: Cohort
    by_class: Mapping[str, Cohort]
    by_specialty: Mapping[str, Cohort]
    by_size: Mapping[str, Cohort]
    by_unit: Mapping[str, Cohort]
    """The patients who need a bed in each unit."""
    treated: list[tuple[str, int]]
    """The id and the day of each case that was treated, in date order."""
    protected: Cohort
    """The patients of all protected classes together."""
    cancelled: Sequence[Cancellation] = ()
    """In the order in which they happened."""

    @classmethod
    def of(cls, year: Year, history: History) -> "ReplayResult":
        """Work out the figures from what happened in the simulation."""
        patients = _Patients(year, history)
        cases = [patient.case for patient in year.patients]
        everyone = patients.measure_cohort(np.ones(len(cases), bool))
        everyone.figures.update(_measure_theatres_and_wards(year, history) | _measure_forecast(history))
        return cls(
            everyone=everyone,
            by_class=patients.measure_by_label(case.priority for case in cases),
            by_specialty=patients.measure_by_label(case.specialty for case in cases),
            by_size={
                "long_cases": patients.measure_cohort(_select_long([case.minutes for case in cases])),
                "long_stays": patients.measure_cohort(_select_long([case.stay_days for case in cases])),
            },
            by_unit={unit: patients.measure_cohort(mask) for unit, mask in _select_by_unit(year).items()},
            treated=_list_treated(history),
            protected=patients.measure_cohort(np.array([case.protected for case in cases], bool)),
            cancelled=history.cancellations,
        )


def _select_long(sizes: list[int]) -> Mask:
    return np.asarray(np.array(sizes) >= np.quantile(sizes or [0], LONG_QUANTILE))


def _select_by_unit(year: Year) -> dict[str, Mask]:
    units_needed = [{unit for unit, _ in year.get_stay(patient.case)} for patient in year.patients]
    return {unit: np.array([unit in needed for needed in units_needed], bool) for unit in year.units}


def _list_treated(history: History) -> list[tuple[str, int]]:
    in_date_order = sorted((operation.day, case_id) for case_id, operation in history.operations.items())
    return [(case_id, day) for day, case_id in in_date_order]


def _measure_theatres_and_wards(year: Year, history: History) -> Figures:
    """Return the figures that belong to sessions and wards, and so to no cohort of patients."""
    goals = [published.score.values for published in history.published]
    runs = history.session_runs
    sessions = sum(len(year.first.get_sessions(horizon)) for horizon in range(year.fortnights))
    return {
        "or_use": fmean(values.or_use for values in goals),
        "bed_use": None if year.first.beds is None else fmean(values.bed_use for values in goals),
        "overruns": sum(run.ran_over for run in runs) / sessions if runs else None,
        "overruns_foreseen": sum(run.overrun_chance for run in runs) / sessions if runs else None,
    }


def _measure_forecast(history: History) -> Figures:
    """Return what the schedules' outlooks expected, beside what happened to the same bookings and wards."""
    expected = [published.outlook.expected for published in history.published if published.outlook]
    happened = Counter(cause for _, _, cause, booked_at_night in history.cancellations if not booked_at_night)
    in_band = [day.low <= patients <= day.high for day, patients in history.ward_days if not day.is_certain]
    figures: Figures = {
        "expected_for_a_bed": sum(one.no_bed for one in expected),
        "expected_for_time": sum(one.no_time for one in expected),
        "happened_for_a_bed": happened["no_bed"],
        "happened_for_time": happened["no_time"],
        "band_coverage": _compute_share(np.array(in_band)),
    }
    return figures if expected else dict.fromkeys(figures)


class _Patients:
    """What happened to each patient, as arrays from which any cohort's figures are taken."""

    def __init__(self, year: Year, history: History) -> None:
        cases = [patient.case for patient in year.patients]
        self.end = year.end
        self.boundaries = range(0, year.end + 1, year.first.days)
        """The first day of each horizon, and the end."""
        grids = map(year.first.get_sessions, range(year.fortnights))
        self.grid_minutes = sum(session.minutes for sessions in grids for session in sessions)

        self.listed_on = np.array([patient.listed_day for patient in year.patients])
        self.ready_on = np.array([case.earliest_day for case in cases])
        self.due_on = np.array([case.due_day for case in cases])
        operations = np.array([history.operations.get(case.id, _NEVER) for case in cases], float).reshape(-1, 3)
        self.treated_on, self.actual_minutes, self.overtime = operations.T
        self.withdrawn_on = np.array([history.withdrawn_on.get(case.id, _NEVER.day) for case in cases], float)
        self.leaves_on = np.minimum(self.treated_on, self.withdrawn_on)

        waits_until = np.minimum(self.leaves_on, self.end)
        self.days_late = np.maximum(0, waits_until - self.due_on)
        self.days_overdue = np.maximum(0, waits_until - np.maximum(0, self.due_on))
        """The days of lateness that fall within the replay."""
        self.has_known_wait = np.array([case.waited_days is not None for case in cases], bool)
        self.booked_minutes = np.array([case.minutes for case in cases])
        events = Counter((CANCELLED[cause], case_id) for case_id, _, cause, _ in history.cancellations)
        events.update(("booked_at_night", case_id) for case_id in history.booked_at_night)
        self.counts = {
            name: np.array([events[name, case.id] for case in cases], int)
            for name in (*CANCELLED.values(), "booked_at_night")
        }
        index_of = {case.id: index for index, case in enumerate(cases)}
        lacked_room = [(index_of[one.case_id], one.day) for one in history.cancellations if one.cause != "other"]
        self.turned_away, self.turned_away_on = np.array(lacked_room, int).reshape(-1, 2).T
        """The patient and the day of each cancellation for a bed or for time."""
        self.in_turn = self._select_in_turn([(case.specialty, case.priority) for case in cases])

    def measure_by_label(self, labels: Iterable[str]) -> dict[str, Cohort]:
        """Return a cohort for each different label. There is one label for each patient."""
        column = np.array(list(labels), dtype=object)
        return {label: self.measure_cohort(column == label) for label in sorted(set(column))}

    def measure_cohort(self, members: Mask) -> Cohort:
        figures = self._compute_figures(members)
        series = self._compute_series(members)
        for name in ("waiting", "overdue", "longest_wait"):
            figures[f"{name}_at_end"] = series[name][-1]
        return Cohort(figures, series)

    def _compute_figures(self, members: Mask) -> Figures:
        # A patient who withdrew by their due date was never due. One who withdrew later was late until then.
        due = members & (self.due_on >= 0) & (self.due_on < self.end) & (self.withdrawn_on > self.due_on)
        treated = members & (self.treated_on < self.end)
        backlog = members & (self.due_on < 0)
        waits = (self.treated_on - self.ready_on)[treated & self.has_known_wait]
        booked_minutes = int(self.booked_minutes[treated].sum())
        counts = {name: int(times[members].sum()) for name, times in self.counts.items()}
        turned_away = counts["cancelled_for_a_bed"] + counts["cancelled_for_time"]
        came = int(treated.sum()) + turned_away + counts["cancelled_on_the_day"]
        return {
            "treated": int(treated.sum()),
            "due": int(due.sum()),
            "on_time": _compute_share(self.treated_on[due] <= self.due_on[due]),
            "days_late_max": int(self.days_late[due].max(initial=0)),
            "over_60_days_late": int((self.days_late[due] > 60).sum()),
            "treated_in_turn": _compute_share(self.in_turn[treated]),
            "withdrawn": int((members & (self.withdrawn_on < self.end)).sum()),
            "overdue_at_start": int(backlog.sum()),
            "overdue_at_start_never_treated": int((backlog & (self.leaves_on >= self.end)).sum()),
            "days_overdue": int(self.days_overdue[members].sum()),
            "wait_median": _compute_quantile(waits, 0.5),
            "wait_p90": _compute_quantile(waits, 0.9),
            "theatre_use": booked_minutes / self.grid_minutes if self.grid_minutes else None,
            "minutes_operated": round(float(self.actual_minutes[treated].sum())),
            "overtime_minutes": round(float(self.overtime[treated].sum())),
            **counts,
            "cancelled": turned_away,
            "cancelled_share": turned_away / came if came else None,
        }

    def _compute_series(self, members: Mask) -> dict[str, list[float | None]]:
        series: dict[str, list[float | None]] = {name: [] for name in SERIES}
        cancelled_on = self.turned_away_on[members[self.turned_away]]
        for day in self.boundaries:
            waiting = members & self._select_waiting(day)
            treated = members & self._select_treated_in_horizon(day)
            series["waiting"].append(int(waiting.sum()))
            series["overdue"].append(int((self.due_on[waiting] < day).sum()))
            series["longest_wait"].append(int((day - self.ready_on[waiting]).max(initial=0)))
            series["in_turn"].append(_compute_share(self.in_turn[treated]))
            series["cancelled"].append(int((cancelled_on < day).sum()))
        return series

    def _select_waiting(self, day: int) -> Mask:
        return np.asarray((self.listed_on < day) & (self.leaves_on >= day))

    def _select_treated_in_horizon(self, end_day: int) -> Mask:
        return np.asarray((self.treated_on >= end_day - self.boundaries.step) & (self.treated_on < end_day))

    def _select_in_turn(self, queues: list[tuple[str, str]]) -> Mask:
        """Return who was treated in turn. A patient's queue is their specialty and class.

        If a horizon treats n patients of a queue, the n who have waited longest are in turn.
        """
        numbers = {queue: number for number, queue in enumerate(set(queues))}
        queue_numbers = np.array([numbers[queue] for queue in queues])
        in_turn = np.zeros(len(queues), bool)
        for end_day in self.boundaries[1:]:
            treated = self._select_treated_in_horizon(end_day)
            on_list = self._select_waiting(end_day) | treated
            for number in np.unique(queue_numbers[treated]):
                in_queue = queue_numbers == number
                places = (treated & in_queue).sum()
                last_ready_day = np.sort(self.ready_on[on_list & in_queue])[places - 1]
                in_turn |= treated & in_queue & (self.ready_on <= last_ready_day)
        return in_turn


def _compute_share(facts: Mask) -> float | None:
    return float(facts.mean()) if len(facts) else None


def _compute_quantile(values: Floats, share: float) -> float | None:
    return float(np.quantile(values, share)) if len(values) else None
