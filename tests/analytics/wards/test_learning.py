"""What is learnt of stays and emergencies, against the process that made them."""

from datetime import date, timedelta

import numpy as np
import pytest

from theatreplan.analytics.wards.emergencies import EmergencyStay, learn_emergencies
from theatreplan.analytics.wards.stays import PastStay, learn_stays
from theatreplan.analytics.wards.survival import estimate_curve
from theatreplan.optimizer.forecast.stays import find_curve, make_default_curve
from theatreplan.optimizer.wards import WardModel

AS_OF = date(2027, 1, 3)
LONG_AGO = AS_OF - timedelta(200)


def learn(stays, unit, planned_days, day_units=()):
    return find_curve(WardModel(learn_stays(stays, AS_OF, day_units)), unit, planned_days)


def draw_emergencies(daily, days, mean_stay, seed=0, dispersion=1.0):
    """Return emergencies from before AS_OF until a month after it."""
    random, stays = np.random.default_rng(seed), []
    for day in (AS_OF + timedelta(offset) for offset in range(1 - days, 30)):
        mean = daily[day.weekday()]
        rate = random.gamma(mean / (dispersion - 1), dispersion - 1) if dispersion > 1 else mean
        lengths = random.geometric(1 / mean_stay, random.poisson(rate)).tolist()
        stays += [EmergencyStay("ward", day, day + timedelta(length - 1)) for length in lengths]
    return stays


def test_a_curve_without_a_prior_is_kaplan_meiers():
    assert estimate_curve([1, 2, 4], (1.0,), 0, ongoing=[3]) == (1, 0.75, 0.5, 0.5)


def test_a_thin_log_stays_near_the_default_and_a_long_one_overrules_it():
    stay = PastStay(LONG_AGO, 4, 8)
    assert learn([], "ward", 4) == make_default_curve(4)
    assert sum(learn([stay] * 2, "ward", 4)) < 4.5
    assert sum(learn([stay] * 2000, "ward", 4)) == pytest.approx(8, abs=0.1)


def test_a_rare_length_learns_from_similar_ones():
    stays = [PastStay(LONG_AGO, 5, 9)] * 500 + [PastStay(LONG_AGO, 6, 6)]
    assert sum(learn(stays, "ward", 6)) == pytest.approx(11, abs=0.5)


def test_a_day_unit_does_not_learn_from_the_day_cases_of_a_ward():
    stays = [PastStay(LONG_AGO, 1, 1, "day")] * 900 + [PastStay(LONG_AGO, 1, days, "ward") for days in (1, 2)] * 200
    assert learn(stays, "day", 1, ["day"]) == (1,)
    assert learn(stays, "ward", 1, ["day"])[1] == pytest.approx(0.5, abs=0.03)


def test_recent_operations_do_not_count_since_only_their_short_stays_have_ended():
    assert learn([PastStay(AS_OF - timedelta(3), 7, 2)] * 100, "ward", 7) == make_default_curve(7)


def test_the_weekdays_and_the_dispersion_of_emergencies_are_recovered():
    daily = (12, 10, 10, 10, 10, 3, 3)
    learnt = learn_emergencies(draw_emergencies(daily, 364, 3, dispersion=2.0), AS_OF)["ward"]
    assert learnt.daily == pytest.approx(daily, rel=0.2)
    assert learnt.dispersion == pytest.approx(2.0, abs=0.3)


def test_patients_who_are_still_in_count_towards_the_length_of_stay():
    stays = draw_emergencies([20] * 7, 40, 10)
    ended = [(stay.last_day - stay.admitted).days + 1 for stay in stays if stay.last_day < AS_OF]
    assert np.mean(ended) < 8
    assert sum(learn_emergencies(stays, AS_OF)["ward"].stay) == pytest.approx(10, abs=1)


def test_nothing_after_the_day_of_the_snapshot_is_learnt():
    stays = draw_emergencies([2] * 7, 100, 5)
    known = [stay._replace(last_day=None) if stay.is_in(AS_OF) else stay for stay in stays if stay.admitted <= AS_OF]
    assert learn_emergencies(stays, AS_OF) == learn_emergencies(known, AS_OF)


def test_one_long_stay_from_before_the_export_does_not_thin_the_rate():
    stays = [*draw_emergencies([5] * 7, 60, 4), EmergencyStay("ward", AS_OF - timedelta(300), None)]
    assert np.mean(learn_emergencies(stays, AS_OF)["ward"].daily) == pytest.approx(5, rel=0.12)
