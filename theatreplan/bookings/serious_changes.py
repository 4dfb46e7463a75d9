"""Decide whether a revision is so serious that management must hear of it. The office hears of every revision."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from theatreplan.bookings.disturbance import Disturbance, measure_disturbance
from theatreplan.bookings.reconcile import BookingState
from theatreplan.etl.ledger_entry import LedgerEntry
from theatreplan.plan.plan import Plan

SERIOUS_SHARE = 0.05
"""To cancel more than this share of the bookings to come is serious, if they are also more than `max_changed`."""


@dataclass(frozen=True)
class SeriousChange:
    """What the hospital has done to the patients who were still to come."""

    disturbance: Disturbance
    """Only the bookings that the ledger now has as cancelled by the hospital, or as moved."""
    protected: int
    """How many of those patients are protected, and now wait longer and will be late."""


def find_serious_change(
    plan: Plan, state: BookingState, updates: Iterable[LedgerEntry], today: date
) -> SeriousChange | None:
    """Return the change, if the plan cancels or moves many patients, or makes a protected patient late.

    `updates` is what the run writes to the ledger. A patient's own choice, a withdrawal and a new time of day are
    never serious. Nor is what has already happened in the theatres, which the monthly report counts.
    """
    ended = {
        (entry.case_id, entry.date): entry
        for entry in updates
        if entry.status == "moved" or entry.cancelled_by == "hospital"
    }
    everything = measure_disturbance(plan, state, today)
    rows = [row for row in everything.changed if (row.case_id, row.date) in ended]
    cancelled = sum(ended[row.case_id, row.date].status == "cancelled" for row in rows)
    disturbance = Disturbance(everything.booked, rows, cancelled)

    late = {breach.case.id for breach in plan.breaches}
    new_dates = {row.case_id: row.date for row in plan.booked}
    protected = sum(row.case_id in late and new_dates.get(row.case_id, date.max) > row.date for row in rows)

    settings = plan.snapshot.settings.service
    cancels_many = cancelled > max(settings.max_changed, SERIOUS_SHARE * disturbance.booked)
    is_serious = protected or cancels_many or disturbance.is_too_large(settings)
    return SeriousChange(disturbance, protected) if is_serious else None
