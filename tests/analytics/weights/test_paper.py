"""Section 5 of the paper, from its Table 2."""

import json
from pathlib import Path

import numpy as np
import pytest

from theatreplan.analytics.weights.acceptance import Analysis, compute_wilson_interval
from theatreplan.analytics.weights.correlation import find_refinement, format_stars
from theatreplan.analytics.weights.space import build_weight_sets, count_weight_sets
from theatreplan.etl.files.acceptance_file import read_acceptance
from theatreplan.optimizer.problem import Goals

TABLE_2 = Path(__file__).with_name("paper-table-2.csv")
NON_DOMINATED = [2, 6, 8, 9, 10, 11, 12, 15, 20, 24, 28]
# The paper gives -0.48 one star; its p is 0.008.
TABLE_3 = "0.67** -0.56** -0.48** -0.38* -0.55** 0.56** 0.04 -0.30 -0.03 -0.15 0.57** -0.03 -0.21 0.15 0.01 0.78**"
TABLE_4 = "0.59** -0.50** -0.37 -0.41* -0.57** 0.50** 0.09 -0.33 -0.10 -0.16 0.50** 0.01 -0.30 0.16 0.06 0.69**"


@pytest.fixture(scope="module")
def paper():
    return Analysis(*read_acceptance(TABLE_2)[:2])


def test_level_1_is_table_2(paper):
    assert np.array(list(build_weight_sets(1).values())) == pytest.approx(paper.arrays[0], abs=0.00051)


def test_finer_levels_keep_the_numbers_and_hold_table_6():
    assert (
        [len(build_weight_sets(level)) for level in (1, 2, 3)]
        == [count_weight_sets(level, 3) for level in (1, 2, 3)]
        == [29, 57, 113]
    )
    finest = build_weight_sets(3)
    assert build_weight_sets(2).items() <= finest.items()
    assert len(set(finest.values())) == 113
    assert [finest[30].due_dates, finest[31].due_dates] == [0.435, 0.805]
    assert len(build_weight_sets(1, t_max=1)) == 9


def test_mean_acceptance_rates(paper):
    assert paper.means == pytest.approx((0.817, 0.964, 0.980, 0.921), abs=0.001)
    assert paper.hardest == "due_dates"


@pytest.mark.parametrize(("measure", "printed"), [("spearman", TABLE_3), ("semipartial", TABLE_4)])
def test_correlations_and_their_stars(paper, measure, printed):
    rho, p = getattr(paper, measure)
    cells = printed.split()
    assert rho.ravel() == pytest.approx([float(cell.rstrip("*")) for cell in cells], abs=0.0051)
    assert [format_stars(value) for value in p.ravel()] == ["*" * cell.count("*") for cell in cells]


def test_non_dominated_sets(paper):
    assert paper.non_dominated == NON_DOMINATED
    assert paper.dominated_by[1] == 6


def test_refinement_rule(paper):
    rule = paper.refinement()
    assert rule.above == ("due_dates", 0.25)
    assert rule.below == ("or_use", 0.25)
    assert len(rule.select(build_weight_sets(3)).keys() - build_weight_sets(1).keys()) == 24


def test_rounding_decides_no_tie_in_the_refinement(paper):
    rho = np.zeros((4, 4))
    rho[:, 0] = 0.3, -1e-16, 0.3 + 1e-15, 0
    rule = find_refinement("due_dates", paper.arrays[0], rho)
    assert rule.above == ("due_dates", 0.25)
    assert rule.below is None


def test_a_constant_rate_has_no_correlation_and_no_refinement():
    flat = Analysis(build_weight_sets(1), dict.fromkeys(build_weight_sets(1), Goals(1, 1, 1, 1)))
    assert np.isnan(flat.spearman.rho).all()
    assert np.isnan(flat.semipartial.p).all()
    assert flat.refinement().select(build_weight_sets(3)) == {}


def test_intervals_narrow_with_more_lists():
    assert compute_wilson_interval(0.8, 30) == pytest.approx((0.627, 0.905), abs=0.001)
    assert compute_wilson_interval(1.0, 3) == pytest.approx((0.439, 1.0), abs=0.001)


def test_analyse_command(cli, tmp_path):
    assert cli("analyse", TABLE_2, "--out", tmp_path).status == 0
    content = json.loads((tmp_path / "analysis.json").read_text())
    assert content["non_dominated"] == NON_DOMINATED
    assert content["semipartial"][1][0] == pytest.approx(-0.57, abs=0.005)
    assert "describe; they do not test" in (tmp_path / "report.html").read_text()
