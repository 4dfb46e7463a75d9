"""Annealing on the prices of the linear relaxation.

Good schedules fill sessions and wards to the slot and the bed, so almost any single change breaks a rule
or costs far more than two good schedules differ by, and plain annealing freezes early. Here a slot or a
bed costs what the relaxation says it is worth, give or take a few temperatures, and may be overbooked in
passing. Prices rise where that happens, and the band around them widens until the true costs apply again.
This is an augmented Lagrangian, minimised by annealing.

Effort is counted in moves, never in seconds, so a search that the clock does not cut is repeatable.
"""

from concurrent.futures import ThreadPoolExecutor
from math import ceil, log

import numpy as np

from theatreplan.optimizer.clock import Clock
from theatreplan.optimizer.model.highs import Relaxation
from theatreplan.optimizer.model.objective import COUNT, DUE, ROOMS, WAITS, WARDS, Aim, Floats
from theatreplan.optimizer.problem import Schedule
from theatreplan.optimizer.search.arrays import Lots
from theatreplan.optimizer.search.kernel import WALL, Slopes, State, anneal

EPOCH_MOVES, QUICK_MOVES = 10, 1
"""For each (lot, session) choice, in a full and in a quick round. Prices change between epochs."""
CYCLE_EPOCHS = 50
"""A cycle keeps one temperature, and widens the bands from narrow to wide."""
HOT, COLD = 0.06, 0.1
"""A round cools from this share of the dearest priced step to that share of the cheapest, if that is less."""
LOAD_BAND = np.geomspace(2.5, 8.0, CYCLE_EPOCHS)
GOAL_BAND = np.geomspace(0.1, 0.3, CYCLE_EPOCHS)
"""How many temperatures the cost of a step may differ from its price."""
LOAD_DRIFT, GOAL_DRIFT = 0.8, 0.5
"""How many temperatures a price moves in an epoch."""
STIFFEN, RELAX = 1.08, 0.99
"""No price can settle a resource that is now too full and now too empty, so its own band widens too."""
LONGEST_CALL = 500_000
"""Moves between two looks at the clock."""


