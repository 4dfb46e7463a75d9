"""The text of a query: its one statement, and its parameters. Comments and quoted text are never taken for either."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from theatreplan.etl.errors import input_error

PARAMETERS = ("horizon_start", "horizon_end", "today")
_NAMES = "|".join(PARAMETERS)
_TOKEN = re.compile(
    rf"""
      (?P<blank>     \s+ | --[^\n\r]* )
    | (?P<comment>   /\* )
    | (?P<parameter> :(?:{_NAMES})\b | :'(?:{_NAMES})' )
    | (?P<quoted>    [eE]'(?:[^'\\]|\\.|'')*+' | '[^']*' | "[^"]*" | (?P<tag>\$(?:[^\W\d]\w*)?\$).*?(?P=tag) )
    | (?P<word>      \w[\w$]* )
    | (?P<sign>      :: | . )
    """,
    re.VERBOSE | re.DOTALL,
)
_COMMENT_MARK = re.compile(r"/\*|\*/")
_CAST_OF_A_COLUMN = re.compile(r"[\w)] (?:::|as) (?:timestamptz|timestamp with time zone)\b")


class Statement(NamedTuple):
    """A query that is ready for the driver."""

    sql: str
    """Its parameters are written as `%(today)s`."""
    casts_to_timestamptz: bool
    """Whether it leaves it to the session's time zone to say what a column's timestamps mean."""


class _Token(NamedTuple):
    kind: str
    text: str
    offset: int


def parse_statement(text: str, source: str) -> Statement:
    """Return the one statement in a query's file. Raise InputError if there are several, or none."""
    tokens = list(_split(text))
    code = [token for token in tokens if token.kind != "blank"]
    starts = [
        token for token, before in zip(code, [";", *(token.text for token in code)], strict=False) if before == ";"
    ]
    starts = [token for token in starts if token.text != ";"]
    if not starts:
        raise input_error(source, "holds no query", "Write a SELECT in it, or remove the file.")
    if len(starts) > 1:
        line = text.count("\n", 0, starts[1].offset) + 1
        remedy = "Keep one SELECT. To join several, use UNION ALL or WITH."
        raise input_error(source, f"holds {len(starts)} statements; the second starts on line {line}", remedy)
    sql = "".join(_write_for_driver(token) for token in tokens if token.text != ";")
    words = " ".join("?" if token.kind in ("quoted", "parameter") else token.text.lower() for token in code)
    return Statement(sql, bool(_CAST_OF_A_COLUMN.search(words)) and "at time zone" not in words)


def _write_for_driver(token: _Token) -> str:
    if token.kind == "parameter":
        return "%(" + token.text.strip(":'") + ")s"
    return re.sub(r"[^\n]", " ", token.text) if token.kind == "blank" else token.text.replace("%", "%%")


def _split(text: str) -> Iterator[_Token]:
    """Yield the tokens. A comment is blank. What is never closed is left for Postgres to refuse."""
    start = 0
    while match := _TOKEN.match(text, start):
        kind, end = match.lastgroup or "", match.end()
        if kind == "comment":
            closed_at = _find_end_of_comment(text, start)
            kind, end = ("blank", closed_at) if closed_at else ("quoted", len(text))
        yield _Token(kind, text[start:end], start)
        start = end


def _find_end_of_comment(text: str, start: int) -> int | None:
    depth = 0
    for mark in _COMMENT_MARK.finditer(text, start):
        depth += 1 if mark[0] == "/*" else -1
        if not depth:
            return mark.end()
    return None
