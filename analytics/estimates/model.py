"""Estimate the mean, spread and 80% interval of coming cases from past ones.

1. A mixed model on the log scale gives each case a typical value. Old cases and outliers weigh less.
2. It is fitted again without each fifth of the log. So every past case has an error from a fit that did not see it.
3. Those errors give the spread, the interval, and the step from the typical value up to the mean.
4. If the procedure's plain mean or the hospital's figure does as well, that is used instead.

Cases with a figure of the hospital's get a second such model, which starts from that figure.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from threadpoolctl import threadpool_limits

from theatreplan.analytics.estimates import residuals, terms
from theatreplan.analytics.estimates.cases import BLANK, Codes, Columns, Floats, Mask, sum_by_group
from theatreplan.analytics.estimates.regression import Regression, Term

MIN_CASES = 10
"""A shorter log gives estimates only for the procedures that are in it."""
_HALF_LIFE_DAYS = 730
"""A past case's weight halves in this many days."""
_OLDEST_DAYS = 2190
"""An older case counts as this old."""
_FOLDS = 5
_RECENT_CASES = 20_000
"""This many of the newest cases are always fitted."""
_CASES_PER_PROCEDURE = 30
"""Older cases are added until their procedure has this many."""
_MAX_CASES = 50_000
_RARITY_BANDS = (1, 2, 4, 10)
"""Procedures are grouped by their number of past cases, because the estimate of a rare one is less sure."""
_OUTLIER_WIDTHS = 2.5
"""A case whose error is more than this many widths weighs less in the fit."""
_MISTAKE_WIDTHS = 6
_MISTAKE_FACTOR = 4
"""Minutes that miss their estimate by both this many widths and this factor are taken to be a recording mistake."""
_WORTHWHILE_GAIN = 0.01
"""The model must lower a simpler estimate's error by this share to be used in its place."""
_TOTAL_TOLERANCE = 0.02
"""A simpler estimate's recent total must be this close to the actual one."""
_SLIGHT_DEPARTURE = 0.07
"""The plain mean replaces the model's estimate only for cases where the two are this close."""


@dataclass(frozen=True)
class Quantity:
    """Minutes or stays, for every case of the log and the list. NaN is unknown."""

    cases: Columns
    day: Floats
    """The date of the operation, as an ordinal."""
    actual: Floats
    figure: Floats
    """The hospital's own expected value."""
    in_days: bool = False
    """True for stays. A stay is a whole number, may be 0, and is believed however long it is: it did take the bed."""

    @property
    def shift(self) -> int:
        """What is added before the logarithm is taken, because a stay may be 0."""
        return 1 if self.in_days else 0


class Source(IntEnum):
    """Where an estimate comes from."""

    NOTHING = 0
    MODEL = 1
    MODEL_FROM_FIGURE = 2
    PLAIN_MEAN = 3
    FIGURE = 4


class Forecast(NamedTuple):
    """The estimates, with a row for each coming case. They are NaN where the log gives none."""

    mean: Floats
    sd: Floats
    p10: Floats
    p90: Floats
    source: Codes
    factors: Floats
    """For each of `terms.list_factor_names`, the share that it adds to a usual case of the procedure."""

    @classmethod
    def make_empty(cls, count: int, factors: int) -> Self:
        """Return a forecast of `count` cases with no estimates yet."""
        mean, sd, p10, p90 = np.full((4, count), np.nan)
        return cls(mean, sd, p10, p90, np.full(count, Source.NOTHING), np.zeros((count, factors)))

    def copy_from(self, other: Self, rows: Codes, wanted: Mask | Codes | slice = np.s_[:]) -> None:
        """Overwrite these `rows` with `other`, which has one row for each. `wanted` selects among them."""
        for own_column, other_column in zip(self, other, strict=True):
            own_column[rows[wanted]] = other_column[wanted]


