"""Turn tables of text into a validated snapshot, or report every fault that prevents it.

A bad row of a table of patients is rejected, and the run goes on. A bad row of any other table stops it.
"""

from collections import defaultdict
from collections.abc import Collection
from datetime import timedelta

from theatreplan.etl import limits
from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.errors import Fault, InputError
from theatreplan.etl.settings.reading import Input
from theatreplan.etl.snapshot import (
    Check,
    RawSnapshot,
    RawTable,
    Record,
    Rejection,
    Snapshot,
    format_days,
    format_row_count,
    format_rows,
)
from theatreplan.etl.tables import SNAPSHOT_TABLES, Table
from theatreplan.etl.validation.cases import (
    CaseRules,
    add_features,
    check_rejection_limit,
    collect_carried_cells,
    list_case_rows,
)
from theatreplan.etl.validation.names import Spellings
from theatreplan.etl.validation.placeholders import clear_placeholders
from theatreplan.etl.validation.plausibility import check_cases_fit_sessions, flag_stray_hours
from theatreplan.etl.validation.rules import Rule, list_declared_rules, require_at_most, require_value
from theatreplan.etl.validation.sessions import (
    assign_specialties,
    find_cases_without_surgeon,
    find_room_faults,
    find_surgeon_clashes,
)
from theatreplan.etl.validation.table_validator import TableValidator, drop_copies, reject_faulty_rows
from theatreplan.etl.validation.ward_tables import (
    check_emergencies,
    check_inpatients,
    find_double_counts,
    forget_the_future,
)


class ValidationFailedError(InputError):
    """An InputError that also holds the result of each rule that was run, so that the service can store them."""

    checks: tuple[Check, ...] = ()


def validate(
    raw: RawSnapshot,
    *,
    former_sessions: Collection[str] = (),
    estimated: bool = False,
    great_expectations: bool = False,
    allow_no_sessions: bool = False,
) -> Snapshot:
    """Return the validated snapshot, or raise ValidationFailedError.

    A pin to one of `former_sessions` that has left the grid is cleared. Any other unknown pin rejects its row.
    With `estimated`, a case may lack its minutes and its stay, for the estimates to fill in.
    With `allow_no_sessions`, a horizon without any is valid.
    """
    validator = TableValidator(great_expectations=great_expectations)
    return _Validation(raw, validator, former_sessions, estimated, allow_no_sessions).run()


def validate_table(raw: RawTable, table: Table, options: Input, *, great_expectations: bool = False) -> CleanTable:
    """Validate a table that is not part of a snapshot. Any fault raises InputError.

    Repeated keys are left for the caller to judge.
    """
    return TableValidator(great_expectations=great_expectations).read_standalone(raw, table, options)


