"""The made-up rough years have the figures of real hospitals."""

from collections import Counter
from dataclasses import replace
from random import Random

import numpy as np
import pytest
from scipy.stats import spearmanr

from theatreplan.etl.synthetic import RoughYear
from theatreplan.etl.synthetic.outcomes import draw_outcome


@pytest.fixture(scope="module")
def outcomes():
    """Return the actual minutes and stays of 150 patients for each of 200 procedures."""
    random = Random(0)
    procedures = ({"procedure": f"op-{number}", "expected_minutes": 150, "stay_days": 7} for number in range(200))
    rows = [[list(draw_outcome(random, procedure).values()) for _ in range(150)] for procedure in procedures]
    return np.array(rows).transpose(2, 0, 1)


def find_quartiles_of_variation(values):
    return np.quantile(values.std(axis=1) / values.mean(axis=1), (0.25, 0.5, 0.75))


def test_minutes_vary_within_a_procedure_as_real_ones_do(outcomes):
    minutes, _ = outcomes
    assert minutes.mean() == pytest.approx(150, rel=0.02)
    assert find_quartiles_of_variation(minutes) == pytest.approx((0.25, 0.32, 0.43), rel=0.12)


def test_stays_have_the_long_tail_of_real_ones(outcomes):
    _, stays = outcomes
    ratios = stays / stays.mean(axis=1, keepdims=True)
    assert stays.mean() == pytest.approx(7, rel=0.03)
    assert find_quartiles_of_variation(stays) == pytest.approx((0.43, 0.63, 0.90), rel=0.15)
    assert (ratios > 3).mean() == pytest.approx(0.028, abs=0.006)
    assert np.maximum(0, ratios - 1).mean() == pytest.approx(0.23, abs=0.02)


def test_a_long_operation_is_followed_by_a_long_stay(outcomes):
    minutes, stays = outcomes
    assert spearmanr(minutes.ravel(), stays.ravel()).statistic == pytest.approx(0.34, abs=0.04)


def test_emergencies_come_in_bursts_and_take_the_beds_asked_for():
    rows = RoughYear(rooms=1, emergency_beds=40, demand=0.1).tables()["emergencies"]
    counts = Counter(row["admitted_on"] for row in rows)
    bed_days = sum((row["discharged_on"] - row["admitted_on"]).days + 1 for row in rows)
    by_weekday = Counter(row["admitted_on"].weekday() for row in rows)
    assert np.var(list(counts.values())) / np.mean(list(counts.values())) == pytest.approx(1.6, abs=0.25)
    assert bed_days / 729 == pytest.approx(40, rel=0.06)
    assert by_weekday[0] > 1.1 * by_weekday[6]


def test_the_log_and_short_notice_change_no_patient():
    year = RoughYear(rooms=1)
    plain, other = year.tables(), replace(year, has_log=False, short_notice_share=0.3).tables()
    answers = Counter(row.pop("short_notice") for row in other["waiting_list"] + other["arrivals"])
    assert answers["yes"] / answers.total() == pytest.approx(0.3, abs=0.04)
    assert other == {name: rows for name, rows in plain.items() if name != "theatre_log"}
