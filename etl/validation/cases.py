"""The rules of a case, whether it is on the waiting list or among the arrivals."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import cast

from theatreplan.etl.case_row import CaseRow
from theatreplan.etl.cells import null_values
from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.errors import Fault
from theatreplan.etl.labels import label_key, split_names
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import Record, Rejection
from theatreplan.etl.tables import PROCEDURES, Unit
from theatreplan.etl.validation.rules import Rule, list_declared_rules, require_at_most, require_one_of, require_value
from theatreplan.optimizer.problem import LIST_POSITIONS, NAME_SEPARATOR

_FILL_IN_REMEDY = "Fill it in, here or in the procedures table."


@dataclass(frozen=True, kw_only=True)
class CaseRules:
    """The rules of a case, with the parts of the other tables that they need."""

    settings: Settings
    procedures: Sequence[Record]
    session_ids: Collection[str] | None
    """None if the sessions could not be read."""
    units: Collection[str]
    icu_unit: str
    estimated: bool
    """Whether estimates will fill in the minutes and the stay."""

    def fill_defaults(self, cases: CleanTable) -> None:
        """Fill empty cells from the procedures table, and give no bed to a case of no nights and no unit."""
        defaults = {label_key(record["procedure"] or ""): record for record in self.procedures}
        if defaults:
            for case in cases.records.values():
                default = defaults.get(label_key(case["procedure"] or ""), {})
                case.update({name: default.get(name) for name in PROCEDURES.names[1:] if case[name] is None})
        self._read_names(cases)
        if not has_dates(cases):
            messages = cases.warnings if cases.raw.is_query else cases.notes
            messages.append("there is no earliest_date or due_date, so every wait counts from the horizon's first day")
        if cases.units.get("stay_days") is Unit.NIGHTS:
            for case in cases.records.values():
                if case["stay_days"] == 1 and not case["bed_unit"] and not case["icu_days"]:
                    case["stay_days"] = 0  # no night was read as one day

    def _read_names(self, cases: CleanTable) -> None:
        """Put the cells that may hold several names, and each `list_position`, into one form."""
        for case in cases.records.values():
            if case["needs"]:
                case["needs"] = NAME_SEPARATOR.join(split_names(case["needs"])) or None
            if case["list_position"]:
                case["list_position"] = label_key(case["list_position"])
            if case["bed_unit"] and case["bed_unit"] not in self.units:  # a unit that has this very name wins
                units = list(dict.fromkeys(split_names(case["bed_unit"])))
                case["bed_unit"] = units[0] if units else None
                if len(units) > 1:
                    case["other_units"] = units[1:]

    def list_rules(self, cases: CleanTable) -> Iterator[Rule]:
        """Yield every rule that a row must keep."""

        def has_due_date(case: Record) -> bool:
            return case["due_date"] is not None

        classes = self.settings.priorities
        yield from list_declared_rules(cases.table)
        if not self.estimated:
            yield require_value("expected_minutes", _FILL_IN_REMEDY)
        yield require_value("priority", "Give a class or a due_date.", has_due_date)
        if has_dates(cases):
            yield require_value("earliest_date", "Give it or a due_date.", has_due_date)
        yield require_one_of(
            "priority", classes, "a known class", f"Use one of {', '.join(classes)}, or set [priorities]."
        )
        yield require_at_most("earliest_date", "due_date", "is after the due_date", "Correct one of the two.")
        yield require_at_most(
            "unavailable_from", "unavailable_to", "is after unavailable_to", "Correct one of the two."
        )
        yield require_at_most(
            "icu_days", "stay_days", "is more than stay_days", "stay_days includes the days in the ICU."
        )
        if any(case["list_position"] for case in cases.records.values()):
            yield require_one_of(
                "list_position", LIST_POSITIONS, "first, early or last", "Correct it, or leave it empty."
            )
        if self.session_ids is not None:
            yield require_one_of(
                "pinned_session", self.session_ids, "in the sessions table", "Correct the pin, or clear it."
            )
        if self.units:
            yield from self._list_bed_rules()

    def _list_bed_rules(self) -> Iterator[Rule]:
        def needs_ward(case: Record) -> bool:
            return bool(case["preop_days"]) or (case["stay_days"] or 0) > (case["icu_days"] or 0)

        def get_needed_ward(case: Record) -> str | None:
            may_need_one = needs_ward(case) or (self.estimated and case["stay_days"] is None)
            unknown = (unit for unit in case.get("other_units", ()) if unit not in self.units)
            return next(unknown, case["bed_unit"]) if may_need_one else None

        if not self.estimated:
            yield require_value("stay_days", _FILL_IN_REMEDY)
        yield require_value("bed_unit", _FILL_IN_REMEDY, lambda case: not needs_ward(case))
        yield require_one_of(
            "bed_unit", self.units, "in the beds table", "Correct it, or add the unit's beds.", get_needed_ward
        )
        what = "covered by an ICU unit in the beds table"
        remedy = f"Add beds for unit {self.icu_unit}, or set icu_unit."
        yield require_one_of(
            "icu_days", self.units, what, remedy, lambda case: self.icu_unit if case["icu_days"] else None
        )


def has_dates(cases: CleanTable) -> bool:
    """Return whether the table says, in any way, when its cases began to wait or are due."""
    columns = {"earliest_date", "days_waited", "listed_date"}
    return not cases.records or bool(columns.intersection(cases.raw.columns) or cases.get_filled_cells("due_date"))


def check_rejection_limit(source: str, total: int, rejected: Sequence[Rejection], settings: Settings) -> list[Fault]:
    """Return a fault that stops the run if too many rows are rejected, and otherwise an empty list."""
    options = settings.input
    if len(rejected) <= max(options.max_rejected_rows, options.max_rejected_share * total):
        return []
    problem = f"{len(rejected)} of {total} rows are bad, more than {options.max_rejected_share * 100:g}%"
    remedy = "Fix the rows below, or raise [input] max_rejected_share in hospital.toml."
    return [Fault(source=source, problem=problem, remedy=remedy)]


def add_features(cleaned: CleanTable, settings: Settings) -> None:
    """Add `features` to each record: its cells in the columns that `[estimates] features` names."""
    further = {name: cleaned.raw.further.get(name, {}) for name in settings.estimates.features}
    for row, record in cleaned.records.items():
        cells = ((name, column.get(row, "")) for name, column in further.items())
        record["features"] = {name: "" if null_values.is_null(cell) else cell for name, cell in cells}


def collect_carried_cells(cases: CleanTable, settings: Settings) -> dict[str, dict[str, str]]:
    """Return the cells of the columns that `[outputs] carry` names, by case id.

    If rows share an id and disagree, the cell is left empty, because it could be another patient's.
    """
    if not settings.outputs.carry:
        return {}
    carried: dict[str, dict[str, str]] = {}
    for row, case_id in cases.get_filled_cells("case_id").items():
        values = carried.setdefault(case_id, {})
        for name in settings.outputs.carry:
            cell = cases.raw.further.get(name, {}).get(row, "")
            if values.setdefault(name, cell) != cell or null_values.is_null(cell):
                values[name] = ""
    return carried


def list_case_rows(cases: CleanTable) -> list[CaseRow]:
    """Return the records of the waiting list or the arrivals as CaseRows, once the faulty ones are removed.

    A record has a key for each declared column, and a test holds CaseRow's keys to those columns.
    """
    return cast(list[CaseRow], list(cases.records.values()))
