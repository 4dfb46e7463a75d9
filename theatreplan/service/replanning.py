"""The step `solve`: a horizon's plan, which keeps what has been promised."""

import logging
from dataclasses import replace
from datetime import date, timedelta

from theatreplan.changes import as_told, differences
from theatreplan.etl.hospital.matters import Kind, Matter
from theatreplan.etl.snapshot import Snapshot
from theatreplan.etl.store import matters, runs
from theatreplan.optimizer.clock import Clock
from theatreplan.optimizer.problem import Problem, Schedule
from theatreplan.optimizer.result import Options
from theatreplan.optimizer.solving.kept_bookings import keep
from theatreplan.optimizer.verify import check_pins
from theatreplan.planning import make_plan
from theatreplan.service.attention import without_a_place
from theatreplan.service.context import Service
from theatreplan.service.frame import Frame
from theatreplan.service.solution import Solution
from theatreplan.service.standing import Standing

log = logging.getLogger(__name__)
_AFRESH = "The horizon was planned from scratch."


def solve(service: Service, run: runs.Run) -> None:
    with service.store.transaction() as connection:
        snapshot = runs.load(connection, run.id, "snapshot", Snapshot)
        standing = runs.load(connection, run.id, "standing", Standing)
        last = runs.last_solved(connection, run.horizon_start)
        known, told = last and runs.due_cases(connection, last.id), matters.still_open(connection)
    frame, lost_pins = _framed(snapshot, standing, run)
    problem = frame.problem(snapshot)

    # Even from scratch, what is done stands, and so does the booking of a patient who has been admitted.
    ours = [entry for entry in standing.live if entry.horizon_start == run.horizon_start]
    binding = {it.case_id for it in ours if not run.from_scratch or it.admission_date <= run.today}
    binding.update(case for case in standing.done if case in problem.case)
    published = [as_told(row) for row in standing.published or ()]
    promises = None if standing.published is None else [it for it in published if it.case_id in binding]
    plan = make_plan(snapshot, problem, Options(time_limit=snapshot.settings.service.time_limit), promises)
    plan = replace(plan, past=frame.past)

    taken = [as_told(it) for it in standing.live if it not in ours and it.case_id in plan.result.schedule]
    whys = {change.case_id: change.why for change in plan.changes or ()}
    whys |= {entry.case_id: _AFRESH for entry in ours if entry.case_id not in binding}
    whys |= standing.ended | {it.case_id: "It is pinned to this session." for it in taken}
    before = {it.case_id: it for it in (*taken, *published)}
    rows = [row for row in plan.booked if standing.published is not None or row.case_id in before]
    changes = differences(list(before.values()), rows, whys)
    solution = Solution(
        plan.result,
        {case.id: case.pinned_session for case in plan.problem.cases if case.pinned_session},
        None if standing.published is None and not changes else changes,
        dict(plan.promised_times),
        frame,
        tuple(standing.later),
        (*standing.matters, *lost_pins, *without_a_place(plan, problem, standing, run.today, known, told)),
    )
    with service.store.transaction() as connection:
        runs.save(connection, run.id, "solution", solution)
    log.info("Solved: %s, objective %.4f, gap %.4f.", plan.result.status, plan.result.objective, plan.result.gap)


def _framed(snapshot: Snapshot, standing: Standing, run: runs.Run) -> tuple[Frame, list[Matter]]:
    """Decide what is fixed before any planning. In this order: old pins, new ones, and stays that have begun.

    A pin that was honoured and can no longer hold gives way like any booking. A new one that cannot hold stops
    the run, unless nobody is there to mend it: at night, or on its very day.
    """
    service = snapshot.settings.service
    frame = Frame(
        today=run.today,
        first_admission=run.today + timedelta(service.notice_days if run.nightly else 0),
        first_surgery=run.today + timedelta(standing.published is not None),
        past=tuple(row for row in standing.published or () if row.case_id in standing.done),
    )
    problem, live = frame.problem(snapshot), {entry.case_id: entry for entry in standing.live}
    pins = {it.id: it.pinned_session for it in problem.cases if it.pinned_session in problem.session}
    pins = {case: session for case, session in pins.items() if case not in standing.done}
    old = {case: session for case, session in pins.items() if case in live and live[case].session_id == session}
    unattended = {case: at for case, at in pins.items() if run.nightly or _date(problem, at) <= run.today}
    begun = {
        it.case_id: it.session_id
        for it in standing.live
        if it.admission_date <= run.today and it.case_id not in pins and _date(problem, it.session_id) == it.date
    }

    problem = _holding(_holding(problem.pinning(dict.fromkeys(pins, "")), old), unattended)
    problem = problem.pinning({case: at for case, at in pins.items() if case not in old.keys() | unattended.keys()})
    check_pins(problem)
    problem = _holding(problem, begun)
    lost = {case: session for case, session in pins.items() if not problem.case[case].pinned_session}
    decided = {case: problem.case[case].pinned_session for case in (*pins, *begun) if case in problem.case}
    # A booking in another horizon stays there.
    decided |= {it: live[it].session_id for it in lost if it in live and live[it].horizon_start != problem.start}
    detail = "It is pinned to session {}, where it cannot be booked. Clear or change the pin."
    return replace(frame, pins=decided), [Matter(Kind.PIN, case, at, detail.format(at)) for case, at in lost.items()]


def _holding(problem: Problem, bookings: Schedule) -> Problem:
    """With as many of these pinned as can stand."""
    return problem.pinning(keep(problem, bookings, Clock(10))) if bookings else problem


def _date(problem: Problem, session_id: str) -> date:
    return problem.date_of(problem.session[session_id].day) if session_id in problem.session else date.max
