"""A hospital on one day: as it was read, and once it is validated."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple, TypeAlias

from theatreplan.etl.case_row import CaseRow
from theatreplan.etl.errors import Fault
from theatreplan.etl.settings import Settings
from theatreplan.etl.tables import Unit

Record: TypeAlias = dict[str, Any]
"""A row by column name, with None for an empty cell. A date is its ISO text, and a time its minutes after midnight."""


@dataclass
class RawTable:
    """A table as text, under our column names. Files and queries both end here."""

    source: str
    columns: list[str]
    rows: dict[int, list[str]] = field(default_factory=dict)
    """By row number, as a spreadsheet shows it."""
    faults: list[Fault] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    headers: dict[str, str] = field(default_factory=dict)
    """What the file or the query calls each column."""
    units: dict[str, Unit] = field(default_factory=dict)
    """Those that the settings give."""
    time_zone: str | None = None
    """The hospital's, into which timestamps are converted."""
    as_of: date | None = None
    """The day on which `days_waited` was counted."""
    further: dict[str, dict[int, str]] = field(default_factory=dict)
    """The cells of carried columns and features, by the name in the settings and the row."""
    variants: dict[int, int] = field(default_factory=dict)
    """Among rows that share a key, the same number means the same cells in all other columns, which are not kept."""
    filtered: int = 0
    """Rows that `[filter]` left out."""


@dataclass(frozen=True)
class RawSnapshot:
    name: str
    settings: Settings
    """With the horizon's start settled."""
    tables: dict[str, RawTable]
    faults: list[Fault] = field(default_factory=list)
    """Why a table is missing. They are reported together with what validation finds in the others."""
    unread: dict[str, list[Fault]] = field(default_factory=dict)
    """Why a table that is read on request is missing. That stops only whoever validates this table."""


class Check(NamedTuple):
    """A rule's outcome, without patient data."""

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
    """Every waiting-list row is a case, a rejection, an exact copy of another row, or left out by the filter."""

    name: str
    settings: Settings
    cases: list[CaseRow]
    rejected: list[Rejection]
    copies: int
    sessions: list[Record]
    """Those inside the horizon."""
    beds: list[Record] | None
    icu_unit: str
    """As the beds table spells it."""
    checks: list[Check]
    notes: list[str]
    """What was inferred. Neither these nor the findings hold patient data."""
    findings: list[str]
    booked_earlier: int = 0
    """Rows that the service set aside, because another horizon's schedule holds them."""
    filtered: int = 0
    surgeons: list[Record] = field(default_factory=list)
    """Their limits on the days of the horizon."""
    carried: dict[str, dict[str, str]] = field(default_factory=dict)
    """By case id, the columns of `[outputs] carry`. They are for the booking office's files alone."""
    case_rows: dict[str, int] = field(default_factory=dict)
    """Each case's row, for whoever rejects it later: the estimates, or the theatre log."""
    estimates: dict[str, Record] | None = None
    """By case id, what was taken from the theatre log. None if no log was consulted."""
    restored: list[str] = field(default_factory=list)
    """Cases that the service keeps on their last good values. Their rows count among the rejected."""
    cleared_pins: dict[str, str] = field(default_factory=dict)
    """By case id, the session to which it was pinned, and which has been removed."""

    @property
    def warnings(self) -> list[str]:
        crowded = defaultdict(list)
        for record in self.beds or ():
            if record["occupied"] > record["beds"]:
                crowded[record["bed_unit"]].append(record["date"])
        return self.findings + [
            f"Unit {unit} has more patients than beds on {day_list(dates)}; nobody is added then"
            for unit, dates in crowded.items()
        ]

    @property
    def rows(self) -> int:
        return (
            len(self.cases)
            - len(self.restored)
            + len(self.rejected)
            + self.copies
            + self.booked_earlier
            + self.filtered
        )


def day_list(dates: Iterable[str]) -> str:
    days = sorted(dates)
    return ", ".join(days) if len(days) <= 3 else f"{len(days)} days between {days[0]} and {days[-1]}"


def row_list(numbers: Iterable[int], most: int = 8) -> str:
    rows = list(numbers)
    more = f" and {len(rows) - most} more" if len(rows) > most else ""
    return f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:most]))}{more}"


def row_count(count: int) -> str:
    return f"{count:,} row{'s' * (count != 1)}"
