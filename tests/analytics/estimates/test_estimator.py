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
from theatreplan.analytics.estimates.estimator import estimate_cases
from theatreplan.etl.synthetic.log import SyntheticLog

FIRST = date(2025, 1, 1)


def make_synthetic_log(**options):
    def operation(row):
        features = {name: str(row[name]) for name in ("age", "approach") if name in row}
        case = Case(row["specialty"], row["procedure"], row["surgeon"] or "", features, row["expected_minutes"])
        return Operation(row["date"], case, row["actual_minutes"], row["actual_stay_days"])

    return [operation(row) for row in SyntheticLog(**options).rows()]


def make_log(means, weeks=60, scatter=0.15):
    """Return a log with each (case, mean minutes) once a week. Its noise is gamma, which the model does not assume."""
    random = Random(0)
    shape = scatter**-2
    return [
        Operation(FIRST + timedelta(weeks=week), case, random.gammavariate(shape, minutes / shape))
        for week in range(weeks)
        for case, minutes in means
    ]


def estimate_minutes(log, *waiting):
    return estimate_cases(log, waiting, prove=False).minutes.estimates


def mean_error(estimates, later):
    return mean(abs(estimate - operation.minutes) for estimate, operation in zip(estimates, later, strict=True))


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
    log = make_synthetic_log(cases=5000, **options)
    past, later = log[:3500], log[3500:]
    estimates = estimate_minutes(past, *(operation.case for operation in later))

    known = defaultdict(list)
    for operation in past:
        known[operation.case.procedure].append(operation.minutes)
        known[operation.case.specialty].append(operation.minutes)
    means = {name: np.mean(values) for name, values in known.items()}
    cases = [operation.case for operation in later]
    rivals = [[means.get(case.procedure, means[case.specialty]) for case in cases]]
    if cases[0].minutes:
        rivals.append([case.minutes for case in cases])
    expected, sd, p10, p90 = np.array([estimate[:4] for estimate in estimates]).T
    actual = np.array([operation.minutes for operation in later])
    assert mean_error(expected, later) <= (1 - gain) * min(mean_error(rival, later) for rival in rivals)
    assert expected.sum() == pytest.approx(actual.sum(), rel=0.03)
    assert 0.75 <= np.mean((p10 <= actual) & (actual <= p90)) <= 0.85
    assert np.std((actual - expected) / sd) == pytest.approx(1, abs=0.15)


def test_a_steady_procedure_gets_a_narrower_spread_than_an_erratic_one():
    steady, erratic = Case("Eyes", "Cataract"), Case("General", "Laparotomy")
    log = make_log([(steady, 100)], 200, 0.08) + make_log([(erratic, 100)], 200, 0.4)
    assert [estimate.sd for estimate in estimate_minutes(log, steady, erratic)] == pytest.approx([8, 40], rel=0.25)


def test_joined_procedures_match_in_any_order_and_a_new_pair_is_longer_than_its_parts():
    names = {"CABG": 200, "AVR": 170, "MVP": 190, "CABG + AVR": 280, "AVR + MVP": 270}
    log = make_log([(Case("Heart", name), length) for name, length in names.items()])
    same, respelt, new = estimate_minutes(
        log, *(Case("Heart", name) for name in ("CABG + AVR", "avr;cabg", "MVP + CABG"))
    )
    assert same == respelt
    assert 250 < new.mean < 330
    assert new.basis == "no case of this procedure; procedures with a like name; 300 cases of the specialty"


def test_a_new_procedure_takes_its_specialtys_time_with_more_doubt():
    lengths = {"Eyes": (25, 30, 45, 60), "Spine": (150, 200, 260, 380)}
    common = []
    rare = []
    for specialty, procedure_lengths in lengths.items():
        for index, length in enumerate(procedure_lengths):
            common.append((Case(specialty, f"P{length}"), length))
            rare.append((Case(specialty, f"Q{index}{specialty}"), length))
    log = make_log(common, weeks=8) + make_log(rare, weeks=1)
    known, new, eyes = estimate_minutes(log, Case("Spine", "P200"), Case("Spine", "Novel"), Case("Eyes", "Novel"))
    assert eyes.mean < 70 < 150 < new.mean
    assert new.sd / new.mean > 1.2 * known.sd / known.mean


