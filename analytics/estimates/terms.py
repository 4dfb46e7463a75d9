"""The model's terms: what may make a case longer or shorter. They add up on the log scale, so each is a percentage.

Every array has the `past_count` past cases first, and the cases to estimate after them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from theatreplan.analytics.estimates.cases import BLANK, Codes, Columns, Floats, Mask, pair_codes, sum_by_group
from theatreplan.analytics.estimates.regression import Term

FIGURE = "expected_minutes"
"""The name of the terms that come from the hospital's own figure."""
_RARE_BLANKS = 0.05
"""If a smaller share of a column's cells is empty, an empty cell says nothing about its case."""
_DRIFT_DAYS = (30, 90, 180, 365, 730)
"""The ages at which the level of the hospital, or of a specialty, may step."""
_FADING_DAYS = (120, 500)
"""The time scales on which a procedure or a surgeon may change."""
_TREND_YEARS = 3
"""The hospital's trend is followed back this far."""
_AHEAD_DAYS = 45
"""The hospital's trend is continued this far past the end of the log."""
_MAX_DEPARTURE = np.log(4)
_UNTESTED_TRUST = 1 / 3
"""How much of a figure's departure from its procedure's usual one is believed, until the log says more."""


class Start(NamedTuple):
    """Each case's first guess, before the model is fitted, and the terms that correct it."""

    value: Floats
    terms: list[Term]
    from_own_figure: Floats | float = 0.0
    """The part of the value that is due to this case's figure, and not to its procedure's usual one."""


def start_from_mean(cases: Columns, log_actuals: Floats) -> Start:
    """Start every case from the mean of all the past cases."""
    level = Term("level", _single_column(np.ones(len(cases))), 10.0)
    return Start(np.full(len(cases), log_actuals.mean()), [level])


def start_from_figure(cases: Columns, log_figures: Floats, past_count: int) -> Start:
    """Start every case from the hospital's figure.

    A hospital may know its procedures well and its single cases badly, or the reverse. So the usual figure for
    the procedure, and the case's departure from it, each get a weight of their own.
    """
    past = slice(past_count)
    is_coming = np.arange(len(cases)) >= past_count
    sums = sum_by_group(cases.procedure, past, log_figures[past]) + np.where(is_coming, log_figures, 0)
    usual = sums / (sum_by_group(cases.procedure, past) + is_coming)
    departure = (log_figures - usual).clip(-_MAX_DEPARTURE, _MAX_DEPARTURE)
    centred = usual - usual[past].mean()
    terms = [
        Term("level", _single_column(np.ones(len(cases))), 1.0),
        Term("level", _single_column(centred), 1.0),
        Term("level", _per_code(cases.specialty, centred), 0.2),
        Term(FIGURE, _single_column(departure), 2.0),
        Term(FIGURE, _per_code(cases.specialty, departure), 0.3),
        Term(FIGURE, _per_surgeon(cases, departure), 0.2),
    ]
    return Start(usual + _UNTESTED_TRUST * departure, terms, _UNTESTED_TRUST * departure)


def make_case_terms(cases: Columns, past_count: int) -> Iterator[Term]:
    """Yield the terms for the specialty, the procedure, the surgeon and each feature."""
    yield Term("specialty", _per_code(cases.specialty), 1.0)
    yield from _make_procedure_terms(cases)
    yield Term("surgeon", _per_code(cases.surgeon), 0.25)
    yield Term("surgeon", _per_code(pair_codes(cases.surgeon, cases.procedure), cases.surgeon != BLANK), 0.15)
    for name, codes in cases.categories.items():
        yield Term(name, _per_code(codes), 0.3)
        yield Term(name, _per_code(pair_codes(codes, cases.specialty)), 0.1)
        yield Term(name, _per_code(pair_codes(codes, cases.procedure)), 0.15)
    for name, values in cases.numbers.items():
        yield from _make_number_terms(name, values, cases, past_count)


