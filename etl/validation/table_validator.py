"""What is done to every table: its cells are read, its columns required, and its rules enforced."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from theatreplan.etl.cells.cleaning import CleanTable, clean
from theatreplan.etl.errors import Fault, InputError
from theatreplan.etl.settings.reading import Input
from theatreplan.etl.snapshot import Check, RawSnapshot, RawTable, Rejection, row_list
from theatreplan.etl.tables import ARRIVALS, FOLDER_TABLES, SESSIONS, WAITING_LIST, Table
from theatreplan.etl.validation.derived_columns import in_the_unit_of_their_spans, resolve_stand_ins
from theatreplan.etl.validation.gx_runner import GreatExpectations
from theatreplan.etl.validation.plausibility import judge_columns
from theatreplan.etl.validation.rules import Direct, Evaluator, Rule, declared


class TableValidator:
    """Keeps the outcome of every rule that it has run."""

    def __init__(self, *, great_expectations: bool = False) -> None:
        self._evaluator: Evaluator = GreatExpectations() if great_expectations else Direct()
        self.checks: list[Check] = []

    def read(self, raw: RawSnapshot, name: str, *, estimated: bool = False) -> CleanTable:
        """One table of a snapshot as typed values, provided that it has the columns it needs."""
        if name in raw.unread:
            raise InputError(raw.unread[name])
        cleaned = clean(raw.tables[name], FOLDER_TABLES[name], raw.settings.input)
        self._require_columns(cleaned, _needed(cleaned, raw, estimated))
        if cleaned.table is SESSIONS:
            cleaned = in_the_unit_of_their_spans(cleaned, raw.settings.input)
        judge_columns(cleaned)
        resolve_stand_ins(cleaned)
        return cleaned

    def read_alone(self, raw: RawTable, table: Table, options: Input) -> CleanTable:
        """A table that may have no fault. Repeated keys are left for the caller to judge."""
        cleaned = clean(raw, table, options)
        self._require_columns(cleaned, table.required)
        self.enforce(cleaned, declared(replace(table, key=())))
        if cleaned.faults:
            raise InputError(cleaned.faults)
        return cleaned

    def enforce(self, cleaned: CleanTable, rules: Iterable[Rule]) -> None:
        """Add a fault to `cleaned` for each cell that breaks a rule, unless the cell has one already."""
        rules = list(rules)
        failures = self._evaluator.failures(rules, cleaned.records)
        faulty = {(fault.row, fault.column) for fault in cleaned.faults}
        for rule in rules:
            for row in failures[rule.name]:
                if (row, rule.column) not in faulty:
                    faulty.add((row, rule.column))
                    cleaned.fault(row, rule.column, rule.problem, rule.remedy)
            self.checks.append(Check(cleaned.table.name, rule.name, len(cleaned.records), len(failures[rule.name])))

    def _require_columns(self, cleaned: CleanTable, needed: list[str]) -> None:
        missing = self._evaluator.missing(cleaned.raw.columns, needed)
        self.checks.append(Check(cleaned.table.name, "required columns exist", len(needed), len(missing)))
        if missing:
            problem = f"lacks the column{'s' * (len(missing) > 1)} {', '.join(missing)}"
            remedy = f"It needs a header row, and a row for each {' and '.join(cleaned.table.key) or 'entry'}."
            if cleaned.table.name in FOLDER_TABLES:
                remedy += f" Other headers can be mapped under [columns.{cleaned.table.name}] in hospital.toml."
            raise InputError([Fault(source=cleaned.raw.source, problem=problem, remedy=remedy)])


def _needed(cleaned: CleanTable, raw: RawSnapshot, estimated: bool) -> list[str]:
    table, present = cleaned.table, set(cleaned.raw.columns)
    needed = table.required
    if table is SESSIONS:
        needed.append("start_time" if "end_time" in present and "minutes" not in present else "minutes")
    if table in (WAITING_LIST, ARRIVALS):
        if "procedures" not in raw.tables and not estimated:
            needed += ["expected_minutes", "stay_days"] if "beds" in raw.tables else ["expected_minutes"]
        if "due_date" not in present:
            needed += ["priority"] if present & {"days_waited", "listed_date"} else ["priority", "earliest_date"]
    if table is ARRIVALS and not present & {"earliest_date", "days_waited"}:
        needed.append("listed_date")
    return needed


def drop_copies(cleaned: CleanTable, key: tuple[str, ...]) -> int:
    """Remove each row that repeats an earlier one, in the columns that we do not use too. Gives their number."""
    faulty = {fault.row for fault in cleaned.faults}
    first: dict[tuple[object, ...], int] = {}
    copies = [
        row
        for row, record in cleaned.records.items()
        if row not in faulty
        and all(record[name] for name in key)
        and first.setdefault((cleaned.raw.variants.get(row), *record.values()), row) != row
    ]
    for row in copies:
        del cleaned.records[row]
    if copies:
        cleaned.warnings.append(f"exact copies of an earlier row count once: {row_list(copies)}")
    return len(copies)


def reject_faulty(cleaned: CleanTable) -> list[Rejection]:
    """Remove the rows that have a fault."""
    by_row = defaultdict(list)
    for fault in cleaned.faults:
        by_row[fault.row or 0].append(fault)
    return [Rejection(row, cleaned.records.pop(row)["case_id"] or "", by_row[row]) for row in sorted(by_row)]