def make_forecast(quantity: Quantity, past: Codes, coming: Codes) -> Forecast:
    """Estimate the `coming` rows from the `past` ones, which are in date order and all have an actual value."""
    result = Forecast.make_empty(len(coming), len(terms.list_factor_names(quantity.cases)))
    is_new = sum_by_group(quantity.cases.procedure, past)[coming] == 0
    can_estimate = ~is_new | (len(past) >= MIN_CASES)
    has_figure = ~np.isnan(quantity.figure)
    past_with_figure = past[has_figure[past]]

    # The rows below are rows of `result`, and so positions in `coming`.
    figure_rows = np.flatnonzero(can_estimate & has_figure[coming])
    if len(figure_rows) and len(past_with_figure):
        result.copy_from(_fit(quantity, past_with_figure, coming[figure_rows], from_figure=True), figure_rows)

    # Where the figures cover little of the log, the whole log may give a better estimate without them.
    figures_are_few = len(past_with_figure) < 0.8 * len(past)
    open_rows = np.flatnonzero(can_estimate & (np.isnan(result.mean) | figures_are_few))
    if len(open_rows):
        without_figure = _fit(quantity, past, coming[open_rows], from_figure=False)
        sd_to_beat = np.nan_to_num(_relative_sd(result, quantity)[open_rows], nan=np.inf)
        result.copy_from(without_figure, open_rows, _relative_sd(without_figure, quantity) < sd_to_beat)

    # So few figures cannot be tested. But whoever gave a figure knows more about a new procedure than the log does.
    if len(past_with_figure) < MIN_CASES:
        rescaled = _rescale_to_figure(quantity.figure[coming], result, quantity.shift)
        result.copy_from(rescaled, np.arange(len(coming)), figure_rows[is_new[figure_rows]])
    return result


def _relative_sd(forecast: Forecast, quantity: Quantity) -> Floats:
    return forecast.sd / (forecast.mean + quantity.shift)


def _rescale_to_figure(figure: Floats, forecast: Forecast, shift: int) -> Forecast:
    """Return the forecast with the hospital's figure as its mean, and its spread scaled to match."""
    scale = (figure + shift) / (forecast.mean + shift)
    return Forecast(
        mean=figure,
        sd=forecast.sd * scale,
        p10=((forecast.p10 + shift) * scale - shift).clip(0),
        p90=((forecast.p90 + shift) * scale - shift).clip(0),
        source=np.full_like(forecast.source, Source.FIGURE),
        factors=np.zeros_like(forecast.factors),
    )


def _fit(quantity: Quantity, past: Codes, coming: Codes, *, from_figure: bool) -> Forecast:
    """Run the module's four steps for one model, and return its forecast of the coming cases.

    Here and below, every array has the `past_count` past cases first and the coming ones after them.
    """
    past = _select_past_cases(quantity.cases.procedure, past)
    past_count = len(past)
    rows = np.concatenate([past, coming])
    cases = quantity.cases[rows]
    actual = quantity.actual[past] + quantity.shift
    figure = quantity.figure[rows] + quantity.shift
    age_days = np.append(_compute_ages(quantity.day[past]), np.zeros(len(coming)))
    recency = 0.5 ** (age_days[:past_count] / _HALF_LIFE_DAYS)

    # Steps 1 and 2
    if from_figure:
        start = terms.start_from_figure(cases, np.log(figure), past_count)
    else:
        start = terms.start_from_mean(cases, np.log(actual))
    all_terms = list(start.terms)
    all_terms += terms.make_case_terms(cases, past_count)
    all_terms += terms.make_drift_terms(cases, age_days, past_count)
    unexplained = np.log(actual) - start.value[:past_count]
    fitted, added, unseen_variance = _cross_validate(all_terms, cases, unexplained, recency)
    added[terms.FIGURE] += start.from_own_figure

    # Step 3
    distribution = partial(_estimate_distribution, cases, actual, recency, unseen_variance, quantity.in_days)
    mean, sd, p10, p90 = distribution(np.exp(start.value + fitted))
    source = np.full(len(rows), Source.MODEL_FROM_FIGURE if from_figure else Source.MODEL)

    # Step 4
    if from_figure and _is_good_enough(figure, mean, actual):
        _, sd, p10, p90 = distribution(figure)
        mean = figure
        source[:] = Source.FIGURE
    elif _is_good_enough(plain_mean := _compute_plain_means(cases.procedure, actual), mean, actual):
        is_ordinary = np.abs(mean / plain_mean - 1) < _SLIGHT_DEPARTURE
        mean = np.where(is_ordinary, plain_mean, mean)
        source[is_ordinary] = Source.PLAIN_MEAN

    mean, p10, p90 = ((values - quantity.shift).clip(0) for values in (mean, p10, p90))
    factors = _compute_factors(added, cases, past_count)
    all_cases = Forecast(mean, sd, np.minimum(p10, mean), np.maximum(p90, mean), source, factors)
    return Forecast._make(column[past_count:] for column in all_cases)


