"""Which figures a schedule takes: the hospital's own, the log's estimates, or those that a booking was made with.

The model is imported only when there is something to estimate.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from math import hypot
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from theatreplan.estimates.wards import add_ward_model
from theatreplan.etl.case_row import CaseRow
from theatreplan.etl.errors import Fault, InputError
from theatreplan.etl.snapshot import RawSnapshot, Record, Rejection, Snapshot, format_rows
from theatreplan.etl.tables import THEATRE_LOG, WAITING_LIST
from theatreplan.etl.validation.cases import check_rejection_limit
from theatreplan.etl.validation.disagreements import compare_list_with_log
from theatreplan.etl.validation.snapshot_validator import validate
from theatreplan.etl.validation.theatre_log import TheatreLog, validate_log
from theatreplan.words import format_count

if TYPE_CHECKING:
    from theatreplan.analytics.estimates.estimator import Estimate

_PARTS = (("expected_minutes", "minutes_sd"), ("stay_days",))
"""Columns that are kept, or estimated anew, together."""
_COLUMNS = tuple(column for part in _PARTS for column in part)
_LIKELY = ("likely_minutes", "likely_sd")
"""What the log expects of a case that keeps the hospital's minutes. They change its risks, and not its booked time."""


class Estimated(NamedTuple):
    snapshot: Snapshot
    """Every case has its minutes, and a stay if there are beds. A case that still lacks one is rejected."""
    used: dict[str, Record]
    """By case id: each column that was estimated, the `basis` of the minutes, and what the hospital had `given`."""
    accuracy: dict[str, Any] | None
    """As in accuracy.json. None if the log was not consulted."""


def validate_and_estimate(
    raw: RawSnapshot, frozen: Mapping[str, Record] | None = None, former_sessions: Collection[str] = ()
) -> Snapshot:
    """Validate a snapshot, apply the estimates if it has a log, and add the model of its wards.

    A log that cannot be read is only a warning, unless the waiting list needs its estimates.
    """
    log, faults = None, list[Fault]()
    if raw.settings.estimates.use != "never":
        try:
            log = validate_log(raw)
        except InputError as error:
            faults += error.faults
    try:
        snapshot = validate(raw, former_sessions=former_sessions, estimated=bool(log or frozen))
        if log or frozen:
            snapshot = apply_estimates(snapshot, log, frozen=frozen).snapshot
    except InputError as error:
        if not faults:
            raise
        raise InputError([*faults, *error.faults]) from None
    unread = [f"The theatre log is not used. {fault.describe().removesuffix('.')}" for fault in faults]
    done = compare_list_with_log(snapshot, log) if log else ()
    return add_ward_model(replace(snapshot, findings=[*snapshot.findings, *unread, *done]), log)


def apply_estimates(
    snapshot: Snapshot, log: TheatreLog | None, *, frozen: Mapping[str, Record] | None = None
) -> Estimated:
    """Apply `[estimates] use` to a snapshot of the hospital's own figures. Raise InputError for too many gaps.

    `frozen` has the estimates that each booked case was booked with, or {} if it had none.
    Such a case keeps its figures until the hospital changes its own figure, or the procedure.
    """
    frozen, use = frozen or {}, snapshot.settings.estimates.use
    study = None
    if log and use != "never":
        from theatreplan.estimates.log_study import LogStudy

        study = LogStudy.of(snapshot, log)

    chooser, used = _Chooser(snapshot), {}
    for case, minutes, stay in study.cases if study else [(case, None, None) for case in snapshot.cases]:
        if taken := chooser.choose(case, minutes, stay, frozen.get(case["case_id"])):
            used[case["case_id"]] = taken | {"given": {name: case.get(name) for name in ("procedure", *_COLUMNS)}}
    cases = [_with_figures(case, used.get(case["case_id"], {})) for case in snapshot.cases]
    filled = _reject_gaps(replace(snapshot, cases=cases), chooser)
    used = {case["case_id"]: used[case["case_id"]] for case in filled.cases if case["case_id"] in used}
    notes = [*filled.notes, *(study.log.notes if study else ()), *_describe_use(used, frozen)]
    findings = filled.findings + (study.warnings if study else [])
    accuracy = study.accuracy if study else None
    return Estimated(replace(filled, notes=notes, findings=findings, estimates=used), used, accuracy)


def minutes_of(estimate: "Estimate") -> float:
    """Return the estimated minutes, rounded and within the range of the waiting list's column."""
    return float(_clamp(round(estimate.mean, 1), "expected_minutes"))


def stay_of(estimate: "Estimate", case: CaseRow) -> int:
    """Return the estimated stay in whole days, and never less than the days in intensive care."""
    return max(int(_clamp(round(estimate.mean), "stay_days")), int(case["icu_days"] or 0))


def _clamp(value: float, column: str) -> float:
    low, high = WAITING_LIST[column].between or (value, value)
    return float(min(max(value, low), high))


def _with_figures(case: CaseRow, figures: Record) -> CaseRow:
    return cast(CaseRow, case | {column: figures[column] for column in (*_COLUMNS, *_LIKELY) if column in figures})