class Search:
    """Independent chains, one for each thread, that lower the cost of one aim."""

    def __init__(self, lots: Lots, aim: Aim, schedule: Schedule, seed: np.random.SeedSequence, threads: int) -> None:
        self.lots = lots
        self.aim = aim
        self.schedule = schedule
        """The best so far."""
        self.cost = aim.cost(lots.state(schedule).measures)
        self.bound = -np.inf
        self._chains = [_Chain(lots, aim, lots.state(schedule), chain) for chain in seed.spawn(threads)]
        self._temperatures: list[float] = []

    @property
    def proven(self) -> bool:
        return self.cost <= self.bound + 1e-7

    def offer(self, schedule: Schedule) -> None:
        schedule = self.lots.grouping.clashes.mended(schedule)
        cost = self.aim.cost(self.lots.state(schedule).measures)
        if cost < self.cost - 1e-12:
            self.schedule, self.cost = schedule, cost

    def guide(self, relaxation: Relaxation, rounded: Schedule) -> None:
        """Go on from the relaxation's prices, and from its solution rounded down."""
        self.offer(rounded)
        steps = (self.aim.reward + relaxation.prices) * self.lots.grain()
        steps[[ROOMS, WARDS]] /= 4  # their prices spare the search most of each step
        priced = steps[steps > 1e-3 * steps.max()] if steps.any() else np.array([self._finest_step()])
        hot = HOT * priced.max()
        cold = min(hot, COLD * priced.min())
        self._temperatures = np.geomspace(hot, cold, min(8, 3 + ceil(log(hot / cold, 2)))).tolist()
        for chain in self._chains:
            chain.state = self.lots.state(rounded)
            chain.goal_price, chain.load_price = relaxation.prices.copy(), relaxation.load_prices.copy()

    def round(self, clock: Clock, moves: int = EPOCH_MOVES) -> None:
        """A cycle at each temperature, then a descent from the best schedule."""
        with ThreadPoolExecutor(len(self._chains)) as pool:
            for temperature in self._temperatures:
                if self.proven or not clock.left:
                    return
                cycles = [pool.submit(chain.cycle, temperature, moves, self.bound, clock) for chain in self._chains]
                for chain, cycle in zip(self._chains, cycles, strict=True):
                    cycle.result()
                    self._collect(chain)
        self.descend(clock, CYCLE_EPOCHS // 2, moves)

    def descend(self, clock: Clock, epochs: int, moves: int = EPOCH_MOVES) -> None:
        """Anneal on the true costs, overloading nothing. The first epoch runs even when the time is up."""
        chain, state = self._chains[0], self.lots.state(self.schedule)
        toll = np.zeros(len(self.lots.levels.resource))
        for temperature in np.geomspace(0.3, 0.01, epochs) * self._finest_step():
            chain.epoch(state, temperature, chain.aim_slopes, toll, 0, moves, clock)
            if not clock.left:
                break
        self._collect(chain)

    def _collect(self, chain: "_Chain") -> None:
        if self.aim.cost(chain.best_measures) < self.cost - 1e-12:
            self.offer(self.lots.schedule(chain.best_seats))
            if self.aim.cost(chain.best_measures) < self.cost - 1e-9:  # it had a clash, and must not remain the record
                best = self.lots.state(self.schedule)
                chain.best_seats, chain.best_measures = best.seats, best.measures

    def _finest_step(self) -> float:
        steps = (self.aim.reward + np.where(np.isfinite(self.aim.penalty), self.aim.penalty, 0)) * self.lots.grain()
        return float(steps[steps > 0].min())


class _Chain:
    """One walk through the schedules, with its own prices and random numbers."""

    def __init__(self, lots: Lots, aim: Aim, state: State, seed: np.random.SeedSequence) -> None:
        self.lots, self.aim, self.state = lots, aim, state
        self.aim_slopes = Slopes(aim.target, aim.reward, aim.reward + aim.penalty)
        self.random = seed.generate_state(1, np.uint64).astype(np.uint64)
        self.best_seats, self.best_measures = state.seats.copy(), state.measures.copy()
        self.goal_price = np.zeros(5)
        self.load_price = np.zeros(len(state.level))
        self.stiffness = np.ones(len(state.level))

    def cycle(self, temperature: float, moves: int, bound: float, clock: Clock) -> None:
        aim, levels, grain = self.aim, self.lots.levels, self.lots.grain()
        rise, overloaded = np.diff(levels.deviation, prepend=0), levels.overload > 0
        measure = levels.measure[levels.resource]
        untolled = np.isin(range(5), (DUE, COUNT, WAITS))
        for load_band, goal_band in zip(LOAD_BAND * temperature, GOAL_BAND * temperature, strict=True):
            worth, band = aim.reward + self.goal_price, goal_band / grain
            energy = Slopes(
                aim.target,
                worth * untolled - np.minimum(band, self.goal_price),
                worth * untolled + np.minimum(band, aim.penalty - self.goal_price),
            )
            true = np.where(overloaded, np.inf, worth[measure] * rise)  # the cost of the step up to each level
            price = self.load_price[levels.resource]
            reach = load_band * self.stiffness[levels.resource] * levels.give
            soft = np.clip(true, price - reach, price + reach)
            self.epoch(self.state, temperature, energy, np.cumsum(soft), WALL - 1, moves, clock)
            if aim.cost(self.best_measures) <= bound + 1e-7 or not clock.left:
                return

            level = self.state.level
            too_cheap = (true[level] > soft[level]) & (level > levels.ground)
            too_dear = true[level + 1] < soft[level + 1]
            self.load_price += LOAD_DRIFT * temperature * (1.0 * too_cheap - too_dear) / levels.width
            self.stiffness = np.clip(self.stiffness * np.where(too_cheap | too_dear, STIFFEN, RELAX), 1, 100)
            drift = GOAL_DRIFT * temperature / grain * np.sign(self.state.measures - aim.target)
            self.goal_price = np.clip(self.goal_price + drift, 0, aim.penalty)

    def epoch(
        self, state: State, heat: float, energy: Slopes, toll: Floats, overload: int, each: int, clock: Clock
    ) -> None:
        moves, best = each * self.lots.choices, (self.aim_slopes, self.best_seats, self.best_measures)
        for done in range(0, moves, LONGEST_CALL):
            batch = min(LONGEST_CALL, moves - done)
            anneal(self.lots.space, state, self.random, batch, heat, energy, toll, overload, *best)
            if not clock.left:
                break
