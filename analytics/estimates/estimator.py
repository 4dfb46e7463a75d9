"""Estimates for a waiting list from a log, each with the back-test that says how far to trust it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from theatreplan.analytics.estimates.backtest import Backtest, backtest
from theatreplan.analytics.estimates.basis import Basis
from theatreplan.analytics.estimates.cases import BLANK, Case, Codes, Columns, Floats, Operation, floats, medians
from theatreplan.analytics.estimates.model import Quantity, Source, forecast
from theatreplan.analytics.estimates.outliers import without_slips


class Estimate(NamedTuple):
    mean: float
    sd: float
    p10: float
    p90: float
    basis: str
    beats_figure: bool
    """In the back-test, such estimates clearly beat such figures of the hospital's."""


@dataclass(frozen=True)
class Findings:
    """Of minutes, or of stays."""

    estimates: list[Estimate | None]
    """For each waiting case; None where the log has nothing to say."""
    taught: int
    """Operations with a believable value."""
    backtest: Backtest | None
    figures_from_list: bool
    """The log has no figures of the hospital's, so the list's usual figure for each procedure stood in."""


class Learnt(NamedTuple):
    minutes: Findings
    stays: Findings
    slips: list[int]
    """The places in the log of minutes that cannot be right."""


def learn(log: Sequence[Operation], waiting: Sequence[Case], *, prove: bool = True) -> Learnt:
    """The same rows give the same estimates, in whatever order they come. `prove` runs the back-test."""
    order = sorted(range(len(log)), key=lambda at: _sort_key(log[at]))
    done = [log[at] for at in order]
    cases = [*(it.case for it in done), *waiting]
    columns, coming = Columns.of(cases), np.arange(len(done), len(cases))
    unknown = np.full(len(waiting), np.nan)

    day = np.append(floats(it.day.toordinal() for it in done), unknown)
    recorded = np.append(floats(it.minutes for it in done), unknown)
    actual, figure = (without_slips(it, columns.procedure) for it in (recorded, floats(it.minutes for it in cases)))
    minutes = Quantity(columns, day, actual, figure)
    actual_stays = np.append(floats(it.stay_days for it in done), unknown)
    stays = Quantity(columns, day, actual_stays, floats(it.stay_days for it in cases), in_days=True)

    specialties = [case.specialty for case in cases]
    return Learnt(
        minutes=_findings(minutes, coming, specialties, prove),
        stays=_findings(stays, coming, specialties, prove),
        slips=sorted(order[at] for at in np.flatnonzero(np.isnan(actual) & ~np.isnan(recorded))),
    )


def _sort_key(it: Operation) -> tuple[object, ...]:
    numbers = (-1 if number is None else number for number in (it.case.minutes, it.minutes, it.stay_days))
    return it.day, it.case.specialty, it.case.procedure, it.case.surgeon, *numbers, *sorted(it.case.features.items())


def _findings(quantity: Quantity, coming: Codes, specialties: Sequence[str], prove: bool) -> Findings:
    past = np.flatnonzero(~np.isnan(quantity.actual))
    is_tested, from_list = np.full(len(specialties), True), False
    if np.isnan(quantity.figure[past]).all():
        # A figure that departs from its procedure's usual one may know something, and no test can say.
        figure = _usual_figures(quantity, coming)
        is_tested, from_list = figure == quantity.figure, not np.isnan(figure[past]).all()
        figure[coming] = quantity.figure[coming]
        quantity = replace(quantity, figure=figure)

    proof = backtest(quantity, past, specialties) if prove else None
    found = forecast(quantity, past, coming)
    numbers = np.column_stack([found.mean, found.sd, found.p10, found.p90]).tolist()
    bases = Basis(quantity.cases, past).of(coming, found)
    wins = (bool(proof and is_tested[row] and proof.wins(specialties[row])) for row in coming)
    estimates = [
        None if source == Source.NOTHING else Estimate._make([*its_numbers, basis, won and source != Source.FIGURE])
        for source, its_numbers, basis, won in zip(found.source.tolist(), numbers, bases, wins, strict=True)
    ]
    return Findings(estimates, len(past), proof, from_list)


def _usual_figures(quantity: Quantity, coming: Codes) -> Floats:
    """For each case, the median figure of the waiting cases of its procedure."""
    procedure = quantity.cases.procedure
    given = coming[~np.isnan(quantity.figure[coming]) & (procedure[coming] != BLANK)]
    return medians(procedure, given, quantity.figure[given])
