"""The whole advice, with the clerk as a quick planner. To be quicker still, the years go as planned."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.problems import case, session, ward
from tests.support.snapshots import validate_folder
from tests.support.years import replay_result, weekly, year
from theatreplan.analytics.capacity.advice import advise
from theatreplan.analytics.capacity.comparison import Comparison
from theatreplan.analytics.replay.arrivals import trim_arrivals
from theatreplan.analytics.replay.events import AS_PLANNED, EventRates
from theatreplan.analytics.replay.paired import shorten_year
from theatreplan.outputs.advice.report import AdviceReport

GRID = [session(f"s{day}", day, 420, specialty="ENT" if day < 2 else "Eyes") for day in range(5)]
THREE_TEAMS = [
    session(f"s{number}", number % 5, 420, specialty=name) for number, name in enumerate(["ENT", "Eyes", "Hand"] * 2)
]


def build_advice(arrivals, beds=None, spoil=lambda purpose, trial: trial, grid=GRID, **options):
    """Return the advice, and the seeds that were replayed for each purpose."""
    seeds = {}

    def runner(purpose):
        def run(trials):
            seeds.setdefault(purpose, set()).update(trial.seed for trial in trials)
            assert all(trial.event_rates.vary for trial in trials)
            return [spoil(purpose, replace(trial, event_rates=AS_PLANNED)).run() for trial in trials]

        return run

    return advise(trim_arrivals(year(grid, arrivals, beds)), "due-date-first", runner, **options), seeds


def test_a_lopsided_grid_is_fixed_and_tested_on_other_arrivals():
    advice, seeds = build_advice(weekly(19, "ENT") + weekly(8, "Eyes"))
    assert {(before.specialty, after.specialty) for before, after in advice.changes} == {("Eyes", "ENT")}
    gain = advice.proposal.comparison.gain
    assert 0 < gain.low < gain.value < gain.high
    assert seeds["choosing a grid"].isdisjoint(seeds["testing it on fresh arrivals"])
    positions = {position.workload.name: position for position in advice.positions}
    assert positions["ENT"].binds == "theatre time"
    assert positions["Eyes"].binds == "neither"
    assert positions["ENT"].on_time < 0.7 < positions["ENT"].on_time_after


def test_a_grid_that_gains_at_the_cost_of_protected_patients_is_refused_and_the_advice_says_why(snapshot):
    """ENT needs one of Eyes' sessions, without which more of Eyes' patients are late."""

    def advice_with(**eyes):
        return build_advice(weekly(19, "ENT") + weekly(11, "Eyes", allowed=17, **eyes))[0]

    assert advice_with().changes
    advice = advice_with(protected=True)
    assert advice.changes == ()
    assert advice.rejected.is_worthwhile
    report = AdviceReport(validate_folder(snapshot()), advice, None, "", 6)
    assert report.content["not_proposed"]["reason"] == "harms_protected"
    assert "Keep the grid: the best change that was found would make protected patients late" in report.render_html()
    assert "but protected patients were late more often or for longer" in report.render_html()


def test_a_smaller_change_is_proposed_if_the_larger_one_costs_protected_patients(snapshot):
    def advice_with(**hand):
        arrivals = weekly(26, "ENT") + weekly(1, "Eyes") + weekly(6, "Hand", allowed=14, **hand)
        return build_advice(arrivals, grid=THREE_TEAMS, max_changes=2)[0]

    assert len(advice_with().changes) == 2
    advice = advice_with(protected=True)
    assert [change.before.specialty for change in advice.changes] == ["Eyes"]
    report = AdviceReport(validate_folder(snapshot()), advice, None, "", 2)
    assert ". We refused 1 grid with a greater gain, because protected patients would be late" in report.render_html()


def test_an_addition_that_costs_protected_patients_is_not_advised(snapshot):
    arrivals = weekly(8, "ENT") + weekly(10, "Eyes", stay_days=1, bed_unit="ward")
    advice, _ = build_advice(arrivals, ward(*[2] * 7), max_changes=0)
    (bed, comparison), *_ = advice.additions
    costly = replay_result(0, protected_late=9).protected
    comparison = Comparison(comparison.before, [replace(result, protected=costly) for result in comparison.after])
    report = AdviceReport(validate_folder(snapshot()), replace(advice, additions=[(bed, comparison)]), None, "", 0)
    assert not any("One more bed" in sentence for sentence in report.content["summary"])
    assert "Not advised: protected patients would be late more often or for longer." in report.render_html()


def test_a_grid_that_gains_by_cancelling_more_is_refused_and_the_advice_says_why(snapshot):
    arrivals = weekly(21, "ENT") + weekly(2, "Eyes")

    def slow_down_other_grids(_, trial):
        if sum(session.specialty == "ENT" for session in trial.year.first.sessions) == 2:
            return trial
        slower = (arrival._replace(actual_minutes=80) for arrival in trial.year.arrivals)
        return replace(trial, year=replace(trial.year, arrivals=tuple(slower)), event_rates=EventRates())

    advice, _ = build_advice(arrivals, spoil=slow_down_other_grids)
    assert advice.changes == ()
    assert advice.rejected.is_worthwhile
    report = AdviceReport(validate_folder(snapshot()), advice, None, "", 6)
    assert report.content["not_proposed"]["reason"] == "cancels_more"
    assert "Keep the grid: the best change that was found would cancel more operations" in report.render_html()


def test_a_grid_that_fits_is_kept():
    advice, _ = build_advice(weekly(8, "ENT") + weekly(12, "Eyes"))
    assert advice.proposal is None
    assert advice.additions == []


def test_a_choice_that_fails_on_fresh_arrivals_is_not_proposed():
    def without_ent(purpose, trial):
        others = tuple(arrival for arrival in trial.year.arrivals if arrival.case.specialty != "ENT")
        return replace(trial, year=replace(trial.year, arrivals=others)) if "testing" in purpose else trial

    advice, _ = build_advice(weekly(19, "ENT") + weekly(8, "Eyes"), spoil=without_ent)
    assert advice.changes == ()
    assert advice.rejected.changes


def test_where_beds_are_short_the_best_addition_is_a_bed():
    arrivals = weekly(8, "ENT") + weekly(10, "Eyes", stay_days=1, bed_unit="ward")
    advice, _ = build_advice(arrivals, ward(*[2] * 7), max_changes=0)
    (addition, comparison), *_ = advice.additions
    assert addition.kind == "bed"
    assert addition.name == "ward"
    assert comparison.is_clear
    assert {position.workload.name: position.binds for position in advice.positions} == {
        "ENT": "neither",
        "Eyes": "beds",
        "ward": "beds",
    }


@pytest.mark.parametrize(
    ("late_after", "very_late_after", "clear"),
    [((60, 70, 65), (0, 0, 0), True), ((20, 120, 65), (0, 0, 0), False), ((60, 70, 65), (9, 10, 11), False)],
)
def test_a_gain_is_clear_only_if_it_is_steady_and_adds_no_long_waits(late_after, very_late_after, clear):
    comparison = Comparison([replay_result(100)] * 3, list(map(replay_result, late_after, very_late_after)))
    assert comparison.gain.value > 30
    assert comparison.is_clear == clear


@pytest.mark.parametrize(("waiting", "horizons"), [(100, 11), (2800, 9), (4000, 8)])
def test_a_very_long_list_is_replayed_for_fewer_horizons(waiting, horizons):
    listed = [case(f"c{number}", specialty="Hand") for number in range(waiting)]
    assert shorten_year(year(GRID, weekly(1, "ENT"), listed=listed)).fortnights == horizons


@pytest.mark.parametrize(("left", "least", "most", "years"), [(1.0, 0, 0.05, 5), (0.5, 0.93, 1, 6)])
def test_how_often_and_how_soon_a_change_is_called_clear_when_years_differ_widely(left, least, most, years):
    random = np.random.default_rng(0)
    verdicts, lengths = [], []
    for usual in random.lognormal(5, 0.8, (400, 6)):
        sides = [random.poisson(usual * share * random.lognormal(0, 0.15, 6)).tolist() for share in (1, left)]
        so_far = [Comparison(*(list(map(replay_result, side[:end])) for side in sides)) for end in range(2, 7)]
        last = next((comparison for comparison in so_far if comparison.is_decided(2)), so_far[-1])
        verdicts.append(last.is_clear)
        lengths.append(len(last.before))
    assert least <= np.mean(verdicts) <= most
    assert np.mean(lengths) < years
