"""The step `publish`: write a checked plan to the ledger and, if a booking changed, add a version."""

from collections.abc import Collection, Iterable

from sqlalchemy import Connection

from theatreplan.bookings.ledger_updates import list_ledger_updates, select_settled_entries
from theatreplan.bookings.reconcile import BookingState
from theatreplan.etl.action_item import ActionItem
from theatreplan.etl.database import lock_transaction
from theatreplan.etl.errors import Fault, InputError, input_error
from theatreplan.etl.store import action_items, ledger, publications, runs, totals
from theatreplan.plan.plan import Plan
from theatreplan.plan.rows import ScheduleRow
from theatreplan.service.context import Service
from theatreplan.service.mail.alerts import queue_run_alert
from theatreplan.service.schedule_job.hold import hold_if_disturbing
from theatreplan.service.schedule_job.management_mail import announce_horizon, report_serious_change
from theatreplan.service.schedule_job.office_mail import queue_office_mail
from theatreplan.service.schedule_job.stored_plan import load_plan
from theatreplan.service.schedule_job.versions import remove_from_other_horizon
from theatreplan.words import format_count

_ANNOUNCED_COLUMNS = (
    "case_id",
    "session_id",
    "date",
    "room",
    "start_time",
    "end_time",
    "surgeon",
    "bed_unit",
    "icu_days",
    "admission_date",
    "discharge_date",
    "stay_days",
)
"""What the patients, theatres and wards are told. Only a change in these makes a new version."""


class OvertakenError(InputError):
    """Another run has published or changed the ledger since this run read its data."""


def publish_plan(service: Service, run: runs.Run) -> str:
    """Write the ledger, the new versions, their mail and the run's end in one transaction."""
    with service.store.transaction() as connection:
        lock_transaction(connection, "publish")
        if runs.get(connection, run.id).status in ("published", "unchanged", "held"):
            return "Another try has already ended the run."
        _refuse_if_overtaken(connection, run)
        state = runs.load(connection, run.id, "standing", BookingState)
        if run.too_late:
            ledger.write(connection, run.id, select_settled_entries(state, run.horizon_start, run.today))
            is_new_version = False
        else:
            plan = load_plan(connection, run)
            _refuse_if_empty(run, plan, state)
            if hold_if_disturbing(service, connection, run, plan, state):
                return "The replan is held, because it would disturb many patients. Nothing is published."
            is_new_version = _write_plan(service, connection, run, plan, state)
        runs.set_status(connection, run.id, "published" if is_new_version else "unchanged")
        runs.record(
            connection,
            run.id,
            based_on=publications.newest_id(connection),
            ledger_mark=ledger.last_change_id(connection),
        )
        return _describe_outcome(run, publications.current(connection, run.horizon_start))


def _describe_outcome(run: runs.Run, current: publications.Publication | None) -> str:
    if run.too_late or current is None:
        return "The horizon has ended. Recorded what became of its bookings."
    if current.run_id != run.id:
        return f"The bookings are those of version {current.version}, so no version is added."
    operations = format_count(run.summary["operations"], "operation")
    return f"Published version {current.version} of the horizon from {run.horizon_start}, with {operations}."


