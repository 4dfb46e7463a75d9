"""The order and start times of the cases, such that no surgeon is in two rooms at once.

An *offset* is a case's start in minutes after the start of its session.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import accumulate, combinations
from math import inf
from typing import NamedTuple, TypeAlias

from theatreplan.optimizer.problem import MINUTES_PER_DAY, Case, Problem, Schedule, Session

SessionLists: TypeAlias = Mapping[Session, Sequence[Case]]
"""The cases that are booked into each session."""
_Resource: TypeAlias = tuple[str, str]
"""("session", id) or ("surgeon", name). It serves one case at a time."""

FEW_DEAD_ENDS = 150
"""The limit while solving. The solver can do without a set of bookings whose order is hard to find."""
MANY_DEAD_ENDS = 5000
"""The limit for bookings that are already decided."""


def assign_start_times(
    problem: Problem, schedule: Schedule, published: Mapping[str, int] | None = None
) -> dict[str, int]:
    """Return each booked case's offset, by id. The `published` offsets are kept where possible.

    If no order keeps a surgeon in one room at a time, the sessions keep their usual order.
    """
    published = published or {}
    lists = defaultdict(list)
    for case_id, session_id in schedule.items():
        lists[problem.session[session_id]].append(problem.case[case_id])
    offsets = {}
    for session, cases in lists.items():
        for offset, case in order_session(cases, session.minutes, published):
            offsets[case.id] = offset
    upcoming = {session: cases for session, cases in lists.items() if session.day >= problem.frozen_days}
    for linked in _group_linked_sessions(upcoming):
        offsets |= _remove_surgeon_overlaps(linked, offsets, published)
    return offsets


def can_be_timed(lists: SessionLists) -> bool:
    """Return whether a short search finds start times at which no surgeon is in two rooms at once."""
    for linked in _group_linked_sessions(lists):
        tasks = tuple(sorted(_make_tasks(linked).values()))
        if _find_starts(tasks, FEW_DEAD_ENDS) is None:
            return False
    return True


def order_session(cases: Sequence[Case], session_minutes: int, published: Mapping[str, int]) -> list[tuple[int, Case]]:
    """Return one session's cases in their usual order, each with its offset. No two cases overlap.

    Patients who go home the same day come first, so that they have time to recover. The most urgent come next.
    Cases with a `published` offset keep it if the rest fit around them. Otherwise they keep only their order.
    """
    timed = [(published[case.id], case) for case in cases if case.id in published]
    timed.sort(key=lambda pair: pair[0])
    new_cases = [case for case in cases if case.id not in published]
    for case in sorted(new_cases, key=lambda case: (case.stay_days > 1, case.urgency)):
        offset = next(start for start, end in _list_gaps(timed, inf) if end - start >= case.minutes)
        timed.append((offset, case))
        timed.sort(key=lambda pair: pair[0])
    if all(start <= end for start, end in _list_gaps(timed, session_minutes)):
        return timed
    in_order = [case for _, case in timed]
    offsets = accumulate((case.minutes for case in in_order), initial=0)
    return list(zip(offsets, in_order, strict=False))


def _list_gaps(timed: list[tuple[int, Case]], session_end: float) -> list[tuple[int, float]]:
    """Return the start and end of the gap before each case, and of the one after the last.

    A gap that ends before it starts is an overlap.
    """
    gap_starts = [0] + [offset + case.minutes for offset, case in timed]
    gap_ends = [*(offset for offset, _ in timed), session_end]
    return list(zip(gap_starts, gap_ends, strict=True))


def session_span(session: Session) -> tuple[int, int]:
    """Return the start and end of a session that has a start time, in minutes from the horizon's start."""
    start = MINUTES_PER_DAY * session.day + (session.start_minute or 0)
    return start, start + session.minutes


