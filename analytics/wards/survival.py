"""Estimate a stay's curve from past stays, some of which have not ended."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from theatreplan.optimizer.forecast.stays import trim_curve
from theatreplan.optimizer.wards import Curve


def estimate_curve(ended: Sequence[int], prior: Curve, prior_weight: float, ongoing: Sequence[int] = ()) -> Curve:
    """Return the Kaplan-Meier curve of these stays, together with `prior_weight` more that follow the prior.

    `ended` has the days of each finished stay. `ongoing` has the days so far of each patient who is still in.
    """
    width = max(len(prior), *ended, *ongoing, 0) + 1
    expected = np.pad(prior, (0, width + 1 - len(prior)))
    leaving = np.bincount(ended, minlength=width + 1)[1:] - prior_weight * np.diff(expected)
    # It is not yet known whether someone who is still in leaves after their latest day.
    last_known = np.bincount([*ended, *(days - 1 for days in ongoing)], minlength=width + 1)[1:]
    at_risk = last_known[::-1].cumsum()[::-1] + prior_weight * expected[:-1]
    hazards = np.divide(leaving, at_risk, out=np.ones(width), where=at_risk > 0)
    return trim_curve([1.0, *np.cumprod(1 - hazards).tolist()])


def average_curves(weighted: Sequence[tuple[float, Curve]]) -> Curve:
    """Return the weighted mean of these curves."""
    weights, curves = zip(*weighted, strict=True)
    by_day = np.array(list(zip_longest(*curves, fillvalue=0.0)))
    return trim_curve(np.average(by_day, axis=1, weights=weights).tolist())
