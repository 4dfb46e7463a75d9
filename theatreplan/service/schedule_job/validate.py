"""The step `validate`: turn the extracted tables into a snapshot and the state of each booking."""

import logging
from collections.abc import Iterable
from dataclasses import replace

from sqlalchemy import Connection

from theatreplan.bookings.log_extract import LogExtract
from theatreplan.bookings.reconcile import Reconciler
from theatreplan.bookings.session_identity import find_renamed_sessions
from theatreplan.estimates.apply import apply_estimates
from theatreplan.estimates.wards import add_ward_model
from theatreplan.etl.errors import InputError
from theatreplan.etl.snapshot import Check, RawSnapshot, Snapshot
from theatreplan.etl.store import action_items, ledger, publications, runs
from theatreplan.etl.validation import snapshot_validator
from theatreplan.etl.validation.theatre_log import TheatreLog, validate_log
from theatreplan.plan.rows import ScheduleRow
from theatreplan.service.context import Service
from theatreplan.service.schedule_job.extract import load_extract
from theatreplan.service.schedule_job.row_count_check import check_row_counts
from theatreplan.service.schedule_job.stored_plan import load_last_snapshot, load_published_rows
from theatreplan.words import format_count

log = logging.getLogger(__name__)


def validate_extract(service: Service, run: runs.Run) -> str:
    """Validate the run's tables, add the estimates, compare them with the ledger, and store the result."""
    with service.store.transaction() as connection:
        raw = load_extract(connection, run.id)
        raw = replace(raw, faults=list(check_row_counts(connection, run, raw.settings.service.max_shrink)))
        former_sessions = ledger.read_used_sessions(connection)
        before = load_last_snapshot(connection, run)
    was_closed = before is not None and not before.sessions
    try:
        snapshot, theatre_log = validate_tables(
            raw, former_sessions, allow_no_sessions=run.accept_shrink or run.too_late or was_closed
        )
    except snapshot_validator.ValidationFailedError as error:
        with service.store.transaction() as connection:
            _record_checks(connection, run.id, error.checks)
        raise

    listed = [case["case_id"] for case in snapshot.cases] + [rejection.case_id for rejection in snapshot.rejected]
    with service.store.transaction() as connection:
        entries = ledger.read_entries(connection, listed, run.today)
        published = load_published_rows(connection, run.horizon_start)
        open_horizons = publications.open_horizons(connection, run.today)
        open_items = action_items.read_open(connection)
    if before:
        snapshot = _keep_carried_columns(snapshot, before, published or [])

    booked_estimates = {entry.case_id: entry.record.get("estimate", {}) for entry in entries if entry.live}
    accuracy = None
    if theatre_log or any(booked_estimates.values()):
        snapshot, _, accuracy = apply_estimates(snapshot, theatre_log, frozen=booked_estimates)
    snapshot = add_ward_model(snapshot, theatre_log)

    snapshot, state = Reconciler(
        raw=raw,
        snapshot=_add_log_warnings(snapshot, theatre_log),
        theatre_log=LogExtract(theatre_log, run.today),
        ledger=entries,
        published=published,
        renamed=find_renamed_sessions(before.sessions, snapshot.sessions, run.today) if before else [],
        new_cases=snapshot.case_rows.keys() - before.case_rows.keys() if before else (),
        open_items=open_items,
        open_horizons=open_horizons,
        today=run.today,
    ).reconcile()

    checks = [*snapshot.checks, *(theatre_log.checks if theatre_log else [])]
    with service.store.transaction() as connection:
        _record_checks(connection, run.id, checks)
        runs.save(connection, run.id, "snapshot", snapshot)
        runs.save(connection, run.id, "standing", state)
        runs.record(connection, run.id, accuracy=accuracy)
    for warning in snapshot.warnings:
        log.warning("%s.", warning)
    return (
        f"{sum(not check.failed for check in checks)} of {len(checks)} rules passed. "
        f"{format_count(len(snapshot.cases), 'case')} to plan, {format_count(len(snapshot.rejected), 'row')} rejected, "
        f"{format_count(len(snapshot.warnings), 'warning')}."
    )


def validate_tables(
    raw: RawSnapshot, former_sessions: list[str], *, allow_no_sessions: bool = False
) -> tuple[Snapshot, TheatreLog | None]:
    """Return the valid snapshot and theatre log, or raise the faults of all tables together."""
    faults = list(raw.faults)
    theatre_log = None
    try:
        theatre_log = validate_log(raw, great_expectations=True)
    except InputError as error:
        faults += error.faults
    snapshot = snapshot_validator.validate(
        replace(raw, faults=faults),
        former_sessions=former_sessions,
        estimated=theatre_log is not None and raw.settings.estimates.use != "never",
        great_expectations=True,
        allow_no_sessions=allow_no_sessions,
    )
    return snapshot, theatre_log


def _keep_carried_columns(snapshot: Snapshot, before: Snapshot, published: list[ScheduleRow]) -> Snapshot:
    """Return the snapshot with the `[outputs] carry` columns of booked cases that have left the list.

    The office may still have to phone those patients.
    """
    if not snapshot.carried:
        return snapshot
    kept = {row.case_id: before.carried[row.case_id] for row in published if row.case_id in before.carried}
    return replace(snapshot, carried=kept | snapshot.carried)


def _add_log_warnings(snapshot: Snapshot, theatre_log: TheatreLog | None) -> Snapshot:
    """Return the snapshot with the theatre log's warnings among its findings, each of them once."""
    warnings = theatre_log.warnings if theatre_log else []
    return replace(snapshot, findings=list(dict.fromkeys([*snapshot.findings, *warnings])))


def _record_checks(connection: Connection, run_id: int, checks: Iterable[Check]) -> None:
    columns = ("table_name", "rule", "rows_checked", "rows_failed")
    rows = (dict(zip(columns, check, strict=True)) for check in checks)
    runs.replace_rows(connection, "validation_check", run_id, rows)
