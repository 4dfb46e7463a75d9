"""The estimates on cases that they have not seen, and on the odd logs that hospitals have."""

from collections import defaultdict
from datetime import date, timedelta
from random import Random
from statistics import mean

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from theatreplan.analytics.estimates.cases import Case, Operation
from theatreplan.analytics.estimates.estimator import learn
from theatreplan.etl.synthetic.log import SyntheticLog

FIRST = date(2025, 1, 1)


def synthetic(**options):
    def operation(row):
        features = {name: str(row[name]) for name in ("age", "approach") if name in row}
        case = Case(row["specialty"], row["procedure"], row["surgeon"] or "", features, row["expected_minutes"])
        return Operation(row["date"], case, row["actual_minutes"], row["actual_stay_days"])

    return [operation(row) for row in SyntheticLog(**options).rows()]


def history(means, each=60, scatter=0.15):
    """Each case `each` times, one round a week. The noise is a gamma, which the model does not assume."""
    random, shape = Random(0), scatter**-2
    return [
        Operation(FIRST + timedelta(weeks=week), case, random.gammavariate(shape, minutes / shape))
        for week in range(each)
        for case, minutes in means
    ]


def minutes(log, *waiting):
    return learn(log, waiting, prove=False).minutes.estimates


def error(estimates, later):
    return mean(abs(estimate - it.minutes) for estimate, it in zip(estimates, later, strict=True))


@pytest.mark.parametrize(
    ("options", "gain"),
    [
        ({}, 0),
        ({"procedures": 1500, "joined": 0.3, "plan": "by case"}, 0.03),
        ({"procedures": 1500, "surgeons": 0, "plan": "absent"}, 0.03),
        ({"features": True}, 0.1),
        ({"plan": "near perfect"}, 0),
        ({"plan_bias": 0.7, "drift": 0.08, "days": 365}, 0),
    ],
    ids=str,
)
def test_later_cases_are_estimated_better_than_by_either_rival(options, gain):
    log = synthetic(cases=5000, **options)
    past, later = log[:3500], log[3500:]
    found = minutes(past, *(it.case for it in later))

    known = defaultdict(list)
    for it in past:
        known[it.case.procedure].append(it.minutes)
        known[it.case.specialty].append(it.minutes)
    means = {name: np.mean(values) for name, values in known.items()}
    rivals = [[means.get(it.case.procedure, means[it.case.specialty]) for it in later]]
    rivals += [[it.case.minutes for it in later]] if later[0].case.minutes else []
    ours, actual = np.array([it[:4] for it in found]).T, np.array([it.minutes for it in later])
    assert error(ours[0], later) <= (1 - gain) * min(error(rival, later) for rival in rivals)
    assert ours[0].sum() == pytest.approx(actual.sum(), rel=0.03)
    assert 0.75 <= np.mean((ours[2] <= actual) & (actual <= ours[3])) <= 0.85
    assert np.std((actual - ours[0]) / ours[1]) == pytest.approx(1, abs=0.15)


def test_a_steady_procedure_gets_a_narrower_spread_than_an_erratic_one():
    steady, erratic = Case("Eyes", "Cataract"), Case("General", "Laparotomy")
    log = history([(steady, 100)], 200, 0.08) + history([(erratic, 100)], 200, 0.4)
    assert [it.sd for it in minutes(log, steady, erratic)] == pytest.approx([8, 40], rel=0.25)


def test_joined_procedures_match_in_any_order_and_a_new_pair_is_longer_than_its_parts():
    names = {"CABG": 200, "AVR": 170, "MVP": 190, "CABG + AVR": 280, "AVR + MVP": 270}
    log = history([(Case("Heart", name), length) for name, length in names.items()])
    same, respelt, new = minutes(log, *(Case("Heart", it) for it in ("CABG + AVR", "avr;cabg", "MVP + CABG")))
    assert same == respelt
    assert 250 < new.mean < 330
    assert new.basis == "no case of this procedure; procedures with a like name; 300 cases of the specialty"