class _Chooser:
    """Decides, column by column, between the hospital's figure and the estimate."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.may_replace = snapshot.settings.estimates.use == "better"
        self.units = {record["bed_unit"] for record in snapshot.beds or ()}

    def choose(
        self, case: CaseRow, minutes: "Estimate | None", stay: "Estimate | None", earlier: Record | None
    ) -> Record:
        """Return the columns that take an estimate. `earlier` has those of a case that is already booked."""
        taken = {} if earlier is None else _keep_unchanged(earlier, case)
        is_unbooked = earlier is None
        if minutes and "expected_minutes" not in taken and (is_unbooked or case["expected_minutes"] is None):
            taken |= self._choose_minutes(case, minutes)
        if stay and "stay_days" not in taken and (is_unbooked or case["stay_days"] is None):
            taken |= self._choose_stay(case, stay)
        return taken

    def lacks_a_ward(self, case: CaseRow, stay_days: int) -> bool:
        return bool(self.units) and stay_days > (case["icu_days"] or 0) and case["bed_unit"] not in self.units

    def _choose_minutes(self, case: CaseRow, estimate: "Estimate") -> Record:
        given, minutes = case["expected_minutes"], minutes_of(estimate)
        if given is not None and not self._should_replace(case, given, minutes, estimate):
            return _describe_kept_minutes(given, case["minutes_sd"], estimate)
        taken = {"expected_minutes": minutes, "basis": estimate.basis}
        keeps_own_sd = given is None and case["minutes_sd"] is not None
        return taken if keeps_own_sd else taken | {"minutes_sd": round(estimate.sd, 1)}

    def _choose_stay(self, case: CaseRow, estimate: "Estimate") -> Record:
        given, days = case["stay_days"], stay_of(estimate, case)
        if given is None or (self._should_replace(case, given, days, estimate) and not self.lacks_a_ward(case, days)):
            return {"stay_days": days}
        return {}

    def _should_replace(self, case: CaseRow, given: float, value: float, estimate: "Estimate") -> bool:
        could_break_a_pin = (case["pinned_session"] or case.get("booked_date")) and value > given
        return self.may_replace and estimate.beats_figure and value != given and not could_break_a_pin


def _describe_kept_minutes(given: float, own_sd: float | None, estimate: "Estimate") -> Record:
    """Return how a case varies that keeps the hospital's minutes. `minutes_sd` includes their bias."""
    spread = {"minutes_sd": round(hypot(estimate.sd, estimate.mean - given), 1)} if own_sd is None else {}
    if minutes_of(estimate) == given:
        return spread
    return spread | {"likely_minutes": minutes_of(estimate), "likely_sd": round(estimate.sd, 1) if spread else own_sd}


def _keep_unchanged(earlier: Record, case: CaseRow) -> Record:
    """Return a booking's earlier estimates, for the columns where the hospital's own figures have not changed."""
    given, kept = earlier.get("given", {}), dict[str, Any]()
    for part in _PARTS:
        if all(given.get(name) == case.get(name) for name in ("procedure", *part)):
            names = (*part, *_LIKELY) if "expected_minutes" in part else part
            kept |= {name: earlier[name] for name in names if name in earlier}
    return kept | ({"basis": earlier.get("basis", "")} if "expected_minutes" in kept else {})


def _reject_gaps(snapshot: Snapshot, chooser: _Chooser) -> Snapshot:
    """Reject the cases that passed validation with an empty cell, and then got no estimate for it."""
    cases, rejected = [], []
    for case in snapshot.cases:
        row = snapshot.case_rows.get(case["case_id"], 0)
        gaps = [
            Fault(source=WAITING_LIST.name, row=row, column=column, problem=problem, remedy=remedy)
            for column, problem, remedy in _find_gaps(case, chooser)
        ]
        if gaps:
            rejected.append(Rejection(row, case["case_id"], gaps))
        else:
            cases.append(case)
    if not rejected:
        return snapshot
    rows = format_rows(rejection.row for rejection in rejected)
    finding = f"{WAITING_LIST.name}: rejected for lack of an estimate or a ward: {rows}"
    rejected = sorted(snapshot.rejected + rejected, key=lambda rejection: rejection.row)
    if stops := check_rejection_limit(
        WAITING_LIST.name, snapshot.rows - snapshot.filtered, rejected, snapshot.settings
    ):
        raise InputError([*stops, *(fault for rejection in rejected for fault in rejection.faults)])
    return replace(snapshot, cases=cases, rejected=rejected, findings=[*snapshot.findings, finding])


def _find_gaps(case: CaseRow, chooser: _Chooser) -> Iterator[tuple[str, str, str]]:
    for column in ("expected_minutes", "stay_days") if chooser.units else ("expected_minutes",):
        if case.get(column) is None:
            problem = f"is empty, and {THEATRE_LOG.name} gives no estimate for it"
            yield column, problem, "Fill it in, here or in the procedures table."
    if chooser.lacks_a_ward(case, case["stay_days"] or 0):
        yield "bed_unit", "is empty, and the estimated stay needs a bed", "Give the ward, or the stay_days."


def _describe_use(used: Mapping[str, Record], frozen: Mapping[str, Record]) -> Iterator[str]:
    for column in _COLUMNS:
        if given := [figures["given"][column] for figures in used.values() if column in figures]:
            note = f"{column} is estimated from the theatre log for {format_count(len(given), 'case')}"
            if replaced := len(given) - given.count(None):
                note += f", {replaced:,} of them in place of a figure that it beat in the back-test"
            yield note
    if kept := sum(figures == frozen.get(case_id) for case_id, figures in used.items()):
        yield f"the estimates of {format_count(kept, 'earlier booking')} stay as they were"
