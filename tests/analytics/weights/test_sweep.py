import json
from dataclasses import replace
from datetime import date

import pytest

from tests.support.problems import (
    EQUAL,
    PRESETS,
    case,
    find_broken_rules,
    list_valid_schedules,
    problem,
    random_problem,
    session,
    year,
)
from tests.support.snapshots import cases_table, read_csv
from theatreplan.analytics.weights.acceptance import Analysis
from theatreplan.analytics.weights.pool import Pool
from theatreplan.analytics.weights.recommendation import Candidate, shortlist_candidates
from theatreplan.analytics.weights.replay_check import check_in_replays, choose_recommendation
from theatreplan.analytics.weights.space import build_weight_sets
from theatreplan.analytics.weights.sweep import extend_pool
from theatreplan.optimizer.checker import Score
from theatreplan.optimizer.policy import apply_preset
from theatreplan.optimizer.problem import Goals
from theatreplan.outputs.monthly.report import MonthlyReport
from theatreplan.outputs.weights.report import AcceptanceReport
from theatreplan.words import PATIENT_TITLES
from theatreplan.workflows import sweep
from theatreplan.workflows.replay import Replayer

SETS = build_weight_sets(1)
TARGETS = Goals(0.1, 0.1, 0.1, 100)
TRADE_OFF = {
    "waiting_list": cases_table("due,ENT,240,0,,B,2026-11-17", "x,ENT,90,0,,C,2027-01-01", "y,ENT,120,0,,C,2027-01-01"),
    "settings": "[targets]\nor_use = 0.45\nbed_use = 1\nsurgeries = 2\n",
}


@pytest.mark.parametrize("seed", range(20))
def test_every_cell_has_a_valid_schedule_a_valid_bound_and_the_pools_best(seed):
    tiny = random_problem(seed, cases=6, preset=PRESETS[seed >= 15])
    pool = extend_pool(tiny, list(SETS.values()), Pool(), keep_schedules=True)
    scores = [score for _, score in list_valid_schedules(tiny)]
    for weights in SETS.values():
        cell, optimum = pool.cell(weights), min(score.cost(weights) for score in scores)
        assert not find_broken_rules(tiny, pool.schedules[cell.index])
        assert cell.bound <= optimum + 1e-6
        assert cell.objective == min(score.cost(weights) for score in pool.scores) == pytest.approx(optimum, rel=0.01)


def test_one_schedule_that_meets_all_targets_serves_every_set():
    pool = extend_pool(problem([case("a")], [session("s")], targets=Goals(0, 1, 1, 1)), [EQUAL], Pool())
    assert len(pool.scores) == 1
    assert pool.covers(list(build_weight_sets(3).values()))
    assert pool.schedules == {}


def build_trade_off_pool(proven=True):
    """Return a pool in which equal weights narrowly miss two targets, and other weights miss a third instead."""
    scores = [Score(Goals(0.101, 0.101, 0, 100), TARGETS), Score(Goals(0, 0, 0.1022, 100), TARGETS)]
    pool = Pool(scores, patients=[dict.fromkeys(PATIENT_TITLES, 1)] * 2)
    pool.bounds = [(weights, pool.cell(weights).objective if proven else 0.0) for weights in SETS.values()]
    return pool


def build_easy_year():
    """Return a year in which everyone is treated on time, whatever the weights."""
    return year([case("a")], [session("s")], fortnights=1)


def make_runner(purpose):
    return Replayer()


def render_mail_and_page(pools, checks):
    """Return both parts of the monthly mail, and the attached analysis."""
    report = AcceptanceReport(Analysis.of(pools, SETS), dict(enumerate(pools)), EQUAL, True, replay_checks=checks)
    monthly = MonthlyReport(hospital="", today=date(2027, 4, 1), weights=report)
    return [monthly.render_mail("txt"), monthly.render_mail("html"), report.render_html()]


def test_a_consistent_gain_that_harms_nobody_is_recommended_with_its_price_and_command():
    pools = [build_trade_off_pool() for _ in range(12)]
    checks = check_in_replays(build_easy_year(), EQUAL, shortlist_candidates(pools, SETS, EQUAL), make_runner)
    assert choose_recommendation(checks).candidate.gains == (12, 12, -12, 0)
    for text in render_mail_and_page(pools, checks):
        assert "The price: it misses bed use in 12 more fortnights" in text
        assert "theatreplan weights approve 0." in text


def test_a_set_that_meets_more_targets_and_leaves_patients_late_is_refused():
    """The long case is due, and the two short ones meet the target of operations."""
    cases = [case("due", 120, due_day=5), *(case(name, due_day=99) for name in "ab")]
    hospital = year(cases, [session("s", minutes=120)], fortnights=2)
    hospital = replace(hospital, first=apply_preset(replace(hospital.first, targets=Goals(0, 1, 1, 2)), "patients"))
    candidate = Candidate(9, Goals(0.001, 0.001, 0.001, 0.997), Goals(0, 0, 0, 12), 12, 0, convincing=True, late=12)
    (check,) = check_in_replays(hospital, EQUAL, [candidate], make_runner)
    assert check.means("on_time") == [1, 0]
    assert len(check.pairs) == 1, "one year has decided it"
    assert choose_recommendation([check]) is None
    for text in render_mail_and_page([build_trade_off_pool()], [check]):
        assert "refused, because only 0.0% of all patients would be treated on time, against 100.0% now" in text
        assert "Keep the current weights" in text
        assert "Too few" not in text
        assert "weights approve" not in text

    kinder = replace(candidate, weights=EQUAL, gains=Goals(0, 0, 0, 0), convincing=False)
    assert choose_recommendation(check_in_replays(hospital, candidate.weights, [kinder], make_runner)).helps


