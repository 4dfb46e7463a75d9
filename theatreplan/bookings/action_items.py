"""Who is left without a place that they need, and whom giving them one would displace."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta

from theatreplan.bookings.ledger_updates import is_patients_wish
from theatreplan.bookings.reconcile import BookingState
from theatreplan.etl.action_item import ActionItem, ActionKind
from theatreplan.etl.derive import case_of
from theatreplan.optimizer.explain.breaches import find_breaches
from theatreplan.optimizer.explain.one_case import explain
from theatreplan.optimizer.problem import Case, Problem
from theatreplan.plan.breaches import breach_items, describe_remedy
from theatreplan.plan.plan import Plan

MOST_EXPLAINED = 20
"""Each costs a search of every session. When more lose their place, there is little to choose."""


def find_action_items(
    plan: Plan,
    fixed: Problem,
    standing: BookingState,
    today: date,
    known: Collection[str] | None,
    told: Sequence[ActionItem],
) -> Iterator[ActionItem]:
    """`fixed` has only the pins that nobody may displace. `known` are the due cases of the horizon's last plan.

    The first plan's report has every due case that it leaves waiting, so only later ones are a matter.
    """
    problem, service = plan.problem, plan.snapshot.settings.service
    owed = {
        entry.case_id: entry.date + timedelta(service.rebook_days)
        for entry in standing.live
        if entry.horizon_start == problem.start and not is_patients_wish(entry, problem)
        if entry.case_id not in plan.result.schedule
    } | standing.owed
    urgent = {matter.case_id for matter in told if matter.kind is ActionKind.URGENT}
    waiting = (problem.case[row.case_id] for row in plan.waiting)
    wanting = [
        case
        for case in waiting
        if not case.pinned_session
        if case.id in owed
        or (_is_due(case, problem) and (case.id in urgent or (known is not None and case.id not in known)))
    ]
    reasons = {row.case_id: row.detail for row in plan.waiting}
    breaches = {breach.case.id: breach for breach in plan.breaches}
    for rank, case in enumerate(wanting):
        if breach := breaches.get(case.id):
            remedy, displaced = describe_remedy(problem, breach), breach.remedy.displaced or ()
        else:
            remedy, displaced = _way_in(plan, fixed, case) if rank < MOST_EXPLAINED else ("", ())
        if case.id in owed:
            kind, about, need = (
                ActionKind.CANCELLED,
                "",
                f"The hospital cancelled it, and owes it a day by {owed[case.id]}.",
            )
        else:
            kind, about, need = ActionKind.URGENT, "", f"It is due on {problem.date_of(case.due_day)}."
        yield ActionItem(kind, case.id, about, f"{need} {reasons[case.id]} {remedy}".strip(), displaced)
    named = {case.id for case in wanting}
    yield from (matter for matter in plan.matters if matter.case_id not in named)
    yield from _late_in_a_later_horizon(plan, standing)

    days = {entry.case_id: entry.date for entry in standing.live if entry.horizon_start != problem.start}
    days |= {row.case_id: row.date for row in plan.booked}
    for case_id, limit in standing.owed.items():
        if days.get(case_id, today) > limit:
            state = f"It is booked for {days[case_id]}" if case_id in days else "It still has no day"
            detail = f"The hospital cancelled it, and owed it a day by {limit}. {state}."
            yield ActionItem(ActionKind.BREACH, case_id, str(limit), detail)


def _late_in_a_later_horizon(plan: Plan, standing: BookingState) -> Iterator[ActionItem]:
    """Yield an item for each protected patient whom a later horizon has booked late, if a pin here would be in time."""
    problem, booked_for = plan.problem, {entry.case_id: entry.date for entry in standing.live}
    later = (case_of(record, plan.snapshot.settings) for record in standing.later)
    late = {
        case.id: case for case in later if case.protected and case.due_day < problem.days and not case.pinned_session
    }
    if not late:
        return
    problem = replace(problem, cases=(*problem.cases, *late.values()))
    breaches = find_breaches(problem, plan.result.schedule, plan.promised)
    in_time = (
        breach for breach in breaches if breach.case.id in late and breach.remedy.last_day <= breach.case.due_day
    )
    for matter in breach_items(problem, in_time):
        yield matter._replace(
            kind=ActionKind.LATE, detail=f"It is booked for {booked_for[matter.case_id]}. {matter.detail}"
        )


def _is_due(case: Case, problem: Problem) -> bool:
    return max(case.due_day, case.earliest_day) < problem.days


def _way_in(plan: Plan, fixed: Problem, case: Case) -> tuple[str, tuple[str, ...]]:
    """What a pin would do, which needs no notice."""
    schedule = plan.result.schedule
    cases = tuple(it for it in fixed.cases if it.id in schedule or it.id == case.id)
    problem = replace(fixed, cases=cases, first_admission=None).with_history(schedule)
    best = next(iter(explain(problem, schedule, case.id).alternatives), None)
    if best is None:
        return "", ()
    where = f"Pinned to session {best.session.id} on {problem.date_of(best.session.day)}, it would displace"
    displaced = tuple(other.id for other in best.displaced)
    return f"{where} {', '.join(displaced) or 'nobody'}.", displaced
