"""The order and start times of the cases, such that no surgeon is in two rooms at once."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import accumulate, combinations
from typing import NamedTuple, TypeAlias

from theatreplan.optimizer.problem import Case, Problem, Schedule, Session

Lists: TypeAlias = Mapping[Session, Sequence[Case]]
Need: TypeAlias = tuple[str, str]
FEW_DEAD_ENDS, MANY_DEAD_ENDS = 150, 5000
"""The search does without an order that takes more than a few to find. Bookings that are given get many."""


def start_times(problem: Problem, schedule: Schedule, promised: Mapping[str, int] | None = None) -> dict[str, int]:
    """Each case's minutes from the start of its session. Where no order keeps a surgeon apart, the usual one stands."""
    lists, promised = defaultdict(list), promised or {}
    for case_id, session_id in schedule.items():
        lists[problem.session[session_id]].append(problem.case[case_id])
    starts = {
        case.id: start
        for session, cases in lists.items()
        for start, case in timetable(cases, session.minutes, promised)
    }
    for linked in _linked({session: cases for session, cases in lists.items() if session.day >= problem.frozen_days}):
        starts |= _apart(linked, starts, promised)
    return starts


def can_be_timed(lists: Lists) -> bool:
    return all(_arranged(tuple(sorted(_tasks(it).values())), FEW_DEAD_ENDS) is not None for it in _linked(lists))


def timetable(cases: Sequence[Case], session_minutes: int, promised: Mapping[str, int]) -> list[tuple[int, Case]]:
    """Each case with its minutes from the session's start, in order. Each has its ST to itself.

    Patients who go home the same day come first, so that they have time to recover; then the most urgent.
    Cases with a `promised` start keep it if the rest fit around them, and otherwise keep their order.
    """
    known = sorted((case for case in cases if case.id in promised), key=lambda case: promised[case.id])
    new = sorted(
        (case for case in cases if case.id not in promised), key=lambda case: (case.stay_days > 1, case.urgency)
    )
    placed = [(promised[case.id], case) for case in known]
    for case in new:
        start = next(start for start, end in _gaps(placed, float("inf")) if end - start >= case.minutes)
        placed = sorted([*placed, (start, case)], key=lambda booking: booking[0])
    if all(start <= end for start, end in _gaps(placed, session_minutes)):
        return placed
    in_order = [case for _, case in placed]
    return list(zip(accumulate((case.minutes for case in in_order), initial=0), in_order, strict=False))


def _gaps(placed: list[tuple[int, Case]], end: float) -> list[tuple[int, float]]:
    """Before each case and after the last. A gap that ends before it starts is an overlap."""
    ends = [0, *(start + case.minutes for start, case in placed)]
    return list(zip(ends, [*(start for start, _ in placed), end], strict=True))


class _Task(NamedTuple):
    """A case, with its times in minutes from the horizon's start."""

    session: str
    surgeon: str
    minutes: int
    earliest: int
    latest_end: int

    @property
    def needs(self) -> tuple[Need, ...]:
        return ("session", self.session), *[("surgeon", self.surgeon)] * bool(self.surgeon)


def span(session: Session) -> tuple[int, int]:
    """Of a session with a start time, in minutes from the horizon's start."""
    start = 1440 * session.day + (session.start_minute or 0)
    return start, start + session.minutes


def _linked(lists: Lists) -> list[Lists]:
    """The sets of sessions that a surgeon ties together, by having cases in two that overlap."""
    by_surgeon = defaultdict(list)
    for session, cases in lists.items():
        if session.start_minute is not None:
            for surgeon in {case.surgeon or session.surgeon for case in cases} - {""}:
                by_surgeon[surgeon].append(session)
    tied: dict[Session, frozenset[Session]] = {}
    for sessions in by_surgeon.values():
        for one, other in combinations(sorted(sessions, key=span), 2):
            if span(other)[0] < span(one)[1]:
                both = tied.get(one, frozenset([one])) | tied.get(other, frozenset([other]))
                tied |= dict.fromkeys(both, both)
    return [{it: lists[it] for it in sorted(sessions, key=lambda it: it.id)} for sessions in set(tied.values())]


