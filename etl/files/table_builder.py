"""Rows under a header, from a file or a query, into a table of the cells that we use."""

from collections.abc import Iterable, Sequence
from sys import intern

from theatreplan.etl import limits
from theatreplan.etl.errors import Fault, InputError, input_error
from theatreplan.etl.files.headers import match_columns, remark_on_headers
from theatreplan.etl.files.row_filter import Filter, Leavers
from theatreplan.etl.labels import header_key
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import RawTable, row_list
from theatreplan.etl.tables import ARRIVALS, BEDS, SESSIONS, THEATRE_LOG, WAITING_LIST, Table


class TableBuilder:
    """The cells of other columns may be names. They are compared here, and go no further."""

    def __init__(self, source: str, header: Sequence[str], table: Table, settings: Settings) -> None:
        renamed, wanted = settings.columns.get(table.name, {}), settings.filter.get(table.name, {})
        self.table, self.header = table, header
        self.positions = match_columns(source, header, table, renamed)
        self.raw = RawTable(
            source,
            list(self.positions),
            headers={name: header[at] for name, at in self.positions.items()},
            units=dict(settings.units.get(table.name, {})),
            time_zone=settings.service.time_zone,
            as_of=settings.input.as_of,
        )
        self._further = self._find_further(settings)
        self.raw.further.update((name, {}) for name in self._further)
        self._others = [at for at, cell in enumerate(header) if header_key(cell) and at not in self.positions.values()]
        self._key = [self.positions[name] for name in table.key if name in self.positions]
        self._seen: dict[tuple[str, ...], dict[int, int]] = {}
        self._most_rows = limits.LOG_ROWS if table is THEATRE_LOG else limits.TABLE_ROWS

        filtered = self._find((name, f"[filter.{table.name}]") for name in wanted)
        self._filter = Filter({at: wanted[name] for name, at in filtered.items()}, header)
        unfiltered = [at for at in self._others if at not in filtered.values()]
        self._leavers = Leavers({at: header[at] for at in unfiltered if table in (WAITING_LIST, ARRIVALS, SESSIONS)})
        remark_on_headers(
            self.raw, table, renamed, [header[at] for at in unfiltered if at not in self._further.values()]
        )

    @property
    def used(self) -> set[int]:
        """The positions whose cells are read."""
        return {*self.positions.values(), *self._further.values(), *self._filter.positions}

    def add_units(self, row: Sequence[str]) -> None:
        """From a second line of the header."""
        for name, at in self.positions.items():
            if row[at] not in ("", self.header[at]):
                self.raw.headers[name] += f" ({row[at]})"

    def add(self, number: int, row: Sequence[str], fault: Fault | None = None) -> None:
        """`row` is at least as wide as the header."""
        raw = self.raw
        if fault:
            raw.faults.append(fault)  # its cells may have shifted, so the filter cannot judge it
        elif not self._filter.keeps(number, row):
            return
        self._leavers.watch(number, row)
        raw.rows[number] = [intern(row[at]) for at in self.positions.values()]
        limits.enforce(raw.source, len(raw.rows), self._most_rows, "rows", "Export only the rows that are needed.")
        for name, at in self._further.items():
            raw.further[name][number] = intern(row[at])
        if self._key and self._others:
            alike = self._seen.setdefault(tuple(header_key(row[at]) for at in self._key), {})
            alike[number] = hash(tuple(row[at].casefold() for at in self._others))

    def finish(self) -> RawTable:
        raw, left_out = self.raw, sorted(self._filter.left_out)
        raw.rows, raw.filtered = dict(sorted(raw.rows.items())), len(left_out)
        if left_out and not raw.rows and self.table in (WAITING_LIST, SESSIONS, BEDS):
            problem = f"[filter.{self.table.name}] leaves out all of its rows"
            raise input_error(raw.source, problem, "List the values to keep, as the table spells them.")
        if left_out:
            raw.notes.append(f"[filter] leaves out {len(left_out):,} of the rows: {row_list(left_out)}")
        raw.warnings += [*self._filter.warnings(), *self._leavers.warnings(self.table.name)]
        for alike in self._seen.values():
            first: dict[int, int] = {}
            if len(alike) > 1:
                raw.variants.update((row, first.setdefault(alike[row], row)) for row in sorted(alike))
        return raw

    def _find_further(self, settings: Settings) -> dict[str, int]:
        wanted = {}
        if self.table in (WAITING_LIST, ARRIVALS, THEATRE_LOG):
            wanted["[estimates] features"] = settings.estimates.features
        if self.table is WAITING_LIST:
            wanted["[outputs] carry"] = settings.outputs.carry
        return self._find((name, setting) for setting, names in wanted.items() for name in names)

    def _find(self, wanted: Iterable[tuple[str, str]]) -> dict[str, int]:
        """The positions of columns that a setting names, by their own headers or else by our names for them."""
        found, faults = {}, []
        for name, setting in wanted if self.positions else ():
            hits = [at for at, cell in enumerate(self.header) if cell == name]
            hits = hits or [at for at, cell in enumerate(self.header) if header_key(cell) == header_key(name) != ""]
            hits = hits or [at for ours, at in self.positions.items() if ours == name]
            if len(hits) == 1:
                found[name] = hits[0]
            else:
                problem = f"{setting} names it, and there is {'more than one' if hits else 'no'} such column"
                remedy = f"Give exactly one column this header, or correct {setting} in hospital.toml."
                faults.append(Fault(source=self.raw.source, column=name, problem=problem, remedy=remedy))
        if faults:
            raise InputError(faults)
        return found
