"""Text in the form in which it is kept, and names in the form in which they are compared."""

import re
import unicodedata


def tidy(cell: str) -> str:
    """Without padding and invisible marks, and with each accent as part of its letter."""
    if cell.isascii():
        return cell.replace("\0", "").strip()
    return unicodedata.normalize("NFC", cell.replace("\0", "")).strip().strip("\ufeff\u200b\u200e\u200f").strip()


def label_key(label: str) -> str:
    """Equal for spellings of one name: `General  surgery`, `GENERAL_SURGERY`, `general surgery.`"""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().replace("_", " ").split()).rstrip(".")


def header_key(header: str) -> str:
    """Equal for spellings of one header: `Case ID`, `case_id`, `CaseId:`"""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", header).casefold())


def header_words(header: str) -> list[str]:
    """In lower case: `DurationHrs` and `duration_hrs` both have two."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", header))
    return re.findall(r"[^\W_]+", spaced.casefold())
