"""The chance that a session runs past its end.

Surgical times are taken as independent and lognormal, with the case's expected minutes as the mean and
`minutes_sd` as the standard deviation. The session starts on time, and turnover takes exactly its set
minutes between cases. Cases follow each other without waiting for their booked times.
"""

from collections.abc import Sequence
from math import log, sqrt

import numpy as np
from scipy.special import ndtr

from theatreplan.optimizer.model.objective import Floats
from theatreplan.optimizer.problem import Case

RISKY = 0.25
"""From this chance on, a session stands out in the report."""


def overrun_chance(cases: Sequence[Case], session_minutes: int, turnover_minutes: int) -> float:
    """By convolving the cases' distributions, minute by minute."""
    certain = sum(case.expected_minutes for case in cases if not case.minutes_sd)
    minutes = session_minutes - turnover_minutes * max(0, len(cases) - 1) - certain
    if minutes < 0:
        return 1.0
    uncertain = [case for case in cases if case.minutes_sd]
    if not uncertain:
        return 0.0
    # The chance of each whole number of minutes, to the nearest, for all but the last case.
    edges = np.arange(-0.5, int(minutes) + 1, dtype=np.float64)
    total = np.ones(1)
    for case in uncertain[:-1]:
        total = np.convolve(total, np.diff(_done_by(case, edges)))[: len(edges) - 1]
    return max(0.0, 1.0 - float(total @ _done_by(uncertain[-1], minutes - np.arange(len(total), dtype=float))))


def _done_by(case: Case, minutes: Floats) -> Floats:
    variance = max(log(1 + (case.minutes_sd / case.expected_minutes) ** 2), 1e-18)
    centre = log(case.expected_minutes) - variance / 2
    return np.asarray(ndtr((np.log(np.maximum(minutes, 1e-9)) - centre) / sqrt(variance)))
