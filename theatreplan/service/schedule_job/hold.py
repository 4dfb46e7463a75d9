"""Hold an unattended replan that would disturb many patients, until a person accepts it.

A slip in the hospital's data looks just like a real closure. Only a person can tell them apart.
"""

import logging

from sqlalchemy import Connection

from theatreplan.bookings.disturbance import Disturbance, count_causes, measure_disturbance
from theatreplan.bookings.reconcile import BookingState
from theatreplan.etl.store import runs
from theatreplan.plan.plan import Plan
from theatreplan.service.context import Service
from theatreplan.service.mail.alerts import queue_run_alert
from theatreplan.service.schedule_job.stored_plan import load_last_snapshot
from theatreplan.words import format_count, format_day

log = logging.getLogger(__name__)
_MAX_CAUSES = 4


def hold_if_disturbing(
    service: Service, connection: Connection, run: runs.Run, plan: Plan, state: BookingState
) -> bool:
    """End the run as `held` and tell the engineers, if it must be held. Return whether it is.

    A run by hand for one horizon is never held, and gets a warning instead.
    """
    disturbance = measure_disturbance(plan, state, run.today)
    is_accepted_closure = run.accept_shrink and not plan.problem.sessions
    if run.accept_changes or is_accepted_closure or not disturbance.is_too_large(plan.snapshot.settings.service):
        return False
    if not (run.nightly or run.scheduled):
        log.warning("This replan changes many bookings. %s A nightly replan would be held.", _describe(disturbance))
        return False

    before = load_last_snapshot(connection, run)
    assert before is not None
    causes = count_causes(disturbance, plan, state, before)[:_MAX_CAUSES]
    first_day = min(row.admission_date for row in disturbance.changed)
    paragraphs = [
        f"Nothing is published, and the last schedule stands. {_describe(disturbance)}",
        *(f"Likely cause, for {format_count(patients, 'patient')}: {cause}." for cause, patients in causes),
        f"The first of these patients comes in on {format_day(max(first_day, run.today))}. Nobody has been told.",
        "If the data is wrong, fix it. The next run then goes on by itself.",
        "If the data is right, run `theatreplan run --open-horizons --accept-changes`, "
        "or trigger nightly_replan with accept_changes.",
    ]
    runs.set_status(connection, run.id, "held", "\n".join(paragraphs))
    subject = f"theatreplan: the replan of the horizon from {run.horizon_start} is held"
    paragraphs.append("This mail comes again each day while the replan is held.")
    queue_run_alert(service, connection, run.id, f"held-{run.horizon_start}-{run.today}", subject, *paragraphs)
    return True


def _describe(disturbance: Disturbance) -> str:
    moved = len(disturbance.changed) - disturbance.cancelled
    return (
        f"Of {format_count(disturbance.booked, 'booking')} still to come, "
        f"the replan cancels {disturbance.cancelled:,} and moves {moved:,}."
    )