def test_new_procedures_are_covered_though_the_log_has_only_common_ones():
    random = Random(2)
    kinds = [(Case("ENT", f"P{index}"), random.lognormvariate(4.5, 0.4)) for index in range(330)]
    log = make_log(kinds[:30], weeks=20, scatter=0.05)
    later = make_log(kinds[30:], weeks=1, scatter=0.05)
    estimates = estimate_minutes(log, *(operation.case for operation in later))
    covered = [estimate.p10 <= done.minutes <= estimate.p90 for estimate, done in zip(estimates, later, strict=True)]
    assert 0.7 < mean(covered) < 0.9


def test_a_new_or_unnamed_surgeon_is_an_average_one():
    log = make_log([(Case("ENT", "Tonsils", "Quick"), 80), (Case("ENT", "Tonsils", "Slow"), 120)])
    quick, slow, new, unnamed = estimate_minutes(
        log, *(Case("ENT", "Tonsils", name) for name in ("Quick", "Slow", "New", ""))
    )
    assert [estimate.mean for estimate in (quick, slow, new, unnamed)] == pytest.approx([80, 120, 100, 100], rel=0.06)
    assert slow.basis.startswith("120 cases of this procedure; this surgeon +")
    assert new.basis.endswith("no case of this surgeon")


def test_a_procedure_that_has_changed_is_estimated_as_it_is_now():
    changed, other = Case("ENT", "Changed"), Case("ENT", "Other")
    log = make_log([(changed, 100), (other, 100)] * 3, weeks=100)
    recent = [done._replace(minutes=0.7 * done.minutes) if done.case == changed else done for done in log[420:]]
    log = recent + log[:420]
    assert [estimate.mean for estimate in estimate_minutes(log, changed, other)] == pytest.approx([70, 100], rel=0.08)


def test_outliers_are_set_aside_or_outweighed():
    case = Case("ENT", "Tonsils")
    log = make_log([(case, 60)])
    outliers = [Operation(FIRST, case, minutes) for minutes in (-60, 0, 1200, 600)]
    outliers.append(Operation(date(2199, 1, 1), case, 90))
    learnt = estimate_cases(outliers + log, [case])
    [clean] = estimate_minutes(log, case)
    assert learnt.slips == [0, 1, 2]
    assert learnt.minutes.estimates[0][:4] == pytest.approx(clean[:4], abs=4)


def test_a_procedure_that_regularly_takes_seventeen_hours_is_no_outlier():
    case = Case("Transplant", "Multivisceral")
    learnt = estimate_cases(make_log([(case, 1020)], weeks=12, scatter=0.05), [case])
    assert learnt.slips == []
    assert learnt.minutes.estimates[0].mean == pytest.approx(1020, rel=0.05)


def test_the_hospitals_figure_counts_as_far_as_it_has_been_right():
    random = Random(1)

    def gap(informative):
        log = []
        for operation in make_log([(Case("ENT", "Tonsils"), 100)] * 5, scatter=0.3):
            figure = (operation.minutes if informative else 100) * random.lognormvariate(0, 0.15)
            log.append(operation._replace(case=operation.case._replace(minutes=figure)))
        short, long = estimate_minutes(log, *(Case("ENT", "Tonsils", minutes=figure) for figure in (80, 130)))
        return long.mean - short.mean

    assert abs(gap(informative=False)) < 10 < 30 < gap(informative=True)


