"""Let the model and the search choose a ward, though they know only one ward for each case.

A case that may go to several wards is given to them as *twins*: one copy in each ward. The twins share a resource of
which there is one, so that at most one of them is booked.
"""

from dataclasses import replace
from functools import cache

from theatreplan.optimizer.model.resource_table import ResourceTable
from theatreplan.optimizer.problem import Case, Problem, Schedule
from theatreplan.optimizer.ward_choice import list_sure_bookings, with_chosen_wards

MIN_TWINNED = 200
TWINNED_PER_SESSION = 6
"""Each twin is a group of its own, which makes the model larger. So only this many cases get twins, the most urgent
first. The others keep to the ward that could take them on the most days."""


def add_twins(problem: Problem) -> Problem:
    """Return the problem with every ward chosen, and with twins for the waiting cases that have a real choice."""
    return _choose_or_twin(problem, max(MIN_TWINNED, TWINNED_PER_SESSION * len(problem.sessions)))


def choose_fixed_wards(problem: Problem) -> Problem:
    """Return the problem with every ward chosen, and no twins."""
    return _choose_or_twin(problem, 0)


def _choose_or_twin(problem: Problem, to_twin: int) -> Problem:
    if not problem.has_open_wards:
        return problem
    pins = {case.id: case.pinned_session for case in problem.cases if case.pinned_session in problem.session}
    problem = with_chosen_wards(problem, list_sure_bookings(problem))
    table = ResourceTable(problem, pins)
    has_beds = cache(lambda stay, day: table.has_room(table.list_day_uses(stay, day)))
    days_of = cache(lambda specialty: {own.day for own in problem.sessions if specialty in own.specialties})

    def count_days(case: Case) -> int:
        stay = table.stay_of(case)
        return sum(day >= case.earliest_day and has_beds(stay, day) for day in days_of(case.specialty))

    versions = {}
    for case in sorted((case for case in problem.cases if case.open_wards), key=lambda case: case.urgency):
        days = {option: count_days(option) for option in case.list_ward_options()}
        possible = [option for option in days if days[option]]
        needs_ward = case.preop_days or case.stay_days > case.icu_days
        if to_twin and needs_ward and len(possible) > 1 and not case.pinned_session:
            to_twin -= 1
            versions[case.id] = _make_twins(possible)
        else:
            versions[case.id] = [max(days, key=days.__getitem__)]
    return replace(problem, cases=tuple(each for case in problem.cases for each in versions.get(case.id, [case])))


def merge_twins(twinned: Problem, schedule: Schedule) -> Schedule:
    """Return a schedule of the problem with twins, under the ids of the real cases."""
    return {twinned.case[case_id].twin_of or case_id: session_id for case_id, session_id in schedule.items()}


def _make_twins(options: list[Case]) -> list[Case]:
    """Return the twins for one case's wards. The first keeps the case's id, and no real id has a null character."""
    first, *others = (replace(option, twin_of=option.id) for option in options)
    return [first, *(replace(twin, id=f"{twin.id}\0{twin.bed_unit}") for twin in others)]
