"""The one reader of tables: it finds the header, and tells data from titles, footers and stray cells."""

import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from theatreplan.etl import limits
from theatreplan.etl.errors import Fault, InputError, refusal, suggestion
from theatreplan.etl.files.headers import known_headers
from theatreplan.etl.files.intake import Intake
from theatreplan.etl.files.sheets import Sheet, read_sheets
from theatreplan.etl.labels import header_key, label_key
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import RawTable, row_list
from theatreplan.etl.tables import THEATRE_LOG, Kind, Table

HEADER_ROWS = 100
"""The header is looked for in so many first rows."""
_TOTAL = re.compile(r"(grand |sub ?-?)?(totals?|totale|sum|summe|gesamt|count|average|mean)\b", re.IGNORECASE)


@dataclass(frozen=True)
class _Header:
    sheet: Sheet
    row: int
    cells: list[str]
    matches: int


def read_table(path: Path, table: Table, settings: Settings) -> RawTable:
    renamed = settings.columns.get(table.name, {})
    sheets = read_sheets(path, settings.input.encoding, limits.LOG_BYTES if table is THEATRE_LOG else limits.FILE_BYTES)
    headers = [_header(sheet, known_headers(table, renamed)) for sheet in sheets]
    header = _choose(headers, table, path.name, settings.sheets.get(table.name))
    intake = Intake(path.name, header.cells, table, settings, renamed)
    notes = intake.raw.notes
    notes[:0] = header.sheet.notes
    if header.sheet.name and len(headers) > 1:
        notes.append(f"the table is on sheet {header.sheet.name}")
    if header.row > 1:
        notes.append(f"the header is on row {header.row}")
    if intake.positions:
        _collect(intake, header)
    return intake.finish()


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
        raise refusal(source, "has no sheet of cells", "Export the table again.")
    best = max(headers, key=lambda header: header.matches)
    if not best.sheet.name:
        if not best.matches:
            list(islice(best.sheet.rows(), HEADER_ROWS))
        return best
    by_name = {label_key(header.sheet.name): header for header in headers}
    if wanted:
        if label_key(wanted) not in by_name:
            raise refusal(source, f"has no sheet {wanted}", suggestion(wanted, (it.sheet.name for it in headers)))
        return by_name[label_key(wanted)]
    if (named := by_name.get(label_key(table.name))) and named.matches == best.matches:
        return named
    # A list that is split over sheets may have a column more on one of them, and must not lose the others.
    alike = [header for header in headers if header.matches >= max(2, 0.75 * best.matches)] or [best]
    alike = [it for it in alike if any(map(any, islice(it.sheet.rows(), it.row, None)))] or [best]
    alike = [header for header in alike if not header.sheet.hidden] or alike
    if len(alike) > 1:
        problem = f"has the table on several sheets: {', '.join(header.sheet.name for header in alike)}"
        raise refusal(source, problem, f'Merge them, or choose one in hospital.toml: [sheets] {table.name} = "...".')
    return alike[0]


def _collect(intake: Intake, header: _Header) -> None:
    raw, table, positions = intake.raw, intake.table, list(intake.positions.values())
    first, last = min(positions), max(positions)
    dates = [at for at, name in enumerate(raw.columns) if table[name].kind is Kind.DATE]
    keys = [at for at, name in enumerate(raw.columns) if name in table.key]
    names = [header.cells[at] for at in positions]
    width = len(header.cells)
    skipped: list[int] = []
    prose: list[int] = []
    for number, row in enumerate(islice(header.sheet.rows(), header.row, None), header.row + 1):
        limits.enforce(raw.source, number - header.row, 6 * limits.TABLE_ROWS, "lines", "Delete the empty rows.")
        filled = [cell for cell in row[first : last + 1] if cell]
        if not filled:
            if any(row) and not header.sheet.name:
                skipped.append(number)
            continue
        cells = [row[at] if at < len(row) else "" for at in positions]
        undated = not any(re.match(r"\w*[\W\d]*\d", cells[at]) for at in dates)
        sparse = len(filled) <= max(1, len(positions) // 2)
        if (
            cells == names
            or (row[0].startswith(("# ", "```", "-- ")) and (sparse or (dates and undated)))
            or (row[0].startswith("#") and len(filled) == 1 and not re.fullmatch(r"#\w*\d\w*", row[0]))
            or (_TOTAL.match(filled[0]) and undated and (dates or sparse or not table.key))
            or all(re.fullmatch(r"[-=+ ]+", cell) for cell in filled)
            or (not raw.rows and _is_units(cells, keys))
        ):
            skipped.append(number)
            continue
        prose = [*prose, number] if len(filled) == 1 and re.search(r"\S\s+\S+\s+\S|: |^\(", filled[0]) else []
        fault = None
        if not header.sheet.name and any(row[width:]):
            remedy = "Put quotes around a value that holds the separator."
            fault = Fault(source=raw.source, row=number, problem="has more fields than the header", remedy=remedy)
        intake.add(number, row + [""] * (width - len(row)), fault)
    for number in prose:
        del raw.rows[number]
    if skipped := sorted(skipped + prose):
        raw.notes.append(f"not data, and left out: {row_list(skipped)}")


def _is_units(cells: list[str], keys: list[int]) -> bool:
    """A row such as `min, days` under the header."""
    text = "".join(cells)
    return not re.search(r"\d", text) and all(re.fullmatch(r"|-|[(\[].*[)\]]", cells[at]) for at in keys[:1])
