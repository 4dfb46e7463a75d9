"""matrix.py writes the same matrix that Pyomo compiles from goal_program.py."""

from dataclasses import replace

import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

from tests.support.problems import random_problem, tangled_problem, with_protected
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.goal_program import GoalProgram
from theatreplan.optimizer.model.groups import Grouping
from theatreplan.optimizer.model.matrix import compile_directly
from theatreplan.optimizer.solving.protected import secure_protected


def to_dense(matrix):
    return csr_array(
        (matrix.values, matrix.columns, matrix.starts), (len(matrix.row_lower), len(matrix.cost))
    ).toarray()


@pytest.mark.parametrize("seed", range(80))
def test_both_have_the_same_rows_and_columns(seed):
    build = tangled_problem if seed % 4 == 3 else random_problem
    cases = {0: 0, 1: 5}.get(seed % 10, 40)
    tiny = build(seed, cases=cases, sessions=8, preset="patients" if seed % 3 else "paper")
    if seed >= 60:
        tiny = secure_protected(with_protected(tiny, seed), Deadline(60))[0]
    grouping = Grouping(tiny)
    stated = GoalProgram(grouping).compile()
    direct = compile_directly(grouping)

    assert replace(direct, matrix=None) == replace(stated, matrix=None)
    assert_allclose(to_dense(direct.matrix), to_dense(stated.matrix), rtol=1e-12)
    for part in ("cost", "lower", "upper", "integer", "row_lower", "row_upper"):
        assert_allclose(getattr(direct.matrix, part), getattr(stated.matrix, part), rtol=1e-12, err_msg=part)
