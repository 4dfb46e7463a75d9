"""Rank correlations between the weights and the acceptance rates. They show where to try finer weight sets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from theatreplan.optimizer.model.objective import Floats
from theatreplan.optimizer.problem import GOALS, Goal, Goals


class Correlations(NamedTuple):
    """Correlations and their p-values, with a row for each weight and a column for each rate. NaN if undefined."""

    rho: Floats
    p: Floats


def compute_spearman(weights: Floats, rates: Floats) -> Correlations:
    """Return Spearman's correlations, as in the paper's Table 3."""
    return _correlate(weights, rates, lambda others, rate: rate, len(weights) - 2)


def compute_semipartial(weights: Floats, rates: Floats) -> Correlations:
    """Return the semipartial correlations, as in the paper's Table 4.

    The effect of the other three weights is removed from the ranks of the rate, but not from those of the weight.
    """

    def remove_others(others: Floats, rate: Floats) -> Floats:
        design = np.column_stack([np.ones(len(rate)), others])
        return np.asarray(rate - design @ np.linalg.lstsq(design, rate)[0])

    return _correlate(weights, rates, remove_others, len(weights) - 5)


def _correlate(
    weights: Floats, rates: Floats, adjust: Callable[[Floats, Floats], Floats], degrees_of_freedom: int
) -> Correlations:
    """Correlate the ranks. `adjust` gets the other weights' ranks and a rate's ranks, and returns the ranks to use."""
    rho = np.full((4, 4), np.nan)
    if degrees_of_freedom < 1:
        return Correlations(rho, rho)
    weight_ranks = stats.rankdata(weights, axis=0)
    rate_ranks = stats.rankdata(rates, axis=0)
    for row, column in np.ndindex(4, 4):
        weight = weight_ranks[:, row]
        rate = adjust(np.delete(weight_ranks, row, axis=1), rate_ranks[:, column])
        if min(weight.std(), rate.std()) > 1e-9:
            rho[row, column] = np.corrcoef(weight, rate)[0, 1]
    with np.errstate(divide="ignore"):
        t = np.abs(rho) * np.sqrt(degrees_of_freedom / (1 - rho**2))
    return Correlations(rho, 2 * stats.t.sf(t, degrees_of_freedom))


def format_stars(p: float) -> str:
    """Return the usual marks of significance for a p-value."""
    return "**" if p < 0.01 else "*" if p < 0.05 else ""


@dataclass(frozen=True)
class Refinement:
    """Where to look for a better acceptance rate of one goal."""

    goal: Goal
    above: tuple[Goal, float] | None
    """The weight that helps it most, and that weight's median."""
    below: tuple[Goal, float] | None
    """The weight that harms it most, and its median."""

    def select(self, candidates: Mapping[int, Goals]) -> dict[int, Goals]:
        """Return the sets with more of the helpful weight, and less of the harmful one, than the medians.

        No set is returned if the goal's rate never varied.
        """
        if not (self.above or self.below):
            return {}
        return {number: weights for number, weights in candidates.items() if self._includes(weights)}

    def _includes(self, weights: Goals) -> bool:
        is_above = not self.above or weights.of(self.above[0]) > self.above[1]
        is_below = not self.below or weights.of(self.below[0]) < self.below[1]
        return is_above and is_below


def find_refinement(goal: Goal, weights: Floats, rho: Floats) -> Refinement:
    """Return the weights that help and harm this goal's rate most, by the correlations in `rho`."""
    # The sets are symmetric, so weights often tie. Rounding lets the first one win on every machine.
    column = np.nan_to_num(rho[:, GOALS.index(goal)]).round(9)
    medians = np.median(weights, axis=0)
    helps, harms = int(column.argmax()), int(column.argmin())
    return Refinement(
        goal,
        (GOALS[helps], float(medians[helps])) if column[helps] > 0 else None,
        (GOALS[harms], float(medians[harms])) if column[harms] < 0 else None,
    )
