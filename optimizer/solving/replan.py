"""Make the new schedule that changes the previous one least.

Days that have passed stay as they are, and every booking that still fits is kept. Free time then
goes to these cases, in this order:

1. Protected patients who are due.
2. Cases that the hospital cancelled earlier.
3. Cases that have just lost their booking: first the pinned, then the protected, then the others. If there is no
   room for one, other bookings may move to make some.
4. Protected patients who are new on the list.
5. Whoever serves the goals best.
"""

from collections.abc import Collection, Container, Mapping
from dataclasses import dataclass, replace

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.problem import Case, Problem, Schedule, Session
from theatreplan.optimizer.result import Optimised, Options, Result, SolveStatus
from theatreplan.optimizer.solving.booked_dates import pin_booked_dates
from theatreplan.optimizer.solving.exchanges import find_exchanges
from theatreplan.optimizer.solving.kept_bookings import keep_bookings
from theatreplan.optimizer.solving.protected import secure_protected
from theatreplan.optimizer.solving.rebooking import book_first, book_newly_listed, rebook_cancelled
from theatreplan.optimizer.solving.solve import solve, warm_up
from theatreplan.optimizer.verify import check_bookings, check_pins, verify_schedule
from theatreplan.optimizer.ward_choice import choose_wards, list_sure_bookings, with_chosen_wards


@dataclass(frozen=True)
class Replan:
    """A new schedule, and the reasons for its differences from the previous one."""

    result: Result
    problem: Problem
    """The given problem, with the kept and moved bookings pinned. `result` was checked against it."""
    reasons: dict[str, str]
    """By case id, why it lost, gained or changed its session."""
    done: set[str]
    """The cases that count as operated on: their day has passed, and they have left the list."""


def replan(
    problem: Problem,
    previous: Schedule,
    options: Options,
    must_move: Mapping[str, str] | None = None,
    known: Container[str] = (),
    lost_pins: Container[str] = (),
) -> Replan:
    """Return the schedule that changes `previous` least.

    `problem.frozen_days` says how many days have passed.
    `must_move` has, by case id, the reason why a booking cannot be kept even if it fits.
    `known` has the cases that `previous` left waiting. All other waiting cases are new on the list.
    `lost_pins` has the cases that were pinned to a session which has been removed.
    """
    warm_up()
    deadline = Deadline(options.time_limit, options.stop)
    must_move = must_move or {}
    to_keep = {case_id: session_id for case_id, session_id in previous.items() if case_id not in must_move}
    past_sessions = {session.id for session in problem.sessions if session.day < problem.frozen_days}
    past = {case_id: session_id for case_id, session_id in to_keep.items() if session_id in past_sessions}
    problem = problem.with_pins(past)
    check_pins(problem)
    problem = pin_booked_dates(problem, to_keep)
    problem = _share_out_wards(problem, to_keep)
    kept = keep_bookings(problem, to_keep, deadline.share(0.25))
    with_kept = with_chosen_wards(problem.with_pins(kept), kept)

    # The first four groups of the list above.
    fixed, _ = secure_protected(with_kept, deadline.share(0.35))
    fixed = rebook_cancelled(fixed, options.seed, deadline.share(0.4))
    protected = {case.id for case in problem.cases if problem.protects(case)}
    newly_listed = {case_id for case_id in protected if case_id not in known and not problem.case[case_id].goes_first}
    for case_ids in (lost_pins, protected & previous.keys(), previous):
        fixed = book_first(fixed, case_ids, options.seed, deadline.share(0.5))
    movable = {case.id for case in problem.cases if case.id in previous and not case.is_promised}
    exchanges = find_exchanges(fixed, previous, movable, deadline.share(0.6))
    fixed = with_chosen_wards(fixed, {**list_sure_bookings(fixed), **exchanges}).with_pins(exchanges)
    fixed = book_newly_listed(fixed, newly_listed, options.seed, deadline.share(0.65))

    result = solve(fixed, replace(options, time_limit=deadline.left))
    reasons = _find_reasons(with_kept, previous, result.schedule, must_move)
    gave_way = [case_id for case_id in exchanges if case_id in reasons and with_kept.case[case_id].pinned_session]
    reasons |= dict.fromkeys(gave_way, "It makes room for a patient who would otherwise lose their operation.")
    pins = {case.id: case.pinned_session for case in fixed.cases if case.pinned_session}
    done = {case_id for case_id in previous if case_id not in problem.case and previous[case_id] in past_sessions}
    return Replan(replace(result, seconds=deadline.elapsed), problem.with_pins(pins), reasons, done)


