"""Which promises are fixed before any planning, and which can no longer be."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta

from theatreplan.bookings.reconcile import BookingState
from theatreplan.bookings.replan_context import ReplanContext
from theatreplan.etl.action_item import ActionItem, ActionKind
from theatreplan.etl.snapshot import Snapshot
from theatreplan.etl.store import runs
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.problem import Problem, Schedule
from theatreplan.optimizer.solving.kept_bookings import keep_bookings
from theatreplan.optimizer.verify import check_pins
from theatreplan.plan.changes import booking_of


def fix_bookings(snapshot: Snapshot, standing: BookingState, run: runs.Run) -> tuple[ReplanContext, list[ActionItem]]:
    """Fix, in this order: old pins, new ones, and stays that have begun. Also gives the pins that are lost.

    A pin that was honoured and can no longer hold gives way like any booking. A new one that cannot hold stops
    the run, unless nobody is there to mend it: at night, or on its very day.
    """
    service = snapshot.settings.service
    frame = ReplanContext(
        today=run.today,
        first_admission=run.today + timedelta(service.notice_days if run.nightly else 0),
        first_surgery=run.today + timedelta(standing.published is not None),
        past=tuple(row for row in standing.published or () if row.case_id in standing.done),
        idle_before=dict(_idle_before(snapshot, standing, run.today)),
    )
    problem, live = frame.problem(snapshot), {entry.case_id: entry for entry in standing.live}
    pins = {it.id: it.pinned_session for it in problem.cases if it.pinned_session in problem.session}
    pins = {case: session for case, session in pins.items() if case not in standing.done}
    begun = {
        it.case_id: it.session_id
        for it in standing.live
        if it.admission_date <= run.today and it.case_id not in pins and _date(problem, it.session_id) == it.date
    }
    in_the_way = find_collisions(problem, pins | begun, standing)
    wanted, begun = ({case: at for case, at in each.items() if case not in in_the_way} for each in (pins, begun))
    old = {case: session for case, session in wanted.items() if case in live and live[case].session_id == session}
    unattended = {case: at for case, at in wanted.items() if run.nightly or _date(problem, at) <= run.today}

    problem = _holding(_holding(problem.pinning(dict.fromkeys(pins, "")), old), unattended)
    problem = problem.pinning({case: at for case, at in wanted.items() if case not in old.keys() | unattended.keys()})
    check_pins(problem)
    problem = _holding(problem, begun)
    lost = {case: session for case, session in pins.items() if not problem.case[case].pinned_session}
    decided = {case: problem.case[case].pinned_session for case in (*pins, *begun) if case in problem.case}
    # A booking in another horizon stays there.
    decided |= {it: live[it].session_id for it in lost if it in live and live[it].horizon_start != problem.start}
    detail = "It is pinned to session {}, where it cannot be booked. Clear or change the pin."
    return replace(frame, pins=decided), [
        ActionItem(ActionKind.PIN, case, at, detail.format(at)) for case, at in lost.items()
    ]


def find_collisions(problem: Problem, bookings: Schedule, standing: BookingState) -> set[str]:
    """Those that run into their patient's booking in another horizon. The one that changed gives way, or the later."""
    live, elsewhere = {entry.case_id: entry for entry in standing.live}, defaultdict(list)
    for entry in standing.live:
        if entry.horizon_start != problem.start and entry.record.get("patient_id"):
            elsewhere[entry.record["patient_id"]].append(entry)
    found = set()
    for case_id, session_id in bookings.items():
        if (case := problem.case.get(case_id)) and session_id in problem.session:
            day, own = _date(problem, session_id), live.get(case_id)
            first, last = day - timedelta(case.preop_days), day + timedelta(max(0, case.stay_days - 1))
            is_unchanged = own is not None and (own.admission_date, own.discharge_date) == (first, last)
            for other in elsewhere[case.patient]:
                overlaps = other.case_id != case_id and other.admission_date <= last and first <= other.discharge_date
                if overlaps and (other.date < day or not is_unchanged):
                    found.add(case_id)
    return found


def _idle_before(snapshot: Snapshot, standing: BookingState, today: date) -> Iterator[tuple[str, int]]:
    free_from = {it["session_id"]: it["start_time"] for it in snapshot.sessions if it["date"] == str(today)}
    slot = snapshot.settings.model.slot_minutes
    for row in standing.published or ():
        start, since = booking_of(row).start_minute, free_from.get(row.session_id)
        if row.date == today and row.case_id not in standing.ended and start is not None and since is not None:
            free_from[row.session_id] = start + row.minutes
            if row.case_id in standing.done:
                yield row.case_id, max(0, start - since) // slot * slot


def _holding(problem: Problem, bookings: Schedule) -> Problem:
    """With as many of these pinned as can stand."""
    return problem.pinning(keep_bookings(problem, bookings, Deadline(10))) if bookings else problem


def _date(problem: Problem, session_id: str) -> date:
    return problem.date_of(problem.session[session_id].day) if session_id in problem.session else date.max
