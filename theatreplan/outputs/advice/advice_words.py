"""The advice in plain sentences."""

from collections import Counter
from collections.abc import Sequence

from theatreplan.analytics.capacity.additions import Addition
from theatreplan.analytics.capacity.advice import Advice
from theatreplan.analytics.capacity.grid import Change, Team
from theatreplan.analytics.replay.year import Year
from theatreplan.optimizer.problem import Problem, Session
from theatreplan.words import format_count

NOON = 12 * 60
EVENING = 18 * 60


def summarise_advice(advice: Advice, spare_sessions: int) -> list[str]:
    """Return at most three sentences: on the grid, on the best addition, and on the sessions to give back."""
    sentences = [_describe_verdict(advice)]
    for addition, comparison in advice.additions:
        if comparison.is_clear:
            gain = round_gain(comparison.gain.value)
            more = f"a further {gain} patients" if advice.proposal else f"about {gain} more patients"
            sentences.append(f"{describe_addition(addition)} would treat {more} {describe_span(advice.year)} on time.")
            break
    if spare_sessions:
        sessions = format_count(spare_sessions, "coming session")
        owners = "its specialty" if spare_sessions == 1 else "their specialties"
        sentences.append(f"{sessions} cannot be filled by {owners}, and could be given back.")
    return sentences


def describe_span(year: Year) -> str:
    """Return the length of the replays, to follow a number of patients: "a year" or "in 16 weeks"."""
    return "a year" if 364 <= year.end < 378 else f"in {format_count(round(year.end / 7) or 1, 'week')}"


def describe_addition(addition: Addition) -> str:
    if session := addition.session:
        return f"One more session for {describe_team(Team.of(session))} on {_describe_time(addition.first, session)}"
    if addition.kind == "bed":
        return f"One more bed in the unit “{addition.name}”"
    return f"Opening the unit “{addition.name}” at weekends"


def describe_team(team: Team) -> str:
    return f"{team.specialty} ({team.surgeon})" if team.surgeon else team.specialty


def _describe_verdict(advice: Advice) -> str:
    if advice.proposal:
        gain = round_gain(advice.proposal.comparison.gain.value)
        changes = _describe_changes(advice.year.first, advice.changes)
        return f"{changes}: about {gain} more patients {describe_span(advice.year)} are treated on time."
    if not advice.year.patients:
        return "Keep the grid: nobody is waiting or expected, so there is nothing to judge it by."
    if advice.rejected and advice.rejected.comparison.harms_protected:
        return (
            "Keep the grid: the best change that was found would make protected patients late more often or for longer."
        )
    if advice.rejected and advice.rejected.comparison.cancels_more:
        return "Keep the grid: the best change that was found would cancel more operations on the day."
    return "Keep the grid: no change was found that clearly treats more patients on time."


def _describe_changes(problem: Problem, changes: Sequence[Change]) -> str:
    """Return the changes as one short instruction."""
    givers = [Team.of(change.before) for change in changes]
    takers = [Team.of(change.after) for change in changes]
    times = [_describe_time(problem, change.before) for change in changes]
    if len(set(givers)) == len(set(takers)) == 1:
        sessions = times[0] if len(changes) == 1 else f"{len(changes)} sessions"
        return f"Give {sessions} from {describe_team(givers[0])} to {describe_team(takers[0])}"
    if len(changes) == 2 and givers == takers[::-1]:
        return f"Swap {describe_team(givers[0])}'s {times[0]} with {describe_team(givers[1])}'s {times[1]}"
    gains = Counter(team.specialty for team in takers)
    gains.subtract(team.specialty for team in givers)
    if not any(gains.values()):
        return f"Swap {len(changes)} sessions among the teams that have them now"
    more = _join_names([specialty for specialty, _ in (+gains).most_common()])
    fewer = _join_names([specialty for specialty, _ in (-gains).most_common()])
    return f"Change {len(changes)} sessions, with more for {more} and fewer for {fewer}"


def _describe_time(problem: Problem, session: Session) -> str:
    """Return text such as "the second Tuesday afternoon in OR2"."""
    day = f"{problem.date_of(session.day):%A}"
    if session.start_minute is not None:
        day += f" {_name_part_of_day(session.start_minute)}"
    week = session.day // 7
    if problem.days > 14:
        day = f"{day} of week {week + 1}"
    elif problem.days > 7:
        day = f"the {('first', 'second')[week]} {day}"
    return f"{day} in {session.room}" if session.room else day


def _name_part_of_day(minute: int) -> str:
    if minute < NOON:
        return "morning"
    return "afternoon" if minute < EVENING else "evening"


def _join_names(names: Sequence[str]) -> str:
    """Return text such as "A, B and C", or "A, B and 4 others" for a longer list."""
    *first, last = names if len(names) <= 3 else [*names[:2], f"{len(names) - 2} others"]
    return f"{', '.join(first)} and {last}" if first else last


def round_gain(patients: float) -> str:
    """Return the number with no more digits than the replays can support."""
    if patients >= 1000:
        patients = round(patients, -2)
    elif patients >= 20:
        patients = round(patients, -1)
    return f"{patients:,.0f}"
