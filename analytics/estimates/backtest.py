"""The proof: estimate the log's latest cases from the days before them, and compare with what happened."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from theatreplan.analytics.estimates.cases import Codes, Floats, Mask, totals
from theatreplan.analytics.estimates.model import FEWEST_CASES, Forecast, Quantity, forecast

FEWEST_TO_JUDGE = 20
_TESTED_SHARE, _MOST_TESTED = 0.3, 10_000
_LONG_LOG = 10_000
"""Its last part is tested in one step. A shorter log changes more as it grows, and gets three."""
_CLEAR_GAIN, _CONFIDENCE = 0.02, 0.95


class Contest(NamedTuple):
    """Mean absolute errors on the cases for which the hospital had a figure."""

    cases: int
    hospital_error: float
    estimate_error: float
    procedure_mean_error: float
    hospital_total: float | None
    """The figures' sum as a share of the actual one."""
    estimate_wins: bool
    """By a clear margin, and by more than chance."""


class Score(NamedTuple):
    cases: int
    estimate_error: float
    """The mean absolute error."""
    procedure_mean_error: float
    estimate_total: float | None
    """The estimates' sum as a share of the actual one."""
    coverage: float
    """The share of cases inside their 80% interval."""
    against_hospital: Contest | None


@dataclass(frozen=True)
class Backtest:
    first_day: date
    last_day: date
    overall: Score
    by_specialty: dict[str, Score]

    def wins(self, specialty: str) -> bool:
        score = self.by_specialty.get(specialty)
        return bool(score and score.against_hospital and score.against_hospital.estimate_wins)


def backtest(quantity: Quantity, past: Codes, specialties: Sequence[str]) -> Backtest | None:
    """None if the log is too short. `specialties` names every case's."""
    if not (steps := _steps(quantity.day[past])):
        return None
    tested = past[steps[0][0] :]
    forecasts = [forecast(quantity, past[:start], past[start:end]) for start, end in steps]
    ours = Forecast._make(map(np.concatenate, zip(*forecasts, strict=True)))
    by_procedure = np.hstack([_procedure_means(quantity, past[:start])[past[start:end]] for start, end in steps])
    digits = 0 if quantity.in_days else 1  # as schedules take them
    mean, p10, p90, by_procedure = (it.round(digits) for it in (ours.mean, ours.p10, ours.p90, by_procedure))
    actual, figure = quantity.actual[tested], quantity.figure[tested]
    covered = (p10 <= actual) & (actual <= p90)

    def score(rows: Mask) -> Score:
        both = rows & ~np.isnan(figure)
        return Score(
            cases=int(rows.sum()),
            estimate_error=_error(mean[rows], actual[rows]),
            procedure_mean_error=_error(by_procedure[rows], actual[rows]),
            estimate_total=_total(mean[rows], actual[rows]),
            coverage=float(covered[rows].mean()),
            against_hospital=_contest(figure[both], mean[both], by_procedure[both], actual[both]),
        )

    names = np.array([specialties[row] for row in tested], dtype=object)
    first, last = (date.fromordinal(int(quantity.day[row])) for row in (tested[0], tested[-1]))
    by_specialty = {name: score(names == name) for name in sorted(set(names))}
    return Backtest(first, last, score(np.full(len(tested), True)), by_specialty)


def _steps(days: Floats) -> list[tuple[int, int]]:
    """Ranges of cases, each to be estimated from all before it. No day is split."""
    tested = min(int(_TESTED_SHARE * len(days)), _MOST_TESTED)
    if tested < FEWEST_CASES:
        return []
    wanted = np.linspace(len(days) - tested, len(days), 1 if len(days) > _LONG_LOG else 3, endpoint=False)
    starts = np.unique(np.searchsorted(days, days[wanted.astype(int)]))
    return list(pairwise([*starts[starts >= FEWEST_CASES].tolist(), len(days)]))


def _procedure_means(quantity: Quantity, past: Codes) -> Floats:
    """For a new procedure its specialty's mean, and for a new specialty the hospital's."""
    actual = quantity.actual[past]
    means = np.full(len(quantity.cases), actual.mean())
    for groups in (quantity.cases.specialty, quantity.cases.procedure):
        counts = totals(groups, past)
        seen = (counts > 0) & (groups > 0)
        means[seen] = totals(groups, past, actual)[seen] / counts[seen]
    return means


def _contest(figure: Floats, estimate: Floats, by_procedure: Floats, actual: Floats) -> Contest | None:
    if not (cases := len(actual)):
        return None
    hospital_error, gains = _error(figure, actual), np.abs(figure - actual) - np.abs(estimate - actual)
    wins = cases >= FEWEST_TO_JUDGE and gains.mean() > max(
        _CLEAR_GAIN * hospital_error, stdtrit(cases - 1, _CONFIDENCE) * gains.std(ddof=1) / np.sqrt(cases)
    )
    errors = hospital_error, _error(estimate, actual), _error(by_procedure, actual)
    return Contest(cases, *errors, _total(figure, actual), bool(wins))


def _error(estimate: Floats, actual: Floats) -> float:
    return float(np.abs(estimate - actual).mean())


def _total(estimate: Floats, actual: Floats) -> float | None:
    return float(estimate.sum() / actual.sum()) if actual.any() else None
