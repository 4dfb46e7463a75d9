"""Whom to phone when a booked case is cancelled."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Case, Problem, Schedule

PER_BOOKING = 2


class Standby(NamedTuple):
    case: Case
    replaces: tuple[str, ...]
    """The booked cases of the session, any one of which it can replace without breaking a rule."""


def standby(problem: Problem, schedule: Schedule) -> dict[str, list[Standby]]:
    """By session id, the most urgent first: the two best replacements for each of its bookings."""
    spare = SpareCapacity(problem, schedule)
    booked: dict[int, list[Case]] = defaultdict(list)
    for case_id, session_id in schedule.items():
        booked[spare.grouping.session_index[session_id]].append(problem.case[case_id])

    lists = {}
    for session, candidates in _candidates(spare, schedule).items():
        waiting = sorted((case for cases in candidates.values() for case in cases), key=lambda case: case.urgency)
        chosen: set[Case] = set()
        for cancelled in booked[session]:
            chosen.update(_replacements(spare, cancelled, session, waiting, PER_BOOKING))
        replaces = defaultdict(list)
        for cancelled in booked[session]:
            for case in _replacements(spare, cancelled, session, chosen, len(chosen)):
                replaces[case].append(cancelled.id)
        in_order = sorted(chosen, key=lambda case: case.urgency)
        lists[problem.sessions[session].id] = [Standby(case, tuple(replaces[case])) for case in in_order]
    return lists


def _replacements(spare: SpareCapacity, cancelled: Case, session: int, cases: Iterable[Case], most: int) -> list[Case]:
    spare.take(cancelled, session, -1)
    fitting = list(islice((case for case in cases if spare.fits(case, session)), most))
    spare.take(cancelled, session)
    return fitting


def _candidates(spare: SpareCapacity, schedule: Schedule) -> dict[int, dict[object, list[Case]]]:
    """For each session, the most urgent few of each kind of waiting case that it is open to."""
    by_kind: dict[object, list[Case]] = defaultdict(list)
    for case in sorted(spare.problem.cases, key=lambda case: case.urgency):
        if case.id not in schedule and not case.pinned_session:
            by_kind[spare.kind(case)].append(case)
    found: dict[int, dict[object, list[Case]]] = defaultdict(dict)
    for kind, cases in by_kind.items():
        for session in spare.open_to(cases[0]):
            found[session][kind] = cases[:PER_BOOKING]
    return found
