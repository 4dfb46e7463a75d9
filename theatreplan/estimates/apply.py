"""Which figures a schedule takes: the hospital's own, the log's estimates, or those that a promise was made with.

The model is imported only when there is something to estimate.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from math import hypot
from typing import TYPE_CHECKING, Any, NamedTuple

from theatreplan.etl.errors import Fault, InputError
from theatreplan.etl.snapshot import RawSnapshot, Record, Rejection, Snapshot, row_list
from theatreplan.etl.tables import THEATRE_LOG, WAITING_LIST
from theatreplan.etl.validation.cases import too_many_rejected
from theatreplan.etl.validation.snapshot_validator import validate
from theatreplan.etl.validation.theatre_log import TheatreLog, validate_log
from theatreplan.optimizer.spread import Spread
from theatreplan.words import counted

if TYPE_CHECKING:
    from theatreplan.analytics.estimates.estimator import Estimate

_PARTS = (("expected_minutes", "minutes_sd"), ("stay_days",))
"""Columns that are kept, or estimated anew, together."""
_COLUMNS = tuple(column for part in _PARTS for column in part)


class Estimated(NamedTuple):
    snapshot: Snapshot
    """Every case has its minutes, and a stay if there are beds. One that cannot have is rejected."""
    used: dict[str, Record]
    """By case id: each column that was estimated, the `basis` of the minutes, and what the hospital had `given`."""
    accuracy: dict[str, Any] | None
    """As in accuracy.json. None if the log was not consulted."""


class Spreads(NamedTuple):
    """None where the log has nothing to say."""

    minutes: Spread | None
    stay_days: Spread | None


def estimated_snapshot(
    raw: RawSnapshot, frozen: Mapping[str, Record] | None = None, former_sessions: Collection[str] = ()
) -> Snapshot:
    """Validated, and with estimates if it has a log. A log that cannot be read stops only a list that needs it."""
    log, faults = None, list[Fault]()
    if raw.settings.estimates.use != "never":
        try:
            log = validate_log(raw)
        except InputError as error:
            faults += error.faults
    try:
        snapshot = validate(raw, former_sessions=former_sessions, estimated=bool(log or frozen))
        if log or frozen:
            snapshot = with_estimates(snapshot, log, frozen=frozen).snapshot
    except InputError as error:
        if not faults:
            raise
        raise InputError([*faults, *error.faults]) from None
    unread = [f"The theatre log is not used. {fault.describe().removesuffix('.')}" for fault in faults]
    return replace(snapshot, findings=snapshot.findings + unread)


def with_estimates(
    snapshot: Snapshot, log: TheatreLog | None, *, frozen: Mapping[str, Record] | None = None
) -> Estimated:
    """Apply `[estimates] use` to a snapshot of the hospital's own figures. Raises InputError for too many gaps.

    `frozen` has, for each promised booking, its entry in the `used` of the run that made it, or {} if it had none.
    Such a case keeps those figures until the hospital changes its own, or the procedure.
    """
    frozen, use = frozen or {}, snapshot.settings.estimates.use
    has_gaps = any(case[column] is None for case in snapshot.cases for column in _COLUMNS)
    study = None
    if log and (use == "better" or (use == "missing" and has_gaps)):
        from theatreplan.estimates.log_study import LogStudy

        study = LogStudy.of(snapshot, log)

    chooser, used = _Chooser(snapshot), {}
    for case, minutes, stay in study.cases if study else [(case, None, None) for case in snapshot.cases]:
        if taken := chooser.choose(case, minutes, stay, frozen.get(case["case_id"])):
            used[case["case_id"]] = taken | {"given": {name: case[name] for name in ("procedure", *_COLUMNS)}}
    cases = [case | _columns(used.get(case["case_id"], {})) for case in snapshot.cases]
    filled = _without_gaps(replace(snapshot, cases=cases), chooser)
    used = {case["case_id"]: used[case["case_id"]] for case in filled.cases if case["case_id"] in used}
    notes = [*filled.notes, *(study.log.notes if study else ()), *_notes(used, frozen)]
    findings = filled.findings + (study.warnings if study else [])
    accuracy = study.accuracy if study else None
    return Estimated(replace(filled, notes=notes, findings=findings, estimates=used), used, accuracy)


def spreads(snapshot: Snapshot, log: TheatreLog) -> dict[str, Spreads]:
    """By case id, how the log expects each case to turn out, whatever figures a schedule takes for it."""
    from theatreplan.estimates.log_study import LogStudy

    used = snapshot.estimates or {}
    as_given = [case | used.get(case["case_id"], {}).get("given", {}) for case in snapshot.cases]
    return {
        case["case_id"]: Spreads(minutes and Spread(minutes.mean, minutes.sd), stay and Spread(stay.mean, stay.sd))
        for case, minutes, stay in LogStudy.of(replace(snapshot, cases=as_given), log, prove=False).cases
    }


def minutes_of(estimate: "Estimate") -> float:
    """As a waiting list could hold it."""
    return float(_within(round(estimate.mean, 1), "expected_minutes"))


def stay_of(estimate: "Estimate", case: Record) -> int:
    return max(int(_within(round(estimate.mean), "stay_days")), int(case["icu_days"] or 0))


def _within(value: float, column: str) -> float:
    low, high = WAITING_LIST[column].between or (value, value)
    return float(min(max(value, low), high))


def _columns(taken: Record) -> Record:
    return {column: taken[column] for column in _COLUMNS if column in taken}


class _Chooser:
    def __init__(self, snapshot: Snapshot) -> None:
        self.may_replace = snapshot.settings.estimates.use == "better"
        self.units = {record["bed_unit"] for record in snapshot.beds or ()}

    def choose(
        self, case: Record, minutes: "Estimate | None", stay: "Estimate | None", earlier: Record | None
    ) -> Record:
        """The columns that do not keep the hospital's figure."""
        taken = {} if earlier is None else _still_holding(earlier, case)
        is_free = earlier is None
        if minutes and "expected_minutes" not in taken and (is_free or case["expected_minutes"] is None):
            taken |= self._minutes(case, minutes)
        if stay and "stay_days" not in taken and (is_free or case["stay_days"] is None):
            taken |= self._stay(case, stay)
        return taken

    def lacks_a_ward(self, case: Record, stay_days: int) -> bool:
        return bool(self.units) and stay_days > (case["icu_days"] or 0) and case["bed_unit"] not in self.units

    def _minutes(self, case: Record, estimate: "Estimate") -> Record:
        given, minutes = case["expected_minutes"], minutes_of(estimate)
        if given is not None and not self._replaces(case, given, minutes, estimate):
            # The hospital's figure stays, so how far it is from the mean is part of its doubt.
            sd = round(hypot(estimate.sd, estimate.mean - given), 1)
            return {"minutes_sd": sd} if case["minutes_sd"] is None else {}
        taken = {"expected_minutes": minutes, "basis": estimate.basis}
        keeps_own_sd = given is None and case["minutes_sd"] is not None
        return taken if keeps_own_sd else taken | {"minutes_sd": round(estimate.sd, 1)}

    def _stay(self, case: Record, estimate: "Estimate") -> Record:
        given, days = case["stay_days"], stay_of(estimate, case)
        if given is None or (self._replaces(case, given, days, estimate) and not self.lacks_a_ward(case, days)):
            return {"stay_days": days}
        return {}

    def _replaces(self, case: Record, given: float, value: float, estimate: "Estimate") -> bool:
        could_break_a_pin = case["pinned_session"] and value > given
        return self.may_replace and estimate.beats_figure and value != given and not could_break_a_pin


