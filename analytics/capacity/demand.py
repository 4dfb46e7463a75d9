"""The patients to expect: on average, for the formulas and the model, and drawn afresh for each replay."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from theatreplan.analytics.replay.demand import daily_rates, with_arrivals
from theatreplan.analytics.replay.year import FIRST_DAY, Arrival, Year
from theatreplan.optimizer.problem import Case

SHIFTS = (-14, -7, 0, 7, 14)
"""A resampled patient comes so many days later, which keeps the table's weekdays and seasons."""
USUAL_MISFIT = 0.1
"""By about so much, a specialty's demand commonly differs from its share of the grid."""
DOUBT = 1.5


class Stream(NamedTuple):
    """So many patients like this one arrive in a day."""

    case: Case
    daily: float


def settled(year: Year) -> Year:
    """Arrivals that are known already join the list. A table with nobody still to come is as good as none."""
    known = tuple(it for it in year.arrivals or () if it.listed_day < FIRST_DAY)
    coming = tuple(it for it in year.arrivals or () if FIRST_DAY <= it.listed_day < year.end)
    return replace(year, listed=year.listed + known, arrivals=coming or None)


def table_days(year: Year) -> int:
    """The whole weeks that a settled year's table covers."""
    return 7 * ceil((max(it.listed_day for it in year.arrivals or ()) + 1 - FIRST_DAY) / 7)


def streams(year: Year) -> list[Stream]:
    if year.arrivals is not None:
        days = min(table_days(year), year.end - FIRST_DAY)
        return [Stream(it.case, 1 / days) for it in year.arrivals]
    rates = daily_rates(year.listed).tolist() if year.listed else []
    return [Stream(it.case, rate) for it, rate in zip(year.listed, rates, strict=True) if rate]


def allowed_days(case: Case) -> int:
    """From ready to due. Without a day of listing, all that is known is the time that is left."""
    return max(14 if case.waited_days is None else 1, case.due_day - case.earliest_day)


def minutes_held(year: Year, expected: Sequence[Stream]) -> dict[str, float]:
    """By specialty, in a horizon. A shared session is divided by what each one's own sessions leave undone."""
    asked, own = _minutes_asked(year, expected), defaultdict[str, float](float)
    for session in year.first.sessions:
        own[session.specialty] += 0 if session.shared_by else session.minutes
    held = defaultdict[str, float](float)
    for session in year.first.sessions:
        claims = {it: max(1.0, asked[it] - year.first.or_utilisation * own[it]) for it in session.specialties}
        for specialty, claim in claims.items():
            held[specialty] += session.minutes * claim / sum(claims.values())
    return held


def beyond_chance(year: Year, expected: Sequence[Stream]) -> list[Stream]:
    """A specialty differs from its share of the grid only as far as chance does not explain it.

    Twenty patients say little of a rate. A usual difference is shrunk as under a normal prior. One of many standard
    errors, z, is no usual one, and keeps the share 1 − DOUBT ÷ z².
    """
    asked, held = _minutes_asked(year, expected), minutes_held(year, expected)
    load = sum(asked.values()) / max(1.0, sum(held.values()))
    samples, factors = defaultdict(list), {}
    for case, _ in expected:
        samples[case.specialty].append(case.minutes)
    for specialty, minutes in samples.items():
        share = load * held[specialty]
        variance = float(np.square(minutes).sum()) / sum(minutes) ** 2  # of the demand, as a share of it
        outlying = 1 - DOUBT * variance * share**2 / max(1e-9, (asked[specialty] - share) ** 2)
        kept = max(USUAL_MISFIT**2 / (USUAL_MISFIT**2 + variance), outlying)
        factors[specialty] = kept + (1 - kept) * share / asked[specialty]
    return [Stream(case, daily * factors[case.specialty]) for case, daily in expected]


def _minutes_asked(year: Year, expected: Sequence[Stream]) -> dict[str, float]:
    asked = defaultdict[str, float](float)
    for case, daily in expected:
        asked[case.specialty] += daily * year.first.days * case.minutes
    return asked


def drawn(year: Year, seed: int) -> Year:
    """A settled year with other arrivals like its own. A table that ends early repeats.

    The table is itself one draw. So each row's rate is drawn first (the Bayesian bootstrap), and then how often it
    comes: the years differ from the table as much as next year will.
    """
    if year.arrivals is None:
        return with_arrivals(year, seed)
    random, days = np.random.default_rng([seed, 3]), table_days(year)
    rates, ids = random.exponential(size=len(year.arrivals)), year.new_ids()
    arrivals: list[Arrival] = []
    for start in range(FIRST_DAY, year.end, days):
        rows = np.repeat(np.arange(len(rates)), random.poisson(rates)).tolist()
        for row, shift in zip(rows, random.choice(SHIFTS, len(rows)).tolist(), strict=True):
            day = start + (year.arrivals[row].listed_day + shift - FIRST_DAY) % days
            if day < year.end:
                arrivals.append(_moved(year.arrivals[row], next(ids), day))
    return replace(year, arrivals=tuple(arrivals))


def _moved(model: Arrival, case_id: str, day: int) -> Arrival:
    case, by = model.case, day - model.listed_day
    case = replace(
        case,
        id=case_id,
        earliest_day=case.earliest_day + by,
        due_day=case.due_day + by,
        waited_days=None if case.waited_days is None else case.waited_days - by,
        away=case.away and (case.away[0] + by, case.away[1] + by),
        pinned_session="",
        patient="",
    )
    return model._replace(case=case, listed_day=day)
