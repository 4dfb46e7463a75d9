"""Validate the cases that will join the waiting list later, by the same rules as those on it."""

from dataclasses import dataclass

from theatreplan.etl.case_row import CaseRow
from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.errors import InputError
from theatreplan.etl.labels import split_names
from theatreplan.etl.snapshot import RawSnapshot, Rejection, Snapshot, format_rows
from theatreplan.etl.validation.absences import add_absences, check_unavailability, merge_absence_rows
from theatreplan.etl.validation.cases import CaseRules, add_features, check_rejection_limit, list_case_rows
from theatreplan.etl.validation.grid import collect_specialties, read_session_dates
from theatreplan.etl.validation.joins import warn_of_failed_joins
from theatreplan.etl.validation.plausibility import flag_stray_hours
from theatreplan.etl.validation.rules import require_value
from theatreplan.etl.validation.sessions import assign_surgeons, list_single_surgeons
from theatreplan.etl.validation.table_validator import TableValidator, drop_copies, reject_faulty_rows


@dataclass(frozen=True)
class Arrivals:
    """The validated table of arrivals."""

    records: list[CaseRow]
    """Rows like `Snapshot.cases`, which also have `listed_date`."""
    rejected: list[Rejection]
    copies: int
    notes: list[str]
    warnings: list[str]
    filtered: int = 0


def validate_arrivals(raw: RawSnapshot, snapshot: Snapshot, *, estimated: bool = False) -> Arrivals | None:
    """Return the arrivals, or None if there is no such table. Raise InputError if the table cannot be used.

    `snapshot` is the result of validating `raw`.
    """
    if "arrivals" not in raw.tables.keys() | raw.unread.keys():
        return None
    validator = TableValidator()
    settings = snapshot.settings
    arrivals = validator.read(raw, "arrivals", estimated=estimated)
    procedures = validator.read(raw, "procedures") if "procedures" in raw.tables else None
    session_ids = read_session_dates(raw).keys()
    units = {record["bed_unit"] for record in snapshot.beds or ()}
    copies = drop_copies(arrivals, arrivals.table.key) + merge_absence_rows(arrivals)
    known = (name for row in (*snapshot.cases, *snapshot.sessions) for name in split_names(row["surgeon"] or ""))
    assign_surgeons(arrivals, {*known, *list_single_surgeons(arrivals)})
    case_rules = CaseRules(
        settings=settings,
        procedures=list(procedures.records.values()) if procedures else [],
        session_ids=session_ids,
        units=units,
        icu_unit=snapshot.icu_unit,
        estimated=estimated,
    )
    flag_stray_hours(arrivals)
    case_rules.fill_defaults(arrivals)
    date_rule = require_value("listed_date", "Give it or an earliest_date.")
    validator.enforce(arrivals, [date_rule, *case_rules.list_rules(arrivals)])
    _flag_cases_already_listed(arrivals, snapshot)
    if "unavailability" in raw.tables:
        absences = validator.read(raw, "unavailability")
        check_unavailability(absences, validator)
        add_absences(arrivals, absences)

    rejected = reject_faulty_rows(arrivals)
    if fatal_faults := check_rejection_limit(arrivals.raw.source, len(arrivals.raw.rows), rejected, settings):
        row_faults = [fault for rejection in rejected for fault in rejection.faults]
        raise InputError(fatal_faults + row_faults)
    if rejected:
        arrivals.warnings.append(f"rejected, and left out: {format_rows(rejection.row for rejection in rejected)}")
    warn_of_failed_joins(arrivals, validator.get_names(raw), _list_known_specialties(snapshot))
    if settings.estimates.features:
        add_features(arrivals, settings)
    return Arrivals(
        records=list_case_rows(arrivals),
        rejected=rejected,
        copies=copies,
        notes=arrivals.prefix_source(arrivals.notes),
        warnings=arrivals.prefix_source(arrivals.warnings),
        filtered=arrivals.raw.filtered,
    )


def _list_known_specialties(snapshot: Snapshot) -> dict[str, set[str]]:
    """Return the specialties that have a session in this horizon or, by the timetable, in a later one."""
    rows = [*snapshot.sessions, *(snapshot.timetable.rows.values() if snapshot.timetable else ())]
    return {"specialty": collect_specialties(rows)}


def _flag_cases_already_listed(arrivals: CleanTable, snapshot: Snapshot) -> None:
    waiting = {case["case_id"] for case in snapshot.cases} | {rejection.case_id for rejection in snapshot.rejected}
    for row, case in arrivals.records.items():
        if case["case_id"] in waiting:
            arrivals.add_fault(
                row, "case_id", "is on the waiting list already", "Keep the case in one of the two tables."
            )
