"""The test that every recommended change must pass: it does not harm protected patients."""

from collections.abc import Iterable

from theatreplan.analytics.replay.result import ReplayResult

NOISE_SHARE = 1 / 400
"""Any change moves bookings around, so this share of the protected patients may be late by chance."""
NOISE_DAYS = 7
"""The days of lateness that are allowed for each of those patients."""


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
