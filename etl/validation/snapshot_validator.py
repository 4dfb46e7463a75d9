"""From tables of text to a snapshot that can be trusted, or to every reason why not.

A bad waiting-list row is rejected and the run goes on. A bad row of any other table stops it.
"""

from collections import defaultdict
from collections.abc import Collection
from datetime import timedelta

from theatreplan.etl import limits
from theatreplan.etl.cells.cleaning import CleanTable
from theatreplan.etl.errors import Fault, InputError
from theatreplan.etl.settings.reading import Input
from theatreplan.etl.snapshot import (
    Check,
    RawSnapshot,
    RawTable,
    Record,
    Rejection,
    Snapshot,
    day_list,
    row_count,
    row_list,
)
from theatreplan.etl.tables import SNAPSHOT_TABLES, Table
from theatreplan.etl.validation.cases import CaseRules, add_features, carried, too_many_rejected
from theatreplan.etl.validation.names import Spellings
from theatreplan.etl.validation.placeholders import clear_placeholders
from theatreplan.etl.validation.plausibility import flag_stray_hours, longer_than_the_sessions
from theatreplan.etl.validation.rules import Rule, declared, required
from theatreplan.etl.validation.sessions import room_faults, share_sessions, surgeon_warnings, without_their_surgeon
from theatreplan.etl.validation.table_validator import TableValidator, drop_copies, reject_faulty


class ValidationFailedError(InputError):
    """Also carries the outcome of each rule that was run, for the record."""

    checks: tuple[Check, ...] = ()


def validate(
    raw: RawSnapshot,
    *,
    former_sessions: Collection[str] = (),
    estimated: bool = False,
    great_expectations: bool = False,
) -> Snapshot:
    """Raises ValidationFailedError.

    A pin to one of `former_sessions` that has left the grid is cleared, where any other unknown pin rejects its row.
    With `estimated`, a case may lack its minutes and its stay, for the estimates to fill in.
    """
    return _Validation(
        raw, TableValidator(great_expectations=great_expectations), former_sessions, estimated
    ).snapshot()


def validated_table(raw: RawTable, table: Table, options: Input, *, great_expectations: bool = False) -> CleanTable:
    """A table that stands alone, and may have no fault. Repeated keys are left for the caller to judge."""
    return TableValidator(great_expectations=great_expectations).read_alone(raw, table, options)


