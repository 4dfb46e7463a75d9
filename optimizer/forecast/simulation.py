"""Live a schedule many times at once. Each array has a column for each sample.

Each day, in this order: patients go home, emergencies take beds, booked patients are admitted while beds last, and
each session runs. A person draws one number between 0 and 1, and is in a bed while their chance is above it.
"""

from collections import defaultdict
from collections.abc import Mapping
from itertools import zip_longest

import numpy as np

from theatreplan.optimizer.forecast import presence
from theatreplan.optimizer.forecast.presence import Calendar, Floats, Ints
from theatreplan.optimizer.problem import Beds, Case, Problem, Schedule
from theatreplan.optimizer.wards import GRACE_MINUTES, UnitDay

_CANCELLED = 2.0
"""The draw of someone who is cancelled. It is above every chance."""
_NOWHERE = -1
_SEED = 22
_LOPSIDED_COST, _WIDTH_COST = 0.1, 0.04
"""What a band's unequal tails, and each standard deviation of its width, count against a miss of the wanted chance."""


def admission_rank(case: Case) -> tuple[bool, int, str]:
    """Return a sort key for a day's admissions: protected and once-cancelled patients first, then by due date."""
    return not case.protected and case.rebook_by is None, case.due_day, case.id


class Simulation:
    """The people are the booked cases in their order of admission, followed by the wards' other occupants."""

    def __init__(self, problem: Problem, schedule: Schedule, offsets: Mapping[str, int], samples: int) -> None:
        self.cases = sorted((problem.case[case_id] for case_id in schedule), key=admission_rank)
        self.no_bed: Floats = np.zeros(len(self.cases))
        self.no_time: Floats = np.zeros(len(self.cases))
        self.patients: dict[UnitDay, Ints] = {}
        self.overflow: dict[UnitDay, float] = {}

        self._problem, self._samples = problem, samples
        self._random = np.random.default_rng(_SEED)
        self._lists: dict[int, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        """By day and session id, the cases in their published order."""
        sessions = [problem.session[schedule[case.id]] for case in self.cases]
        for index in sorted(range(len(sessions)), key=lambda index: offsets[self.cases[index].id]):
            self._lists[sessions[index].day][sessions[index].id].append(index)

        state = problem.wards.state
        surgery = np.array([session.day for session in sessions], np.int64)
        admission = surgery - np.array([case.preop_days for case in self.cases], np.int64)
        first_day = min(presence.get_last_emergency_day(state), int(admission.min(initial=0)))
        table = (problem.beds or {}).items()
        beds = {cell: Beds(row.beds, problem.wards.occupied.get(cell, row.occupied)) for cell, row in table}
        self._calendar = calendar = Calendar(beds, problem.start, problem.days, first_day)
        others = presence.compute_presence(state, calendar)
        rows, chances, is_admission = _place_bookings(problem, calendar, self.cases, surgery, admission)
        self._rows = np.vstack([rows, np.broadcast_to(others.rows[:, None], others.chances.shape)])
        self._chances = np.vstack([chances, others.chances]).astype(np.float32)
        self._is_admission = np.vstack([is_admission, others.is_admission])
        self._others = others.others.astype(np.int64)
        self._draws = self._random.random((len(self._rows), samples), np.float32)

    def run(self) -> None:
        """Live each day to the horizon's end, and fill in the public attributes."""
        calendar = self._calendar
        emergencies = [self._draw_emergencies(unit) for unit in calendar.units]
        for column, day in enumerate(range(calendar.first_day, self._problem.days)):
            for row in range(len(calendar.units)):
                self._fill_unit(row, column, self._others[row, column] + emergencies[row][column])
            if day >= self._problem.frozen_days:
                self._run_sessions(self._lists[day])

    def _draw_emergencies(self, unit: str) -> Ints:
        """Return how many of the emergencies still to come are in the unit, by day and sample."""
        state, random, samples = self._problem.wards.state, self._random, self._samples
        changes = np.zeros((len(self._calendar.days) + 1, samples), np.int64)
        if (model := state.model.emergencies.get(unit)) is None:
            return changes
        means, chances = presence.compute_emergency_flow(state, self._calendar, unit)
        levels = _draw_gamma(random, np.ones(samples), model.level_sd**2)
        for column in np.flatnonzero(means[: self._problem.days - self._calendar.first_day]):
            counts = random.poisson(_draw_gamma(random, means[column] * levels, model.dispersion - 1))
            sample = np.repeat(np.arange(samples), counts)
            leaves = column + np.searchsorted(-chances[column, column:], -random.random(len(sample)))
            changes[column] += counts
            changes -= np.bincount(leaves * samples + sample, minlength=changes.size).reshape(changes.shape)
        return changes.cumsum(axis=0)

    def _fill_unit(self, row: int, column: int, taken: Ints) -> None:
        """Count who is still in a unit, and admit the day's patients in their order while its beds last."""
        calendar, chances = self._calendar, self._chances[:, column]
        is_here = (self._rows[:, column] == row) & (chances > 0)
        staying = np.flatnonzero(is_here & ~self._is_admission[:, column])
        coming = np.flatnonzero(is_here & self._is_admission[:, column])
        taken = taken + (self._draws[staying] < chances[staying, None]).sum(axis=0)

        beds = calendar.beds[row, column]
        finds_no_bed = taken + np.arange(len(coming))[:, None] >= beds
        self._draws[coming] = np.where(finds_no_bed, _CANCELLED, self._draws[coming])
        is_booking = coming < len(self.cases)
        self.no_bed[coming[is_booking]] = finds_no_bed[is_booking].mean(axis=1)

        unit_day = calendar.units[row], calendar.first_day + column
        if beds and unit_day[1] >= self._problem.frozen_days:
            self.patients[unit_day] = taken + (~finds_no_bed).sum(axis=0)
            self.overflow[unit_day] = float((taken + len(coming) > beds).mean())

    def _run_sessions(self, lists: Mapping[str, list[int]]) -> None:
        """Run a day's sessions side by side. A case starts only if it is expected to end in time."""
        problem = self._problem
        ends = np.array([problem.session[session_id].minutes + GRACE_MINUTES for session_id in lists])
        clocks = np.zeros((len(lists), self._samples))
        for position in zip_longest(*lists.values()):
            running = [session for session, index in enumerate(position) if index is not None]
            indexes = [position[session] for session in running]
            cases = [self.cases[index] for index in indexes]
            latest_starts = ends[running] - [case.expected_minutes for case in cases]
            is_ready = self._draws[indexes] < _CANCELLED
            is_late = is_ready & (clocks[running] > latest_starts[:, None])
            clocks[running] += (is_ready & ~is_late) * (self._draw_minutes(cases) + problem.turnover_minutes)
            self._draws[indexes] = np.where(is_late, _CANCELLED, self._draws[indexes])
            self.no_time[indexes] = is_late.mean(axis=1)

    def _draw_minutes(self, cases: list[Case]) -> Floats:
        figures = [(max(1.0, case.expected_minutes + case.extra_minutes), case.minutes_sd) for case in cases]
        mean, sd = np.array(figures).T[:, :, None]
        variance = np.log1p((sd / mean) ** 2)
        scores = self._random.standard_normal((len(cases), self._samples))
        return np.asarray(mean * np.exp(np.sqrt(variance) * scores - variance / 2))


def _place_bookings(
    problem: Problem, calendar: Calendar, cases: list[Case], surgery: Ints, admission: Ints
) -> tuple[Ints, Floats, presence.Mask]:
    """Return, for each case and day, the calendar's row of its unit, its chance of a bed, and if it is admitted."""
    days = calendar.days
    ward = np.array([calendar.row_of.get(case.bed_unit, _NOWHERE) for case in cases], np.int64)
    in_ward_from = surgery + np.array([case.icu_days for case in cases], np.int64)
    ends_in_icu = np.array([0 < case.stay_days <= case.icu_days for case in cases], bool)
    in_icu = (days >= surgery[:, None]) & ((days < in_ward_from[:, None]) | ends_in_icu[:, None])
    rows = np.where(in_icu, calendar.row_of.get(problem.icu_unit, _NOWHERE), ward[:, None])

    curves = [problem.wards.stays.get((case.bed_unit, case.stay_days), (1.0,) * case.stay_days) for case in cases]
    chances = presence.look_up_curves(curves, np.arange(len(cases)), days - surgery[:, None])
    chances[(days < in_ward_from[:, None])] = 1.0
    chances *= days >= admission[:, None]
    if calendar.units:
        last_unit = rows[:, -1]
        since = np.where(in_ward_from > surgery, in_ward_from - 1, admission)
        chances *= calendar.find_open_spells(last_unit, since) | (last_unit == _NOWHERE)[:, None]

    for index, case in enumerate(cases):
        for unit, day in case.own_beds:
            rows[index, (days == day) & (rows[index] == calendar.row_of.get(unit))] = _NOWHERE
    can_be_cancelled = admission >= problem.frozen_days if problem.frozen_days else np.full(len(cases), True)
    return rows, chances, (days == admission[:, None]) & can_be_cancelled[:, None]


def _draw_gamma(random: np.random.Generator, means: Floats, variance_to_mean: float) -> Floats:
    return random.gamma(means / variance_to_mean, variance_to_mean) if variance_to_mean > 0 else means


def find_band(counts: Ints, chance: float) -> tuple[int, int, float]:
    """Return the lowest and highest count of a band that holds about this share of the counts, and its real share.

    The two quantiles would hold too much, since a band includes its ends. Of bands that are about as near, a central
    and narrow one is taken.
    """
    values, times = np.unique(counts, return_counts=True)
    up_to = times.cumsum() / len(counts)
    below, above = (up_to - times / len(counts))[:, None], 1 - up_to
    held = 1 - below - above
    widths = values - values[:, None]
    costs = abs(held - chance) + _LOPSIDED_COST * abs(below - above) + _WIDTH_COST * widths / max(1.0, counts.std())
    low, high = np.unravel_index(np.where(widths >= 0, costs, np.inf).argmin(), costs.shape)
    return int(values[low]), int(values[high]), round(float(held[low, high]), 6)
