"""An uncertain number of minutes or days. This module needs no numpy, so commands that only read start fast."""

from math import log, sqrt
from statistics import NormalDist
from typing import NamedTuple

from theatreplan.optimizer.problem import Case


class Spread(NamedTuple):
    """A lognormal quantity, given by its mean and standard deviation."""

    mean: float
    sd: float

    @classmethod
    def of(cls, case: Case) -> "Spread":
        """Return the spread of the case's minutes, without turnover."""
        return cls(case.expected_minutes, case.minutes_sd)

    @property
    def logarithm(self) -> NormalDist:
        """The normal distribution of the quantity's logarithm."""
        variance = max(log(1 + (self.sd / self.mean) ** 2), 1e-18)
        return NormalDist(log(self.mean) - variance / 2, sqrt(variance))
