"""The values that a query returns, as text that the cell readers cannot misread."""

from collections.abc import Sequence
from typing import Any

from psycopg2.extensions import STRINGARRAY
from sqlalchemy import Connection, text

from theatreplan.etl.errors import Fault, InputError
from theatreplan.etl.files.sheets import format_cell
from theatreplan.etl.files.table_builder import TableBuilder
from theatreplan.etl.tables import SESSIONS

_ARRAY = "A"
_REFUSED_CATEGORIES = {"C", "G", "P", "R"}
"""Of pg_type: composite, geometric, pseudo (a row) and range types."""
_BINARY = {"bytea", "_bytea"}
_CAST = "Turn it into text, a number, a date or a time in the query, as with convert_from, encode or lower."


class PgValues:
    """Converts the rows of one query. A column that we do not use may be of any type."""

    def __init__(self, connection: Connection, type_ids: Sequence[int], builder: TableBuilder) -> None:
        """Raise InputError if a column that we use has a type which cannot be read."""
        query = text("SELECT oid, typname, typcategory FROM pg_type WHERE oid = ANY(:ids)")
        by_id = {row.oid: row for row in connection.execute(query, {"ids": list(type_ids)})}
        types = [by_id[type_id] for type_id in type_ids]
        self._builder = builder
        self._used = builder.used
        self._arrays = {column for column, pg_type in enumerate(types) if pg_type.typcategory == _ARRAY}
        self._list_column = builder.positions.get("specialty") if builder.table is SESSIONS else None
        """The one column that may hold several values: a shared session's specialties."""
        faults = [
            self._fault(column, None, f"is of type {types[column].typname}, which cannot be read", _CAST)
            for column in sorted(self._used)
            if types[column].typname in _BINARY or types[column].typcategory in _REFUSED_CATEGORIES
        ]
        if faults:
            raise InputError(faults)

    def as_text(self, row_number: int, row: Sequence[Any]) -> list[str]:
        """Return a row's cells as text."""
        return [
            self._used_cell(row_number, column, value) if column in self._used else _unused_cell(value)
            for column, value in enumerate(row)
        ]

    def _used_cell(self, row_number: int, column: int, value: Any) -> str:
        if column in self._arrays and isinstance(value, str):  # the driver does not know arrays of enums
            value = STRINGARRAY(value, None)
        if not isinstance(value, list | dict):
            return format_cell(value)
        items = [item for item in value if item is not None]
        is_flat = isinstance(value, list) and not any(isinstance(item, list | dict) for item in items)
        if not is_flat or (len(items) > 1 and column != self._list_column):
            remedy = "Choose one in the query, or join them with array_to_string."
            raise InputError([self._fault(column, row_number, "holds several values", remedy)])
        return "; ".join(map(format_cell, items))

    def _fault(self, column: int, row: int | None, problem: str, remedy: str) -> Fault:
        builder = self._builder
        return Fault(source=builder.raw.source, row=row, column=builder.header[column], problem=problem, remedy=remedy)


def _unused_cell(value: Any) -> str:
    return value.hex() if isinstance(value, memoryview | bytes) else format_cell(value)
