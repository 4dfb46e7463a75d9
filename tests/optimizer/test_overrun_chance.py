"""The chance that a session runs over, tested against a simulation."""

import numpy as np
import pytest

from tests.support.problems import (
    case,
)
from theatreplan.optimizer.model.risk import overrun_chance


def test_overrun_chance_agrees_with_a_simulation():
    cases = [case("a", 90, minutes_sd=30), case("b", 60, minutes_sd=25), case("c", 40, minutes_sd=5), case("fixed", 20)]
    random = np.random.default_rng(0)
    total = 20 + 3 * 10
    for uncertain in cases[:3]:
        variance = np.log1p((uncertain.minutes_sd / uncertain.expected_minutes) ** 2)
        total += random.lognormal(np.log(uncertain.expected_minutes) - variance / 2, variance**0.5, 400_000)
    assert overrun_chance(cases, 270, 10) == pytest.approx((total > 270).mean(), abs=0.003)
    assert overrun_chance([], 270, 10) == overrun_chance(cases[3:], 20, 10) == 0
