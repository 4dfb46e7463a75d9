"""The formats of a workbook that change what a cell says: a line through it, and the zeros of a code."""

import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import NamedTuple
from xml.parsers import expat

from theatreplan.etl.files.safe_xml import LOOSE_BYTES_TO_SPACES, MAX_DEPTH, parse_xml

_BUILT_IN_FORMATS = {"2": "0.00"}
_CODE_FORMAT = re.compile(r'(?:"[^"]*"|\\.|[- /])*0(?:[0. /-]|"[^"]*"|\\.)*')
"""A number format of zeros and fixed text, such as `00.00` or `"H"000`."""
_PIECE = re.compile(r'"([^"]*)"|\\(.)|(.)')


class Styles(NamedTuple):
    """Styles and shared strings are given by their numbers, as text."""

    struck_styles: set[str]
    struck_strings: set[str]
    """The shared strings of which some part is struck through."""
    code_formats: dict[str, str]
    """The number format of each style that could show a code."""


def read_styles(parts: Mapping[str, bytes]) -> Styles:
    """Return the workbook's styles. Raise ValueError if they are damaged."""
    formats = dict(_BUILT_IN_FORMATS)
    styles = Styles(set(), set(), {})
    if xml := parts.get("xl/styles.xml"):
        struck_fonts = _find_struck(xml, "fonts", "font")
        formats |= {each.get("numFmtId", ""): each.get("formatCode", "") for each in _list_children(xml, "numFmts")}
        for number, style in enumerate(_list_children(xml, "cellXfs")):
            if style.get("fontId") in struck_fonts:
                styles.struck_styles.add(str(number))
            if _CODE_FORMAT.fullmatch(code := formats.get(style.get("numFmtId", ""), "")) and code != "0":
                styles.code_formats[str(number)] = code
    if b"strike" in (xml := parts.get("xl/sharedStrings.xml", b"")):
        styles.struck_strings.update(_find_struck(xml.translate(LOOSE_BYTES_TO_SPACES), "sst", "si"))
    return styles


def show_code(cell: str, number_format: str) -> str:
    """Return a number as its format shows it. If that would round it, return it as it is."""
    pieces = [(quoted + escaped, plain) for quoted, escaped, plain in _PIECE.findall(number_format)]
    whole_places, _, decimal_places = "".join(plain for _, plain in pieces if plain in ("0", ".")).partition(".")
    if not re.fullmatch(r"\d{1,20}(?:\.\d{1,20})?", cell) or "." in decimal_places:
        return cell
    whole, _, decimals = f"{Decimal(cell):.{len(decimal_places)}f}".partition(".")
    if Decimal(f"{whole}.{decimals}") != Decimal(cell):
        return cell
    digits = whole.zfill(len(whole_places)) + decimals
    surplus = len(digits) - len(whole_places) - len(decimal_places)  # they all go in the first place
    places = iter([digits[: surplus + 1], *digits[surplus + 1 :]])
    return "".join(next(places) if plain == "0" else text + plain for text, plain in pieces)


def is_strike(name: str, attributes: Mapping[str, str]) -> bool:
    return name == "strike" and attributes.get("val") not in ("0", "false")


def _find_struck(xml: bytes, parent: str, item: str) -> set[str]:
    """Return the numbers of the parent's items that hold a `strike`."""
    struck = set()
    number = -1

    def visit(name: str, attributes: dict[str, str], _: int) -> None:
        nonlocal number
        if name == item:
            number += 1
        elif is_strike(name, attributes):
            struck.add(str(number))

    _walk(xml, parent, visit)
    return struck


def _list_children(xml: bytes, parent: str) -> list[dict[str, str]]:
    children = []
    _walk(xml, parent, lambda _, attributes, depth: children.append(attributes) if depth == 1 else None)
    return children


def _walk(xml: bytes, parent: str, visit: Callable[[str, dict[str, str], int], None]) -> None:
    """Call `visit` with the name, the attributes and the depth of each element inside `parent`."""
    depth = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        name = tag.rpartition(":")[2]
        if depth > MAX_DEPTH:
            raise ValueError("the XML is nested too deeply")
        if depth:
            visit(name, attributes, depth)
        if depth or name == parent:
            depth += 1

    def end(_: str) -> None:
        nonlocal depth
        depth = max(0, depth - 1)

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parse_xml(parser, xml)
