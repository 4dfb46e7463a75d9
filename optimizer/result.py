"""What a solve is asked for, and what it gives back."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from threading import Event
from typing import Literal, NamedTuple

from theatreplan.optimizer.checker import Score, Violation
from theatreplan.optimizer.problem import Goal, Goals, Schedule


class Progress(NamedTuple):
    """A report of how far a solve has come. It holds no patient data."""

    stage: str
    seconds: float
    objective: float | None
    bound: float


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to solve. The same problem and options give the same schedule, unless the time runs out."""

    time_limit: float = 60.0
    """Seconds for all solving, model building included."""
    threads: int = 2
    seed: int = 0
    polish: bool = True
    """Whether to go on improving the goals after their targets are met. See solving/polish.py."""
    quick: bool = False
    """Do a small, fixed amount of search, and skip the report's bounds. It is for planning many horizons."""
    model: Literal["corrected", "printed"] = "corrected"
    """`printed` solves the goal program exactly as the paper prints it, for comparison."""
    progress: Callable[[Progress], None] | None = None
    stop: Event = field(default_factory=Event)
    """Set it, from any thread or a signal handler, to end with the best schedule so far."""

    def __post_init__(self) -> None:
        if not self.time_limit >= 0 or self.threads < 1 or self.seed < 0:
            raise ValueError("time_limit and seed cannot be negative, and threads must be at least 1")


class SolveStatus(StrEnum):
    """Why solving ended. A solve that fails has no result: it raises `NoScheduleError`."""

    OPTIMAL = "optimal"
    STALLED = "stalled"
    """More search found nothing better, but the schedule is not proven to be the best."""
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"


class Optimised(NamedTuple):
    """The value of what the preset minimises, and a lower bound on it."""

    objective: float
    bound: float


class ProtectedLevel(NamedTuple):
    """How completely the protected patients were placed, before the goals were weighed."""

    due: int
    """The number of protected patients who cannot safely wait."""
    unproven: int
    """For how many of them a better day was neither found nor ruled out. At 0, no schedule serves them better."""


@dataclass(frozen=True, kw_only=True)
class Result:
    """A schedule that the checker has passed."""

    status: SolveStatus
    schedule: Schedule
    score: Score
    objective: float
    """The paper's objective, under either preset."""
    bound: float
    """No schedule has a lower objective."""
    seconds: float
    attainable: Goals
    """For each goal on its own, a value that no schedule can beat. A target beyond it is impossible."""
    claimed: Score | None = None
    """The goal values by the printed model's own count. None under the corrected model."""
    own: Optimised | None = None
    """The objective that was minimised, with its bound. None if that was the paper's objective."""
    unbounded: frozenset[Goal] = frozenset()
    """Goals whose bound was not finished in time. Their `attainable` is only the trivial one."""
    protected: ProtectedLevel | None = None
    """None under `paper`. The bound in `own` covers only schedules that serve protected patients equally well."""
    wards: Mapping[str, str] = field(default_factory=dict)
    """By case id, the ward of each booked case that may go to several."""

    @property
    def optimised(self) -> Optimised:
        """The objective that was minimised, with its bound, under either preset."""
        return self.own or Optimised(self.objective, self.bound)

    @property
    def gap(self) -> float:
        """The most by which any schedule could lower the objective that was minimised."""
        return max(0.0, self.optimised.objective - self.optimised.bound)


class NoScheduleError(Exception):
    """Solving ended without a schedule that the checker passes. The message holds no patient data."""


class PinConflictError(Exception):
    """The pinned cases break a rule. The message holds no patient data, but `violations` names the cases."""

    def __init__(self, violations: Iterable[Violation]) -> None:
        self.violations = tuple(violations)
        details = "; ".join(f"{violation.rule}: {violation.message}" for violation in self.violations)
        super().__init__(f"Pinned cases break a rule ({details}). Clear or change their pinned_session or booked_date.")
