"""Read hospital.toml, as editors on any system save it."""

import json
import re
import tomllib
from pathlib import Path

from theatreplan.etl import limits
from theatreplan.etl.errors import input_error
from theatreplan.etl.files.encoding import decode, read_bytes
from theatreplan.etl.settings import Settings
from theatreplan.etl.settings.section import validate_section

_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+(?:"{3,5})?|"(?:[^"\\\n]|\\.)*+"?|'''
    r"""'''(?:[^']|'(?!''))*+(?:'{3,5})?|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)


def read_settings(path: Path) -> Settings:
    """Return the file's settings. A relative folder of queries is taken from the file's own folder."""
    data = read_bytes(path, limits.SETTINGS_BYTES)
    if b"\0" not in data:  # not UTF-16, so comments in an unknown code page can simply go
        data = re.sub(rb"""(?m)^([^#"'\r\n]*)#[^\r\n]*""", rb"\1", data)
    text, _ = decode(data, path.name)
    # What Windows editors and word processors leave: other line ends, no-break spaces, paths with backslashes.
    text = re.sub(r"\r\n?", "\n", text).replace("\xa0", " ").rstrip("\x1a")
    text = re.sub(
        r'=\s*"([^"\'\n]*\\[^"\'\n]*\.(?:csv|tsv|txt|xlsx?|ods))"', _replace_backslashes, text, flags=re.IGNORECASE
    )
    keys_and_numbers = re.split(r"[=,\n]", _STRING_OR_COMMENT.sub("", text))
    most_parts = max(piece.count(".") for piece in keys_and_numbers) + 1  # the parser's memory grows with its square
    limits.enforce(path.name, most_parts, limits.KEY_PARTS, "dotted parts in a key", "No setting has more than three.")
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise input_error(
            path.name, f"is not valid TOML: {error}", 'Text needs straight quotes: key = "text".'
        ) from None
    settings = validate_section(Settings, content, path.name)
    if settings.service.queries is None:
        return settings
    service = settings.service.model_copy(update={"queries": path.parent.resolve() / settings.service.queries})
    return settings.model_copy(update={"service": service})


def quote_for_toml(value: str | list[str]) -> str:
    """Return the value as TOML. That is the same as JSON, except that the character DEL must be escaped."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _replace_backslashes(match: re.Match[str]) -> str:
    return '= "' + re.sub(r"\\+", "/", match[1]) + '"'