def _still_holding(earlier: Record, case: Record) -> Record:
    """Those of a promised booking's estimates for which the hospital still says what it said then."""
    given, holding = earlier.get("given", {}), dict[str, Any]()
    for part in _PARTS:
        if all(given.get(name) == case[name] for name in ("procedure", *part)):
            holding |= {name: earlier[name] for name in part if name in earlier}
    return holding | ({"basis": earlier.get("basis", "")} if "expected_minutes" in holding else {})


def _without_gaps(snapshot: Snapshot, chooser: _Chooser) -> Snapshot:
    """Reject the cases that validation let through for an estimate that did not come."""
    cases, rejected = [], []
    for case in snapshot.cases:
        row = snapshot.case_rows.get(case["case_id"], 0)
        gaps = [
            Fault(source=WAITING_LIST.name, row=row, column=column, problem=problem, remedy=remedy)
            for column, problem, remedy in _gaps(case, chooser)
        ]
        if gaps:
            rejected.append(Rejection(row, case["case_id"], gaps))
        else:
            cases.append(case)
    if not rejected:
        return snapshot
    finding = f"{WAITING_LIST.name}: rejected for want of an estimate or a ward: {row_list(it.row for it in rejected)}"
    rejected = sorted(snapshot.rejected + rejected, key=lambda it: it.row)
    if stops := too_many_rejected(WAITING_LIST.name, snapshot.rows - snapshot.filtered, rejected, snapshot.settings):
        raise InputError([*stops, *(fault for it in rejected for fault in it.faults)])
    return replace(snapshot, cases=cases, rejected=rejected, findings=[*snapshot.findings, finding])


def _gaps(case: Record, chooser: _Chooser) -> Iterator[tuple[str, str, str]]:
    for column in ("expected_minutes", "stay_days") if chooser.units else ("expected_minutes",):
        if case[column] is None:
            problem = f"is empty, and {THEATRE_LOG.name} gives no estimate for it"
            yield column, problem, "Fill it in, here or in the procedures table."
    if chooser.lacks_a_ward(case, case["stay_days"] or 0):
        yield "bed_unit", "is empty, and the estimated stay needs a bed", "Give the ward, or the stay_days."


def _notes(used: Mapping[str, Record], frozen: Mapping[str, Record]) -> Iterator[str]:
    for column in _COLUMNS:
        given = [it["given"][column] for it in used.values() if column in it]
        if given:
            replaced = len(given) - given.count(None)
            instead = f", {replaced:,} of them in place of a figure that it beat in the back-test" * bool(replaced)
            yield f"{column} is estimated from the theatre log for {counted(len(given), 'case')}{instead}"
    if kept := sum(it == frozen.get(case_id) for case_id, it in used.items()):
        yield f"the estimates of {counted(kept, 'promised booking')} stay as they were"
