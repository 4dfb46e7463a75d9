"""Simulated annealing, guided by the prices of the linear relaxation.

Good schedules fill sessions and wards to the last slot and bed. So almost any single change breaks a
rule, or costs far more than the difference between two good schedules, and plain annealing gets stuck early.

Here a slot or a bed costs what the relaxation says it is worth, plus or minus a *band* of a few
temperatures, and it may be overbooked for a while. Prices rise where that happens, and the band widens
until the true costs apply again. This is an augmented Lagrangian, minimised by annealing.

The work is divided like this:

- An *epoch* is a number of moves at fixed prices.
- A *cycle* is many epochs at one temperature, during which the bands widen.
- A *round* is one cycle at each temperature, and then a descent.
- A *descent* is plain annealing on the true costs, at low temperatures.

Effort is counted in moves and never in seconds. So a search that ends before its deadline is repeatable.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from math import ceil, floor, log2
from statistics import fmean

import numpy as np

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.highs import Relaxation
from theatreplan.optimizer.model.objective import MEASURES, Floats, Objective
from theatreplan.optimizer.model.secured import restore_secured
from theatreplan.optimizer.problem import Schedule
from theatreplan.optimizer.search.arrays import SearchArrays
from theatreplan.optimizer.search.kernel import (
    FORBIDDEN,
    BestSchedule,
    Multipliers,
    PenalisedCost,
    PiecewiseCost,
    SearchSpace,
    State,
    anneal,
    run_epochs,
)

EPOCH_MOVES, QUICK_MOVES = 10, 3
"""The moves in an epoch for each candidate booking: in a full round, and in a quick one."""
CYCLE_EPOCHS = 50
BANDS = np.geomspace((2.2, 0.1), (6.6, 0.3), CYCLE_EPOCHS)
"""For each epoch of a cycle: the band for loads and the band for goals, in temperatures."""
WARM = {"paper": np.geomspace(0.035, 0.022, 3), "patients": np.geomspace(0.08, 0.022, 3)}
"""The temperatures that do most of the work, as shares of the most expensive typical step.

