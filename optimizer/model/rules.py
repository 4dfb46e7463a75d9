"""The rules that bar a case from a session whoever else is booked, and the names of all barriers.

The model has no variable for a choice that these rules bar. The rules about sharing are in `resource_table.py`.
"""

from enum import IntEnum, auto
from typing import NamedTuple

from theatreplan.optimizer.model.resources import Kind, Resource, Shape
from theatreplan.optimizer.model.risk import is_too_risky
from theatreplan.optimizer.problem import Case, Problem, Session


class BarrierKind(IntEnum):
    """Why a case cannot go into a session. Where several apply, the first is given."""

    # These would apply even if nobody else on the list were booked.
    OTHER_SURGEON = auto()
    NOT_OFFERED = auto()
    NO_CASES = auto()
    SHORT_SESSION = auto()
    RISKY_ALONE = auto()
    OTHER_DAY = auto()
    TOO_SOON = auto()
    PATIENT_AWAY = auto()
    PATIENT_IN_HOSPITAL = auto()
    SURGEON_AWAY = auto()
    UNIT_CLOSED = auto()
    UNIT_FULL = auto()
    # These come from the other bookings.
    TIME_TAKEN = auto()
    CASES_TAKEN = auto()
    POSITION_TAKEN = auto()
    BEDS_TAKEN = auto()
    PATIENT_BOOKED = auto()
    RISKY = auto()
    SURGEON_TAKEN = auto()
    # These do not stop a protected patient who is due, or a pin.
    TIME_HELD = auto()
    BEDS_HELD = auto()


BED_BARRIERS = (BarrierKind.UNIT_CLOSED, BarrierKind.UNIT_FULL, BarrierKind.BEDS_TAKEN, BarrierKind.BEDS_HELD)


class Barrier(NamedTuple):
    """What keeps a case out of a session: a rule, with its bed unit if it is about beds."""

    rule: BarrierKind
    unit: str = ""


class _Shortages(NamedTuple):
    """The barrier for each way in which a kind of resource can be short."""

    too_small: BarrierKind
    """It would be too small even with nobody in it."""
    full: BarrierKind
    """It is full before anyone on the list is booked."""
    taken: BarrierKind
    held: BarrierKind | None = None


_SHORTAGES = {
    Kind.SESSION: _Shortages(
        BarrierKind.SHORT_SESSION, BarrierKind.TIME_TAKEN, BarrierKind.TIME_TAKEN, BarrierKind.TIME_HELD
    ),
    Kind.CASES: _Shortages(
        BarrierKind.NO_CASES, BarrierKind.CASES_TAKEN, BarrierKind.CASES_TAKEN, BarrierKind.TIME_HELD
    ),
    Kind.POSITION: _Shortages(BarrierKind.POSITION_TAKEN, BarrierKind.POSITION_TAKEN, BarrierKind.POSITION_TAKEN),
    Kind.BED: _Shortages(BarrierKind.UNIT_CLOSED, BarrierKind.UNIT_FULL, BarrierKind.BEDS_TAKEN, BarrierKind.BEDS_HELD),
    Kind.PATIENT: _Shortages(BarrierKind.PATIENT_BOOKED, BarrierKind.PATIENT_BOOKED, BarrierKind.PATIENT_BOOKED),
    Kind.TWINS: _Shortages(BarrierKind.PATIENT_BOOKED, BarrierKind.PATIENT_BOOKED, BarrierKind.PATIENT_BOOKED),
    Kind.SURGEON: _Shortages(BarrierKind.SURGEON_AWAY, BarrierKind.SURGEON_TAKEN, BarrierKind.SURGEON_TAKEN),
}


def name_shortage(resource: Resource, needed: int, left: int) -> Barrier:
    """Return the barrier for a case that needs more of this resource than is `left` for ordinary bookings."""
    shortages = _SHORTAGES[resource.kind]
    if needed > resource.capacity:
        return Barrier(shortages.too_small, resource.unit)
    if needed > resource.free + resource.held:
        return Barrier(shortages.full, resource.unit)
    if shortages.held and needed <= left + resource.held:
        return Barrier(shortages.held, resource.unit)
    return Barrier(shortages.taken, resource.unit)


def find_session_rule(problem: Problem, shape: Shape, session: Session) -> BarrierKind | None:
    """Return the rule that bars this shape from a session of its specialty, even if that were empty."""
    if not session.takes_cases_of(shape.surgeons):
        return BarrierKind.OTHER_SURGEON
    if shape.needs and not set(shape.needs).issubset(session.offers):
        return BarrierKind.NOT_OFFERED
    if session.max_cases == 0:
        return BarrierKind.NO_CASES
    if shape.slots * problem.slot_minutes > session.minutes:
        return BarrierKind.SHORT_SESSION
    if shape.time and is_too_risky(problem, [shape.time], session.minutes):
        return BarrierKind.RISKY_ALONE
    return None


def find_first_day(problem: Problem, case: Case) -> int:
    """Return the first day on which the case may be operated on.

    The case must be ready, and its admission must be neither in the past nor at too short notice. Like a
    pin, a `booked_day` needs no notice.
    """
    if case.booked_day is not None:
        return max(case.earliest_day, problem.frozen_days)
    days_before = 0 if case.own_beds else case.preop_days
    first = max(0, case.earliest_day, problem.first_surgery)
    if problem.frozen_days:
        first = max(first, problem.frozen_days + days_before)
    if problem.first_admission is not None:
        first = max(first, problem.first_admission + days_before)
    if problem.first_usual_admission is not None and case.needs_usual_notice:
        first = max(first, problem.first_usual_admission + days_before)
    return first


def find_absences(problem: Problem, case: Case) -> dict[int, BarrierKind]:
    """Return the days of the horizon on which the patient cannot be operated on, each with its rule."""
    absences: dict[int, BarrierKind] = {}
    for busy_day in case.busy:
        overlapping = range(busy_day - max(1, case.stay_days) + 1, busy_day + case.preop_days + 1)
        absences |= dict.fromkeys(overlapping, BarrierKind.PATIENT_IN_HOSPITAL)
    if case.booked_day is not None:  # it overrides the patient's other stays, as a pin does
        absences = {day: BarrierKind.OTHER_DAY for day in range(problem.days) if day != case.booked_day}
    for first, last in case.absences:
        absences |= dict.fromkeys(range(max(0, first), min(problem.days, last + 1)), BarrierKind.PATIENT_AWAY)
    return absences and {day: rule for day, rule in absences.items() if 0 <= day < problem.days}
