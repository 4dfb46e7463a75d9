"""The order and start times of the cases, such that no surgeon is in two rooms at once.

An *offset* is a case's start in minutes after the start of its session.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, combinations
from math import inf
from typing import NamedTuple, TypeAlias

from theatreplan.optimizer.list_order import Part, Parts, find_usual_part, rank_in_list, restore_positions
from theatreplan.optimizer.order_search import Break, Task, find_starts
from theatreplan.optimizer.problem import MINUTES_PER_DAY, Case, Problem, Schedule, Session

SessionLists: TypeAlias = Mapping[Session, Sequence[Case]]
"""The cases that are booked into each session."""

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
        for offset, case in order_session(cases, session, published):
            offsets[case.id] = offset
    upcoming = {session: cases for session, cases in lists.items() if session.day >= problem.frozen_days}
    for linked in _group_linked_sessions(upcoming):
        offsets |= _remove_surgeon_overlaps(linked, offsets, published)
    return offsets


def can_be_timed(lists: SessionLists) -> bool:
    """Return whether a short search finds start times at which no surgeon is in two rooms at once."""
    for linked in _group_linked_sessions(lists):
        tasks = tuple(sorted(_make_tasks(linked).values()))
        if find_starts(tasks, FEW_DEAD_ENDS) is None:
            return False
    return True


def order_session(cases: Sequence[Case], session: Session, published: Mapping[str, int]) -> list[tuple[int, Case]]:
    """Return one session's cases in their usual order, each with its offset. No two cases overlap.

    Cases with a `published` offset keep it if the rest fit around them. Otherwise they keep only their order, as far
    as each `list_position` allows.
    """
    timed = [(_remove_break(session, published[case.id]), case) for case in cases if case.id in published]
    timed.sort(key=lambda pair: pair[0])
    for case in sorted((case for case in cases if case.id not in published), key=rank_in_list):
        timed.append((_find_gap(timed, case), case))
        timed.sort(key=lambda pair: pair[0])
    if any(case.list_position for case in cases):
        timed = _push_into_position(timed)
    if any(start > end for start, end in _list_gaps(timed, session.minutes)):
        in_order = [case for _, case in timed]
        timed = list(zip(accumulate((case.minutes for case in in_order), initial=0), in_order, strict=False))
    return [(_add_break(session, worked), case) for worked, case in timed]


def time_in_order(cases: Sequence[Case], session: Session) -> dict[str, int]:
    """Return the offsets, by id, of cases that follow each other in this order from the session's start."""
    worked = accumulate((case.minutes for case in cases), initial=0)
    return {case.id: _add_break(session, start) for case, start in zip(cases, worked, strict=False)}


def _add_break(session: Session, worked: int) -> int:
    """Return the offset of a case that starts after this much of the session's working time."""
    return worked + session.break_minutes if worked >= session.break_offset else worked


def _remove_break(session: Session, offset: int) -> int:
    """Return the working time before an offset. This is the reverse of `_add_break`."""
    return min(offset, max(session.break_offset, offset - session.break_minutes))


def _find_gap(timed: list[tuple[int, Case]], case: Case) -> int:
    """Return the start of the first gap that is long enough for the case, behind all who must precede it."""
    parts = Parts.of(case)
    not_before = max((start for start, other in timed if Parts.of(other).must_precede(parts)), default=-1)
    return next(start for start, end in _list_gaps(timed, inf) if start > not_before and end - start >= case.minutes)


def _push_into_position(timed: list[tuple[int, Case]]) -> list[tuple[int, Case]]:
    """Return the cases in an order that keeps each `list_position`. A case keeps its time unless it is in the way."""
    start_of = {case: start for start, case in timed}
    pushed = []
    free_from = 0
    for case in restore_positions(start_of):
        has_jumped_ahead = case is not next(iter(start_of))
        own_start = start_of.pop(case)
        start = free_from if has_jumped_ahead else max(free_from, own_start)
        pushed.append((start, case))
        free_from = start + case.minutes
    return pushed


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
    return start, start + session.length


