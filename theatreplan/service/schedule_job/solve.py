"""The step `solve`: plan the horizon, and keep the published bookings wherever they still fit."""

from collections.abc import Container, Mapping
from dataclasses import replace

from theatreplan.bookings.action_items import find_action_items
from theatreplan.bookings.at_risk import find_bookings_at_risk
from theatreplan.bookings.bookings_in_doubt import (
    excuse_beds,
    find_bookings_to_cancel,
    take_back_excused_beds,
    takes_excused_bed,
)
from theatreplan.bookings.census import find_inpatients_who_stay, keep_vacated_beds
from theatreplan.bookings.change_reasons import explain_released_bookings
from theatreplan.bookings.fixed_bookings import find_collisions, fix_bookings, select_bookings_to_keep
from theatreplan.bookings.reconcile import BookingState
from theatreplan.bookings.replan_context import ReplanContext, make_replan_context
from theatreplan.etl.action_item import ActionItem
from theatreplan.etl.snapshot import Snapshot
from theatreplan.etl.store import action_items, runs
from theatreplan.optimizer.problem import Problem
from theatreplan.optimizer.result import Options
from theatreplan.plan.changes import find_changes, make_booking
from theatreplan.plan.plan import Plan
from theatreplan.service.context import Service
from theatreplan.service.schedule_job.stored_plan import StoredPlan
from theatreplan.words import format_count
from theatreplan.workflows.schedule import make_plan, revise_plan


def solve_horizon(service: Service, run: runs.Run) -> str:
    """Plan the run's snapshot, and store the plan with its changes and action items."""
    with service.store.transaction() as connection:
        snapshot = runs.load(connection, run.id, "snapshot", Snapshot)
        state = runs.load(connection, run.id, "standing", BookingState)
        last_run = runs.last_solved(connection, run.horizon_start)
        was_due = runs.planned_cases(connection, last_run.id) if last_run else {}
        open_items = action_items.read_open(connection)

    plan, context, pin_items = _plan_horizon(run, snapshot, state, known=was_due)
    snapshot = plan.snapshot
    problem = context.build_problem(snapshot)
    due_before = {case_id for case_id in was_due if was_due[case_id]} if last_run else None
    plan_items = find_action_items(plan, problem, state, today=run.today, due_before=due_before, open_items=open_items)
    stored = StoredPlan(
        result=plan.result,
        pins={case.id: case.pinned_session for case in plan.problem.cases if case.pinned_session},
        changes=plan.changes,
        promised_times=dict(plan.kept_times),
        frame=context,
        later=tuple(state.later),
        matters=(*state.matters, *pin_items, *plan_items, *find_bookings_at_risk(plan, context, open_items)),
    )
    with service.store.transaction() as connection:
        runs.save(connection, run.id, "snapshot", snapshot)
        runs.save(connection, run.id, "solution", stored)
    result = plan.result
    booked = len(result.schedule.keys() - plan.past_case_ids)
    return (
        f"Booked {booked:,} of {format_count(len(snapshot.cases), 'case')}. "
        f"The search ended as {result.status.value} after {result.seconds:.1f} s, with a gap of {result.gap:.4f}."
    )


def _plan_horizon(
    run: runs.Run, snapshot: Snapshot, state: BookingState, known: Container[str]
) -> tuple[Plan, ReplanContext, list[ActionItem]]:
    """Return the plan, the context of its problem, and an action item for each pin that it could not keep.

    At first, no inpatient costs a booking its bed. The horizon is planned again if the known stays leave no bed for a
    near admission, or if the plan keeps fewer bookings than the census assumed.
    """
    context = make_replan_context(snapshot, state, run.today, nightly=run.nightly, from_scratch=run.from_scratch)
    without_bed: dict[tuple[str, str], str] = {}
    standing = {entry.case_id: entry.session_id for entry in state.live if entry.horizon_start == run.horizon_start}
    context = excuse_beds(snapshot, context, standing)
    while True:
        fixed, pin_items = fix_bookings(snapshot, state, context, nightly=run.nightly, without_bed=without_bed)
        problem = fixed.build_problem(snapshot)
        if state.published is None:
            plan = _plan_first_version(snapshot, problem, state)
        else:
            plan = _plan_next_version(snapshot, problem, state, fixed, run, known=known, without_bed=without_bed)

        schedule = plan.result.schedule
        entitled = {
            case_id: schedule[case_id] for case_id in schedule if case_id in standing or fixed.pins.get(case_id)
        }
        others = {case_id: schedule[case_id] for case_id in schedule if case_id not in entitled}
        if lost := find_bookings_to_cancel(snapshot, context, (row for row in plan.booked if row.case_id in entitled)):
            for case_id, reason in lost.items():
                without_bed[case_id, schedule[case_id]] = reason
                is_new_pin = fixed.pins.get(case_id) and schedule[case_id] != standing.get(case_id)
                if not is_new_pin:
                    del standing[case_id]
            context = excuse_beds(snapshot, context, standing)
        elif staying := find_inpatients_who_stay(plan, state.live):
            snapshot = keep_vacated_beds(snapshot, staying)
            context = excuse_beds(snapshot, context, standing)
        elif takes_excused_bed(problem.with_wards(plan.result.wards), context, others):
            context = take_back_excused_beds(snapshot, context, entitled)
        else:
            return plan, fixed, pin_items


def _plan_first_version(snapshot: Snapshot, problem: Problem, state: BookingState) -> Plan:
    """Return a horizon's first plan. Its only changes are bookings that pins take from other horizons."""
    plan = make_plan(snapshot, problem, _make_options(snapshot))
    before, reasons = explain_released_bookings(plan, state, to_keep=())
    after = [make_booking(row) for row in plan.booked if row.case_id in before]
    return replace(plan, changes=find_changes(before.values(), after, reasons) or None)


def _plan_next_version(
    snapshot: Snapshot,
    problem: Problem,
    state: BookingState,
    context: ReplanContext,
    run: runs.Run,
    *,
    known: Container[str],
    without_bed: Mapping[tuple[str, str], str],
) -> Plan:
    """Return the plan that replaces the published version, with its changes."""
    to_keep = select_bookings_to_keep(problem, state, context.today, from_scratch=run.from_scratch)
    sessions = {row.case_id: row.session_id for row in to_keep}
    colliding = find_collisions(problem, sessions, state)
    must_move = dict.fromkeys(colliding, "the patient is booked for something else then, in another horizon")
    must_move |= {case_id: why for (case_id, session), why in without_bed.items() if sessions.get(case_id) == session}
    plan, reasons, done = revise_plan(
        snapshot,
        problem,
        _make_options(snapshot),
        [context.make_booking(row) for row in to_keep],
        must_move=must_move,
        known=known,
    )
    plan = replace(plan, past=context.past, awaited=context.awaited)

    before, ledger_reasons = explain_released_bookings(plan, state, to_keep)
    for row in to_keep:
        before.setdefault(row.case_id, make_booking(row))
    changes = find_changes(before.values(), map(make_booking, plan.booked), reasons | ledger_reasons, done)
    return replace(plan, changes=changes)


def _make_options(snapshot: Snapshot) -> Options:
    return Options(time_limit=snapshot.settings.service.time_limit)
