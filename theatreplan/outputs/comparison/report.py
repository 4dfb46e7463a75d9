"""What-if scenarios side by side. The page and the table hold totals only."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from theatreplan.optimizer.explain.bottleneck import Bottleneck
from theatreplan.optimizer.problem import GOALS, Goal
from theatreplan.outputs.common.atomic import replacing
from theatreplan.outputs.common.pages import render
from theatreplan.outputs.common.spreadsheets import Rows, write_csv, write_json
from theatreplan.outputs.schedule.files import write_plan
from theatreplan.plan.plan import Plan
from theatreplan.words import PATIENTS, amount


@dataclass(frozen=True)
class Scenario:
    name: str
    plan: Plan
    bottlenecks: list[Bottleneck] | None

    def change(self, goal: Goal, base: "Scenario") -> str:
        score, before = self.plan.result.score, base.plan.result.score
        if self is base or goal in score.off | before.off:
            return ""
        difference = score.values.of(goal) - before.values.of(goal)
        return f"({difference:+.0f})" if goal == "surgeries" else f"({100 * difference:+.1f} points)"

    @property
    def verdict(self) -> list[str]:
        if self.bottlenecks is None:
            return ["There was no time to find the bottleneck. Raise the time limit."]
        sentences = [
            f"{'Bottleneck' if not at else 'Then'}: {it.kind} {'of' if it.kind == 'theatre time' else 'in unit'} "
            f"{it.name}. With enough, the due share left waiting could fall by {100 * it.gain:.1f} points."
            for at, it in enumerate(self.bottlenecks[:3])
        ] or ["No single specialty's time or unit's beds hold the due dates back."]
        reached, floor = self.plan.result.score.values.due_dates, self.plan.result.attainable.due_dates
        if reached - floor >= 0.01 and "due_dates" not in self.plan.result.unbounded:
            sentences.append(f"Giving up the other targets could take it to {amount('due_dates', floor)} at best.")
        return sentences


def write_comparison(scenarios: Sequence[Scenario], folder: Path) -> None:
    problems = [scenario.plan.problem for scenario in scenarios]
    facts = {
        "Cases waiting": [len(problem.cases) for problem in problems],
        "Sessions": [len(problem.sessions) for problem in problems],
        "Theatre hours": [round(sum(session.minutes for session in it.sessions) / 60) for it in problems],
        "Bed-days": [
            sum(beds for (_, day), (beds, _) in (it.beds or {}).items() if 0 <= day < it.days) for it in problems
        ],
    }
    rows = [
        (
            it.name,
            *(it.plan.summary["goals"][goal]["value"] for goal in GOALS),
            it.plan.result.objective,
            it.verdict[0],
            *it.plan.summary["patients"].values(),
        )
        for it in scenarios
    ]
    summaries = [
        {
            "name": it.name,
            **it.plan.summary,
            "bottlenecks": it.bottlenecks and [each._asdict() for each in it.bottlenecks],
        }
        for it in scenarios
    ]
    with replacing(folder, ("scenarios", "comparison.csv", "report.html", "comparison.json")) as stage:
        for number, scenario in enumerate(scenarios, 1):
            write_plan(scenario.plan, stage / "scenarios" / str(number))
        write_csv(stage / "comparison.csv", Rows(("scenario", *GOALS, "objective", "bottleneck", *PATIENTS), rows))
        (stage / "report.html").write_text(render("comparison.html", scenarios=scenarios, facts=facts.items()), "utf-8")
        write_json(stage / "comparison.json", {"scenarios": summaries})
