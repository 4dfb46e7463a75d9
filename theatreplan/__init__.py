"""Two-week surgical schedules of named patients, by goal programming.

The names in `__all__` are the whole Python interface. Every submodule is internal, and may change.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from theatreplan.etl.errors import InputError
from theatreplan.optimizer.checker import Violation
from theatreplan.optimizer.result import NoScheduleError, PinConflictError
from theatreplan.optimizer.result import Options as _Options

__all__ = ["InputError", "NoScheduleError", "Outcome", "PinConflictError", "Violation", "check", "schedule"]


@dataclass(frozen=True)
class Outcome:
    """The result of `schedule`."""

    bookings: Mapping[str, str]
    """The session id of each booked case id."""
    summary: Mapping[str, Any]
    """The totals and goal values, as in summary.json."""


def schedule(
    snapshot: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    time_limit: float = 60.0,
    threads: int = 2,
    seed: int = 0,
    polish: bool = True,
    policy: Literal["patients", "paper"] | None = None,
) -> Outcome:
    """Return a checked schedule for a snapshot folder.

    With `out`, also write the files of `theatreplan schedule` there.
    """
    from theatreplan.outputs.schedule.calendar import CALENDAR
    from theatreplan.outputs.schedule.files import write_plan
    from theatreplan.workflows.schedule import load_folder, make_plan

    options = _Options(time_limit=time_limit, threads=threads, seed=seed, polish=polish)
    plan = make_plan(*load_folder(Path(snapshot), policy=policy), options)
    if out is not None:
        write_plan(plan, Path(out), Path(out) / CALENDAR)
    return Outcome(dict(plan.result.schedule), plan.summary)


def check(snapshot: str | PathLike[str], bookings: Mapping[str, str]) -> tuple[Violation, ...]:
    """Return the rules that these bookings break. `bookings` maps case ids to session ids."""
    from theatreplan.optimizer.verify import check_bookings
    from theatreplan.workflows.schedule import load_folder

    _, problem = load_folder(Path(snapshot))
    return check_bookings(problem, bookings.items()).violations
