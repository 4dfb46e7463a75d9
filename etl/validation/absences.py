"""Gather each case's absences: from the table `unavailability`, and from further rows of the waiting list."""

from collections import defaultdict

from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.snapshot import Record, format_row_count, format_rows
from theatreplan.etl.validation.rules import list_declared_rules, require_at_most
from theatreplan.etl.validation.table_validator import TableValidator

_COLUMNS = ("unavailable_from", "unavailable_to")


def merge_absence_rows(cases: CleanTable) -> int:
    """Make one case of the rows that differ only in their absence. Return how many rows were removed.

    Their unused columns may differ too, because these often give the absence's reason.
    """
    if not set(_COLUMNS) & set(cases.raw.columns):
        return 0
    faulty = {fault.row for fault in cases.faults}
    alike = defaultdict(list)
    for row, case in cases.records.items():
        first, last = _get_absence(case)
        if case["case_id"] and row not in faulty and not (first and last and first > last):
            alike[tuple(value for name, value in case.items() if name not in _COLUMNS)].append(row)
    removed = []
    for kept, *others in alike.values():
        absences = [_get_absence(cases.records[row]) for row in (kept, *others)]
        if others and len(set(absences)) == len(absences):
            cases.records[kept]["absences"] = [list(absence) for absence in absences[1:] if any(absence)]
            removed += others
    cases.drop_rows(set(removed))
    if removed:
        cases.notes.append(f"a row that repeats a case with another absence adds that absence: {format_rows(removed)}")
    return len(removed)


def check_unavailability(table: CleanTable, validator: TableValidator) -> None:
    """Find the table's faults, and leave out the rows that name no case or no date."""
    in_order = require_at_most("from_date", "to_date", "is after to_date", "Correct one of the two.")
    validator.enforce(table, [*list_declared_rules(table.table), in_order])
    faulty = {fault.row for fault in table.faults}
    no_case = [row for row, absence in table.records.items() if not absence["case_id"]]
    no_date = [
        row
        for row, absence in table.records.items()
        if row not in faulty and not absence["from_date"] and not absence["to_date"]
    ]
    for rows, what in ((no_case, "case_id"), (no_date, "date")):
        if rows:
            table.warnings.append(f"an absence without a {what} is left out: {format_rows(rows)}")
    table.drop_rows({*no_case, *no_date})
    if table.faults:
        rows = sorted({fault.row or 0 for fault in table.faults})
        table.warnings.append(f"an absence is not valid, so its case is rejected: {format_rows(rows)}")


def add_absences(cases: CleanTable, table: CleanTable) -> None:
    """Give each case its rows of the checked table. A bad one rejects the case, whose patient may be away any day."""
    rows_of = defaultdict(list)
    for row, absence in table.records.items():
        rows_of[absence["case_id"]].append(row)
    fault_of = {fault.row: fault for fault in table.faults}
    for number, case in cases.records.items():
        for row in rows_of.get(case["case_id"], ()):
            if fault := fault_of.get(row):
                where = f"{table.raw.source}, row {row}: {fault.column or 'the row'} {fault.problem}"
                cases.add_fault(number, "case_id", f"has an absence that is not valid ({where})", fault.remedy)
            else:
                case.setdefault("absences", []).append([table.records[row]["from_date"], table.records[row]["to_date"]])
        if "absences" in case:  # so that the order of the rows changes nothing
            case["absences"].sort(key=str)


def drop_past_absences_of_others(table: CleanTable, case_ids: set[str], first_day: str) -> None:
    """Drop the absences that are over, of cases that are not on the list. They have left it, so that is no mistake."""
    others = {row: absence for row, absence in table.records.items() if absence["case_id"] not in case_ids}
    if over := {row for row, absence in others.items() if (absence["to_date"] or first_day) < first_day}:
        table.drop_rows(over)
        table.notes.append(
            f"past absences of cases that are not on the list are ignored ({format_row_count(len(over))})"
        )


def _get_absence(case: Record) -> tuple[str | None, str | None]:
    return case["unavailable_from"], case["unavailable_to"]
