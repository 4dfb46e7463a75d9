"""The protected patients who will be late, in words: the same on the terminal, on pages and in mail."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from theatreplan.etl.action_item import ActionItem, ActionKind
from theatreplan.optimizer.explain.breaches import Breach, BreachState, Need
from theatreplan.optimizer.problem import Problem
from theatreplan.plan.summary import NeedCount, Summary
from theatreplan.words import format_count, format_day

_STATES = {
    BreachState.LEFT_OVERDUE: "due and not booked",
    BreachState.BOOKED_LATE: "booked late",
    BreachState.LATE_NEXT_HORIZON: "expected to be late in the next schedule",
}


def describe_remedy(problem: Problem, breach: Breach) -> str:
    """Return what would prevent one breach. The text can name the cases that would be displaced."""
    case, remedy = breach.case, breach.remedy
    second_best = "To be sooner" if breach.session else "To be booked"
    aim = "To be on time" if remedy.last_day <= case.due_day else second_best
    if remedy.session:
        displaced = "unprotected bookings" if remedy.displaced is None else ", ".join(remedy.displaced) or "nobody"
        place = f"session {remedy.session.id} on {format_day(problem.date_of(remedy.session.day))}"
        return f"{aim}, pin it to {place}. That would displace {displaced}."
    by = f"by {format_day(problem.date_of(remedy.last_day))}"
    where = f" with surgeon {' and '.join(case.surgeons)}" if case.surgeon else ""
    if case.needs:
        where += f" in a session that offers {' and '.join(case.needs)}"
    return {
        Need.THEATRE_TIME: f"{aim}, it needs {case.minutes} minutes of extra {case.specialty} time{where} {by}.",
        Need.BEDS: f"{aim}, it needs one more bed in unit {remedy.unit}, for an operation {by}.",
        Need.SURGEON: f"{aim}, it needs {case.minutes} more minutes of its surgeon's time {by}.",
        Need.PATIENT: f"The patient cannot come {by}. Check the earliest date and the days away.",
        Need.NOTHING: "It is already overdue, so it cannot be on time. No earlier session has a place for it.",
    }[remedy.need]


def find_breach_items(problem: Problem, breaches: Iterable[Breach]) -> Iterator[ActionItem]:
    """Yield an action item for each breach that a pin would prevent.

    A person must decide on the pin, because a replan does not displace anybody by itself.
    """
    for breach in breaches:
        case, remedy = breach.case, breach.remedy
        if remedy.need is Need.PIN and (breach.session is None or remedy.last_day <= case.due_day):
            kind = ActionKind.LATE if breach.session else ActionKind.URGENT
            detail = f"It is due on {problem.date_of(case.due_day)}. {describe_remedy(problem, breach)}"
            yield ActionItem(kind, case.id, "", detail, remedy.displaced or ())


def describe_breaches(summary: Summary, *, with_needs: bool = True) -> list[str]:
    """Return the lines with which the terminal and the mails open. They name no patient."""
    lines = []
    if _count_late(summary):
        lines.append(" ".join([f"{describe_late_total(summary)}.", *describe_late_by_class(summary)]))
    if with_needs:
        lines += describe_needs(summary)
    return lines + describe_full_specialties(summary)


def describe_late_total(summary: Summary) -> str:
    return f"{format_count(_count_late(summary), 'protected patient')} will be late"


def describe_late_by_class(summary: Summary) -> list[str]:
    """Return a line of counts for each class that has a late patient."""
    lines = []
    for name, counts in _count_states_by_class(summary).items():
        if parts := [f"{counts[state]:,} {words}" for state, words in _STATES.items() if counts[state]]:
            lines.append(f"Class {name}: {', '.join(parts)}.")
    return lines


def describe_needs(summary: Summary) -> list[str]:
    """Return a line for each specialty, which says what would prevent its breaches.

    A last line counts the breaches that nothing can prevent, so that the lines add up to the total.
    """
    if "protected" not in summary:
        return []
    needs = summary["protected"]["needs"]
    parts_by_specialty = defaultdict(list)
    for count in needs:
        parts_by_specialty[count["specialty"]].append(_describe_need(count))
    lines = [f"{specialty}: {'; '.join(parts)}." for specialty, parts in parts_by_specialty.items()]
    if overdue := _count_late(summary) - sum(count["patients"] for count in needs):
        lines.append(f"Already overdue, and booked on the earliest possible day: {format_count(overdue, 'patient')}.")
    return lines


def describe_full_specialties(summary: Summary) -> list[str]:
    """Return a line for each specialty that protected patients alone fill."""
    if "protected" not in summary:
        return []
    return [
        f"Protected patients alone fill {full['specialty']}, so its routine patients keep waiting: "
        f"{full['others_booked']:,} booked, {full['others_waiting']:,} not booked."
        for full in summary["protected"]["full_specialties"]
    ]


def _describe_need(count: NeedCount) -> str:
    patients = format_count(count["patients"], "patient")
    need = "needs" if count["patients"] == 1 else "need"
    return {
        Need.PIN: f"a pin would help {patients}, as the report says",
        Need.THEATRE_TIME: f"{patients} {need} more theatre time, {count['minutes']:,} minutes in all",
        Need.BEDS: f"{patients} {need} a bed in unit {count['unit']}",
        Need.SURGEON: f"{patients} {need} more of a surgeon's time",
        Need.PATIENT: f"{patients} cannot come in time",
    }[Need(count["need"])]


def _count_late(summary: Summary) -> int:
    return sum(sum(counts.values()) for counts in _count_states_by_class(summary).values())


def _count_states_by_class(summary: Summary) -> dict[str, dict[str, int]]:
    """Return each protected class's count in each `BreachState`. A summary of an earlier release has no class."""
    if "protected" not in summary:
        return {}
    late_next_horizon = summary["protected"]["late_next_horizon"]
    return {
        name: counts | {BreachState.LATE_NEXT_HORIZON: late_next_horizon[name]}
        for name, counts in summary["breaches"].items()
    }
