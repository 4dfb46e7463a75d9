"""The tests that every recommended change must pass: it harms no protected patients, and cancels no more."""

from collections.abc import Iterable
from math import sqrt

from theatreplan.analytics.replay.result import ReplayResult

NOISE_SHARE = 1 / 400
"""Any change moves bookings around, so this share of the protected patients may be late by chance."""
NOISE_DAYS = 7
"""The days of lateness that are allowed for each of those patients."""
NOTICEABLE_RISE = 0.05
"""A smaller rise in the share of bookings that are cancelled, against that share itself, is ignored."""
CLUSTERING = 2.0
"""The variance ÷ the mean of a year's cancellations. It is above 1, because a full ward cancels several at once."""
CLEAR_SCORE = 1.645
"""A rise of so many standard errors happens by chance once in twenty times."""


def harms_protected(pairs: Iterable[tuple[ReplayResult, ReplayResult]]) -> bool:
    """Return whether a change makes protected patients late more often or for longer, beyond noise.

    Each pair is one year with the same patients, before and after the change. The years are added up.
    A patient who is overdue at the start is late either way, so only the days that they still wait count.
    """
    patients = more_late = more_days = 0.0
    for result_before, result_after in pairs:
        before, after = result_before.protected, result_after.protected
        patients += (before.figures["due"] or 0) + (before.figures["overdue_at_start"] or 0)
        more_late += after.late - before.late
        more_days += (after.figures["days_overdue"] or 0) - (before.figures["days_overdue"] or 0)
    allowed = NOISE_SHARE * patients
    return more_late > allowed or more_days > NOISE_DAYS * allowed


def cancels_more(pairs: Iterable[tuple[ReplayResult, ReplayResult]]) -> bool:
    """Return whether a change cancels a clearly higher share of the bookings, for lack of a bed or of time.

    It is the share that counts, since a change that treats more patients also cancels more. The years are added up.
    """
    (cancelled_before, came_before), (cancelled_after, came_after) = map(_count_cancelled, zip(*pairs, strict=True))
    if not came_before or not came_after:
        return False
    share_before = cancelled_before / came_before
    rise = cancelled_after / came_after - share_before
    share = (cancelled_before + cancelled_after) / (came_before + came_after)
    error = sqrt(CLUSTERING * share * (1 - share) * (1 / came_before + 1 / came_after))
    return rise > max(CLEAR_SCORE * error, NOTICEABLE_RISE * share_before)


def _count_cancelled(results: Iterable[ReplayResult]) -> tuple[float, float]:
    """Return the cancellations for a bed or for time, and those together with the operations that were done."""
    figures = [result.everyone.figures for result in results]
    cancelled = sum(year["cancelled"] or 0 for year in figures)
    return cancelled, cancelled + sum(year["treated"] or 0 for year in figures)
