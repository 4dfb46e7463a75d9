"""Build a raw table from the rows of a file or a query, with only the columns that we use."""

from collections.abc import Callable, Iterable, Sequence
from sys import intern

from theatreplan.etl import limits
from theatreplan.etl.cells import units
from theatreplan.etl.cells.cleaning import TEXT_TYPES
from theatreplan.etl.errors import Fault, InputError, input_error
from theatreplan.etl.files import stay_counts
from theatreplan.etl.files.headers import announce_new_columns, match_columns, refuse_shares, report_headers
from theatreplan.etl.files.row_filter import RowFilter
from theatreplan.etl.files.unused_columns import UnusedColumns
from theatreplan.etl.labels import header_key
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import RawTable, format_rows
from theatreplan.etl.tables import (
    ARRIVALS,
    BEDS,
    CLOSURES,
    FOLDER_TABLES,
    SESSIONS,
    THEATRE_LOG,
    WAITING_LIST,
    Table,
    Unit,
)


class TableBuilder:
    """Takes rows one by one, applies `[filter]`, and builds a RawTable.

    Unused columns may hold patients' names. Their cells are compared here, and are not kept.
    """

    def __init__(self, source: str, header: Sequence[str], table: Table, settings: Settings) -> None:
        self._renamed = renamed = settings.columns.get(table.name, {})
        ignored = set(map(header_key, settings.ignore.get(table.name, ()))) - set(map(header_key, renamed.values()))
        wanted = settings.filter.get(table.name, {})
        self.table = table
        self.header = header
        readable = ["" if header_key(cell) in ignored else cell for cell in header]
        self.positions = match_columns(source, readable, table, renamed)
        refuse_shares(source, header, table, self.positions)
        self.raw = RawTable(
            source,
            list(self.positions),
            headers={name: header[position] for name, position in self.positions.items()},
            units=dict(settings.units.get(table.name, {})),
            time_zone=settings.service.time_zone,
            as_of=settings.input.as_of,
            ignored=[cell for cell in header if cell and header_key(cell) in ignored],
        )
        self._further = self._find_further_columns(settings)
        self.raw.further.update((name, {}) for name in self._further)
        ours = set(self.positions.values())
        self._others = [position for position, cell in enumerate(header) if header_key(cell) and position not in ours]
        self._key = [self.positions[name] for name in table.key if name in self.positions]
        self._hashes: dict[tuple[str, ...], dict[int, int]] = {}
        """For each key and row number, a hash of the row's cells in the other columns."""
        self._max_rows = limits.LOG_ROWS if table is THEATRE_LOG else limits.TABLE_ROWS

        filtered = self._find_columns((name, f"[filter.{table.name}]") for name in wanted)
        self._filter = RowFilter({position: wanted[name] for name, position in filtered.items()}, header)
        others = {position: header[position] for position in self._others if position not in filtered.values()}
        unaccounted = {position: cell for position, cell in others.items() if header_key(cell) not in ignored}
        carried = {position: cell for position, cell in unaccounted.items() if position in self._further.values()}
        self._unused = {position: cell for position, cell in unaccounted.items() if position not in carried}
        self._watcher = UnusedColumns(table, self._unused, carried)
        self._sample: list[Sequence[str]] = []

    @property
    def used(self) -> set[int]:
        """The positions whose cells are read."""
        return {*self.positions.values(), *self._further.values(), *self._filter.positions}

    @property
    def text_positions(self) -> set[int]:
        """The positions whose cells are read as names or codes, and not as figures."""
        figures = {position for name, position in self.positions.items() if self.table[name].kind not in TEXT_TYPES}
        return {*self.positions.values(), *self._further.values()} - figures

    def add_units(self, row: Sequence[str]) -> None:
        """Add the units from a second line of the header to the headers."""
        for name, position in self.positions.items():
            if row[position] not in ("", self.header[position]):
                self.raw.headers[name] += f" ({row[position]})"

    def leaves_out(self, number: int, get_cell: Callable[[int], str]) -> bool:
        """Return whether the filter leaves a row out. It asks only for the cells that it needs, by position."""
        if self._filter.keeps(number, get_cell):
            return False
        what, remedy = "rows that [filter] leaves out", "Leave them out of the export, or with WHERE in the query."
        limits.enforce(self.raw.source, len(self._filter.left_out), limits.FILTERED_ROWS, what, remedy)
        return True

    def add(self, number: int, row: Sequence[str], fault: Fault | None = None) -> None:
        """Add a row, unless the filter leaves it out. It must be at least as wide as the header."""
        raw = self.raw
        if fault:
            raw.faults.append(fault)  # its cells may have shifted, so the filter cannot judge it
        elif self.leaves_out(number, row.__getitem__):
            return
        else:
            self._watcher.watch(number, row)
        if self.table is THEATRE_LOG and len(self._sample) < stay_counts.SAMPLE_ROWS:
            self._sample.append(row)
        raw.rows[number] = [intern(row[position]) for position in self.positions.values()]
        limits.enforce(raw.source, len(raw.rows), self._max_rows, "rows", "Export only the rows that are needed.")
        for name, position in self._further.items():
            raw.further[name][number] = intern(row[position])
        if self._key and self._others:
            hashes = self._hashes.setdefault(tuple(header_key(row[position]) for position in self._key), {})
            hashes[number] = hash(tuple(row[position].casefold() for position in self._others))

    def finish(self) -> RawTable:
        """Return the table, with its rows in order. Raise InputError if the filter left out all of a vital table."""
        raw = self.raw
        left_out = sorted(self._filter.left_out)
        raw.rows = dict(sorted(raw.rows.items()))
        raw.filtered = len(left_out)
        if left_out and not raw.rows and self.table in (WAITING_LIST, SESSIONS, BEDS):
            problem = f"[filter.{self.table.name}] leaves out all of its rows"
            raise input_error(raw.source, problem, "List the values to keep, as the table spells them.")
        if left_out:
            raw.notes.append(f"[filter] leaves out {len(left_out):,} of the rows: {format_rows(left_out)}")
        raw.warnings += self._filter.list_warnings()
        self._report_columns()
        for hashes in self._hashes.values():
            if len(hashes) > 1:
                first_rows: dict[int, int] = {}
                for row in sorted(hashes):
                    raw.variants[row] = first_rows.setdefault(hashes[row], row)
        return raw

    def _report_columns(self) -> None:
        raw, table = self.raw, self.table
        if len(raw.columns) < (1 if table is CLOSURES else 2):
            return  # what was taken for the header may be a patient's row
        misspelt = report_headers(raw, table, self._renamed, list(self._unused.values()))
        if table.name not in FOLDER_TABLES:
            return
        announce_new_columns(raw, table, self._renamed)
        self._watcher.report(raw, misspelt)
        stay_unit = raw.units.get("actual_stay_days") or units.find_unit(raw.headers.get("actual_stay_days", ""))
        may_be_nights = stay_unit is not Unit.NIGHTS and "actual_stay_days" not in raw.units
        if may_be_nights and (header := stay_counts.find_discharge_column(self._sample, self.positions, self._unused)):
            raw.warnings.append(
                f"{raw.headers['actual_stay_days']} is {header} minus the date, so it counts nights, and each stay is "
                'read a day too short; write theatre_log.actual_stay_days = "nights" under [units]'
            )

    def _find_further_columns(self, settings: Settings) -> dict[str, int]:
        """Return the positions of the features and the carried columns."""
        wanted = {}
        if self.table in (WAITING_LIST, ARRIVALS, THEATRE_LOG):
            wanted["[estimates] features"] = settings.estimates.features
        if self.table is WAITING_LIST:
            wanted["[outputs] carry"] = settings.outputs.carry
        further = self._find_columns((name, setting) for setting, names in wanted.items() for name in names)
        for_replay = {self.positions.get(column.name) for column in self.table.for_replay}
        if name := next((name for name, position in further.items() if position in for_replay), None):
            problem = "says what will really happen, which only the replay may see"
            remedy = f"Remove it from {' and '.join(key for key in wanted if name in wanted[key])} in hospital.toml."
            raise InputError([Fault(source=self.raw.source, column=name, problem=problem, remedy=remedy)])
        return further

    def _find_columns(self, wanted: Iterable[tuple[str, str]]) -> dict[str, int]:
        """Return the positions of columns that settings name. `wanted` holds each name with its setting."""
        if not self.positions:
            return {}
        positions = {}
        faults = []
        for name, setting in wanted:
            matches = self._match_header(name)
            if len(matches) == 1:
                positions[name] = matches[0]
            else:
                problem = f"{setting} names it, and there is {'more than one' if matches else 'no'} such column"
                remedy = f"Give exactly one column this header, or correct {setting} in hospital.toml."
                faults.append(Fault(source=self.raw.source, column=name, problem=problem, remedy=remedy))
        if faults:
            raise InputError(faults)
        return positions

    def _match_header(self, name: str) -> list[int]:
        """Return the positions with exactly this header, or else another spelling of it, or else our column."""
        if exact := [position for position, cell in enumerate(self.header) if cell == name]:
            return exact
        key = header_key(name)
        if key and (similar := [position for position, cell in enumerate(self.header) if header_key(cell) == key]):
            return similar
        return [self.positions[name]] if name in self.positions else []
