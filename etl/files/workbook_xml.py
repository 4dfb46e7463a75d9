"""What the XML inside a workbook says, and the library that reads the cells (calamine) does not."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from html import escape
from posixpath import join, normpath
from string import digits
from typing import NamedTuple
from xml.parsers import expat

from theatreplan.etl.cells.null_values import UNCALCULATED
from theatreplan.etl.files.safe_xml import LOOSE_BYTES_TO_SPACES, MAX_DEPTH, parse_xml
from theatreplan.etl.files.sheets import HiddenCells
from theatreplan.etl.files.workbook_gaps import UsedRange
from theatreplan.etl.files.workbook_styles import Styles, is_strike, read_styles

WORKBOOK_PART = "xl/workbook.xml"
_LINKS_PART = "xl/_rels/workbook.xml.rels"
_LAST_COLUMN = 16_384
_TRUE = ("1", "true")
_HUGE = r"-?(?:\d{9}|[\d.]+[eE]\+?\d)"
"""The start of a number that is too large for a date or a duration. In such a format, it makes calamine panic."""


class BookOptions(NamedTuple):
    """What holds for all the sheets of a workbook."""

    counts_from_1904: bool
    """Whether day 0 is in 1904, as in old Excel for the Mac."""
    is_uncalculated: bool
    """Whether its writer left the formulas for Excel to calculate. A formula's 0 then stands for no value."""
    styles: Styles


class Patch(NamedTuple):
    """New XML for a range of a sheet's bytes."""

    start: int
    end: int
    xml: bytes


@dataclass(frozen=True)
class SheetScan:
    """The result of one pass over a sheet's XML."""

    used: UsedRange
    is_numbered: bool
    """Whether every cell says where it is."""
    hidden: HiddenCells
    struck: set[tuple[int, int]]
    code_formats: dict[int, dict[int, str]]
    """Both as in `Sheet`."""
    patches: list[Patch]
    """They turn errors such as #N/A, and formulas that were never calculated, into text.

    calamine reads both as empty cells, and an empty cell would get a default. They also clear a huge number's format.
    """


def read_options(parts: Mapping[str, bytes]) -> BookOptions:
    """Return the workbook's options. Raise ValueError."""

    def is_set(element: str, attribute: str) -> bool:
        return any(found.get(attribute) in _TRUE for found in _find_elements(parts[WORKBOOK_PART], element))

    return BookOptions(is_set("workbookPr", "date1904"), is_set("calcPr", "fullCalcOnLoad"), read_styles(parts))


def scan_sheet(xml: bytes, options: BookOptions) -> SheetScan:
    """Return a sheet's size, hidden cells and patches. Raise ValueError if its XML is damaged."""
    return _SheetScanner(options).scan(xml)


def apply_patches(xml: bytes, patches: list[Patch]) -> bytes:
    """Return the XML with the patches, which must be in order."""
    pieces = []
    copied_to = 0
    for patch in patches:
        pieces += [xml[copied_to : patch.start], patch.xml]
        copied_to = patch.end
    return b"".join([*pieces, xml[copied_to:]])


def find_sheet_paths(parts: Mapping[str, bytes]) -> dict[str, str]:
    """Return the path of each sheet's XML in the archive, by the sheet's name. Raise ValueError."""
    targets = {
        link.get("Id"): normpath(join("/xl", link.get("Target", ""))).lstrip("/")
        for link in _find_elements(parts.get(_LINKS_PART, b""), "Relationship")
    }
    paths = {}
    for sheet in _find_elements(parts[WORKBOOK_PART], "sheet"):
        link_id = next((value for key, value in sheet.items() if key.endswith(":id")), None)
        paths[sheet.get("name", "")] = targets.get(link_id, "")
    return paths


def _find_elements(xml: bytes, name: str) -> list[dict[str, str]]:
    """Return the attributes of each element that has this name."""
    elements = []

    def collect(tag: str, attributes: dict[str, str]) -> None:
        if tag.rpartition(":")[2] == name:
            elements.append(attributes)

    parser = expat.ParserCreate()
    parser.StartElementHandler = collect
    parse_xml(parser, xml)
    return elements


