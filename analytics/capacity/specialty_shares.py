"""Compare each specialty's share of the theatre minutes with its share of the demand."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from theatreplan.analytics.replay.arrivals import Stream
from theatreplan.analytics.replay.year import Year

USUAL_DIFFERENCE = 0.1
"""A specialty's demand commonly differs from its share of the grid by about this fraction."""
DOUBT = 1.5
"""The higher this is, the more standard errors a large difference needs before it is believed."""


def count_minutes_held(year: Year, streams: Sequence[Stream]) -> dict[str, float]:
    """Return the session minutes that each specialty has in a horizon.

    A shared session is divided in proportion to the work that does not fit into each specialty's own sessions.
    """
    needed = _count_minutes_needed(year, streams)
    own = defaultdict[str, float](float)
    for session in year.first.sessions:
        if not session.shared_by:
            own[session.specialty] += session.minutes

    held = defaultdict[str, float](float)
    fullness = year.first.or_utilisation
    for session in year.first.sessions:
        claims = {name: max(1.0, needed[name] - fullness * own[name]) for name in session.specialties}
        for specialty, claim in claims.items():
            held[specialty] += session.minutes * claim / sum(claims.values())
    return held


def discount_random_differences(year: Year, streams: Sequence[Stream]) -> list[Stream]:
    """Return the streams with each specialty's demand moved towards its share of the grid.

    A difference between the two is ignored as far as it could be random: twenty patients say little about a rate.
    """
    needed = _count_minutes_needed(year, streams)
    held = count_minutes_held(year, streams)
    hospital_load = sum(needed.values()) / max(1.0, sum(held.values()))
    case_minutes = defaultdict(list)
    for case, _ in streams:
        case_minutes[case.specialty].append(case.minutes)

    factors = {}
    for specialty, minutes in case_minutes.items():
        expected = hospital_load * held[specialty]
        believed = _compute_believed_share(minutes, needed[specialty], expected)
        factors[specialty] = believed + (1 - believed) * expected / needed[specialty]
    return [Stream(case, per_day * factors[case.specialty]) for case, per_day in streams]


def _compute_believed_share(case_minutes: list[int], needed: float, expected: float) -> float:
    """Return how much of the difference between `needed` and `expected` minutes to believe, from 0 to 1.

    A usual difference is shrunk as under a normal prior.
    A difference of many standard errors, z, is not a usual one. It keeps the share 1 − DOUBT ÷ z².
    """
    relative_variance = float(np.square(case_minutes).sum()) / sum(case_minutes) ** 2
    if_usual = USUAL_DIFFERENCE**2 / (USUAL_DIFFERENCE**2 + relative_variance)
    if_unusual = 1 - DOUBT * relative_variance * expected**2 / max(1e-9, (needed - expected) ** 2)
    return max(if_usual, if_unusual)


def _count_minutes_needed(year: Year, streams: Sequence[Stream]) -> dict[str, float]:
    """Return the minutes that each specialty's arrivals need in a horizon."""
    needed = defaultdict[str, float](float)
    for case, per_day in streams:
        needed[case.specialty] += per_day * year.first.days * case.minutes
    return needed
