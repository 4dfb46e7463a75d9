"""The test that every recommended change must pass: protected patients do not pay for it."""

from collections.abc import Iterable

from theatreplan.analytics.replay.result import ReplayResult

NOISE_SHARE = 1 / 400
"""Any change moves bookings about, so this share of the protected may be late by chance."""
NOISE_DAYS = 7
"""The days of lateness that are allowed for each of those."""


def harms_protected(pairs: Iterable[tuple[ReplayResult, ReplayResult]]) -> bool:
    """Return whether a change makes the protected patients late more often or for longer, beyond noise.

    Each pair is one year with the same patients, before and after the change. The years are added up.
    Whoever is overdue at the start is late either way, and counts through the days that they go on waiting.
    """
    patients = more_late = more_days = 0.0
    for before, after in ((first.protected, second.protected) for first, second in pairs):
        patients += (before.figures["due"] or 0) + (before.figures["overdue_at_start"] or 0)
        more_late += after.late - before.late
        more_days += (after.figures["days_overdue"] or 0) - (before.figures["days_overdue"] or 0)
    allowed = NOISE_SHARE * patients
    return more_late > allowed or more_days > NOISE_DAYS * allowed
