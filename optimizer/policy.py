"""The preset `patients`: what it costs to leave a patient waiting, or to operate after the due date.

Protected patients who cannot safely wait go first, at any cost. The others are compared by these costs, which
the manual calls their *harm*:

1. `HarmScale` gives each case a *need*, which says how pressing it is. Need is the logarithm of a cost.
2. `_find_margins` finds the need of the first patient for whom the theatres have no time. This is the *margin*.
3. `compute_waiting_cost` turns the need above the margin into the cost of leaving the case out.
4. `compute_late_day_costs` says what a late day costs, as a share of that.

Need rises by about 1 for every `LATENESS_DAYS` of lateness. So a case that is left out gains on every new case, and
is booked in the end. docs/policy.md gives the reason for each constant.
"""

from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from math import exp, log, log1p
from statistics import fmean

from theatreplan.optimizer.forecast.days_after import guess_days_after
from theatreplan.optimizer.model.next_horizon import find_cases_that_cannot_wait
from theatreplan.optimizer.problem import Case, Harm, Preset, Problem, RiskFactors

LATENESS_DAYS = 17
"""Need rises by 1 in this many days of lateness."""
AHEAD_DAYS = 22
"""For a case that is due after the horizon, need falls by 1 in this many days."""
NEXT_CHANCE_DAYS = 7
"""A patient who is left out is assumed to be operated on this many days after the horizon."""
CLASS_POWER = 0.5
"""A case's cost is multiplied by its class's weight to this power."""
PACE_LIMIT_POWER = 0.3
"""Days overdue count more in a class with a shorter limit. They are divided by the limit to this power."""
PACE_WEIGHT_POWER = 0.2
"""Days overdue count more in a class with a greater weight. They are multiplied by the weight to this power."""
SIZE_POWER = 0.8
"""At 1, a long case would cost as much as the short ones that could take its place, and throughput would fall."""
PRICE = 10
"""The goal rises by this much if enough patients at the margin to fill a horizon are all left waiting."""
LOWEST_MARGIN = log(0.25)
"""No margin is lower. It is also the margin where the theatres have time for everyone."""
MAX_MARGIN_GAP = 2.5
"""A specialty is measured against a margin at most this far from its own."""
EXPONENTIAL_RANGE = 4.0
"""The cost is exponential in the need up to this far from the margin."""
TIME_RISK_POWER = 0.6
USUAL_BED_DAYS = 3.5
RISK_FACTOR_RANGE = 0.3, 1.05
"""These three say how much a cancellation counts. See `compute_risk_factors`."""
_USUAL_CASE = Case(id="", specialty="", minutes=60, expected_minutes=60, priority="", bucket="D0", weight=1)
"""It sets the scale of an empty list."""


def compute_late_day_costs(waiting_cost: float, due_day: int, horizon_days: int) -> tuple[float, ...]:
    """Return what it costs to operate on each day of the horizon. This is what a late day costs.

    A day up to the due date costs nothing. A later day costs a share of `waiting_cost`, which is the cost of not
    booking the case at all. The share is 1 on the patient's next chance, 7 days after the horizon, and is about
    6% smaller for each day before that:

        cost = waiting_cost × exp((day − horizon_days − 7) ÷ 17)

    For example, take a horizon of 14 days, a case that is due on day 2, and a waiting cost of 10. Days 0 to 2
    cost 0. Day 3 costs 10 × exp(−18 ÷ 17) = 3.47, day 4 costs 3.68, and day 13 costs 6.25.

    The result is empty if the case is on time on every day.
    """
    if due_day >= horizon_days - 1:
        return ()
    costs = [0.0] * horizon_days
    for day in range(max(0, due_day + 1), horizon_days):
        costs[day] = waiting_cost * exp((day - horizon_days - NEXT_CHANCE_DAYS) / LATENESS_DAYS)
    return tuple(costs)


def compute_waiting_cost(size: float, need_above_margin: float) -> float:
    """Return what it costs to leave a case out of the schedule: size × exp(need − margin).

    So an average case at the margin costs 1. Far from the margin the costs keep their order but change slowly,
    so that they stay within the solver's precision.
    """
    beyond = abs(need_above_margin) - EXPONENTIAL_RANGE
    if beyond <= 0:
        factor = exp(need_above_margin)
    elif need_above_margin > 0:
        factor = exp(EXPONENTIAL_RANGE) * (1 + log1p(beyond))
    else:
        factor = exp(-EXPONENTIAL_RANGE) / (1 + beyond)
    return size * factor


def compute_risk_factors(margin: float, mean_bed_days: float) -> RiskFactors:
    """Return how much a cancellation for lack of time, and one for lack of a bed, counts with this waiting list.

    As the margin rises, idle theatre time harms more, so lack of time counts for less. Otherwise caution would feed a
    backlog. Where stays are long, each patient adds risk to many days, so lack of a bed counts for less. Otherwise
    such a hospital would keep far more beds empty than one with short stays.
    """
    least, most = RISK_FACTOR_RANGE
    factors = exp(TIME_RISK_POWER * (LOWEST_MARGIN - margin)), USUAL_BED_DAYS / (mean_bed_days or USUAL_BED_DAYS)
    return RiskFactors._make(min(max(factor, least), most) for factor in factors)


def can_wait(problem: Problem, case: Case) -> bool:
    """Return whether a protected or cancelled patient would still be in time in the next horizon."""
    return not case.goes_first and (case.rebook_by is None or case.rebook_by >= problem.days + NEXT_CHANCE_DAYS)


def apply_preset(problem: Problem, preset: Preset) -> Problem:
    """Return the same problem, to be planned under this preset."""
    if preset == "patients":
        return HarmScale(problem).apply()
    if problem.preset == "paper":
        return problem
    cases = tuple(replace(case, harm=None, goes_first=False, secured=None) for case in problem.cases)
    return replace(problem, cases=cases, harm_unit=None, risk_factors=RiskFactors())


