"""How far cases fall from their estimates: by how much for each kind of case, and in what shape."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from theatreplan.analytics.estimates.cases import Codes, Floats, Mask, totals

_USUAL_WIDTH = 0.28
"""The mean absolute error on the log scale, until the log says more."""
_NARROWEST, _WIDEST = 0.005, 0.6
_BORROWED_CASES = 12
"""A group's own errors count for as much as its parent's once it has this many."""
_POINTS = 200
_NORMAL = ndtri((np.arange(10) + 0.5) / 10) * np.sqrt(np.pi / 2)
"""Ten errors of a log-normal, in widths, which steady the shape of a short log."""
_MOST_ERROR = np.log(8)


class Moments(NamedTuple):
    mean: Floats
    sd: Floats
    p10: Floats
    p90: Floats


def widths(errors: Floats, groupings: Iterable[Codes], count: int) -> Floats:
    """The mean absolute error to expect of `count` cases, the first of which had `errors`.

    Each grouping in turn scales the widths of the one before. No case's own error counts towards its width.
    """
    past, sizes = slice(len(errors)), np.abs(errors)
    width = np.full(count, max(_NARROWEST, (sizes.sum() + 2 * _USUAL_WIDTH) / (len(sizes) + 2)))
    is_past = np.arange(count) < len(errors)
    for groups in groupings:
        ratios = np.zeros(count)
        ratios[past] = np.minimum(sizes / width[past], 8)
        others = totals(groups, past) - is_past
        width *= (totals(groups, past, ratios[past]) - ratios + _BORROWED_CASES) / (others + _BORROWED_CASES)
    return width.clip(_NARROWEST)


def widened(width: Floats, is_new: Mask, taught: int, variance: Floats) -> Floats:
    """A log with few new procedures cannot show how wrong one may be, so the model's own `variance` speaks for it."""
    share = _BORROWED_CASES / (_BORROWED_CASES + is_new[:taught].sum())
    return np.asarray(width + is_new * share * (np.sqrt(variance * 2 / np.pi).clip(max=_WIDEST) - width).clip(0))


def moments(errors_in_widths: Floats, width: Floats) -> Moments:
    """Of exp(width × error), by Duan's smearing: the errors keep the skew and the tails that they had in the log."""
    errors = np.sort(np.append(errors_in_widths, _NORMAL))
    points = np.array([it.mean() for it in np.array_split(errors, min(_POINTS, len(errors)))])
    grid = np.geomspace(width.min(), width.max(), 50)
    outcomes = np.exp(np.minimum(grid[:, None] * points, _MOST_ERROR))
    low, high = np.quantile(errors, (0.1, 0.9), method="weibull")
    mean, sd = (np.interp(width, grid, it) for it in (outcomes.mean(axis=1), outcomes.std(axis=1)))
    return Moments(mean, sd, np.exp(width * low), np.exp(width * high))
