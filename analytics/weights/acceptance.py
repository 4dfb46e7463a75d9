"""Acceptance rates: the share of the lists on which a weight set meets each target."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np

from theatreplan.analytics.weights import correlation
from theatreplan.analytics.weights.sweep import Pool
from theatreplan.optimizer.model.objective import Floats
from theatreplan.optimizer.problem import GOALS, Goal, Goals

Z_95 = 1.959964


def rates(pools: Sequence[Pool], weights: Goals) -> Goals:
    scores = [pool.cell(weights).score for pool in pools]
    return Goals._make(sum(score.met(goal) for score in scores) / len(scores) for goal in GOALS)


def interval(rate: float, lists: int) -> tuple[float, float]:
    """Wilson's 95% interval, which stays sensible at 0%, at 100% and with few lists."""
    spread = Z_95**2 / lists
    centre, half = rate + spread / 2, sqrt(spread * rate * (1 - rate) + spread**2 / 4)
    return max(0.0, (centre - half) / (1 + spread)), min(1.0, (centre + half) / (1 + spread))


@dataclass(frozen=True)
class Analysis:
    """All that follows from the table of weights and rates. Both are keyed by the set's number."""

    weights: Mapping[int, Goals]
    rates: Mapping[int, Goals]

    @classmethod
    def of(cls, pools: Sequence[Pool], weight_sets: Mapping[int, Goals]) -> "Analysis":
        return cls(weight_sets, {number: rates(pools, weights) for number, weights in weight_sets.items()})

    @cached_property
    def arrays(self) -> tuple[Floats, Floats]:
        return np.array(list(self.weights.values())), np.array([self.rates[number] for number in self.weights])

    @cached_property
    def dominated_by(self) -> dict[int, int | None]:
        """The first non-dominated set that is no worse on any rate and better on one."""
        numbers, table = list(self.weights), self.arrays[1]
        beats = np.array([(row >= table).all(axis=1) & (row > table).any(axis=1) for row in table])
        beats[beats.any(axis=0)] = False
        return {it: numbers[beats[:, at].argmax()] if beats[:, at].any() else None for at, it in enumerate(numbers)}

    @property
    def non_dominated(self) -> list[int]:
        return [number for number, better in self.dominated_by.items() if better is None]

    @property
    def means(self) -> Goals:
        return Goals._make(self.arrays[1].mean(axis=0).tolist())

    @property
    def hardest(self) -> Goal:
        return min(GOALS, key=self.means.of)

    @cached_property
    def spearman(self) -> correlation.Correlations:
        return correlation.spearman(*self.arrays)

    @cached_property
    def semipartial(self) -> correlation.Correlations:
        return correlation.semipartial(*self.arrays)

    def refinement(self, goal: Goal | None = None) -> correlation.Refinement:
        return correlation.refinement(goal or self.hardest, self.arrays[0], self.semipartial.rho)