def _group_linked_sessions(lists: SessionLists) -> list[SessionLists]:
    """Return the groups of sessions that must be timed together.

    Two sessions are linked if they overlap in time and one surgeon has cases in both.
    """
    by_surgeon = defaultdict(list)
    for session, cases in lists.items():
        if session.start_minute is not None:
            for surgeon in {name for case in cases for name in case.surgeons or session.surgeons}:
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


def _make_tasks(lists: SessionLists) -> dict[str, Task]:
    """Return a task for each case, by id, that may start anywhere in its session."""
    tasks = {}
    for session, cases in lists.items():
        start, end = session_span(session)
        pause = Break(start + session.break_offset, session.break_minutes, end) if session.break_minutes else Break()
        has_early = any(case.list_position == "early" for case in cases)
        for case in cases:
            surgeons = case.surgeons or session.surgeons
            parts = Parts.of(case, beside_early=has_early)
            tasks[case.id] = Task(session.id, surgeons, case.minutes, start, end, parts, pause)
    return tasks


class _Attempt(NamedTuple):
    """The arguments of one call of `find_starts`, with the tasks by case id."""

    tasks: dict[str, Task]
    max_dead_ends: int
    prefer_given_order: bool = False


def _remove_surgeon_overlaps(
    lists: SessionLists, usual: Mapping[str, int], published: Mapping[str, int]
) -> dict[str, int]:
    """Return offsets for these linked sessions that keep each surgeon in one room, or nothing if none are found."""
    tasks = _make_tasks(lists)
    for attempt in _list_attempts(lists, tasks, usual, published):
        starts = find_starts(tuple(attempt.tasks.values()), attempt.max_dead_ends, attempt.prefer_given_order)
        if starts is not None:
            start_of = dict(zip(attempt.tasks, starts, strict=True))
            return {case_id: start - tasks[case_id].earliest for case_id, start in start_of.items()}
    return {}


def _list_attempts(
    lists: SessionLists, tasks: Mapping[str, Task], usual: Mapping[str, int], published: Mapping[str, int]
) -> Iterator[_Attempt]:
    """Yield ways to time the tasks, starting with the one that changes least.

    They keep, in turn: all the usual times; the published times, with intensive care first; the published times;
    those of all sessions but one; and no times.
    """
    in_order = sorted(tasks, key=lambda case_id: (tasks[case_id].earliest + usual[case_id], case_id))

    def fix_times(case_ids: Iterable[str]) -> dict[str, Task]:
        result = {case_id: tasks[case_id] for case_id in in_order}
        for case_id in case_ids:
            task = tasks[case_id]
            start = task.earliest + usual[case_id]
            result[case_id] = task._replace(earliest=start, latest_end=start + task.minutes)
        return result

    yield _Attempt(fix_times(tasks), FEW_DEAD_ENDS, prefer_given_order=True)
    published_ids = [case_id for case_id in tasks if published.get(case_id) == usual[case_id]]
    if to_go_first := _list_intensive_care(lists, published):
        first = Parts(Part.INTENSIVE_CARE, Part.INTENSIVE_CARE)
        in_place = fix_times(published_ids) | {case_id: tasks[case_id]._replace(parts=first) for case_id in to_go_first}
        yield _Attempt(in_place, FEW_DEAD_ENDS, prefer_given_order=True)
        yield _Attempt(in_place, FEW_DEAD_ENDS)
    yield _Attempt(fix_times(published_ids), FEW_DEAD_ENDS, prefer_given_order=True)
    if published_ids:
        yield _Attempt(fix_times(published_ids), MANY_DEAD_ENDS)
        for session in lists:
            elsewhere = [case_id for case_id in published_ids if tasks[case_id].session != session.id]
            yield _Attempt(fix_times(elsewhere), FEW_DEAD_ENDS)
    # This is the order that `can_be_timed` uses, so this attempt succeeds wherever that function did.
    yield _Attempt(dict(sorted(tasks.items(), key=lambda item: item[1])), MANY_DEAD_ENDS)


def _list_intensive_care(lists: SessionLists, published: Mapping[str, int]) -> list[str]:
    """Return the cases that go first because they need intensive care, in the lists that are not published yet."""
    new_lists = (cases for cases in lists.values() if not any(case.id in published for case in cases))
    return [case.id for cases in new_lists for case in cases if find_usual_part(case) is Part.INTENSIVE_CARE]
