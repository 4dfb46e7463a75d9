"""Annealing on the prices of the linear relaxation.

Good schedules fill sessions and wards to the slot and the bed, so almost any single change breaks a rule
or costs far more than two good schedules differ by, and plain annealing freezes early. Here a slot or a
bed costs what the relaxation says it is worth, give or take a few temperatures, and may be overbooked in
passing. Prices rise where that happens, and the band around them widens until the true costs apply again.
This is an augmented Lagrangian, minimised by annealing.

Effort is counted in moves, never in seconds, so a search that the clock does not cut is repeatable.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from math import ceil, floor, log2

import numpy as np

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.highs import Relaxation
from theatreplan.optimizer.model.objective import ROOMS, WARDS, Floats, Objective
from theatreplan.optimizer.model.secured import restore_secured
from theatreplan.optimizer.problem import Schedule
from theatreplan.optimizer.search.arrays import SearchArrays
from theatreplan.optimizer.search.kernel import WALL, Market, Record, Slopes, Space, State, Tariff, anneal, trade

EPOCH_MOVES, QUICK_MOVES = 10, 3
"""For each (lot, session) choice, in a full and in a quick round. Prices change between epochs."""
CYCLE_EPOCHS = 50
"""A cycle keeps one temperature, and widens the bands from narrow to wide."""
BANDS = np.geomspace((2.2, 0.1), (6.6, 0.3), CYCLE_EPOCHS)
"""How many temperatures the cost of a step may differ from its price: for a load, and for a goal."""
WARM = {"paper": np.geomspace(0.035, 0.022, 3), "patients": np.geomspace(0.08, 0.022, 3)}
"""The temperatures that do most of the work, as shares of the dearest priced step. Harms differ more than weights."""
COLD = 0.1
"""A full round goes on down to this share of the cheapest step, so that a goal with a tiny weight is heard."""
REACH = 14
"""A cycle leaves out the bookings that cost more than so many temperatures: about half of them."""
FINES = 2 * 4.0 ** np.arange(8)
"""In temperatures, for each slot or bed too many: one epoch at each, until nothing is overbooked."""
LONGEST_CALL = 500_000
"""Moves between two looks at the clock."""


class Search:
    """Independent chains, one for each thread, that lower the cost of one aim."""

    def __init__(
        self, lots: SearchArrays, aim: Objective, schedule: Schedule, seed: np.random.SeedSequence, threads: int
    ) -> None:
        self.lots = lots
        self.aim = aim
        self.schedule = schedule
        """The best so far."""
        self.cost = aim.cost(lots.state(schedule).measures)
        self.bound = -np.inf
        self._chains = [_Chain(lots, aim, lots.state(schedule), chain) for chain in seed.spawn(threads)]
        self.improved: Callable[[], None] = lambda: None
        self._guidance: tuple[Relaxation, Schedule] | None = None
        self._warm = self._cold = np.zeros(0)

    @property
    def proven(self) -> bool:
        return self.cost <= self.bound + 1e-7

    def offer(self, schedule: Schedule) -> None:
        schedule = restore_secured(self.lots.grouping, self.lots.grouping.clashes.mended(schedule))
        cost = self.aim.cost(self.lots.state(schedule).measures)
        if cost < self.cost - 1e-12:
            self.schedule, self.cost = schedule, cost
            self.improved()

    def guide(self, relaxation: Relaxation, rounded: Schedule) -> None:
        """Go on from the relaxation's prices, and from its solution rounded down."""
        rounded = restore_secured(self.lots.grouping, rounded)
        self.offer(rounded)
        steps = (self.aim.reward + relaxation.prices) * self.lots.grain()
        steps[[ROOMS, WARDS]] /= 4  # their prices spare the search most of each step
        priced = steps[steps > 1e-3 * steps.max()] if steps.any() else np.array([self._finest_step()])
        self._warm = WARM[self.lots.grouping.problem.preset] * priced.max()
        halvings = min(3, floor(log2(self._warm[-1] / (COLD * priced.min()))))
        self._cold = np.geomspace(self._warm[-1], COLD * priced.min(), 1 + max(0, halvings))[1:]
        self._guidance = relaxation, rounded
        self.restart()

    def restart(self) -> None:
        """Back to the relaxation, since prices that have drifted far can hold a chain in a poor region."""
        if self._guidance is None:
            return
        relaxation, rounded = self._guidance
        for chain in self._chains:
            chain.state, chain.market.stiffness[:] = self.lots.state(rounded), 1
            chain.market.goal_price[:], chain.market.load_price[:] = relaxation.prices, relaxation.load_prices

    def round(self, clock: Deadline, moves: int = EPOCH_MOVES) -> None:
        """A cycle at each temperature, then a descent from the best schedule."""
        self._cycles([*self._warm, *self._cold], moves, clock)
        if not self.proven and clock.left:
            self.settle(clock, moves)

    def settle(self, clock: Deadline, moves: int) -> None:
        """The short descent that follows cycles of so many moves."""
        self.descend(clock, CYCLE_EPOCHS // 2, moves / 3)

    def sprint(self, clock: Deadline, rounds: int, moves: float = QUICK_MOVES) -> None:
        """Cycles at the warm temperatures alone. Short ones come close soonest."""
        self._cycles(self._warm.tolist() * rounds, moves, clock)

    def _cycles(self, temperatures: list[float], moves: float, clock: Deadline) -> None:
        first, *others = self._chains
        with ThreadPoolExecutor(max(1, len(others))) as pool:
            for temperature in temperatures:
                if self.proven or not clock.left:
                    return
                cycles = [pool.submit(chain.cycle, temperature, moves, self.bound, clock) for chain in others]
                first.cycle(temperature, moves, self.bound, clock)
                for cycle in cycles:
                    cycle.result()
                for chain in self._chains:
                    self._collect(chain)

    def descend(self, clock: Deadline, epochs: int, moves: float = EPOCH_MOVES) -> None:
        """Anneal on the true costs, overloading nothing. The first epoch runs even when the time is up."""
        chain, temperatures = self._chains[0], np.geomspace(0.3, 0.01, epochs) * self._finest_step()
        chain.descend(self.lots.state(self.schedule), temperatures, moves, clock)
        self._collect(chain)

    def _collect(self, chain: "_Chain") -> None:
        if self.aim.cost(chain.best.measures) < self.cost - 1e-12:
            self.offer(self.lots.schedule(chain.best.seats))
            if self.aim.cost(chain.best.measures) < self.cost - 1e-9:  # it had a clash, and must not remain the record
                best = self.lots.state(self.schedule)
                chain.best.seats[:], chain.best.measures[:] = best.seats, best.measures

    def _finest_step(self) -> float:
        steps = (self.aim.reward + np.where(np.isfinite(self.aim.penalty), self.aim.penalty, 0)) * self.lots.grain()
        return float(steps[steps > 0].min())


class _Chain:
    """One walk through the schedules, with its own prices and random numbers."""

    def __init__(self, lots: SearchArrays, aim: Objective, state: State, seed: np.random.SeedSequence) -> None:
        self.lots, self.aim, self.state = lots, aim, state
        self.random = seed.generate_state(1, np.uint64).astype(np.uint64)
        self.best = Record(
            Slopes(aim.target, aim.reward, aim.reward + aim.penalty), state.seats.copy(), state.measures.copy()
        )
        levels, count, energy = lots.levels, len(state.level), Slopes(aim.target, np.zeros(5), np.zeros(5))
        self.market = Market(
            *(np.zeros(5), np.zeros(count), np.ones(count), lots.grain()),
            *(levels.measure, levels.ground, levels.width),
            Tariff(energy, np.zeros(len(levels.deviation)), np.zeros(len(lots.space.beds_from) - 1)),
        )

    def cycle(self, temperature: float, each: float, bound: float, clock: Deadline) -> None:
        aim, market = self.aim, self.market
        # A resource that no price has settled, such as a session of long cases, may cost much less than its price.
        cheapest = market.load_price - BANDS[0, 0] * temperature * (market.stiffness - 1) / market.width
        space = self.lots.within_reach(aim.reward + market.goal_price, cheapest, REACH * temperature)
        moves = ceil(each * len(space.menu.lots))
        enough = bound + 1e-7 - float(aim.reward @ aim.target)  # the kernel counts each measure from its target
        for bands in np.array_split(BANDS, min(len(BANDS), 1 + moves * len(BANDS) // LONGEST_CALL)):
            trade(space, self.state, self.random, moves, float(temperature), bands, market, self.best, enough)
            if aim.cost(self.best.measures) <= bound + 1e-7 or not clock.left:
                return
        self.land(space, min(moves, LONGEST_CALL), float(temperature), clock)

    def land(self, space: Space, moves: int, temperature: float, clock: Deadline) -> None:
        """A walk may never pass a schedule that overbooks nothing. So a copy goes on, under ever higher fines."""
        state, (energy, toll, _) = State._make(it.copy() for it in self.state), self.market.tariff
        for fine in FINES * temperature:
            if not (space.overload[state.level].any() and clock.left):
                return
            tariff = Tariff(energy, toll + fine * space.overload, np.zeros(0))
            anneal(space, state, self.random, moves, temperature, tariff, WALL - 1, self.best)

    def descend(self, state: State, temperatures: Floats, each: float, clock: Deadline) -> None:
        moves = ceil(each * self.lots.choices)
        tariff = Tariff(self.best.aim, np.zeros_like(self.market.tariff.toll), np.zeros(0))
        for temperature in temperatures.tolist():
            for done in range(0, moves, LONGEST_CALL):
                batch = min(LONGEST_CALL, moves - done)
                anneal(self.lots.space, state, self.random, batch, temperature, tariff, 0, self.best)
                if not clock.left:
                    return
