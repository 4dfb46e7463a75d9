"""How many patients of each kind arrive, judged from a waiting list alone.

Someone who waits twice as long is on twice as many lists, so a list is no sample of the arrivals. In a steady state
the rate is the number waiting ÷ their mean wait (Little's law). Nobody's wait is over yet, but the waits so far have
the density survival(t) ÷ mean wait, and a Weibull survival curve is fitted to them by maximum likelihood.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, starmap
from math import gamma
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from theatreplan.analytics.replay.year import FIRST_DAY, LEAD_DAYS, Arrival, Year
from theatreplan.optimizer.model.objective import Floats
from theatreplan.optimizer.problem import Problem

Labels: TypeAlias = NDArray[np.intp]
SHAPES = np.geomspace(0.8, 12, 30).tolist()
"""From waits more uneven than random order gives, to nearly strict turn."""
POOLING = 5
"""A specialty's waits are drawn towards its classes' as if by so many more patients."""
FEW = 20
"""Fewer known waits say nothing, and each is then taken to be half of the time that the class allows."""
FEW_DAYS = 28


def can_be_fitted(listed: Sequence[Arrival]) -> bool:
    waits = [it.case.waited_days for it in listed if (it.case.waited_days or -1) > 0]
    return len(waits) >= max(FEW, len(listed) / 2) and len(set(waits)) > 5


def daily_rates(listed: Sequence[Arrival]) -> Floats:
    """For each case on the list, how many like it arrive in a day."""
    cases = [it.case for it in listed]
    if not can_be_fitted(listed):
        return np.array([2 / max(14, case.due_day - case.earliest_day) for case in cases])
    waited = np.array([np.nan if case.waited_days is None else case.waited_days for case in cases])
    waited -= max(0, np.nanquantile(waited, 0.005, method="lower"))  # the day on which the list was drawn
    known = np.flatnonzero(waited >= 0)
    ages = waited[known] + 0.5
    classes, specialties = (
        np.unique([getattr(cases[at], name) for at in known], return_inverse=True)[1]
        for name in ("priority", "specialty")
    )
    mean_waits = max((_fit(ages, classes, specialties, shape) for shape in SHAPES), key=lambda fit: fit[0])[1]

    # Within a class and specialty, the newest patients show the arrivals' mix best.
    newness, strata = np.exp(-3 * ages / mean_waits), classes * (specialties.max() + 1) + specialties
    rates = np.zeros(len(cases))
    rates[known] = (newness + 1e-9) / _means(newness + 1e-9, strata) / mean_waits
    return rates / float(np.isfinite(waited).mean())  # those without a date are taken to be like the rest


def with_arrivals(year: Year, seed: int) -> Year:
    """Drawn, if it has none. Each seed resamples the list first, so the seeds differ by the estimate's error too."""
    if year.arrivals is not None or not year.listed:
        return year
    random = np.random.default_rng([seed, 2])
    listed = [year.listed[at] for at in random.integers(len(year.listed), size=len(year.listed))]
    rates, ids = daily_rates(listed), year.new_ids()
    days = np.sort(random.integers(FIRST_DAY, year.end, random.poisson(rates.sum() * (year.end - FIRST_DAY))))
    models = random.choice(len(listed), len(days), p=rates / rates.sum())
    drawn = zip(days.tolist(), models.tolist(), strict=True)
    return replace(year, arrivals=tuple(_like(listed[at], next(ids), day) for day, at in drawn))


def with_past_arrivals(year: Year, lists: Sequence[Problem]) -> Year:
    """Those who joined between successive lists come again, round and round. Other lists change nothing."""
    days = (lists[-1].start - lists[0].start).days
    if year.arrivals is not None or days < FEW_DAYS or not all(starmap(_follows, pairwise(lists))):
        return year
    seen, joined = set(lists[0].case), []
    for before, after in pairwise(lists):
        gap, since = (after.start - before.start).days, (before.start - lists[0].start).days
        new = [case for case in after.cases if case.id not in seen]
        joined += [(case, since + min(max(0, case.earliest_day + gap + LEAD_DAYS), gap - 1)) for case in new]
        seen.update(after.case)
    ids = year.new_ids()
    coming = ((case, turn + day) for turn in range(FIRST_DAY, year.end, days) for case, day in joined)
    return replace(year, arrivals=tuple(_like(Arrival(case, 0), next(ids), day) for case, day in coming))


def _follows(before: Problem, after: Problem) -> bool:
    return before.start < after.start and len(before.case.keys() & after.case.keys()) >= len(before.cases) / 10


def _like(model: Arrival, case_id: str, day: int) -> Arrival:
    case = model.case
    allowed = case.due_day - case.earliest_day if case.waited_days is not None else max(case.due_day, 14)
    new = replace(case, id=case_id, away=None, pinned_session="", patient="", busy=(), own_beds=(), rebook_by=None)
    new = replace(new, earliest_day=day, due_day=day + max(0, allowed), waited_days=-day)
    return model._replace(case=new, listed_day=day)


def _fit(ages: Floats, classes: Labels, specialties: Labels, shape: float) -> tuple[float, Floats]:
    """The log-likelihood, and each patient's mean wait, under survival(t) = exp(−(t ÷ scale)^shape)."""
    powers = ages**shape
    of_class = _means(powers, classes)
    powered_scale = shape * of_class * _means(powers / of_class, specialties, POOLING)
    mean_waits = powered_scale ** (1 / shape) * gamma(1 + 1 / shape)
    return -float((powers / powered_scale + np.log(mean_waits)).sum()), mean_waits


def _means(values: Floats, groups: Labels, ones: int = 0) -> Floats:
    """Each value's group's mean, with so many ones added to every group."""
    return np.asarray((np.bincount(groups, values)[groups] + ones) / (np.bincount(groups)[groups] + ones))