def make_drift_terms(cases: Columns, age_days: Floats, past_count: int) -> Iterator[Term]:
    """Yield the terms for how the past differed from today.

    Only the whole hospital's steady trend is continued into the future, and not far.
    """
    years = np.where(np.arange(len(cases)) < past_count, age_days, -_AHEAD_DAYS) / 365
    yield Term("date", _single_column(np.minimum(years, _TREND_YEARS)), 0.3)
    older = age_days[:, None] > np.array(_DRIFT_DAYS)
    yield Term("date", csr_array(older.astype(np.float64)), 0.03)
    rows, steps = older.nonzero()
    columns = cases.specialty[rows] * len(_DRIFT_DAYS) + steps
    shape = len(cases), (cases.specialty.max() + 1) * len(_DRIFT_DAYS)
    yield Term("date", csr_array((np.ones(len(rows)), (rows, columns)), shape=shape), 0.03)
    for days in _FADING_DAYS:
        faded = 1 - np.exp(-age_days / days)
        yield Term("date", _per_code(cases.procedure, faded), 0.07)
        yield Term("date", _per_surgeon(cases, faded), 0.07)


def list_factor_names(cases: Columns) -> tuple[str, ...]:
    """Return the names of the terms that set a case apart from the others of its procedure."""
    return FIGURE, "surgeon", *cases.features


def find_blanks(cases: Columns) -> dict[str, Mask]:
    """Return which cells of each column are empty, by the name of the column's terms."""
    named = {"specialty": cases.specialty, "procedure": cases.procedure, "surgeon": cases.surgeon, **cases.categories}
    blank_codes = {name: codes == BLANK for name, codes in named.items()}
    blank_numbers = {name: np.isnan(values) for name, values in cases.numbers.items()}
    return blank_codes | blank_numbers


def find_unknowns(cases: Columns, past_count: int) -> dict[str, Mask]:
    """Return the blanks that say nothing of a case: those that are rare in the log, and a surgeon not yet chosen."""
    return {
        name: is_blank
        for name, is_blank in find_blanks(cases).items()
        if name == "surgeon" or is_blank[:past_count].mean() < _RARE_BLANKS
    }


def _make_procedure_terms(cases: Columns) -> Iterator[Term]:
    """Yield the procedure's terms. A rare name borrows from the names that share a part or a word with it."""
    part_count = cases.parts.sum(axis=1).clip(1)
    word_count = cases.words.sum(axis=1).clip(1)
    joined_weight = np.where(part_count > 1, 1 / np.sqrt(part_count), 0)
    yield Term("procedure", _per_code(cases.procedure), 0.6)
    yield Term("procedure", _per_code(pair_codes(cases.procedure, cases.specialty)), 0.2)
    yield Term("procedure", (diags_array(1 / part_count) @ cases.parts)[cases.procedure], 0.8)
    yield Term("procedure", (diags_array(joined_weight) @ cases.parts)[cases.procedure], 0.4)
    yield Term("procedure", (diags_array(word_count**-0.5) @ cases.words)[cases.procedure], 0.5)
    yield Term("procedure", _single_column(np.log(part_count)[cases.procedure]), 1.0)


def _make_number_terms(name: str, values: Floats, cases: Columns, past_count: int) -> Iterator[Term]:
    """Yield the terms of a numeric feature: a straight line, and a bend at each quartile.

    The effect is flat beyond the values that are common in the log.
    """
    known = ~np.isnan(values)
    seen = values[:past_count][known[:past_count]]
    knots = np.unique(np.quantile(seen, (0.01, 0.25, 0.5, 0.75, 0.99))) if len(seen) else seen
    if len(knots) < 2:
        return
    inside = seen.clip(knots[0], knots[-1])
    standard = np.nan_to_num((values.clip(knots[0], knots[-1]) - inside.mean()) / inside.std())
    bends = [np.nan_to_num(np.interp(values, knots, peak)) for peak in np.eye(len(knots))]
    yield Term(name, _single_column(standard), 0.2)
    yield Term(name, _per_code(cases.specialty, standard), 0.05)
    yield Term(name, csr_array(np.column_stack([*bends, ~known])), 0.1)


def _per_code(codes: Codes, values: Floats | Mask | float = 1.0) -> csr_array:
    """Return a matrix with an effect for each code. A case counts its effect `values` times."""
    data = np.ones(len(codes)) * values
    matrix = csr_array((data, codes.copy(), np.arange(len(codes) + 1)), shape=(len(codes), codes.max() + 1))
    matrix.eliminate_zeros()
    return matrix


def _per_surgeon(cases: Columns, values: Floats) -> csr_array:
    """Return a matrix with an effect for each named surgeon. A case without a surgeon has none."""
    return _per_code(cases.surgeon, np.where(cases.surgeon == BLANK, 0, values))


def _single_column(values: Floats) -> csr_array:
    return csr_array(values[:, None])
