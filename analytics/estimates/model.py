"""From past cases to the mean, spread and 80% interval of coming ones.

1. A mixed model on the log scale gives each case a typical value. Old cases and outliers weigh less.
2. It is fitted again without each fifth of the log, which gives every past case an honest error.
3. Those errors give the spread, the interval, and the step from the typical value up to the mean.
4. If the procedure's plain mean or the hospital's figure does as well, that stands instead.

Cases with a figure of the hospital's get a second such model, which starts from that figure.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from threadpoolctl import threadpool_limits

from theatreplan.analytics.estimates import residuals, terms
from theatreplan.analytics.estimates.cases import BLANK, Codes, Columns, Floats, Mask, totals
from theatreplan.analytics.estimates.regression import Regression, Term

FEWEST_CASES = 10
"""A shorter log speaks only for the procedures that are in it."""
_HALF_LIFE_DAYS, _OLDEST_DAYS = 730, 2190
_FOLDS = 5
_RECENT_CASES, _CASES_PER_PROCEDURE, _MOST_CASES = 20_000, 30, 50_000
_RARITY_BANDS = (1, 2, 4, 10)
_OUTLIER_WIDTHS, _SLIP_WIDTHS, _SLIP_FACTOR = 2.5, 6, 4
_WORTHWHILE_GAIN, _TOTAL_TOLERANCE, _SLIGHT_DEPARTURE = 0.01, 0.02, 0.07


@dataclass(frozen=True)
class Quantity:
    """Minutes or stays, for every case of the log and the list. NaN is unknown."""

    cases: Columns
    day: Floats
    actual: Floats
    figure: Floats
    """The hospital's."""
    in_days: bool = False
    """A stay is a whole number, may be 0, and is no slip however long: it did take the bed."""

    @property
    def shift(self) -> int:
        """Added before the logarithm is taken."""
        return int(self.in_days)


class Source(IntEnum):
    NOTHING = 0
    MODEL = 1
    MODEL_FROM_FIGURE = 2
    PLAIN_MEAN = 3
    FIGURE = 4


class Forecast(NamedTuple):
    """A row for each coming case; NaN where the log has nothing to say."""

    mean: Floats
    sd: Floats
    p10: Floats
    p90: Floats
    source: Codes
    factors: Floats
    """For each of `terms.factor_names`, the share that it adds to a usual case of the procedure."""

    @classmethod
    def unknown(cls, count: int, factors: int) -> Self:
        mean, sd, p10, p90 = np.full((4, count), np.nan)
        return cls(mean, sd, p10, p90, np.full(count, Source.NOTHING), np.zeros((count, factors)))

    def take(self, other: Self, rows: Codes, wanted: Mask | Codes | slice = np.s_[:]) -> None:
        """`other` is a forecast of `rows`."""
        for mine, theirs in zip(self, other, strict=True):
            mine[rows[wanted]] = theirs[wanted]


def forecast(quantity: Quantity, past: Codes, coming: Codes) -> Forecast:
    """`past` is in date order, and every case in it has an actual value."""
    result = Forecast.unknown(len(coming), len(terms.factor_names(quantity.cases)))
    is_new = totals(quantity.cases.procedure, past)[coming] == 0
    is_answerable = ~is_new | (len(past) >= FEWEST_CASES)
    has_figure = ~np.isnan(quantity.figure)
    with_figures = past[has_figure[past]]
    informed = np.flatnonzero(is_answerable & has_figure[coming])
    if len(informed) and len(with_figures):
        result.take(_fit(quantity, with_figures, coming[informed], from_figure=True), informed)
    # Where the figures cover little of the log, the whole log may know a case better without them.
    undecided = np.flatnonzero(is_answerable & (np.isnan(result.mean) | (len(with_figures) < 0.8 * len(past))))
    if len(undecided):
        plain = _fit(quantity, past, coming[undecided], from_figure=False)
        rival_doubt = np.nan_to_num(_doubt(result, quantity)[undecided], nan=np.inf)
        result.take(plain, undecided, _doubt(plain, quantity) < rival_doubt)
    if len(with_figures) < FEWEST_CASES:  # untested, but whoever gave it knows more of a new procedure than the log
        rows = informed[is_new[informed]]
        result.take(_moved_to(quantity.figure[coming], result, quantity.shift), np.arange(len(coming)), rows)
    return result


def _doubt(it: Forecast, quantity: Quantity) -> Floats:
    return it.sd / (it.mean + quantity.shift)


