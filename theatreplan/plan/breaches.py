"""The protected patients who will be late, in totals and in words: the same on the terminal, on pages and in mail."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from theatreplan.etl.action_item import ActionItem, ActionKind
from theatreplan.optimizer.explain.breaches import Breach, BreachState, Need
from theatreplan.optimizer.problem import Problem
from theatreplan.words import counted, day

STATES = {
    BreachState.LEFT_OVERDUE: "due and not booked",
    BreachState.BOOKED_LATE: "booked late",
    BreachState.LATE_NEXT_HORIZON: "without room in time in the next period",
}
_NEEDS = {
    Need.PIN: "a pin would help {patients}, as the report says",
    Need.THEATRE_TIME: "{patients} need{s} more theatre time, {minutes:,} minutes in all",
    Need.BEDS: "{patients} need{s} a bed in unit {unit}",
    Need.SURGEON: "{patients} need{s} more of a surgeon's time",
    Need.PATIENT: "{patients} cannot come in time",
}


def count_needs(breaches: Iterable[Breach]) -> list[dict[str, Any]]:
    """Return what each specialty needs, for how many patients and their minutes. The most patients come first."""
    minutes = defaultdict(list)
    for case, _, _, remedy in breaches:
        if remedy.need is not Need.NOTHING:
            minutes[case.specialty, remedy.need.value, remedy.unit].append(case.minutes)
    return [
        {"specialty": specialty, "need": need, "unit": unit, "patients": len(each), "minutes": sum(each)}
        for (specialty, need, unit), each in sorted(minutes.items(), key=lambda item: (-len(item[1]), item[0]))
    ]


def describe_remedy(problem: Problem, breach: Breach) -> str:
    """Return what would prevent one breach. It can name the cases that would be displaced."""
    case, remedy = breach.case, breach.remedy
    aim = "To be on time" if remedy.last_day <= case.due_day else "To be sooner" if breach.session else "To be booked"
    by = f"by {day(problem.date_of(remedy.last_day))}"
    if remedy.session:
        displaced = "unprotected bookings" if remedy.displaced is None else ", ".join(remedy.displaced) or "nobody"
        place = f"session {remedy.session.id} on {day(problem.date_of(remedy.session.day))}"
        return f"{aim}, pin it to {place}. That would displace {displaced}."
    surgeon = f" with surgeon {case.surgeon}" if case.surgeon else ""
    return {
        Need.THEATRE_TIME: f"{aim}, it needs {case.minutes} minutes of extra {case.specialty} time{surgeon} {by}.",
        Need.BEDS: f"{aim}, it needs one more bed in unit {remedy.unit}, for an operation {by}.",
        Need.SURGEON: f"{aim}, it needs {case.minutes} more minutes of its surgeon's time {by}.",
        Need.PATIENT: f"The patient cannot come {by}. Check the earliest date and the days away.",
        Need.NOTHING: "Nothing. It is already overdue, and has the earliest day that is left for it.",
    }[remedy.need]


def breach_items(problem: Problem, breaches: Iterable[Breach]) -> Iterator[ActionItem]:
    """Yield an action item for each breach that a pin would prevent. A replan moves nobody for it by itself."""
    for breach in breaches:
        case, remedy = breach.case, breach.remedy
        if remedy.need is Need.PIN and (breach.session is None or remedy.last_day <= case.due_day):
            detail = f"It is due on {problem.date_of(case.due_day)}. {describe_remedy(problem, breach)}"
            yield ActionItem(
                ActionKind.LATE if breach.session else ActionKind.URGENT, case.id, "", detail, remedy.displaced or ()
            )


def breach_lines(summary: Mapping[str, Any], *, with_needs: bool = True) -> list[str]:
    """Return the lines with which the terminal and the mails open. They name no patient."""
    counts = [" ".join([f"{breach_headline(summary)}.", *class_lines(summary)])] if count_late(summary) else []
    return [*counts, *(need_lines(summary) if with_needs else ()), *full_specialty_lines(summary)]


def count_late(summary: Mapping[str, Any]) -> int:
    """Return the number of protected patients who will be late. A summary from an older release has none."""
    return sum(sum(counts.values()) for counts in _states_by_class(summary).values())


def breach_headline(summary: Mapping[str, Any]) -> str:
    return f"{counted(count_late(summary), 'protected patient')} will be late"


def class_lines(summary: Mapping[str, Any]) -> list[str]:
    """Return a line of counts for each class that has a late patient."""
    lines = []
    for name, counts in _states_by_class(summary).items():
        if parts := [f"{counts[state]:,} {words}" for state, words in STATES.items() if counts[state]]:
            lines.append(f"Class {name}: {', '.join(parts)}.")
    return lines


def need_lines(summary: Mapping[str, Any]) -> list[str]:
    """Return a line for each specialty, which says what would prevent its breaches."""
    parts = defaultdict(list)
    for found in summary.get("protected", {}).get("needs", ()):
        values = found | {"patients": counted(found["patients"], "patient"), "s": "s" if found["patients"] == 1 else ""}
        parts[found["specialty"]].append(_NEEDS[Need(found["need"])].format(**values))
    return [f"{specialty}: {'; '.join(its_parts)}." for specialty, its_parts in parts.items()]


def full_specialty_lines(summary: Mapping[str, Any]) -> list[str]:
    return [
        f"Protected patients alone fill {found['specialty']}, so its routine patients are not moving: "
        f"{found['others_booked']:,} booked, {found['others_waiting']:,} waiting."
        for found in summary.get("protected", {}).get("full_specialties", ())
    ]


def _states_by_class(summary: Mapping[str, Any]) -> dict[str, dict[str, int]]:
    later = summary.get("protected", {}).get(BreachState.LATE_NEXT_HORIZON, {})
    return {
        name: counts | {BreachState.LATE_NEXT_HORIZON: later[name]}
        for name, counts in summary.get("breaches", {}).items()
    }
