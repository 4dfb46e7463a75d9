"""The one reader of tables: it finds the sheet and the header, and takes in the entries."""

from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from theatreplan.etl import limits
from theatreplan.etl.errors import Fault, InputError, input_error, suggestion
from theatreplan.etl.files.delimited import read_delimited
from theatreplan.etl.files.encoding import read_bytes
from theatreplan.etl.files.headers import known_headers
from theatreplan.etl.files.row_classifier import Lines
from theatreplan.etl.files.sheets import Sheet
from theatreplan.etl.files.table_builder import TableBuilder
from theatreplan.etl.files.workbook import RESAVE, read_workbook
from theatreplan.etl.labels import header_key, label_key
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import RawTable, row_list
from theatreplan.etl.tables import THEATRE_LOG, Table

HEADER_ROWS = 100
"""The header is looked for in so many first rows."""


@dataclass(frozen=True)
class _Header:
    sheet: Sheet
    row: int
    cells: list[str]
    matches: int


def read_table(path: Path, table: Table, settings: Settings) -> RawTable:
    renamed = settings.columns.get(table.name, {})
    sheets = read_sheets(path, settings.input.encoding, limits.LOG_BYTES if table is THEATRE_LOG else limits.FILE_BYTES)
    known = known_headers(table, renamed)
    headers = [_header(sheet, known) for sheet in sheets]
    header = _choose(headers, table, path.name, settings.sheets.get(table.name))
    intake = TableBuilder(path.name, header.cells, table, settings)
    notes = intake.raw.notes
    notes[:0] = header.sheet.notes
    if header.sheet.name and len(headers) > 1:
        notes.append(f"the table is on sheet {header.sheet.name}")
    if header.row > 1:
        notes.append(f"the header is on row {header.row}")
    if intake.positions:
        _collect(intake, header)
        _remark_on_the_sheet(intake, header.sheet)
    return intake.finish()


def read_sheets(path: Path, encoding: str | None, most_bytes: int) -> list[Sheet]:
    """The file's content decides what it is, not its name."""
    data = read_bytes(path, most_bytes)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, path.name)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise input_error(path.name, "is an old or password-protected workbook", RESAVE)
    return read_delimited(data, path.name, encoding)


def _header(sheet: Sheet, known: set[str]) -> _Header:
    """The first of the rows that name the most columns."""
    best = _Header(sheet, 1, [], 0)
    try:
        for number, cells in enumerate(islice(sheet.rows(), HEADER_ROWS), 1):
            if (matches := len(known.intersection(map(header_key, cells)))) > best.matches:
                best = _Header(sheet, number, cells, matches)
    except InputError:
        if sheet.name:
            raise
        # The wrong separator can make quotes look open. With the right one, `_collect` meets the fault again.
    return best


def _choose(headers: list[_Header], table: Table, source: str, wanted: str | None) -> _Header:
    if not headers:
        raise input_error(source, "has no sheet of cells", "Export the table again.")
    best = max(headers, key=lambda header: header.matches)
    if not best.sheet.name:
        if not best.matches:
            list(islice(best.sheet.rows(), HEADER_ROWS))
        return best
    by_name = {label_key(header.sheet.name): header for header in headers}
    if wanted:
        if label_key(wanted) not in by_name:
            raise input_error(source, f"has no sheet {wanted}", suggestion(wanted, (it.sheet.name for it in headers)))
        return by_name[label_key(wanted)]
    if (named := by_name.get(label_key(table.name))) and named.matches == best.matches:
        return named
    # A list that is split over sheets may have a column more on one of them, and must not lose the others.
    alike = [header for header in headers if header.matches >= max(2, 0.75 * best.matches)] or [best]
    alike = [it for it in alike if any(map(any, islice(it.sheet.rows(), it.row, None)))] or [best]
    alike = [header for header in alike if not header.sheet.hidden] or alike
    if len(alike) > 1:
        problem = f"has the table on several sheets: {', '.join(header.sheet.name for header in alike)}"
        raise input_error(
            source, problem, f'Merge them, or choose one in hospital.toml: [sheets] {table.name} = "...".'
        )
    return alike[0]


def _collect(intake: TableBuilder, header: _Header) -> None:
    raw, width = intake.raw, len(header.cells)
    lines = Lines(intake.table, header.cells, intake.positions)
    doubtful: dict[int, list[str]] = {}
    aside: list[int] = []
    last_entry = header.row

    def add(number: int, row: list[str]) -> None:
        fault = None
        if not header.sheet.name and any(row[width:]):
            remedy = "Put quotes around a value that holds the separator."
            fault = Fault(source=raw.source, row=number, problem="has more fields than the header", remedy=remedy)
        intake.add(number, row, fault)

    for number, row in enumerate(header.sheet.rows(), 1):
        limits.enforce(raw.source, number - header.row, 6 * limits.TABLE_ROWS, "lines", "Delete the empty rows.")
        row += [""] * (width - len(row))
        if lines.is_empty(row):
            if any(row) and number > header.row and not header.sheet.name:
                aside.append(number)
        elif number > header.row and lines.is_plain_entry(row):
            add(number, row)
            last_entry = number
        elif number == header.row + 1 and lines.is_units(row):
            intake.add_units(row)
            aside.append(number)
        elif number != header.row:
            doubtful[number] = row

    if doubtful:
        lines.learn(raw.rows.values())
    for number, row in reversed(doubtful.items()):
        if number < header.row:
            if lines.is_entry_above_the_header(row):
                add(number, row)
        elif lines.is_decoration(row, at_the_end=number > last_entry):
            aside.append(number)
        else:
            add(number, row)
            last_entry = max(last_entry, number)
    if aside:
        raw.notes.append(f"not data, and left out: {row_list(sorted(aside))}")


def _remark_on_the_sheet(intake: TableBuilder, sheet: Sheet) -> None:
    """Whoever looks at the workbook should see what we read."""
    raw, used = intake.raw, intake.used
    if merged := sorted({row for row, at in sheet.merged if row in raw.rows and at in used}):
        raw.notes.append(f"a merged cell counts for each row that it spans: {row_list(merged)}")
    if sheet.hidden:
        raw.warnings.append(f"sheet {sheet.name} is hidden, and is read all the same")
    if sheet.hidden_cells is None:
        return
    hidden = sheet.hidden_cells()
    if rows := sorted(hidden.rows.intersection(raw.rows)):
        raw.warnings.append(
            f"{len(rows)} hidden row{'s are' if len(rows) > 1 else ' is'} read all the same: {row_list(rows)}; "
            "delete what is not wanted, or leave it out with [filter]"
        )
    if columns := [intake.header[at] for at in sorted(hidden.columns & used)]:
        raw.warnings.append(f"hidden columns are read all the same: {', '.join(columns)}")
