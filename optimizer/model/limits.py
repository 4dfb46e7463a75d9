"""Linear limits on what sessions hold, beyond their own minutes."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from math import ceil

from theatreplan.optimizer.model.resources import Resource, Shape
from theatreplan.optimizer.model.risk import share_of_session, too_risky
from theatreplan.optimizer.problem import Problem, Schedule
from theatreplan.optimizer.spread import Spread
from theatreplan.optimizer.start_times import span

RISK_MINUTES = 2
"""The unit of a session's risk. Shares are rounded up to it, which makes up for their being slightly too small."""


class Limits:
    """A surgeon's minutes on a day, or within a stretch of time; and the cases' shares of a session's risk.

    The last two are all that can be said linearly of `surgeon_overlap` and `overrun_risk`. `Clashes` has the rest.
    """

    def __init__(self, problem: Problem, pinned: Schedule) -> None:
        self.problem = problem
        self.resources: list[Resource] = []
        self._of_surgeon: dict[tuple[str, int], list[int]] = defaultdict(list)
        index = {session.id: at for at, session in enumerate(problem.sessions)}
        promised: Counter[tuple[str, int]] = Counter()
        self._promised_times: dict[int, list[Spread]] = defaultdict(list)
        for case_id, session_id in pinned.items():
            case, session = problem.case[case_id], problem.session[session_id]
            promised[case.surgeon or session.surgeon, index[session_id]] += case.minutes
            self._promised_times[index[session_id]].append(Spread.of(case))
        for surgeon, sessions, minutes in self._surgeons_times():
            for session_index in sessions:
                self._of_surgeon[surgeon, session_index].append(len(self.resources))
            left = minutes - sum(promised[surgeon, at] for at in sessions)
            self.resources.append(Resource(max(0, left) // problem.slot_minutes))
        self._first_risk = len(self.resources)
        if problem.max_overrun is not None:
            self.resources += self._risk_limits(index)
        self.uses = cache(self._uses)

    def _risk_limits(self, session_index: Mapping[str, int]) -> Iterator[Resource]:
        """Yield each session's limit. The secured places are known to be safe, so it always has room for them."""
        problem, secured = self.problem, Counter[int]()
        for case in problem.cases:
            if case.secured:
                at = session_index[case.secured.session]
                secured[at] += self._risk(Spread.of(case), at)
        for at, session in enumerate(problem.sessions):
            whole = (session.minutes + problem.turnover_minutes) // RISK_MINUTES
            free = max(1, secured[at], whole - sum(self._risk(time, at) for time in self._promised_times[at]))
            yield Resource(free, advisory=True, width=ceil(problem.slot_minutes / RISK_MINUTES))

    def admit(self, shape: Shape, session: int) -> bool:
        """Whether one such case could go there, beside the pinned ones."""
        if not self.resources or not shape.slots:
            return True
        minutes = self.problem.sessions[session].minutes
        if shape.time and too_risky(self.problem, [shape.time, *self._promised_times[session]], minutes):
            return False
        return all(use <= self.resources[at].free for at, use in self.uses(shape, session))

    def _uses(self, shape: Shape, session: int) -> list[tuple[int, int]]:
        """The limits that one case counts towards, and by how much."""
        surgeon, risk = shape.surgeon or self.problem.sessions[session].surgeon, self._first_risk + session
        uses = [(limit, shape.slots) for limit in self._of_surgeon.get((surgeon, session), ())]
        return [*uses, (risk, min(self._risk(shape.time, session), self.resources[risk].free))] if shape.time else uses

    def _risk(self, time: Spread, session: int) -> int:
        minutes, turnover = self.problem.sessions[session].minutes, self.problem.turnover_minutes
        share = share_of_session(time, minutes, turnover, self.problem.max_overrun)
        return ceil(share * (minutes + turnover) / RISK_MINUTES - 1e-6)

    def _surgeons_times(self) -> Iterator[tuple[str, list[int], int]]:
        problem, sessions = self.problem, self.problem.sessions
        for surgeon, own in sessions_by_surgeon(problem).items():
            for day in sorted({sessions[at].day for at in own}):
                if (minutes := problem.surgeon_minutes.get((surgeon, day))) is not None:
                    yield surgeon, [at for at in own if sessions[at].day == day], minutes
            for together in overlapping(problem, own):
                spans = {at: span(sessions[at]) for at in together}
                starts, ends = (sorted(set(moments)) for moments in zip(*spans.values(), strict=True))
                for start, end in ((start, end) for start in starts for end in ends if start < end):
                    within = [at for at, (opens, closes) in spans.items() if start <= opens and closes <= end]
                    if sum(sessions[at].minutes for at in within) > end - start:
                        yield surgeon, within, end - start


def sessions_by_surgeon(problem: Problem) -> dict[str, list[int]]:
    """The sessions still to come in which each surgeon might operate."""
    named, found = defaultdict(set), defaultdict(list)
    for case in problem.cases:
        if case.surgeon:
            named[case.specialty].add(case.surgeon)
    for at, session in enumerate(problem.sessions):
        anyone = {surgeon for specialty in session.specialties for surgeon in named[specialty]}
        for surgeon in [session.surgeon] if session.surgeon else sorted(anyone):
            if session.day >= problem.frozen_days:
                found[surgeon].append(at)
    return found


def overlapping(problem: Problem, sessions: list[int]) -> list[list[int]]:
    """The runs of two or more of these sessions, in which each begins before the earlier ones have all ended."""
    runs, over = list[list[int]](), 0
    timed = (at for at in sessions if problem.sessions[at].start_minute is not None)
    for (start, end), at in sorted((span(problem.sessions[at]), at) for at in timed):
        if start >= over:
            runs.append([])
        runs[-1].append(at)
        over = max(over, end)
    return [run for run in runs if len(run) > 1]