def test_a_new_procedure_takes_its_specialtys_time_with_more_doubt():
    lengths = {"Eyes": (25, 30, 45, 60), "Spine": (150, 200, 260, 380)}
    log = history([(Case(name, f"P{it}"), it) for name, its in lengths.items() for it in its], each=8)
    log += history([(Case(name, f"Q{at}{name}"), it) for name, its in lengths.items() for at, it in enumerate(its)], 1)
    known, new, eyes = minutes(log, Case("Spine", "P200"), Case("Spine", "Novel"), Case("Eyes", "Novel"))
    assert eyes.mean < 70 < 150 < new.mean
    assert new.sd / new.mean > 1.2 * known.sd / known.mean


def test_new_procedures_are_covered_though_the_log_has_only_common_ones():
    random = Random(2)
    kinds = [(Case("ENT", f"P{at}"), random.lognormvariate(4.5, 0.4)) for at in range(330)]
    log, later = history(kinds[:30], each=20, scatter=0.05), history(kinds[30:], each=1, scatter=0.05)
    found = minutes(log, *(it.case for it in later))
    assert 0.7 < mean(it.p10 <= done.minutes <= it.p90 for it, done in zip(found, later, strict=True)) < 0.9


def test_a_new_or_unnamed_surgeon_is_an_average_one():
    log = history([(Case("ENT", "Tonsils", "Quick"), 80), (Case("ENT", "Tonsils", "Slow"), 120)])
    quick, slow, new, unnamed = minutes(log, *(Case("ENT", "Tonsils", it) for it in ("Quick", "Slow", "New", "")))
    assert [it.mean for it in (quick, slow, new, unnamed)] == pytest.approx([80, 120, 100, 100], rel=0.06)
    assert slow.basis.startswith("120 cases of this procedure; this surgeon +")
    assert new.basis.endswith("no case of this surgeon")


def test_a_procedure_that_has_changed_is_estimated_as_it_is_now():
    changed, other = Case("ENT", "Changed"), Case("ENT", "Other")
    log = history([(changed, 100), (other, 100)] * 3, each=100)
    log = [it._replace(minutes=0.7 * it.minutes) if it.case == changed else it for it in log[420:]] + log[:420]
    assert [it.mean for it in minutes(log, changed, other)] == pytest.approx([70, 100], rel=0.08)


def test_slips_are_set_aside_or_outweighed():
    case = Case("ENT", "Tonsils")
    log = history([(case, 60)])
    slips = [Operation(FIRST, case, it) for it in (-60, 0, 1200, 600)] + [Operation(date(2199, 1, 1), case, 90)]
    learnt, [clean] = learn(slips + log, [case]), minutes(log, case)
    assert learnt.slips == [0, 1, 2]
    assert learnt.minutes.estimates[0][:4] == pytest.approx(clean[:4], abs=4)


def test_a_procedure_that_regularly_takes_seventeen_hours_is_no_slip():
    case = Case("Transplant", "Multivisceral")
    learnt = learn(history([(case, 1020)], each=12, scatter=0.05), [case])
    assert (learnt.slips, learnt.minutes.estimates[0].mean) == ([], pytest.approx(1020, rel=0.05))


def test_the_hospitals_figure_counts_as_far_as_it_has_been_right():
    random = Random(1)

    def gap(informative):
        log = []
        for it in history([(Case("ENT", "Tonsils"), 100)] * 5, scatter=0.3):
            figure = (it.minutes if informative else 100) * random.lognormvariate(0, 0.15)
            log.append(it._replace(case=it.case._replace(minutes=figure)))
        short, long = minutes(log, *(Case("ENT", "Tonsils", minutes=it) for it in (80, 130)))
        return long.mean - short.mean

    assert abs(gap(informative=False)) < 10 < 30 < gap(informative=True)


def test_an_untested_figure_stands_for_a_procedure_that_the_log_lacks():
    [found] = minutes(history([(Case("ENT", "Tonsils"), 40)]), Case("ENT", "Laryngectomy", minutes=300))
    assert found.p10 < found.mean == 300 < found.p90


