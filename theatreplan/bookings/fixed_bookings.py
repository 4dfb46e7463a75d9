"""Which bookings a replan may move.

A *fixed* booking is placed before any planning, and nothing displaces it. A *kept* booking stays
where it is, unless it no longer fits, or moving it saves another operation. Every other booking is
planned again.
"""

from collections import defaultdict
from collections.abc import Container
from dataclasses import replace
from datetime import date, timedelta

from theatreplan.bookings.reconcile import BookingState
from theatreplan.bookings.replan_context import ReplanContext
from theatreplan.bookings.session_identity import name_outside_session
from theatreplan.etl.action_item import ActionItem, ActionKind
from theatreplan.etl.ledger_entry import LedgerEntry
from theatreplan.etl.snapshot import Snapshot
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.problem import NO_SESSION, Case, Problem, Schedule
from theatreplan.optimizer.solving.booked_dates import place_booked_dates
from theatreplan.optimizer.solving.kept_bookings import keep_bookings
from theatreplan.optimizer.verify import check_pins
from theatreplan.plan.rows import ScheduleRow

_SECONDS_TO_CHOOSE = 10
"""The time limit for choosing among pins that do not all fit."""


def fix_bookings(
    snapshot: Snapshot,
    state: BookingState,
    context: ReplanContext,
    *,
    nightly: bool,
    without_bed: Container[tuple[str, str]],
) -> tuple[ReplanContext, list[ActionItem]]:
    """Return the context with the fixed bookings as its pins, and an action item for each failed pin.

    The hospital's pins are fixed first, and then its booked dates. Then come the bookings whose admission
    day has come, as far as they fit. A case that cannot be fixed is planned like any other. `without_bed` has
    the case and the session of each booking that must not be fixed.
    """
    problem = context.build_problem(snapshot)
    pins = _find_pins(problem, state)
    admitted = _find_admitted_bookings(problem, state, context.today, pins)
    to_fix = pins | admitted
    giving_way = find_collisions(problem, to_fix, state)
    giving_way |= {case_id for case_id, session_id in to_fix.items() if (case_id, session_id) in without_bed}

    problem = problem.with_pins(dict.fromkeys(pins, ""))
    problem = _fix_pins(problem, _leave_out(pins, giving_way), state, context.today, nightly=nightly)
    dated = _place_dates(problem, state, without_bed)
    failed_dates = _find_failed_dates(problem, dated)
    lost_dates = tuple(case_id for case_id in failed_dates if _is_booked_here(case_id, state, problem))
    problem = problem.with_pins(dated).without_booked_days(lost_dates)
    problem = fix_those_that_fit(problem, _leave_out(admitted, giving_way))

    fixed = {
        case_id: problem.case[case_id].pinned_session for case_id in {**to_fix, **dated} if case_id in problem.case
    }
    failed_pins = {case_id: session_id for case_id, session_id in pins.items() if not fixed[case_id]}
    # A patient who was given a date, and has no booking here, must not get a second date before the office has looked.
    fixed |= {case_id: NO_SESSION for case_id in failed_dates if case_id not in lost_dates}
    for case_id in (*failed_pins, *failed_dates):
        entry = state.live_by_case.get(case_id)
        if entry and entry.horizon_start != problem.start:
            fixed[case_id] = name_outside_session(problem, entry.session_id)  # it keeps its booking there
    action_items = [_report_failed_pin(case_id, session_id) for case_id, session_id in failed_pins.items()]
    action_items += [_report_failed_date(case_id, day) for case_id, day in failed_dates.items()]
    return replace(context, pins=fixed, lost_dates=lost_dates), action_items


def _place_dates(problem: Problem, state: BookingState, without_bed: Container[tuple[str, str]]) -> dict[str, str]:
    """Return a session for each `booked_date` that can be kept beside the problem's pins."""
    bookings = {entry.case_id: entry.session_id for entry in state.live if entry.horizon_start == problem.start}
    placed = place_booked_dates(problem, bookings)
    colliding = find_collisions(problem, placed, state)
    return dict(pair for pair in _leave_out(placed, colliding).items() if pair not in without_bed)


def _find_failed_dates(problem: Problem, placed: Schedule) -> dict[str, date]:
    """Return, by case id, each `booked_date` in this horizon that has no session."""
    return {
        case.id: problem.date_of(case.booked_day)
        for case in problem.cases
        if case.booked_day is not None and 0 <= case.booked_day < problem.days and case.id not in placed
    }


def _is_booked_here(case_id: str, state: BookingState, problem: Problem) -> bool:
    entry = state.live_by_case.get(case_id)
    return entry is not None and entry.horizon_start == problem.start


