"""The steps from a folder to a plan, shared by the commands, the service and the Python interface."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import time
from pathlib import Path
from typing import TYPE_CHECKING

from theatreplan.estimating import estimated_snapshot
from theatreplan.etl.derive import build_problem
from theatreplan.etl.errors import Fault, InputError
from theatreplan.etl.files.estimates_file import read_estimates_beside
from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.files.schedule_file import Booking
from theatreplan.etl.snapshot import Snapshot
from theatreplan.optimizer.problem import Preset, Problem
from theatreplan.optimizer.result import Options

if TYPE_CHECKING:  # the solvers take a second to import, which a command that only reads need not wait for
    from theatreplan.optimizer.solving.replan import Change
    from theatreplan.plan import Plan


def load(folder: Path, schedule: Path | None = None, *, policy: Preset | None = None) -> tuple[Snapshot, Problem]:
    """The bookings of `schedule` keep the estimates that they were made with."""
    frozen = read_estimates_beside(schedule) if schedule else None
    raw = read_folder(folder, also=("theatre_log",))
    snapshot = estimated_snapshot(replace(raw, settings=raw.settings.under(policy)), frozen)
    return snapshot, build_problem(snapshot)


def make_plan(
    snapshot: Snapshot, problem: Problem, options: Options, previous: Sequence[Booking] | None = None
) -> "Plan":
    """A new schedule or, given a previous one, the one that disturbs it least."""
    from theatreplan.optimizer.solving.replan import replan
    from theatreplan.optimizer.solving.solve import solve
    from theatreplan.plan import Plan

    if previous is None:
        return Plan(snapshot, problem, solve(problem, options))
    sessions = {booking.case_id: booking.session_id for booking in previous}
    if twice := [case for case, times in Counter(booking.case_id for booking in previous).items() if times > 1]:
        problem_, remedy = "books a case more than once", "Keep the row of the session that the patient was given."
        raise InputError(
            Fault(source="The previous schedule", problem=problem_, remedy=remedy, value=it) for it in twice
        )
    new = replan(problem, sessions, options)
    times = {
        booking.case_id: booking.start_minute
        for booking in previous
        if booking.start_minute is not None and new.result.schedule.get(booking.case_id) == booking.session_id
    }
    plan = Plan(snapshot, new.problem, new.result, new.changes, times)
    return replace(plan, changes=(*new.changes, *_retimed(plan)))


def _retimed(plan: "Plan") -> Iterator["Change"]:
    from theatreplan.optimizer.solving.replan import Action, Change

    for row in plan.booked:
        if row.start_time is not None and row.case_id in plan.promised_times:
            before = time(*divmod(plan.promised_times[row.case_id], 60))
            if before != row.start_time:
                why = f"It starts at {row.start_time:%H:%M} and not {before:%H:%M}, so that the session's cases fit."
                yield Change(row.case_id, Action.RETIMED, row.session_id, row.session_id, why)