def _group_linked_sessions(lists: SessionLists) -> list[SessionLists]:
    """Return the groups of sessions that must be timed together.

    Two sessions are linked if they overlap in time and one surgeon has cases in both.
    """
    by_surgeon = defaultdict(list)
    for session, cases in lists.items():
        if session.start_minute is not None:
            for surgeon in {case.surgeon or session.surgeon for case in cases} - {""}:
                by_surgeon[surgeon].append(session)

    group_of: dict[Session, frozenset[Session]] = {}
    for sessions in by_surgeon.values():
        for earlier, later in combinations(sorted(sessions, key=session_span), 2):
            if session_span(later)[0] < session_span(earlier)[1]:
                merged = group_of.get(earlier, frozenset([earlier])) | group_of.get(later, frozenset([later]))
                group_of |= dict.fromkeys(merged, merged)

    groups: list[SessionLists] = []
    for group in set(group_of.values()):
        in_order = sorted(group, key=lambda session: session.id)
        groups.append({session: lists[session] for session in in_order})
    return groups


class _Task(NamedTuple):
    """A case to be timed. Its times are in minutes from the horizon's start."""

    session: str
    surgeon: str
    minutes: int
    earliest: int
    latest_end: int

    @property
    def resources(self) -> tuple[_Resource, ...]:
        """Its session and then, if it has one, its surgeon."""
        if self.surgeon:
            return ("session", self.session), ("surgeon", self.surgeon)
        return (("session", self.session),)


def _make_tasks(lists: SessionLists) -> dict[str, _Task]:
    """Return a task for each case, by id, that may start anywhere in its session."""
    return {
        case.id: _Task(session.id, case.surgeon or session.surgeon, case.minutes, *session_span(session))
        for session, cases in lists.items()
        for case in cases
    }


class _Attempt(NamedTuple):
    """The arguments of one call of `_find_starts`, with the tasks by case id."""

    tasks: dict[str, _Task]
    max_dead_ends: int
    prefer_given_order: bool = False


def _remove_surgeon_overlaps(
    lists: SessionLists, usual: Mapping[str, int], published: Mapping[str, int]
) -> dict[str, int]:
    """Return offsets for these linked sessions that keep each surgeon in one room, or nothing if none are found."""
    tasks = _make_tasks(lists)
    for attempt in _list_attempts(lists, tasks, usual, published):
        starts = _find_starts(tuple(attempt.tasks.values()), attempt.max_dead_ends, attempt.prefer_given_order)
        if starts is not None:
            start_of = dict(zip(attempt.tasks, starts, strict=True))
            return {case_id: start - tasks[case_id].earliest for case_id, start in start_of.items()}
    return {}


def _list_attempts(
    lists: SessionLists, tasks: Mapping[str, _Task], usual: Mapping[str, int], published: Mapping[str, int]
) -> Iterator[_Attempt]:
    """Yield ways to time the tasks, starting with the one that changes least.

    They keep, in turn: all the usual times; the published times; those of all sessions but one; and no times.
    """
    in_order = sorted(tasks, key=lambda case_id: (tasks[case_id].earliest + usual[case_id], case_id))

    def fix_times(case_ids: Iterable[str]) -> dict[str, _Task]:
        result = {case_id: tasks[case_id] for case_id in in_order}
        for case_id in case_ids:
            task = tasks[case_id]
            start = task.earliest + usual[case_id]
            result[case_id] = task._replace(earliest=start, latest_end=start + task.minutes)
        return result

    yield _Attempt(fix_times(tasks), FEW_DEAD_ENDS, prefer_given_order=True)
    published_ids = [case_id for case_id in tasks if published.get(case_id) == usual[case_id]]
    yield _Attempt(fix_times(published_ids), FEW_DEAD_ENDS, prefer_given_order=True)
    if published_ids:
        yield _Attempt(fix_times(published_ids), MANY_DEAD_ENDS)
        for session in lists:
            elsewhere = [case_id for case_id in published_ids if tasks[case_id].session != session.id]
            yield _Attempt(fix_times(elsewhere), FEW_DEAD_ENDS)
    # This is the order that `can_be_timed` uses, so this attempt succeeds wherever that function did.
    yield _Attempt(dict(sorted(tasks.items(), key=lambda item: item[1])), MANY_DEAD_ENDS)


