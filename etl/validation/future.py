"""Read what will really happen after the day of the snapshot. Only the replay's hospital may see it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from theatreplan.etl.cells.cleaning import clean
from theatreplan.etl.snapshot import RawSnapshot, RawTable, Record, Snapshot
from theatreplan.etl.tables import ACTUALS, ARRIVALS, EMERGENCIES, WAITING_LIST
from theatreplan.etl.validation.plausibility import check_units
from theatreplan.etl.validation.rules import list_declared_rules
from theatreplan.etl.validation.table_validator import TableValidator
from theatreplan.etl.validation.ward_tables import check_emergencies


class Actual(NamedTuple):
    """How long a case will really take. None where the snapshot does not say."""

    minutes: float | None
    stay_days: int | None


@dataclass(frozen=True)
class Future:
    """What the snapshot's files know, and its planners do not."""

    actuals: dict[str, Actual] = field(default_factory=dict)
    """By case id, for each case of the waiting list or the arrivals that has either figure."""
    emergencies: list[Record] | None = None
    """The whole table, with the real discharges. None if there is no such table."""
    warnings: list[str] = field(default_factory=list)


def validate_future(raw: RawSnapshot, snapshot: Snapshot) -> Future:
    """Return the real minutes, stays and emergencies. `snapshot` is the result of validating `raw`."""
    actuals: dict[str, Actual] = {}
    warnings: list[str] = []
    for table in (ARRIVALS, WAITING_LIST):
        if table.name in raw.tables:
            figures, table_warnings = _read_actuals(raw.tables[table.name], snapshot)
            actuals |= figures
            warnings += table_warnings
    if snapshot.emergencies is None:
        return Future(actuals, None, warnings)

    validator = TableValidator()
    emergencies = validator.read(raw, EMERGENCIES.name)
    check_emergencies(emergencies, validator, snapshot.settings)
    warnings += [text for text in emergencies.prefix_source(emergencies.warnings) if text not in snapshot.findings]
    return Future(actuals, list(emergencies.records.values()), warnings)


def _read_actuals(raw: RawTable, snapshot: Snapshot) -> tuple[dict[str, Actual], list[str]]:
    """Return a table's real figures by case id, and a warning for the bad ones. They never cost a case its row."""
    cases = clean(raw, ACTUALS, snapshot.settings.input)
    cases.warnings.clear()  # the table's own validation has reported these
    check_units(cases)
    TableValidator().enforce(cases, list_declared_rules(ACTUALS))
    for column in WAITING_LIST.for_replay:
        cases.clear_faulty_cells(column.name)
    figures = {row["case_id"]: Actual(row["actual_minutes"], row["actual_stay_days"]) for row in cases.records.values()}
    known = {case_id: actual for case_id, actual in figures.items() if case_id and actual != (None, None)}
    return known, cases.prefix_source(cases.warnings)
