"""What really happens to a made-up patient: minutes and stays that differ from the plan, with heavy tails.

The constants give the figures of 4,183 real elective operations (VitalDB, Seoul). tests/etl/synthetic checks them.
"""

from functools import cache
from math import exp, floor, sqrt
from random import Random
from statistics import NormalDist, fmean
from typing import NamedTuple

from theatreplan.etl.snapshot import Record

CORRELATION = 0.4
"""Between the normal scores of an operation's minutes and of the stay after it."""
OVERNIGHT_SHARE = 0.04
"""The share of a ward's day cases who cannot go home that day. Nobody stays the night in the day unit."""
_NORMAL = NormalDist()
_SCORES = [_NORMAL.inv_cdf((rank + 0.5) / 1000) for rank in range(1000)]


class Ratio(NamedTuple):
    """The distribution of what happens ÷ what was planned. Its upper tail is heavier than a lognormal's."""

    mean: float
    scatter: float
    """About the standard deviation of its logarithm."""
    tail: float
    """How much heavier the tail is. 0 gives a lognormal."""

    def at(self, score: float) -> float:
        """Return the ratio at this standard normal score."""
        return self.mean * _stretch(score, self.scatter, self.tail) / _average_stretch(self.scatter, self.tail)


EMERGENCY_STAY = Ratio(1.0, 0.65, 0.1)


def draw_outcome(random: Random, procedure: Record) -> Record:
    """Draw the `actual_minutes` and the `actual_stay_days` of one patient."""
    minutes_ratio, stay_ratio = _draw_ratios(procedure["procedure"])
    minutes_score = random.gauss()
    stay_score = CORRELATION * minutes_score + sqrt(1 - CORRELATION**2) * random.gauss()
    minutes = round(procedure["expected_minutes"] * minutes_ratio.at(minutes_score))
    if procedure["stay_days"] > 1:
        stay_days = round_days(random, procedure["stay_days"] * stay_ratio.at(stay_score))
    elif procedure["bed_unit"] != "day" and _NORMAL.cdf(stay_score) > 1 - OVERNIGHT_SHARE:
        stay_days = 2 + floor(random.expovariate(1.5))
    else:
        stay_days = 1
    return {
        "actual_minutes": min(max(10, minutes), 1080),
        "actual_stay_days": max(stay_days, procedure.get("icu_days", 0)),
    }


def round_days(random: Random, days: float) -> int:
    """Round a stay up or down at random, which keeps the mean. It lasts from 1 to 120 days."""
    return min(max(1, floor(days + random.random())), 120)


@cache
def _draw_ratios(procedure: str) -> tuple[Ratio, Ratio]:
    """Draw how a procedure's minutes and stay vary. Its name is the seed, so every year has the same."""
    random = Random(procedure)
    minutes = Ratio(random.lognormvariate(0, 0.05), min(0.55, 0.275 * random.lognormvariate(0, 0.38)), 0.06)
    stay = Ratio(random.lognormvariate(0, 0.05), min(0.6, 0.34 * random.lognormvariate(0, 0.45)), 0.45)
    return minutes, stay


def _stretch(score: float, scatter: float, tail: float) -> float:
    return exp(scatter * (score + tail * min(max(0, score), 3) ** 2))


@cache
def _average_stretch(scatter: float, tail: float) -> float:
    return fmean(_stretch(score, scatter, tail) for score in _SCORES)
