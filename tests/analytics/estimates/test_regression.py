"""The mixed model's effects, and the sizes of its terms."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from theatreplan.analytics.estimates.regression import Regression, Term


def levels(codes):
    return csr_array(np.eye(codes.max() + 1)[codes])


def test_the_effects_are_those_of_the_normal_equations():
    random = np.random.default_rng(0)
    terms = [Term("a", levels(random.integers(0, 6, 90)), 2.0), Term("b", csr_array(random.normal(size=(90, 2))), 0.3)]
    y = random.normal(size=90)
    weights = random.uniform(0, 2, (90, 2))
    x = np.hstack([term.matrix.toarray() for term in terms])
    penalty = np.diag([2.0**-2] * 6 + [0.3**-2] * 2)
    exact = [np.linalg.solve(x.T * w @ x + penalty, x.T @ (w * y)) for w in weights.T]
    effects = Regression(terms, y).fit_effects(weights).T
    assert effects == pytest.approx(np.array(exact), abs=1e-3)


def test_the_data_says_which_term_matters():
    random = np.random.default_rng(0)
    real, idle = random.integers(0, 100, (2, 3000))
    y = random.normal(0, 2, 100)[real] + random.normal(size=3000)
    regression = Regression([Term("real", levels(real), 0.5), Term("idle", levels(idle), 0.5)], y)
    regression.choose_sizes(np.ones(3000))
    assert regression.sizes == pytest.approx([2, 0], abs=0.3)
