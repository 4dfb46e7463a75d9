"""Give the time that is still free to patients who come at short notice. It is a quick stand-in for a replan."""

from collections.abc import Container

from theatreplan.optimizer.model.cancellations import RiskTable
from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.policy import can_wait
from theatreplan.optimizer.problem import Case, Problem, Schedule


def top_up(problem: Problem, known: Container[str] = ()) -> Schedule:
    """Return new bookings beside the pinned ones. Each goes where its lateness and its risk cost least.

    As in a replan, a place is owed to protected patients who are due, to cancelled patients, and to protected
    patients who are not among the `known`, in that order. The others are booked only where waiting would cost more.
    """

    def is_owed(case: Case) -> bool:
        return case.goes_first or case.rebook_by is not None or (case.protected and case.id not in known)

    spare = SpareCapacity(problem, {})
    risks = RiskTable(problem)
    waiting = [case for case in problem.cases if not case.is_promised]
    waiting.sort(key=lambda case: (not case.goes_first, case.rebook_by is None, not is_owed(case), case.urgency))
    added = {}
    for case in waiting:
        if (session := _choose_session(spare, risks, case, is_owed=is_owed(case))) is not None:
            added[case.id] = problem.sessions[session].id
            risks.take_case(spare.choose_ward(case, session), session)
            spare.take(case, session)
    return added


def _choose_session(spare: SpareCapacity, risks: RiskTable, case: Case, *, is_owed: bool) -> int | None:
    """Return the best session that has room for the case, or None if it is better left waiting."""
    problem = spare.problem
    last_timely_day = case.due_day if case.goes_first or case.rebook_by is None else case.rebook_by
    harm = problem.cancellation_cost
    may_displace = not (harm and can_wait(problem, case))
    offers = []
    for session in spare.list_open_sessions(case):
        if not spare.has_time(case, session):
            continue
        day = problem.sessions[session].day
        in_ward = spare.choose_ward(case, session)
        cost = spare.grouping.delay_of(case)[day] + harm * risks.count_added_for_beds(in_ward, day)
        must_book = is_owed and (may_displace or not risks.sends_others_home(in_ward, day))
        if not must_book and cost >= case.worth:
            continue
        cost += harm * risks.count_added_for_time(case, session)
        if must_book:
            offers.append((max(0, day - last_timely_day), cost, session))
        elif cost < case.worth:
            offers.append((problem.days, cost, session))
    return next((session for _, _, session in sorted(offers) if spare.fits(case, session)), None)
