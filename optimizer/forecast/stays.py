"""How long a stay lasts, given its planned days. This module needs no numpy, so commands that only read start fast.

It is the nights that vary: a stay of one day has none.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import count, islice, takewhile
from math import log

from theatreplan.optimizer.spread import Spread
from theatreplan.optimizer.wards import ANY_UNIT, UNKNOWN_STAY, Curve, WardModel

_RECOVERIES = ((0.9, Spread(0.8, 0.36)), (0.1, Spread(2.8, 1.54)))
"""The share of usual and of slow recoveries, each with its nights ÷ the planned nights. See docs/risk.md."""
_DAY_CASE = (1.0, 0.05, 0.02, 0.01)
"""A day case in a ward that has overnight patients too."""
_TYPICAL_DAYS = 5
"""The planned days that are assumed for an inpatient who has none."""
_LEAST_CHANCE = 1e-4
_MOST_DAYS = 400


def find_curve(model: WardModel, unit: str, planned_days: int) -> Curve:
    """Return the curve of a stay. A length that the model has not seen takes the shape of the nearest that it has."""
    if model.stay_sd_share is not None:
        return make_default_curve(planned_days, model.stay_sd_share)
    general = model.stays.get(ANY_UNIT, {})
    as_planned = (1.0,) if planned_days == 1 and unit in model.day_units else None
    if curve := model.stays.get(unit, {}).get(planned_days) or as_planned or general.get(planned_days):
        return curve
    overnight = [days for days in general if days > 1]
    if planned_days <= 1 or not overnight:
        return make_default_curve(planned_days)
    nearest = min(overnight, key=lambda days: (abs(log(days / planned_days)), days))
    return stretch_curve(general[nearest], (planned_days - 1) / (nearest - 1))


@lru_cache(1024)
def make_default_curve(planned_days: int, sd_share: float | None = None) -> Curve:
    """Return the curve of a stay when there is no log. With `sd_share`, its nights are lognormal with that spread."""
    nights = (_TYPICAL_DAYS if planned_days == UNKNOWN_STAY else planned_days) - 1
    if sd_share is None:
        return _mix_lognormals(nights, _RECOVERIES) if nights else _DAY_CASE
    return _mix_lognormals(nights, [(1.0, Spread(1.0, sd_share))]) if nights and sd_share else (1.0,) * (nights + 1)


def make_mean_curve(mean_days: float) -> Curve:
    """Return a curve of the default shape for stays of this mean length."""
    return _mix_lognormals(mean_days - 1, _RECOVERIES) if mean_days > 1 else (1.0,)


@lru_cache(1024)
def stretch_curve(curve: Curve, factor: float) -> Curve:
    """Return the curve of stays whose nights are `factor` times as many."""

    def chance_of_more(nights: float) -> float:
        # A stay of n nights stands for any length from n − ½ to n + ½, and one of no nights for up to ½.
        scaled = nights / factor
        day, part = divmod(scaled + 0.5 if scaled >= 0.5 else 2 * scaled, 1)
        before, after = (*curve[int(day) : int(day) + 2], 0.0, 0.0)[:2]
        return before + part * (after - before)

    return _tabulate(chance_of_more)


def trim_curve(chances: Iterable[float]) -> Curve:
    """Return the chances, rounded, up to the day on which they become negligible."""
    likely = takewhile(lambda chance: chance >= _LEAST_CHANCE, islice(chances, _MOST_DAYS))
    return tuple(float(f"{chance:.4g}") for chance in likely)


def _mix_lognormals(mean_nights: float, parts: Iterable[tuple[float, Spread]]) -> Curve:
    normals = [(share, spread.logarithm) for share, spread in parts]
    return _tabulate(lambda nights: 1 - sum(share * part.cdf(log(nights / mean_nights)) for share, part in normals))


def _tabulate(chance_of_more: Callable[[float], float]) -> Curve:
    """Return the curve of stays whose nights are rounded, given the chance of more than any number of nights."""
    return trim_curve(chance_of_more(day - 0.5) if day else 1.0 for day in count())