def select_bookings_to_keep(
    problem: Problem, state: BookingState, today: date, *, from_scratch: bool
) -> list[ScheduleRow]:
    """Return the published bookings that the replan must keep wherever they still fit.

    That is all which are done or still to come. A run from scratch keeps only those that are done,
    and those whose admission day has come.
    """
    case_ids = {case_id for case_id in state.done if case_id in problem.case}
    for entry in state.live:
        if entry.horizon_start == problem.start and (not from_scratch or entry.admission_date <= today):
            case_ids.add(entry.case_id)
    return [row for row in state.published or () if row.case_id in case_ids]


def find_collisions(problem: Problem, bookings: Schedule, state: BookingState) -> set[str]:
    """Return the cases that must give way to the same patient's booking in another horizon."""
    in_other_horizons = defaultdict(list)
    for entry in state.live:
        patient_id = entry.record.get("patient_id")
        if patient_id and entry.horizon_start != problem.start:
            in_other_horizons[patient_id].append(entry)

    colliding = set()
    for case_id, session_id in bookings.items():
        if case_id not in problem.case or session_id not in problem.session:
            continue
        case = problem.case[case_id]
        day = _find_session_date(problem, session_id)
        current = state.live_by_case.get(case_id)
        if any(_must_give_way(case, day, current, other) for other in in_other_horizons[case.patient]):
            colliding.add(case_id)
    return colliding


def _must_give_way(case: Case, day: date, current: LedgerEntry | None, other: LedgerEntry) -> bool:
    """Return whether operating on `day` must give way to `other`, a booking of the same patient.

    Of two stays that overlap, a new or changed one gives way. Otherwise the later one does.
    `current` is the case's booking in the ledger.
    """
    admission = day - timedelta(days=case.preop_days)
    discharge = day + timedelta(days=max(0, case.stay_days - 1))
    overlaps = other.admission_date <= discharge and admission <= other.discharge_date
    if other.case_id == case.id or not overlaps:
        return False
    has_changed = current is None or (current.admission_date, current.discharge_date) != (admission, discharge)
    return has_changed or other.date < day


def _find_pins(problem: Problem, state: BookingState) -> dict[str, str]:
    """Return the pins to this horizon's sessions, without the operations that are done."""
    return {
        case.id: case.pinned_session
        for case in problem.cases
        if case.pinned_session in problem.session and case.id not in state.done
    }


def _find_admitted_bookings(problem: Problem, state: BookingState, today: date, pins: Schedule) -> dict[str, str]:
    """Return the unpinned bookings whose admission day has come, if their session has not moved."""
    return {
        entry.case_id: entry.session_id
        for entry in state.live
        if entry.admission_date <= today
        and entry.case_id not in pins
        and _find_session_date(problem, entry.session_id) == entry.date
    }


def _fix_pins(problem: Problem, pins: Schedule, state: BookingState, today: date, *, nightly: bool) -> Problem:
    """Return the problem with the pins that fit. Those that are already booked come first.

    A new pin that does not fit raises PinConflictError, so that a person corrects it. At night, or
    on the session's own day, nobody can do that in time, so the pin is left out instead.
    """
    booked_sessions = {entry.case_id: entry.session_id for entry in state.live}
    already_booked = {}
    optional = {}
    required = {}
    for case_id, session_id in pins.items():
        if booked_sessions.get(case_id) == session_id:
            already_booked[case_id] = session_id
        if nightly or _find_session_date(problem, session_id) <= today:
            optional[case_id] = session_id
        elif case_id not in already_booked:
            required[case_id] = session_id

    problem = fix_those_that_fit(problem, already_booked)
    problem = fix_those_that_fit(problem, optional)
    problem = problem.with_pins(required)
    check_pins(problem)
    return problem


def fix_those_that_fit(problem: Problem, bookings: Schedule) -> Problem:
    """Return the problem with as many of these bookings pinned as fit beside its present pins."""
    if not bookings:
        return problem
    return problem.with_pins(keep_bookings(problem, bookings, Deadline(_SECONDS_TO_CHOOSE)))


def _leave_out(bookings: Schedule, case_ids: Container[str]) -> dict[str, str]:
    return {case_id: session_id for case_id, session_id in bookings.items() if case_id not in case_ids}


def _find_session_date(problem: Problem, session_id: str) -> date:
    """Return the session's date, or `date.max` if the session is not in this horizon."""
    session = problem.session.get(session_id)
    return problem.date_of(session.day) if session else date.max


def _report_failed_pin(case_id: str, session_id: str) -> ActionItem:
    detail = f"It is pinned to session {session_id}, where it cannot be booked. Clear or change the pin."
    return ActionItem(ActionKind.PIN, case_id, session_id, detail)


def _report_failed_date(case_id: str, day: date) -> ActionItem:
    detail = f"Its booked_date is {day}, and no session of that day can take it. Clear or change the date."
    return ActionItem(ActionKind.PIN, case_id, str(day), detail)
