"""The step `publish`: a checked plan becomes the ledger's and, if it differs, the horizon's current version."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from datetime import date

from sqlalchemy import Connection

from theatreplan.bookings.ledger_updates import entries_after
from theatreplan.bookings.reconcile import BookingState
from theatreplan.etl.action_item import ActionItem
from theatreplan.etl.database import lock_transaction
from theatreplan.etl.errors import Fault, InputError, input_error
from theatreplan.etl.snapshot import Snapshot
from theatreplan.etl.store import action_items, ledger, outbox, publications, runs, totals
from theatreplan.optimizer.solving.replan import remove_bookings
from theatreplan.outputs.emails.messages import notice_email, office_email, schedule_email
from theatreplan.plan.changes import booking_of, find_changes
from theatreplan.plan.plan import Plan, ScheduleRow
from theatreplan.service.context import Service
from theatreplan.service.schedule_job.office_files import report_folder
from theatreplan.service.schedule_job.stored_plan import load_plan, load_stored_plan, published_rows, store_rows

log = logging.getLogger(__name__)
_TOLD = ("case_id", "session_id", "date", "room", "start_time", "end_time", "surgeon", "bed_unit", "icu_days")
_STAY = ("admission_date", "discharge_date", "stay_days")


class OvertakenError(InputError):
    """The store has changed since the run read it."""


def publish(service: Service, run: runs.Run) -> None:
    """One transaction: the ledger, the new versions, their mail and the run's end, or none of them."""
    with service.store.transaction() as connection:
        lock_transaction(connection, "publish")
        if runs.get(connection, run.id).finished:
            return
        if (publications.newest_id(connection), ledger.mark(connection)) != (run.based_on, run.ledger_mark):
            problem = "another schedule was published after this run read its data"
            remedy = "Start a new run, which will take that one into account."
            raise OvertakenError([Fault(source=f"Run {run.id}", problem=problem, remedy=remedy)])
        standing = runs.load(connection, run.id, "standing", BookingState)
        if run.too_late:
            ledger.write(connection, run.id, standing.settled)
            differs = False
        else:
            differs = _adopt(service, connection, run, load_plan(connection, run), standing)
        runs.set_status(connection, run.id, "published" if differs else "unchanged")
        runs.record(
            connection, run.id, based_on=publications.newest_id(connection), ledger_mark=ledger.mark(connection)
        )


def _adopt(service: Service, connection: Connection, run: runs.Run, plan: Plan, standing: BookingState) -> bool:
    """Gives whether there is a new version."""
    _refuse_if_empty(run, plan, standing)
    ledger.write(connection, run.id, entries_after(plan, standing))
    totals.record_sessions(connection, run.horizon_start, plan.snapshot.sessions, run.today)
    coming = {row.case_id: row for row in plan.booked if row not in plan.past}
    others = [start for start in publications.open_horizons(connection, run.today) if start != run.horizon_start]
    # A protected patient who is booked late here may still be on time in an earlier horizon, so that item stays open.
    placed = coming.keys() - {breach.case.id for breach in plan.breaches}
    news = action_items.update(connection, run.id, run.horizon_start, others, plan.matters, placed)

    differs = standing.published is None or _told(plan.booked) != _told(standing.published)
    if differs:
        _add_version(connection, run.id, plan, news)
    if standing.published is None:
        totals.add_list_total(connection, _list_total(plan))
    for start, case_ids in publications.holding(connection, coming, run.today).items():
        if start != run.horizon_start:
            _hand_over(connection, run, start, [coming[case] for case in case_ids])

    current = publications.current(connection, run.horizon_start)
    assert current is not None
    # A new version's mail has the news already, which will do unless the office has an address of its own.
    calls = len(plan.booked if standing.published is None else plan.changes or ())
    if (news or calls) and (not differs or service.environment.office_to):
        letter = office_email(plan.summary, news, calls, report_folder(service, current))
        outbox.enqueue(connection, f"office-{run.id}", "office", letter)
    if differs and not coming and any(entry.horizon_start == run.horizon_start for entry in standing.live):
        subject = f"theatreplan: every booking of the horizon from {run.horizon_start} is unable to hold"
        advice = "If the beds and the sessions are not really gone, mend the data at once: patients are being phoned."
        outbox.enqueue(connection, f"emptied-{run.id}", "engineers", notice_email(subject, advice))
    if not differs:
        log.info("The bookings are those of version %d, which stands.", current.version)
    return differs


