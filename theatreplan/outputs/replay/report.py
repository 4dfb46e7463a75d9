"""The files of `replay`. Only treated.csv holds patient data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

from theatreplan.analytics.replay.result import ReplayResult
from theatreplan.analytics.replay.trial import Trial
from theatreplan.etl.snapshot import Snapshot
from theatreplan.outputs.common.atomic import replace_files
from theatreplan.outputs.common.charts import LineChart, build_line_chart
from theatreplan.outputs.common.pages import render_template
from theatreplan.outputs.common.spreadsheets import Rows, write_csv, write_json
from theatreplan.outputs.replay.figures import Averages, FigureTable, average_results, build_figure_table, format_figure

POLICY_NAMES = {
    "patients": "Patients",
    "paper": "Paper",
    "due-date-first": "Due date first",
    "urgent-first": "Urgent first",
}
SERIES = {
    "waiting": "Waiting",
    "overdue": "Overdue",
    "longest_wait": "Longest wait, days",
    "in_turn": "Treated in turn",
}


@dataclass(frozen=True)
class ReplayReport:
    """The results of replaying one snapshot under several policies and seeds."""

    snapshot: Snapshot
    demand: str
    """Sentences that say where the arrivals came from."""
    trials: Sequence[Trial]
    outcomes: Sequence[ReplayResult]
    """The result of each trial, in the same order."""

    @cached_property
    def policies(self) -> dict[str, Averages]:
        """Each policy's figures, as means over the seeds."""
        results: dict[str, list[ReplayResult]] = {}
        for trial, result in zip(self.trials, self.outcomes, strict=True):
            results.setdefault(trial.policy, []).append(result)
        return {policy: average_results(seeds) for policy, seeds in results.items()}

    @property
    def dates(self) -> list[date]:
        """The first day of each horizon, and the day after the last horizon."""
        year = self.trials[0].year
        return [year.first.date_of(day) for day in range(0, year.end + 1, year.first.days)]

    @property
    def content(self) -> dict[str, Any]:
        """The content of replay.json."""
        trial = self.trials[0]
        year = trial.year
        return {
            "start": str(year.first.start),
            "fortnights": year.fortnights,
            "seeds": len({trial.seed for trial in self.trials}),
            "time_limit": trial.time_limit,
            **vars(trial.event_rates),
            "arrivals": "estimated" if year.arrivals is None else "table",
            "assumptions": self.demand,
            "dates": list(map(str, self.dates)),
            "protected_classes": self.snapshot.settings.protected_classes,
            "policies": self.policies,
            "warnings": self.snapshot.warnings,
            "notes": self.snapshot.notes,
        }

    @cached_property
    def class_titles(self) -> dict[str, str]:
        """The title of each class that has patients: the protected first, then by the limit."""
        classes = self.snapshot.settings.priorities
        protected = self.snapshot.settings.protected_classes
        names = {name for averages in self.policies.values() for name in averages["by_class"]}
        return {
            name: f"Class {name} (protected)" if name in protected else f"Class {name}"
            for name in sorted(names, key=lambda name: (name not in protected, classes[name].days, name))
        }

    def build_overall_table(self) -> FigureTable:
        """Return the figures of all patients, after the share of the protected who are on time."""
        rows = build_figure_table(list(self.policies.values()))
        protected = [averages["protected"] for averages in self.policies.values()]
        if any(cohort["due"] for cohort in protected):
            rows.insert(0, ("Protected patients on time", [format_figure(cohort, "on_time") for cohort in protected]))
        return rows

    def build_class_table(self, name: str) -> FigureTable:
        return build_figure_table([averages["by_class"][name] for averages in self.policies.values()])

    def render_html(self) -> str:
        return render_template(
            "replay.html",
            report=self,
            content=self.content,
            year=self.trials[0].year,
            names=POLICY_NAMES,
            titles=SERIES,
            overall=_draw_charts(self.dates, self.policies),
            sections={breakdown: self._draw_breakdown(breakdown) for breakdown in ("by_class", "by_specialty")},
        )

    def _draw_breakdown(self, breakdown: str) -> dict[str, dict[str, LineChart]]:
        """Return the charts of each class, or of each specialty."""
        cohorts_by_label: dict[str, dict[str, Averages]] = {}
        for policy, averages in self.policies.items():
            for label, cohort in averages[breakdown].items():
                cohorts_by_label.setdefault(label, {})[policy] = cohort
        return {label: _draw_charts(self.dates, cohorts_by_label[label]) for label in sorted(cohorts_by_label)}


def write_replay(report: ReplayReport, folder: Path) -> None:
    treated = [
        (trial.policy, trial.seed, case_id, trial.year.first.date_of(day))
        for trial, result in zip(report.trials, report.outcomes, strict=True)
        for case_id, day in result.treated
    ]
    with replace_files(folder, ("treated.csv", "report.html", "replay.json")) as stage:
        write_csv(stage / "treated.csv", Rows(("policy", "seed", "case_id", "date"), treated))
        (stage / "report.html").write_text(report.render_html(), "utf-8")
        write_json(stage / "replay.json", report.content)


def _draw_charts(dates: Sequence[date], cohorts: Mapping[str, Averages]) -> dict[str, LineChart]:
    """Return a chart for each series, with a line for each policy's cohort."""
    charts = {}
    for series in SERIES:
        lines = {policy: cohort["series"][series] for policy, cohort in cohorts.items()}
        charts[series] = build_line_chart(dates, lines, share=series == "in_turn")
    return charts