def test_an_untested_figure_is_used_for_a_procedure_that_the_log_lacks():
    [estimate] = estimate_minutes(make_log([(Case("ENT", "Tonsils"), 40)]), Case("ENT", "Laryngectomy", minutes=300))
    assert estimate.p10 < estimate.mean == 300 < estimate.p90


def test_the_plain_mean_is_used_where_the_model_adds_nothing():
    case = Case("ENT", "Tonsils")
    log = make_log([(case, 60)] * 10)
    [estimate] = estimate_minutes(log, case)
    assert estimate.mean == pytest.approx(mean(operation.minutes for operation in log))
    assert estimate.basis == "the mean of 600 cases of this procedure"


def test_a_very_short_log_estimates_only_its_own_procedures():
    known = Case("ENT", "Tonsils")
    learnt = estimate_cases(make_log([(known, 60)], weeks=3), [known, Case("ENT", "Other")])
    estimate, nothing = learnt.minutes.estimates
    assert estimate.p10 < 50 < 70 < estimate.p90
    assert nothing is None
    assert learnt.minutes.backtest is None
    assert learnt.stays.estimates == [None, None]


def test_stays_keep_their_long_tail_and_may_be_zero():
    bed, none = Case("Spine", "Fusion"), Case("Eyes", "Injection")
    stays = [(bed, 40 if index % 20 == 7 else 3) for index in range(200)] + [(none, 0)] * 200
    log = [Operation(FIRST + timedelta(days=index % 200), case, None, stay) for index, (case, stay) in enumerate(stays)]
    assert [round(estimate.mean) for estimate in estimate_cases(log, [bed, none], prove=False).stays.estimates] == [
        5,
        0,
    ]


def test_the_order_of_the_rows_changes_nothing():
    log = make_synthetic_log(cases=200, days=30, features=True)
    waiting = [operation.case for operation in log[:20]]
    assert estimate_cases(Random(0).sample(log, len(log)), waiting) == estimate_cases(log, waiting)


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
    for findings in estimate_cases(log * times, waiting)[:2]:
        assert len(findings.estimates) == len(waiting)
        for estimate in filter(None, findings.estimates):
            assert 0 <= estimate.p10 <= estimate.mean <= estimate.p90 < np.inf
            assert 0 <= estimate.sd < np.inf


class TestBacktest:
    def test_it_never_sees_the_days_that_it_estimates(self):
        log = make_log([(Case("ENT", "Tonsils"), 100)] * 10, weeks=10, scatter=0.01)
        log = [done._replace(minutes=3 * done.minutes) if done.day == log[-1].day else done for done in log]
        backtest = estimate_cases(log, []).minutes.backtest
        assert backtest.first_day == log[70].day
        assert backtest.last_day == log[-1].day
        assert backtest.overall.cases == 30
        assert backtest.overall.estimate_error == pytest.approx(200 / 3, rel=0.03)
        assert backtest.overall.procedure_mean_error == pytest.approx(200 / 3, rel=0.03)

    def test_it_wins_only_in_the_specialty_whose_figures_are_poor(self):
        cases = [Case("Careful", "A", minutes=100), Case("Careless", "B", minutes=60), Case("Untried", "B", minutes=60)]
        log = make_log([(cases[0], 100), (cases[1], 100)] * 3)
        findings = estimate_cases(log, cases).minutes
        assert [estimate.beats_figure for estimate in findings.estimates] == [False, True, False]
        assert findings.backtest.by_specialty["Careless"].against_hospital.hospital_error == pytest.approx(40, rel=0.1)

    def test_the_lists_usual_figure_is_used_for_a_log_without_a_plan(self):
        waiting = [Case("ENT", "Tonsils", minutes=figure) for figure in (60, 60, 180)]
        findings = estimate_cases(make_log([(Case("ENT", "Tonsils"), 100)] * 3), waiting).minutes
        assert findings.figures_from_list
        assert [estimate.beats_figure for estimate in findings.estimates] == [True, True, False]