def test_the_plain_mean_stands_where_the_model_adds_nothing():
    case = Case("ENT", "Tonsils")
    log = history([(case, 60)] * 10)
    [found] = minutes(log, case)
    assert found.mean == pytest.approx(mean(it.minutes for it in log))
    assert found.basis == "the mean of 600 cases of this procedure"


def test_a_very_short_log_speaks_only_of_its_own_procedures():
    known = Case("ENT", "Tonsils")
    learnt = learn(history([(known, 60)], each=3), [known, Case("ENT", "Other")])
    found, nothing = learnt.minutes.estimates
    assert found.p10 < 50 < 70 < found.p90
    assert (nothing, learnt.minutes.backtest, learnt.stays.estimates) == (None, None, [None, None])


def test_stays_keep_their_long_tail_and_may_be_nought():
    bed, none = Case("Spine", "Fusion"), Case("Eyes", "Injection")
    stays = [(bed, 40 if at % 20 == 7 else 3) for at in range(200)] + [(none, 0)] * 200
    log = [Operation(FIRST + timedelta(days=at % 200), case, None, stay) for at, (case, stay) in enumerate(stays)]
    assert [round(it.mean) for it in learn(log, [bed, none], prove=False).stays.estimates] == [5, 0]


def test_the_order_of_the_rows_changes_nothing():
    log = synthetic(cases=200, days=30, features=True)
    waiting = [it.case for it in log[:20]]
    assert learn(Random(0).sample(log, len(log)), waiting) == learn(log, waiting)


CASES = st.builds(
    Case,
    *[st.sampled_from(["", "a", "a + b", "?"])] * 3,
    st.fixed_dictionaries({"age": st.sampled_from(["", "old", "1e300", "nan", *"12345678"])}),
    st.sampled_from([None, 1, 60, 1440]),
    st.sampled_from([None, 0, 365]),
)
OPERATIONS = st.builds(
    Operation,
    st.sampled_from([FIRST, FIRST + timedelta(days=1), date(1980, 1, 1), date(2199, 12, 31)]),
    CASES,
    st.sampled_from([None, 5, 60, 61, 900]),
    st.sampled_from([None, 0, 1, 365]),
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=25)
@given(st.lists(OPERATIONS, max_size=15), st.integers(1, 8), st.lists(CASES, max_size=4))
def test_any_log_gives_sound_numbers_or_none(log, times, waiting):
    for findings in learn(log * times, waiting)[:2]:
        assert len(findings.estimates) == len(waiting)
        for it in filter(None, findings.estimates):
            assert 0 <= it.p10 <= it.mean <= it.p90 < np.inf
            assert 0 <= it.sd < np.inf


class TestBacktest:
    def test_it_never_sees_the_days_that_it_estimates(self):
        log = history([(Case("ENT", "Tonsils"), 100)] * 10, each=10, scatter=0.01)
        log = [it._replace(minutes=3 * it.minutes) if it.day == log[-1].day else it for it in log]
        proof = learn(log, []).minutes.backtest
        assert (proof.first_day, proof.last_day, proof.overall.cases) == (log[70].day, log[-1].day, 30)
        errors = proof.overall.estimate_error, proof.overall.procedure_mean_error
        assert errors == pytest.approx((200 / 3, 200 / 3), rel=0.03)

    def test_it_wins_only_in_the_specialty_whose_figures_are_poor(self):
        cases = [Case("Careful", "A", minutes=100), Case("Careless", "B", minutes=60), Case("Untried", "B", minutes=60)]
        log = history([(cases[0], 100), (cases[1], 100)] * 3)
        found = learn(log, cases).minutes
        assert [it.beats_figure for it in found.estimates] == [False, True, False]
        assert found.backtest.by_specialty["Careless"].against_hospital.hospital_error == pytest.approx(40, rel=0.1)

    def test_the_lists_usual_figure_stands_in_for_a_log_without_a_plan(self):
        waiting = [Case("ENT", "Tonsils", minutes=it) for it in (60, 60, 180)]
        found = learn(history([(Case("ENT", "Tonsils"), 100)] * 3), waiting).minutes
        assert found.figures_from_list
        assert [it.beats_figure for it in found.estimates] == [True, True, False]
