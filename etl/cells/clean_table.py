"""A table of typed values, with everything that was found wrong in it."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count

from theatreplan.etl.errors import Fault, InputError
from theatreplan.etl.snapshot import RawTable, Record, format_rows
from theatreplan.etl.tables import Table, Unit


@dataclass
class CleanTable:
    """The typed rows of `raw`. Validation changes them in place, and adds faults, notes and warnings."""

    table: Table
    raw: RawTable
    records: dict[int, Record]
    """The rows, by row number."""
    faults: list[Fault] = field(default_factory=list)
    """The faults of single rows."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    units: dict[str, Unit] = field(default_factory=dict)
    """The unit in which each column of durations was given."""
    origins: dict[int, int] = field(default_factory=dict)
    """The row number of each record that has none of its own, because one row gave several."""

    def get_cell(self, row: int, column: str) -> str:
        """Return a cell's text. It is empty if the table has no such column."""
        return self.raw.rows[self.get_row(row)][self.raw.columns.index(column)] if column in self.raw.columns else ""

    def get_filled_cells(self, column: str) -> dict[int, str]:
        """Return the text of the column's cells that are not empty, by row number."""
        if column not in self.raw.columns:
            return {}
        position = self.raw.columns.index(column)
        return {row: cells[position] for row, cells in self.raw.rows.items() if cells[position]}

    def drop_rows(self, rows: Collection[int]) -> None:
        """Remove these rows, with their faults."""
        self.records = {row: record for row, record in self.records.items() if row not in rows}
        self.faults = [fault for fault in self.faults if fault.row not in rows]

    def replace_records(self, records: Iterable[tuple[int, Record]]) -> None:
        """Replace the records. Each comes with the number of its row, which several may share."""
        spare_numbers = count(max(self.raw.rows, default=0) + 1)
        self.records = {}
        for row, record in records:
            number = next(spare_numbers) if row in self.records else row
            self.records[number] = record
            if number != row:
                self.origins[number] = row

    def get_row(self, number: int) -> int:
        """Return the row of the file or the query that a record comes from."""
        return self.origins.get(number, number)

    def clear_faulty_cells(self, column: str) -> None:
        """Empty the column's cells that have a fault, and give a warning in place of the faults."""
        rows = sorted({fault.row for fault in self.faults if fault.row and fault.column == column})
        for row in rows:
            self.records[row][column] = None
        self.faults = [fault for fault in self.faults if fault.column != column]
        if rows:
            self.warnings.append(f"{column} is unreadable or out of range, and taken as unknown: {format_rows(rows)}")

    def add_fault(self, row: int, column: str, problem: str, remedy: str) -> None:
        self.faults.append(self.build_fault(row, column, problem, remedy))

    def build_fault(self, row: int, column: str, problem: str, remedy: str) -> Fault:
        """Return a fault that holds the cell's text, unless the row's cells may have shifted."""
        row = self.get_row(row)
        value = None if row in self._shifted_rows else self.get_cell(row, column) or None
        return Fault(source=self.raw.source, row=row, column=column, problem=problem, remedy=remedy, value=value)

    def build_column_error(self, row: int, column: str, problem: str, remedy: str) -> InputError:
        """Return an error for a whole column, with this row as its example."""
        return InputError([self.build_fault(row, column, problem, remedy)])

    def prefix_source(self, messages: Iterable[str]) -> list[str]:
        """Return each message once, with the name of the file or query in front."""
        return [f"{self.raw.source}: {message}" for message in dict.fromkeys(messages)]

    @cached_property
    def _shifted_rows(self) -> set[int | None]:
        """The rows whose cells may belong to other columns, such as a patient's name."""
        return {fault.row for fault in self.raw.faults if not fault.column}
