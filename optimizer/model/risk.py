"""The chance that a session runs past its end.

Surgical times are taken as independent and lognormal, with the case's expected minutes as the mean and
`minutes_sd` as the standard deviation. The session starts on time, and turnover takes exactly its set
minutes between cases. Cases follow each other without waiting for their booked times.
"""

from collections.abc import Iterable
from functools import lru_cache
from math import erfc, exp, sqrt
from typing import TYPE_CHECKING

from theatreplan.optimizer.problem import Case, Problem
from theatreplan.optimizer.spread import Spread

if TYPE_CHECKING:  # every command imports this file, and most need not wait for numpy
    from theatreplan.optimizer.model.objective import Floats

RISKY = 0.25
"""From this chance on, a session stands out in the report."""
MARGIN = 0.995
"""The checker computes the chance in another way, so the limit is kept by a little more than the two can differ."""


def chance_below(spread: Spread, values: "Floats") -> "Floats":
    import numpy as np

    normal = spread.logarithm
    distances = (normal.mean - np.log(np.maximum(values, 1e-9))) / (normal.stdev * sqrt(2))
    return np.array([erfc(distance) / 2 for distance in distances.tolist()])


def overrun_chance(cases: Iterable[Case], session_minutes: int, turnover_minutes: int) -> float:
    return _chance(tuple(sorted(map(Spread.of, cases))), session_minutes, turnover_minutes)


def too_risky(problem: Problem, times: Iterable[Spread], session_minutes: int) -> bool:
    limit = problem.max_overrun
    return (
        limit is not None and _chance(tuple(sorted(times)), session_minutes, problem.turnover_minutes) > MARGIN * limit
    )


@lru_cache(1 << 16)
def share_of_session(time: Spread, session_minutes: int, turnover_minutes: int, chance: float) -> float:
    """One over the number of such cases that a session holds at this chance of running over.

    Mixed lists whose shares add up to 1 have very nearly that chance too, which makes the rule all but linear.
    """
    count = (session_minutes + turnover_minutes) / (time.mean + turnover_minutes)
    for _ in range(5):
        each = exp(Spread(time.mean, time.sd / sqrt(count)).logarithm.inv_cdf(1 - chance))
        count = (session_minutes + turnover_minutes) / (each + turnover_minutes)
    return 1 / count


@lru_cache(1 << 16)
def _chance(times: tuple[Spread, ...], session_minutes: int, turnover_minutes: int) -> float:
    """By convolving the cases' distributions, minute by minute, or more finely if one of them is narrow."""
    import numpy as np

    minutes = session_minutes - turnover_minutes * max(0, len(times) - 1) - sum(it.mean for it in times if not it.sd)
    if minutes < 0:
        return 1.0
    if not (uncertain := [time for time in times if time.sd]):
        return 0.0
    step = 1.0 if min(time.sd for time in uncertain) >= 2 else 0.1
    count, total = int(minutes / step) + 1, np.ones(1)
    for time in uncertain[:-1]:
        total = np.convolve(total, _steps(time, step, count))[:count]
    return max(0.0, 1.0 - float(total @ chance_below(uncertain[-1], minutes - step * np.arange(len(total)))))


@lru_cache(4096)
def _steps(time: Spread, step: float, count: int) -> "Floats":
    """The chance of each number of steps, to the nearest."""
    import numpy as np

    return np.diff(chance_below(time, step * (np.arange(count + 1) - 0.5)))