class _SheetScanner:
    """Handlers for a sheet's elements: `c` is a cell, `v` its value, `f` its formula and `is` its text.

    They run for millions of elements, so the path of an ordinary cell is kept short.
    """

    def __init__(self, options: BookOptions) -> None:
        self._no_values = ("", "0") if options.is_uncalculated else ("",)
        """What a formula holds that was never calculated."""
        self._array_ends: dict[int, int] = {}
        """By column, the last row that an array formula fills. Only its first cell holds the formula."""
        self._has_huge_number = False
        self._is_formula = False
        self._parser = expat.ParserCreate()
        self._hidden = HiddenCells(set(), set())
        self._patches: list[Patch] = []
        self._depth = 0
        self._row = self._column = 0
        self._rows: set[int] = set()
        self._columns: set[int] = set()
        self._is_numbered = True
        self._styles = options.styles
        self._struck: set[tuple[int, int]] = set()
        self._code_formats: dict[int, dict[int, str]] = defaultdict(dict)
        self._cell: dict[str, str] | None = None
        """The attributes of the open cell."""
        self._cell_start = 0
        self._may_need_patch = False
        self._value = ""
        """The open cell's value. It is collected only if the cell may need a patch."""

    def scan(self, xml: bytes) -> SheetScan:
        self._has_huge_number = bool(re.search(f"v>{_HUGE}".encode(), xml))
        self._parser.StartElementHandler = self._start_element
        self._parser.EndElementHandler = self._end_element
        parse_xml(self._parser, xml.translate(LOOSE_BYTES_TO_SPACES))
        used = UsedRange(sorted(self._rows), sorted(self._columns))
        return SheetScan(used, self._is_numbered, self._hidden, self._struck, self._code_formats, self._patches)

    def _start_element(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise ValueError("the XML is nested too deeply")
        name = tag.rpartition(":")[2] if ":" in tag else tag
        if self._cell is not None:
            self._start_content(name, attributes, self._cell.get("t"), self._cell.get("s"))
        elif name == "c":
            self._cell = attributes
            self._cell_start = self._parser.CurrentByteIndex
            self._locate_cell(attributes.get("r"))
        elif name == "row":
            self._start_row(attributes)
        elif name == "col" and _is_hidden(attributes, "width"):
            first = _read_number(attributes, "min", 1)
            last = min(_read_number(attributes, "max", 0), _LAST_COLUMN)
            self._hidden.columns.update(range(first - 1, last))

    def _start_row(self, attributes: dict[str, str]) -> None:
        self._row = _read_number(attributes, "r", self._row + 1)
        self._column = 0
        if _is_hidden(attributes, "ht"):
            self._hidden.rows.add(self._row)

    def _locate_cell(self, reference: str | None) -> None:
        """Move to a reference such as B7. A cell without one follows the cell before it."""
        if reference is None:
            self._column += 1
            self._is_numbered = False
        else:
            letters, self._row = _split_reference(reference)
            self._column = _parse_column(letters)

    def _start_content(self, name: str, attributes: dict[str, str], cell_type: str | None, style: str | None) -> None:
        """Handle an element inside a cell. A cell that has only a format does not count for the size."""
        self._rows.add(self._row)
        self._columns.add(self._column)
        if style in self._styles.struck_styles or is_strike(name, attributes):
            self._struck.add((self._row, self._column - 1))
        if style in self._styles.code_formats and cell_type in (None, "n"):
            self._code_formats[self._column - 1][self._row] = self._styles.code_formats[style]
        if name == "f" and attributes.get("t") == "array":
            letters, last_row = _split_reference(attributes.get("ref", "A1").rpartition(":")[2])
            columns = range(self._column, min(_parse_column(letters), _LAST_COLUMN) + 1)
            self._array_ends |= dict.fromkeys(columns, last_row)
        is_in_array = name == "v" and self._array_ends.get(self._column, 0) >= self._row
        if cell_type != "str" and (name == "f" or is_in_array):
            self._is_formula = True
        if cell_type == "e" or self._is_formula or self._has_huge_number or self._styles.struck_strings:
            self._may_need_patch = True
        if self._may_need_patch and name in ("v", "is"):
            self._parser.CharacterDataHandler = self._collect_value

    def _collect_value(self, text: str) -> None:
        self._value += text

    def _end_element(self, tag: str) -> None:
        self._depth -= 1
        if self._may_need_patch:
            self._parser.CharacterDataHandler = None
        if self._cell is not None and (tag == "c" or tag.endswith(":c")):
            if self._may_need_patch:
                self._patch_cell(tag, self._cell)
            self._cell = None

    def _patch_cell(self, tag: str, attributes: dict[str, str]) -> None:
        """Rewrite the cell if it is an error, a formula without a value, or a huge number with a format."""
        cell_type = attributes.get("t", "n")
        if cell_type == "e":
            self._rewrite_cell(tag, attributes, "str", self._value or UNCALCULATED)
        elif self._is_formula and self._value in self._no_values and (cell_type == "n" or not self._value):
            self._rewrite_cell(tag, attributes, "str", UNCALCULATED)
        elif cell_type == "n" and "s" in attributes and re.match(_HUGE, self._value):
            self._rewrite_cell(tag, attributes, "n", self._value)
        elif cell_type == "s" and self._value in self._styles.struck_strings:
            self._struck.add((self._row, self._column - 1))
        self._may_need_patch = self._is_formula = False
        self._value = ""

    def _rewrite_cell(self, tag: str, attributes: dict[str, str], cell_type: str, value: str) -> None:
        """Replace the open cell, up to its end tag."""
        reference = f' r="{escape(attributes["r"])}"' if "r" in attributes else ""
        value_tag = tag.removesuffix("c") + "v"
        xml = f'<{tag}{reference} t="{cell_type}"><{value_tag}>{escape(value)}</{value_tag}>'
        self._patches.append(Patch(self._cell_start, self._parser.CurrentByteIndex, xml.encode()))


def _split_reference(reference: str) -> tuple[str, int]:
    letters = reference.rstrip(digits)
    return letters, int(reference[len(letters) :])


@lru_cache(maxsize=_LAST_COLUMN)
def _parse_column(letters: str) -> int:
    """Return a column's number: A is 1, and AA is 27."""
    if len(letters) > 9 or not (letters.isascii() and letters.isalpha()):
        raise ValueError("a cell's reference names no column")
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _read_number(attributes: Mapping[str, str], name: str, default: int) -> int:
    text = attributes.get(name, "")
    return int(text) if text.isdecimal() else default


def _is_hidden(attributes: Mapping[str, str], size_attribute: str) -> bool:
    """Return whether a row or a column is marked as hidden, or has a size of zero."""
    return attributes.get("hidden") in _TRUE or attributes.get(size_attribute) == "0"
