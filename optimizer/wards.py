"""What is expected in the wards, when stays vary and emergencies come. `forecast/` works it out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

UnitDay: TypeAlias = tuple[str, int]
"""A bed unit's name, and a day."""

DAYS_AFTER = 7
"""A forecast covers this many days after the horizon, because the horizon's stays run on into the next."""


class Census(NamedTuple):
    """The forecast number of people in a unit on one day, without the bookings of the problem's own cases."""

    mean: float
    variance: float = 0.0
    admissions: float = 0.0
    """How many of them are booked to come in on that day, and so can still be cancelled."""
    emergencies: float = 0.0
    """The part of `mean` that is emergencies. `Beds.occupied` does not count them."""


@dataclass(frozen=True)
class WardForecast:
    """The census of each unit-day, and how long new patients will stay."""

    census: Mapping[UnitDay, Census] = field(default_factory=dict)
    """A unit-day that is missing has exactly its `Beds.occupied`."""
    stays: Mapping[tuple[str, int], tuple[float, ...]] = field(default_factory=dict)
    """By unit and planned days: the chance of being in a bed on the day of surgery, the day after, and so on.

    A stay that is missing lasts as planned.
    """
