"""The steps from a folder to a plan, shared by the commands, the service and the Python interface."""

from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from theatreplan.estimates.apply import estimated_snapshot
from theatreplan.etl.derive import build_problem
from theatreplan.etl.errors import Fault, InputError
from theatreplan.etl.files.earlier_plan import read_former_sessions
from theatreplan.etl.files.estimates_file import read_estimates_beside
from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.files.schedule_file import Booking
from theatreplan.etl.snapshot import Snapshot
from theatreplan.optimizer.problem import Preset, Problem
from theatreplan.optimizer.result import Options

if TYPE_CHECKING:  # the solvers take a second to import, which a command that only reads need not wait for
    from theatreplan.plan.plan import Plan


def load(folder: Path, schedule: Path | None = None, *, policy: Preset | None = None) -> tuple[Snapshot, Problem]:
    """Read a snapshot. The bookings of `schedule` keep their estimates, and a pin to its lost sessions is cleared."""
    frozen = read_estimates_beside(schedule) if schedule else None
    raw = read_folder(folder, also=("theatre_log",))
    former_sessions = read_former_sessions(schedule, raw.settings) if schedule else ()
    snapshot = estimated_snapshot(replace(raw, settings=raw.settings.under(policy)), frozen, former_sessions)
    return snapshot, build_problem(snapshot)


def make_plan(
    snapshot: Snapshot,
    problem: Problem,
    options: Options,
    previous: Sequence[Booking] | None = None,
    void: Mapping[str, str] | None = None,
    known: Container[str] = (),
) -> "Plan":
    """A new schedule or, given a previous one, the one that disturbs it least. See `replan` for the rest."""
    from theatreplan.optimizer.solving.replan import Action, replan
    from theatreplan.optimizer.solving.solve import solve
    from theatreplan.plan.breaches import breach_items
    from theatreplan.plan.changes import find_changes
    from theatreplan.plan.plan import Plan

    if previous is None:
        return Plan(snapshot, problem, solve(problem, options))
    sessions = {booking.case_id: booking.session_id for booking in previous}
    if twice := [case for case, times in Counter(booking.case_id for booking in previous).items() if times > 1]:
        problem_, remedy = "books a case more than once", "Keep the row of the session that the patient was given."
        raise InputError(
            Fault(source="The previous schedule", problem=problem_, remedy=remedy, value=it) for it in twice
        )
    void = {**dict(_too_soon(problem, previous)), **(void or {})}
    promised = {case for case, session in snapshot.cleared_pins.items() if session in sessions.values()}
    new = replan(problem, sessions, options, void, known, promised)
    times = {
        booking.case_id: booking.start_minute
        for booking in previous
        if booking.start_minute is not None and new.result.schedule.get(booking.case_id) == booking.session_id
    }
    plan = Plan(snapshot, new.problem, new.result, (), times)
    whys = {change.case_id: change.why for change in new.changes}
    done = {change.case_id for change in new.changes if change.action is Action.DONE}
    changes = find_changes(previous, plan.booked, whys)
    changes = tuple(change._replace(action=Action.DONE) if change.case_id in done else change for change in changes)
    return replace(plan, changes=changes, matters=tuple(breach_items(plan.problem, plan.breaches)))


def _too_soon(problem: Problem, previous: Sequence[Booking]) -> Iterator[tuple[str, str]]:
    """The bookings whose session or admission has been brought forward, further than a new one could be."""
    for told in previous:
        case, session = problem.case.get(told.case_id), problem.session.get(told.session_id)
        if case is None or session is None or case.pinned_session:
            continue
        day, admission = problem.date_of(session.day), problem.date_of(session.day - case.preop_days)
        if told.date not in (None, day) and session.day < max(problem.frozen_days, problem.first_surgery):
            yield case.id, f"session {session.id} is now on {day}, which is too soon"
        elif problem.first_admission is not None and session.day >= problem.frozen_days and not case.own_beds:
            first = problem.date_of(problem.first_admission)
            if admission < min(first, told.admission_date or admission):
                yield case.id, f"its admission would now be on {admission}, which is too soon"