def _tasks(lists: Lists) -> dict[str, _Task]:
    return {
        case.id: _Task(session.id, case.surgeon or session.surgeon, case.minutes, *span(session))
        for session, cases in lists.items()
        for case in cases
    }


def _apart(lists: Lists, usual: Mapping[str, int], promised: Mapping[str, int]) -> dict[str, int]:
    """The usual times if they do; else the promised ones; else those of all sessions but one; else any."""
    free = _tasks(lists)
    in_order = sorted(free, key=lambda case: (free[case].earliest + usual[case], case))

    def holding(held: Iterable[str]) -> dict[str, _Task]:
        begins = {case: free[case].earliest + usual[case] for case in held}
        fixed = {
            case: free[case]._replace(earliest=at, latest_end=at + free[case].minutes) for case, at in begins.items()
        }
        return {case: fixed.get(case, free[case]) for case in in_order}

    def attempts() -> Iterator[tuple[dict[str, _Task], int, bool]]:
        told = [case for case in free if promised.get(case) == usual[case]]
        yield holding(free), FEW_DEAD_ENDS, True
        yield holding(told), FEW_DEAD_ENDS, True
        if told:
            yield holding(told), MANY_DEAD_ENDS, False
            for session in lists:
                yield holding(case for case in told if free[case].session != session.id), FEW_DEAD_ENDS, False
        yield dict(sorted(free.items(), key=lambda item: item[1])), MANY_DEAD_ENDS, False  # as can_be_timed has them

    for tasks, patience, in_this_order in attempts():
        if (found := _arranged(tuple(tasks.values()), patience, in_this_order)) is not None:
            return {case: start - free[case].earliest for case, start in zip(tasks, found, strict=True)}
    return {}


@lru_cache(4096)
def _arranged(tasks: tuple[_Task, ...], patience: int, in_this_order: bool = False) -> tuple[int, ...] | None:
    """Each task's start, by Giffler and Thompson's search of the active schedules.

    Where tasks compete, it tries them in the given order, or else the one that can start first and has least slack.
    """
    starts, dead_ends = [0] * len(tasks), set[tuple[tuple[int, int], ...]]()
    needs = [task.needs for task in tasks]
    rivals_of = [{at for at, its in enumerate(needs) if not set(own).isdisjoint(its)} for own in needs]
    by_end = sorted(range(len(tasks)), key=lambda at: tasks[at].latest_end)

    def slacks(soonest: dict[int, int]) -> dict[Need, int] | None:
        """Of each session and surgeon; None if one lacks the time for the tasks that must end by some moment."""
        loads: dict[Need, tuple[int, int]] = {}
        least: dict[Need, int] = {}
        for at in filter(soonest.__contains__, by_end):
            earliest, task = soonest[at], tasks[at]
            for need in needs[at]:
                start, minutes = loads.get(need, (earliest, 0))
                loads[need] = start, minutes = min(start, earliest), minutes + task.minutes
                if (slack := task.latest_end - max(start + minutes, earliest + task.minutes)) < 0:
                    return None
                least[need] = min(slack, least.get(need, slack))
        return least

    def extend(soonest: dict[int, int]) -> bool:
        """`soonest` has the first possible start of each task that is still to be placed."""
        state = tuple(soonest.items())
        if not state or state in dead_ends or len(dead_ends) > patience:
            return not state
        if slack := slacks(soonest):
            end, first = min((start + tasks[at].minutes, at) for at, start in state)
            rivals = sorted(
                {tasks[at]: at for at, start in state[::-1] if start < end and at in rivals_of[first]}.values()
            )
            if not in_this_order:
                rivals.sort(key=lambda at: (soonest[at], slack[needs[at][-1]], -tasks[at].minutes))
            for at in rivals:
                starts[at], over = soonest[at], soonest[at] + tasks[at].minutes
                if extend({it: max(start, over) if it in rivals_of[at] else start for it, start in state if it != at}):
                    return True
        dead_ends.add(state)
        return False

    return tuple(starts) if extend({at: task.earliest for at, task in enumerate(tasks)}) else None
