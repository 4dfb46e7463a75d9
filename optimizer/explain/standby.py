"""Whom to phone when a booked case is cancelled."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Case, Problem, Schedule

REPLACEMENTS_PER_BOOKING = 2


class Standby(NamedTuple):
    """A waiting case on a session's standby list."""

    case: Case
    replaces: tuple[str, ...]
    """The ids of the session's cases that it could replace, one at a time, without breaking a rule."""


def make_standby_lists(problem: Problem, schedule: Schedule) -> dict[str, list[Standby]]:
    """Return each session's standby list, by session id, with the most urgent case first.

    A list has the two most urgent replacements for each of the session's bookings.
    """
    spare = SpareCapacity(problem, schedule)
    booked: dict[int, list[Case]] = defaultdict(list)
    for case_id, session_id in schedule.items():
        booked[spare.grouping.session_index[session_id]].append(problem.case[case_id])
    return {
        problem.sessions[session_index].id: _make_list(spare, session_index, booked[session_index], candidates)
        for session_index, candidates in _find_candidates(spare, schedule).items()
    }


def _find_candidates(spare: SpareCapacity, schedule: Schedule) -> dict[int, list[Case]]:
    """Return, by session index, the waiting cases that the session is open to.

    Cases of one kind fit in the same places, so only the most urgent few of each kind are needed.
    """
    by_kind: dict[object, list[Case]] = defaultdict(list)
    for case in _sort_by_urgency(spare.problem.cases):
        if case.id not in schedule and not case.pinned_session:
            by_kind[spare.fit_key(case)].append(case)
    candidates: dict[int, list[Case]] = defaultdict(list)
    for cases in by_kind.values():
        for session_index in spare.list_open_sessions(cases[0]):
            candidates[session_index] += cases[:REPLACEMENTS_PER_BOOKING]
    return candidates


def _make_list(spare: SpareCapacity, session_index: int, booked: list[Case], candidates: list[Case]) -> list[Standby]:
    """Return the standby list of one session."""
    candidates = _sort_by_urgency(candidates)
    chosen: set[Case] = set()
    for cancelled in booked:
        chosen.update(_find_replacements(spare, cancelled, session_index, candidates, REPLACEMENTS_PER_BOOKING))
    # A case that was chosen for one booking may be able to replace others too.
    replaces = defaultdict(list)
    for cancelled in booked:
        for case in _find_replacements(spare, cancelled, session_index, chosen, len(chosen)):
            replaces[case].append(cancelled.id)
    return [Standby(case, tuple(replaces[case])) for case in _sort_by_urgency(chosen)]


def _find_replacements(
    spare: SpareCapacity, cancelled: Case, session_index: int, cases: Iterable[Case], limit: int
) -> list[Case]:
    """Return the first `limit` of these cases that would fit in the session in place of the cancelled one."""
    spare.take(cancelled, session_index, -1)
    fitting = list(islice((case for case in cases if spare.fits(case, session_index)), limit))
    spare.take(cancelled, session_index)
    return fitting


def _sort_by_urgency(cases: Iterable[Case]) -> list[Case]:
    return sorted(cases, key=lambda case: case.urgency)
