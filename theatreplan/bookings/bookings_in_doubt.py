"""Keep the bookings that tonight's inpatients put in doubt.

A ward that is too full tonight may have room by the day of an admission. So a booking loses its bed only if:

- the beds are too few even without the inpatients; or
- its admission is within `notice_days`, and the stays that are known leave it no bed.

The optimizer knows only one census. To keep the other bookings, just enough inpatients are *excused*
from that census to let them fit. No bed is left over, so no new patient is booked into a full ward.
"""

from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from datetime import date, timedelta

from theatreplan.bookings.fixed_bookings import fix_those_that_fit
from theatreplan.bookings.replan_context import ExcusedBeds, ReplanContext
from theatreplan.etl.snapshot import Snapshot
from theatreplan.optimizer.problem import Problem, Schedule, UnitDay
from theatreplan.optimizer.verify import check_bookings
from theatreplan.plan.rows import ScheduleRow


def find_bookings_to_cancel(snapshot: Snapshot, context: ReplanContext, rows: Iterable[ScheduleRow]) -> dict[str, str]:
    """Return, by case id, why the known stays leave no bed for a patient who is admitted within `notice_days`.

    `rows` are a plan's, and not the ledger's: a session that has moved can bring an admission forward.
    """
    last_day = context.today + timedelta(days=snapshot.settings.service.notice_days)
    return find_bookings_without_bed(snapshot, context, [row for row in rows if row.admission_date <= last_day])


def find_bookings_without_bed(
    snapshot: Snapshot, context: ReplanContext, rows: Sequence[ScheduleRow]
) -> dict[str, str]:
    """Return, by case id, the reason for each of these bookings that would have to give way to the known stays."""
    bookings = {row.case_id: row.session_id for row in rows}
    known = _build_problem_without(snapshot, context, "unsure", bookings)
    reasons = _find_overfull_bookings(known, bookings)
    if not reasons:
        return {}

    # The order in which bookings are kept is that of fixed_bookings.py.
    pinned = {case["case_id"] for case in snapshot.cases if case["pinned_session"] == bookings.get(case["case_id"], "")}
    pinned |= {case.id for case in known.cases if case.booked_day is not None}
    admitted = {row.case_id for row in rows if row.admission_date <= context.today}

    for case_ids in (pinned, admitted, bookings):
        known = fix_those_that_fit(known, {case_id: bookings[case_id] for case_id in case_ids})
    kept = {case.id for case in known.cases if case.pinned_session}
    return {case_id: reason for case_id, reason in reasons.items() if case_id not in kept}


def excuse_beds(snapshot: Snapshot, context: ReplanContext, bookings: Schedule) -> ReplanContext:
    """Return the context with as many inpatients excused as these bookings need, and no more.

    Where any are excused, so are enough for the hospital's new pins, which would otherwise take those beds.
    """
    inpatients = _count(snapshot, "inpatients")
    excused = _list_missing_beds(snapshot, context, bookings, inpatients)
    pins = {case["case_id"]: pin for case in snapshot.cases if (pin := case["pinned_session"])}
    if excused and pins:
        in_doubt = {(unit, day): inpatients[unit, day] for unit, day, _ in excused}
        with_pins = _list_missing_beds(snapshot, context, {**bookings, **pins}, in_doubt)
        excused = tuple({beds[:2]: beds for beds in sorted(excused + with_pins)}.values())  # the larger of the two
    return replace(context, excused_beds=excused)


def take_back_excused_beds(snapshot: Snapshot, context: ReplanContext, bookings: Schedule) -> ReplanContext:
    """Return the context without the excused beds that these bookings do not need."""
    excused = {(unit, day): number for unit, day, number in context.excused_beds}
    return replace(context, excused_beds=_list_missing_beds(snapshot, context, bookings, excused))


def takes_excused_bed(problem: Problem, context: ReplanContext, bookings: Schedule) -> bool:
    """Return whether any of these bookings needs a bed on a day for which inpatients are excused."""
    if not context.excused_beds:
        return False
    needed = check_bookings(problem, bookings.items()).booked_beds
    return any((unit, day) in needed for unit, day, _ in context.excused_beds)


def _list_missing_beds(
    snapshot: Snapshot, context: ReplanContext, bookings: Schedule, most: dict[UnitDay, int]
) -> tuple[ExcusedBeds, ...]:
    """Return how many beds each unit-day lacks for the bookings beside its whole census, up to `most`."""
    problem = _build_problem(snapshot, replace(context, excused_beds=()), bookings)
    beds = problem.beds or {}
    missing = []
    for unit_day, booked in sorted(check_bookings(problem, bookings.items()).booked_beds.items()):
        if most.get(unit_day) and (lacking := beds[unit_day].occupied + booked - beds[unit_day].beds) > 0:
            missing.append(ExcusedBeds(*unit_day, min(lacking, most[unit_day])))
    return tuple(missing)


def _find_overfull_bookings(problem: Problem, bookings: Schedule) -> dict[str, str]:
    """Return the checker's first message about each booking that needs a bed on an overfull day."""
    reasons: dict[str, str] = {}
    for violation in check_bookings(problem, bookings.items()).violations:
        if violation.rule == "bed_capacity":
            reasons = dict.fromkeys(violation.cases, violation.message) | reasons
    return reasons


def _count(snapshot: Snapshot, part: str) -> dict[UnitDay, int]:
    """Return one part of the census, by unit-day. `add_census` describes the parts."""
    start = snapshot.settings.start
    rows = (row for row in snapshot.beds or () if row.get(part) and row["date"] >= str(snapshot.as_of))
    return {(row["bed_unit"], (date.fromisoformat(row["date"]) - start).days): row[part] for row in rows}


def _build_problem_without(snapshot: Snapshot, context: ReplanContext, part: str, case_ids: Container[str]) -> Problem:
    excused = tuple(ExcusedBeds(*unit_day, number) for unit_day, number in _count(snapshot, part).items())
    return _build_problem(snapshot, replace(context, excused_beds=excused), case_ids)


def _build_problem(snapshot: Snapshot, context: ReplanContext, case_ids: Container[str]) -> Problem:
    """Return the problem of these cases alone, with no pins."""
    cases = [case | {"pinned_session": None} for case in snapshot.cases if case["case_id"] in case_ids]
    return replace(context, pins={}, past=()).build_problem(replace(snapshot, cases=cases))
