"""A linear mixed model: y = Σ X_t β_t + noise, where each term's effects β_t scatter about 0.

The effects minimise Σ w (y − X β)² + Σ ‖β_t‖² ÷ size_t², so an effect with few cases stays near 0.
A term's size is the standard deviation of its effects, in units of the noise's. The data chooses it.
"""

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack
from scipy.sparse.linalg import LinearOperator, cg

from theatreplan.analytics.estimates.cases import Codes, Floats

_SIZING_ROWS = 6_000
"""The terms' sizes are chosen from a sample of at most this many rows."""
_SIZING_ROUNDS = 6
_PROBES = 3
_MAX_STEPS = 200
_FINE_TOLERANCE = 1e-4
_COARSE_TOLERANCE = 1e-3
"""This takes half the time on a long log, and moves its estimates by about 0.03%."""


class Term(NamedTuple):
    """A set of effects of one kind, such as one for each surgeon."""

    name: str
    """The column of the log that it comes from."""
    matrix: csr_array
    """A row for each case, and a column for each effect."""
    size: float
    """The usual size, which holds until `Regression.choose_sizes` has seen the data."""


class Regression:
    """A fit to the first `len(y)` rows of the terms. An effect that none of those rows has is 0."""

    def __init__(self, terms: Sequence[Term], y: Floats) -> None:
        self.terms = terms
        self.y = y
        self.noise_variance = 0.0
        self.matrices = [term.matrix[:, _find_used_columns(term.matrix[: len(y)])] for term in terms]
        self.term_of = np.repeat(np.arange(len(terms)), [matrix.shape[1] for matrix in self.matrices])
        """For each effect, the index of its term."""
        self.x = hstack(self.matrices, format="csr")[: len(y)]
        self.usual_sizes = np.array([term.size for term in terms])
        self.sizes = self.usual_sizes

    def fit_effects(self, weights: Floats, start: Floats | None = None) -> Floats:
        """Return a column of effects for each column of weights. `start` is a first guess."""
        right = self.x.T @ (weights * self.y[:, None])
        tolerance = _FINE_TOLERANCE if len(self.y) <= _SIZING_ROWS else _COARSE_TOLERANCE
        return _solve(self.x, weights, self.sizes[self.term_of], right, start, tolerance)

    def compute_contributions(self, effects: Floats) -> list[Floats]:
        """Return what each term adds to each row, including the rows that were not fitted."""
        return [matrix @ effects[self.term_of == index] for index, matrix in enumerate(self.matrices)]

    def compute_unseen_variance(self) -> Floats:
        """Return each row's variance about its estimate, from the noise and the effects that no fitted row has."""
        variance = np.ones(self.matrices[0].shape[0])
        for term, seen, size in zip(self.terms, self.matrices, self.sizes, strict=True):
            variance += size**2 * (term.matrix.power(2).sum(axis=1) - seen.power(2).sum(axis=1))
        return self.noise_variance * variance

    def choose_sizes(self, weights: Floats) -> None:
        """Set each term's size, and the noise variance, from the data.

        This is MacKay's fixed point for the marginal likelihood: size² = ‖β‖² ÷ noise² ÷ the effects determined.
        The usual size counts as one more effect. The number determined is a trace, found by Hutchinson's probes.
        """
        rows = np.arange(0, len(self.y), ceil(len(self.y) / _SIZING_ROWS))
        columns = _find_used_columns(self.x[rows])
        x = self.x[rows][:, columns]
        y = self.y[rows]
        w = weights[rows]
        term_of = self.term_of[columns]
        probes = np.random.default_rng(0).choice((-1.0, 1.0), (len(columns), _PROBES))
        solved = None
        for _ in range(_SIZING_ROUNDS):
            sizes = self.sizes[term_of][:, None]
            right = x.T @ (w[:, None] * np.column_stack([y, x @ (sizes * probes)]))
            solved = _solve(x, w[:, None], sizes[:, 0], right, solved, _COARSE_TOLERANCE)
            shares = (probes * solved[:, 1:] / sizes).mean(axis=1)
            determined = np.bincount(term_of, shares, len(self.sizes)).clip(0)
            freedom = max(1, np.count_nonzero(w) - determined.sum())
            self.noise_variance = max(1e-4, w @ (y - x @ solved[:, 0]) ** 2 / freedom)
            squares = np.bincount(term_of, solved[:, 0] ** 2, len(self.sizes))
            self.sizes = np.sqrt((squares / self.noise_variance + self.usual_sizes**2) / (determined + 1))


def _find_used_columns(matrix: csr_array) -> Codes:
    return np.flatnonzero(np.bincount(matrix.indices[matrix.data != 0], minlength=1))


def _solve(
    x: csr_array, weights: Floats, sizes: Floats, right: Floats, start: Floats | None, tolerance: float
) -> Floats:
    """Solve (Xᵀ W X + sizes⁻²) β = right for all columns at once.

    The system is scaled to a unit diagonal, and solved by conjugate gradients.
    """
    scale = (x.power(2).T @ weights.mean(axis=1) + sizes**-2)[:, None] ** -0.5
    scaled = csr_array((x.data * scale[x.indices, 0], x.indices, x.indptr), shape=x.shape)
    transposed = scaled.T
    penalty = (scale / sizes[:, None]) ** 2

    def multiply(flat: Floats) -> Floats:
        columns = flat.reshape(right.shape)
        return np.ravel(transposed @ (weights * (scaled @ columns)) + penalty * columns)

    operator = LinearOperator((right.size, right.size), multiply, dtype=np.float64)
    first = None if start is None else np.broadcast_to(start / scale, right.shape).ravel()
    solution, _ = cg(operator, (scale * right).ravel(), first, rtol=tolerance, maxiter=_MAX_STEPS)
    return np.asarray(scale * solution.reshape(right.shape))