@lru_cache(4096)
def _find_starts(
    tasks: tuple[_Task, ...], max_dead_ends: int, prefer_given_order: bool = False
) -> tuple[int, ...] | None:
    """Return each task's start, or None if the search finds no way to time them all."""
    search = _OrderSearch(tasks, max_dead_ends, prefer_given_order)
    soonest = {index: task.earliest for index, task in enumerate(tasks)}
    return tuple(search.starts) if search.place_tasks(soonest) else None


class _OrderSearch:
    """Giffler and Thompson's depth-first search of the active schedules.

    Tasks are known by their index. In every method, `soonest` has the first possible start of each task that is
    still to be placed.
    """

    def __init__(self, tasks: tuple[_Task, ...], max_dead_ends: int, prefer_given_order: bool) -> None:
        self.starts = [0] * len(tasks)
        self._tasks = tasks
        self._max_dead_ends = max_dead_ends
        self._prefer_given_order = prefer_given_order
        self._dead_ends: set[tuple[tuple[int, int], ...]] = set()
        self._resources = [task.resources for task in tasks]
        self._rivals = [self._find_rivals(set(resources)) for resources in self._resources]
        self._by_latest_end = sorted(range(len(tasks)), key=lambda index: tasks[index].latest_end)

    def place_tasks(self, soonest: dict[int, int]) -> bool:
        """Write the remaining tasks' starts into `starts`, and return whether they all fit."""
        if not soonest:
            return True
        state = tuple(soonest.items())
        if state in self._dead_ends or len(self._dead_ends) > self._max_dead_ends:
            return False
        if slacks := self._compute_slacks(soonest):
            for index in self._list_candidates(soonest, slacks):
                self.starts[index] = soonest[index]
                if self.place_tasks(self._delay_rivals(soonest, index)):
                    return True
        self._dead_ends.add(state)
        return False

    def _find_rivals(self, resources: set[_Resource]) -> set[int]:
        """Return the tasks that need any of these resources."""
        return {index for index, needed in enumerate(self._resources) if not resources.isdisjoint(needed)}

    def _compute_slacks(self, soonest: dict[int, int]) -> dict[_Resource, int] | None:
        """Return the spare minutes of each session and surgeon, or None if one cannot finish its tasks in time."""
        loads: dict[_Resource, tuple[int, int]] = {}
        slacks: dict[_Resource, int] = {}
        for index in self._by_latest_end:
            if index not in soonest:
                continue
            earliest = soonest[index]
            task = self._tasks[index]
            for resource in self._resources[index]:
                start, minutes = loads.get(resource, (earliest, 0))
                start = min(start, earliest)
                minutes += task.minutes
                loads[resource] = start, minutes
                slack = task.latest_end - max(start + minutes, earliest + task.minutes)
                if slack < 0:
                    return None
                slacks[resource] = min(slack, slacks.get(resource, slack))
        return slacks

    def _list_candidates(self, soonest: dict[int, int], slacks: dict[_Resource, int]) -> list[int]:
        """Return the tasks to try next: those that compete with the task that could end first.

        Unless the given order is preferred, the task that can start first and has the least slack is tried first.
        """
        tasks = self._tasks
        first_end, first = min((start + tasks[index].minutes, index) for index, start in soonest.items())
        rivals = self._rivals[first]
        # Equal tasks can be exchanged, so only the one with the lowest index is tried.
        distinct = {
            tasks[index]: index for index, start in reversed(soonest.items()) if start < first_end and index in rivals
        }
        candidates = sorted(distinct.values())
        if not self._prefer_given_order:
            candidates.sort(
                key=lambda index: (soonest[index], slacks[self._resources[index][-1]], -tasks[index].minutes)
            )
        return candidates

    def _delay_rivals(self, soonest: dict[int, int], placed: int) -> dict[int, int]:
        """Return `soonest` without the placed task. Its rivals cannot start until it has ended."""
        end = soonest[placed] + self._tasks[placed].minutes
        rivals = self._rivals[placed]
        return {
            index: max(start, end) if index in rivals else start for index, start in soonest.items() if index != placed
        }