class _Validation:
    def __init__(self, raw: RawSnapshot, inspector: TableValidator, former: Collection[str], estimated: bool) -> None:
        self.raw, self.settings, self.inspector = raw, raw.settings, inspector
        self.former_sessions, self.estimated = set(former), estimated
        self.horizon = [str(raw.settings.start + timedelta(days=day)) for day in range(raw.settings.horizon.days)]
        self.stops = list(raw.faults)
        self.tables: dict[str, CleanTable] = {}
        self.specialties = Spellings("specialty")
        self.cleared_pins: dict[str, str] = {}

    def snapshot(self) -> Snapshot:
        for name in filter(self.raw.tables.get, SNAPSHOT_TABLES):
            try:
                self.tables[name] = self.inspector.read(self.raw, name, estimated=self.estimated)
            except InputError as error:
                self.stops += error.faults
        self.clear_placeholders()
        icu_unit = self.unify_names()
        copies = {name: drop_copies(cleaned, cleaned.table.key) for name, cleaned in self.tables.items()}
        case_rules = CaseRules(
            settings=self.settings,
            procedures=self.records("procedures"),
            session_ids=self.values("sessions", "session_id") if "sessions" in self.tables else None,
            units=self.values("beds", "bed_unit"),
            icu_unit=icu_unit,
            estimated=self.estimated,
        )
        self.check_sessions()
        self.check_beds()
        self.check_strictly("procedures")
        self.check_surgeons()
        rejected = self.check_cases(case_rules)
        if self.stops:
            failure = ValidationFailedError(self.stops)
            failure.checks = tuple(self.inspector.checks)
            raise failure

        cases = self.tables["waiting_list"]
        findings = [warning for cleaned in self.tables.values() for warning in cleaned.said(cleaned.warnings)]
        if "beds" not in self.tables:
            findings.append("There is no beds table: beds limit nothing, and the bed goal is off")
        return Snapshot(
            name=self.raw.name,
            settings=self.settings,
            cases=self.records("waiting_list"),
            rejected=rejected,
            copies=copies["waiting_list"],
            sessions=self.records("sessions"),
            beds=self.records("beds") if "beds" in self.tables else None,
            icu_unit=icu_unit,
            checks=self.inspector.checks,
            notes=[note for cleaned in self.tables.values() for note in cleaned.said(cleaned.notes)]
            + self.raw.settings.notes,
            findings=findings,
            filtered=cases.raw.filtered,
            surgeons=self.records("surgeons"),
            carried=carried(cases, self.settings),
            case_rows={case["case_id"]: row for row, case in cases.records.items()},
            cleared_pins=self.cleared_pins,
        )

    def records(self, table: str) -> list[Record]:
        return list(self.tables[table].records.values()) if table in self.tables else []

    def values(self, table: str, column: str) -> set[str]:
        return {record[column] for record in self.records(table)} - {None}

    def clear_placeholders(self) -> None:
        cases, grid, _, procedures, _ = map(self.tables.get, SNAPSHOT_TABLES)
        for table in (cases, grid):
            clear_placeholders(table, "surgeon", self.values("surgeons", "surgeon"))
        for table in (cases, procedures):
            clear_placeholders(table, "bed_unit", self.values("beds", "bed_unit"))
        clear_placeholders(grid, "room")
        clear_placeholders(cases, "patient_id")
        clear_placeholders(cases, "priority", self.settings.priorities)
        clear_placeholders(cases, "pinned_session", self.values("sessions", "session_id"))

    def unify_names(self) -> str:
        """Gives the ICU unit, as the tables spell it."""
        cases, grid, beds, procedures, surgeons = map(self.tables.get, SNAPSHOT_TABLES)
        self.specialties.unify(grid, cases)
        Spellings("surgeon").unify(grid, cases, surgeons)
        Spellings("room").unify(grid)
        Spellings("priority", self.settings.priorities).unify(cases)
        Spellings("procedure").unify(procedures)
        (units := Spellings("bed_unit")).unify(beds, procedures, cases)
        return units.of(self.settings.model.icu_unit)

    def check_strictly(self, table: str, *rules: Rule) -> bool:
        """Whether the table is there and sound."""
        if (cleaned := self.tables.get(table)) is None:
            return False
        self.inspector.enforce(cleaned, [*declared(cleaned.table), *rules])
        self.stops += sorted(cleaned.faults, key=lambda fault: fault.row or 0)
        return not cleaned.faults

    def keep_to_the_horizon(self, cleaned: CleanTable) -> list[str]:
        """Drop the other days' rows with their faults, and give their dates."""
        records = cleaned.records
        outside = {row: it["date"] for row, it in records.items() if it["date"] and it["date"] not in self.horizon}
        cleaned.records = {row: record for row, record in records.items() if row not in outside}
        cleaned.faults = [fault for fault in cleaned.faults if fault.row not in outside]
        return list(outside.values())

    def check_sessions(self) -> None:
        if (grid := self.tables.get("sessions")) is None:
            return
        share_sessions(grid, self.values("waiting_list", "specialty"), self.specialties)
        if outside := self.keep_to_the_horizon(grid):
            grid.notes.append(f"sessions outside the horizon are ignored ({row_count(len(outside))})")
        if not grid.records:
            span = f"; its sessions run from {min(outside)} to {max(outside)}" if outside else ""
            problem = f"has no session from {self.horizon[0]} to {self.horizon[-1]}{span}"
            self.stops.append(Fault(source=grid.raw.source, problem=problem, remedy="Check the horizon's start."))
        limits.enforce(grid.raw.source, len(grid.records), limits.SESSIONS, "sessions", "Shorten the horizon.")
        for session in grid.records.values():
            session["fixed"] = bool(session["fixed"])
        _require_whole_minutes(grid, "minutes")
        self.check_strictly("sessions", required("minutes", "Fill it in, or give start_time and end_time."))
        self.stops += room_faults(grid)
        grid.warnings += surgeon_warnings(grid)

    def check_beds(self) -> None:
        if not self.check_strictly("beds"):
            return
        beds, listed = self.tables["beds"], defaultdict(set)
        for record in beds.records.values():
            listed[record["bed_unit"]].add(record["date"])
        if not listed:
            remedy = "Fill it in, or remove it to schedule without beds."
            self.stops.append(Fault(source=beds.raw.source, problem="has no rows", remedy=remedy))
        for unit, days in listed.items():
            if missing := set(self.horizon) - days:
                beds.warnings.append(f"unit {unit} has no row for {day_list(missing)}, and is taken as closed")

    def check_surgeons(self) -> None:
        if (surgeons := self.tables.get("surgeons")) is None:
            return
        self.keep_to_the_horizon(surgeons)
        _require_whole_minutes(surgeons, "max_minutes")
        self.check_strictly("surgeons")
        named = self.values("sessions", "surgeon") | self.values("waiting_list", "surgeon")
        if strangers := [row for row, record in surgeons.records.items() if record["surgeon"] not in named]:
            surgeons.warnings.append(f"no case or session names the surgeon of {row_list(strangers)}")

    def check_cases(self, case_rules: CaseRules) -> list[Rejection]:
        if (cases := self.tables.get("waiting_list")) is None:
            return []
        flag_stray_hours(cases)
        self.stops += longer_than_the_sessions(cases, (it["minutes"] for it in self.records("sessions")))
        case_rules.complete(cases)
        self.cleared_pins = _clear_pins(cases, self.former_sessions.difference(case_rules.session_ids or ()))
        self.inspector.enforce(cases, case_rules.rules(cases))
        rejected = reject_faulty(cases)
        self.stops += too_many_rejected(cases.raw.source, len(cases.raw.rows), rejected, self.settings)
        if self.stops:
            self.stops += [fault for rejection in rejected for fault in rejection.faults]
        if rejected:
            cases.warnings.append(f"rejected, and left out: {row_list(it.row for it in rejected)}")
        if not cases.raw.rows:
            cases.warnings.append("the waiting list is empty")
        specialties = {name for session in self.records("sessions") for name in session["specialties"]}
        if homeless := [row for row, case in cases.records.items() if case["specialty"] not in specialties]:
            cases.warnings.append(f"no session in the horizon has the specialty of {row_list(homeless)}")
        if rows := without_their_surgeon(cases, self.records("sessions")):
            cases.warnings.append(f"no session in the horizon is open to the surgeon of {row_list(rows)}")
        if self.settings.estimates.features:
            add_features(cases, self.settings)
        return rejected


def _require_whole_minutes(cleaned: CleanTable, column: str) -> None:
    for row, record in cleaned.records.items():
        if isinstance(record[column], float):
            cleaned.fault(row, column, "is not a whole number of minutes", "Round it.")


def _clear_pins(cases: CleanTable, removed: set[str]) -> dict[str, str]:
    """Clear the pins to removed sessions, and return them by case id."""
    pinned = {row: case for row, case in cases.records.items() if case["pinned_session"] in removed}
    if pinned:
        cases.warnings.append(f"pins to a session that has been removed are cleared: {row_list(pinned)}")
    cleared = {case["case_id"]: case["pinned_session"] for case in pinned.values() if case["case_id"]}
    for case in pinned.values():
        case["pinned_session"] = None
    return cleared