def _moved_to(figure: Floats, it: Forecast, shift: int) -> Forecast:
    scale = (figure + shift) / (it.mean + shift)
    p10, p90 = (((edge + shift) * scale - shift).clip(0) for edge in (it.p10, it.p90))
    return Forecast(figure, it.sd * scale, p10, p90, np.full_like(it.source, Source.FIGURE), np.zeros_like(it.factors))


def _fit(quantity: Quantity, past: Codes, coming: Codes, *, from_figure: bool) -> Forecast:
    """Here and below, every array has the `taught` past cases first and the coming ones after them."""
    past = _worth_learning(quantity.cases.procedure, past)
    rows, taught = np.concatenate([past, coming]), len(past)
    cases = quantity.cases[rows]
    actual, figure = quantity.actual[past] + quantity.shift, quantity.figure[rows] + quantity.shift
    age_days = np.append(_ages(quantity.day[past]), np.zeros(len(coming)))
    recency = 0.5 ** (age_days[:taught] / _HALF_LIFE_DAYS)

    start = terms.from_figure(cases, np.log(figure), taught) if from_figure else terms.from_level(cases, np.log(actual))
    all_terms = [*start.terms, *terms.case_terms(cases, taught), *terms.drift_terms(cases, age_days, taught)]
    fitted, added, unseen_variance = _held_out(all_terms, cases, np.log(actual) - start.value[:taught], recency)
    added[terms.FIGURE] += start.from_own_figure
    factors = [np.expm1(added[name] - _usual(added[name], cases, taught)) for name in terms.factor_names(cases)]

    distribution = partial(_distribution, cases, actual, recency, unseen_variance, quantity.in_days)
    mean, sd, p10, p90 = distribution(np.exp(start.value + fitted))
    source = np.full(len(rows), Source.MODEL_FROM_FIGURE if from_figure else Source.MODEL)
    if from_figure and _stands(figure, mean, actual):
        _, sd, p10, p90 = distribution(figure)
        mean, source[:] = figure, Source.FIGURE
    elif _stands(plain := _plain_means(cases.procedure, actual), mean, actual):
        is_ordinary = np.abs(mean / plain - 1) < _SLIGHT_DEPARTURE
        mean, source[is_ordinary] = np.where(is_ordinary, plain, mean), Source.PLAIN_MEAN

    mean, p10, p90 = ((it - quantity.shift).clip(0) for it in (mean, p10, p90))
    everyone = Forecast(mean, sd, np.minimum(p10, mean), np.maximum(p90, mean), source, np.column_stack(factors))
    return Forecast._make(column[taught:] for column in everyone)


def _worth_learning(procedure: Codes, past: Codes) -> Codes:
    """The recent cases, and older ones of procedures that have few since. This bounds the time for any log."""
    newest_first = past[::-1]
    order = np.argsort(procedure[newest_first], kind="stable")
    grouped = procedure[newest_first][order]
    later = np.empty(len(past), dtype=np.int64)
    later[order] = np.arange(len(past)) - np.searchsorted(grouped, grouped)
    wanted = (np.arange(len(past)) < _RECENT_CASES) | (later < _CASES_PER_PROCEDURE)
    return newest_first[wanted][:_MOST_CASES][::-1]


def _ages(days: Floats) -> Floats:
    """Counted from just before the log's end, so that a mistyped year does not make all other cases old."""
    return np.asarray(np.quantile(days, 0.99, method="lower") - days).clip(0, _OLDEST_DAYS)


def _folds(taught: int, count: int) -> Codes:
    """Shuffled, since lists repeat from week to week. The coming cases have a fold of their own."""
    return np.append(np.random.default_rng(0).permutation(taught) % _FOLDS, np.full(count - taught, _FOLDS))


def _in_other_folds(procedure: Codes, taught: int, values: Floats | None = None) -> Floats:
    """For each case, the sum of `values` over its procedure's cases in the other folds; by default their number."""
    same_fold = procedure * (_FOLDS + 1) + _folds(taught, len(procedure))
    return totals(procedure, slice(taught), values) - totals(same_fold, slice(taught), values)


class _HeldOut(NamedTuple):
    fitted: Floats
    """Each case's estimate, from a fit that did not see it."""
    added: dict[str, Floats]
    """What the terms of each name add to each case."""
    unseen_variance: Floats