class HarmScale:
    """What one waiting list's harms are measured against. A case that is listed later can be measured by it too."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._goes_first = find_cases_that_cannot_wait(problem) if problem.cases else set()
        cases = problem.cases or (_USUAL_CASE,)
        unprotected = [case for case in cases if not case.protected] or cases
        self._usual_weight = fmean(map(_log_weight, unprotected))
        self._usual_pace = fmean(map(_log_pace, unprotected))
        self._least_weight = min(map(_log_weight, unprotected))
        self._mean_minutes = fmean(case.minutes for case in cases)
        self._mean_bed_days = fmean(map(self._count_bed_days, cases))
        self._planned_minutes = _count_planned_minutes(problem)
        needs = {case.id: self._compute_need(case) for case in problem.cases}
        margin, self._margins = _find_margins(problem, needs, self._planned_minutes, self._goes_first)
        self.risk_factors = compute_risk_factors(margin, self._mean_bed_days)

    def apply(self) -> Problem:
        """Return the problem under the preset `patients`."""
        problem = self._problem
        places = max(1.0, self._planned_minutes.total() / self._mean_minutes) if problem.cases else PRICE
        wards = replace(problem.wards, days_after=guess_days_after(problem) if problem.cancellation_cost else {})
        cases = tuple(map(self.add_harm, problem.cases))
        return replace(problem, cases=cases, harm_unit=places / PRICE, wards=wards, risk_factors=self.risk_factors)

    def add_harm(self, case: Case) -> Case:
        """Return the case with `harm` and `goes_first` set."""
        need = self._compute_need(case)
        margin = self._margins.get(case.specialty, LOWEST_MARGIN)
        waiting_cost = compute_waiting_cost(self._compute_size(case), need - margin)
        harm = Harm(need, waiting_cost, compute_late_day_costs(waiting_cost, case.due_day, self._problem.days))
        return replace(case, harm=harm, goes_first=self._must_go_first(case))

    def _must_go_first(self, case: Case) -> bool:
        if case.id in self._problem.case:
            return case.id in self._goes_first
        return case.protected and case.due_day < self._problem.days + NEXT_CHANCE_DAYS

    def _compute_need(self, case: Case) -> float:
        """Return how pressing the case is. Only the ratios of the classes' limits and weights count."""
        days_overdue = max(0, -case.due_day) * exp(_log_pace(case) - self._usual_pace)
        days_late = self._problem.days - max(0, case.due_day) + days_overdue
        days_per_unit = LATENESS_DAYS if days_late > 0 else AHEAD_DAYS
        lateness = NEXT_CHANCE_DAYS / LATENESS_DAYS + days_late / days_per_unit
        # A protected patient who can wait is sure of a place later, so the class gives no advantage now.
        is_in_time = case.protected and not self._must_go_first(case)
        weight = self._least_weight if is_in_time else _log_weight(case)
        return lateness + CLASS_POWER * (weight - self._usual_weight)

    def _compute_size(self, case: Case) -> float:
        """Return how much theatre time and how many bed-days the case takes. The average is 1."""
        theatre_size = case.minutes / self._mean_minutes
        ward_size = self._count_bed_days(case) / self._mean_bed_days if self._mean_bed_days else theatre_size
        return float(((theatre_size + ward_size) / 2) ** SIZE_POWER)

    def _count_bed_days(self, case: Case) -> int:
        return 0 if self._problem.beds is None else case.preop_days + case.stay_days


def _log_weight(case: Case) -> float:
    return log(max(case.class_weight, 1e-3))


def _log_pace(case: Case) -> float:
    """Return the logarithm of how fast the days overdue count in the case's class."""
    return PACE_WEIGHT_POWER * _log_weight(case) - PACE_LIMIT_POWER * log(max(case.class_days, 1))


def _count_planned_minutes(problem: Problem) -> Counter[str]:
    """Return each specialty's session minutes at the planned fullness. A shared session is split equally."""
    minutes = Counter[str]()
    for session in problem.sessions:
        for specialty in session.specialties:
            minutes[specialty] += int(problem.or_utilisation * session.minutes / len(session.specialties))
    return minutes


def _find_margins(
    problem: Problem, needs: Mapping[str, float], planned_minutes: Counter[str], goes_first: Container[str]
) -> tuple[float, dict[str, float]]:
    """Return the hospital's margin, and each specialty's: the need of the first patient for whom there is no time.

    Costs are measured from the margin, so the other goals still count however long the list is. All specialties
    use the hospital's margin, unless their own is far from it. Otherwise one specialty's backlog would make the
    other specialties' patients count for nothing.
    """

    def find_margin(queue: Iterable[Case], minutes_left: int) -> float:
        for case in queue:
            minutes_left -= case.minutes
            if minutes_left < 0 and case.id not in goes_first:
                return max(LOWEST_MARGIN, needs[case.id])
        return LOWEST_MARGIN

    ready = [case for case in problem.cases if case.earliest_day < problem.days and planned_minutes[case.specialty]]
    ready.sort(key=lambda case: (case.id not in goes_first, -needs[case.id]))
    queues = defaultdict(list)
    for case in ready:
        queues[case.specialty].append(case)

    hospital_margin = find_margin(ready, planned_minutes.total())
    margins = {}
    for specialty in {case.specialty for case in problem.cases}:
        own_margin = find_margin(queues[specialty], planned_minutes[specialty])
        margins[specialty] = min(max(hospital_margin, own_margin - MAX_MARGIN_GAP), own_margin + MAX_MARGIN_GAP)
    return hospital_margin, margins
