"""The policies that a replay compares: how each books a horizon, and how it fills free time at night."""

from collections.abc import Callable, Container, Sequence
from functools import partial
from operator import attrgetter
from typing import Literal, NamedTuple, TypeAlias

from theatreplan.analytics.replay.clerk import book_in_order, rank_by_due_date, rank_protected_first
from theatreplan.optimizer.problem import Preset, Problem, Schedule
from theatreplan.optimizer.result import Options
from theatreplan.optimizer.solving.solve import solve
from theatreplan.optimizer.solving.top_up import top_up

ReplayPolicy: TypeAlias = Literal["patients", "paper", "due-date-first", "urgent-first"]
POLICIES: tuple[ReplayPolicy, ...] = ("patients", "paper", "due-date-first", "urgent-first")
CLERKS = {"due-date-first": rank_by_due_date, "urgent-first": rank_protected_first}
"""The order in which each clerk takes the cases."""
QUICK_SECONDS = 60.0
"""The time limit for a horizon when none is given. Only very large hospitals reach it."""


class Planner(NamedTuple):
    """One policy's way of booking."""

    preset: Preset
    """The preset under which its problems are stated."""
    plan: Callable[[Problem], Schedule]
    """It books a whole horizon."""
    top_up: Callable[[Problem, Container[str]], Schedule]
    """It adds bookings beside the pinned ones, which it need not return. It is told which cases are not new."""


def make_planner(policy: ReplayPolicy, table_order: Sequence[str], seed: int, time_limit: float | None) -> Planner:
    """Return a policy's planner. Without a time limit, each horizon gets the same small effort."""
    if policy in CLERKS:
        clerk = partial(book_in_order, table_order=table_order, rank=CLERKS[policy])
        return Planner("paper", clerk, lambda problem, _: clerk(problem, at_night=True))
    options = Options(time_limit=time_limit or QUICK_SECONDS, threads=1, seed=seed, quick=time_limit is None)

    def plan(problem: Problem) -> Schedule:
        return solve(problem, options).schedule

    if policy == "paper":
        by_weight = partial(book_in_order, table_order=table_order, rank=attrgetter("urgency"), at_night=True)
        return Planner("paper", plan, lambda problem, _: by_weight(problem))
    return Planner("patients", plan, top_up)
