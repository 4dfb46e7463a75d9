"""The step `validate`: from what was extracted to a snapshot and the standing of each case."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace

from sqlalchemy import Connection

from theatreplan.bookings.reconcile import Reconciler
from theatreplan.estimates.apply import with_estimates
from theatreplan.etl.errors import InputError
from theatreplan.etl.snapshot import Check, RawSnapshot, Record, Snapshot
from theatreplan.etl.store import ledger, publications, runs
from theatreplan.etl.tables import INPATIENTS, THEATRE_LOG
from theatreplan.etl.validation import snapshot_validator
from theatreplan.etl.validation.theatre_log import TheatreLog, validate_log
from theatreplan.service.context import Service
from theatreplan.service.schedule_job.row_count_check import check_row_counts
from theatreplan.service.schedule_job.stored_plan import published_rows

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Extract:
    raw: RawSnapshot


def save_extract(connection: Connection, run_id: int, raw: RawSnapshot) -> None:
    """The theatre log goes apart: it is large and much the same each night, so it is kept only until the run ends."""
    logs = {name: table for name, table in raw.tables.items() if name == THEATRE_LOG.name}
    others = {name: table for name, table in raw.tables.items() if name not in logs}
    runs.save(connection, run_id, "extract", Extract(replace(raw, tables=others)))
    runs.save(connection, run_id, "log", Extract(replace(raw, tables=logs)))


def validate(service: Service, run: runs.Run) -> None:
    with service.store.transaction() as connection:
        raw, logs = (runs.load(connection, run.id, kind, Extract).raw for kind in ("extract", "log"))
        faults = list(check_row_counts(connection, run, raw.settings.service.max_shrink))
        former_sessions = ledger.sessions_used(connection)
    raw = replace(raw, tables=raw.tables | logs.tables, faults=faults)
    try:
        snapshot, inpatients, theatre_log = validated(raw, former_sessions)
    except snapshot_validator.ValidationFailedError as error:
        with service.store.transaction() as connection:
            _record_checks(connection, run.id, error.checks)
        raise

    with service.store.transaction() as connection:
        listed = [*(case["case_id"] for case in snapshot.cases), *(it.case_id for it in snapshot.rejected)]
        entries = ledger.concerning(connection, listed, run.today)
        published = published_rows(connection, run.horizon_start)
        open_horizons = publications.open_horizons(connection, run.today)
        last = runs.last_solved(connection, run.horizon_start)
        known = runs.load(connection, last.id, "snapshot", Snapshot).carried if last and snapshot.carried else {}
    promised = {entry.case_id: entry.record.get("estimate", {}) for entry in entries if entry.live}
    accuracy = None
    if theatre_log or any(promised.values()):
        snapshot, _, accuracy = with_estimates(snapshot, theatre_log, frozen=promised)
    # Whoever has left the list may still have to be phoned.
    carried = {row.case_id: known[row.case_id] for row in published or () if row.case_id in known} | snapshot.carried
    findings = dict.fromkeys([*snapshot.findings, *(theatre_log.warnings if theatre_log else ())])
    snapshot = replace(snapshot, carried=carried, findings=list(findings))
    happened = theatre_log.records if theatre_log else []
    stock = Reconciler(raw, snapshot, inpatients, happened, entries, published, open_horizons, run.today)
    snapshot, standing = stock.result()

    with service.store.transaction() as connection:
        _record_checks(connection, run.id, [*snapshot.checks, *(theatre_log.checks if theatre_log else ())])
        runs.save(connection, run.id, "snapshot", snapshot)
        runs.save(connection, run.id, "standing", standing)
        runs.record(connection, run.id, accuracy=accuracy)
    for warning in snapshot.warnings:
        log.warning("%s.", warning)


def validated(raw: RawSnapshot, former_sessions: list[str]) -> tuple[Snapshot, list[Record], TheatreLog | None]:
    """The faults of all tables are raised together."""
    faults, inpatients, theatre_log = list(raw.faults), [], None
    try:
        table = snapshot_validator.validated_table(
            raw.tables["inpatients"], INPATIENTS, raw.settings.input, great_expectations=True
        )
        inpatients = list(table.records.values())
    except InputError as error:
        faults += error.faults
    try:
        theatre_log = validate_log(raw, great_expectations=True)
    except InputError as error:
        faults += error.faults
    snapshot = snapshot_validator.validate(
        replace(raw, faults=faults),
        former_sessions=former_sessions,
        estimated=theatre_log is not None and raw.settings.estimates.use != "never",
        great_expectations=True,
    )
    return snapshot, inpatients, theatre_log


def _record_checks(connection: Connection, run_id: int, checks: Iterable[Check]) -> None:
    names = ("table_name", "rule", "rows_checked", "rows_failed")
    runs.replace_rows(connection, "validation_check", run_id, (dict(zip(names, it, strict=True)) for it in checks))
