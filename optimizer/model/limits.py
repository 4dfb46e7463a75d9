"""Linear limits on what sessions hold, other than their own minutes. Sessions are given by index."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import product
from math import ceil

from theatreplan.optimizer.model.resources import Resource, Shape
from theatreplan.optimizer.model.risk import is_too_risky, share_of_session
from theatreplan.optimizer.problem import Problem, Schedule
from theatreplan.optimizer.spread import Spread
from theatreplan.optimizer.start_times import session_span

RISK_MINUTES = 2
"""The unit in which a session's risk is counted. Shares are a little too small, so they are rounded up to it."""


class Limits:
    """Three kinds of limit, each as a resource.

    1. A surgeon's minutes on a day.
    2. A surgeon's minutes within a stretch of overlapping sessions.
    3. The cases' shares of a session's risk of running over.

    The last two are the linear part of the rules `surgeon_overlap` and `overrun_risk`. `Clashes` tests the rest.
    """

    def __init__(self, problem: Problem, pinned: Schedule) -> None:
        self.problem = problem
        self.resources: list[Resource] = []
        session_index = {session.id: index for index, session in enumerate(problem.sessions)}

        pinned_minutes: Counter[tuple[str, int]] = Counter()
        self._pinned_times: dict[int, list[Spread]] = defaultdict(list)
        for case_id, session_id in pinned.items():
            case = problem.case[case_id]
            surgeon = case.surgeon or problem.session[session_id].surgeon
            pinned_minutes[surgeon, session_index[session_id]] += case.minutes
            self._pinned_times[session_index[session_id]].append(Spread.of(case))

        self._surgeon_limits: dict[tuple[str, int], list[int]] = defaultdict(list)
        """By surgeon and session: the indices of the limits that apply."""
        for surgeon, sessions, minutes in _list_surgeon_limits(problem):
            for session in sessions:
                self._surgeon_limits[surgeon, session].append(len(self.resources))
            minutes_left = minutes - sum(pinned_minutes[surgeon, session] for session in sessions)
            self.resources.append(Resource(max(0, minutes_left) // problem.slot_minutes))

        self._first_risk_limit = len(self.resources)
        if problem.max_overrun is not None:
            self.resources += self._build_risk_limits(session_index)
        self.list_uses = cache(self._list_uses)

    def has_room_for(self, shape: Shape, session: int) -> bool:
        """Return whether the limits allow one case of this shape in the session, beside the pinned cases."""
        if not self.resources or not shape.slots:
            return True
        minutes = self.problem.sessions[session].minutes
        if shape.time and is_too_risky(self.problem, [shape.time, *self._pinned_times[session]], minutes):
            return False
        return all(use <= self.resources[limit].free for limit, use in self.list_uses(shape, session))

    def _list_uses(self, shape: Shape, session: int) -> list[tuple[int, int]]:
        """Return the limits that one such booking counts towards, each with the amount that it uses."""
        surgeon = shape.surgeon or self.problem.sessions[session].surgeon
        uses = [(limit, shape.slots) for limit in self._surgeon_limits.get((surgeon, session), ())]
        if shape.time:
            limit = self._first_risk_limit + session
            uses.append((limit, min(self._count_risk_units(shape.time, session), self.resources[limit].free)))
        return uses

    def _build_risk_limits(self, session_index: Mapping[str, int]) -> Iterator[Resource]:
        """Yield each session's limit. The secured places are known to be safe, so it always has room for them."""
        problem = self.problem
        secured_units: Counter[int] = Counter()
        for case in problem.cases:
            if case.secured:
                index = session_index[case.secured.session]
                secured_units[index] += self._count_risk_units(Spread.of(case), index)
        for index, session in enumerate(problem.sessions):
            all_units = (session.minutes + problem.turnover_minutes) // RISK_MINUTES
            pinned_units = sum(self._count_risk_units(time, index) for time in self._pinned_times[index])
            free = max(1, secured_units[index], all_units - pinned_units)
            yield Resource(free, advisory=True, width=ceil(problem.slot_minutes / RISK_MINUTES))

    def _count_risk_units(self, time: Spread, session: int) -> int:
        """Return how much of the session's risk limit a case with this surgical time uses."""
        minutes = self.problem.sessions[session].minutes
        turnover = self.problem.turnover_minutes
        share = share_of_session(time, minutes, turnover, self.problem.max_overrun)
        return ceil(share * (minutes + turnover) / RISK_MINUTES - 1e-6)


def list_sessions_by_surgeon(problem: Problem) -> dict[str, list[int]]:
    """Return the sessions still to come in which each surgeon might operate."""
    surgeons_of = defaultdict(set)
    for case in problem.cases:
        if case.surgeon:
            surgeons_of[case.specialty].add(case.surgeon)
    sessions_of = defaultdict(list)
    for index, session in enumerate(problem.sessions):
        if session.day < problem.frozen_days:
            continue
        if session.surgeon:
            surgeons = {session.surgeon}
        else:
            surgeons = {surgeon for specialty in session.specialties for surgeon in surgeons_of[specialty]}
        for surgeon in sorted(surgeons):
            sessions_of[surgeon].append(index)
    return sessions_of


def find_overlapping_sessions(problem: Problem, sessions: list[int]) -> list[list[int]]:
    """Return the chains of two or more sessions in which each begins before the earlier ones have all ended."""
    chains: list[list[int]] = []
    chain_end = 0
    timed = (index for index in sessions if problem.sessions[index].start_minute is not None)
    for (start, end), index in sorted((session_span(problem.sessions[index]), index) for index in timed):
        if start >= chain_end:
            chains.append([])
        chains[-1].append(index)
        chain_end = max(chain_end, end)
    return [chain for chain in chains if len(chain) > 1]


def _list_surgeon_limits(problem: Problem) -> Iterator[tuple[str, list[int], int]]:
    """Yield a surgeon, some sessions, and the most minutes that the surgeon may operate in them together."""
    for surgeon, sessions in list_sessions_by_surgeon(problem).items():
        for day in sorted({problem.sessions[index].day for index in sessions}):
            if (minutes := problem.surgeon_minutes.get((surgeon, day))) is not None:
                yield surgeon, [index for index in sessions if problem.sessions[index].day == day], minutes
        for overlapping in find_overlapping_sessions(problem, sessions):
            for inside, length in _find_crowded_stretches(problem, overlapping):
                yield surgeon, inside, length


def _find_crowded_stretches(problem: Problem, sessions: list[int]) -> Iterator[tuple[list[int], int]]:
    """Yield the sessions inside a stretch of time, and its length, wherever they have more minutes than that."""
    spans = {index: session_span(problem.sessions[index]) for index in sessions}
    starts = sorted({start for start, _ in spans.values()})
    ends = sorted({end for _, end in spans.values()})
    for start, end in product(starts, ends):
        if start >= end:
            continue
        inside = [index for index, (opens, closes) in spans.items() if start <= opens and closes <= end]
        if sum(problem.sessions[index].minutes for index in inside) > end - start:
            yield inside, end - start
