"""Whether another weight set does better than the one in use, by more than chance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import comb, dist

import numpy as np

from theatreplan.analytics.weights.sweep import Pool
from theatreplan.optimizer.problem import GOALS, Goal, Goals

SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Rival:
    number: int
    weights: Goals
    gains: Goals
    """On how many more lists it meets each target. A negative number is its price."""
    better: int
    """Lists on which it meets more targets, leaving aside what is too close to call."""
    worse: int
    convincing: bool


@dataclass(frozen=True)
class Advice:
    best: Rival | None
    """The set that meets the most targets in all, if that is more than now."""
    trades: Mapping[Goal, Rival]
    """For each goal, the set that meets it most often, if that is more often than now."""

    @property
    def recommended(self) -> Rival | None:
        return self.best if self.best and self.best.convincing else None


def advise(pools: Sequence[Pool], weight_sets: Mapping[int, Goals], current: Goals) -> Advice:
    """Sets are compared list by list, with a one-sided sign test.

    The best of many sets looks good by luck alone, so the level is divided by the number of distinct rivals.
    """

    def outcome(weights: Goals) -> tuple[np.ndarray, np.ndarray]:
        cells = [pool.cell(weights) for pool in pools]
        met = np.array([[cell.score.met(goal) for goal in GOALS] for cell in cells], dtype=int)
        return met, np.array([[goal not in cell.unsettled for goal in GOALS] for cell in cells])

    now, settled_now = outcome(current)
    differences = {}
    for number, weights in weight_sets.items():
        met, settled = outcome(weights)
        differences[number] = met - now, ((met - now) * (settled & settled_now)).sum(axis=1)
    distinct = len({tuple(np.sign(by_list)) for _, by_list in differences.values() if by_list.any()}) or 1

    rivals = []
    for number, (difference, by_list) in differences.items():
        better, worse = int((by_list > 0).sum()), int((by_list < 0).sum())
        chance = sum(comb(better + worse, wins) for wins in range(better, better + worse + 1)) / 2 ** (better + worse)
        gains = Goals._make(difference.sum(axis=0).tolist())
        rivals.append(Rival(number, weight_sets[number], gains, better, worse, chance <= SIGNIFICANCE / distinct))
    rivals.sort(key=lambda rival: dist(rival.weights, current))  # among equals, the smallest change

    ahead = [rival for rival in rivals if sum(rival.gains) > 0]
    trades = {goal: max(rivals, key=lambda it, goal=goal: (it.gains.of(goal), sum(it.gains))) for goal in GOALS}  # type: ignore[misc]
    return Advice(
        max(ahead, key=lambda rival: (rival.convincing, sum(rival.gains)), default=None),
        {goal: rival for goal, rival in trades.items() if rival.gains.of(goal) > 0},
    )
