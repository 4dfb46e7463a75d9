"""Each person's chance of being in a bed on each day, as arrays. The census adds them up; the outlook draws on them."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from theatreplan.optimizer.forecast.stays import find_curve, make_default_curve
from theatreplan.optimizer.problem import Beds
from theatreplan.optimizer.wards import DAYS_AFTER, UNKNOWN_STAY, Curve, UnitDay, WardState

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]

_MOST_DAYS_BEFORE = 90
"""A forecast begins at most this many days before the horizon. What happens earlier hardly matters to it."""
_STAYS_ON = 6 / 7
"""The daily chance of staying on, for someone who has outstayed their whole curve: seven more days on average."""


class Calendar:
    """The beds of each unit (a row) on each day of a forecast (a column)."""

    def __init__(self, beds: Mapping[UnitDay, Beds], start: date, horizon_days: int, first_day: int) -> None:
        first_day = min(0, max(first_day, -_MOST_DAYS_BEFORE))
        self.units = sorted({unit for unit, _ in beds})
        self.row_of = {unit: row for row, unit in enumerate(self.units)}
        self.first_day = first_day
        self.days: Ints = np.arange(first_day, horizon_days + DAYS_AFTER)
        self.weekdays: Ints = (start.weekday() + self.days) % 7
        in_horizon = (self.days >= 0) & (self.days < horizon_days)
        self.beds: Floats = np.tile(np.where(in_horizon, 0.0, np.inf), (len(self.units), 1))
        """Infinite where the beds table sets no limit."""
        self.occupied: Floats = np.zeros_like(self.beds)
        for (unit, day), row in beds.items():
            if first_day <= day < horizon_days + DAYS_AFTER:
                cell = self.row_of[unit], day - first_day
                self.beds[cell], self.occupied[cell] = row
        self._closures = np.cumsum(self.beds == 0, axis=1)

    def find_open_spells(self, rows: Ints, since: Ints) -> Mask:
        """Return, for each unit's row and each day, whether the unit has not closed after the day `since`."""
        closures = self._closures[rows]
        columns = np.clip(since - self.first_day, 0, len(self.days) - 1)
        return np.asarray(closures <= closures[np.arange(len(rows)), columns][:, None])

    def sum_by_unit(self, rows: Ints, values: Floats | Mask) -> Floats:
        """Return each unit's total on each day, given each person's row and their values by day."""
        return np.asarray(np.eye(len(self.units))[rows].T @ values)


class Presence(NamedTuple):
    """A row for each occupant of the calendar's units."""

    rows: Ints
    """The calendar's row of each one's unit."""
    chances: Floats
    """By day, the chance of being in the bed, if they find one. After the arrival it never rises."""
    is_emergency: Mask
    is_admission: Mask
    """By day, whether they are still to be admitted then, and so can be cancelled."""
    others: Floats
    """By unit and day, the rest of `Beds.occupied`. It is taken as certain."""


def get_last_emergency_day(state: WardState) -> int:
    """Return the last day whose emergencies are known."""
    return state.today if state.emergencies_until is None else state.emergencies_until


def compute_presence(state: WardState, calendar: Calendar) -> Presence:
    """Return each occupant's chances, given how long they have been in."""
    people = [person for person in state.occupants if person.unit in calendar.row_of]
    if state.model.stay_sd_share == 0:  # stays last as planned, which is how `Beds.occupied` counts them
        people = [person for person in people if person.emergency]
    numbers = [
        (calendar.row_of[unit], arrives, surgery, emergency, surgery + days - 1 if until is None else until)
        for unit, arrives, surgery, days, emergency, until, _ in people
    ]
    rows, arrives, surgery, emergency, counted_until = np.array(numbers, np.int64).reshape(-1, 5).T
    known_until = np.where(emergency, get_last_emergency_day(state), state.today)
    sure_until = np.maximum(arrives, known_until)

    keys = [(person.unit, person.planned_days, person.emergency) for person in people]
    index_of = {key: index for index, key in enumerate(dict.fromkeys(keys))}
    curves = [_find_occupant_curve(state, *key) for key in index_of]
    kinds = np.array([index_of[key] for key in keys], np.int64)
    chances = condition_curves(curves, kinds, surgery, sure_until, calendar.days)

    has_arrived = calendar.days >= arrives[:, None]
    chances *= has_arrived & calendar.find_open_spells(rows, sure_until)
    goes_ahead = np.where(surgery > known_until, [person.chance for person in people], 1.0)
    chances *= np.where(calendar.days > surgery[:, None], goes_ahead[:, None], 1.0)
    counted = has_arrived & (calendar.days <= counted_until[:, None]) & (emergency == 0)[:, None]
    others = np.maximum(0, calendar.occupied - calendar.sum_by_unit(rows, counted))
    is_admission = ((arrives > known_until) & (arrives <= surgery))[:, None] & (calendar.days == arrives[:, None])
    return Presence(rows, chances, emergency == 1, is_admission, others)


def condition_curves(curves: Sequence[Curve], kinds: Ints, begins: Ints, sure_until: Ints, days: Ints) -> Floats:
    """Return each stay's chance of lasting until each day, given that it lasts until its day `sure_until`.

    `kinds` has the index of each stay's curve, and `begins` the day on which that curve begins.
    """
    by_day = look_up_curves(curves, kinds, np.column_stack([sure_until - begins, days - begins[:, None]]))
    so_far, later = by_day[:, :1], by_day[:, 1:]
    chances = _STAYS_ON ** np.maximum(0, days - sure_until[:, None])
    np.divide(later, so_far, out=chances, where=so_far > 0)
    return np.asarray(np.minimum(1.0, chances))


def look_up_curves(curves: Sequence[Curve], kinds: Ints, days: Ints) -> Floats:
    """Return, for each stay, its curve's chance on each of its days. A day before the first counts as the first."""
    width = max(map(len, curves), default=0)
    table = np.zeros((len(curves), width + 1))
    for index, curve in enumerate(curves):
        table[index, : len(curve)] = curve
    return table[kinds[:, None], np.clip(days, 0, width)]


def compute_emergency_flow(state: WardState, calendar: Calendar, unit: str) -> tuple[Floats, Floats]:
    """Return the mean of the emergencies still to come to a unit on each day, and each such day's chances by day."""
    emergencies = state.model.emergencies[unit]
    days, row = calendar.days, calendar.row_of[unit]
    can_come = (days > get_last_emergency_day(state)) & (calendar.beds[row] > 0)
    chances = condition_curves([emergencies.stay], np.zeros_like(days), days, days, days)
    chances *= (days >= days[:, None]) & calendar.find_open_spells(np.full_like(days, row), days)
    return np.array(emergencies.daily)[calendar.weekdays] * can_come, chances


def _find_occupant_curve(state: WardState, unit: str, planned_days: int, emergency: bool) -> Curve:
    if not emergency:
        return find_curve(state.model, unit, planned_days)
    emergencies = state.model.emergencies.get(unit)
    return emergencies.stay if emergencies else make_default_curve(UNKNOWN_STAY)
