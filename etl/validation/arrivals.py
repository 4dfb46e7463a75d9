"""The cases that are still to join the waiting list, held to the same rules as those on it."""

from dataclasses import dataclass

from theatreplan.etl.cells.cleaning import CleanTable
from theatreplan.etl.errors import InputError
from theatreplan.etl.snapshot import RawSnapshot, Record, Rejection, Snapshot, row_list
from theatreplan.etl.validation.cases import CaseRules, add_features, too_many_rejected
from theatreplan.etl.validation.names import Spellings
from theatreplan.etl.validation.placeholders import clear_placeholders
from theatreplan.etl.validation.plausibility import flag_stray_hours
from theatreplan.etl.validation.rules import required
from theatreplan.etl.validation.table_validator import TableValidator, drop_copies, reject_faulty


@dataclass(frozen=True)
class Arrivals:
    records: list[Record]
    """As `Snapshot.cases`, with `listed_date`."""
    rejected: list[Rejection]
    copies: int
    notes: list[str]
    warnings: list[str]
    filtered: int = 0


def validate_arrivals(raw: RawSnapshot, snapshot: Snapshot, *, estimated: bool = False) -> Arrivals | None:
    """None without the table. `snapshot` is `raw`, validated. Raises InputError."""
    if "arrivals" not in raw.tables.keys() | raw.unread.keys():
        return None
    inspector, settings = TableValidator(), snapshot.settings
    arrivals = inspector.read(raw, "arrivals", estimated=estimated)
    procedures = inspector.read(raw, "procedures") if "procedures" in raw.tables else None
    session_ids = set(inspector.read(raw, "sessions").cells("session_id").values())
    units = {record["bed_unit"] for record in snapshot.beds or ()}
    clear_placeholders(arrivals, "surgeon", (record["surgeon"] for record in snapshot.surgeons))
    clear_placeholders(arrivals, "bed_unit", units)
    clear_placeholders(arrivals, "patient_id")
    clear_placeholders(arrivals, "priority", settings.priorities)
    clear_placeholders(arrivals, "pinned_session", session_ids)
    _spell_as(snapshot, arrivals, procedures)
    copies = drop_copies(arrivals, arrivals.table.key)
    case_rules = CaseRules(
        settings=settings,
        procedures=list(procedures.records.values()) if procedures else [],
        session_ids=session_ids,
        units=units,
        icu_unit=snapshot.icu_unit,
        estimated=estimated,
    )
    flag_stray_hours(arrivals)
    case_rules.complete(arrivals)
    inspector.enforce(arrivals, [required("listed_date", "Give it or an earliest_date."), *case_rules.rules(arrivals)])
    waiting = {case["case_id"] for case in snapshot.cases} | {rejection.case_id for rejection in snapshot.rejected}
    for row, case in arrivals.records.items():
        if case["case_id"] in waiting:
            arrivals.fault(row, "case_id", "is on the waiting list already", "Keep the case in one of the two tables.")

    rejected = reject_faulty(arrivals)
    if stops := too_many_rejected(arrivals.raw.source, len(arrivals.raw.rows), rejected, settings):
        raise InputError([*stops, *(fault for rejection in rejected for fault in rejection.faults)])
    if rejected:
        arrivals.warnings.append(f"rejected, and left out: {row_list(it.row for it in rejected)}")
    if settings.estimates.features:
        add_features(arrivals, settings)
    notes, warnings = arrivals.said(arrivals.notes), arrivals.said(arrivals.warnings)
    return Arrivals(list(arrivals.records.values()), rejected, copies, notes, warnings, arrivals.raw.filtered)


def _spell_as(snapshot: Snapshot, arrivals: CleanTable, procedures: CleanTable | None) -> None:
    def names(column: str, *tables: list[Record] | None) -> list[str | None]:
        return [*dict.fromkeys(record[column] for table in tables for record in table or ())]

    in_the_grid = [name for session in snapshot.sessions for name in session["specialties"]]
    Spellings("specialty", [*in_the_grid, *names("specialty", snapshot.cases)]).unify(arrivals)
    Spellings("surgeon", names("surgeon", snapshot.sessions, snapshot.cases, snapshot.surgeons)).unify(arrivals)
    Spellings("priority", snapshot.settings.priorities).unify(arrivals)
    Spellings("bed_unit", names("bed_unit", snapshot.beds, snapshot.cases)).unify(procedures, arrivals)
