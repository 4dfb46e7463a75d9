"""What no schedule can beat, by the paper's definitions. Reports give these under either preset."""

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
    """Each is trivial until `find` has had the time for it."""

    def __init__(self, solving: Engine) -> None:
        self._solving = solving
        self._best: dict[Goal, float] = {}
        self.objective = 0.0
        self.are_own = solving.problem.preset == "paper" and solving.problem.max_overrun is None
        """Whether the paper's objective is the one that is being minimised."""

    @cached_property
    def engine(self) -> Engine:
        problem = self._solving.problem
        return self._solving if self.are_own else Engine(replace(apply_preset(problem, "paper"), max_overrun=None))

    @property
    def unbounded(self) -> frozenset[Goal]:
        return frozenset(goal for goal in GOALS if goal not in self._best)

    def find(self, clock: Deadline) -> None:
        if clock.left and not self.are_own:
            problem = self.engine.problem
            self.objective = max(
                0.0, self.engine.solver.bound(Objective.weighted(problem, problem.weights), clock) or 0.0
            )
        for measure, goal in enumerate(GOALS):
            if not clock.left:
                return
            aim = self.engine.lowering((measure,))
            if (bound := self.engine.solver.bound(aim, clock)) is not None:
                best = float(SENSE[goal] * bound / aim.reward[measure])
                self._best[goal] = floor(best + 1e-6) if measure == COUNT else best

    def attainable(self, reached: Score) -> Goals:
        """The solver's tolerances must not put a bound on the wrong side of a value that was reached."""
        shares = (max(0.0, min(self._best.get(goal, 0.0), reached.values.of(goal))) for goal in GOALS[:COUNT])
        count = self._best.get("surgeries", len(self._solving.problem.cases))
        return Goals._make([*shares, max(count, reached.values.surgeries)])
