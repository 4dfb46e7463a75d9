"""Turn the text that psql shows into the cells of a file, where a column's type says more than its text does."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, time
from decimal import Decimal
from typing import Any, TypeAlias

from psycopg2.extensions import STRINGARRAY
from sqlalchemy import Connection, text

from theatreplan.etl.errors import Fault, InputError
from theatreplan.etl.files.sheets import format_cell
from theatreplan.etl.files.table_builder import TableBuilder
from theatreplan.etl.labels import tidy_cell
from theatreplan.etl.tables import SESSIONS, ColumnType

MIDNIGHT_UTC = " 00:00:00+00"
_TYPES = """
    SELECT type.oid, type.typname, type.typcategory, coalesce(item.typname, type.typname) AS item
    FROM pg_type AS type LEFT JOIN pg_type AS item ON item.oid = type.typelem AND type.typcategory = 'A'
    WHERE type.oid = ANY(:ids)
"""
_ARRAY = "A"
_SEVERAL = (list, dict)
_REFUSED_CATEGORIES = {"C", "G", "P", "R"}
"""Of pg_type: composite, geometric, pseudo (a row) and range types."""
_CAST = "Turn it into text, a number, a date or a time in the query, as with convert_from, encode or lower."

Parser: TypeAlias = Callable[[str], Any]
"""Returns the value of a cell's text, for `format_cell`. Several values are a list or a dict."""


class PgValues:
    """Gives the rows of one query to its table's builder. A column that we do not use may be of any type."""

    def __init__(self, connection: Connection, type_ids: Sequence[int], builder: TableBuilder) -> None:
        """Raise InputError if a column that we use has a type which cannot be read."""
        by_id = {row.oid: row for row in connection.execute(text(_TYPES), {"ids": list(type_ids)})}
        types = [by_id[type_id] for type_id in type_ids]
        self._builder = builder
        faults = [
            self._fault(builder.header[at], None, f"is of type {types[at].typname}, which cannot be read", _CAST)
            for at in sorted(builder.used)
            if types[at].item == "bytea" or types[at].typcategory in _REFUSED_CATEGORIES
        ]
        if faults:
            raise InputError(faults)
        self._parsers = [self._choose_parser(position, pg_type) for position, pg_type in enumerate(types)]

    def add_row(self, number: int, row: Sequence[str | None]) -> None:
        """Add a row. Several values in a cell that takes one make it a bad row."""

        def parse(position: int) -> Any:
            return None if (cell := row[position]) is None else self._parsers[position](cell)

        if self._builder.leaves_out(number, lambda position: _format(parse(position))):
            return
        values = list(map(parse, range(len(row))))
        self._builder.add(number, list(map(_format, values)))
        raw = self._builder.raw
        for name, position in self._builder.positions.items():
            if not self._fits(name, values[position]):
                remedy = "Choose one in the query, or join them with array_to_string."
                raw.faults.append(self._fault(name, number, "holds several values", remedy))

    def _choose_parser(self, position: int, pg_type: Any) -> Parser:
        builder = self._builder
        kinds = {builder.table[name].kind for name, at in builder.positions.items() if at == position}
        parse = _PARSERS.get(pg_type.item, str)
        if pg_type.item == "timestamptz" and ColumnType.DATE in kinds and builder.raw.time_zone:
            parse = _show_midnight_utc
        if pg_type.typcategory == _ARRAY and position in builder.used:
            return lambda cell: [parse(item) if isinstance(item, str) else item for item in _parse_array(cell)]
        return str if pg_type.typcategory == _ARRAY else parse

    def _fits(self, column: str, value: Any) -> bool:
        """Return whether the column takes this value. Only some columns of the sessions may have several."""
        if not isinstance(value, _SEVERAL):
            return True
        if isinstance(value, dict) or any(isinstance(item, _SEVERAL) for item in value):
            return False
        return sum(item is not None for item in value) <= 1 or (
            self._builder.table is SESSIONS and column in ("specialty", "weekday", "weeks")
        )

    def _fault(self, column: str, row: int | None, problem: str, remedy: str) -> Fault:
        return Fault(source=self._builder.raw.source, row=row, column=column, problem=problem, remedy=remedy)


def _format(value: Any) -> str:
    if isinstance(value, str):
        return tidy_cell(value)
    if isinstance(value, list):
        return "; ".join(format_cell(item) for item in value if item is not None)
    return format_cell(value)


def _parse_array(cell: str) -> list[Any]:
    items: list[Any] = STRINGARRAY(cell, None) if cell.startswith(("{", "[")) else cell.split()  # as an int2vector
    return items


def _parse_json(cell: str) -> Any:
    try:
        return json.loads(cell, parse_float=Decimal, parse_int=Decimal)
    except (ValueError, RecursionError):
        return {}


def _show_midnight_utc(cell: str) -> str:
    """Return midnight UTC as such, and not as the hospital's evening before, so that it can count as a plain date."""
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(cell).astimezone(UTC)
        if moment.time() == time():
            return f"{moment.date()}{MIDNIGHT_UTC}"
    return cell


_PARSERS: dict[str, Parser] = {
    "bool": lambda cell: cell == "t",
    **dict.fromkeys(("numeric", "float4", "float8"), Decimal),
    **dict.fromkeys(("json", "jsonb"), _parse_json),
}
