"""The whole advice, with the clerk as a quick planner."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.problems import case, session, ward
from tests.support.years import weekly, year
from theatreplan.analytics.capacity.advice import advise
from theatreplan.analytics.capacity.demand import settled
from theatreplan.analytics.capacity.evidence import Comparison, affordable_horizons
from theatreplan.analytics.replay.outcome import Cohort, Outcome

GRID = [session(f"s{day}", day, 420, specialty="ENT" if day < 2 else "Eyes") for day in range(5)]


def advice_on(arrivals, beds=None, spoil=lambda purpose, trial: trial, **options):
    """With the seeds that were replayed for each purpose."""
    seeds = {}

    def runner(purpose):
        def run(trials):
            seeds.setdefault(purpose, set()).update(it.seed for it in trials)
            return [spoil(purpose, it).run() for it in trials]

        return run

    return advise(settled(year(GRID, arrivals, beds)), "due-date-first", runner, **options), seeds


def lived(late, very_late=0):
    figures = {"due": 1000, "on_time": 1 - late / 1000, "over_60_days_late": very_late}
    return Outcome(Cohort(figures, {}), {}, {}, {}, {}, [], Cohort({}, {}))


def test_a_lopsided_grid_is_mended_and_judged_on_other_arrivals():
    advice, seeds = advice_on(weekly(19, "ENT") + weekly(8, "Eyes"))
    assert {(before.specialty, after.specialty) for before, after in advice.changes} == {("Eyes", "ENT")}
    gain = advice.proposal.evidence.gain
    assert 0 < gain.low < gain.value < gain.high
    assert seeds["choosing a grid"].isdisjoint(seeds["testing it on fresh arrivals"])
    found = {it.workload.name: it for it in advice.positions}
    assert (found["ENT"].binds, found["Eyes"].binds) == ("theatre time", "neither")
    assert found["ENT"].on_time < 0.7 < found["ENT"].on_time_after


def test_a_grid_that_fits_is_kept():
    advice, _ = advice_on(weekly(8, "ENT") + weekly(12, "Eyes"))
    assert (advice.proposal, advice.additions) == (None, [])


def test_a_choice_that_fails_on_fresh_arrivals_is_not_proposed():
    def without_ent(purpose, trial):
        others = tuple(it for it in trial.year.arrivals if it.case.specialty != "ENT")
        return replace(trial, year=replace(trial.year, arrivals=others)) if "testing" in purpose else trial

    advice, _ = advice_on(weekly(19, "ENT") + weekly(8, "Eyes"), spoil=without_ent)
    assert advice.changes == ()
    assert advice.rejected.changes


def test_where_beds_bind_a_bed_is_what_more_would_buy():
    arrivals = weekly(8, "ENT") + weekly(10, "Eyes", stay_days=1, bed_unit="ward")
    advice, _ = advice_on(arrivals, ward(*[2] * 7), max_changes=0)
    (addition, found), *_ = advice.additions
    assert (addition.kind, addition.name, found.is_clear) == ("bed", "ward", True)
    assert {it.workload.name: it.binds for it in advice.positions} == {"ENT": "neither", "Eyes": "beds", "ward": "beds"}


@pytest.mark.parametrize(
    ("late_after", "very_late_after", "clear"),
    [((60, 70, 65), (0, 0, 0), True), ((20, 120, 65), (0, 0, 0), False), ((60, 70, 65), (9, 10, 11), False)],
)
def test_a_gain_is_clear_only_if_it_is_steady_and_abandons_nobody(late_after, very_late_after, clear):
    found = Comparison([lived(100)] * 3, list(map(lived, late_after, very_late_after)))
    assert found.gain.value > 30
    assert found.is_clear == clear


@pytest.mark.parametrize(("waiting", "horizons"), [(100, 11), (2800, 9), (4000, 8)])
def test_a_very_long_list_is_replayed_for_fewer_horizons(waiting, horizons):
    listed = [case(f"c{at}", specialty="Hand") for at in range(waiting)]
    assert affordable_horizons(settled(year(GRID, weekly(1, "ENT"), listed=listed))) == horizons


@pytest.mark.parametrize(("left", "least", "most"), [(1.0, 0, 0.05), (0.5, 0.95, 1)])
def test_how_often_a_change_is_called_clear_when_years_differ_widely(left, least, most):
    random, verdicts = np.random.default_rng(0), []
    for usual in random.lognormal(5, 0.8, (400, 6)):
        sides = (random.poisson(usual * share * random.lognormal(0, 0.15, 6)).tolist() for share in (1, left))
        verdicts.append(Comparison(*(list(map(lived, side)) for side in sides)).is_clear)
    assert least <= np.mean(verdicts) <= most
