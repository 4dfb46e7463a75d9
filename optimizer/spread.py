"""An uncertain number of minutes or days. It needs no numpy, so that commands which only read can use it."""

from math import log, sqrt
from statistics import NormalDist
from typing import NamedTuple

from theatreplan.optimizer.problem import Case


class Spread(NamedTuple):
    """A lognormal quantity."""

    mean: float
    sd: float

    @classmethod
    def of(cls, case: Case) -> "Spread":
        return cls(case.expected_minutes, case.minutes_sd)

    @property
    def logarithm(self) -> NormalDist:
        variance = max(log(1 + (self.sd / self.mean) ** 2), 1e-18)
        return NormalDist(log(self.mean) - variance / 2, sqrt(variance))
