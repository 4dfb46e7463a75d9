"""Tidy the text of cells, and compare names and headers whatever their spelling."""

import re
import unicodedata

NAME_IN_LIST = re.compile(r"[^;|\s](?:[^;|\n]*[^;|\s])?")
"""One name in a cell that may have several."""
_UNACCENTED = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ı": "i", "æ": "ae", "œ": "oe"})
_UNACCENTED |= dict.fromkeys(range(0x300, 0x370), "")  # the combining marks


def tidy_cell(cell: str) -> str:
    """Remove padding and invisible marks, and join each accent to its letter."""
    if cell.isascii():
        return cell.replace("\0", "").strip()
    return unicodedata.normalize("NFC", cell.replace("\0", "")).strip().strip("\ufeff\u200b\u200e\u200f").strip()


def label_key(label: str) -> str:
    """Return the same key for all spellings of a name, such as `General  surgery` and `GENERAL_SURGERY.`."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().replace("_", " ").split()).rstrip(".")


def fold_accents(text: str) -> str:
    """Return lower-case text without the accents of the Latin, Greek and Cyrillic scripts."""
    return text if text.isascii() else unicodedata.normalize("NFD", text).translate(_UNACCENTED)


def split_names(cell: str) -> list[str]:
    """Return the names in a cell such as `Li; Roy`."""
    return NAME_IN_LIST.findall(cell)


def header_key(header: str) -> str:
    """Return the same key for all spellings of a header, such as `Case ID`, `case_id` and `CaseId:`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", header).casefold())


def split_header(header: str) -> list[str]:
    """Return a header's words in lower case. `DurationHrs` and `duration_hrs` both have two."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", header))
    return re.findall(r"[^\W_]+", spaced.casefold())
