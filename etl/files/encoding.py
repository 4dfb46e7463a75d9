"""Read a file's bytes, and decode them as text."""

import codecs
import re
import stat
from pathlib import Path

from theatreplan.etl import limits
from theatreplan.etl.errors import input_error

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN_LETTERS = "À-ÖØ-öø-ÿŠšŽžŒœ"
_WESTERN = re.compile(
    rf"(?<=[A-Za-z])[{_WESTERN_LETTERS}]{{1,2}}|[{_WESTERN_LETTERS}]{{1,2}}(?=[A-Za-z])"
    rf"|(?<=[A-Za-z] )[{_WESTERN_LETTERS}](?![^\0-\x7f])|(?<![^\0-\x7f])[àèéÀÈÉ](?![^\0-\x7f])"
    r"|(?<![^\0-\x7f])[\xa0€£°ºªµ§«»‘’“”–—…•·±×½¼²´©®™](?![^\0-\x7f])"
)


def read_bytes(path: Path, limit: int) -> bytes:
    """Return the file's content. Raise InputError if it cannot be read, or has more than `limit` bytes."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise input_error(path, "is not a file", "Give the path of a file.")
        limits.enforce(path.name, status.st_size, limit, "bytes", "Export only the rows and columns that are needed.")
        return path.read_bytes()
    except OSError as error:
        raise input_error(path, f"cannot be read ({error.strerror})", "Check the path and its permissions.") from None


def decode(data: bytes, source: str, declared: str | None = None) -> tuple[str, str]:
    """Return the text and its encoding. Raise InputError if the encoding cannot be known.

    A code page is inferred only if the text reads as a Western language.
    """
    encoding = _detect_encoding(data) or declared
    try:
        return data.decode(encoding or "utf-8"), encoding or "utf-8"
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    if encoding is None and data.decode("utf-8", "ignore").isascii():
        text = data.decode("cp1252", "replace")
        if _WESTERN.sub("", text).isascii():
            return text, "cp1252"
    raise input_error(
        f"{source}, line {line}",
        f"is not valid {encoding} text" if encoding else "is not UTF-8, and its encoding cannot be told for certain",
        'Save it as UTF-8, or name its code page in hospital.toml, such as [input] encoding = "cp1251".',
    )


def _detect_encoding(data: bytes) -> str | None:
    """Return the UTF encoding that the bytes themselves prove, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head.count(0) > len(head) / 3:
        if head[1::2].count(0) > 9 * head[0::2].count(0):
            return "utf-16-le"
        if head[0::2].count(0) > 9 * head[1::2].count(0):
            return "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"
