"""The limit on the chance of running over, and the chances that the report states."""

from collections import Counter
from dataclasses import replace
from random import Random

import numpy as np
import pytest

from tests.support.problems import (
    PRESETS,
    case,
    find_broken_rules,
    list_valid_schedules,
    problem,
    random_problem,
    session,
    solve_bookings,
    tangled_problem,
)
from theatreplan.optimizer.checker import _chance_of_outlasting
from theatreplan.optimizer.explain.reasons import find_reasons
from theatreplan.optimizer.model.risk import MARGIN, overrun_chance
from theatreplan.optimizer.problem import Goals
from theatreplan.optimizer.result import Options
from theatreplan.optimizer.solving.solve import solve


def add_uncertainty(tiny, seed):
    pick = Random(seed).choice
    cases = (
        replace(listed, expected_minutes=listed.minutes - 7.5, minutes_sd=pick((0, 0.2, 0.6)) * listed.minutes)
        for listed in tiny.cases
    )
    return replace(tiny, cases=tuple(cases), max_overrun=pick((0.02, 0.1, 0.33)), turnover_minutes=5)


def draw_lognormal(mean, sd, random):
    variance = np.log1p((sd / mean) ** 2)
    return random.lognormal(np.log(mean) - variance / 2, variance**0.5, 200_000)


def test_a_predictable_list_is_fuller_than_the_target_and_an_uncertain_one_less_full():
    cases = [case(f"sure{number}", 30, expected_minutes=28, minutes_sd=2) for number in range(12)]
    cases += [case(f"unsure{number}", 30, minutes_sd=25, specialty="Eyes") for number in range(12)]
    grid = [session("sure", minutes=300), session("unsure", minutes=300, specialty="Eyes")]
    flat = problem(cases, grid, targets=Goals(1, 0.05, 1, 99))
    assert Counter(solve_bookings(flat).values()) == {"sure": 9, "unsure": 9}
    assert Counter(solve_bookings(replace(flat, max_overrun=0.1)).values()) == {"sure": 10, "unsure": 7}


def test_a_case_that_is_too_risky_alone_says_so_and_a_pin_accepts_it():
    tiny = problem([case("a", minutes_sd=20)], [session("s")], max_overrun=0.2)
    assert solve_bookings(tiny) == {}
    assert find_broken_rules(tiny, {"a": "s"}) == {"overrun_risk"}
    assert "too likely" in find_reasons(tiny, {})["a"].detail
    assert solve_bookings(tiny.with_pins({"a": "s"})) == {"a": "s"}


@pytest.mark.parametrize("seed", range(40))
def test_the_optimum_equals_that_of_brute_force(seed):
    build = tangled_problem if seed % 3 == 0 else random_problem
    tiny = add_uncertainty(build(seed, preset=PRESETS[seed % 2]), seed)
    result = solve(tiny, Options(threads=1, polish=False))
    optimum = min(score.cost(tiny.weights) for _, score in list_valid_schedules(tiny))
    assert result.optimised == pytest.approx((optimum, optimum), abs=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_no_session_of_a_larger_schedule_runs_over_more_often_in_simulation(seed):
    tiny = add_uncertainty(random_problem(seed, cases=60, sessions=8, preset=PRESETS[seed % 2]), seed).with_pins(
        {"c0": ""}
    )
    schedule = solve_bookings(tiny, quick=True)
    random = np.random.default_rng(seed)
    assert schedule
    for session_id in set(schedule.values()):
        cases = [tiny.case[name] for name in schedule if schedule[name] == session_id]
        total = sum(draw_lognormal(listed.expected_minutes, listed.minutes_sd, random) + 5 for listed in cases) - 5
        assert (total > tiny.session[session_id].minutes).mean() <= tiny.max_overrun + 0.004


def test_the_model_and_the_checker_agree_within_the_margin():
    random = Random(0)
    for _ in range(300):
        times = [
            (random.uniform(8, 150), random.choice((0, 0.01, 0.1, 0.25, 0.6, 1.5))) for _ in range(random.randint(1, 7))
        ]
        cases = [case("c", expected_minutes=mean, minutes_sd=share * mean) for mean, share in times]
        minutes = round(sum(listed.expected_minutes + random.uniform(0, 2) * listed.minutes_sd for listed in cases))
        by_model = overrun_chance(cases, minutes, 0)
        by_checker = _chance_of_outlasting(cases, minutes)
        assert by_checker <= by_model / MARGIN + 1e-7 or by_checker < 0.001
        assert by_checker == pytest.approx(by_model, abs=0.01)
