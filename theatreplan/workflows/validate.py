"""The steps from a folder to an account of how it was read. They go as far as the files allow."""

from contextlib import suppress
from pathlib import Path

from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.errors import Fault, InputError, input_error
from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.snapshot import RawSnapshot
from theatreplan.etl.validation.table_validator import TableValidator
from theatreplan.optimizer.result import PinConflictError
from theatreplan.optimizer.verify import check_pins
from theatreplan.outputs.reading.report import Reading
from theatreplan.workflows.schedule import prepare_problem


def inspect_folder(folder: Path, *, with_cells: bool) -> tuple[Reading, InputError | PinConflictError | None]:
    """Return how the folder was read, and the error that would stop a run.

    `with_cells` also gives what only the page needs: each table's parsed cells, and the arrivals.
    """
    raw = snapshot = problem = None
    error: InputError | PinConflictError | None = None
    faults: list[Fault] = []
    try:
        raw = read_folder(folder, also=("theatre_log", "arrivals") if with_cells else ("theatre_log",))
        snapshot, problem = prepare_problem(raw)
        check_pins(problem)
        if problem.dated_cases:
            from theatreplan.optimizer.solving.booked_dates import pin_booked_dates  # it needs the solver

            pin_booked_dates(problem, {})
        if snapshot.rejected and not snapshot.cases:
            raise input_error(raw.tables["waiting_list"].source, "has no good row", "Fix the rejected rows.")
    except InputError as raised:
        error, faults = raised, list(raised.faults)
    except PinConflictError as raised:
        error = raised
        faults = [
            Fault(
                source=f"The pins break the rule {broken.rule}", problem=broken.message, value=", ".join(broken.cases)
            )
            for broken in raised.violations
        ]
    tables = _parse_tables(raw) if raw and with_cells else {}
    return Reading(folder.resolve().name, raw, tables, snapshot, problem, faults), error


def _parse_tables(raw: RawSnapshot) -> dict[str, CleanTable]:
    tables = {}
    validator = TableValidator()
    for name in raw.tables:
        with suppress(InputError):
            tables[name] = validator.read(raw, name, estimated=True)
    return tables
