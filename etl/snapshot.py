"""A hospital's tables and settings at one moment: as raw text, and after validation."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, NamedTuple, TypeAlias

from theatreplan.etl.case_row import CaseRow
from theatreplan.etl.errors import Fault
from theatreplan.etl.settings import Settings
from theatreplan.etl.tables import Unit
from theatreplan.etl.timetable import Timetable
from theatreplan.optimizer.wards import WardState

Record: TypeAlias = dict[str, Any]
"""A row by column name, with None for an empty cell. A date is its ISO text, and a time its minutes after midnight."""


class UnusedColumn(NamedTuple):
    """A column of a file or a query that is not read, and that no setting accounts for."""

    header: str
    division: str
    """How it divides the rows, in words that quote no cell. Empty if it does not."""
    holds_dates: bool
    codes: dict[str, int]
    """The number of rows with each value. Empty for a query, and wherever the values could be patient data."""


@dataclass
class RawTable:
    """A table as text, under our column names. It comes from a file or from a query."""

    source: str
    columns: list[str]
    rows: dict[int, list[str]] = field(default_factory=dict)
    """The cells by row number, as a spreadsheet shows it."""
    faults: list[Fault] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    headers: dict[str, str] = field(default_factory=dict)
    """What the file or the query calls each column."""
    units: dict[str, Unit] = field(default_factory=dict)
    """The unit of each column that `[units]` names."""
    time_zone: str | None = None
    """The hospital's time zone, into which timestamps are converted."""
    as_of: date | None = None
    """The day on which `days_waited` was counted."""
    further: dict[str, dict[int, str]] = field(default_factory=dict)
    """The cells of carried columns and features, by the name in the settings and the row."""
    variants: dict[int, int] = field(default_factory=dict)
    """A number for each row that shares its key. Rows with the same number also agree in the unused columns."""
    filtered: int = 0
    """The number of rows that `[filter]` left out."""
    counts_from_1904: bool = False
    """Whether a number in a column of dates counts the days from 1904, and not from 1900."""
    unused: list[UnusedColumn] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    """The headers that `[ignore]` lists."""
    shape: str = ""
    """What is wrong with the table's layout, for the message about a missing column."""

    @property
    def is_query(self) -> bool:
        return self.source.endswith(".sql")

    def list_cells(self, column: str) -> list[str]:
        """Return the column's cells, or none if the table has no such column."""
        if column not in self.columns:
            return []
        position = self.columns.index(column)
        return [cells[position] for cells in self.rows.values()]

    def select(self, names: Collection[str]) -> "RawTable":
        """Return the table with only those of its columns that are among `names`."""
        kept = [position for position, name in enumerate(self.columns) if name in names]
        if len(kept) == len(self.columns):
            return self
        rows = {number: [cells[position] for position in kept] for number, cells in self.rows.items()}
        return replace(self, columns=[self.columns[position] for position in kept], rows=rows)


@dataclass(frozen=True)
class RawSnapshot:
    """The tables as text, before validation."""

    name: str
    settings: Settings
    """The horizon's start is always set."""
    tables: dict[str, RawTable]
    faults: list[Fault] = field(default_factory=list)
    """Why a table is missing. They are reported together with what validation finds in the others."""
    unread: dict[str, list[Fault]] = field(default_factory=dict)
    """Why the arrivals or the theatre log could not be read. This stops only a command that needs the table."""
    warnings: list[str] = field(default_factory=list)
    """Doubts about the source as a whole."""

    def list_warnings(self) -> list[str]:
        """Return what was found doubtful before validation, in the source and in each table."""
        tables = self.tables.values()
        return self.warnings + [f"{table.source}: {warning}" for table in tables for warning in table.warnings]


class Check(NamedTuple):
    """How many rows a validation rule tested, and how many failed. It holds no patient data."""

    table: str
    rule: str
    rows: int
    failed: int


