"""HiGHS and the search on one problem, with the checker at the door."""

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
"""On a larger model, branch and bound spends minutes at its root and proves nothing."""
PROOF_NODES = 200
SMALL_COLUMNS = 400
"""Up to this size it is done in a moment."""


class Engine:
    """Built once for a problem, then used for any number of aims."""

    def __init__(self, problem: Problem, *, seed: int = 0, threads: int = 1) -> None:
        check_pins(problem)
        self.problem = problem
        self.grouping = Grouping(problem)
        self._seed, self._seeds, self._threads = seed, np.random.SeedSequence(seed), threads

    @cached_property
    def lots(self) -> SearchArrays:
        return SearchArrays(self.grouping)

    @cached_property
    def solver(self) -> Solver:
        return Solver(compile_directly(self.grouping), self._seed)

    def search(self, aim: Objective, start: Schedule) -> Search:
        return Search(self.lots, aim, start, self._seeds.spawn(1)[0], self._threads)

    def lowering(self, measures: tuple[int, ...], limits: Floats | None = None) -> Objective:
        """Scaled by its grain, a step of the aim costs about 1, well above HiGHS's tolerances."""
        return Objective.lowering(dict.fromkeys(measures, 1 / self.lots.grain()[measures[0]]), limits)

    def limits(self, schedule: Schedule) -> Floats:
        """The measures up to which no goal's shortfall is larger than in this schedule."""
        return np.maximum(
            Objective.weighted(self.problem, self.problem.weights).target, self.lots.state(schedule).measures
        )

    def guide(self, search: Search, clock: Deadline, relaxation: Relaxation | None = None) -> None:
        """Give the search its bound and its prices, if the time allows."""
        aim = search.aim
        relaxation = relaxation or (self.solver.relax(aim, clock) if clock.left else None)
        if relaxation is None:
            return
        search.bound = max(search.bound, relaxation.bound)
        # Where every target is within reach nothing has a price, so aim past the targets until something has.
        for margin in (0.02, 0.1, 0.3):
            if search.proven or aim.reward.any() or relaxation.bound > 1e-7:
                break
            target = aim.target.copy()
            target[[DUE, COUNT]] -= margin * np.abs(target[[DUE, COUNT]])
            relaxation = self.solver.relax(Objective(target, aim.penalty, aim.reward), clock) or relaxation
        search.guide(relaxation, self.grouping.name(relaxation.places))

    def improve(self, search: Search, rounds: int, clock: Deadline, moves: int = EPOCH_MOVES) -> None:
        """A fixed amount of guided search, finished exactly if the problem is small."""
        self.guide(search, clock)
        for _ in range(rounds):
            search.round(clock, moves)
        self.prove(search, clock, SMALL_COLUMNS)

    def prove(self, search: Search, clock: Deadline, most_columns: int = PROOF_COLUMNS) -> None:
        """Branch and bound from the search's schedule, for a fixed number of nodes."""
        if self.problem.max_overrun is not None:  # it would learn the limit one session at a time
            most_columns = min(most_columns, SMALL_COLUMNS)
        if not search.proven and clock.left and (columns := len(self.solver.program.matrix.cost)) <= most_columns:
            rounds = CUT_ROUNDS if columns <= SMALL_COLUMNS else 1
            found = self.solver.branch(search.aim, clock, self.grouping.places(search.schedule), PROOF_NODES, rounds)
            search.bound = max(search.bound, found.bound)
            if found.places is not None:
                search.offer(self.grouping.name(found.places))
