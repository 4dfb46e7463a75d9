"""Validate the theatre log. No bad row stops a run, and a row with a bad figure loses only that figure."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.labels import label_key
from theatreplan.etl.snapshot import Check, RawSnapshot, Record, Rejection, format_rows
from theatreplan.etl.tables import THEATRE_LOG
from theatreplan.etl.validation.cancellation_causes import parse_cause
from theatreplan.etl.validation.cases import add_features
from theatreplan.etl.validation.joins import warn_of_failed_joins
from theatreplan.etl.validation.rules import list_declared_rules, require_one_of
from theatreplan.etl.validation.table_validator import TableValidator, drop_copies, leave_out_faulty_rows

DONE, BY_HOSPITAL, BY_PATIENT = OUTCOMES = ("done", "cancelled_by_hospital", "cancelled_by_patient")
_BY_UNKNOWN = "cancelled"
_FIGURES = {name: name for name in ("actual_minutes", "expected_minutes", "actual_stay_days", "expected_stay_days")}
_FIGURES |= {"in_time": "actual_minutes", "out_time": "actual_minutes"}
"""For each of these columns, the figure that becomes unknown if its cell is bad."""
_CANCELLED = r"(?:cancell?ed|cancell?ation|cancel|postponed)"
_PATIENT, _HOSPITAL = r"(?:the )?(?:patient|pt)", r"(?:the )?(?:hospital|provider|trust|surgeon|theatre)"
_WORDINGS = {
    DONE: r"done|complete|completed|performed|operated|treated|finished",
    BY_PATIENT: rf"{_CANCELLED} (?:by )?{_PATIENT}|{_PATIENT} {_CANCELLED}|dna|did not attend|no show",
    BY_HOSPITAL: rf"{_CANCELLED} (?:by )?{_HOSPITAL}|{_HOSPITAL} {_CANCELLED}",
    _BY_UNKNOWN: rf"{_CANCELLED}(?: on (?:the )?day)?",
}


@dataclass(frozen=True)
class TheatreLog:
    """The validated theatre log."""

    records: list[Record]
    """The rows in the table's order. A case may have several: cancelled on one day, and done on another."""
    rejected: list[Rejection]
    copies: int
    notes: list[str]
    warnings: list[str]
    checks: list[Check]
    filtered: int = 0
    rows: Sequence[int] = ()
    """The number of each record's row."""
    has_dates: bool = True
    """If not, every record has the day of the snapshot."""


def validate_log(raw: RawSnapshot, *, great_expectations: bool = False) -> TheatreLog | None:
    """Return the log, or None if there is no such table. Raise InputError only for the file or a whole column."""
    if THEATRE_LOG.name not in raw.tables.keys() | raw.unread.keys():
        return None
    validator = TableValidator(great_expectations=great_expectations)
    log = validator.read(raw, THEATRE_LOG.name)
    if not (has_dates := "date" in log.raw.columns):
        log.notes.append("there is no date, so the estimates are not back-tested, and the wards learn nothing from it")
        for record in log.records.values():
            record["date"] = str(raw.settings.as_of)
    _normalise_outcomes(log)
    outcome_rule = require_one_of("outcome", OUTCOMES, "a known outcome", f"Use one of {', '.join(OUTCOMES)}.")
    validator.enforce(log, [*list_declared_rules(log.table), outcome_rule])
    clear_bad_figures(log)
    rejected = leave_out_faulty_rows(log)
    copies = drop_copies(log, ("case_id",))  # without an id, two like rows may well be two patients
    add_features(log, raw.settings)
    warn_of_failed_joins(log, validator.get_names(raw))
    return TheatreLog(
        records=list(log.records.values()),
        rejected=rejected,
        copies=copies,
        notes=log.prefix_source(log.notes),
        warnings=log.prefix_source(log.warnings),
        checks=validator.checks,
        filtered=log.raw.filtered,
        rows=list(log.records),
        has_dates=has_dates,
    )


def clear_bad_figures(log: CleanTable) -> None:
    """Empty each figure that has a fault, and drop the fault."""
    bad_rows: dict[str, set[int]] = defaultdict(set)
    for fault in log.faults:
        if fault.row and (figure := _FIGURES.get(fault.column)):
            record = log.records[fault.row]
            if record[figure] != 0 or record["outcome"] == DONE:  # a cancelled case does take no time
                bad_rows[figure].add(fault.row)
            record[figure] = None
    log.faults = [fault for fault in log.faults if fault.column not in _FIGURES]
    for figure, rows in bad_rows.items():
        log.warnings.append(
            f"{figure} is unreadable or out of range, and taken as unknown: {format_rows(sorted(rows))}"
        )


def _normalise_outcomes(log: CleanTable) -> None:
    """Replace each wording of an outcome with one of OUTCOMES, and of a cause with ours. An empty cell means done."""
    unattributed, contradictory = [], []
    parse_outcome = cache(_parse_outcome)
    for row, record in log.records.items():
        record["outcome"] = parse_outcome(record["outcome"] or DONE)
        record["cancellation_cause"] = record["cancellation_cause"] and parse_cause(record["cancellation_cause"])
        if record["outcome"] == _BY_UNKNOWN and record["cancellation_cause"] == "patient":
            record["outcome"] = BY_PATIENT
        elif record["outcome"] == _BY_UNKNOWN:
            record["outcome"] = BY_HOSPITAL  # which is the reading that protects the patient
            unattributed.append(row)
        elif record["outcome"] == DONE and record["cancellation_cause"]:
            contradictory.append(row)
    if contradictory:
        log.warnings.append(
            f"cancellation_cause is filled, but the outcome counts as done: {format_rows(contradictory)}"
        )
    if unattributed:
        log.warnings.append(
            f"a cancellation that does not say whose is taken as the hospital's: {format_rows(unattributed)}"
        )


def _parse_outcome(cell: str) -> str:
    """Return the outcome that the cell's words mean, or the cell itself if they are unknown."""
    wording = " ".join(re.findall(r"\w+", label_key(cell)))
    return next((outcome for outcome, pattern in _WORDINGS.items() if re.fullmatch(pattern, wording)), cell)
