"""The outlook of a schedule, against chances worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.problems import case, inpatient, problem, session, ward
from theatreplan.optimizer.forecast.census import forecast_wards
from theatreplan.optimizer.forecast.outlook import compute_outlook
from theatreplan.optimizer.forecast.simulation import find_band
from theatreplan.optimizer.forecast.stays import make_default_curve
from theatreplan.optimizer.problem import Beds
from theatreplan.optimizer.spread import Spread
from theatreplan.optimizer.wards import ANY_UNIT, Emergencies, Occupant, WardModel, WardState

DAYS = [session(str(day), day, 600) for day in range(5)]
MAY_OVERSTAY = WardModel({ANY_UNIT: {1: (1.0, 0.4, 0.2)}})


def near(value):
    return pytest.approx(value, abs=0.025)


def with_forecast(tiny, model=MAY_OVERSTAY, *occupants):
    wards = forecast_wards(WardState(model, -1, occupants), tiny.beds, tiny.start, tiny.days, tiny.cases)
    return replace(tiny, wards=wards)


def test_a_cancelled_patient_frees_their_later_beds():
    tiny = with_forecast(problem(map(inpatient, "abc"), DAYS, ward(1, 1, 1)))
    outlook = compute_outlook(tiny, {"a": "0", "b": "1", "c": "2"})
    assert [outlook.chances[name].no_bed for name in "abc"] == [0, near(0.4), near(0.2 + 0.6 * 0.4)]
    assert outlook.wards["ward", 1].overflow == outlook.chances["b"].no_bed
    assert outlook.expected.no_time == 0


@pytest.mark.parametrize("first", [{"protected": True}, {"rebook_by": 20}, {"due_day": 1}])
def test_the_last_bed_goes_to_a_protected_or_once_cancelled_patient_and_then_by_due_date(first):
    cases = [inpatient("a"), inpatient("b", due_day=5), inpatient("c", **{"due_day": 9} | first)]
    outlook = compute_outlook(with_forecast(problem(cases, DAYS, ward(1, 2))), {"a": "0", "b": "1", "c": "1"})
    assert outlook.chances["b"].no_bed == near(0.4)
    assert outlook.chances["c"].no_bed == 0


def test_the_case_that_is_published_last_runs_out_of_time():
    cases = [case("unsure", 60, minutes_sd=30, extra_minutes=10), case("sure", 60)]
    tiny, both = problem(cases, [session("s", minutes=120)], turnover_minutes=5), {"unsure": "s", "sure": "s"}
    late = 1 - Spread(70, 30).logarithm.cdf(np.log(120 + 15 - 60 - 5))
    assert compute_outlook(tiny, both, {"unsure": 0, "sure": 60}).chances == {"unsure": (0, 0), "sure": (0, near(late))}
    assert compute_outlook(tiny, both, {"unsure": 60, "sure": 0}).expected == (0, 0)


def test_a_patient_without_a_bed_frees_their_theatre_time():
    cases = [inpatient("slow", extra_minutes=60), case("next")]
    tiny = problem(cases, [session("s", minutes=120)], {("ward", 0): Beds(1, 0)})
    tiny = with_forecast(tiny, MAY_OVERSTAY, Occupant("ward", -1, -1, 1))
    chances = compute_outlook(tiny, {"slow": "s", "next": "s"}, {"slow": 0, "next": 60}).chances
    assert chances == {"slow": (near(0.4), 0), "next": (0, near(0.6))}


def test_a_stay_passes_through_intensive_care_and_ends_when_the_ward_closes():
    beds = ward(1, 1, 1, 0, 1) | ward(1, 1, 1, 1, 1, unit="icu")
    tiny = with_forecast(problem([inpatient("a", 2, preop_days=1, icu_days=1)], DAYS, beds), WardModel())
    wards = compute_outlook(tiny, {"a": "1"}).wards
    assert [wards["icu", day].mean for day in range(3)] == [0, 1, 0]
    assert [wards["ward", day].mean for day in (0, 1, 2, 4)] == [1, 0, near(make_default_curve(2)[1]), 0]


def test_days_that_have_gone_by_cancel_nobody():
    tiny = with_forecast(problem(map(inpatient, "ab"), DAYS, ward(1, 1, 1), frozen_days=2))
    outlook = compute_outlook(tiny, {"a": "0", "b": "1"})
    assert outlook.expected == (0, 0)
    assert list(outlook.wards) == [("ward", 2)]


def test_the_samples_agree_with_the_census():
    model = WardModel(emergencies={"ward": Emergencies((3, 2, 2, 2, 2, 1, 1), 1.8, make_default_curve(4), 0.1)})
    people = [Occupant("ward", day, day, 6, counted_until=-9, chance=0.9) for day in range(-5, 4)]
    tiny = with_forecast(problem([], DAYS, ward(*[99] * 7)), model, *people, Occupant("ward", -3, -3, emergency=True))
    for unit_day, day in compute_outlook(tiny, {}).wards.items():
        census = tiny.get_census(unit_day)
        assert day.mean == pytest.approx(census.mean, abs=0.2)
        assert day.high - day.low + 1 == pytest.approx(2.56 * census.variance**0.5, abs=1.3)


def test_bands_of_whole_numbers_hold_four_in_five_on_average():
    random = np.random.default_rng(0)
    held = []
    for mean, beds in zip(random.uniform(2, 30, 100), random.uniform(1, 1.5, 100), strict=True):
        seen, later = np.minimum(random.poisson(mean, (2, 1000)), round(mean * beds))
        low, high, _ = find_band(seen, 0.8)
        held.append(((low <= later) & (later <= high)).mean())
    assert np.mean(held) == pytest.approx(0.8, abs=0.015)


def test_an_admission_before_the_day_of_the_forecast_still_gives_days_that_are_dates():
    tiny = with_forecast(problem([inpatient("a", preop_days=3)], DAYS, ward(1)))
    [(_, day)] = compute_outlook(tiny, {"a": "0"}).wards
    assert tiny.date_of(day) == tiny.start
