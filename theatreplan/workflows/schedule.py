"""The steps from a folder to a plan, shared by the commands, the service and the Python interface.

The solvers take a second to import. They are imported where they are used, so that a command which
only reads does not wait for them.
"""

from collections import Counter
from collections.abc import Collection, Container, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from theatreplan.bookings.census import add_census
from theatreplan.estimates.apply import validate_and_estimate
from theatreplan.etl.derive import build_problem
from theatreplan.etl.errors import Fault, InputError
from theatreplan.etl.files.earlier_plan import read_former_sessions
from theatreplan.etl.files.estimates_file import read_estimates_beside
from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.files.schedule_file import Booking
from theatreplan.etl.snapshot import RawSnapshot, Record, Snapshot
from theatreplan.optimizer.problem import Preset, Problem
from theatreplan.optimizer.result import Options

if TYPE_CHECKING:
    from theatreplan.plan.plan import Plan


class RevisedPlan(NamedTuple):
    """A plan that replaces an earlier schedule, and what `find_changes` needs to explain it."""

    plan: "Plan"
    """It has no changes yet."""
    reasons: dict[str, str]
    """By case id, why it lost, gained or changed its session."""
    done: set[str]
    """The cases that have left the schedule because they count as operated on."""


def load_folder(
    folder: Path, schedule: Path | None = None, *, policy: Preset | None = None
) -> tuple[Snapshot, Problem]:
    """Read and validate a folder's snapshot, and build its problem.

    Given an earlier `schedule`, its bookings keep their estimates, and a pin to one of its sessions
    is cleared if that session has been removed.
    """
    frozen_estimates = read_estimates_beside(schedule) if schedule else None
    raw = read_folder(folder, also=("theatre_log",))
    former_sessions = read_former_sessions(schedule, raw.settings) if schedule else ()
    raw = replace(raw, settings=raw.settings.with_preset(policy))
    return prepare_problem(raw, frozen_estimates, former_sessions)


def prepare_problem(
    raw: RawSnapshot, frozen_estimates: Mapping[str, Record] | None = None, former_sessions: Collection[str] = ()
) -> tuple[Snapshot, Problem]:
    """Validate a folder's tables, and build their problem."""
    snapshot = count_inpatients(validate_and_estimate(raw, frozen_estimates, former_sessions))
    return snapshot, build_problem(snapshot)


def count_inpatients(snapshot: Snapshot) -> Snapshot:
    """Return a folder's snapshot with its inpatients in the census, as a service with an empty ledger counts them."""
    return add_census(snapshot, snapshot.inpatients, [], snapshot.as_of) if snapshot.inpatients else snapshot


def make_plan(
    snapshot: Snapshot,
    problem: Problem,
    options: Options,
    previous: Sequence[Booking] | None = None,
    known: Container[str] = (),
) -> "Plan":
    """Return a new plan or, given `previous` bookings, the plan that changes them least.

    `known` has the cases that the previous schedule left waiting.
    """
    from theatreplan.optimizer.solving.solve import solve
    from theatreplan.plan.changes import find_changes, make_booking
    from theatreplan.plan.plan import Plan

    if previous is None:
        return Plan(snapshot, problem, solve(problem, options))
    plan, reasons, done = revise_plan(snapshot, problem, options, previous, known=known)
    return replace(plan, changes=find_changes(previous, map(make_booking, plan.booked), reasons, done))


def revise_plan(
    snapshot: Snapshot,
    problem: Problem,
    options: Options,
    previous: Sequence[Booking],
    *,
    must_move: Mapping[str, str] | None = None,
    known: Container[str] = (),
) -> RevisedPlan:
    """Replan, and keep the start times of the bookings that stay. `replan` explains the arguments."""
    from theatreplan.optimizer.solving.replan import replan
    from theatreplan.plan.breaches import find_breach_items
    from theatreplan.plan.changes import collect_start_minutes, collect_wards
    from theatreplan.plan.plan import Plan

    _refuse_double_bookings(previous)
    problem = problem.with_preferred_wards(collect_wards(problem, previous))
    sessions = {booking.case_id: booking.session_id for booking in previous}
    too_soon = {booking.case_id: why for booking in previous if (why := _explain_if_too_soon(problem, booking))}
    lost_pins = {case_id for case_id, session_id in snapshot.cleared_pins.items() if session_id in sessions.values()}
    new = replan(problem, sessions, options, {**too_soon, **(must_move or {})}, known, lost_pins)

    kept = [booking for booking in previous if new.result.schedule.get(booking.case_id) == booking.session_id]
    plan = Plan(snapshot, new.problem, new.result, (), collect_start_minutes(kept))
    plan = replace(plan, action_items=tuple(find_breach_items(plan.problem, plan.breaches)))
    return RevisedPlan(plan, new.reasons, new.done)


def _refuse_double_bookings(previous: Sequence[Booking]) -> None:
    faults = [
        Fault(
            source="The previous schedule",
            problem="books a case more than once",
            remedy="Keep the row of the session that the patient was given.",
            value=case_id,
        )
        for case_id, count in Counter(booking.case_id for booking in previous).items()
        if count > 1
    ]
    if faults:
        raise InputError(faults)


def _explain_if_too_soon(problem: Problem, booking: Booking) -> str | None:
    """Return a reason if the session or the admission has moved to a day too soon for a new booking."""
    case = problem.case.get(booking.case_id)
    session = problem.session.get(booking.session_id)
    if case is None or session is None or case.is_promised:
        return None

    day = problem.date_of(session.day)
    has_moved = booking.date not in (None, day)
    if has_moved and session.day < max(problem.frozen_days, problem.first_surgery):
        return f"session {session.id} is now on {day}, which is too soon"

    if problem.first_admission is None or session.day < problem.frozen_days or case.own_beds:
        return None
    admission = problem.date_of(session.day - case.preop_days)
    is_earlier = booking.admission_date is not None and admission < booking.admission_date
    if is_earlier and admission < problem.date_of(problem.first_admission):
        return f"its admission would now be on {admission}, which is too soon"
    return None
