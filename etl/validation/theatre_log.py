"""What happened in the theatres. No bad row stops a run, and a slip in a figure does not cost the row."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from theatreplan.etl.cells.cleaning import CleanTable
from theatreplan.etl.labels import label_key
from theatreplan.etl.snapshot import Check, RawSnapshot, Record, Rejection, row_list
from theatreplan.etl.tables import THEATRE_LOG
from theatreplan.etl.validation.cases import add_features
from theatreplan.etl.validation.names import Spellings
from theatreplan.etl.validation.placeholders import clear_placeholders
from theatreplan.etl.validation.rules import among, declared
from theatreplan.etl.validation.table_validator import TableValidator, drop_copies, reject_faulty

DONE, BY_HOSPITAL, BY_PATIENT = OUTCOMES = ("done", "cancelled_by_hospital", "cancelled_by_patient")
_BY_SOMEONE = "cancelled"
_FIGURES = {name: name for name in ("actual_minutes", "expected_minutes", "actual_stay_days")}
_FIGURES |= {"in_time": "actual_minutes", "out_time": "actual_minutes"}
"""The figure that a slip in each of these columns costs."""
_CANCELLED = r"(?:cancell?ed|cancell?ation|cancel|postponed)"
_PATIENT, _HOSPITAL = r"(?:the )?(?:patient|pt)", r"(?:the )?(?:hospital|provider|trust|surgeon|theatre)"
_WORDINGS = {
    DONE: r"done|complete|completed|performed|operated|treated|finished",
    BY_PATIENT: rf"{_CANCELLED} (?:by )?{_PATIENT}|{_PATIENT} {_CANCELLED}|dna|did not attend|no show",
    BY_HOSPITAL: rf"{_CANCELLED} (?:by )?{_HOSPITAL}|{_HOSPITAL} {_CANCELLED}",
    _BY_SOMEONE: rf"{_CANCELLED}(?: on (?:the )?day)?",
}


@dataclass(frozen=True)
class TheatreLog:
    records: list[Record]
    """In the table's order. A case may have several: cancelled on one day, and done on another."""
    rejected: list[Rejection]
    copies: int
    notes: list[str]
    warnings: list[str]
    checks: list[Check]
    filtered: int = 0
    rows: Sequence[int] = ()
    """The number of each record's row."""


def validate_log(raw: RawSnapshot, *, great_expectations: bool = False) -> TheatreLog | None:
    """None without the table. Raises InputError only for the file or a whole column."""
    if THEATRE_LOG.name not in raw.tables.keys() | raw.unread.keys():
        return None
    inspector = TableValidator(great_expectations=great_expectations)
    log = inspector.read(raw, THEATRE_LOG.name)
    for column in ("specialty", "procedure", "surgeon"):
        clear_placeholders(log, column)
        Spellings(column).unify(log)
    _name_outcomes(log)
    known = among("outcome", OUTCOMES, "a known outcome", f"Use one of {', '.join(OUTCOMES)}.")
    inspector.enforce(log, [*declared(log.table), known])
    forgive_slips(log)
    if rejected := reject_faulty(log):
        columns = ", ".join(dict.fromkeys(fault.column or "the number of fields" for fault in log.faults))
        log.warnings.append(f"rejected for {columns}, and left out: {row_list(it.row for it in rejected)}")
    copies = drop_copies(log, ("case_id",))  # without an id, two like rows may well be two patients
    add_features(log, raw.settings)
    notes, warnings = log.said(log.notes), log.said(log.warnings)
    records, rows = list(log.records.values()), list(log.records)
    return TheatreLog(records, rejected, copies, notes, warnings, inspector.checks, log.raw.filtered, rows)


def forgive_slips(log: CleanTable) -> None:
    """Empty each figure that has a fault, and drop the fault."""
    slips: dict[str, set[int]] = defaultdict(set)
    for fault in log.faults:
        if fault.row and (figure := _FIGURES.get(fault.column)):
            record = log.records[fault.row]
            if record[figure] != 0 or record["outcome"] == DONE:  # a cancelled case does take no time
                slips[figure].add(fault.row)
            record[figure] = None
    log.faults = [fault for fault in log.faults if fault.column not in _FIGURES]
    for figure, rows in slips.items():
        log.warnings.append(f"{figure} is unreadable or out of range, and taken as unknown: {row_list(sorted(rows))}")


def _name_outcomes(log: CleanTable) -> None:
    unattributed = []
    outcome_of = cache(_outcome)
    for row, record in log.records.items():
        record["outcome"] = outcome_of(record["outcome"] or DONE)
        if record["outcome"] == _BY_SOMEONE:
            record["outcome"] = BY_HOSPITAL  # which is the reading that protects the patient
            unattributed.append(row)
    if unattributed:
        log.warnings.append(
            f"a cancellation that does not say whose is taken as the hospital's: {row_list(unattributed)}"
        )


def _outcome(cell: str) -> str:
    wording = " ".join(re.findall(r"\w+", label_key(cell)))
    return next((outcome for outcome, pattern in _WORDINGS.items() if re.fullmatch(pattern, wording)), cell)
