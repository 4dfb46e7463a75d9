"""Learn how stays vary around their planned days.

A curve is learnt in three steps, each of which counts for less as the next has more stays: the default and the stays
of similar planned lengths, stretched to this one; the stays of this planned length; and those in this unit.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from datetime import date
from math import exp, log
from typing import NamedTuple

from theatreplan.analytics.wards.survival import average_curves, estimate_curve
from theatreplan.optimizer.forecast.stays import make_default_curve, stretch_curve
from theatreplan.optimizer.wards import ANY_UNIT, UNKNOWN_STAY, Curve

_DEFAULT_WEIGHT = 20
_SIMILAR_WEIGHT = 60
_OTHER_UNITS_WEIGHT = 60
"""Each step's starting curve counts as so many stays."""
_SIMILAR_WIDTH = 0.5
"""Planned nights count as similar by a normal curve of their ratio's logarithm, with this standard deviation."""
_SETTLED_AFTER = 4
"""A stay is learnt from once so many times its planned days have passed. Before that, only short ones have ended."""
_HISTORY_DAYS = 730


class PastStay(NamedTuple):
    """A stay of the theatre log. Its days are counted from the day of surgery."""

    surgery: date
    planned_days: int
    days: int
    unit: str = ANY_UNIT


def learn_stays(stays: Iterable[PastStay], as_of: date, day_units: Collection[str] = ()) -> dict[str, dict[int, Curve]]:
    """Return the curves for `WardModel.stays`, from the stays that had ended by `as_of`.

    The `day_units` learn from their own stays alone, and teach no other unit.
    """
    by_unit: dict[tuple[str, int], list[int]] = defaultdict(list)
    by_length: dict[int, list[int]] = defaultdict(list)
    for stay in _select_settled(stays, as_of):
        by_unit[stay.unit, stay.planned_days].append(max(1, stay.days))
        if stay.unit not in day_units:
            by_length[stay.planned_days].append(max(1, stay.days))

    general = _learn_by_length(by_length)
    curves: dict[str, dict[int, Curve]] = defaultdict(dict)
    for (unit, planned_days), days in sorted(by_unit.items()):
        if unit in day_units:
            curves[unit][planned_days] = estimate_curve(days, (1.0,) * planned_days, _DEFAULT_WEIGHT)
        elif unit != ANY_UNIT and len(days) < len(by_length[planned_days]):
            curves[unit][planned_days] = estimate_curve(days, general[planned_days], _OTHER_UNITS_WEIGHT)
    return {ANY_UNIT: general} | curves


def _select_settled(stays: Iterable[PastStay], as_of: date) -> list[PastStay]:
    """Return the stays of the log's last two years that have ended, and are old enough to be a fair sample."""
    settled = [
        stay
        for stay in stays
        if stay.planned_days > 0 and (as_of - stay.surgery).days >= max(stay.days, _SETTLED_AFTER * stay.planned_days)
    ]
    latest = max((stay.surgery for stay in settled), default=as_of)
    return [stay for stay in settled if (latest - stay.surgery).days < _HISTORY_DAYS]


def _learn_by_length(by_length: Mapping[int, list[int]]) -> dict[int, Curve]:
    """Return the curve of each planned length in any unit, and that of an inpatient with no planned length."""
    overnight = {planned: days for planned, days in by_length.items() if planned > 1}
    seen = {planned: estimate_curve(days, (1.0,), 0) for planned, days in sorted(overnight.items())}
    curves = {}
    for planned, days in sorted(by_length.items()):
        similar = [(float(_DEFAULT_WEIGHT), make_default_curve(planned))]
        for other in seen.keys() - {planned} if planned > 1 else ():
            factor = (planned - 1) / (other - 1)
            weight = len(overnight[other]) * exp(-0.5 * (log(factor) / _SIMILAR_WIDTH) ** 2)
            if weight > 0.1:
                similar.append((weight, stretch_curve(seen[other], factor)))
        prior_weight = min(_SIMILAR_WEIGHT, sum(weight for weight, _ in similar))
        curves[planned] = estimate_curve(days, average_curves(similar), prior_weight)
    if overnight:
        every_stay = [length for days in overnight.values() for length in days]
        curves[UNKNOWN_STAY] = estimate_curve(every_stay, make_default_curve(UNKNOWN_STAY), _DEFAULT_WEIGHT)
    return curves
