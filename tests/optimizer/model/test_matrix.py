"""The matrix that is written directly is the one that Pyomo compiles from the statement."""

from dataclasses import replace

import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

from tests.support.problems import PRESETS, random_problem, tangled_problem, with_protected
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.goal_program import GoalProgram
from theatreplan.optimizer.model.groups import Grouping
from theatreplan.optimizer.model.matrix import compile_directly
from theatreplan.optimizer.solving.protected import secure_protected


def dense(matrix):
    return csr_array(
        (matrix.values, matrix.columns, matrix.starts), (len(matrix.row_lower), len(matrix.cost))
    ).toarray()


@pytest.mark.parametrize("seed", range(80))
def test_both_have_the_same_rows_and_columns(seed):
    tiny = (random_problem, tangled_problem)[seed % 4 == 3](
        seed, cases=(0, 5, 40)[min(seed % 10, 2)], sessions=8, preset=PRESETS[seed % 3 > 0]
    )
    grouping = Grouping(tiny if seed < 60 else secure_protected(with_protected(tiny, seed), Deadline(60))[0])
    stated, direct = GoalProgram(grouping).compiled(), compile_directly(grouping)

    assert replace(direct, matrix=None) == replace(stated, matrix=None)
    assert_allclose(dense(direct.matrix), dense(stated.matrix), rtol=1e-12)
    for part in ("cost", "lower", "upper", "integer", "row_lower", "row_upper"):
        assert_allclose(getattr(direct.matrix, part), getattr(stated.matrix, part), rtol=1e-12, err_msg=part)
