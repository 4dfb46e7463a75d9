"""The events that are drawn where the snapshot does not say what happens."""

from collections import Counter
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from scipy.stats import spearmanr

from tests.support.problems import MONDAY, inpatient, session, ward, year
from theatreplan.analytics.replay.events import EventRates, draw_events, is_all_known
from theatreplan.analytics.wards.emergencies import EmergencyStay
from theatreplan.optimizer.wards import Emergencies, Occupant, WardModel

CURVE = (1.0, 0.8, 0.5, 0.2, 0.1)
MODEL = WardModel({"ward": {3: CURVE}}, {"ward": Emergencies((4, 4, 4, 4, 4, 2, 2), 1.6, CURVE)})


def build_year(count=0, **given):
    cases = [inpatient(f"c{number}", 3, minutes_sd=20, extra_minutes=6) for number in range(count)]
    return replace(year(cases, [session("s")], ward(*[9] * 14)), ward_model=MODEL, **given)


def test_minutes_and_stays_follow_the_estimates_and_each_other():
    outcomes = draw_events(build_year(5000), EventRates(), 0).outcomes.values()
    minutes, days = np.array([outcome[:2] for outcome in outcomes]).T
    assert (minutes.mean(), minutes.std()) == pytest.approx((66, 20), abs=1)
    assert [(days > day).mean() for day in range(6)] == pytest.approx((*CURVE, 0), abs=0.02)
    assert spearmanr(minutes, days).statistic == pytest.approx(0.34, abs=0.04)


def test_a_patients_draws_depend_on_the_seed_and_on_no_other_patient():
    hospital, rates = build_year(20), EventRates(withdrawals=0.1, cancellations=0.3)
    outcome = draw_events(hospital, rates, 0).outcomes["c19"]
    assert draw_events(replace(hospital, listed=hospital.listed[19:]), rates, 0).outcomes["c19"] == outcome
    assert draw_events(hospital, rates, 1).outcomes["c19"] != outcome


def test_emergencies_come_by_weekday_and_in_bursts():
    stays = draw_events(build_year(fortnights=200), EventRates(), 0).other_stays
    counts = Counter(person.arrives for person, _ in stays)
    by_weekday = np.array([counts[day] for day in range(2800)]).reshape(-1, 7)
    assert by_weekday.mean(axis=0) == pytest.approx((4, 4, 4, 4, 4, 2, 2), abs=0.35)
    assert by_weekday[:, :5].var() / 4 == pytest.approx(1.6, abs=0.2)
    assert np.mean([last_day + 1 - person.arrives for person, last_day in stays]) == pytest.approx(sum(CURVE), abs=0.05)


@pytest.mark.parametrize("table_days", [10, 42])
def test_emergencies_are_drawn_only_after_the_table_ends(table_days):
    dates = [MONDAY + timedelta(day) for day in range(-30, table_days)]
    hospital = build_year(emergencies=tuple(EmergencyStay("ward", day, day) for day in dates))
    days = [person.arrives for person, _ in draw_events(hospital, EventRates(), 0).other_stays]
    assert [day for day in days if day < table_days] == list(range(-30, table_days))
    assert is_all_known(hospital) is (max(days) < table_days) is (table_days == 42)


def test_an_inpatients_stay_is_drawn_given_the_days_already_spent():
    hospital = build_year(inpatients=(Occupant("ward", -9, -9, 3),) * 2000, fortnights=0, as_of=-7)
    stays = draw_events(hospital, EventRates(), 0).other_stays
    last_days = Counter(last_day for person, last_day in stays if not person.emergency)
    assert {day: count / 2000 for day, count in last_days.items()} == pytest.approx(
        {-7: 0.6, -6: 0.2, -5: 0.2}, abs=0.04
    )
