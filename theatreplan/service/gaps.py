"""Days that fall between two horizons, as they do when `[service] anchor` is moved."""

from collections.abc import Mapping
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

from sqlalchemy import Connection

from theatreplan.etl.settings import Settings
from theatreplan.etl.store import publications
from theatreplan.service.fortnights import Fortnights

_DAY = timedelta(days=1)


class Gap(NamedTuple):
    """Days that no published horizon covers, and that the timetable will not plan."""

    first: date
    last: date

    def describe(self) -> str:
        return (
            f"No horizon covers the days from {self.first} to {self.last}. "
            f"Plan them with `theatreplan run --start {self.first}`, or with that `start` in Airflow."
        )


def find_gaps(horizons: Mapping[date, date], settings: Settings) -> list[Gap]:
    """Return the gaps between the published horizons, and the one before the anchor's next horizon.

    `horizons` has each one's last day, by its first day, in date order.
    """
    gaps = [Gap(horizons[earlier] + _DAY, later - _DAY) for earlier, later in pairwise(horizons)]
    if horizons and settings.service.anchor:
        first = max(horizons.values()) + _DAY
        gaps.append(Gap(first, Fortnights.of(settings).find_next_start(first) - _DAY))
    return [gap for gap in gaps if gap.first <= gap.last]


def fit_into_gap(connection: Connection, settings: Settings) -> Settings:
    """Return the settings with a shorter horizon, if theirs begins a gap that is too short for it."""
    for gap in find_gaps(publications.horizons(connection), settings):
        if gap.first == settings.start:
            days = min(settings.horizon.days, (gap.last - gap.first).days + 1)
            return settings.model_copy(update={"horizon": settings.horizon.model_copy(update={"days": days})})
    return settings
