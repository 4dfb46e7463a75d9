"""The rules of a case, whether it is on the waiting list or among the arrivals."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from theatreplan.etl.cells import null_values
from theatreplan.etl.cells.cleaning import CleanTable
from theatreplan.etl.errors import Fault
from theatreplan.etl.labels import label_key
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import Record, Rejection
from theatreplan.etl.tables import PROCEDURES, Unit
from theatreplan.etl.validation.rules import Rule, among, at_most, declared, required

_EITHER = "Fill it in, here or in the procedures table."


@dataclass(frozen=True, kw_only=True)
class CaseRules:
    """What a case is held against."""

    settings: Settings
    procedures: Sequence[Record]
    session_ids: Collection[str] | None
    """None if the sessions could not be read."""
    units: Collection[str]
    icu_unit: str
    estimated: bool
    """Whether estimates will fill in the minutes and the stay."""

    def complete(self, cases: CleanTable) -> None:
        """Fill empty cells from the procedures table."""
        defaults = {label_key(record["procedure"] or ""): record for record in self.procedures}
        for case in cases.records.values() if defaults else ():
            default = defaults.get(label_key(case["procedure"] or ""), {})
            case.update({name: default.get(name) for name in PROCEDURES.names[1:] if case[name] is None})
        for case in cases.records.values() if cases.units.get("stay_days") is Unit.NIGHTS else ():
            if case["stay_days"] == 1 and not case["bed_unit"] and not case["icu_days"]:
                case["stay_days"] = 0  # no night, and no unit to spend the day in

    def rules(self, cases: CleanTable) -> Iterator[Rule]:
        def has_due_date(case: Record) -> bool:
            return case["due_date"] is not None

        classes = self.settings.priorities
        yield from declared(cases.table)
        if not self.estimated:
            yield required("expected_minutes", _EITHER)
        yield required("priority", "Give a class or a due_date.", has_due_date)
        yield required("earliest_date", "Give it or a due_date.", has_due_date)
        yield among("priority", classes, "a known class", f"Use one of {', '.join(classes)}, or set [priorities].")
        yield at_most("earliest_date", "due_date", "is after the due_date", "Correct one of the two.")
        yield at_most("unavailable_from", "unavailable_to", "is after unavailable_to", "Correct one of the two.")
        yield at_most("icu_days", "stay_days", "is more than stay_days", "stay_days includes the days in the ICU.")
        if self.session_ids is not None:
            yield among("pinned_session", self.session_ids, "in the sessions table", "Correct the pin, or clear it.")
        if self.units:
            yield from self._bed_rules()

    def _bed_rules(self) -> Iterator[Rule]:
        def needs_ward(case: Record) -> bool:
            return bool(case["preop_days"]) or (case["stay_days"] or 0) > (case["icu_days"] or 0)

        def ward(case: Record) -> str | None:
            may_need_one = needs_ward(case) or (self.estimated and case["stay_days"] is None)
            return case["bed_unit"] if may_need_one else None

        if not self.estimated:
            yield required("stay_days", _EITHER)
        yield required("bed_unit", _EITHER, lambda case: not needs_ward(case))
        yield among("bed_unit", self.units, "in the beds table", "Correct it, or add the unit's beds.", ward)
        what, remedy = (
            "covered by an ICU unit in the beds table",
            f"Add beds for unit {self.icu_unit}, or set icu_unit.",
        )
        yield among("icu_days", self.units, what, remedy, lambda case: self.icu_unit if case["icu_days"] else None)


def too_many_rejected(source: str, total: int, rejected: Sequence[Rejection], settings: Settings) -> list[Fault]:
    options = settings.input
    if len(rejected) <= max(options.max_rejected_rows, options.max_rejected_share * total):
        return []
    problem = f"{len(rejected)} of {total} rows are bad, more than {options.max_rejected_share * 100:g}%"
    remedy = "Mend the rows below, or raise [input] max_rejected_share in hospital.toml."
    return [Fault(source=source, problem=problem, remedy=remedy)]


def add_features(cleaned: CleanTable, settings: Settings) -> None:
    further = {name: cleaned.raw.further.get(name, {}) for name in settings.estimates.features}
    for row, record in cleaned.records.items():
        cells = ((name, column.get(row, "")) for name, column in further.items())
        record["features"] = {name: "" if null_values.is_null(cell) else cell for name, cell in cells}


def carried(cases: CleanTable, settings: Settings) -> dict[str, dict[str, str]]:
    """By case id. Where rows share an id and disagree, the cell is empty: it could be another patient's."""
    found: dict[str, dict[str, str]] = {}
    for row, case_id in cases.cells("case_id").items() if settings.outputs.carry else ():
        values = found.setdefault(case_id, {})
        for name in settings.outputs.carry:
            cell = cases.raw.further.get(name, {}).get(row, "")
            if values.setdefault(name, cell) != cell or null_values.is_null(cell):
                values[name] = ""
    return found
