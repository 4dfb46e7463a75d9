"""Read a table from a file: find its sheet and its header, and collect its rows."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from math import inf
from pathlib import Path

from theatreplan.etl import limits
from theatreplan.etl.errors import Fault, InputError, input_error, suggest_name
from theatreplan.etl.files.delimited import read_delimited
from theatreplan.etl.files.encoding import read_bytes
from theatreplan.etl.files.headers import list_known_headers
from theatreplan.etl.files.old_workbook import is_old_workbook, read_old_workbook
from theatreplan.etl.files.row_classifier import RowClassifier
from theatreplan.etl.files.shapes import describe_shape
from theatreplan.etl.files.sheets import Sheet
from theatreplan.etl.files.table_builder import TableBuilder
from theatreplan.etl.files.workbook import read_workbook
from theatreplan.etl.files.workbook_styles import show_code
from theatreplan.etl.labels import header_key, label_key
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import RawTable, format_rows
from theatreplan.etl.tables import THEATRE_LOG, Table

HEADER_ROWS = 100
"""The header must be within this many rows of the top."""


@dataclass(frozen=True)
class _Header:
    sheet: Sheet
    row: int
    cells: list[str]
    matches: int
    """The number of cells that name one of our columns."""


def read_table(path: Path, table: Table, settings: Settings) -> RawTable:
    """Return the table in a CSV file or a workbook, as text. Raise InputError if it cannot be read."""
    max_bytes = limits.LOG_BYTES if table is THEATRE_LOG else limits.FILE_BYTES
    sheets = read_sheets(path, settings.input.encoding, max_bytes)
    known = list_known_headers(table, settings.columns.get(table.name, {}))
    headers = [_find_header(sheet, known) for sheet in sheets]
    header = _choose_header(headers, table, path.name, settings.sheets.get(table.name))
    builder = TableBuilder(path.name, header.cells, table, settings)
    builder.raw.counts_from_1904 = header.sheet.counts_from_1904
    notes = builder.raw.notes
    notes[:0] = header.sheet.notes
    builder.raw.warnings += header.sheet.warnings
    if not header.sheet.is_csv and len(headers) > 1:
        notes.append(f"the table is on sheet {header.sheet.name}")
    if header.row > 1:
        notes.append(f"the header is on row {header.row}")
    if builder.positions:
        _RowCollector(builder, header).collect()
        _report_formats(builder, header.sheet)
    raw = builder.finish()
    raw.shape = describe_shape(header.cells or _find_widest_row(headers), table, raw)
    return raw


def read_sheets(path: Path, encoding: str | None, max_bytes: int) -> list[Sheet]:
    """Return the file's sheets. Its content decides whether it is a workbook, and not its name."""
    data = read_bytes(path, max_bytes)
    if is_old_workbook(data):
        return read_old_workbook(data, path.name)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, path.name)
    return read_delimited(data, path.name, encoding)


def _find_header(sheet: Sheet, known: set[str]) -> _Header:
    """Return the first of the rows that name the most columns."""
    best = _Header(sheet, 1, [], 0)
    try:
        for number, cells in enumerate(islice(sheet.read_rows(), HEADER_ROWS), 1):
            if (matches := len(known.intersection(map(header_key, cells)))) > best.matches:
                best = _Header(sheet, number, cells, matches)
    except InputError:
        if not sheet.is_csv:
            raise
        # The wrong separator can make quotes look open. With the right one, reading the rows raises this again.
    return best


def _find_widest_row(headers: list[_Header]) -> list[str]:
    """Return the likeliest header of a file in which no column is known."""
    rows: list[list[str]] = []
    for header in headers:
        with suppress(InputError):
            rows += islice(header.sheet.read_rows(), 5)
    return max(rows, key=lambda row: sum(map(bool, row)), default=[])


def _choose_header(headers: list[_Header], table: Table, source: str, wanted_sheet: str | None) -> _Header:
    """Return the header of the sheet that holds the table or, in a CSV file, of the right separator."""
    if not headers:
        raise input_error(source, "has no sheet of cells", "Export the table again.")
    best = max(headers, key=lambda header: header.matches)
    if best.sheet.is_csv:
        if not best.matches:
            list(islice(best.sheet.read_rows(), HEADER_ROWS))  # raises any error that hid the header
        return best
    by_name = {label_key(header.sheet.name): header for header in headers}
    if wanted_sheet:
        if label_key(wanted_sheet) not in by_name:
            remedy = suggest_name(wanted_sheet, (header.sheet.name for header in headers))
            raise input_error(source, f"has no sheet {wanted_sheet}", remedy)
        return by_name[label_key(wanted_sheet)]
    if (named := by_name.get(label_key(table.name))) and named.matches == best.matches:
        return named
    candidates = _find_similar_headers(headers, best)
    if len(candidates) > 1:
        problem = f"has the table on several sheets: {', '.join(header.sheet.name for header in candidates)}"
        remedy = f'Merge them, or choose one in hospital.toml: [sheets] {table.name} = "...".'
        raise input_error(source, problem, remedy)
    return candidates[0]


def _find_similar_headers(headers: list[_Header], best: _Header) -> list[_Header]:
    """Return the headers that match nearly as well as the best and have rows. Visible sheets are preferred.

    A list that is split over sheets may have one more column on one of them, and must not lose the others.
    """
    similar = [header for header in headers if header.matches >= max(2, 0.75 * best.matches)]
    with_rows = [header for header in similar if _has_rows_below(header)] or [best]
    return [header for header in with_rows if not header.sheet.hidden] or with_rows