def _refuse_if_empty(run: runs.Run, plan: Plan, standing: BookingState) -> None:
    """Closed beds can empty a published schedule. A grid that has nothing to do with the list is a broken feed."""
    served = {specialty for session in plan.problem.sessions for specialty in session.specialties}
    is_plausible = standing.published is not None and any(case.specialty in served for case in plan.problem.cases)
    if not plan.booked and not is_plausible:
        remedy = "Nothing is published. The table theatreplan.unscheduled has each case's reason."
        raise input_error(f"Run {run.id}", "no case could be booked", remedy)


def _told(rows: Iterable[ScheduleRow]) -> set[tuple[object, ...]]:
    """What the patients, theatres and wards are told. Nothing else is worth a new version."""
    return {tuple(getattr(row, name) for name in _TOLD + _STAY) for row in rows}


def _add_version(connection: Connection, run_id: int, plan: Plan, news: Iterable[ActionItem] = ()) -> None:
    start = plan.problem.start
    version = publications.add(connection, start, run_id)
    outbox.enqueue(connection, f"schedule-{run_id}", "management", schedule_email(plan.summary, version, news))
    log.info("Published version %d of the horizon from %s: %d cases.", version, start, len(plan.booked))


def _hand_over(connection: Connection, taker: runs.Run, start: date, taken: list[ScheduleRow]) -> None:
    """Give another horizon a version without these cases, and change nothing else in it."""
    last = runs.last_solved(connection, start)
    assert last is not None
    run_id = runs.copy(connection, last.id, f"run {taker.id}", last.today)
    snapshot = runs.load(connection, last.id, "snapshot", Snapshot)
    solution = load_stored_plan(connection, last.id)
    plan, gone = solution.plan(snapshot, last.today), {row.case_id: row.session_id for row in taken}
    published = published_rows(connection, start) or []
    before = [booking_of(row) for row in published if row.case_id in gone]
    solution = replace(
        solution,
        result=remove_bookings(plan.result, plan.problem.pinning(gone), gone),
        pins=solution.pins | gone,
        changes=find_changes(before, taken, dict.fromkeys(gone, f"The horizon from {taker.horizon_start} has it now.")),
        promised_times={
            it.case_id: minute for it in map(booking_of, plan.booked) if (minute := it.start_minute) is not None
        },
    )
    runs.save(connection, run_id, "solution", solution)
    plan = solution.plan(snapshot, last.today)
    # The first release kept done operations among a version's rows only.
    plan = replace(plan, past=plan.past or tuple(row for row in published if row.case_id not in plan.problem.case))
    store_rows(connection, run_id, plan)
    _add_version(connection, run_id, plan)
    runs.set_status(connection, run_id, "published")


def _list_total(plan: Plan) -> totals.ListTotal:
    snapshot = plan.snapshot
    return totals.ListTotal(
        horizon_start=plan.problem.start,
        waiting=snapshot.rows - snapshot.copies - snapshot.filtered,
        overdue=sum(case.due_day < 0 for case in plan.problem.cases),
        booked=len(plan.booked),
        **{name: count for name, count in plan.summary["patients"].items() if name in totals.ListTotal._fields},
    )


def refuse_overlap(connection: Connection, run: runs.Run) -> None:
    if other := publications.overlapping(connection, run.horizon_start, run.horizon_days):
        problem = f"shares days with the published horizon from {other}, whose sessions would be booked twice"
        raise input_error(
            f"The horizon from {run.horizon_start}", problem, f"To change that schedule, run with start {other}."
        )
