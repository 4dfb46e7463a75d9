"""The sessions in which each surgeon may operate, and the limits on the surgeon's minutes there.

Sessions are given by index.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product

from theatreplan.optimizer.problem import Problem
from theatreplan.optimizer.start_times import session_span


def list_sessions_by_surgeon(problem: Problem) -> dict[str, list[int]]:
    """Return the sessions still to come in which each surgeon might operate."""
    teams_of = defaultdict(set)
    for case in problem.cases:
        if case.surgeon:
            teams_of[case.specialty].add(case.surgeons)
    sessions_of = defaultdict(list)
    for index, session in enumerate(problem.sessions):
        if session.day < problem.frozen_days:
            continue
        teams = (team for name in session.specialties for team in teams_of[name] if session.takes_cases_of(team))
        for surgeon in sorted(set(session.surgeons).union(*teams)):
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


def list_surgeon_limits(problem: Problem) -> Iterator[tuple[str, list[int], int]]:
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
