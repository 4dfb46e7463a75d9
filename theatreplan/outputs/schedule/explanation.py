"""The text of `explain`: why one case is or is not booked, and what it would cost to change that."""

from theatreplan.optimizer.checker import Score
from theatreplan.optimizer.explain.one_case import Alternative, Explanation
from theatreplan.optimizer.problem import GOALS, Case, Problem, Session
from theatreplan.words import BUCKET_TITLES, GOAL_TITLES, format_count, format_day, format_goal_value

MOST_ALTERNATIVES = 3


def format_explanation(problem: Problem, explanation: Explanation) -> str:
    case, session = explanation.case, explanation.session
    lines = [*_describe_case(problem, case), ""]
    if session:
        pinned = ", where it is pinned" if case.pinned_session else ""
        lines += [f"It is booked in {_describe_session(problem, session)}{pinned}.", "Without it:"]
        lines += _compare_scores(problem, explanation.score, explanation.without)
    elif explanation.reason:
        lines.append(f"It is not booked: {explanation.reason.obstacle}. {explanation.reason.detail}")

    if explanation.alternatives:
        lines += ["", *_describe_alternatives(problem, explanation)]
    elif session and not case.pinned_session:
        lines += ["", "No other session could take it."]
    return "\n".join(lines)


def _describe_case(problem: Problem, case: Case) -> list[str]:
    """Return the case's class and due date, and its place in its specialty's queue."""
    queue = [other for other in problem.cases if other.specialty == case.specialty]
    queue.sort(key=lambda other: other.urgency)
    weight = "" if case.harm else f", weight {case.weight:g}"
    return [
        f"Case {case.id}: {case.group}, class {case.priority}, due {problem.date_of(case.due_day)}.",
        f"{BUCKET_TITLES[case.bucket]} ({case.bucket}){weight}: number {queue.index(case) + 1} in urgency "
        f"of {len(queue)} in {case.specialty}.",
    ]


def _describe_alternatives(problem: Problem, explanation: Explanation) -> list[str]:
    best, *others = explanation.alternatives[:MOST_ALTERNATIVES]
    action = "Moving it to" if explanation.session else "Booking it in"
    lines = [
        f"{action} {_describe_session(problem, best.session)} disturbs least. "
        f"It would displace {_list_displaced(problem, best)}:",
        *_compare_scores(problem, explanation.score, best.score),
    ]
    for other in others:
        session = _describe_session(problem, other.session)
        lines.append(f"In {session} it would displace {_list_displaced(problem, other)}.")
    return [*lines, "", f"To do so, set its pinned_session to {best.session.id} and run `theatreplan replan`."]


def _describe_session(problem: Problem, session: Session) -> str:
    return f"session {session.id} on {format_day(problem.date_of(session.day))}"


def _list_displaced(problem: Problem, alternative: Alternative) -> str:
    cases = []
    for case in alternative.displaced:
        due = f"due {problem.date_of(case.due_day)}" if case.harm else case.bucket
        cases.append(f"{case.id} (class {case.priority}, {due}, {format_count(case.minutes, 'minute')})")
    return ", ".join(cases) or "nobody"


def _compare_scores(problem: Problem, before: Score, after: Score) -> list[str]:
    """Return a line for each goal that is on, and one for the total, with the values before and after."""
    lines = []
    for goal in GOALS:
        if goal in before.off:
            continue
        old, new = (format_goal_value(goal, score.values.of(goal), 2) for score in (before, after))
        line = f"  {GOAL_TITLES[goal]:12} {old:>7} -> {new:>7}"
        if before.met(goal) != after.met(goal):
            line += "  now met" if after.met(goal) else "  now missed"
        lines.append(line)
    title = "Objective" if problem.preset == "paper" else "Cost"
    old, new = (f"{score.cost(problem.weights):.4f}" for score in (before, after))
    return [*lines, f"  {title:12} {old:>7} -> {new:>7}"]