def _compute_factors(added: dict[str, Floats], cases: Columns, past_count: int) -> Floats:
    """Return `Forecast.factors`, from what the terms of each name add on the log scale."""
    columns = []
    for name in terms.list_factor_names(cases):
        usual = _average_by_procedure(added[name], cases, past_count)
        columns.append(np.expm1(added[name] - usual))
    return np.column_stack(columns)


def _select_past_cases(procedure: Codes, past: Codes) -> Codes:
    """Return the recent cases, and older ones of procedures with few recent ones. This limits the time for any log."""
    newest_first = past[::-1]
    order = np.argsort(procedure[newest_first], kind="stable")
    grouped = procedure[newest_first][order]
    newer_of_procedure = np.empty(len(past), dtype=np.int64)
    newer_of_procedure[order] = np.arange(len(past)) - np.searchsorted(grouped, grouped)
    wanted = (np.arange(len(past)) < _RECENT_CASES) | (newer_of_procedure < _CASES_PER_PROCEDURE)
    return newest_first[wanted][:_MAX_CASES][::-1]


def _compute_ages(days: Floats) -> Floats:
    """Return each case's age in days.

    It is counted from just before the log's end, so that a mistyped year does not make all other cases old.
    """
    return np.asarray(np.quantile(days, 0.99, method="lower") - days).clip(0, _OLDEST_DAYS)


def _assign_folds(past_count: int, count: int) -> Codes:
    """Return each case's fold. The coming cases have a fold of their own.

    The past cases are shuffled, because lists repeat from week to week.
    """
    return np.append(np.random.default_rng(0).permutation(past_count) % _FOLDS, np.full(count - past_count, _FOLDS))


def _sum_in_other_folds(procedure: Codes, past_count: int, values: Floats | None = None) -> Floats:
    """Return, for each case, the sum of `values` over its procedure's cases in the other folds, or their number."""
    same_fold = procedure * (_FOLDS + 1) + _assign_folds(past_count, len(procedure))
    return sum_by_group(procedure, slice(past_count), values) - sum_by_group(same_fold, slice(past_count), values)


class _CrossValidation(NamedTuple):
    fitted: Floats
    """Each case's estimate, from a fit that did not see it."""
    added: dict[str, Floats]
    """What the terms of each name add to each case."""
    unseen_variance: Floats
    """See `Regression.compute_unseen_variance`."""


# The work is sparse. Threads speed up none of it, and on a busy machine they wait for each other.
@threadpool_limits.wrap(1, "blas")
def _cross_validate(all_terms: list[Term], cases: Columns, y: Floats, recency: Floats) -> _CrossValidation:
    """Fit `y` once without each fold, for the past cases, and once in full, for the coming ones."""
    regression = Regression(all_terms, y)
    past_count = len(y)
    rough = regression.fit_effects(recency[:, None])
    reliability = _weigh_by_reliability(y - regression.x @ rough[:, 0], cases)
    regression.choose_sizes(reliability)
    fold = _assign_folds(past_count, past_count)
    is_seen = fold[:, None] != np.arange(_FOLDS + 1)  # a column for each fit; the last sees every case
    weights = np.where(is_seen, (recency * reliability)[:, None], 0)
    effects = regression.fit_effects(weights, rough)

    names = [term.name for term in all_terms] + list(terms.list_factor_names(cases))
    added = {name: np.zeros(len(cases)) for name in names}
    for term, contribution in zip(all_terms, regression.compute_contributions(effects[:, -1]), strict=True):
        added[term.name] += contribution
    for name, is_unknown in terms.find_unknowns(cases, past_count).items():
        added[name] = np.where(is_unknown, _average_by_procedure(added[name], cases, past_count), added[name])
    coming = np.sum(list(added.values()), axis=0)[past_count:]
    fitted = np.append((regression.x @ effects)[np.arange(past_count), fold], coming)
    return _CrossValidation(fitted, added, regression.compute_unseen_variance())


