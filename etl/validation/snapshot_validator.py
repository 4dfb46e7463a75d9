"""Turn tables of text into a validated snapshot, or report every fault that prevents it.

A bad row of a table of patients is rejected, and the run goes on. A bad row of any other table stops it.
"""

from collections import defaultdict
from collections.abc import Collection
from datetime import timedelta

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
    format_rows,
)
from theatreplan.etl.tables import SNAPSHOT_TABLES, Table
from theatreplan.etl.validation.absences import (
    add_absences,
    check_unavailability,
    drop_past_absences_of_others,
    merge_absence_rows,
)
from theatreplan.etl.validation.booked_dates import check_booked_dates
from theatreplan.etl.validation.cases import (
    CaseRules,
    add_features,
    check_rejection_limit,
    collect_carried_cells,
    list_case_rows,
)
from theatreplan.etl.validation.disagreements import compare_due_dates_with_classes
from theatreplan.etl.validation.grid import Grid, check_grid, collect_specialties
from theatreplan.etl.validation.joins import warn_of_failed_joins
from theatreplan.etl.validation.plausibility import check_cases_fit_sessions, flag_stray_hours
from theatreplan.etl.validation.rules import list_declared_rules
from theatreplan.etl.validation.sessions import (
    assign_surgeons,
    find_cases_without_offer,
    find_cases_without_surgeon,
    list_single_surgeons,
    warn_of_untimed_surgeons,
)
from theatreplan.etl.validation.table_validator import (
    TableValidator,
    drop_copies,
    reject_faulty_rows,
    require_whole_minutes,
)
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
        self.names = validator.get_names(raw)
        self.grid = Grid()
        self.cleared_pins: dict[str, str] = {}

    def run(self) -> Snapshot:
        self.read_tables()
        icu_unit = self.names.spell("beds", "bed_unit", self.settings.model.icu_unit)
        copies = {name: drop_copies(each, each.table.key) for name, each in self.tables.items() if each.table.key}
        single_surgeons = list_single_surgeons(*map(self.tables.get, ("waiting_list", "sessions", "surgeons")))
        for table in filter(None, map(self.tables.get, ("waiting_list", "sessions"))):
            assign_surgeons(table, single_surgeons)
        if cases := self.tables.get("waiting_list"):
            copies["waiting_list"] += merge_absence_rows(cases)
        self.grid = check_grid(self.raw, self.tables, self.validator, allow_no_sessions=self.allow_no_sessions)
        self.fatal_faults += self.grid.faults
        case_rules = CaseRules(
            settings=self.settings,
            procedures=self.list_records("procedures"),
            session_ids=self.grid.session_dates.keys() if "sessions" in self.tables else None,
            units=self.collect_values("beds", "bed_unit"),
            icu_unit=icu_unit,
            estimated=self.estimated,
        )
        self.check_beds()
        self.check_strictly("procedures")
        self.check_surgeons()
        self.check_ward_tables()
        rejected = self.check_cases(case_rules)
        if self.fatal_faults:
            failure = ValidationFailedError(self.fatal_faults)
            failure.checks = tuple(self.validator.checks)
            raise failure
        self.warn_of_failed_joins()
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
            timetable=self.grid.timetable,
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

    def warn_of_failed_joins(self) -> None:
        sessions = self.list_records("sessions")
        for name, cleaned in self.tables.items():
            if name != "closures":  # they were compared with the whole timetable
                warn_of_failed_joins(cleaned, self.names, {"specialty": collect_specialties(sessions)})

    def check_strictly(self, table: str) -> bool:
        """Check a table in which any fault stops the run. Return whether it is there and has no fault."""
        if (cleaned := self.tables.get(table)) is None:
            return False
        self.validator.enforce(cleaned, list_declared_rules(cleaned.table))
        self.fatal_faults += sorted(cleaned.faults, key=lambda fault: fault.row or 0)
        return not cleaned.faults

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
        days = {row: record["date"] for row, record in surgeons.records.items() if record["date"]}
        surgeons.drop_rows({row for row, day in days.items() if day not in self.horizon})
        require_whole_minutes(surgeons, "max_minutes")
        self.check_strictly("surgeons")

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
        removed = self.former_sessions.difference(self.grid.session_dates) | self.grid.closed
        self.cleared_pins = _clear_pins(cases, removed)
        self.validator.enforce(cases, case_rules.list_rules(cases))
        if absences := self.tables.get("unavailability"):
            check_unavailability(absences, self.validator)
            add_absences(cases, absences)
            drop_past_absences_of_others(absences, self.collect_values("waiting_list", "case_id"), self.horizon[0])
        rejected = reject_faulty_rows(cases)
        self.fatal_faults += check_rejection_limit(cases.raw.source, len(cases.raw.rows), rejected, self.settings)
        if self.fatal_faults:
            self.fatal_faults += [fault for rejection in rejected for fault in rejection.faults]
        if rejected:
            cases.warnings.append(f"rejected, and left out: {format_rows(rejection.row for rejection in rejected)}")
        if not cases.raw.rows:
            cases.warnings.append("the waiting list is empty")
        self.compare_cases_with_sessions(cases, sessions)
        cases.warnings += compare_due_dates_with_classes(cases, self.settings)
        if self.settings.estimates.features:
            add_features(cases, self.settings)
        return rejected

    def compare_cases_with_sessions(self, cases: CleanTable, sessions: list[Record]) -> None:
        if rows := find_cases_without_surgeon(cases, sessions):
            cases.warnings.append(f"no session in the horizon is open to the surgeon of {format_rows(rows)}")
        if rows := find_cases_without_offer(cases, sessions):
            cases.warnings.append(
                f"no session of the specialty in the horizon offers all the needs of {format_rows(rows)}; "
                "compare them with offers and site, and put ; between tags"
            )
        check_booked_dates(cases, sessions, self.grid.session_dates, self.horizon, str(self.settings.as_of))
        if grid := self.tables.get("sessions"):
            warn_of_untimed_surgeons(grid, cases.records.values(), self.list_records("surgeons"))


def _clear_pins(cases: CleanTable, removed: set[str]) -> dict[str, str]:
    """Clear the pins to removed sessions, and return them by case id."""
    pinned = {row: case for row, case in cases.records.items() if case["pinned_session"] in removed}
    if pinned:
        cases.warnings.append(
            f"pins to a session that is closed or has been removed are cleared: {format_rows(pinned)}"
        )
    cleared = {case["case_id"]: case["pinned_session"] for case in pinned.values() if case["case_id"]}
    for case in pinned.values():
        case["pinned_session"] = None
    return cleared
