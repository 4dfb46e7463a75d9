"""How far cases fall from their estimates: by how much for each kind of case, and in what shape.

An error is on the log scale. A case's *width* is the mean absolute error to expect of it.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from theatreplan.analytics.estimates.cases import Codes, Floats, Mask, sum_by_group

_USUAL_WIDTH = 0.28
"""The width that is assumed until the theatre log has enough cases."""
_NARROWEST = 0.005
_WIDEST = 0.6
_BORROWED_CASES = 12
"""A group's own errors count for as much as its parent's once it has this many."""
_POINTS = 200
"""The errors are reduced to at most this many points."""
_NORMAL_ERRORS = ndtri((np.arange(10) + 0.5) / 10) * np.sqrt(np.pi / 2)
"""Ten errors of a lognormal, in widths. They are added to the real ones, to steady the shape when those are few."""
_MAX_ERROR = np.log(8)


class Moments(NamedTuple):
    """For each case: the mean, the standard deviation, and the ends of the 80% interval."""

    mean: Floats
    sd: Floats
    p10: Floats
    p90: Floats


def estimate_widths(errors: Floats, groupings: Iterable[Codes], count: int) -> Floats:
    """Return the widths of `count` cases. The first of them are the past cases, which had these `errors`.

    Each grouping in turn scales the widths of the one before. No case's own error counts towards its width.
    """
    past = slice(len(errors))
    sizes = np.abs(errors)
    width = np.full(count, max(_NARROWEST, (sizes.sum() + 2 * _USUAL_WIDTH) / (len(sizes) + 2)))
    is_past = np.arange(count) < len(errors)
    for groups in groupings:
        ratios = np.zeros(count)
        ratios[past] = np.minimum(sizes / width[past], 8)
        others = sum_by_group(groups, past) - is_past
        width *= (sum_by_group(groups, past, ratios[past]) - ratios + _BORROWED_CASES) / (others + _BORROWED_CASES)
    return width.clip(_NARROWEST)


def widen_new_procedures(width: Floats, is_new: Mask, past_count: int, variance: Floats) -> Floats:
    """Return the widths, with those of new procedures raised towards what the model's own `variance` implies.

    A log with few new procedures cannot show how wrong the estimate of one may be.
    """
    share = _BORROWED_CASES / (_BORROWED_CASES + is_new[:past_count].sum())
    model_width = np.sqrt(variance * 2 / np.pi).clip(max=_WIDEST)
    return np.where(is_new, width + share * (model_width - width).clip(0), width)


def compute_moments(errors_in_widths: Floats, width: Floats) -> Moments:
    """Return the moments of exp(width × error) for each case.

    This is Duan's smearing: the errors keep the skew and the tails that they had in the log.
    """
    errors = np.sort(np.append(errors_in_widths, _NORMAL_ERRORS))
    points = np.array([chunk.mean() for chunk in np.array_split(errors, min(_POINTS, len(errors)))])
    grid = np.geomspace(width.min(), width.max(), 50)
    outcomes = np.exp(np.minimum(grid[:, None] * points, _MAX_ERROR))
    low, high = np.quantile(errors, (0.1, 0.9), method="weibull")
    mean = np.interp(width, grid, outcomes.mean(axis=1))
    sd = np.interp(width, grid, outcomes.std(axis=1))
    return Moments(mean, sd, np.exp(width * low), np.exp(width * high))
