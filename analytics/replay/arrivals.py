"""The patients who join the list during a replay: how many to expect, and random draws of them.

They come from one of three sources: the hospital's table of arrivals, its past waiting lists,
or an estimate from today's list alone (see arrival_rates.py).
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, starmap
from math import ceil
from typing import NamedTuple

import numpy as np

from theatreplan.analytics.replay.arrival_rates import estimate_daily_rates
from theatreplan.analytics.replay.year import Arrival, Year
from theatreplan.optimizer.problem import Case, Problem

MIN_PAST_DAYS = 28
"""Past lists are a source of arrivals only if they span this many days."""
SHIFT_DAYS = (-14, -7, 0, 7, 14)
"""A resampled patient is moved by one of these, which keeps the table's weekdays and seasons."""


class Stream(NamedTuple):
    """A steady flow of patients who are like one case."""

    case: Case
    per_day: float


def trim_arrivals(year: Year) -> Year:
    """Keep only the arrivals that fall within the replay. Earlier ones join the waiting list.

    If none is left, the year has no table, and its arrivals will be estimated from the list.
    """
    table = year.arrivals or ()
    earlier = tuple(arrival for arrival in table if arrival.listed_day < year.first_day)
    coming = tuple(arrival for arrival in table if year.first_day <= arrival.listed_day < year.end)
    return replace(year, listed=year.listed + earlier, arrivals=coming or None)


def count_table_days(year: Year) -> int:
    """Return the days that a trimmed table of arrivals covers, rounded up to whole weeks."""
    last_day = max(arrival.listed_day for arrival in year.arrivals or ())
    return 7 * ceil((last_day + 1 - year.first_day) / 7)


def estimate_streams(year: Year) -> list[Stream]:
    """Return the average flow of arrivals: from the trimmed table, or else from the waiting list."""
    if year.arrivals is not None:
        days = min(count_table_days(year), year.end - year.first_day)
        return [Stream(arrival.case, 1 / days) for arrival in year.arrivals]
    if not year.listed:
        return []
    rates = estimate_daily_rates(year.listed).tolist()
    return [Stream(patient.case, rate) for patient, rate in zip(year.listed, rates, strict=True) if rate]


def draw_missing_arrivals(year: Year, seed: int) -> Year:
    """Return the year with arrivals drawn from its waiting list, unless it already has arrivals.

    Each seed resamples the list first. So the spread between seeds includes the error of the estimated rates.
    """
    if year.arrivals is not None or not year.listed:
        return year
    random = np.random.default_rng([seed, 2])
    sample = [year.listed[index] for index in random.integers(len(year.listed), size=len(year.listed))]
    rates = estimate_daily_rates(sample)
    count = random.poisson(rates.sum() * (year.end - year.first_day))
    days = np.sort(random.integers(year.first_day, year.end, count)).tolist()
    choices = random.choice(len(sample), len(days), p=rates / rates.sum()).tolist()

    models = [_reset_wait(patient) for patient in sample]
    ids = year.generate_ids()
    arrivals = (_copy_to_day(models[choice], next(ids), day) for choice, day in zip(choices, days, strict=True))
    # Whoever was listed by the day of the snapshot is on its list already.
    return replace(year, arrivals=tuple(arrival for arrival in arrivals if arrival.listed_day > year.first_open_day))


def resample_arrivals(year: Year, seed: int) -> Year:
    """Return a trimmed year with new random arrivals that are like its own. A table that ends early repeats.

    The table is itself only one random year. So each row's rate is drawn first (the Bayesian bootstrap),
    and then how often the row comes. The result differs from the table as much as next year will.
    """
    if year.arrivals is None:
        return draw_missing_arrivals(year, seed)
    random = np.random.default_rng([seed, 3])
    span_days = count_table_days(year)
    rates = random.exponential(size=len(year.arrivals))
    ids = year.generate_ids()
    arrivals: list[Arrival] = []
    for start in range(year.first_day, year.end, span_days):
        rows = np.repeat(np.arange(len(rates)), random.poisson(rates)).tolist()
        shifts = random.choice(SHIFT_DAYS, len(rows)).tolist()
        for row, shift in zip(rows, shifts, strict=True):
            model = year.arrivals[row]
            day = start + (model.listed_day + shift - year.first_day) % span_days
            if day < year.end:
                arrivals.append(_copy_to_day(model, next(ids), day))
    return replace(year, arrivals=tuple(arrivals))


def repeat_past_arrivals(year: Year, lists: Sequence[Problem]) -> Year:
    """Return the year with the patients who joined between these past lists, repeated until it ends.

    The year is unchanged if it has arrivals, or if the lists span too few days or do not follow each other.
    """
    span_days = (lists[-1].start - lists[0].start).days
    if year.arrivals is not None or span_days < MIN_PAST_DAYS or not all(starmap(_is_successor, pairwise(lists))):
        return year
    newcomers = _find_newcomers(year, lists)
    ids = year.generate_ids()
    arrivals = (
        _copy_to_day(model, next(ids), start + day)
        for start in range(year.first_day, year.end, span_days)
        for model, day in newcomers
    )
    return replace(year, arrivals=tuple(arrivals))


def _is_successor(before: Problem, after: Problem) -> bool:
    """Return whether `after` is a later state of the same list: it still has a tenth of the cases."""
    common_ids = before.case.keys() & after.case.keys()
    return before.start < after.start and len(common_ids) >= len(before.cases) / 10


def _find_newcomers(year: Year, lists: Sequence[Problem]) -> list[tuple[Arrival, int]]:
    """Return each patient who joined after the first list, with the days from that list until they joined."""
    seen_ids = set(lists[0].case)
    knows_short_notice = any(patient.short_notice for patient in year.listed)
    newcomers = []
    for before, after in pairwise(lists):
        gap_days = (after.start - before.start).days
        days_before_gap = (before.start - lists[0].start).days
        for case in after.cases:
            if case.id not in seen_ids:
                day_in_gap = min(max(0, case.earliest_day + gap_days + year.timing.lead_days), gap_days - 1)
                patient = Arrival(case, 0, short_notice=knows_short_notice and case.short_notice)
                newcomers.append((_reset_wait(patient), days_before_gap + day_in_gap))
        seen_ids.update(after.case)
    return newcomers


def _reset_wait(patient: Arrival) -> Arrival:
    """Return a waiting patient as if they were listed on day 0, with no history and their whole time allowed."""
    case = patient.case
    has_ready_date = case.waited_days is not None
    allowed_days = case.due_day - case.earliest_day if has_ready_date else max(case.due_day, 14)
    case = replace(
        case,
        earliest_day=0,
        due_day=max(0, allowed_days),
        waited_days=0,
        absences=(),
        booked_day=None,
        busy=(),
        own_beds=(),
        rebook_by=None,
    )
    return patient._replace(case=case, listed_day=0)


def _copy_to_day(model: Arrival, case_id: str, day: int) -> Arrival:
    """Return a new patient who is like `model` but is listed on this day. Their other dates move with it."""
    shifted = model.case.shifted(model.listed_day - day)
    case = replace(shifted, id=case_id, pinned_session="", booked_day=None, patient="")
    return model._replace(case=case, listed_day=day)