def _has_rows_below(header: _Header) -> bool:
    return any(any(row) for row in islice(header.sheet.read_rows(), header.row, None))


class _RowCollector:
    """Gives a sheet's data rows to the builder, and leaves out titles, totals and footers."""

    def __init__(self, builder: TableBuilder, header: _Header) -> None:
        self._builder = builder
        self._header = header
        self._classifier = RowClassifier(builder.table, header.cells, builder.positions)
        self._skipped: list[int] = []
        self._last_entry = header.row
        codes = builder.text_positions
        self._code_formats = {at: formats for at, formats in header.sheet.code_formats.items() if at in codes}

    def collect(self) -> None:
        raw = self._builder.raw
        if doubtful := self._add_clear_entries():
            self._classifier.learn(raw.rows.values())
            self._add_doubtful_entries(self._skip_continuations(doubtful))
        if headers := [self._builder.header[position] for position in self._code_formats]:
            raw.notes.append(f"numbers are read as their format shows them in {', '.join(headers)}")
        if self._skipped:
            raw.notes.append(f"not data, and left out: {format_rows(sorted(self._skipped))}")

    def _add_clear_entries(self) -> dict[int, list[str]]:
        """Add the rows that are certainly data, and return the doubtful ones by number."""
        header = self._header
        source = self._builder.raw.source
        doubtful = {}
        for number, row in enumerate(header.sheet.read_rows(), 1):
            limits.enforce(source, number - header.row, 6 * limits.TABLE_ROWS, "lines", "Delete the empty rows.")
            if not row:
                continue
            row += [""] * (len(header.cells) - len(row))
            if self._classifier.is_empty(row):
                if any(row) and number > header.row and header.sheet.is_csv:
                    self._skipped.append(number)
            elif number > header.row and self._classifier.is_clear_entry(row):
                self._add_entry(number, row)
            elif number == header.row + 1 and self._classifier.is_units(row):
                self._builder.add_units(row)
                self._skipped.append(number)
            elif number != header.row:
                doubtful[number] = row
        return doubtful

    def _skip_continuations(self, doubtful: dict[int, list[str]]) -> dict[int, list[str]]:
        """Leave out the rows that only go on with the entry above them, in unused columns. Return the others.

        A single such row, or those at the end, are more likely entries that lack their cells.
        """
        raw = self._builder.raw
        first, used = min(raw.rows, default=inf), self._builder.used
        further = [number for number, row in doubtful.items() if number > first and not any(row[at] for at in used)]
        if len(further) < 2 or further[0] > self._last_entry:
            return doubtful
        raw.notes.append(f"only unused columns are filled, so these go on with the row above: {format_rows(further)}")
        return {number: doubtful[number] for number in sorted(doubtful.keys() - further)}

    def _add_doubtful_entries(self, doubtful: dict[int, list[str]]) -> None:
        """Judge the rows from the bottom up, because a footer can only come after the last entry."""
        for number, row in reversed(doubtful.items()):
            if number < self._header.row:
                if self._classifier.is_entry_above_the_header(row):
                    self._add_entry(number, row)
            elif self._classifier.is_decoration(row, at_the_end=number > self._last_entry):
                self._skipped.append(number)
            else:
                self._add_entry(number, row)

    def _add_entry(self, number: int, row: list[str]) -> None:
        fault = None
        if any(row[len(self._header.cells) :]) and self._header.sheet.is_csv:
            problem = "has more fields than the header"
            remedy = "Put quotes around a value that holds the separator."
            fault = Fault(source=self._builder.raw.source, row=number, problem=problem, remedy=remedy)
        for position, formats in self._code_formats.items():
            if number in formats:
                row[position] = show_code(row[position], formats[number])
        self._builder.add(number, row, fault)
        self._last_entry = max(self._last_entry, number)


def _report_formats(builder: TableBuilder, sheet: Sheet) -> None:
    """Add a note or a warning wherever what was read differs from what a person sees in the workbook."""
    raw = builder.raw
    used = builder.used
    if merged := sorted({row for row, position in sheet.merged if row in raw.rows and position in used}):
        raw.notes.append(f"a merged cell counts for each row that it spans: {format_rows(merged)}")
    if sheet.hidden:
        raw.warnings.append(f"sheet {sheet.name} is hidden, and is read all the same")
    if struck := sorted({row for row, position in sheet.struck if row in raw.rows and position < len(builder.header)}):
        raw.warnings.append(
            f"{len(struck)} struck-through row{'s are' if len(struck) > 1 else ' is'} read all the same: "
            f"{format_rows(struck)}; delete what is not wanted, or mark it in a column and use [filter]"
        )
    if sheet.hidden_cells is None:
        return
    if rows := sorted(sheet.hidden_cells.rows.intersection(raw.rows)):
        raw.warnings.append(
            f"{len(rows)} hidden row{'s are' if len(rows) > 1 else ' is'} read all the same: {format_rows(rows)}; "
            "delete what is not wanted, or leave it out with [filter]"
        )
    if columns := [builder.header[position] for position in sorted(sheet.hidden_cells.columns & used)]:
        raw.warnings.append(f"hidden columns are read all the same: {', '.join(columns)}")
