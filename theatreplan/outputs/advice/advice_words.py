"""The advice in plain sentences."""

from collections import Counter
from collections.abc import Sequence

from theatreplan.analytics.capacity.additions import Addition
from theatreplan.analytics.capacity.advice import Advice
from theatreplan.analytics.capacity.grid import Change, Team
from theatreplan.analytics.replay.year import Year
from theatreplan.optimizer.problem import Problem, Session
from theatreplan.words import counted

NOON, EVENING = 12 * 60, 18 * 60


def opening(advice: Advice, spare_sessions: int) -> list[str]:
    """At most three sentences: the grid, the best addition, and what to give back."""
    said = [_verdict(advice)]
    if best := next(((it, found) for it, found in advice.additions if found.is_clear), None):
        more = f"{'a further' if advice.proposal else 'about'} {_about(best[1].gain.value)}"
        more += "" if advice.proposal else " more"
        said.append(f"{addition(best[0])} would treat {more} {span(advice.year)} on time.")
    if spare_sessions:
        owners = "its owner" if spare_sessions == 1 else "their owners"
        said.append(
            f"{counted(spare_sessions, 'coming session')} cannot be filled by {owners}, and could be given back."
        )
    return said


def span(year: Year) -> str:
    return "a year" if 364 <= year.end < 378 else f"in {counted(round(year.end / 7) or 1, 'week')}"


def addition(it: Addition) -> str:
    if it.session:
        return f"One more session for {team(Team.of(it.session))} on {_when(it.first, it.session)}"
    return f"One more bed in the unit “{it.name}”" if it.kind == "bed" else f"Opening the unit “{it.name}” at weekends"


def team(it: Team) -> str:
    return f"{it.specialty} ({it.surgeon})" if it.surgeon else it.specialty


def _verdict(advice: Advice) -> str:
    if advice.proposal:
        gain = _about(advice.proposal.evidence.gain.value)
        what = _changes(advice.year.first, advice.changes)
        return f"{what}: about {gain} more patients {span(advice.year)} are treated on time."
    if not advice.year.patients:
        return "Keep the grid: nobody is waiting or expected, so there is nothing to judge it by."
    if advice.rejected and advice.rejected.evidence.harms_protected:
        return (
            "Keep the grid: the best change that was found would make protected patients late more often or for longer."
        )
    return "Keep the grid: no change was found that clearly treats more patients on time."


def _changes(first: Problem, changes: Sequence[Change]) -> str:
    givers, takers = ([Team.of(it) for it in side] for side in zip(*changes, strict=True))
    if len(changes) == 1:
        return f"Give {_when(first, changes[0].before)} from {team(givers[0])} to {team(takers[0])}"
    if len(set(givers)) == len(set(takers)) == 1:
        return f"Give {len(changes)} sessions from {team(givers[0])} to {team(takers[0])}"
    if len(changes) == 2 and givers == takers[::-1]:
        return "Swap " + " with ".join(f"{team(Team.of(it))}'s {_when(first, it)}" for it, _ in changes)
    net = Counter(it.specialty for it in takers)
    net.subtract(it.specialty for it in givers)
    if not +net:
        return f"Swap {len(changes)} sessions among their owners"
    more, fewer = (_listed([name for name, _ in side.most_common()]) for side in (+net, -net))
    return f"Change {len(changes)} sessions, with more for {more} and fewer for {fewer}"


def _when(first: Problem, session: Session) -> str:
    """Such as: the second Tuesday afternoon in OR2."""
    start, week = session.start_minute, session.day // 7
    part = "" if start is None else " morning" if start < NOON else " afternoon" if start < EVENING else " evening"
    day = f"{first.date_of(session.day):%A}{part}"
    if first.days > 7:
        day = f"the {('first', 'second')[week]} {day}" if first.days <= 14 else f"{day} of week {week + 1}"
    return f"{day} in {session.room}" if session.room else day


def _listed(names: Sequence[str]) -> str:
    shown = list(names) if len(names) <= 3 else [*names[:2], f"{len(names) - 2} others"]
    return " and ".join(filter(None, (", ".join(shown[:-1]), shown[-1])))


def _about(number: float) -> str:
    """No more digits than the replays can vouch for."""
    return f"{round(number, 0 if number < 20 else -1 if number < 1000 else -2):,.0f}"