def _write_plan(service: Service, connection: Connection, run: runs.Run, plan: Plan, state: BookingState) -> bool:
    """Write everything that follows from the plan, and return whether it is a new version."""
    updates = list_ledger_updates(plan, state, run.today)
    ledger.write(connection, run.id, updates)
    totals.rename_sessions(connection, run.horizon_start, state.renamed)
    totals.record_sessions(connection, run.horizon_start, plan.snapshot.sessions, run.today)
    upcoming = {row.case_id: row for row in plan.booked if row not in plan.past}
    new_items = _update_action_items(connection, run, plan, upcoming)

    has_changed = state.published is None or _select_announced(plan.booked) != _select_announced(state.published)
    is_renamed = not {row.session_id for row in plan.booked}.isdisjoint(session.new_id for session in state.renamed)
    is_new_version = has_changed or is_renamed  # other systems need the new ids, though no person does
    if is_new_version:
        publications.add(connection, run.horizon_start, run.id)
    # Without an address of its own, the office reads management's mail about a first version.
    shares_mail = state.published is None and not service.environment.office_to
    if state.published is None:
        totals.add_list_total(connection, _count_waiting_list(plan))
        announce_horizon(connection, run, plan, new_items if shares_mail else ())
    elif has_changed:
        report_serious_change(connection, run, plan, state, updates)
    for start, case_ids in publications.find_booked_cases(connection, upcoming, run.today).items():
        if start != run.horizon_start:
            remove_from_other_horizon(connection, run, start, [upcoming[case_id] for case_id in case_ids])

    current = publications.current(connection, run.horizon_start)
    assert current is not None
    if not shares_mail:
        queue_office_mail(service, connection, run, current)

    had_bookings = any(entry.horizon_start == run.horizon_start for entry in state.live)
    if is_new_version and had_bookings and not upcoming:
        _alert_that_all_are_cancelled(service, connection, run)
    return is_new_version


def _refuse_if_overtaken(connection: Connection, run: runs.Run) -> None:
    if (publications.newest_id(connection), ledger.last_change_id(connection)) != (run.based_on, run.ledger_mark):
        problem = "another schedule was published after this run read its data"
        remedy = "Start a new run, which will take that one into account."
        raise OvertakenError([Fault(source=f"Run {run.id}", problem=problem, remedy=remedy)])


def _refuse_if_empty(run: runs.Run, plan: Plan, state: BookingState) -> None:
    """Raise if the plan books nobody, unless that can be true.

    Closed beds can empty a published schedule. But a first schedule that is empty, or a grid with no
    session for any specialty on the list, means that the data is wrong, unless a person accepts it.
    """
    has_nothing_to_lose = state.published is not None and state.ended.keys() >= {row.case_id for row in state.published}
    if plan.booked or run.accept_shrink or has_nothing_to_lose:
        return
    specialties = {specialty for session in plan.problem.sessions for specialty in session.specialties}
    if state.published is None or not any(case.specialty in specialties for case in plan.problem.cases):
        remedy = (
            "Nothing is published. Check that the sessions and the beds suit the waiting list. "
            "If the data is right, run again with --accept-shrink."
        )
        raise input_error(f"Run {run.id}", "no case could be booked", remedy)


def _update_action_items(
    connection: Connection, run: runs.Run, plan: Plan, upcoming: Collection[str]
) -> list[ActionItem]:
    """Store the plan's action items, close those that no longer apply, and return the new ones."""
    other_starts = [start for start in publications.open_horizons(connection, run.today) if start != run.horizon_start]
    # A protected patient who is late here may still be on time in an earlier horizon, so their item stays open.
    resolved = set(upcoming) - {breach.case.id for breach in plan.breaches}
    return action_items.update(connection, run.id, run.horizon_start, other_starts, plan.action_items, resolved)


def _alert_that_all_are_cancelled(service: Service, connection: Connection, run: runs.Run) -> None:
    subject = f"theatreplan: all bookings of the horizon from {run.horizon_start} were cancelled"
    text = "If the beds and the sessions are not really gone, fix the data at once: patients are being phoned."
    queue_run_alert(service, connection, run.id, f"emptied-{run.id}", subject, text)


def _select_announced(rows: Iterable[ScheduleRow]) -> set[tuple[object, ...]]:
    return {tuple(getattr(row, name) for name in _ANNOUNCED_COLUMNS) for row in rows}


def _count_waiting_list(plan: Plan) -> totals.ListTotal:
    snapshot = plan.snapshot
    patients = plan.summary["patients"]
    return totals.ListTotal(
        horizon_start=plan.problem.start,
        waiting=snapshot.rows - snapshot.copies - snapshot.filtered,
        overdue=sum(case.due_day < 0 for case in plan.problem.cases),
        booked=len(plan.booked),
        **patients,
    )