@pytest.mark.parametrize("protected", [False, True])
def test_a_set_that_gains_by_keeping_an_overdue_patient_waiting_is_refused_if_they_are_protected(protected):
    """Under the preset `paper`, the candidate leaves the long case for the two short ones, which are then on time."""
    cases = [case("overdue", 120, due_day=-3, class_weight=9, protected=protected)]
    cases += [case(name, due_day=5) for name in "ab"]
    hospital = year(cases, [session("s", minutes=120)], fortnights=2)
    hospital = replace(hospital, first=replace(hospital.first, targets=Goals(0.1, 1, 1, 2)))
    candidate = Candidate(9, Goals(0.001, 0.001, 0.001, 0.997), Goals(0, 0, 0, 12), 12, 0, convincing=True, late=0)
    (check,) = check_in_replays(hospital, EQUAL, [candidate], make_runner)
    assert check.means("on_time") == [0, 1]
    assert choose_recommendation([check]) is (None if protected else check)
    for text in render_mail_and_page([build_trade_off_pool()], [check]):
        assert (" is refused, because protected patients would be late" in text) is protected


def test_a_set_that_cancels_a_higher_share_is_refused_and_the_mail_says_so():
    candidate = Candidate(9, Goals(0.001, 0.001, 0.001, 0.997), Goals(0, 0, 0, 12), 12, 0, convincing=True, late=0)
    (check,) = check_in_replays(build_easy_year(), EQUAL, [candidate], make_runner)
    assert check.passed

    def cancel(result, count):
        figures = result.everyone.figures | {
            "treated": 1000 - count,
            "cancelled": count,
            "cancelled_share": count / 1000,
        }
        return replace(result, everyone=replace(result.everyone, figures=figures))

    check = replace(check, pairs=[(cancel(before, 20), cancel(after, 40)) for before, after in check.pairs])
    assert choose_recommendation([check]) is None
    for text in render_mail_and_page([build_trade_off_pool()], [check]):
        assert "because 4.0% of the operations would be cancelled on the day, against 2.0% now" in text


def test_a_gain_on_few_lists_is_not_recommended():
    candidates = shortlist_candidates([build_trade_off_pool()] * 3, SETS, EQUAL)
    assert candidates[0].better == 3
    assert choose_recommendation(check_in_replays(build_easy_year(), EQUAL, candidates, make_runner)) is None


def test_a_gain_within_the_solvers_gap_is_not_recommended():
    assert build_trade_off_pool(proven=False).cell(EQUAL).unsettled == {"due_dates", "or_use", "bed_use"}
    candidates = shortlist_candidates([build_trade_off_pool(proven=False)] * 30, SETS, EQUAL)
    assert choose_recommendation(check_in_replays(build_easy_year(), EQUAL, candidates, make_runner)) is None


def test_sweep_command_writes_checked_cells_leaves_out_a_bad_list_and_resumes(cli, snapshot, tmp_path, monkeypatch):
    folders = snapshot(**TRADE_OFF), snapshot(), snapshot(sessions="nonsense")
    command = ("sweep", *folders, "--out", tmp_path / "out", "--keep-schedules")
    assert cli(*command, "--jobs", 2).status == 0

    cells = read_csv(tmp_path / "out/cells.csv")
    assert len(cells) == 2 * 29
    assert {row["surgeries"] for row in cells[:29]} == {"1", "2"}
    assert cli("check", folders[0], tmp_path / "out" / cells[1]["schedule"]).status == 0
    assert len(read_csv(tmp_path / "out/acceptance.csv")) == 29
    assert "snapshot-3" in json.loads((tmp_path / "out/analysis.json").read_text())["left_out"][0]

    monkeypatch.setattr(sweep, "extend_pool", lambda *_, **__: pytest.fail("solved again"))
    assert cli(*command, "--jobs", 1).status == 0
    assert read_csv(tmp_path / "out/cells.csv") == cells
    assert cli("analyse", tmp_path / "out/acceptance.csv", "--out", tmp_path / "again").status == 0


def test_refinement_adds_only_the_sets_that_its_rule_keeps(cli, snapshot, tmp_path):
    assert cli("sweep", snapshot(**TRADE_OFF), "--out", tmp_path, "--refine", "due_dates").status == 0
    added = read_csv(tmp_path / "acceptance.csv")[29:]
    assert 0 < len(added) < 84
    assert all(float(row["W1"]) > 0.25 for row in added)


@pytest.mark.parametrize(("bound", "slight"), [(0.0, {0: {1}}), (0.0003, {})])
def test_a_miss_is_searched_again_only_if_it_is_slight_and_no_bound_forbids_meeting_it(bound, slight):
    weights = Goals(0.98, 0.01, 0.005, 0.005)
    pool = Pool([Score(Goals(0.2, 0.11, 0, 100), TARGETS)], {0: {}}, [(weights, 0.98 + bound)])
    assert pool.find_slight_misses([weights]) == slight