def _weigh_by_reliability(errors: Floats, cases: Columns) -> Floats:
    """Return a weight for each past case: less in an erratic specialty or procedure, and far less for an outlier."""
    width = residuals.estimate_widths(errors, (cases.specialty, cases.procedure), len(cases))[: len(errors)]
    steadiness = ((np.median(width) / width) ** 2).clip(1 / 4, 4)
    excess = np.maximum(1, np.abs(errors) / (_OUTLIER_WIDTHS * width))
    return np.asarray(steadiness / excess**2)


def _average_by_procedure(values: Floats, cases: Columns, past_count: int) -> Floats:
    """Return, for each case, the average over its procedure's past cases. With few, it is near its specialty's."""
    past = slice(past_count)
    average = np.full(len(cases), values[:past_count].mean())
    for groups in (cases.specialty, cases.procedure):
        average = (sum_by_group(groups, past, values[past]) + average) / (sum_by_group(groups, past) + 1)
    return average


def _estimate_distribution(
    cases: Columns, actual: Floats, recency: Floats, unseen_variance: Floats, in_days: bool, typical: Floats
) -> residuals.Moments:
    """Return each case's mean, spread and interval, from its `typical` value and the past cases' errors."""
    past = slice(len(actual))
    errors = np.log(actual / typical[: len(actual)])
    rarity = np.digitize(_sum_in_other_folds(cases.procedure, len(actual)), _RARITY_BANDS)
    length = np.digitize(typical, np.quantile(typical[past], (0.1, 0.3, 0.7, 0.9)))
    width = residuals.estimate_widths(errors, (rarity, cases.specialty, length, cases.procedure), len(cases))
    width = residuals.widen_new_procedures(width, rarity == 0, len(actual), unseen_variance)

    is_sound = in_days | (np.abs(errors) <= np.maximum(_MISTAKE_WIDTHS * width[past], np.log(_MISTAKE_FACTOR)))
    ratios = residuals.compute_moments((errors / width[past])[is_sound], width)
    mean, sd, p10, p90 = (typical * ratio for ratio in ratios)
    balance = _compute_balance(cases, mean[past], actual, np.where(is_sound, recency, 0))
    return residuals.Moments(balance * mean, balance * sd, p10, p90)


def _compute_balance(cases: Columns, mean: Floats, actual: Floats, weights: Floats) -> Floats:
    """Return a factor for each case's mean, so that the past cases' means add up to what they really took.

    A session is filled by adding up means. So they must add up in the hospital, and nearly in each specialty.
    """
    past = slice(len(actual))
    balance = np.ones(len(cases))
    for groups, steadying_cases in ((np.zeros_like(cases.specialty), MIN_CASES), (cases.specialty, 100)):
        taken = sum_by_group(groups, past, weights * actual)
        estimated = sum_by_group(groups, past, weights * (balance[past] * mean))
        counted = sum_by_group(groups, past, weights)
        ratio = np.divide(taken, estimated, out=np.ones(len(cases)), where=counted > 0)
        share = counted / (counted + steadying_cases)
        balance *= 1 + share * (ratio - 1)
    return balance


def _compute_plain_means(procedure: Codes, actual: Floats) -> Floats:
    """Return, for each case, its procedure's mean in the other folds. It is NaN for a procedure that is not common."""
    sums = _sum_in_other_folds(procedure, len(actual), actual)
    counts = _sum_in_other_folds(procedure, len(actual))
    return np.where((counts >= MIN_CASES) & (procedure != BLANK), sums / counts.clip(1), np.nan)


def _is_good_enough(simpler: Floats, mean: Floats, actual: Floats) -> bool:
    """Return whether a simpler estimate should replace the model's `mean`.

    Its total must be right over the last third of the log, and the model must be hardly more accurate.
    """
    rows = np.flatnonzero(~np.isnan(simpler[: len(actual)]))
    recent = rows[len(rows) * 2 // 3 :]
    if not len(recent):
        return False
    adds_up = abs(simpler[recent].sum() / actual[recent].sum() - 1) < _TOTAL_TOLERANCE
    simpler_error = np.abs(simpler[rows] - actual[rows]).sum()
    model_error = np.abs(mean[rows] - actual[rows]).sum()
    return bool(adds_up and model_error > (1 - _WORTHWHILE_GAIN) * simpler_error)
