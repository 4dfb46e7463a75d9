"""Prints a schedule's totals, goals and breaches."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from theatreplan.cli import terminal

if TYPE_CHECKING:
    from theatreplan.optimizer.explain.patient_counts import PatientCounts
    from theatreplan.optimizer.problem import Goal
    from theatreplan.plan.rows import BreachRow
    from theatreplan.plan.summary import GoalValue, Summary


MAX_BREACHES = 12


def print_summary(summary: "Summary") -> None:
    """Print what became of the rows, then the patients' counts, the goals and the solver's status."""
    from theatreplan.plan.cancellations import describe_cancellations
    from theatreplan.plan.summary_lines import describe_search

    terminal.print_lines(_describe_rows(summary["rows"]), "")
    if "patients" in summary:  # a summary that the first release stored has none
        print_patients(summary["patients"])
    if "expected_cancellations" in summary:
        terminal.print_lines(describe_cancellations(summary["expected_cancellations"]), "")
    print_goals(summary["goals"])
    terminal.print_lines("", f"{describe_search(summary)} Solving took {summary['seconds']:.1f} s.")


def print_patients(counts: "PatientCounts") -> None:
    from theatreplan.plan.summary_lines import describe_patients

    sentences = [f"{line.title}: {line.value}." for line in describe_patients(counts)]
    terminal.print_lines(" ".join(sentences), "")


def print_goals(goals: Mapping["Goal", "GoalValue"]) -> None:
    from theatreplan.plan.summary_lines import describe_goals

    rows = [(line.title, line.value, line.target, line.verdict, line.comment) for line in describe_goals(goals)]
    terminal.print_table(("goal", "value", "target", "", ""), rows)


def print_breaches(summary: "Summary", breaches: Sequence["BreachRow"] = ()) -> None:
    """Print the counts of the protected patients who will be late, and name the first few of `breaches`."""
    from theatreplan.plan.breaches import describe_breaches

    if lines := describe_breaches(summary):
        terminal.print_lines(*lines, "")
    if not breaches:
        return
    rows = [
        (breach.case_id, breach.specialty, breach.priority, breach.due_date, breach.date or "no", breach.remedy)
        for breach in breaches[:MAX_BREACHES]
    ]
    terminal.print_table(("case", "specialty", "class", "due", "booked", "what would prevent it"), rows)
    if len(breaches) > MAX_BREACHES:
        terminal.print_lines(f"… and {len(breaches) - MAX_BREACHES:,} more, in breaches.csv.")
    terminal.print_lines("")


def _describe_rows(counts: Mapping[str, Any]) -> str:
    from theatreplan.words import format_count

    if not counts["read"]:
        return "The waiting list is empty, so nobody is booked."
    parts = [
        f"{count:,} {name.replace('_', ' ')}"
        for name, count in counts.items()
        if name != "read" and (count or name == "scheduled")
    ]
    return f"{format_count(counts['read'], 'row')}: {', '.join(parts)}."
