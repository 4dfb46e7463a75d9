"""Estimate a waiting list's minutes and stays from the theatre log, with a back-test of how far to trust them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from theatreplan.analytics.estimates.backtest import Backtest, run_backtest
from theatreplan.analytics.estimates.basis import Basis
from theatreplan.analytics.estimates.cases import (
    BLANK,
    Case,
    Codes,
    Columns,
    Floats,
    Operation,
    median_by_group,
    to_floats,
)
from theatreplan.analytics.estimates.model import Quantity, Source, make_forecast
from theatreplan.analytics.estimates.outliers import remove_outliers


class Estimate(NamedTuple):
    """One case's minutes or stay. `p10` and `p90` are the ends of its 80% interval."""

    mean: float
    sd: float
    p10: float
    p90: float
    basis: str
    """What it is based on, in words."""
    beats_figure: bool
    """Whether estimates like this one clearly beat the hospital's figures in the back-test."""


@dataclass(frozen=True)
class Findings:
    """What the log says about one quantity: minutes or stays."""

    estimates: list[Estimate | None]
    """One for each waiting case, or None where the log gives no estimate."""
    taught: int
    """The number of past operations with a believable value."""
    backtest: Backtest | None
    figures_from_list: bool
    """Whether the waiting list's usual figure for each procedure was used, because the log has no figures."""


class LogFindings(NamedTuple):
    """All that was learnt from the log."""

    minutes: Findings
    stays: Findings
    slips: list[int]
    """The outliers: the indexes in the log of the operations whose minutes cannot be right."""


def estimate_cases(log: Sequence[Operation], waiting: Sequence[Case], *, prove: bool = True) -> LogFindings:
    """Estimate the waiting cases' minutes and stays. With `prove`, also run the back-test.

    The same operations give the same estimates, in whatever order they come.
    """
    order = sorted(range(len(log)), key=lambda index: _make_sort_key(log[index]))
    done = [log[index] for index in order]
    cases = [operation.case for operation in done] + list(waiting)
    columns = Columns.from_cases(cases)
    coming = np.arange(len(done), len(cases))

    def make_column(past_values: Iterable[float | None]) -> Floats:
        """Return these values of the past cases, followed by NaN for each waiting case."""
        return np.append(to_floats(past_values), np.full(len(waiting), np.nan))

    day = make_column(operation.day.toordinal() for operation in done)
    recorded_minutes = make_column(operation.minutes for operation in done)
    minutes = Quantity(
        columns,
        day,
        actual=remove_outliers(recorded_minutes, columns.procedure),
        figure=remove_outliers(to_floats(case.minutes for case in cases), columns.procedure),
    )
    stays = Quantity(
        columns,
        day,
        actual=make_column(operation.stay_days for operation in done),
        figure=to_floats(case.stay_days for case in cases),
        in_days=True,
    )
    is_outlier = np.isnan(minutes.actual) & ~np.isnan(recorded_minutes)
    specialties = [case.specialty for case in cases]
    return LogFindings(
        minutes=_estimate_quantity(minutes, coming, specialties, prove),
        stays=_estimate_quantity(stays, coming, specialties, prove),
        slips=sorted(order[row] for row in np.flatnonzero(is_outlier)),
    )


def _make_sort_key(operation: Operation) -> tuple[object, ...]:
    """Return a key that sorts operations by date, and breaks ties by their content."""
    case = operation.case
    numbers = [-1 if number is None else number for number in (case.minutes, operation.minutes, operation.stay_days)]
    return operation.day, case.specialty, case.procedure, case.surgeon, numbers, sorted(case.features.items())


def _estimate_quantity(quantity: Quantity, coming: Codes, specialties: Sequence[str], prove: bool) -> Findings:
    """Estimate the minutes, or the stays, of the `coming` rows."""
    past = np.flatnonzero(~np.isnan(quantity.actual))
    is_tested = np.full(len(specialties), True)
    figures_from_list = False
    if np.isnan(quantity.figure[past]).all():
        # The log has no figures, so each past case gets the list's usual figure for its procedure. The back-test
        # then says nothing about a figure that differs from the usual one, which may have a good reason.
        figure = _find_usual_figures(quantity, coming)
        is_tested = figure == quantity.figure
        figures_from_list = not np.isnan(figure[past]).all()
        figure[coming] = quantity.figure[coming]
        quantity = replace(quantity, figure=figure)

    backtest = run_backtest(quantity, past, specialties) if prove else None
    forecast = make_forecast(quantity, past, coming)
    numbers = np.column_stack([forecast.mean, forecast.sd, forecast.p10, forecast.p90]).tolist()
    bases = Basis(quantity.cases, past).describe(coming, forecast)
    estimates: list[Estimate | None] = []
    for row, source, (mean, sd, p10, p90), basis in zip(coming, forecast.source.tolist(), numbers, bases, strict=True):
        if source == Source.NOTHING:
            estimates.append(None)
            continue
        wins = bool(backtest and is_tested[row] and backtest.wins(specialties[row]))
        estimates.append(Estimate(mean, sd, p10, p90, basis, beats_figure=wins and source != Source.FIGURE))
    return Findings(estimates, len(past), backtest, figures_from_list)


def _find_usual_figures(quantity: Quantity, coming: Codes) -> Floats:
    """Return, for each case, the median figure of the waiting cases of its procedure."""
    procedure = quantity.cases.procedure
    given = coming[~np.isnan(quantity.figure[coming]) & (procedure[coming] != BLANK)]
    return median_by_group(procedure, given, quantity.figure[given])
