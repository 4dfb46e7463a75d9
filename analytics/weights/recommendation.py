"""Which weight sets do better on past lists than the one in use, and so are worth a replay."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import comb, dist

import numpy as np

from theatreplan.analytics.weights.sweep import Pool
from theatreplan.optimizer.problem import GOALS, Goals

SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Candidate:
    number: int
    weights: Goals
    gains: Goals
    """On how many more lists it meets each target. A negative number is its price."""
    better: int
    """Lists on which it meets more targets, leaving aside what is too close to call."""
    worse: int
    convincing: bool
    late: int
    """How many more patients it books late or leaves overdue, over all lists."""


def shortlist(pools: Sequence[Pool], weight_sets: Mapping[int, Goals], current: Goals) -> list[Candidate]:
    """The set that meets most targets; the same of those that leave no more late; and the kindest that loses none."""
    rivals = _rivals(pools, weight_sets, current)
    ahead = sorted((it for it in rivals if sum(it.gains) > 0), key=lambda it: (not it.convincing, -sum(it.gains)))
    kinder = sorted((it for it in rivals if sum(it.gains) >= 0 and it.late <= -len(pools)), key=lambda it: it.late)
    return list(dict.fromkeys(ahead[:1] + [it for it in ahead if it.late <= 0][:1] + kinder[:1]))


def _rivals(pools: Sequence[Pool], weight_sets: Mapping[int, Goals], current: Goals) -> list[Candidate]:
    """Sets are compared list by list, with a one-sided sign test.

    The best of many sets looks good by luck alone, so the level is divided by the number of distinct rivals.
    """

    def outcome(weights: Goals) -> tuple[np.ndarray, np.ndarray]:
        cells = [pool.cell(weights) for pool in pools]
        met = np.array([[cell.score.met(goal) for goal in GOALS] for cell in cells], dtype=int)
        return met, np.array([[goal not in cell.unsettled for goal in GOALS] for cell in cells])

    def late(weights: Goals) -> int:
        counts = (pool.patients[pool.cell(weights).index] for pool in pools)
        return sum((it["booked_late"] or 0) + (it["left_overdue"] or 0) for it in counts)

    now, settled_now = outcome(current)
    differences = {}
    for number, weights in weight_sets.items():
        met, settled = outcome(weights)
        differences[number] = met - now, ((met - now) * (settled & settled_now)).sum(axis=1)
    distinct = len({tuple(np.sign(by_list)) for _, by_list in differences.values() if by_list.any()}) or 1

    rivals, late_now = [], late(current)
    for number, (difference, by_list) in differences.items():
        better, worse = int((by_list > 0).sum()), int((by_list < 0).sum())
        chance = sum(comb(better + worse, wins) for wins in range(better, better + worse + 1)) / 2 ** (better + worse)
        gains = Goals._make(difference.sum(axis=0).tolist())
        convincing, weights = chance <= SIGNIFICANCE / distinct, weight_sets[number]
        rivals.append(Candidate(number, weights, gains, better, worse, convincing, late(weights) - late_now))
    return sorted(rivals, key=lambda rival: dist(rival.weights, current))  # among equals, the smallest change
