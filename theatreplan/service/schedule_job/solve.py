"""The step `solve`: a horizon's plan, which keeps what has been promised."""

import logging
from collections.abc import Container
from dataclasses import replace

from theatreplan.bookings.action_items import find_action_items
from theatreplan.bookings.census import staying_put
from theatreplan.bookings.fixed_bookings import find_collisions, fix_bookings
from theatreplan.bookings.reconcile import BookingState
from theatreplan.bookings.replan_context import ReplanContext
from theatreplan.etl.snapshot import Snapshot
from theatreplan.etl.store import action_items, runs
from theatreplan.optimizer.problem import Problem
from theatreplan.optimizer.result import Options
from theatreplan.optimizer.solving.replan import Change
from theatreplan.plan.changes import booking_of, find_changes
from theatreplan.plan.plan import Plan
from theatreplan.service.context import Service
from theatreplan.service.schedule_job.stored_plan import StoredPlan
from theatreplan.workflows.schedule import make_plan

log = logging.getLogger(__name__)


def solve(service: Service, run: runs.Run) -> None:
    with service.store.transaction() as connection:
        snapshot = runs.load(connection, run.id, "snapshot", Snapshot)
        standing = runs.load(connection, run.id, "standing", BookingState)
        last = runs.last_solved(connection, run.horizon_start)
        known, told = runs.planned_cases(connection, last.id) if last else {}, action_items.still_open(connection)
    known_due = {case for case, was_due in known.items() if was_due} if last else None
    while True:
        frame, lost_pins = fix_bookings(snapshot, standing, run)
        problem = frame.problem(snapshot)
        plan = _planned(snapshot, problem, frame, standing, run, known)
        if not (stranded := _stranded(plan, standing)):
            break
        snapshot = staying_put(snapshot, stranded)
    solution = StoredPlan(
        plan.result,
        {case.id: case.pinned_session for case in plan.problem.cases if case.pinned_session},
        plan.changes,
        dict(plan.promised_times),
        frame,
        tuple(standing.later),
        (*standing.matters, *lost_pins, *find_action_items(plan, problem, standing, run.today, known_due, told)),
    )
    with service.store.transaction() as connection:
        runs.save(connection, run.id, "snapshot", snapshot)
        runs.save(connection, run.id, "solution", solution)
    log.info("Solved: %s, objective %.4f, gap %.4f.", plan.result.status, plan.result.objective, plan.result.gap)


def _planned(
    snapshot: Snapshot,
    problem: Problem,
    frame: ReplanContext,
    standing: BookingState,
    run: runs.Run,
    known: Container[str],
) -> Plan:
    """Even from scratch, what is done stands, and so does the booking of a patient who has been admitted."""
    ours = (entry for entry in standing.live if entry.horizon_start == run.horizon_start)
    binding = {entry.case_id for entry in ours if not run.from_scratch or entry.admission_date <= run.today}
    binding.update(case for case in standing.done if case in problem.case)
    rows = standing.published
    promises = None if rows is None else [frame.promise(row) for row in rows if row.case_id in binding]
    void = dict.fromkeys(
        find_collisions(problem, {it.case_id: it.session_id for it in promises or ()}, standing),
        "the patient is booked for something else then, in another horizon",
    )
    options = Options(time_limit=snapshot.settings.service.time_limit)
    plan = make_plan(snapshot, problem, options, promises, void, known)
    changes = _changes(plan := replace(plan, past=frame.past), standing, binding)
    return replace(plan, changes=None if rows is None and not changes else changes)


def _stranded(plan: Plan, standing: BookingState) -> set[str]:
    """Inpatients whose bed was counted free for days in another unit, by a booking that has not held."""
    days = {row.case_id: row.date for row in plan.booked}
    held = {
        entry.case_id
        for entry in standing.live
        if days.get(entry.case_id) == entry.date
        or (entry.horizon_start != plan.problem.start and entry.case_id not in days)
    }
    return {case["case_id"] for case in plan.snapshot.cases if case.get("vacates")} - held


def _changes(plan: Plan, standing: BookingState, binding: set[str]) -> tuple[Change, ...]:
    """The plan knows only of the bookings that bound it. The ledger knows what else the patients had been told."""
    start, whys = plan.problem.start, {}
    told = {row.case_id: booking_of(row) for row in standing.published or () if row.case_id not in binding}
    for entry in standing.live:
        if entry.horizon_start == start:
            whys[entry.case_id] = "The horizon was planned from scratch."
        elif entry.case_id in plan.result.schedule:
            told.setdefault(entry.case_id, booking_of(entry))
            whys[entry.case_id] = "It is pinned to this session."
    rows = [row for row in plan.booked if row.case_id in told]
    own = (it for it in plan.changes or () if it.case_id not in told and it.case_id not in standing.done)
    return (*find_changes(list(told.values()), rows, standing.ended | whys), *own)
