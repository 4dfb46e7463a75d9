"""What may make a case longer or shorter. On the log scale these add up, so each is a percentage.

The cases that teach come first in every array, and the cases to estimate after them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from theatreplan.analytics.estimates.cases import BLANK, Codes, Columns, Floats, Mask, paired, totals
from theatreplan.analytics.estimates.regression import Term

FIGURE = "expected_minutes"
_RARE_BLANKS = 0.05
_DRIFT_DAYS = (30, 90, 180, 365, 730)
_FADING_DAYS = (120, 500)
_TREND_YEARS, _AHEAD_DAYS = 3, 45
_MOST_DEPARTURE = np.log(4)
_UNTESTED_TRUST = 1 / 3
"""How much of a figure's departure from its procedure's usual one is believed, until the log says more."""


class Start(NamedTuple):
    """What a case is taken to be before the log is heard, and the terms that correct that."""

    value: Floats
    terms: list[Term]
    from_own_figure: Floats | float = 0.0
    """The part of the value that is due to this case's figure, and not to its procedure's usual one."""


def from_level(cases: Columns, log_actuals: Floats) -> Start:
    return Start(np.full(len(cases), log_actuals.mean()), [Term("level", _column(np.ones(len(cases))), 10.0)])


def from_figure(cases: Columns, log_figures: Floats, taught: int) -> Start:
    """A hospital may know its procedures well and its single cases badly, or the reverse.

    So the usual figure for the procedure and the case's departure from it each get a weight of their own.
    """
    past, is_coming = slice(taught), np.arange(len(cases)) >= taught
    sums = totals(cases.procedure, past, log_figures[past]) + is_coming * log_figures
    usual = sums / (totals(cases.procedure, past) + is_coming)
    departure = (log_figures - usual).clip(-_MOST_DEPARTURE, _MOST_DEPARTURE)
    centred = usual - usual[past].mean()
    terms = [
        Term("level", _column(np.ones(len(cases))), 1.0),
        Term("level", _column(centred), 1.0),
        Term("level", _levels(cases.specialty, centred), 0.2),
        Term(FIGURE, _column(departure), 2.0),
        Term(FIGURE, _levels(cases.specialty, departure), 0.3),
        Term(FIGURE, _levels(cases.surgeon, departure * (cases.surgeon != BLANK)), 0.2),
    ]
    return Start(usual + _UNTESTED_TRUST * departure, terms, _UNTESTED_TRUST * departure)


def case_terms(cases: Columns, taught: int) -> Iterator[Term]:
    yield Term("specialty", _levels(cases.specialty), 1.0)
    yield from _procedure_terms(cases)
    yield Term("surgeon", _levels(cases.surgeon), 0.25)
    yield Term("surgeon", _levels(paired(cases.surgeon, cases.procedure), cases.surgeon != BLANK), 0.15)
    for name, codes in cases.categories.items():
        yield Term(name, _levels(codes), 0.3)
        yield Term(name, _levels(paired(codes, cases.specialty)), 0.1)
        yield Term(name, _levels(paired(codes, cases.procedure)), 0.15)
    for name, values in cases.numbers.items():
        yield from _number_terms(name, values, cases, taught)


def drift_terms(cases: Columns, age_days: Floats, taught: int) -> Iterator[Term]:
    """How the past differed from today. Only the whole hospital's steady trend is carried on, and not far."""
    years = np.where(np.arange(len(cases)) < taught, age_days, -_AHEAD_DAYS) / 365
    yield Term("date", _column(np.minimum(years, _TREND_YEARS)), 0.3)
    older = age_days[:, None] > np.array(_DRIFT_DAYS)
    yield Term("date", csr_array(older.astype(np.float64)), 0.03)
    rows, steps = older.nonzero()
    columns = cases.specialty[rows] * len(_DRIFT_DAYS) + steps
    shape = len(cases), (cases.specialty.max() + 1) * len(_DRIFT_DAYS)
    yield Term("date", csr_array((np.ones(len(rows)), (rows, columns)), shape=shape), 0.03)
    for days in _FADING_DAYS:
        faded = 1 - np.exp(-age_days / days)
        yield Term("date", _levels(cases.procedure, faded), 0.07)
        yield Term("date", _levels(cases.surgeon, faded * (cases.surgeon != BLANK)), 0.07)


def factor_names(cases: Columns) -> tuple[str, ...]:
    """The terms that set a case apart from the others of its procedure."""
    return FIGURE, "surgeon", *cases.features


def blanks(cases: Columns) -> dict[str, Mask]:
    """By the name that its terms bear, where a column is empty."""
    named = {"specialty": cases.specialty, "procedure": cases.procedure, "surgeon": cases.surgeon, **cases.categories}
    return {name: it == BLANK for name, it in named.items()} | {n: np.isnan(it) for n, it in cases.numbers.items()}


def unknowns(cases: Columns, taught: int) -> dict[str, Mask]:
    """The blanks that say nothing of a case: those that are rare in the log, and a surgeon not yet chosen."""
    return {name: it for name, it in blanks(cases).items() if name == "surgeon" or it[:taught].mean() < _RARE_BLANKS}


def _procedure_terms(cases: Columns) -> Iterator[Term]:
    """A rare name borrows from the names that share a part or a word with it."""
    parts, words = (it.sum(axis=1).clip(1) for it in (cases.parts, cases.words))
    yield Term("procedure", _levels(cases.procedure), 0.6)
    yield Term("procedure", _levels(paired(cases.procedure, cases.specialty)), 0.2)
    yield Term("procedure", (diags_array(1 / parts) @ cases.parts)[cases.procedure], 0.8)
    yield Term("procedure", (diags_array((parts > 1) / np.sqrt(parts)) @ cases.parts)[cases.procedure], 0.4)
    yield Term("procedure", (diags_array(words**-0.5) @ cases.words)[cases.procedure], 0.5)
    yield Term("procedure", _column(np.log(parts)[cases.procedure]), 1.0)


def _number_terms(name: str, values: Floats, cases: Columns, taught: int) -> Iterator[Term]:
    """A straight line, and a bend at each quartile. It is flat beyond the values that are common in the log."""
    known = ~np.isnan(values)
    seen = values[:taught][known[:taught]]
    knots = np.unique(np.quantile(seen, (0.01, 0.25, 0.5, 0.75, 0.99))) if len(seen) else seen
    if len(knots) < 2:
        return
    inside = seen.clip(knots[0], knots[-1])
    standard = np.nan_to_num((values.clip(knots[0], knots[-1]) - inside.mean()) / inside.std())
    bends = [np.nan_to_num(np.interp(values, knots, peak)) for peak in np.eye(len(knots))]
    yield Term(name, _column(standard), 0.2)
    yield Term(name, _levels(cases.specialty, standard), 0.05)
    yield Term(name, csr_array(np.column_stack([*bends, ~known])), 0.1)


def _levels(codes: Codes, values: Floats | Mask | float = 1.0) -> csr_array:
    """An effect for each code, which counts `values` times."""
    data = np.ones(len(codes)) * values
    matrix = csr_array((data, codes.copy(), np.arange(len(codes) + 1)), shape=(len(codes), codes.max() + 1))
    matrix.eliminate_zeros()
    return matrix


def _column(values: Floats) -> csr_array:
    return csr_array(values[:, None])