# The work is sparse. Threads speed up none of it, and on a busy machine they wait for each other.
@threadpool_limits.wrap(1, "blas")
def _held_out(all_terms: list[Term], cases: Columns, y: Floats, recency: Floats) -> _HeldOut:
    regression, taught = Regression(all_terms, y), len(y)
    rough = regression.effects(recency[:, None])
    trust = _trust(y - regression.x @ rough[:, 0], cases)
    regression.choose_sizes(trust)
    fold = _folds(taught, taught)
    seen = fold[:, None] != np.arange(_FOLDS + 1)  # the last column sees every case
    effects = regression.effects((recency * trust)[:, None] * seen, rough)

    added = {name: np.zeros(len(cases)) for name in (*(term.name for term in all_terms), *terms.factor_names(cases))}
    for term, contribution in zip(all_terms, regression.contributions(effects[:, -1]), strict=True):
        added[term.name] += contribution
    for name, is_unknown in terms.unknowns(cases, taught).items():
        added[name] = np.where(is_unknown, _usual(added[name], cases, taught), added[name])
    coming = np.sum(list(added.values()), axis=0)[taught:]
    fitted = np.append((regression.x @ effects)[np.arange(taught), fold], coming)
    return _HeldOut(fitted, added, regression.unseen_variance())


def _trust(errors: Floats, cases: Columns) -> Floats:
    """A weight for each past case: less in an erratic specialty or procedure, and far less for an outlier."""
    width = residuals.widths(errors, (cases.specialty, cases.procedure), len(cases))[: len(errors)]
    steadiness = ((np.median(width) / width) ** 2).clip(1 / 4, 4)
    excess = np.maximum(1, np.abs(errors) / (_OUTLIER_WIDTHS * width))
    return np.asarray(steadiness / excess**2)


def _usual(values: Floats, cases: Columns, taught: int) -> Floats:
    """For each case, the average over the past cases of its procedure, or failing those of its specialty."""
    past, average = slice(taught), np.full(len(cases), values[:taught].mean())
    for groups in (cases.specialty, cases.procedure):
        average = (totals(groups, past, values[past]) + average) / (totals(groups, past) + 1)
    return average


def _distribution(
    cases: Columns, actual: Floats, recency: Floats, unseen_variance: Floats, in_days: bool, typical: Floats
) -> residuals.Moments:
    past, errors = slice(len(actual)), np.log(actual / typical[: len(actual)])
    rarity = np.digitize(_in_other_folds(cases.procedure, len(actual)), _RARITY_BANDS)
    length = np.digitize(typical, np.quantile(typical[past], (0.1, 0.3, 0.7, 0.9)))
    width = residuals.widths(errors, (rarity, cases.specialty, length, cases.procedure), len(cases))
    width = residuals.widened(width, rarity == 0, len(actual), unseen_variance)

    is_sound = in_days | (np.abs(errors) <= np.maximum(_SLIP_WIDTHS * width[past], np.log(_SLIP_FACTOR)))
    mean, sd, p10, p90 = (typical * it for it in residuals.moments((errors / width[past])[is_sound], width))
    balance = _balance(cases, mean[past], actual, recency * is_sound)
    return residuals.Moments(balance * mean, balance * sd, p10, p90)


def _balance(cases: Columns, mean: Floats, actual: Floats, weights: Floats) -> Floats:
    """Sessions add up means, so the past cases' means must add up: in the hospital, and nearly in each specialty."""
    past, balance = slice(len(actual)), np.ones(len(cases))
    for groups, steadying_cases in ((np.zeros_like(cases.specialty), FEWEST_CASES), (cases.specialty, 100)):
        taken, estimated = (totals(groups, past, weights * it) for it in (actual, balance[past] * mean))
        share = (counted := totals(groups, past, weights)) / (counted + steadying_cases)
        balance *= 1 + share * (np.divide(taken, estimated, out=np.ones(len(cases)), where=counted > 0) - 1)
    return balance


def _plain_means(procedure: Codes, actual: Floats) -> Floats:
    """NaN for a procedure that is not common."""
    sums, counts = (_in_other_folds(procedure, len(actual), it) for it in (actual, None))
    return np.where((counts >= FEWEST_CASES) & (procedure != BLANK), sums / counts.clip(1), np.nan)


def _stands(simpler: Floats, mean: Floats, actual: Floats) -> bool:
    """Whether a simpler estimate has added up of late, and is so good that the model would only add noise."""
    rows = np.flatnonzero(~np.isnan(simpler[: len(actual)]))
    if not len(lately := rows[len(rows) * 2 // 3 :]):
        return False
    adds_up = abs(simpler[lately].sum() / actual[lately].sum() - 1) < _TOTAL_TOLERANCE
    its_error, model_error = (np.abs(it[rows] - actual[rows]).sum() for it in (simpler, mean))
    return bool(adds_up and model_error > (1 - _WORTHWHILE_GAIN) * its_error)