@dataclass(frozen=True)
class Rejection:
    """A bad row that takes no part in the run."""

    row: int
    case_id: str
    faults: list[Fault]


@dataclass(frozen=True)
class Snapshot:
    """The validated tables.

    Every waiting-list row is a case, a rejection, an exact copy of another row, or left out by the filter.
    """

    name: str
    settings: Settings
    cases: list[CaseRow]
    rejected: list[Rejection]
    copies: int
    """The number of rows that repeat another row exactly."""
    sessions: list[Record]
    """Only the sessions inside the horizon."""
    beds: list[Record] | None
    icu_unit: str
    """The name of the intensive care unit, as the beds table spells it."""
    checks: list[Check]
    notes: list[str]
    """What was inferred while reading. They hold no patient data."""
    findings: list[str]
    """Warnings about the tables. They hold no patient data."""
    booked_earlier: int = 0
    """The number of rows that the service set aside, because another horizon's schedule books them."""
    filtered: int = 0
    """The number of rows that `[filter]` left out."""
    surgeons: list[Record] = field(default_factory=list)
    """The surgeons' limits on the days of the horizon."""
    carried: dict[str, dict[str, str]] = field(default_factory=dict)
    """By case id, the columns of `[outputs] carry`. They are for the booking office's files alone."""
    case_rows: dict[str, int] = field(default_factory=dict)
    """Each case's row number, by case id. The estimates or the theatre log may still reject the row."""
    estimates: dict[str, Record] | None = None
    """By case id, what was taken from the theatre log. None if no log was consulted."""
    restored: list[str] = field(default_factory=list)
    """The ids of cases that the service keeps with their last valid values. Their rows are also in `rejected`."""
    cleared_pins: dict[str, str] = field(default_factory=dict)
    """By case id, the session to which it was pinned, and which has been removed."""
    inpatients: list[Record] | None = None
    """Who is in a bed, or is booked to come in. None without the table. `add_census` counts them in `beds`."""
    emergencies: list[Record] | None = None
    """The emergency admissions, as they are known on `as_of`. None without the table. `beds` never counts them."""
    wards: WardState | None = None
    """What the forecast of the wards starts from. `add_ward_model` learns it, and `add_census` adds its people."""
    timetable: Timetable | None = None
    """What gives the sessions of later horizons. None if it has neither repeating rows nor closures."""

    @property
    def as_of(self) -> date:
        """The day on which the snapshot was taken."""
        return self.settings.as_of

    @property
    def knows_short_notice(self) -> bool:
        """Whether the waiting list says who takes short notice."""
        return any(case.get("short_notice") is not None for case in self.cases)

    @property
    def warnings(self) -> list[str]:
        """The findings, and a warning for each unit that has more patients than beds."""
        crowded = defaultdict(list)
        for record in self.beds or ():
            if record["occupied"] > record["beds"]:
                crowded[record["bed_unit"]].append(record["date"])
        return self.findings + [
            f"Unit {unit} has more patients than beds on {format_days(dates)}; nobody is added then"
            for unit, dates in crowded.items()
        ]

    @property
    def rows(self) -> int:
        """The number of waiting-list rows that were read."""
        valid = len(self.cases) - len(self.restored)
        return valid + len(self.rejected) + self.copies + self.booked_earlier + self.filtered


def format_days(dates: Iterable[str]) -> str:
    """Return dates for a message. More than three are given as a count and a range."""
    days = sorted(dates)
    return ", ".join(days) if len(days) <= 3 else f"{len(days)} days between {days[0]} and {days[-1]}"


def format_rows(numbers: Iterable[int], most: int = 8) -> str:
    """Return row numbers for a message, such as `rows 2, 5 and 3 more`."""
    rows = list(numbers)
    noun = "rows" if len(rows) > 1 else "row"
    more = f" and {len(rows) - most} more" if len(rows) > most else ""
    return f"{noun} {', '.join(map(str, rows[:most]))}{more}"


def format_row_count(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"
