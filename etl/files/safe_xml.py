"""Stream a workbook's XML through expat. No tree is built, and no entity is expanded."""

from typing import NoReturn
from xml.parsers import expat

MAX_DEPTH = 100
"""The parser holds every open element in memory."""
_LOOSE_BYTES = bytes(byte for byte in range(32) if byte not in b"\t\n\r") + b"&"
LOOSE_BYTES_TO_SPACES = bytes.maketrans(_LOOSE_BYTES, b" " * len(_LOOSE_BYTES))
"""Some exports write control characters, which XML forbids and calamine accepts. Spaces keep all offsets the same."""


def parse_xml(parser: expat.XMLParserType, xml: bytes) -> None:
    """Run the parser's handlers over the XML. Raise ValueError if it is damaged."""

    def refuse_doctype(*_: object) -> NoReturn:
        raise ValueError("a workbook has no DOCTYPE, and one could declare entities")

    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(xml, True)
    except (expat.ExpatError, LookupError) as error:  # LookupError is an unknown encoding
        raise ValueError("the XML is damaged") from error
