"""The action items that follow from a plan: who needs a booking, and whom a pin would displace."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta

from theatreplan.bookings.outcomes import find_cancelling_party
from theatreplan.bookings.reconcile import BookingState
from theatreplan.etl.action_item import ActionItem, ActionKind
from theatreplan.etl.derive import build_case
from theatreplan.optimizer.explain.breaches import find_breaches
from theatreplan.optimizer.explain.one_case import explain_case
from theatreplan.optimizer.problem import Case, Problem
from theatreplan.plan.breaches import describe_remedy, find_breach_items
from theatreplan.plan.plan import Plan

MAX_SUGGESTED_PINS = 20
"""Each suggestion searches every session. If more cases need a booking, there is little to choose."""


def find_action_items(
    plan: Plan,
    fixed_problem: Problem,
    state: BookingState,
    *,
    today: date,
    due_before: Collection[str] | None,
    open_items: Sequence[ActionItem],
) -> Iterator[ActionItem]:
    """Yield the action items for a new plan.

    `fixed_problem` has only the pins that nobody may displace. `due_before` has the cases that were
    booked or due in the horizon's last plan, and is None for its first plan.
    """
    rebook_by = _find_rebooking_limits(plan, state)
    urgent = _find_urgent_cases(plan, due_before, open_items)
    waiting = [plan.problem.case[row.case_id] for row in plan.waiting]
    needs_booking = rebook_by.keys() | urgent
    unbooked = [case for case in waiting if case.id in needs_booking and not case.is_promised]
    yield from _report_unbooked_cases(plan, fixed_problem, unbooked, rebook_by)

    reported = {case.id for case in unbooked}
    yield from (item for item in plan.action_items if item.case_id not in reported)
    yield from _report_late_in_later_horizons(plan, state)
    yield from _report_missed_rebooking_limits(plan, state, today)


def _find_rebooking_limits(plan: Plan, state: BookingState) -> dict[str, date]:
    """Return the rebooking limit of each case that the hospital cancelled, earlier or in this plan."""
    problem = plan.problem
    limits = {}
    for entry in state.live:
        is_dropped = entry.horizon_start == problem.start and entry.case_id not in plan.result.schedule
        if is_dropped and find_cancelling_party(entry, problem) == "hospital":
            limits[entry.case_id] = entry.date + timedelta(days=plan.snapshot.settings.service.rebook_days)
    return limits | state.owed


def _find_urgent_cases(plan: Plan, due_before: Collection[str] | None, open_items: Sequence[ActionItem]) -> set[str]:
    """Return the cases that have become due in this horizon since its first plan.

    The first plan's report already lists every due case that it leaves waiting.
    """
    still_open = {item.case_id for item in open_items if item.kind is ActionKind.URGENT}
    due = {case.id for case in plan.problem.cases if max(case.due_day, case.earliest_day) < plan.problem.days}
    newly_due = set() if due_before is None else due.difference(due_before)
    return newly_due | (due & still_open)


def _report_unbooked_cases(
    plan: Plan, fixed_problem: Problem, cases: Sequence[Case], rebook_by: dict[str, date]
) -> Iterator[ActionItem]:
    """Yield an item for each case: why it needs a booking, why it has none, and what would help."""
    reasons = {row.case_id: row.detail for row in plan.waiting}
    breaches = {breach.case.id: breach for breach in plan.breaches}
    for rank, case in enumerate(cases):
        if breach := breaches.get(case.id):
            remedy = describe_remedy(plan.problem, breach)
            displaced = breach.remedy.displaced or ()
        elif rank < MAX_SUGGESTED_PINS:
            remedy, displaced = _suggest_pin(plan, fixed_problem, case)
        else:
            remedy, displaced = "", ()

        if case.id in rebook_by:
            kind = ActionKind.CANCELLED
            need = f"The hospital cancelled it, so it needs a new date on or before {rebook_by[case.id]}."
        else:
            kind = ActionKind.URGENT
            need = f"It is due on {plan.problem.date_of(case.due_day)}."
        yield ActionItem(kind, case.id, "", f"{need} {reasons[case.id]} {remedy}".strip(), displaced)


def _suggest_pin(plan: Plan, fixed_problem: Problem, case: Case) -> tuple[str, tuple[str, ...]]:
    """Return a sentence about the best session to pin the case to, and whom that would displace."""
    schedule = plan.result.schedule
    cases = tuple(other for other in fixed_problem.cases if other.id in schedule or other.id == case.id)
    # A pin needs no notice, and may take reserved time.
    problem = replace(fixed_problem, cases=cases, first_admission=None, first_usual_admission=None)
    problem = replace(problem, first_held_day=problem.days).with_wards(plan.result.wards).with_history(schedule)
    best = next(iter(explain_case(problem, schedule, case.id).alternatives), None)
    if best is None:
        return "", ()
    displaced = tuple(other.id for other in best.displaced)
    session = f"session {best.session.id} on {problem.date_of(best.session.day)}"
    return f"Pinned to {session}, it would displace {', '.join(displaced) or 'nobody'}.", displaced


def _report_late_in_later_horizons(plan: Plan, state: BookingState) -> Iterator[ActionItem]:
    """Yield an item for each protected patient who is late in a later horizon, if a pin here is in time."""
    late = {}
    for row in state.later:
        case = build_case(row, plan.snapshot.settings)
        is_due = case.protected and case.due_day < plan.problem.days
        if is_due and not case.is_promised and case.id not in state.done:
            late[case.id] = case
    if not late:
        return

    problem = replace(plan.problem, cases=(*plan.problem.cases, *late.values()))
    avoidable = [
        breach
        for breach in find_breaches(problem, plan.result.schedule, plan.fixed_case_ids)
        if breach.case.id in late and breach.remedy.last_day <= breach.case.due_day
    ]
    for item in find_breach_items(problem, avoidable):
        booked_for = state.live_by_case[item.case_id].date
        yield item._replace(kind=ActionKind.LATE, detail=f"It is booked for {booked_for}. {item.detail}")


def _report_missed_rebooking_limits(plan: Plan, state: BookingState, today: date) -> Iterator[ActionItem]:
    """Yield an item for each cancelled case that is booked after its limit, or is unbooked past it."""
    booked_for = {entry.case_id: entry.date for entry in state.live if entry.horizon_start != plan.problem.start}
    booked_for |= {row.case_id: row.date for row in plan.booked}
    for case_id, limit in state.owed.items():
        if booked_for.get(case_id, today) > limit:
            now = f"It is booked for {booked_for[case_id]}" if case_id in booked_for else "It still has no date"
            detail = f"The hospital cancelled it, so it needed a new date on or before {limit}. {now}."
            yield ActionItem(ActionKind.BREACH, case_id, str(limit), detail)