class _Validation:
    """The steps of validating one snapshot. They go on after a fault, so that all faults are reported together."""

    def __init__(
        self,
        raw: RawSnapshot,
        validator: TableValidator,
        former_sessions: Collection[str],
        estimated: bool,
        allow_no_sessions: bool,
    ) -> None:
        self.raw = raw
        self.settings = raw.settings
        self.validator = validator
        self.former_sessions = set(former_sessions)
        self.estimated = estimated
        self.allow_no_sessions = allow_no_sessions
        self.horizon = [str(raw.settings.start + timedelta(days=day)) for day in range(raw.settings.horizon.days)]
        self.fatal_faults = list(raw.faults)
        """The faults that stop the run."""
        self.tables: dict[str, CleanTable] = {}
        self.specialties = Spellings("specialty")
        self.cleared_pins: dict[str, str] = {}

    def run(self) -> Snapshot:
        self.read_tables()
        self.clear_placeholders()
        icu_unit = self.unify_names()
        copies = {name: drop_copies(each, each.table.key) for name, each in self.tables.items() if each.table.key}
        # This comes before the sessions outside the horizon are dropped, because a pin may name one of them.
        case_rules = CaseRules(
            settings=self.settings,
            procedures=self.list_records("procedures"),
            session_ids=self.collect_values("sessions", "session_id") if "sessions" in self.tables else None,
            units=self.collect_values("beds", "bed_unit"),
            icu_unit=icu_unit,
            estimated=self.estimated,
        )
        self.check_sessions()
        self.check_beds()
        self.check_strictly("procedures")
        self.check_surgeons()
        self.check_ward_tables()
        rejected = self.check_cases(case_rules)
        if self.fatal_faults:
            failure = ValidationFailedError(self.fatal_faults)
            failure.checks = tuple(self.validator.checks)
            raise failure
        return self.build_snapshot(rejected, copies["waiting_list"], icu_unit)

    def read_tables(self) -> None:
        for name in SNAPSHOT_TABLES:
            if name in self.raw.tables:
                try:
                    self.tables[name] = self.validator.read(self.raw, name, estimated=self.estimated)
                except InputError as error:
                    self.fatal_faults += error.faults

    def build_snapshot(self, rejected: list[Rejection], copies: int, icu_unit: str) -> Snapshot:
        cases = self.tables["waiting_list"]
        notes = []
        findings = list(self.raw.warnings)
        for cleaned in self.tables.values():
            notes += cleaned.prefix_source(cleaned.notes)
            findings += cleaned.prefix_source(cleaned.warnings)
        if "beds" not in self.tables:
            findings.append("There is no beds table: beds limit nothing, and the bed goal is off")
        return Snapshot(
            name=self.raw.name,
            settings=self.settings,
            cases=list_case_rows(cases),
            rejected=rejected,
            copies=copies,
            sessions=self.list_records("sessions"),
            beds=self.list_records("beds") if "beds" in self.tables else None,
            icu_unit=icu_unit,
            checks=self.validator.checks,
            notes=notes + self.settings.notes + self.describe_assumed_day(),
            findings=findings,
            filtered=cases.raw.filtered,
            surgeons=self.list_records("surgeons"),
            carried=collect_carried_cells(cases, self.settings),
            case_rows={case["case_id"]: row for row, case in cases.records.items()},
            cleared_pins=self.cleared_pins,
            inpatients=self.list_records("inpatients") if "inpatients" in self.tables else None,
            emergencies=self.list_records("emergencies") if "emergencies" in self.tables else None,
        )

    def describe_assumed_day(self) -> list[str]:
        """Return a note if the day of the snapshot matters, and the settings do not give it."""
        is_reserved = any(session["reserved_minutes"] for session in self.list_records("sessions"))
        if self.settings.input.as_of or not (is_reserved or self.tables.keys() & {"inpatients", "emergencies"}):
            return []
        return [f"The snapshot is taken to be of {self.settings.as_of}. If it is not, set [input] as_of"]

    def list_records(self, table: str) -> list[Record]:
        return list(self.tables[table].records.values()) if table in self.tables else []

    def collect_values(self, table: str, column: str) -> set[str]:
        return {record[column] for record in self.list_records(table)} - {None}

    def clear_placeholders(self) -> None:
        cases, grid, _, procedures, _, inpatients, emergencies = map(self.tables.get, SNAPSHOT_TABLES)
        for table in (cases, grid):
            clear_placeholders(table, "surgeon", self.collect_values("surgeons", "surgeon"))
        for table in (cases, procedures, inpatients, emergencies):
            clear_placeholders(table, "bed_unit", self.collect_values("beds", "bed_unit"))
        clear_placeholders(grid, "room")
        for table in (cases, inpatients):
            clear_placeholders(table, "patient_id")
        clear_placeholders(inpatients, "procedure")
        clear_placeholders(cases, "priority", self.settings.priorities)
        clear_placeholders(cases, "pinned_session", self.collect_values("sessions", "session_id"))

    def unify_names(self) -> str:
        """Give each name one spelling. Return the ICU unit, as the tables spell it."""
        cases, grid, beds, procedures, surgeons, inpatients, emergencies = map(self.tables.get, SNAPSHOT_TABLES)
        self.specialties.unify(grid, cases)
        Spellings("surgeon").unify(grid, cases, surgeons)
        Spellings("room").unify(grid)
        Spellings("priority", self.settings.priorities).unify(cases)
        Spellings("procedure").unify(procedures)
        units = Spellings("bed_unit")
        units.unify(beds, procedures, cases, inpatients, emergencies)
        return units.spell(self.settings.model.icu_unit)

    def check_strictly(self, table: str, *rules: Rule) -> bool:
        """Check a table in which any fault stops the run. Return whether it is there and has no fault."""
        if (cleaned := self.tables.get(table)) is None:
            return False
        self.validator.enforce(cleaned, [*list_declared_rules(cleaned.table), *rules])
        self.fatal_faults += sorted(cleaned.faults, key=lambda fault: fault.row or 0)
        return not cleaned.faults

    def drop_rows_outside_horizon(self, cleaned: CleanTable) -> list[str]:
        """Drop the rows outside the horizon, with their faults. Return their dates."""
        dates = {row: record["date"] for row, record in cleaned.records.items() if record["date"]}
        outside = {row: day for row, day in dates.items() if day not in self.horizon}
        cleaned.drop_rows(outside)
        return list(outside.values())

    def check_sessions(self) -> None:
        if (grid := self.tables.get("sessions")) is None:
            return
        assign_specialties(grid, self.collect_values("waiting_list", "specialty"), self.specialties)
        if outside := self.drop_rows_outside_horizon(grid):
            grid.notes.append(f"sessions outside the horizon are ignored ({format_row_count(len(outside))})")
        if not grid.records and not self.allow_no_sessions:
            span = f"; its sessions run from {min(outside)} to {max(outside)}" if outside else ""
            problem = f"has no session from {self.horizon[0]} to {self.horizon[-1]}{span}"
            remedy = "Check the horizon's start."
            if grid.raw.source.endswith(".sql"):
                remedy += " If the theatres are closed, run again with --accept-shrink (in Airflow: accept_shrink)."
            self.fatal_faults.append(Fault(source=grid.raw.source, problem=problem, remedy=remedy))
        limits.enforce(grid.raw.source, len(grid.records), limits.SESSIONS, "sessions", "Shorten the horizon.")
        for session in grid.records.values():
            session["fixed"] = bool(session["fixed"])
        _require_whole_minutes(grid, "minutes")
        _require_whole_minutes(grid, "reserved_minutes")
        self.check_strictly(
            "sessions",
            require_value("minutes", "Fill it in, or give start_time and end_time."),
            require_at_most("reserved_minutes", "minutes", "is more than the session's length", "Lower it."),
        )
        self.fatal_faults += find_room_faults(grid)
        grid.warnings += find_surgeon_clashes(grid)

    def check_beds(self) -> None:
        if not self.check_strictly("beds"):
            return
        beds = self.tables["beds"]
        days_by_unit = defaultdict(set)
        for record in beds.records.values():
            days_by_unit[record["bed_unit"]].add(record["date"])
        if not days_by_unit:
            remedy = "Fill it in, or remove it to schedule without beds."
            self.fatal_faults.append(Fault(source=beds.raw.source, problem="has no rows", remedy=remedy))
        for unit, days in days_by_unit.items():
            if missing := set(self.horizon) - days:
                beds.warnings.append(f"unit {unit} has no row for {format_days(missing)}, and is taken as closed")

    def check_surgeons(self) -> None:
        if (surgeons := self.tables.get("surgeons")) is None:
            return
        self.drop_rows_outside_horizon(surgeons)
        _require_whole_minutes(surgeons, "max_minutes")
        self.check_strictly("surgeons")
        named = self.collect_values("sessions", "surgeon") | self.collect_values("waiting_list", "surgeon")
        if rows := [row for row, record in surgeons.records.items() if record["surgeon"] not in named]:
            surgeons.warnings.append(f"no case or session names the surgeon of {format_rows(rows)}")

    def check_ward_tables(self) -> None:
        if emergencies := self.tables.get("emergencies"):
            forget_the_future(emergencies, self.settings)
        for name, check in (("inpatients", check_inpatients), ("emergencies", check_emergencies)):
            try:
                if name in self.tables:
                    check(self.tables[name], self.validator, self.settings)
            except InputError as error:
                self.fatal_faults += error.faults
        if emergencies and not self.fatal_faults:
            units = self.collect_values("beds", "bed_unit")
            if rows := [row for row, record in emergencies.records.items() if record["bed_unit"] not in units]:
                emergencies.warnings.append(f"the beds table lacks the unit of {format_rows(rows)}, which take no bed")
            stays, inpatients, beds = map(self.list_records, ("emergencies", "inpatients", "beds"))
            emergencies.warnings += find_double_counts(stays, inpatients, beds, self.settings)

    def check_cases(self, case_rules: CaseRules) -> list[Rejection]:
        """Remove the waiting list's bad rows, and return them."""
        if (cases := self.tables.get("waiting_list")) is None:
            return []
        sessions = self.list_records("sessions")
        flag_stray_hours(cases)
        self.fatal_faults += check_cases_fit_sessions(cases, (session["minutes"] for session in sessions))
        case_rules.fill_defaults(cases)
        self.cleared_pins = _clear_pins(cases, self.former_sessions.difference(case_rules.session_ids or ()))
        self.validator.enforce(cases, case_rules.list_rules(cases))
        rejected = reject_faulty_rows(cases)
        self.fatal_faults += check_rejection_limit(cases.raw.source, len(cases.raw.rows), rejected, self.settings)
        if self.fatal_faults:
            self.fatal_faults += [fault for rejection in rejected for fault in rejection.faults]
        if rejected:
            cases.warnings.append(f"rejected, and left out: {format_rows(rejection.row for rejection in rejected)}")
        if not cases.raw.rows:
            cases.warnings.append("the waiting list is empty")
        _warn_of_cases_without_sessions(cases, sessions)
        if self.settings.estimates.features:
            add_features(cases, self.settings)
        return rejected


