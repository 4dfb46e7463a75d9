"""Read a workbook's sheets as rows of text, with their merged and hidden cells."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import lru_cache, partial
from typing import Any, TypeAlias

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from theatreplan.etl import limits
from theatreplan.etl.errors import InputError, input_error
from theatreplan.etl.files.sheets import Sheet, format_cell
from theatreplan.etl.files.workbook_xml import (
    WORKBOOK_PART,
    BookOptions,
    SheetScan,
    apply_patches,
    find_sheet_paths,
    read_options,
    scan_sheet,
)

RESAVE_REMEDY = "Open it in Excel and save it as .xlsx or CSV, without a password."
_DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, OverflowError, RuntimeError)

_CellRange: TypeAlias = tuple[tuple[int, int], tuple[int, int]]
"""The row and column indexes of the top left cell, and of the bottom right one."""


def read_workbook(data: bytes, source: str) -> list[Sheet]:
    """Return the sheets that hold cells. Raise InputError if the workbook is damaged or too large."""
    with _refusing_damage(input_error(source, "is not a readable workbook", RESAVE_REMEDY)):
        parts = _unpack(data, source)
        paths = find_sheet_paths(parts)
        options = read_options(parts)
        scans, new_parts = _scan_parts(parts, paths, options, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(_pack(parts | new_parts) if new_parts else data))
    scan_of = {name: scans[path] for name, path in paths.items() if path in scans}
    merged: dict[str, set[tuple[int, int]]] = {name: set() for name in book.sheet_names}

    @lru_cache(maxsize=1)  # a sheet is read once for its header, and again for its rows
    def load_cells(name: str) -> list[list[Any]]:
        with _refusing_damage(_build_damage_error(source, name)):
            sheet = book.get_sheet_by_name(name)
            cells = sheet.to_python(skip_empty_area=False)
            if name in scan_of and _closes_gaps(scan_of[name]):
                cells = scan_of[name].used.reopen_gaps(cells)
            merged[name].update(fill_merged_cells(cells, sheet.merged_cell_ranges or []))
        return cells

    def read_rows(name: str) -> Iterator[list[str]]:
        return ([format_cell(cell) for cell in row] for row in load_cells(name))

    def describe_sheet(name: str, *, hidden: bool) -> Sheet:
        sheet = Sheet(partial(read_rows, name), name, hidden, merged=merged[name])
        if scan := scan_of.get(name):
            sheet = replace(sheet, hidden_cells=scan.hidden, struck=scan.struck, code_formats=scan.code_formats)
        return replace(sheet, counts_from_1904=options.counts_from_1904)

    return [
        describe_sheet(sheet.name, hidden=sheet.visible != SheetVisibleEnum.Visible)
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    ]


@contextmanager
def _refusing_damage(refusal: InputError) -> Iterator[None]:
    """Raise `refusal` in place of any error that a damaged file causes."""
    try:
        yield
    except BaseException as error:
        # A panic in calamine's Rust code is no Exception, and its class cannot be imported.
        if isinstance(error, _DAMAGE) or type(error).__name__ == "PanicException":
            raise refusal from None
        raise


def _unpack(data: bytes, source: str) -> dict[str, bytes]:
    """Return the files in the workbook's archive, by path."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if WORKBOOK_PART not in archive.namelist():
            raise zipfile.BadZipFile
        size = sum(part.file_size for part in archive.infolist())
        limits.enforce(source, size, limits.UNPACKED_BYTES, "bytes unpacked", "Save the table alone, as CSV.")
        return {path: archive.read(path) for path in archive.namelist()}


def _pack(parts: dict[str, bytes]) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for path, part in parts.items():
            archive.writestr(path, part)
    return packed.getvalue()


def _scan_parts(
    parts: dict[str, bytes], sheet_paths: dict[str, str], options: BookOptions, source: str
) -> tuple[dict[str, SheetScan], dict[str, bytes]]:
    """Check the size of each part that could hold cells. Return the scans, and the parts to replace.

    calamine loads a sheet as one full rectangle, so a small file with one far cell could take all the memory.
    """
    sheet_names = {path: name for name, path in sheet_paths.items()}
    scans = {}
    new_parts = {}
    cell_count = 0
    for path, part in parts.items():
        if b"sheetData" not in part:
            continue
        try:
            scan = scans[path] = scan_sheet(part, options)
        except ValueError:
            if path in sheet_names:
                raise _build_damage_error(source, sheet_names[path]) from None
            new_parts[path] = b""  # probably a macro; calamine must not get cells that were not counted
            continue
        cell_count += scan.used.cell_count * max(1, list(sheet_paths.values()).count(path))
        remedy = "Delete the stray cells far below or beside the tables, or save the table alone."
        limits.enforce(source, cell_count, limits.WORKBOOK_CELLS, "cells in all its sheets", remedy)
        if scan.patches:
            new_parts[path] = apply_patches(part, scan.patches)
        if _closes_gaps(scan):
            new_parts[path] = scan.used.close_gaps(new_parts.get(path, part))
    return scans, new_parts


def _closes_gaps(scan: SheetScan) -> bool:
    return scan.is_numbered and scan.used.is_mostly_gaps


def _build_damage_error(source: str, sheet_name: str) -> InputError:
    return input_error(source, f"has a damaged sheet, {sheet_name}", RESAVE_REMEDY)


def fill_merged_cells(cells: list[list[Any]], ranges: list[_CellRange]) -> set[tuple[int, int]]:
    """Repeat a merged value in each row that it spans. Return the row numbers and positions that were filled.

    Only a date is repeated sideways, because text across columns is a title. An empty row stays empty.
    """
    if not ranges:
        return set()
    rows_in_use = {index for index, row in enumerate(cells) if row and any(cell != "" for cell in row)}
    width = max(map(len, cells), default=0)
    filled = set()
    for (top, left), (bottom, right) in ranges:
        if top not in rows_in_use or left >= len(cells[top]) or cells[top][left] == "":
            continue
        value = cells[top][left]
        is_title = sum(cell != "" for cell in cells[top]) == 1
        last = min(right, width - 1) if isinstance(value, date) and not is_title else left
        for index in rows_in_use.intersection(range(top, min(bottom + 1, len(cells)))):
            cells[index] += [""] * (last + 1 - len(cells[index]))
            for position in range(left, last + 1):
                if cells[index][position] == "":
                    cells[index][position] = value
                    filled.add((index + 1, position))
    return filled
