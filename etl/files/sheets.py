"""A CSV file or a workbook as rows of text, before anything is known of their meaning."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from functools import partial, reduce
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from theatreplan.etl import limits
from theatreplan.etl.errors import refusal
from theatreplan.etl.files.encoding import decode, read_bytes
from theatreplan.etl.labels import tidy

_SEPARATORS = {",": "", ";": "semicolons", "\t": "tabs", "|": "vertical bars"}
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br=["\']([A-Za-z]{1,9})(\d{1,12})["\'][^>]*(?<!/)>')
_ERROR_CELL = re.compile(rb'(<(?:\w+:)?c\s[^>]*?\bt=)"e"')
_RESAVE = "Open it in Excel and save it as .xlsx or CSV, without a password."


@dataclass(frozen=True)
class Sheet:
    """One way to see a file: a sheet of a workbook, or a CSV file split at one separator."""

    rows: Callable[[], Iterator[list[str]]]
    name: str = ""
    """Empty for a CSV file."""
    hidden: bool = False
    notes: tuple[str, ...] = ()


def cell_text(value: object) -> str:
    """A typed cell of a workbook or a database, written so that it can be read in only one way."""
    match value:
        case None:
            return ""
        case float() | Decimal():
            text = str(value)
            if re.fullmatch(r"-?\d+\.\d{3}", text):
                text += "0"  # not a thousands point
            return re.sub(r"\.0+$", "", text)
        case timedelta():
            minutes, seconds = divmod(round(value.total_seconds()), 60)
            return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
        case _:
            return tidy(str(value))


def read_sheets(path: Path, encoding: str | None, most_bytes: int) -> list[Sheet]:
    """The file's content decides what it is, not its name."""
    data = read_bytes(path, most_bytes)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, path.name)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise refusal(path.name, "is an old or password-protected workbook", _RESAVE)
    text, encoding = decode(data, path.name, encoding)
    if not text.strip():
        raise refusal(path.name, "is empty", "Export it again: even a table without rows needs its header.")
    notes = () if encoding.startswith("utf-8") else (f"read as {encoding} text",)
    declared = re.match(r'"?sep=(.)"?[,;\t]*[\r\n]', text, re.IGNORECASE)
    return [
        Sheet(
            partial(_csv_rows, text.rstrip("\x1a"), separator, path.name),
            notes=(*notes, f"fields are separated by {name}") if (name := _SEPARATORS.get(separator)) else notes,
        )
        for separator in ([declared[1]] if declared and declared[1] not in '"\r ' else _SEPARATORS)
    ]


def _csv_rows(text: str, separator: str, source: str) -> Iterator[list[str]]:
    def lines() -> Iterator[str]:
        for line in io.StringIO(text.replace("\r\r\n", "\n"), newline=None):
            limits.enforce(source, len(line), limits.LINE_CHARACTERS, "characters in a line", "Export it again.")
            # A quote in a comment must not swallow the lines below it.
            yield line.replace('"', "") if line.startswith("# ") and line.count('"') % 2 else line

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and any(_holds_rows(cell, separator) for cell in row):
                raise csv.Error
            line = reader.line_num + 1
            yield [tidy(cell) for cell in row]
    except csv.Error:
        problem = "opens a quotation mark that swallows the rows below it"
        raise refusal(f"{source}, line {line}", problem, "Close the quotation mark, or remove it.") from None


def _holds_rows(cell: str, separator: str) -> bool:
    """Whether a cell of several lines looks like rows of a table, and not like a note."""
    return any(len(re.findall(re.escape(separator) + r"(?! [^\W\d])", line)) >= 3 for line in cell.split("\n")[1:])


def _workbook(data: bytes, source: str) -> list[Sheet]:
    try:
        _measure(data, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(_errors_as_text(data)))
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError):
        raise refusal(source, "is not a readable workbook", _RESAVE) from None

    def rows(name: str) -> Iterator[list[str]]:
        try:
            cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        except (CalamineError, ValueError, OverflowError):
            raise refusal(source, f"has a damaged sheet, {name}", _RESAVE) from None
        return ([cell_text(cell) for cell in row] for row in cells)

    return [
        Sheet(partial(rows, sheet.name), sheet.name, sheet.visible != SheetVisibleEnum.Visible)
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    ]


def _errors_as_text(data: bytes) -> bytes:
    """calamine gives an error such as #N/A as an empty cell, which would then get its column's default."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    if not any(b't="e"' in part for part in parts.values()):
        return data
    with zipfile.ZipFile(mended := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, _ERROR_CELL.sub(rb'\1"str"', part))
    return mended.getvalue()


def _measure(data: bytes, source: str) -> None:
    """A sheet is loaded as one full rectangle, so a small file with one far cell could take all the memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise zipfile.BadZipFile
        unpacked = sum(part.file_size for part in archive.infolist())
        limits.enforce(source, unpacked, limits.UNPACKED_BYTES, "bytes unpacked", "Save the table alone, as CSV.")
        for part in archive.infolist():
            height, letters = 0, {b"A"}
            for cell in _FILLED_CELL.finditer(archive.read(part)):
                height = max(height, int(cell[2]))
                letters.add(cell[1].upper())
            width = max(reduce(lambda total, letter: total * 26 + letter - 64, name, 0) for name in letters)
            remedy = "Delete the stray cells far below or beside the table."
            limits.enforce(source, height * width, limits.SHEET_CELLS, "cells in a sheet", remedy)
