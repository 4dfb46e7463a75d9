"""Choose the ward of each booked case that may go to several. A patient stays in that one ward."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import TypeAlias

from theatreplan.optimizer.problem import Beds, Case, Problem, Schedule, UnitDay

_Option: TypeAlias = tuple[Case, list[UnitDay]]
"""A case in one of its wards, and the beds that it takes then."""

_HELD_BED_COST = 10
_PINNED_COST = 1000
_OVERFLOW_COST = 10**6
"""These are counted against 1 for a step down a case's order of preference. So a pinned case, whose patient may have
been told the ward, changes it only for lack of a bed."""


def choose_wards(problem: Problem, schedule: Schedule) -> dict[str, str]:
    """Return the ward of each booked case that has `open_wards`, by case id.

    The beds suffice if any choice makes them. Then as few as possible of those held for emergencies are taken, and
    the patients get the best wards that they can.
    """
    if not problem.has_open_wards:
        return {}
    taken = Counter[UnitDay]()
    choices = []
    for case in sorted(map(problem.case.__getitem__, schedule), key=lambda case: case.urgency):
        day = problem.session[schedule[case.id]].day
        options = [(option, list(_list_beds(problem, option, day))) for option in case.list_ward_options()]
        if case.open_wards:
            choices.append(options)
        else:
            taken.update(options[0][1])
    chosen = [options[0] for options in choices]
    wanted = Counter(bed for _, beds in chosen for bed in beds)
    if any(taken[bed] + count > _count_free(problem, bed) - problem.held_beds(bed) for bed, count in wanted.items()):
        chosen = _solve(problem, choices, taken)
    return {case.id: case.bed_unit for case, _ in chosen}


def with_chosen_wards(problem: Problem, schedule: Schedule) -> Problem:
    """Return the problem with a ward chosen for each of these bookings."""
    return problem.with_wards(choose_wards(problem, schedule))


def list_sure_bookings(problem: Problem) -> dict[str, str]:
    """Return the pins inside the horizon and the secured places. Every choice of wards must leave them their beds."""
    pins = {case.id: case.pinned_session for case in problem.cases if case.pinned_session in problem.session}
    return pins | {case.id: case.secured.session for case in problem.cases if case.secured}


def _list_beds(problem: Problem, case: Case, surgery_day: int) -> Iterator[UnitDay]:
    """Yield the beds that the case takes outside intensive care, on the days that have a limit."""
    before = range(surgery_day - case.preop_days, surgery_day)
    for day in (*before, *range(surgery_day + case.icu_days, surgery_day + case.stay_days)):
        bed = case.bed_unit, day
        has_limit = bed in (problem.beds or {}) or 0 <= day < problem.days
        has_passed = problem.frozen_days and day < problem.frozen_days
        if has_limit and not has_passed and bed not in case.own_beds:
            yield bed


def _count_free(problem: Problem, bed: UnitDay) -> int:
    beds, occupied = (problem.beds or {}).get(bed, Beds(0, 0))
    return max(0, beds - occupied)


def _solve(problem: Problem, choices: Sequence[list[_Option]], taken: Counter[UnitDay]) -> list[_Option]:
    """Return one option of each choice. The choices come with the most urgent first, and that breaks ties."""
    import highspy  # most hospitals never get here, and need not wait for it

    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    columns = []
    users = defaultdict(list)
    for rank, options in enumerate(choices):
        step_cost = (_PINNED_COST if options[0][0].pinned_session else 1) * (1.1 - 0.1 * rank / len(choices))
        own = [highs.addBinary(obj=step * step_cost) for step in range(len(options))]
        highs.addConstr(highs.qsum(own) == 1)
        for column, option in zip(own, options, strict=True):
            columns.append((column.index, option))
            for bed in option[1]:
                users[bed].append(column)
    for bed, own in users.items():
        free = max(0, _count_free(problem, bed) - taken[bed])
        held = min(free, problem.held_beds(bed))
        if len(own) > free - held:
            beyond = highs.addVariable(ub=held, obj=_HELD_BED_COST) + highs.addVariable(obj=_OVERFLOW_COST)
            highs.addConstr(highs.qsum(own) - beyond <= free - held)
    highs.run()
    values = highs.getSolution().col_value
    return [option for index, option in columns if values[index] > 0.5]
