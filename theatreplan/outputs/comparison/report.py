"""What-if scenarios side by side. The page and the table hold totals only."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from theatreplan.optimizer.explain.bottleneck import Bottleneck
from theatreplan.optimizer.problem import GOALS, Goal, Problem
from theatreplan.outputs.common.atomic import replace_files
from theatreplan.outputs.common.pages import render_template
from theatreplan.outputs.common.spreadsheets import Rows, write_csv, write_json
from theatreplan.outputs.schedule.files import write_plan
from theatreplan.plan.plan import Plan
from theatreplan.plan.summary_lines import describe_goals, describe_patients, describe_search
from theatreplan.words import PATIENT_TITLES, format_goal_value

MOST_BOTTLENECKS = 3


@dataclass(frozen=True)
class Scenario:
    """One snapshot's plan, and what limits it."""

    name: str
    plan: Plan
    bottlenecks: list[Bottleneck] | None
    """The worst first. None if there was no time to find them."""

    def describe_change(self, goal: Goal, base: "Scenario") -> str:
        """Return how far the goal's value differs from that in `base`, such as "(+1.5 points)"."""
        score, base_score = self.plan.result.score, base.plan.result.score
        if self is base or goal in score.off | base_score.off:
            return ""
        difference = score.values.of(goal) - base_score.values.of(goal)
        return f"({difference:+.0f})" if goal == "surgeries" else f"({100 * difference:+.1f} points)"

    @property
    def verdict(self) -> list[str]:
        """Sentences that say what keeps due patients waiting. There is always at least one."""
        if self.bottlenecks is None:
            return ["There was no time to find the bottleneck. Raise the time limit."]
        sentences = [
            f"{'Bottleneck' if rank == 0 else 'Then'}: {_describe_bottleneck(bottleneck)}"
            for rank, bottleneck in enumerate(self.bottlenecks[:MOST_BOTTLENECKS])
        ]
        if not sentences:
            sentences.append("More time for one specialty, or more beds in one unit, would not book more due patients.")
        result = self.plan.result
        best = result.attainable.due_dates
        if result.score.values.due_dates - best >= 0.01 and "due_dates" not in result.unbounded:
            share = format_goal_value("due_dates", best)
            sentences.append(f"Without the other targets, the share left waiting could fall to {share} at best.")
        return sentences


def write_comparison(scenarios: Sequence[Scenario], folder: Path) -> None:
    """Write the comparison, and each scenario's own files in a numbered folder."""
    header = ("scenario", *GOALS, "objective", "bottleneck", *PATIENT_TITLES)
    table = Rows(header, [_build_row(scenario) for scenario in scenarios])
    summaries = [_summarise_scenario(scenario) for scenario in scenarios]
    with replace_files(folder, ("scenarios", "comparison.csv", "report.html", "comparison.json")) as stage:
        for number, scenario in enumerate(scenarios, 1):
            write_plan(scenario.plan, stage / "scenarios" / str(number))
        write_csv(stage / "comparison.csv", table)
        (stage / "report.html").write_text(_render_page(scenarios), "utf-8")
        write_json(stage / "comparison.json", {"scenarios": summaries})


def _describe_bottleneck(bottleneck: Bottleneck) -> str:
    where = "of" if bottleneck.kind == "theatre time" else "in unit"
    return (
        f"{bottleneck.kind} {where} {bottleneck.name}. "
        f"With enough, the share of due patients left waiting could fall by {100 * bottleneck.gain:.1f} points."
    )


def _build_row(scenario: Scenario) -> tuple[object, ...]:
    summary = scenario.plan.summary
    values = [summary["goals"][goal]["value"] for goal in GOALS]
    return scenario.name, *values, summary["objective"], scenario.verdict[0], *summary["patients"].values()


def _summarise_scenario(scenario: Scenario) -> dict[str, Any]:
    bottlenecks = None
    if scenario.bottlenecks is not None:
        bottlenecks = [bottleneck._asdict() for bottleneck in scenario.bottlenecks]
    return {"name": scenario.name, **scenario.plan.summary, "bottlenecks": bottlenecks}


def _render_page(scenarios: Sequence[Scenario]) -> str:
    problems = [scenario.plan.problem for scenario in scenarios]
    summaries = [scenario.plan.summary for scenario in scenarios]
    sizes = {
        "Cases waiting": [len(problem.cases) for problem in problems],
        "Sessions": [len(problem.sessions) for problem in problems],
        "Theatre hours": [_count_theatre_hours(problem) for problem in problems],
        "Bed-days": [_count_bed_days(problem) for problem in problems],
    }
    return render_template(
        "comparison.html",
        scenarios=scenarios,
        sizes=sizes,
        patients=[describe_patients(summary["patients"]) for summary in summaries],
        goals=[describe_goals(summary["goals"]) for summary in summaries],
        searches=[describe_search(summary) for summary in summaries],
    )


def _count_theatre_hours(problem: Problem) -> int:
    return round(sum(session.minutes for session in problem.sessions) / 60)


def _count_bed_days(problem: Problem) -> int:
    return sum(beds for (_, day), (beds, _) in (problem.beds or {}).items() if 0 <= day < problem.days)
