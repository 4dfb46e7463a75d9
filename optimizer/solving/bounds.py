"""Bounds that no schedule can beat, on the paper's objective and goals. Reports give them under either preset."""

from dataclasses import replace
from functools import cached_property
from math import floor

from theatreplan.optimizer.checker import Score
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.objective import COUNT, SENSE, Objective
from theatreplan.optimizer.policy import apply_preset
from theatreplan.optimizer.problem import GOALS, Goal, Goals
from theatreplan.optimizer.solving.engine import Engine


class PaperBounds:
    """The bounds of one problem. Each is trivial until `compute` has had the time to find it."""

    def __init__(self, solving_engine: Engine) -> None:
        self._solving_engine = solving_engine
        self._best: dict[Goal, float] = {}
        self.objective_bound = 0.0
        """A bound on the paper's objective. It is not computed if `is_minimised`, because solving finds one."""
        problem = solving_engine.problem
        self.is_minimised = problem.preset == "paper" and problem.max_overrun is None
        """Whether the paper's objective is the one that is being minimised."""

    @cached_property
    def _engine(self) -> Engine:
        """An engine for the problem as the paper states it."""
        if self.is_minimised:
            return self._solving_engine
        problem = apply_preset(self._solving_engine.problem, "paper")
        return Engine(replace(problem, max_overrun=None))

    @property
    def unbounded(self) -> frozenset[Goal]:
        """The goals whose bound has not been found."""
        return frozenset(goal for goal in GOALS if goal not in self._best)

    def compute(self, deadline: Deadline) -> None:
        """Find the bound on the objective, and then on each goal alone, for as long as the time lasts."""
        if deadline.left and not self.is_minimised:
            problem = self._engine.problem
            bound = self._engine.solver.bound(Objective.from_weights(problem, problem.weights), deadline)
            self.objective_bound = max(0.0, bound or 0.0)
        for measure, goal in enumerate(GOALS):
            if not deadline.left:
                return
            objective = self._engine.make_objective((measure,))
            bound = self._engine.solver.bound(objective, deadline)
            if bound is not None:
                best = float(SENSE[goal] * bound / objective.reward[measure])
                self._best[goal] = floor(best + 1e-6) if measure == COUNT else best

    def find_attainable(self, reached: Score) -> Goals:
        """Return the bound on each goal.

        The solver's tolerances could make a bound worse than the value that was `reached`. That value is used then.
        """
        shares = [max(0.0, min(self._best.get(goal, 0.0), reached.values.of(goal))) for goal in GOALS[:COUNT]]
        count = self._best.get("surgeries", len(self._solving_engine.problem.cases))
        return Goals._make([*shares, max(count, reached.values.surgeries)])
