"""Run HiGHS and the search together on one problem."""

from functools import cached_property

import numpy as np

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.groups import Grouping
from theatreplan.optimizer.model.highs import CUT_ROUNDS, Relaxation, Solver
from theatreplan.optimizer.model.matrix import compile_directly
from theatreplan.optimizer.model.objective import COUNT, DUE, Floats, Objective
from theatreplan.optimizer.problem import Problem, Schedule
from theatreplan.optimizer.search.annealing import EPOCH_MOVES, Search
from theatreplan.optimizer.search.arrays import SearchArrays
from theatreplan.optimizer.verify import check_pins

PROOF_COLUMNS = 4000
"""The largest model for branch and bound. On a larger one, it spends minutes at its root and proves nothing."""
PROOF_NODES = 200
SMALL_COLUMNS = 400
"""Up to this size, branch and bound takes only a moment."""


class Engine:
    """The solver and the search for one problem. Build it once, and use it for any number of objectives."""

    def __init__(self, problem: Problem, *, seed: int = 0, threads: int = 1) -> None:
        """Raise `PinConflictError` if the problem has no solution."""
        check_pins(problem)
        self.problem = problem
        self.grouping = Grouping(problem)
        self._seed = seed
        self._seeds = np.random.SeedSequence(seed)
        self._threads = threads

    @cached_property
    def arrays(self) -> SearchArrays:
        """The problem in the form that the search works on."""
        return SearchArrays(self.grouping)

    @cached_property
    def solver(self) -> Solver:
        """HiGHS, loaded with the problem's model."""
        return Solver(compile_directly(self.grouping), self._seed)

    def search(self, objective: Objective, start: Schedule) -> Search:
        """Return a new search from this schedule. Each call gets its own random numbers."""
        return Search(self.arrays, objective, start, self._seeds.spawn(1)[0], self._threads)

    def make_objective(self, measures: tuple[int, ...], limits: Floats | None = None) -> Objective:
        """Return an objective that lowers these measures, while every measure stays within `limits`.

        It is scaled so that one step of the first measure costs about 1, well above HiGHS's tolerances.
        """
        step = self.arrays.compute_typical_steps()[measures[0]]
        return Objective.from_rewards(dict.fromkeys(measures, 1 / step), limits)

    def find_limits(self, schedule: Schedule) -> Floats:
        """Return how high each measure may go without a larger shortfall than in this schedule."""
        targets = Objective.from_weights(self.problem, self.problem.weights).target
        return np.maximum(targets, self.arrays.build_state(schedule).measures)

    def guide(self, search: Search, deadline: Deadline, relaxation: Relaxation | None = None) -> None:
        """Give the search a bound and prices from the linear relaxation, if the time allows."""
        objective = search.objective
        if not self.arrays.choices:  # there is only one schedule
            search.bound = search.cost
            return
        if relaxation is None and deadline.left:
            relaxation = self.solver.relax(objective, deadline)
        if relaxation is None:
            return
        search.bound = max(search.bound, relaxation.bound)
        # If every target is within reach, all prices are 0. So tighten the targets until some price is not.
        for margin in (0.02, 0.1, 0.3):
            has_prices = objective.reward.any() or relaxation.bound > 1e-7
            if search.is_optimal or has_prices:
                break
            target = objective.target.copy()
            target[[DUE, COUNT]] -= margin * np.abs(target[[DUE, COUNT]])
            tighter = Objective(target, objective.penalty, objective.reward)
            relaxation = self.solver.relax(tighter, deadline) or relaxation
        search.guide(relaxation, self.grouping.fill_places(relaxation.places))

    def improve(self, search: Search, rounds: int, deadline: Deadline, moves: int = EPOCH_MOVES) -> None:
        """Run a fixed amount of guided search. If the problem is small, finish with branch and bound."""
        self.guide(search, deadline)
        for _ in range(rounds):
            search.run_round(deadline, moves)
        self.prove(search, deadline, SMALL_COLUMNS)

    def prove(self, search: Search, deadline: Deadline, max_columns: int = PROOF_COLUMNS) -> None:
        """Run branch and bound from the search's schedule, for a fixed number of nodes.

        The search gets any better schedule or bound. A model with more than `max_columns` is skipped.
        """
        if search.is_optimal or not deadline.left:
            return
        if self.problem.max_overrun is not None:  # HiGHS learns that limit one session at a time, which is slow
            max_columns = min(max_columns, SMALL_COLUMNS)
        columns = len(self.solver.program.matrix.cost)
        if columns > max_columns:
            return
        cut_rounds = CUT_ROUNDS if columns <= SMALL_COLUMNS else 1
        start = self.grouping.list_places(search.schedule)
        solution = self.solver.branch(search.objective, deadline, start, PROOF_NODES, cut_rounds)
        search.bound = max(search.bound, solution.bound)
        if solution.places is not None:
            search.offer(self.grouping.fill_places(solution.places))
