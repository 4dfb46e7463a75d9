"""Rank correlations between the weights and the acceptance rates, and the refinement that they guide."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from theatreplan.optimizer.model.objective import Floats
from theatreplan.optimizer.problem import GOALS, Goal, Goals


class Correlations(NamedTuple):
    """4 × 4, with a row for each weight and a column for each rate. NaN where undefined."""

    rho: Floats
    p: Floats


def spearman(weights: Floats, rates: Floats) -> Correlations:
    """The paper's Table 3."""
    return _correlate(weights, rates, lambda others, rate: rate, len(weights) - 2)


def semipartial(weights: Floats, rates: Floats) -> Correlations:
    """The paper's Table 4: the other three weights are removed from the rate's ranks, not from the weight's."""

    def residual(others: Floats, rate: Floats) -> Floats:
        design = np.column_stack([np.ones(len(rate)), others])
        return np.asarray(rate - design @ np.linalg.lstsq(design, rate)[0])

    return _correlate(weights, rates, residual, len(weights) - 5)


def _correlate(
    weights: Floats, rates: Floats, adjust: Callable[[Floats, Floats], Floats], freedom: int
) -> Correlations:
    rho = np.full((4, 4), np.nan)
    if freedom < 1:
        return Correlations(rho, rho)
    weight_ranks, rate_ranks = stats.rankdata(weights, axis=0), stats.rankdata(rates, axis=0)
    for row, column in np.ndindex(4, 4):
        weight, rate = weight_ranks[:, row], adjust(np.delete(weight_ranks, row, axis=1), rate_ranks[:, column])
        if min(weight.std(), rate.std()) > 1e-9:
            rho[row, column] = np.corrcoef(weight, rate)[0, 1]
    with np.errstate(divide="ignore"):
        t = np.abs(rho) * np.sqrt(freedom / (1 - rho**2))
    return Correlations(rho, 2 * stats.t.sf(t, freedom))


def stars(p: float) -> str:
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
        """Nothing, if the goal's rate never varied."""
        return {
            number: weights
            for number, weights in candidates.items()
            if (self.above or self.below)
            and (not self.above or weights.of(self.above[0]) > self.above[1])
            and (not self.below or weights.of(self.below[0]) < self.below[1])
        }


def refinement(goal: Goal, weights: Floats, rho: Floats) -> Refinement:
    """The sets are symmetric, so weights often tie. The first then counts, and not the machine's rounding."""
    column, medians = np.nan_to_num(rho[:, GOALS.index(goal)]).round(9), np.median(weights, axis=0)
    helps, harms = int(column.argmax()), int(column.argmin())
    return Refinement(
        goal,
        (GOALS[helps], float(medians[helps])) if column[helps] > 0 else None,
        (GOALS[harms], float(medians[harms])) if column[harms] < 0 else None,
    )
