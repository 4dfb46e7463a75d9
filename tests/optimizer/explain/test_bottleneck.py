"""The limit that keeps due patients waiting."""

from dataclasses import replace

import pytest

from tests.support.problems import (
    inpatient,
    problem,
    session,
    ward,
)
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.explain.bottleneck import find_bottlenecks


def test_the_bottleneck_is_the_beds_or_the_theatre_time_whichever_is_short():
    cases = [inpatient(name) for name in "abcd"]
    few_beds = problem(cases, [session("s", minutes=600)], ward(1))
    assert find_bottlenecks(few_beds, Deadline(60)) == [("beds", "ward", pytest.approx(0.75))]
    little_time = replace(few_beds, sessions=(session("s", minutes=120),), beds=ward(9))
    assert find_bottlenecks(little_time, Deadline(60)) == [("theatre time", "ENT", pytest.approx(0.5))]
