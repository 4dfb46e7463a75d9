"""Give each booked case the best of its wards. The search has only made sure that there is a bed in one of them."""

from dataclasses import replace

from theatreplan.optimizer.model.cancellations import RiskTable
from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Problem, Schedule

SAFER_WARD = 0.05
"""A patient goes to a later choice, though an earlier one has a bed, only if that saves this many cancellations."""


def settle_wards(problem: Problem, schedule: Schedule) -> dict[str, str]:
    """Return, by case id, the ward of each booked case that may go to several. A pin keeps a chosen ward."""
    if not any(case.wards for case in problem.cases):
        return {}
    cases = (case if case.pinned_session else case.with_open_wards() for case in problem.cases if case.id in schedule)
    problem = replace(problem, cases=tuple(cases))
    spare = SpareCapacity(problem, schedule)
    if problem.weighs_cancellations:
        _relieve_crowded_wards(spare, schedule)
    return {case.id: spare.wards[case.id] for case in problem.cases if case.wards}


def _relieve_crowded_wards(spare: SpareCapacity, schedule: Schedule) -> None:
    """Move patients to another of their wards where that is much safer, the least urgent first."""
    problem = spare.problem
    risks = RiskTable(problem.with_wards(spare.wards))
    unpinned = [case for case in problem.cases if not case.pinned_session]
    risks.take({case.id: schedule[case.id] for case in unpinned})
    for case in sorted((case for case in unpinned if case.open_wards), key=lambda case: case.urgency, reverse=True):
        session = spare.table.session_index[schedule[case.id]]
        day = problem.sessions[session].day
        best = case.in_ward(spare.wards[case.id])
        spare.take(best, session, -1)
        risks.take_case(best, session, -1)
        for option in case.list_ward_options():
            saved = risks.count_added_for_beds(best, day) - risks.count_added_for_beds(option, day)
            if saved > SAFER_WARD and spare.fits(option, session):
                best = option
        spare.take(best, session)
        risks.take_case(best, session)
