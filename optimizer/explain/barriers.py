"""What keeps a waiting case out of each session of its specialty."""

from collections import defaultdict
from math import inf
from typing import NamedTuple

from theatreplan.optimizer.model.rules import Barrier, BarrierKind, find_session_rule
from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Case, Problem, Session


class Opening(NamedTuple):
    """A session that could take the case beside all other bookings."""

    session: Session
    overfilled: list[str]
    """What the booking would take further from its planned fullness: "the session", "the beds", both or neither."""


def find_barriers(spare: SpareCapacity, case: Case, last_day: float = inf) -> Opening | dict[Barrier, list[Session]]:
    """Return the best session to come that has room for the case or, if there is none, the sessions by barrier."""
    problem = spare.problem
    sessions = problem.sessions
    barred = defaultdict(list)
    with_room = {}
    own = spare.grouping.sessions_of[case.specialty]
    to_come = [index for index in own if problem.frozen_days <= sessions[index].day <= last_day]
    for index, barrier in zip(to_come, spare.list_barriers(case, to_come, test_clashes=False), strict=True):
        if barrier and barrier.rule < BarrierKind.TIME_HELD:
            barred[barrier].append(sessions[index])
        else:
            with_room[index] = spare.list_overfilled(case, index)
    # Timing the surgeons is the slow test, so it comes last and stops at the first session that passes.
    for index in sorted(with_room, key=lambda index: len(with_room[index])):
        [barrier] = spare.list_barriers(case, [index])
        if not barrier:
            return Opening(sessions[index], overfilled=with_room[index])
        barred[barrier].append(sessions[index])
    return dict(barred)


def find_lasting_rules(spare: SpareCapacity, case: Case) -> set[BarrierKind] | None:
    """Return the rules that would bar the case in every later horizon, or None if it could fit in one.

    The sessions and the open beds are assumed to repeat, including those of days gone by. The census, the
    surgeons' leave and the patient's own dates are not.
    """
    problem = spare.problem
    shape = spare.table.shape_of(case)
    rules = set()
    for index in spare.grouping.sessions_of[case.specialty]:
        session = problem.sessions[index]
        if rule := find_session_rule(problem, shape, session):
            rules.add(rule)
        elif all(_meets_repeating_closure(problem, option, session.day) for option in case.list_ward_options()):
            rules.add(BarrierKind.UNIT_CLOSED)
        else:
            return None
    return rules


def _meets_repeating_closure(problem: Problem, case: Case, surgery_day: int) -> bool:
    """Return whether a day of the stay is closed both now and when the horizon's days repeat."""
    for offset in range(-case.preop_days, case.stay_days):
        unit = problem.icu_unit if 0 <= offset < case.icu_days else case.bed_unit
        day = surgery_day + offset
        if _is_closed(problem, unit, day) and _is_closed(problem, unit, day % problem.days):
            return True
    return False


def _is_closed(problem: Problem, unit: str, day: int) -> bool:
    if problem.beds is None:
        return False
    if (unit, day) in problem.beds:
        return not problem.beds[unit, day].beds
    return problem.frozen_days <= day < problem.days
