"""What Postgres answers, as text that the cleaning can read in only one way."""

from collections.abc import Sequence
from typing import Any

from psycopg2.extensions import STRINGARRAY
from sqlalchemy import Connection, text

from theatreplan.etl.errors import Fault, InputError
from theatreplan.etl.files.sheets import cell_text
from theatreplan.etl.files.table_builder import TableBuilder
from theatreplan.etl.tables import SESSIONS

_ARRAY = "A"
_REFUSED_CATEGORIES = {"C", "G", "P", "R"}
"""Of pg_type: composite, geometric, pseudo (a row) and range types."""
_BINARY = {"bytea", "_bytea"}
_CAST = "Turn it into text, a number, a date or a time in the query, as with convert_from, encode or lower."


class PgValues:
    """Of one query. A column that we do not use may be of any type."""

    def __init__(self, connection: Connection, type_ids: Sequence[int], intake: TableBuilder) -> None:
        query = text("SELECT oid, typname, typcategory FROM pg_type WHERE oid = ANY(:ids)")
        types = {row.oid: row for row in connection.execute(query, {"ids": list(type_ids)})}
        self._intake, self._used = intake, intake.used
        self._arrays = {at for at, oid in enumerate(type_ids) if types[oid].typcategory == _ARRAY}
        self._shared = intake.positions.get("specialty") if intake.table is SESSIONS else None
        faults = [
            self._fault(at, None, f"is of type {kind.typname}, which cannot be read", _CAST)
            for at in sorted(self._used)
            if (kind := types[type_ids[at]]).typname in _BINARY or kind.typcategory in _REFUSED_CATEGORIES
        ]
        if faults:
            raise InputError(faults)

    def as_text(self, number: int, row: Sequence[Any]) -> list[str]:
        return [self._cell(number, at, it) if at in self._used else _unused_cell(it) for at, it in enumerate(row)]

    def _cell(self, number: int, at: int, value: Any) -> str:
        if at in self._arrays and isinstance(value, str):  # the driver does not know arrays of enums
            value = STRINGARRAY(value, None)
        if not isinstance(value, list | dict):
            return cell_text(value)
        items = [item for item in value if item is not None]
        is_flat = isinstance(value, list) and not any(isinstance(item, list | dict) for item in items)
        if not is_flat or (len(items) > 1 and at != self._shared):
            remedy = "Choose one in the query, or join them with array_to_string."
            raise InputError([self._fault(at, number, "holds several values", remedy)])
        return "; ".join(map(cell_text, items))

    def _fault(self, at: int, row: int | None, problem: str, remedy: str) -> Fault:
        intake = self._intake
        return Fault(source=intake.raw.source, row=row, column=intake.header[at], problem=problem, remedy=remedy)


def _unused_cell(value: Any) -> str:
    return value.hex() if isinstance(value, memoryview | bytes) else cell_text(value)
