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

RISKY_CHANCE = 0.25
"""From this chance on, a session stands out in the report."""
MARGIN = 0.995
"""The share of the limit that may be used. The checker computes the chance in another way, and can differ a little."""


def chance_below(spread: Spread, values: "Floats") -> "Floats":
    """Return, for each value, the chance that the lognormal quantity is below it."""
    import numpy as np

    normal = spread.logarithm
    distances = (normal.mean - np.log(np.maximum(values, 1e-9))) / (normal.stdev * sqrt(2))
    return np.array([erfc(distance) / 2 for distance in distances.tolist()])


def overrun_chance(cases: Iterable[Case], session_minutes: int, turnover_minutes: int) -> float:
    """Return the chance that a session with these cases runs past its end."""
    return _convolve_times(tuple(sorted(map(Spread.of, cases))), session_minutes, turnover_minutes)


def is_too_risky(problem: Problem, times: Iterable[Spread], session_minutes: int) -> bool:
    """Return whether a session with these surgical times is more likely to run over than the problem allows."""
    if problem.max_overrun is None:
        return False
    chance = _convolve_times(tuple(sorted(times)), session_minutes, problem.turnover_minutes)
    return chance > MARGIN * problem.max_overrun


@lru_cache(1 << 16)
def share_of_session(time: Spread, session_minutes: int, turnover_minutes: int, chance: float) -> float:
    """Return 1 ÷ the number of such cases that a session holds at this chance of running over.

    A mixed list whose shares add up to 1 has very nearly the same chance. So the rule is almost linear.
    """
    count = (session_minutes + turnover_minutes) / (time.mean + turnover_minutes)
    for _ in range(5):
        minutes_per_case = exp(Spread(time.mean, time.sd / sqrt(count)).logarithm.inv_cdf(1 - chance))
        count = (session_minutes + turnover_minutes) / (minutes_per_case + turnover_minutes)
    return 1 / count


@lru_cache(1 << 16)
def _convolve_times(times: tuple[Spread, ...], session_minutes: int, turnover_minutes: int) -> float:
    """Return the chance of running over, by convolving the distributions of the times.

    The step is one minute, or a tenth of a minute if one of the distributions is narrow.
    """
    import numpy as np

    certain_minutes = sum(time.mean for time in times if not time.sd)
    minutes_left = session_minutes - turnover_minutes * max(0, len(times) - 1) - certain_minutes
    if minutes_left < 0:
        return 1.0
    uncertain = [time for time in times if time.sd]
    if not uncertain:
        return 0.0
    step = 1.0 if min(time.sd for time in uncertain) >= 2 else 0.1
    count = int(minutes_left / step) + 1
    total = np.ones(1)
    for time in uncertain[:-1]:
        total = np.convolve(total, _discretise_time(time, step, count))[:count]
    last_case_fits = chance_below(uncertain[-1], minutes_left - step * np.arange(len(total)))
    return max(0.0, 1.0 - float(total @ last_case_fits))


@lru_cache(4096)
def _discretise_time(time: Spread, step: float, count: int) -> "Floats":
    """Return the chance that the time, rounded to whole steps, is 0, 1, ..., count − 1 steps."""
    import numpy as np

    return np.diff(chance_below(time, step * (np.arange(count + 1) - 0.5)))
