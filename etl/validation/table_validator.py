"""The steps that every table goes through: parse its cells, require its columns, and enforce its rules."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.cells.cleaning import clean
from theatreplan.etl.errors import Fault, InputError
from theatreplan.etl.settings.reading import Input
from theatreplan.etl.snapshot import Check, RawSnapshot, RawTable, Rejection, format_rows
from theatreplan.etl.tables import (
    ARRIVALS,
    EMERGENCIES,
    FOLDER_TABLES,
    SESSIONS,
    THEATRE_LOG,
    UNAVAILABILITY,
    WAITING_LIST,
    Table,
)
from theatreplan.etl.validation.derived_columns import fill_derived_columns, infer_session_unit
from theatreplan.etl.validation.gx_runner import GreatExpectations
from theatreplan.etl.validation.names import Names
from theatreplan.etl.validation.placeholders import clear_placeholders
from theatreplan.etl.validation.plausibility import check_units
from theatreplan.etl.validation.rules import Direct, Evaluator, Rule, list_declared_rules
from theatreplan.etl.validation.timetable import move_weekday_names


class TableValidator:
    """Reads and checks tables, and keeps the result of every rule that it has run in `checks`."""

    def __init__(self, *, great_expectations: bool = False) -> None:
        self._evaluator: Evaluator = GreatExpectations() if great_expectations else Direct()
        self.checks: list[Check] = []
        self._names: Names | None = None

    def get_names(self, raw: RawSnapshot) -> Names:
        """Return the spellings of the snapshot's names."""
        if self._names is None or self._names.raw is not raw:
            self._names = Names(raw)
        return self._names

    def read(self, raw: RawSnapshot, name: str, *, estimated: bool = False) -> CleanTable:
        """Return one table of a snapshot as typed values, with one spelling for each name.

        Raise InputError if a column is missing or unusable. With `estimated`, the columns that the estimates can fill
        are not needed.
        """
        if name in raw.unread:
            raise InputError(raw.unread[name])
        table = move_weekday_names(raw.tables[name]) if name == SESSIONS.name else raw.tables[name]
        cleaned = clean(table, FOLDER_TABLES[name], raw.settings.input)
        self._require_columns(cleaned, _list_needed_columns(cleaned, raw, estimated))
        if cleaned.table is SESSIONS:
            cleaned = infer_session_unit(cleaned, raw.settings.input)
        check_units(cleaned)
        clear_placeholders(cleaned, raw)
        self.get_names(raw).unify(cleaned)
        fill_derived_columns(cleaned, raw.settings)
        return cleaned

    def read_standalone(self, raw: RawTable, table: Table, options: Input) -> CleanTable:
        """Return a table that is not part of a snapshot. Any fault but a repeated key raises InputError."""
        cleaned = clean(raw, table, options)
        self._require_columns(cleaned, table.required)
        self.enforce(cleaned, list_declared_rules(replace(table, key=())))
        if cleaned.faults:
            raise InputError(cleaned.faults)
        return cleaned

    def enforce(self, cleaned: CleanTable, rules: Iterable[Rule]) -> None:
        """Add a fault to `cleaned` for each cell that breaks a rule, unless the cell has one already."""
        rules = list(rules)
        failures = self._evaluator.find_failures(rules, cleaned.records)
        faulty = {(fault.row, fault.column) for fault in cleaned.faults}
        for rule in rules:
            for row in failures[rule.name]:
                if (row, rule.column) not in faulty:
                    faulty.add((row, rule.column))
                    cleaned.add_fault(row, rule.column, rule.problem, rule.remedy)
            self.checks.append(Check(cleaned.table.name, rule.name, len(cleaned.records), len(failures[rule.name])))

    def _require_columns(self, cleaned: CleanTable, needed: list[str]) -> None:
        missing = self._evaluator.find_missing_columns(cleaned.raw.columns, needed)
        self.checks.append(Check(cleaned.table.name, "required columns exist", len(needed), len(missing)))
        if missing:
            noun = "columns" if len(missing) > 1 else "column"
            problem = f"lacks the {noun} {', '.join(missing)}"
            entry = " and ".join(cleaned.table.key) or "entry"
            remedy = cleaned.raw.shape or f"It needs a header row, and a row for each {entry}."
            if cleaned.table.name in FOLDER_TABLES:
                remedy += f" Other headers can be mapped under [columns.{cleaned.table.name}] in hospital.toml."
            raise InputError([Fault(source=cleaned.raw.source, problem=problem, remedy=remedy)])


