"""Cases that may go to several wards, against every possible schedule and choice of wards."""

from dataclasses import replace
from itertools import product
from random import Random

import pytest

from tests.support.problems import (
    PRESETS,
    RULES,
    case,
    list_valid_schedules,
    problem,
    ruled_problem,
    session,
    ward,
)
from theatreplan.optimizer.checker import check
from theatreplan.optimizer.explain.reasons import find_reasons
from theatreplan.optimizer.policy import apply_preset
from theatreplan.optimizer.problem import Beds
from theatreplan.optimizer.result import Options
from theatreplan.optimizer.solving import ward_twins
from theatreplan.optimizer.solving.replan import replan
from theatreplan.optimizer.solving.solve import solve
from theatreplan.optimizer.verify import check_bookings
from theatreplan.optimizer.wards import Census, WardForecast

ONE_THREAD = Options(threads=1)
LONG_SESSION = [session("s", minutes=240)]


def flexible(id, wards=("short", "ward"), **given):
    return case(id, bed_unit=wards[0], wards=wards, **{"stay_days": 1} | given)


def draw_problem(seed, rules):
    """Return a problem with few beds, in which most cases have a second ward. `bed_use` does not count."""
    pick = Random(seed).choice
    tiny = ruled_problem(seed, rules, cases=4, sessions=2).with_pins({"c0": ""})
    beds = {(unit, day): Beds(pick((0, 1, 1, 1)), 0) for unit in ("short", "ward", "icu") for day in range(5)}
    choices = ((), ("short", "ward"), ("ward", "short"))
    cases = [replace(own, wards=(wards := pick(choices)), bed_unit=(*wards, "ward")[0]) for own in tiny.cases]
    tiny = replace(tiny, cases=tuple(cases), beds=beds, weights=tiny.weights._replace(bed_use=0))
    return apply_preset(tiny, PRESETS[seed % 2])


@pytest.mark.parametrize("rules", [[], sorted(RULES.keys() - {"booked_date"})], ids=["alone", "with the others"])
def test_the_optimum_over_all_wards_is_reached(rules):
    second_choices = 0
    for seed in range(25):
        tiny = draw_problem(seed, rules)
        every_choice = product(*(own.wards or [own.bed_unit] for own in tiny.cases))
        fixed = (tiny.with_wards(dict(zip(tiny.case, wards, strict=True))) for wards in every_choice)
        optimum = min(score.cost(tiny.weights) for each in fixed for _, score in list_valid_schedules(each))
        result = solve(tiny, replace(ONE_THREAD, polish=False))
        assert result.optimised == pytest.approx((optimum, optimum), abs=1e-5), seed
        assert not check_bookings(tiny, result.schedule.items()).violations
        second_choices += sum(unit != tiny.case[case_id].bed_unit for case_id, unit in result.wards.items())
    assert second_choices


def test_the_first_choice_is_filled_first_and_left_to_whoever_has_no_other():
    beds = ward(2, unit="short") | ward(9)
    cases = [flexible("a", weight=9), flexible("b", weight=5), case("only", stay_days=1, bed_unit="short")]
    result = solve(problem(cases, LONG_SESSION, beds), ONE_THREAD)
    assert (len(result.schedule), result.wards) == (3, {"a": "short", "b": "ward"})


def test_a_stay_is_not_split_between_wards():
    beds = ward(1, 0, unit="short") | ward(0, 1)
    tiny = problem([flexible("a", stay_days=2)], LONG_SESSION, beds)
    assert solve(tiny, ONE_THREAD).schedule == {}
    assert "None of its wards has a bed: short, ward." in find_reasons(tiny, {})["a"].detail


def test_a_protected_patient_takes_the_second_choice_to_be_on_time():
    beds = ward(0, 1, unit="short") | ward(1, 1)
    tiny = problem([flexible("a", protected=True, due_day=0)], [session("s"), session("t", 1)], beds)
    result = solve(apply_preset(tiny, "patients"), ONE_THREAD)
    assert (result.schedule, result.wards) == ({"a": "s"}, {"a": "ward"})


@pytest.mark.parametrize("given", [{"pinned_session": "s"}, {"booked_day": 0}, {"rebook_by": 3}])
def test_a_patient_who_is_owed_a_place_may_take_the_second_choice(given):
    result = solve(problem([flexible("a", **given)], LONG_SESSION, ward(1)), ONE_THREAD)
    assert (result.schedule, result.wards) == ({"a": "s"}, {"a": "ward"})


def test_a_much_safer_ward_is_taken_though_the_first_has_a_bed():
    beds = {("short", 0): Beds(3, 2)} | ward(9)
    tiny = problem([flexible("a")], LONG_SESSION, beds, wards=WardForecast({("short", 0): Census(2.9, 1.0)}))
    for cost, unit in ((0, "short"), (2, "ward")):
        assert solve(apply_preset(replace(tiny, cancellation_cost=cost), "patients"), ONE_THREAD).wards == {"a": unit}


def test_a_case_beyond_the_limit_on_twins_keeps_to_the_ward_with_the_most_days(monkeypatch):
    monkeypatch.setattr(ward_twins, "MIN_TWINNED", 0)
    monkeypatch.setattr(ward_twins, "TWINNED_PER_SESSION", 0)
    assert solve(problem([flexible("a")], LONG_SESSION, ward(1)), ONE_THREAD).wards == {"a": "ward"}


def test_a_replan_changes_a_ward_before_it_drops_anybody():
    cases = [flexible("told"), case("pin", stay_days=1, bed_unit="short", pinned_session="s")]
    new = replan(problem(cases, LONG_SESSION, ward(1, unit="short") | ward(1)), {"told": "s"}, ONE_THREAD)
    assert (new.result.schedule, new.result.wards) == ({"told": "s", "pin": "s"}, {"told": "ward"})


@pytest.mark.parametrize(("unit", "rules"), [("ward", []), ("short", ["bed_capacity"]), ("other", ["bed_unit"])])
def test_the_checker_tests_the_ward_that_is_given(unit, rules):
    tiny = problem([flexible("a")], LONG_SESSION, ward(1) | ward(1, unit="other")).with_wards({"a": unit})
    assert [violation.rule for violation in check(tiny, [("a", "s")]).violations] == rules
