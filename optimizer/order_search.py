"""Search for start times at which no session and no surgeon has two cases at once.

Times are in minutes from the horizon's start.
"""

from functools import lru_cache
from typing import NamedTuple, TypeAlias

from theatreplan.optimizer.list_order import Parts

_Resource: TypeAlias = tuple[str, str]
"""("session", id) or ("surgeon", name). It serves one case at a time."""


class Break(NamedTuple):
    """A session's break, as it is if no case runs through it."""

    start: int = 0
    minutes: int = 0
    session_end: int = 0


class Task(NamedTuple):
    """A case to be timed."""

    session: str
    surgeons: tuple[str, ...]
    minutes: int
    earliest: int
    latest_end: int
    parts: Parts
    session_break: Break

    @property
    def resources(self) -> tuple[_Resource, ...]:
        """Its session, and then its surgeons."""
        return ("session", self.session), *(("surgeon", name) for name in self.surgeons)

    def skip_break(self, start: int) -> int:
        """Return the first time from `start` on at which the task may begin."""
        begins, minutes, _ = self.session_break
        return begins + minutes if begins <= start < begins + minutes else start

    def count_break_after(self, start: int) -> int:
        """Return the minutes of break that follow the task if it begins at `start`, because it runs through them."""
        begins, minutes, _ = self.session_break
        return minutes if start < begins < start + self.minutes else 0


@lru_cache(4096)
def find_starts(
    tasks: tuple[Task, ...], max_dead_ends: int, prefer_given_order: bool = False
) -> tuple[int, ...] | None:
    """Return each task's start, or None if the search finds no way to time them all."""
    search = _OrderSearch(tasks, max_dead_ends, prefer_given_order)
    soonest = {index: task.skip_break(task.earliest) for index, task in enumerate(tasks)}
    return tuple(search.starts) if search.place_tasks(soonest) else None


class _OrderSearch:
    """Giffler and Thompson's depth-first search of the active schedules.

    Tasks are known by their index. In every method, `soonest` has the first possible start of each task that is
    still to be placed.
    """

    def __init__(self, tasks: tuple[Task, ...], max_dead_ends: int, prefer_given_order: bool) -> None:
        self.starts = [0] * len(tasks)
        self._tasks = tasks
        self._max_dead_ends = max_dead_ends
        self._prefer_given_order = prefer_given_order
        self._dead_ends: set[tuple[tuple[int, int], ...]] = set()
        self._resources = [task.resources for task in tasks]
        self._rivals = [self._find_rivals(set(resources)) for resources in self._resources]
        self._predecessors = [self._find_predecessors(task) for task in tasks]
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

    def _find_predecessors(self, task: Task) -> list[int]:
        """Return the tasks that must come before this one in its session."""
        return [
            index
            for index, other in enumerate(self._tasks)
            if other.session == task.session and other.parts.must_precede(task.parts)
        ]

    def _compute_slacks(self, soonest: dict[int, int]) -> dict[_Resource, int] | None:
        """Return the spare minutes of each session and surgeon, or None if one cannot finish its tasks in time."""
        loads: dict[_Resource, tuple[int, int]] = {}
        slacks: dict[_Resource, int] = {}
        for index in self._by_latest_end:
            if index not in soonest:
                continue
            earliest = soonest[index]
            task = self._tasks[index]
            break_start, break_minutes, session_end = task.session_break
            for resource in self._resources[index]:
                start, minutes = loads.get(resource, (earliest, 0))
                start = min(start, earliest)
                minutes += task.minutes
                loads[resource] = start, minutes
                slack = task.latest_end - max(start + minutes, earliest + task.minutes)
                if task.latest_end == session_end and start < break_start and resource[0] == "session":
                    slack = min(slack, session_end - start - minutes - break_minutes)
                if slack < 0:
                    return None
                slacks[resource] = min(slack, slacks.get(resource, slack))
        return slacks

    def _list_candidates(self, soonest: dict[int, int], slacks: dict[_Resource, int]) -> list[int]:
        """Return the tasks to try next: those that compete with the task that could end first.

        Unless the given order is preferred, the task that can start first and has the least slack is tried first.
        """
        tasks = self._tasks
        ready = {
            index: start for index, start in soonest.items() if soonest.keys().isdisjoint(self._predecessors[index])
        }
        first_end, first = min((start + tasks[index].minutes, index) for index, start in ready.items())
        rivals = self._rivals[first]
        if moved_break := tasks[first].count_break_after(ready[first]):
            # The break holds up the session, though not the surgeons. So any task that starts by its end may matter.
            first_end += moved_break
            rivals = set(ready)
        # Equal tasks can be exchanged, so only the one with the lowest index is tried.
        distinct = {
            tasks[index]: index for index, start in reversed(ready.items()) if start < first_end and index in rivals
        }
        candidates = sorted(distinct.values())
        if not self._prefer_given_order:
            candidates.sort(
                key=lambda index: (soonest[index], slacks[self._resources[index][-1]], -tasks[index].minutes)
            )
        return candidates

    def _delay_rivals(self, soonest: dict[int, int], placed: int) -> dict[int, int]:
        """Return `soonest` without the placed task. Its rivals cannot start until it has ended."""
        task = self._tasks[placed]
        end = soonest[placed] + task.minutes
        room_is_free = end + task.count_break_after(soonest[placed])
        delayed = soonest.copy()
        del delayed[placed]
        for index in self._rivals[placed].intersection(delayed):
            rival = self._tasks[index]
            free_from = room_is_free if rival.session == task.session else end
            if free_from > delayed[index]:
                delayed[index] = rival.skip_break(free_from)
        return delayed