def _list_needed_columns(cleaned: CleanTable, raw: RawSnapshot, estimated: bool) -> list[str]:
    """Return the columns that the table must have, given its other columns and the other tables."""
    table = cleaned.table
    present = set(cleaned.raw.columns)
    needed = table.required
    may_have_dates = any(column.holds_dates for column in cleaned.raw.unused)
    has_figures = present & {"actual_minutes", "in_time", "actual_stay_days"}
    if table is THEATRE_LOG and has_figures and not may_have_dates and not cleaned.raw.is_query:
        needed.remove("date")  # without dates, it still gives estimates
    if table is SESSIONS:
        needed += [] if "weekday" in present else ["date"]
        needed.append("start_time" if "end_time" in present and "minutes" not in present else "minutes")
    if table in (WAITING_LIST, ARRIVALS):
        if "procedures" not in raw.tables and not estimated:
            needed += ["expected_minutes", "stay_days"] if "beds" in raw.tables else ["expected_minutes"]
        if "due_date" not in present:
            needed += ["priority"] if len(raw.settings.priorities) > 1 else []
            needed += ["earliest_date"] if may_have_dates and not present & {"days_waited", "listed_date"} else []
    if table is UNAVAILABILITY:
        needed += ["from_date", "to_date"]  # or else every absence would be without a start, or an end
    if table is EMERGENCIES:
        needed.append("discharged_on")  # or else everyone who ever came would still be there
    if table is ARRIVALS and not present & {"earliest_date", "days_waited"}:
        needed.append("listed_date")
    return needed


def drop_copies(cleaned: CleanTable, key: tuple[str, ...]) -> int:
    """Remove each row that repeats an earlier one, even in the unused columns. Return how many were removed."""
    faulty = {fault.row for fault in cleaned.faults}
    seen = set()
    copies = []
    for row, record in cleaned.records.items():
        if row in faulty or not all(record[name] for name in key):
            continue
        content = (cleaned.raw.variants.get(row), *record.values())
        if content in seen:
            copies.append(row)
        seen.add(content)
    for row in copies:
        del cleaned.records[row]
    if copies:
        cleaned.warnings.append(f"exact copies of an earlier row count once: {format_rows(copies)}")
    return len(copies)


def require_whole_minutes(cleaned: CleanTable, *columns: str) -> None:
    for row, record in cleaned.records.items():
        for column in columns:
            if isinstance(record[column], float):
                cleaned.add_fault(row, column, "is not a whole number of minutes", "Round it.")


def reject_faulty_rows(cleaned: CleanTable) -> list[Rejection]:
    """Remove the rows that have a fault, and return them."""
    by_row = defaultdict(list)
    for fault in cleaned.faults:
        by_row[fault.row or 0].append(fault)
    rejected = []
    for row in sorted(by_row):
        record = cleaned.records.pop(row)
        rejected.append(Rejection(row, record.get("case_id") or "", by_row[row]))
    return rejected


def leave_out_faulty_rows(cleaned: CleanTable) -> list[Rejection]:
    """Remove the rows that have a fault, with a warning that names them and the columns at fault. Return them."""
    if rejected := reject_faulty_rows(cleaned):
        columns = ", ".join(dict.fromkeys(fault.column or "the number of fields" for fault in cleaned.faults))
        rows = format_rows(rejection.row for rejection in rejected)
        cleaned.warnings.append(f"rejected for {columns}, and left out: {rows}")
    return rejected
