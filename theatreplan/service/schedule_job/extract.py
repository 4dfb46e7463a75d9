"""The step `extract`: copy the hospital's tables, as they are now, into the store."""

import logging
from dataclasses import dataclass, replace
from hashlib import sha256

from sqlalchemy import Connection

from theatreplan.etl.errors import input_error
from theatreplan.etl.postgres import extraction
from theatreplan.etl.settings.planning import Weights
from theatreplan.etl.snapshot import RawSnapshot
from theatreplan.etl.store import approvals, ledger, publications, runs
from theatreplan.etl.tables import THEATRE_LOG
from theatreplan.service.context import Service
from theatreplan.service.schedule_job.horizon_settings import choose_settings
from theatreplan.service.schedule_job.request import Request

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Extract:
    """The form in which a run's documents `extract` and `log` are stored."""

    raw: RawSnapshot


def extract_tables(service: Service, run_id: int, request: Request) -> str:
    """Store the hospital's tables, with the settings and the approved weights that the run will use.

    Also note the newest version and the ledger's state, so that `publish` can tell if they change.
    """
    with service.store.transaction(isolation_level="REPEATABLE READ") as connection:
        run = runs.get(connection, run_id)
        approval = approvals.latest(connection)
        _refuse_ended_horizon(run)
        _refuse_overlapping_horizon(connection, run)
        newest_version_id = publications.newest_id(connection)
        ledger_mark = ledger.last_change_id(connection)
        is_first_version = publications.current(connection, run.horizon_start) is None
        settings, notes = choose_settings(connection, service.settings, request)

    for note in notes:
        log.warning("%s.", note)
    settings = settings.model_copy(update={"weights": Weights(**approval.weights._asdict())})
    raw = extraction.extract(service.source, settings, run.today)
    row_counts = {name: len(table.rows) for name, table in raw.tables.items()}
    fingerprint = sha256(repr((raw, run.today, run.nightly)).encode()).hexdigest()

    # The time limit is set after the fingerprint, so that another limit does not count as new input.
    time_limit = request.time_limit or settings.service.time_limit
    service_settings = settings.service.model_copy(update={"time_limit": time_limit})
    raw = replace(raw, settings=raw.settings.model_copy(update={"service": service_settings}))

    with service.store.transaction() as connection:
        _save_extract(connection, run_id, raw)
        runs.record(
            connection,
            run_id,
            approval_id=approval.id,
            extracted_rows=row_counts,
            fingerprint=fingerprint,
            settings=raw.settings.model_dump(mode="json"),
            from_scratch=request.from_scratch or is_first_version,
            based_on=newest_version_id,
            ledger_mark=ledger_mark,
        )
    rows = ", ".join(f"{name} {count:,}" for name, count in row_counts.items())
    return f"Read the rows for the horizon from {request.start}: {rows}. The weights are approval {approval.id}."


def load_extract(connection: Connection, run_id: int) -> RawSnapshot:
    """Return all the tables that a run extracted, with the theatre log."""
    raw = runs.load(connection, run_id, "extract", Extract).raw
    theatre_log = runs.load(connection, run_id, "log", Extract).raw
    return replace(raw, tables=raw.tables | theatre_log.tables)


def _save_extract(connection: Connection, run_id: int, raw: RawSnapshot) -> None:
    """Store the tables, with the theatre log in a document of its own.

    The log is large and much the same each night, so it is kept only until the run ends.
    """
    theatre_log = {name: table for name, table in raw.tables.items() if name == THEATRE_LOG.name}
    others = {name: table for name, table in raw.tables.items() if name != THEATRE_LOG.name}
    runs.save(connection, run_id, "extract", Extract(replace(raw, tables=others)))
    runs.save(connection, run_id, "log", Extract(replace(raw, tables=theatre_log)))


def _refuse_ended_horizon(run: runs.Run) -> None:
    """Raise if the horizon has ended. A nightly run goes on, to record what became of the bookings."""
    if run.too_late and not run.nightly:
        remedy = "The past is not planned again. Give the start of a horizon that is still open."
        raise input_error(f"The horizon from {run.horizon_start}", f"ended before {run.today}", remedy)


def _refuse_overlapping_horizon(connection: Connection, run: runs.Run) -> None:
    if other_start := publications.find_overlapping(connection, run.horizon_start, run.horizon_days):
        problem = f"shares days with the published horizon from {other_start}, whose sessions would be booked twice"
        remedy = f"To change that schedule, run with start {other_start}."
        raise input_error(f"The horizon from {run.horizon_start}", problem, remedy)
