"""What is expected in the wards, when stays vary and emergencies come. `forecast/` works it out.

Days are counted from the horizon's first day.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

UnitDay: TypeAlias = tuple[str, int]
"""A bed unit's name, and a day."""
Curve: TypeAlias = tuple[float, ...]
"""The chance of being in a bed on a stay's first day, on the day after, and so on. Later days have no chance."""

DAYS_AFTER = 7
"""A forecast covers this many days after the horizon, because the horizon's stays run on into the next."""
GRACE_MINUTES = 15
"""A case starts only if it is expected to end within so many minutes of its session's end."""
SHELTER = 0.25
"""In the objective, the risk to a protected patient, or to one who was cancelled before, counts this much more."""
ANY_UNIT = ""
UNKNOWN_STAY = 0
"""The planned days of an inpatient for whom no discharge is planned."""


class Emergencies(NamedTuple):
    """How emergencies come to one unit, and how long they stay."""

    daily: tuple[float, ...]
    """The mean number of admissions on each weekday, from Monday."""
    dispersion: float
    """The variance of a day's admissions ÷ their mean. It is at least 1."""
    stay: Curve
    level_sd: float = 0.0
    """How far the true level of `daily` may be from the learnt one, as a share."""


@dataclass(frozen=True)
class WardModel:
    """How stays vary and emergencies come. `analytics/wards/` learns it. An empty model has the default stays."""

    stays: dict[str, dict[int, Curve]] = field(default_factory=dict)
    """By unit, or ANY_UNIT, and then by planned days. Read it with `forecast.stays.find_curve`."""
    emergencies: dict[str, Emergencies] = field(default_factory=dict)
    """By unit."""
    stay_sd_share: float | None = None
    """The hospital's own figure for how stays vary. If it is set, `stays` is not used."""
    day_units: tuple[str, ...] = ()
    """The units that take day cases only. Unless `stays` says otherwise, nobody stays the night there."""


class Occupant(NamedTuple):
    """Someone who is in a bed, or booked into one, and who is not among the problem's own cases."""

    unit: str
    arrives: int
    """The first day in this unit. Whoever has arrived is in the bed on `WardState.today`."""
    surgery: int
    """The day from which the stay is counted. For an emergency, it is the day of admission."""
    planned_days: int = UNKNOWN_STAY
    emergency: bool = False
    counted_until: int | None = None
    """The last day on which `Beds.occupied` counts them. None means the planned one. It never counts an emergency."""
    chance: float = 1.0
    """The chance that an operation still to come goes ahead, if they find a bed. If not, they leave after its day."""


@dataclass(frozen=True)
class WardState:
    """All that a forecast of the wards starts from."""

    model: WardModel = field(default_factory=WardModel)
    today: int = -1
    """The last day on which it is known who is in a bed."""
    occupants: tuple[Occupant, ...] = ()
    emergencies_until: int | None = None
    """The last day whose emergencies are known, if that is before `today`. Those among the occupants were in then."""


class Census(NamedTuple):
    """The forecast number of people in a unit on one day, without the bookings of the problem's own cases."""

    mean: float
    variance: float = 0.0
    admissions: float = 0.0
    """How many of them are booked to come in on that day, and so can still be cancelled."""
    emergencies: float = 0.0
    """The part of `mean` that is emergencies. `Beds.occupied` does not count them."""


class WardLoad(NamedTuple):
    """A unit on one day: its beds, and the forecast of the people in them."""

    beds: int
    census: Census


@dataclass(frozen=True)
class WardForecast:
    """The census of each unit-day, and how long new patients will stay."""

    census: Mapping[UnitDay, Census] = field(default_factory=dict)
    """A unit-day that is missing has exactly its `Beds.occupied`."""
    stays: Mapping[tuple[str, int], Curve] = field(default_factory=dict)
    """By unit and planned days: the chance of being in a bed on the day of surgery, the day after, and so on.

    A stay that is missing lasts as planned. A curve knows nothing of closures: a stay ends when its unit closes.
    """
    state: WardState = field(default_factory=WardState, repr=False)
    occupied: Mapping[UnitDay, int] = field(default_factory=dict, repr=False)
    """What the census was made from, for the outlook of a schedule. The problem's own `Beds.occupied` may be lower."""
    days_after: Mapping[UnitDay, WardLoad] = field(default_factory=dict, repr=False)
    """The DAYS_AFTER, with the bookings that the next horizon is likely to add. Only the objective counts these."""