def remove_bookings(result: Result, problem: Problem, case_ids: Collection[str]) -> Result:
    """Return the same schedule without these cases. Nothing is solved, so its bound is only zero."""
    schedule = {case_id: session_id for case_id, session_id in result.schedule.items() if case_id not in case_ids}
    score = verify_schedule(problem.with_wards(result.wards), schedule)
    return replace(
        result,
        status=SolveStatus.STALLED,
        schedule=schedule,
        score=score,
        objective=score.objective(problem.weights),
        bound=0.0,
        own=Optimised(score.cost(problem.weights), 0.0) if result.own else None,
    )


def _share_out_wards(problem: Problem, bookings: Schedule) -> Problem:
    """Return the problem with the preferred wards changed where that lets more of the bookings and pins have a bed."""
    if not problem.has_open_wards:
        return problem
    wanted = {case.id: case.pinned_session or bookings.get(case.id, "") for case in problem.cases}
    wanted = {case_id: session_id for case_id, session_id in wanted.items() if session_id in problem.session}
    return problem.with_preferred_wards(choose_wards(problem.with_pins(wanted), wanted))


def _find_reasons(
    problem: Problem, previous: Schedule, schedule: Schedule, must_move: Mapping[str, str]
) -> dict[str, str]:
    """Return why each case lost, gained or changed its session. `problem` has the kept bookings pinned."""
    kept = {case.id: case.pinned_session for case in problem.cases if case.pinned_session in problem.session}
    reasons = {}
    for case_id, session_id in previous.items():
        if schedule.get(case_id) == session_id:
            continue
        if case_id not in problem.case:
            reasons[case_id] = "It is no longer among the waiting list's valid rows."
        elif given := _describe_booked_date(problem, case_id, schedule):
            reasons[case_id] = given
        elif pin := problem.case[case_id].pinned_session:
            reasons[case_id] = f"It is pinned to session {pin}."
        else:
            cause = must_move.get(case_id) or _find_broken_rule(problem, kept, case_id, session_id)
            reasons[case_id] = f"Its booking cannot be kept: {cause}."

    for case_id in schedule:
        if case_id in previous:
            continue
        if case_id in kept:
            reasons[case_id] = _describe_booked_date(problem, case_id, schedule) or "It is pinned to this session."
        elif problem.case[case_id].rebook_by is not None:
            reasons[case_id] = "The hospital had cancelled it."
        else:
            reasons[case_id] = "It takes time and beds that were free."
    return reasons


def _describe_booked_date(problem: Problem, case_id: str, schedule: Schedule) -> str:
    """Return the date that the hospital has given the case, as a reason. It is empty if there is none."""
    day = problem.case[case_id].booked_day
    if day is None:
        return ""
    has_no_session = case_id not in schedule and 0 <= day < problem.days
    return f"Its booked_date is {problem.date_of(day)}{', when no session can take it' if has_no_session else ''}."


def _select_rivals(problem: Problem, kept: dict[str, str], case_id: str, session_id: str) -> dict[str, str]:
    """Return the kept bookings that could share a session, a surgeon, a bed or the patient with this one."""
    if session_id not in problem.session:
        return {}
    case, session = problem.case[case_id], problem.session[session_id]
    units = {case.bed_unit, *case.wards}
    surgeons = {*case.surgeons, *session.surgeons}

    def is_rival(other: Case, place: Session) -> bool:
        days_later = place.day - session.day
        if not -other.stay_days - case.preop_days - 1 <= days_later <= case.stay_days + other.preop_days + 1:
            return False
        shares_bed = not units.isdisjoint((other.bed_unit, *other.wards)) or bool(case.icu_days and other.icu_days)
        # A surgeon's other rooms are linked through further surgeons, so the whole of those days is kept.
        shares_day = bool(surgeons) and abs(days_later) <= 1
        return place is session or shares_bed or shares_day or bool(case.patient and other.patient == case.patient)

    return {other: place for other, place in kept.items() if is_rival(problem.case[other], problem.session[place])}


def _find_broken_rule(problem: Problem, kept: dict[str, str], case_id: str, session_id: str) -> str:
    """Return the checker's message for putting the case's old booking back among the kept ones."""
    booking = {case_id: session_id}
    # Checking the whole hospital for each lost booking would take minutes.
    kept = _select_rivals(problem, kept, case_id, session_id)
    sessions = tuple(problem.session[own] for own in dict.fromkeys((kept | booking).values()) if own in problem.session)
    problem = replace(problem, cases=tuple(problem.case[own] for own in kept | booking), sessions=sessions)
    # As a pin it needs no notice. But pins override the risk of running over, and may share the first or last place.
    for tried, rules in ((problem.with_pins(booking), None), (problem, ("overrun_risk", "list_position"))):
        for violation in check_bookings(tried, (kept | booking).items()).violations:
            if case_id in violation.cases and (rules is None or violation.rule in rules):
                return violation.message
    return "the other bookings leave no room for it"