def _warn_of_cases_without_sessions(cases: CleanTable, sessions: list[Record]) -> None:
    specialties = {name for session in sessions for name in session["specialties"]}
    if rows := [row for row, case in cases.records.items() if case["specialty"] not in specialties]:
        cases.warnings.append(f"no session in the horizon has the specialty of {format_rows(rows)}")
    if rows := find_cases_without_surgeon(cases, sessions):
        cases.warnings.append(f"no session in the horizon is open to the surgeon of {format_rows(rows)}")


def _require_whole_minutes(cleaned: CleanTable, column: str) -> None:
    for row, record in cleaned.records.items():
        if isinstance(record[column], float):
            cleaned.add_fault(row, column, "is not a whole number of minutes", "Round it.")


def _clear_pins(cases: CleanTable, removed: set[str]) -> dict[str, str]:
    """Clear the pins to removed sessions, and return them by case id."""
    pinned = {row: case for row, case in cases.records.items() if case["pinned_session"] in removed}
    if pinned:
        cases.warnings.append(f"pins to a session that has been removed are cleared: {format_rows(pinned)}")
    cleared = {case["case_id"]: case["pinned_session"] for case in pinned.values() if case["case_id"]}
    for case in pinned.values():
        case["pinned_session"] = None
    return cleared
