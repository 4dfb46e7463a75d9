"""A workbook's sheets as rows of text, with what a person sees in merged cells and does not see in hidden ones."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date
from functools import partial, reduce
from posixpath import join, normpath
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from theatreplan.etl import limits
from theatreplan.etl.errors import input_error
from theatreplan.etl.files.sheets import HiddenCells, Sheet, format_cell

RESAVE_REMEDY = "Open it in Excel and save it as .xlsx or CSV, without a password."
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br=["\']([A-Za-z]{1,9})(\d{1,12})["\'][^>]*(?<!/)>')
_ERROR_CELL = re.compile(rb'(<(?:\w+:)?c\s[^>]*?\bt=)"e"')
_UNCALCULATED_CELL = re.compile(
    rb"<((?:\w+:)?)c\s(?![^>]*\bt=.str)[^>]*?\b(r=.\w+.)[^>]*>\s*<\1f\b[^>]*?(?:/>|>[^<]*</\1f>)\s*"
    rb"(?:<\1v ?/>|<\1v></\1v>)?\s*</\1c>"
)
_ROW_OR_COLUMN = re.compile(rb"<(?:\w+:)?(row|col)\b([^>]*)>")
_ATTRIBUTE = re.compile(rb'(\w+)=["\']([^"\']*)')
_LAST_COLUMN = 16_384


def read_workbook(data: bytes, source: str) -> list[Sheet]:
    try:
        parts = _unpacked(data, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(_with_errors_as_text(parts) or data))
        contents = dict(_sheet_contents(parts))
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, SyntaxError):
        raise input_error(source, "is not a readable workbook", RESAVE_REMEDY) from None

    def rows(name: str, merged: set[tuple[int, int]]) -> Iterator[list[str]]:
        try:
            sheet = book.get_sheet_by_name(name)
            cells = sheet.to_python(skip_empty_area=False)
            merged.update(_unmerge(cells, sheet.merged_cell_ranges or []))
        except (CalamineError, ValueError, OverflowError):
            raise input_error(source, f"has a damaged sheet, {name}", RESAVE_REMEDY) from None
        return ([format_cell(cell) for cell in row] for row in cells)

    def sheet(name: str, is_hidden: bool) -> Sheet:
        merged: set[tuple[int, int]] = set()
        hidden_cells = _hidden(contents.get(name, b""))
        return Sheet(partial(rows, name, merged), name, is_hidden, merged=merged, hidden_cells=hidden_cells)

    return [
        sheet(it.name, it.visible != SheetVisibleEnum.Visible)
        for it in book.sheets_metadata
        if it.typ == SheetTypeEnum.WorkSheet
    ]


def _unpacked(data: bytes, source: str) -> dict[str, bytes]:
    """A sheet is loaded as one full rectangle, so a small file with one far cell could take all the memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise zipfile.BadZipFile
        unpacked = sum(part.file_size for part in archive.infolist())
        limits.enforce(source, unpacked, limits.UNPACKED_BYTES, "bytes unpacked", "Save the table alone, as CSV.")
        parts = {name: archive.read(name) for name in archive.namelist()}
    for part in parts.values():
        height, letters = 0, {b"A"}
        for cell in _FILLED_CELL.finditer(part):
            height = max(height, int(cell[2]))
            letters.add(cell[1].upper())
        width = max(reduce(lambda total, letter: total * 26 + letter - 64, name, 0) for name in letters)
        remedy = "Delete the stray cells far below or beside the table."
        limits.enforce(source, height * width, limits.SHEET_CELLS, "cells in a sheet", remedy)
    return parts


def _with_errors_as_text(parts: dict[str, bytes]) -> bytes | None:
    """calamine gives #N/A, or a formula that was never calculated, as an empty cell, which would get a default."""
    mended = {}
    for name, part in parts.items():
        if b't="e"' in part or re.search(rb"<(?:\w+:)?f\b", part):
            uncalculated = rb'<\1c \2 t="str"><\1v>#UNCALCULATED</\1v></\1c>'
            mended[name] = _UNCALCULATED_CELL.sub(uncalculated, _ERROR_CELL.sub(rb'\1"str"', part))
    if mended.items() <= parts.items():
        return None
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, part in (parts | mended).items():
            archive.writestr(name, part)
    return packed.getvalue()


def _sheet_contents(parts: dict[str, bytes]) -> Iterator[tuple[str, bytes]]:
    """Each sheet's name and its XML."""
    links = ElementTree.fromstring(parts.get("xl/_rels/workbook.xml.rels", b""))
    paths = {link.get("Id"): normpath(join("/xl", link.get("Target", ""))).lstrip("/") for link in links}
    for sheet in ElementTree.fromstring(parts["xl/workbook.xml"]).iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        yield sheet.get("name", ""), parts.get(paths.get(link, ""), b"")


def _hidden(content: bytes) -> HiddenCells:
    hidden, row = HiddenCells(set(), set()), 0
    for tag, written in _ROW_OR_COLUMN.findall(content):
        attributes = dict(_ATTRIBUTE.findall(written))
        numbers = {key: int(value) for key, value in attributes.items() if value.isdigit() and len(value) < 10}
        is_hidden = attributes.get(b"hidden") in (b"1", b"true") or 0 in (numbers.get(b"ht"), numbers.get(b"width"))
        if tag == b"row":
            row = numbers.get(b"r", row + 1)
            hidden.rows.update([row] * is_hidden)
        elif is_hidden:
            hidden.columns.update(range(numbers.get(b"min", 1) - 1, min(numbers.get(b"max", 0), _LAST_COLUMN)))
    return hidden


def _unmerge(cells: list[list[Any]], ranges: list[tuple[tuple[int, int], tuple[int, int]]]) -> set[tuple[int, int]]:
    """Repeat a merged value in each row that it spans. Gives the row numbers and positions that were filled.

    Sideways only a date is repeated, since text across columns is a title. A row with no cell of its own stays empty.
    """
    in_use = {at for at, row in enumerate(cells) if any(cell != "" for cell in row)} if ranges else set()
    filled = set()
    for (top, left), (bottom, right) in ranges:
        if top not in in_use or left >= len(cells[top]) or (value := cells[top][left]) == "":
            continue
        is_banner = sum(cell != "" for cell in cells[top]) == 1
        last = min(right, len(cells[top]) - 1) if isinstance(value, date) and not is_banner else left
        for row in filter(in_use.__contains__, range(top, min(bottom + 1, len(cells)))):
            for at in (at for at in range(left, last + 1) if cells[row][at] == ""):
                cells[row][at] = value
                filled.add((row + 1, at))
    return filled