`patients` starts warmer, because harms differ more than weights do.
"""
HOT = np.geomspace(1.5, 0.04, 5)
"""The temperatures of a search that has no relaxation. The hot ones move the prices in large steps."""
COLD = 0.1
"""A round cools down to this share of the cheapest typical step, so that a goal with a tiny weight still counts."""
CANDIDATE_LIMIT = 14
"""A cycle leaves out the bookings that cost more than this many temperatures. That is about half of them."""
REPAIR_PENALTIES = 2 * 4.0 ** np.arange(8)
"""The penalty for each overbooked slot or bed in each epoch of a repair, in temperatures."""
QUICK_CANDIDATES = 7
"""A search of limited effort makes its moves as if there were at most so many candidates for each place."""
MOVES_PER_CALL = 500_000
"""About this many moves are made between two checks of the deadline."""


class Search:
    """Minimises one objective, with an independent chain on each thread."""

    def __init__(
        self, arrays: SearchArrays, objective: Objective, schedule: Schedule, seed: np.random.SeedSequence, threads: int
    ) -> None:
        self.arrays = arrays
        self.objective = objective
        self.schedule = schedule
        """The best schedule so far."""
        self.cost = objective.cost(arrays.build_state(schedule).measures)
        self.bound = -np.inf
        """No schedule costs less than this. The caller sets it, and the search stops on reaching it."""
        self.improved: Callable[[], None] = lambda: None
        """Called each time the best schedule changes."""
        self._chains = [
            _Chain(arrays, objective, arrays.build_state(schedule), chain_seed) for chain_seed in seed.spawn(threads)
        ]
        self._guidance: tuple[Relaxation, Schedule] | None = None
        self._warm_temperatures = np.zeros(0)
        self._cold_temperatures = np.zeros(0)

    @property
    def is_optimal(self) -> bool:
        """Whether the best schedule has reached the bound."""
        return self.cost <= self.bound + 1e-7

    def offer(self, schedule: Schedule) -> None:
        """Fix the schedule's clashes and secured places, and keep it if it is then the best so far."""
        grouping = self.arrays.grouping
        schedule = restore_secured(grouping, grouping.clashes.drop_clashing_cases(schedule))
        cost = self.objective.cost(self.arrays.build_state(schedule).measures)
        if cost < self.cost - 1e-12:
            self.schedule, self.cost = schedule, cost
            self.improved()

    def guide(self, relaxation: Relaxation, rounded: Schedule) -> None:
        """Continue from the relaxation's prices, and from `rounded`, which is its solution rounded down."""
        rounded = restore_secured(self.arrays.grouping, rounded)
        self.offer(rounded)
        self._choose_temperatures(relaxation)
        self._guidance = relaxation, rounded
        self.restart()

    def find_own_prices(self) -> None:
        """Continue without a relaxation. Only a goal whose target is 0 is sure to be missed, and so has a price."""
        prices = np.where(self.objective.target == 0, self.objective.penalty, 0.0)
        self.guide(Relaxation(-np.inf, prices, np.zeros(len(self.arrays.levels.width)), []), self.schedule)
        self._warm_temperatures = HOT * self._warm_temperatures[0] / WARM["patients"][0]
        self._cold_temperatures = np.zeros(0)

    def restart(self) -> None:
        """Put every chain back to the relaxation. Prices that have drifted far can hold a chain in a poor region."""
        if self._guidance is None:
            return
        relaxation, rounded = self._guidance
        for chain in self._chains:
            chain.state = self.arrays.build_state(rounded)
            chain.multipliers.band_factor[:] = 1
            chain.multipliers.goal_price[:] = relaxation.prices
            chain.multipliers.load_price[:] = relaxation.load_prices

    def limit_effort(self) -> None:
        """Let the number of moves grow with the cases that the sessions hold, and no longer with the choices."""
        problem = self.arrays.grouping.problem
        minutes = problem.or_utilisation * sum(session.minutes for session in problem.sessions)
        places = minutes / fmean([case.minutes for case in problem.cases] or [1])
        for chain in self._chains:
            chain.max_candidates = ceil(QUICK_CANDIDATES * max(places, 50))

    def run_round(self, deadline: Deadline, moves: int = EPOCH_MOVES) -> None:
        """Run a cycle at each temperature, and then a descent from the best schedule."""
        self._run_cycles([*self._warm_temperatures, *self._cold_temperatures], moves, deadline)
        if not self.is_optimal and deadline.left:
            self.run_final_descent(deadline, moves)

    def run_final_descent(self, deadline: Deadline, moves: int) -> None:
        """Run the short descent that follows cycles of this many moves for each candidate."""
        self.descend(deadline, CYCLE_EPOCHS // 2, moves / 3)

    def run_warm_cycles(self, deadline: Deadline, rounds: int, moves: float = QUICK_MOVES) -> None:
        """Run `rounds` cycles at each warm temperature. Short cycles are the quickest way to a good schedule."""
        self._run_cycles(self._warm_temperatures.tolist() * rounds, moves, deadline)

    def descend(self, deadline: Deadline, epochs: int, moves: float = EPOCH_MOVES) -> None:
        """Anneal on the true costs, without overloading anything. The first epoch runs even after the deadline."""
        chain = self._chains[0]
        temperatures = np.geomspace(0.3, 0.01, epochs) * self._find_cheapest_step()
        chain.descend(self.arrays.build_state(self.schedule), temperatures, moves, deadline)
        self._collect_best(chain)

    def _choose_temperatures(self, relaxation: Relaxation) -> None:
        """Scale the temperatures to what a typical step of each measure costs at the relaxation's prices."""
        step_costs = (self.objective.reward + relaxation.prices) * self.arrays.compute_typical_steps()
        step_costs[self.arrays.levels.is_deviation] /= 4  # the load prices already cover most of such a step
        if step_costs.any():
            step_costs = step_costs[step_costs > 1e-3 * step_costs.max()]
        else:
            step_costs = np.array([self._find_cheapest_step()])
        warm = WARM[self.arrays.grouping.problem.preset] * step_costs.max()
        coldest = COLD * step_costs.min()
        cold_cycles = max(0, min(3, floor(log2(warm[-1] / coldest))))
        self._warm_temperatures = warm
        self._cold_temperatures = np.geomspace(warm[-1], coldest, 1 + cold_cycles)[1:]

    def _run_cycles(self, temperatures: list[float], moves: float, deadline: Deadline) -> None:
        first, *others = self._chains
        with ThreadPoolExecutor(max(1, len(others))) as pool:
            for temperature in temperatures:
                if self.is_optimal or not deadline.left:
                    return
                cycles = [pool.submit(chain.run_cycle, temperature, moves, self.bound, deadline) for chain in others]
                first.run_cycle(temperature, moves, self.bound, deadline)
                for cycle in cycles:
                    cycle.result()
                for chain in self._chains:
                    self._collect_best(chain)

    def _collect_best(self, chain: "_Chain") -> None:
        """Keep the chain's best schedule, if it is the best so far."""
        chain_cost = self.objective.cost(chain.best.measures)
        if chain_cost < self.cost - 1e-12:
            self.offer(self.arrays.read_schedule(chain.best.bookings))
            if chain_cost < self.cost - 1e-9:  # it had a clash, so it must not remain the chain's best
                best = self.arrays.build_state(self.schedule)
                chain.best.bookings[:] = best.bookings
                chain.best.measures[:] = best.measures

    def _find_cheapest_step(self) -> float:
        """Return the lowest cost of a typical step, among the measures that have a cost."""
        penalty = np.where(np.isfinite(self.objective.penalty), self.objective.penalty, 0)
        step_costs = (self.objective.reward + penalty) * self.arrays.compute_typical_steps()
        return float(step_costs[step_costs > 0].min())


class _Chain:
    """One random walk through the schedules, with its own prices and random numbers."""

    def __init__(self, arrays: SearchArrays, objective: Objective, state: State, seed: np.random.SeedSequence) -> None:
        self.arrays = arrays
        self.objective = objective
        self.state = state
        self.max_candidates = arrays.choices
        self.random = seed.generate_state(1, np.uint64).astype(np.uint64)
        true_cost = PiecewiseCost(objective.target, objective.reward, objective.reward + objective.penalty)
        self.best = BestSchedule(true_cost, state.bookings.copy(), state.measures.copy())
        levels = arrays.levels
        resource_count = len(state.level)
        self.multipliers = Multipliers(
            goal_price=np.zeros(MEASURES),
            load_price=np.zeros(resource_count),
            band_factor=np.ones(resource_count),
            typical_step=arrays.compute_typical_steps(),
            is_deviation=levels.is_deviation,
            first_level=levels.first_level,
            width=levels.width,
            penalised_cost=PenalisedCost(
                measure_cost=PiecewiseCost(objective.target, np.zeros(MEASURES), np.zeros(MEASURES)),
                penalty=np.zeros(len(levels.deviation)),
                stay_price=np.zeros(len(arrays.space.day_uses.start) - 1),
            ),
        )

    def run_cycle(self, temperature: float, moves_per_candidate: float, bound: float, deadline: Deadline) -> None:
        """Run an epoch for each band, and then a repair. Stop early at the bound or the deadline."""
        objective, multipliers = self.objective, self.multipliers
        # A resource whose band has grown, such as a session of long cases, may cost much less than its price.
        discount = BANDS[0, 0] * temperature * (multipliers.band_factor - 1) / multipliers.width
        space = self.arrays.drop_costly_candidates(
            goal_price=objective.reward + multipliers.goal_price,
            load_price=multipliers.load_price - discount,
            max_cost=CANDIDATE_LIMIT * temperature,
        )
        moves = ceil(moves_per_candidate * min(len(space.candidates.subgroups), self.max_candidates))
        # The kernel counts each measure from its target.
        stop_cost = bound + 1e-7 - float(objective.reward @ objective.target)
        calls = min(len(BANDS), 1 + moves * len(BANDS) // MOVES_PER_CALL)
        for bands in np.array_split(BANDS, calls):
            run_epochs(
                space, self.state, self.random, moves, float(temperature), bands, multipliers, self.best, stop_cost
            )
            if objective.cost(self.best.measures) <= bound + 1e-7 or not deadline.left:
                return
        self._repair_overloads(space, min(moves, MOVES_PER_CALL), float(temperature), deadline)

    def descend(self, state: State, temperatures: Floats, moves_per_candidate: float, deadline: Deadline) -> None:
        """Run an epoch on the true costs at each temperature, without overloading anything."""
        moves = ceil(moves_per_candidate * min(self.arrays.choices, self.max_candidates))
        no_penalty = np.zeros_like(self.multipliers.penalised_cost.penalty)
        cost = PenalisedCost(self.best.objective, no_penalty, stay_price=np.zeros(0))
        for temperature in temperatures.tolist():
            for done in range(0, moves, MOVES_PER_CALL):
                batch = min(MOVES_PER_CALL, moves - done)
                anneal(self.arrays.space, state, self.random, batch, temperature, cost, 0, self.best)
                if not deadline.left:
                    return

    def _repair_overloads(self, space: SearchSpace, moves: int, temperature: float, deadline: Deadline) -> None:
        """Anneal a copy of the state under rising penalties, until nothing is overbooked.

        Without this, a cycle might end without having seen any valid schedule.
        """
        state = State._make(array.copy() for array in self.state)
        measure_cost, penalty, _ = self.multipliers.penalised_cost
        for overload_penalty in REPAIR_PENALTIES * temperature:
            if not (space.overload[state.level].any() and deadline.left):
                return
            cost = PenalisedCost(measure_cost, penalty + overload_penalty * space.overload, stay_price=np.zeros(0))
            anneal(space, state, self.random, moves, temperature, cost, FORBIDDEN - 1, self.best)
