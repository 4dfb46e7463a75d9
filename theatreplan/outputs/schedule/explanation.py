"""An explanation in words."""

from theatreplan.optimizer.checker import Score
from theatreplan.optimizer.explain.one_case import Alternative, Explanation
from theatreplan.optimizer.problem import GOALS, Case, Problem, Session
from theatreplan.words import BUCKETS, TITLES, amount, counted, day

MOST_ALTERNATIVES = 3


def explanation_text(problem: Problem, found: Explanation) -> str:
    case = found.case
    peers = sorted(
        (other for other in problem.cases if other.specialty == case.specialty), key=lambda other: other.urgency
    )
    weight = "" if case.harm else f", weight {case.weight:g}"
    lines = [
        f"Case {case.id}: {case.group}, class {case.priority}, due {problem.date_of(case.due_day)}.",
        f"{BUCKETS[case.bucket]} ({case.bucket}){weight}: number {peers.index(case) + 1} in urgency "
        f"of {len(peers)} in {case.specialty}.",
        "",
    ]
    if found.session:
        lines.append(
            f"It is booked in {_place(problem, found.session)}{', where it is pinned' if case.pinned_session else ''}."
        )
        lines += ["Without it:", *_effects(problem, found.score, found.without)]
    elif found.reason:
        lines.append(f"It is not booked: {found.reason.obstacle}. {found.reason.detail}")

    if found.alternatives:
        best, *others = found.alternatives[:MOST_ALTERNATIVES]
        verb = "Moving it to" if found.session else "Booking it in"
        lines += [
            "",
            f"{verb} {_place(problem, best.session)} disturbs least. It would displace {_displaced(problem, best)}:",
        ]
        lines += _effects(problem, found.score, best.score)
        lines += [
            f"In {_place(problem, other.session)} it would displace {_displaced(problem, other)}." for other in others
        ]
        lines += ["", f"To do so, set its pinned_session to {best.session.id} and run `theatreplan replan`."]
    elif found.session and not case.pinned_session:
        lines += ["", "No other session could take it."]
    return "\n".join(lines)


def _place(problem: Problem, session: Session) -> str:
    return f"session {session.id} on {day(problem.date_of(session.day))}"


def _displaced(problem: Problem, alternative: Alternative) -> str:
    return ", ".join(_brief(problem, case) for case in alternative.displaced) or "nobody"


def _brief(problem: Problem, case: Case) -> str:
    due = f"due {problem.date_of(case.due_day)}" if case.harm else case.bucket
    return f"{case.id} (class {case.priority}, {due}, {counted(case.minutes, 'minute')})"


def _effects(problem: Problem, before: Score, after: Score) -> list[str]:
    lines = []
    for goal in GOALS:
        if goal not in before.off:
            verdict = {(True, False): "  now missed", (False, True): "  now met"}.get(
                (before.met(goal), after.met(goal)), ""
            )
            old, new = (amount(goal, score.values.of(goal), 2) for score in (before, after))
            lines.append(f"  {TITLES[goal]:12} {old:>7} -> {new:>7}{verdict}")
    old, new = (f"{score.cost(problem.weights):.4f}" for score in (before, after))
    return [*lines, f"  {'Objective' if problem.preset == 'paper' else 'Cost':12} {old:>7} -> {new:>7}"]
