"""The files of `replay`. Only treated.csv and cancelled.csv hold patient data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

from theatreplan.analytics.replay.planners import CLERKS
from theatreplan.analytics.replay.result import ReplayResult
from theatreplan.analytics.replay.trial import Trial
from theatreplan.etl.snapshot import Snapshot
from theatreplan.outputs.common.atomic import replace_files
from theatreplan.outputs.common.charts import LineChart, build_line_chart
from theatreplan.outputs.common.pages import render_template
from theatreplan.outputs.common.spreadsheets import Rows, write_csv, write_json
from theatreplan.outputs.replay import trade_off
from theatreplan.outputs.replay.figures import (
    FORECAST_FIGURES,
    Averages,
    FigureTable,
    average_results,
    build_figure_table,
    build_rows,
    format_figure,
)
from theatreplan.outputs.replay.verdict import Verdict, give_verdict

POLICY_NAMES = {
    "patients": "Patients",
    "paper": "Paper",
    "due-date-first": "Due date first",
    "urgent-first": "Urgent first",
}
SERIES = {
    "cancelled": "Cancelled on the day, so far",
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
    events: str = ""
    """Sentences that say where the minutes, the stays and the emergencies came from."""
    by_cost: Mapping[float, Sequence[ReplayResult]] = field(default_factory=dict)
    """The results of the policy `patients` under each cost of a cancellation, if a trade-off was asked for."""

    @property
    def vary(self) -> bool:
        return self.trials[0].event_rates.vary

    @cached_property
    def policies(self) -> dict[str, Averages]:
        """Each policy's figures, as means over the seeds."""
        results: dict[str, list[ReplayResult]] = {}
        for trial, result in zip(self.trials, self.outcomes, strict=True):
            results.setdefault(trial.policy, []).append(result)
        return {policy: average_results(seeds) for policy, seeds in results.items()}

    @cached_property
    def costs(self) -> dict[float, Averages]:
        """The figures under each cost of a cancellation, the lowest cost first."""
        return {cost: average_results(self.by_cost[cost]) for cost in sorted(self.by_cost)}

    @cached_property
    def verdict(self) -> Verdict | None:
        return give_verdict(self.policies, self.snapshot.settings.preset)

    def describe_verdict(self) -> list[str]:
        """Return the verdict as sentences. There are none unless the policy in use and a clerk were replayed."""
        if not (verdict := self.verdict):
            return []
        policy, clerk = POLICY_NAMES[verdict.policy], POLICY_NAMES[verdict.clerk]
        return [
            f"“{policy}” is in use. It is compared with the clerk “{clerk}”.",
            f"Its gain: {'; '.join(verdict.gains) or 'none that is clear'}.",
            f"Its price: {'; '.join(verdict.losses) or 'none that is clear'}.",
        ]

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
            "events": self.events,
            "lead_days": year.timing.lead_days,
            "policy_in_use": self.snapshot.settings.preset,
            "cancellation_cost": year.first.cancellation_cost if self.vary else 0.0,
            "trade_off": [{"cancellation_cost": cost, **averages} for cost, averages in self.costs.items()],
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
        cohorts = list(self.policies.values())
        return [*_build_protected_row(cohorts), *build_figure_table(cohorts, vary=self.vary)]

    def build_class_table(self, name: str) -> FigureTable:
        return build_figure_table([averages["by_class"][name] for averages in self.policies.values()], vary=self.vary)

    def build_forecast_table(self) -> FigureTable:
        """Return what each policy's schedules expected, beside what happened."""
        has_beds = self.trials[0].year.first.beds is not None
        return build_rows(
            list(self.policies.values()), [name for name in FORECAST_FIGURES if has_beds or "time" in name]
        )

    def build_trade_off_table(self) -> FigureTable:
        """Return the figures that a committee compares, with a column for each cost of a cancellation."""
        cohorts = list(self.costs.values())
        return [*_build_protected_row(cohorts), *build_rows(cohorts, trade_off.FIGURES)]

    def render_html(self) -> str:
        return render_template(
            "replay.html",
            report=self,
            content=self.content,
            year=self.trials[0].year,
            names=POLICY_NAMES,
            titles=SERIES,
            overall=self._draw_charts(self.policies),
            scatter=self._draw_trade_off(),
            format_figure=format_figure,
            sections={breakdown: self._draw_breakdown(breakdown) for breakdown in ("by_class", "by_specialty")},
        )

    def _draw_breakdown(self, breakdown: str) -> dict[str, dict[str, LineChart]]:
        """Return the charts of each class, or of each specialty."""
        cohorts_by_label: dict[str, dict[str, Averages]] = {}
        for policy, averages in self.policies.items():
            for label, cohort in averages[breakdown].items():
                cohorts_by_label.setdefault(label, {})[policy] = cohort
        return {label: self._draw_charts(cohorts_by_label[label]) for label in sorted(cohorts_by_label)}

    def _draw_charts(self, cohorts: Mapping[str, Averages]) -> dict[str, LineChart]:
        """Return a chart for each series, with a line for each policy's cohort."""
        charts = {}
        for series in SERIES:
            if self.vary or series != "cancelled":
                lines = {policy: cohort["series"][series] for policy, cohort in cohorts.items()}
                charts[series] = build_line_chart(self.dates, lines, share=series == "in_turn")
        return charts

    def _draw_trade_off(self) -> trade_off.ScatterChart | None:
        """Return the chart of the costs, with the clerks beside them."""
        if not self.costs:
            return None
        clerks = {name: averages for name, averages in self.policies.items() if name in CLERKS}
        return trade_off.build_scatter_chart(self.costs, clerks)


def write_replay(report: ReplayReport, folder: Path) -> None:
    treated, cancelled = [], []
    for trial, result in zip(report.trials, report.outcomes, strict=True):
        date_of = trial.year.first.date_of
        treated += [(trial.policy, trial.seed, case_id, date_of(day)) for case_id, day in result.treated]
        cancelled += [(trial.policy, trial.seed, one.case_id, date_of(one.day), one.cause) for one in result.cancelled]
    columns = ("policy", "seed", "case_id", "date")
    with replace_files(folder, ("treated.csv", "cancelled.csv", "report.html", "replay.json")) as stage:
        write_csv(stage / "treated.csv", Rows(columns, treated))
        write_csv(stage / "cancelled.csv", Rows((*columns, "cause"), cancelled))
        (stage / "report.html").write_text(report.render_html(), "utf-8")
        write_json(stage / "replay.json", report.content)


def _build_protected_row(replays: Sequence[Averages]) -> FigureTable:
    """Return the share of the protected who are on time, as a table that is empty if none became due."""
    protected = [averages["protected"] for averages in replays]
    if not any(cohort["due"] for cohort in protected):
        return []
    return [("Protected patients on time", [format_figure(cohort, "on_time") for cohort in protected])]
