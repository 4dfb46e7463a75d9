"""The back-test: estimate the log's latest cases from the days before them, and compare with what happened."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from theatreplan.analytics.estimates.cases import BLANK, Codes, Floats, Mask, sum_by_group
from theatreplan.analytics.estimates.model import MIN_CASES, Forecast, Quantity, make_forecast

FEWEST_TO_JUDGE = 20
"""With fewer cases, the estimates are never said to beat the hospital's figures."""
_TESTED_SHARE = 0.3
_MAX_TESTED = 10_000
_LONG_LOG = 10_000
"""A log with more cases is tested in one step. A shorter log changes more as it grows, so it gets three."""
_CLEAR_GAIN = 0.02
"""To win, the estimates must lower the hospital's error by more than this share."""
_CONFIDENCE = 0.95


class HospitalComparison(NamedTuple):
    """Mean absolute errors on the cases for which the hospital had a figure."""

    cases: int
    hospital_error: float
    estimate_error: float
    procedure_mean_error: float
    hospital_total: float | None
    """The figures' sum as a share of the actual one."""
    estimate_wins: bool
    """Whether the estimates beat the figures by a clear margin, and by more than chance."""


class Score(NamedTuple):
    """How good the estimates of some tested cases were."""

    cases: int
    estimate_error: float
    """The mean absolute error."""
    procedure_mean_error: float
    estimate_total: float | None
    """The estimates' sum as a share of the actual one."""
    coverage: float
    """The share of cases inside their 80% interval."""
    against_hospital: HospitalComparison | None


@dataclass(frozen=True)
class Backtest:
    """The scores of the cases from `first_day` to `last_day`."""

    first_day: date
    last_day: date
    overall: Score
    by_specialty: dict[str, Score]

    def wins(self, specialty: str) -> bool:
        """Return whether the estimates clearly beat the hospital's figures in this specialty."""
        score = self.by_specialty.get(specialty)
        return bool(score and score.against_hospital and score.against_hospital.estimate_wins)


def run_backtest(quantity: Quantity, past: Codes, specialties: Sequence[str]) -> Backtest | None:
    """Return the back-test of the `past` rows, or None if they are too few. `specialties` has every row's."""
    steps = _split_into_steps(quantity.day[past])
    if not steps:
        return None
    forecasts = []
    procedure_means = []
    for start, end in steps:
        forecasts.append(make_forecast(quantity, past[:start], past[start:end]))
        procedure_means.append(_compute_procedure_means(quantity, past[:start])[past[start:end]])
    forecast = Forecast._make(map(np.concatenate, zip(*forecasts, strict=True)))

    first_tested, _ = steps[0]
    tested = past[first_tested:]
    actual = quantity.actual[tested]
    figure = quantity.figure[tested]
    digits = 0 if quantity.in_days else 1  # the precision that schedules use
    mean = forecast.mean.round(digits)
    by_procedure = np.hstack(procedure_means).round(digits)
    is_covered = (forecast.p10.round(digits) <= actual) & (actual <= forecast.p90.round(digits))

    def score_rows(rows: Mask) -> Score:
        compared = rows & ~np.isnan(figure)
        comparison = _compare_with_hospital(figure[compared], mean[compared], by_procedure[compared], actual[compared])
        return Score(
            cases=int(rows.sum()),
            estimate_error=_mean_error(mean[rows], actual[rows]),
            procedure_mean_error=_mean_error(by_procedure[rows], actual[rows]),
            estimate_total=_total_share(mean[rows], actual[rows]),
            coverage=float(is_covered[rows].mean()),
            against_hospital=comparison,
        )

    names = np.array([specialties[row] for row in tested], dtype=object)
    return Backtest(
        first_day=date.fromordinal(int(quantity.day[tested[0]])),
        last_day=date.fromordinal(int(quantity.day[tested[-1]])),
        overall=score_rows(np.full(len(tested), True)),
        by_specialty={name: score_rows(names == name) for name in sorted(set(names))},
    )


def _split_into_steps(days: Floats) -> list[tuple[int, int]]:
    """Return the ranges of cases to test. Each is estimated from all the cases before it. No day is split."""
    tested = min(int(_TESTED_SHARE * len(days)), _MAX_TESTED)
    if tested < MIN_CASES:
        return []
    step_count = 1 if len(days) > _LONG_LOG else 3
    wanted = np.linspace(len(days) - tested, len(days), step_count, endpoint=False)
    starts = np.unique(np.searchsorted(days, days[wanted.astype(int)]))
    return list(pairwise([*starts[starts >= MIN_CASES].tolist(), len(days)]))


def _compute_procedure_means(quantity: Quantity, past: Codes) -> Floats:
    """Return each case's procedure mean. A new procedure gets its specialty's, and a new specialty the hospital's."""
    actual = quantity.actual[past]
    means = np.full(len(quantity.cases), actual.mean())
    for groups in (quantity.cases.specialty, quantity.cases.procedure):
        counts = sum_by_group(groups, past)
        seen = (counts > 0) & (groups != BLANK)
        means[seen] = sum_by_group(groups, past, actual)[seen] / counts[seen]
    return means


def _compare_with_hospital(
    figure: Floats, estimate: Floats, by_procedure: Floats, actual: Floats
) -> HospitalComparison | None:
    """Compare the estimates with the hospital's figures, by a paired one-sided t-test. Return None without cases."""
    count = len(actual)
    if not count:
        return None
    hospital_error = _mean_error(figure, actual)
    wins = False
    if count >= FEWEST_TO_JUDGE:
        gains = np.abs(figure - actual) - np.abs(estimate - actual)
        gain_by_chance = stdtrit(count - 1, _CONFIDENCE) * gains.std(ddof=1) / np.sqrt(count)
        wins = bool(gains.mean() > max(_CLEAR_GAIN * hospital_error, gain_by_chance))
    return HospitalComparison(
        cases=count,
        hospital_error=hospital_error,
        estimate_error=_mean_error(estimate, actual),
        procedure_mean_error=_mean_error(by_procedure, actual),
        hospital_total=_total_share(figure, actual),
        estimate_wins=wins,
    )


def _mean_error(estimate: Floats, actual: Floats) -> float:
    return float(np.abs(estimate - actual).mean())


def _total_share(estimate: Floats, actual: Floats) -> float | None:
    return float(estimate.sum() / actual.sum()) if actual.any() else None
