"""Acceptance rates: the share of the lists on which a weight set meets each target."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.stats import binomtest

from theatreplan.analytics.weights import correlation
from theatreplan.analytics.weights.pool import Pool
from theatreplan.optimizer.model.objective import Floats
from theatreplan.optimizer.problem import GOALS, Goal, Goals


def compute_acceptance_rates(pools: Sequence[Pool], weights: Goals) -> Goals:
    """Return, for each goal, the share of the lists on which these weights meet its target."""
    scores = [pool.cell(weights).score for pool in pools]
    return Goals._make(sum(score.met(goal) for score in scores) / len(scores) for goal in GOALS)


@lru_cache  # a sweep's table asks for the same few rates many times
def compute_wilson_interval(rate: float, lists: int) -> tuple[float, float]:
    """Return Wilson's 95% interval for a rate. It stays sensible at 0%, at 100% and with few lists."""
    low, high = binomtest(round(rate * lists), lists).proportion_ci(method="wilson")
    return float(low), float(high)


@dataclass(frozen=True)
class Analysis:
    """The statistics of a table of weight sets and their acceptance rates. Both are keyed by the set's number."""

    weights: Mapping[int, Goals]
    rates: Mapping[int, Goals]

    @classmethod
    def of(cls, pools: Sequence[Pool], weight_sets: Mapping[int, Goals]) -> "Analysis":
        """Analyse these weight sets on the pools of a sweep."""
        rates = {number: compute_acceptance_rates(pools, weights) for number, weights in weight_sets.items()}
        return cls(weight_sets, rates)

    @cached_property
    def arrays(self) -> tuple[Floats, Floats]:
        """The weights and the rates, each with a row for each set and a column for each goal."""
        return np.array(list(self.weights.values())), np.array([self.rates[number] for number in self.weights])

    @cached_property
    def dominated_by(self) -> dict[int, int | None]:
        """For each set, the first non-dominated set that is no worse on any rate and better on one, or None."""
        numbers = list(self.weights)
        _, table = self.arrays
        beats = np.array([(row >= table).all(axis=1) & (row > table).any(axis=1) for row in table])
        beats[beats.any(axis=0)] = False  # a set that is itself beaten is not named
        return {
            number: numbers[winners.argmax()] if winners.any() else None
            for number, winners in zip(numbers, beats.T, strict=True)
        }

    @property
    def non_dominated(self) -> list[int]:
        """The numbers of the sets that no other set beats."""
        return [number for number, better in self.dominated_by.items() if better is None]

    @property
    def means(self) -> Goals:
        """Each goal's mean acceptance rate over all sets."""
        return Goals._make(self.arrays[1].mean(axis=0).tolist())

    @property
    def hardest(self) -> Goal:
        """The goal with the lowest mean acceptance rate."""
        return min(GOALS, key=self.means.of)

    @cached_property
    def spearman(self) -> correlation.Correlations:
        return correlation.compute_spearman(*self.arrays)

    @cached_property
    def semipartial(self) -> correlation.Correlations:
        return correlation.compute_semipartial(*self.arrays)

    def refinement(self, goal: Goal | None = None) -> correlation.Refinement:
        """Return where to look for a better rate of this goal, or by default of the hardest goal."""
        return correlation.find_refinement(goal or self.hardest, self.arrays[0], self.semipartial.rho)
