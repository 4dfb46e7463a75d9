"""The files of `replay`. Only treated.csv holds patient data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from theatreplan.analytics.replay.result import Cohort, ReplayResult
from theatreplan.analytics.replay.trial import Mean, Trial
from theatreplan.etl.snapshot import Snapshot
from theatreplan.outputs.common.atomic import replacing
from theatreplan.outputs.common.charts import line_chart
from theatreplan.outputs.common.pages import render
from theatreplan.outputs.common.spreadsheets import Rows, write_csv, write_json

POLICY_NAMES = {
    "patients": "Patients",
    "paper": "Paper",
    "due-date-first": "Due date first",
    "urgent-first": "Urgent first",
}
FIGURES = {
    "on_time": ("Treated by the due date", "{:.1%}"),
    "days_late_max": ("Longest lateness, days", "{:,.0f}"),
    "over_60_days_late": ("Over 60 days late", "{:,.0f}"),
    "treated": ("Treated", "{:,.0f}"),
    "wait_median": ("Median wait, days", "{:,.0f}"),
    "wait_p90": ("90th percentile wait, days", "{:,.0f}"),
    "treated_in_turn": ("Treated in turn", "{:.0%}"),
    "waiting_at_end": ("Waiting at the end", "{:,.0f}"),
    "longest_wait_at_end": ("Longest wait at the end, days", "{:,.0f}"),
    "theatre_use": ("Theatre time used", "{:.1%}"),
    "overruns": ("Sessions that ran over", "{:.1%}"),
    "cancelled_for_a_bed": ("Cancelled for lack of a bed", "{:,.0f}"),
    "cancelled_on_the_day": ("Cancelled by chance", "{:,.0f}"),
    "withdrawn": ("Withdrew", "{:,.0f}"),
    "overdue_at_start_never_treated": ("Overdue at the start, and never treated", "{:,.0f}"),
}
_ALWAYS = list(FIGURES)[:6]
SERIES = {
    "waiting": "Waiting",
    "overdue": "Overdue",
    "longest_wait": "Longest wait, days",
    "in_turn": "Treated in turn",
}
_BREAKDOWNS = ("by_class", "by_specialty", "by_size")

Table: TypeAlias = list[tuple[str, list[tuple[str, str]]]]
"""Each figure's title, and for each policy its value and its interval."""


@dataclass(frozen=True)
class ReplayReport:
    snapshot: Snapshot
    demand: str
    """Where the arrivals came from."""
    trials: Sequence[Trial]
    outcomes: Sequence[ReplayResult]

    @cached_property
    def policies(self) -> dict[str, dict[str, Any]]:
        """Each figure is the mean over the seeds."""
        runs: dict[str, list[ReplayResult]] = {}
        for trial, outcome in zip(self.trials, self.outcomes, strict=True):
            runs.setdefault(trial.policy, []).append(outcome)
        return {
            policy: _averaged([it.everyone for it in its])
            | {name: _by_label([getattr(it, name) for it in its]) for name in _BREAKDOWNS}
            | {"protected": _averaged([outcome.protected for outcome in its])}
            for policy, its in runs.items()
        }

    @property
    def content(self) -> dict[str, Any]:
        trial = self.trials[0]
        year = trial.year
        return {
            "start": str(year.first.start),
            "fortnights": year.fortnights,
            "seeds": len({it.seed for it in self.trials}),
            "time_limit": trial.time_limit,
            **vars(trial.chance),
            "arrivals": "estimated" if year.arrivals is None else "table",
            "assumptions": self.demand,
            "dates": [str(year.first.date_of(day)) for day in range(0, year.end + 1, year.first.days)],
            "protected_classes": self.snapshot.settings.protected_classes,
            "policies": self.policies,
            "warnings": self.snapshot.warnings,
            "notes": self.snapshot.notes,
        }

    @cached_property
    def class_titles(self) -> dict[str, str]:
        """Return the title of each class that has patients: the protected first, then by the limit."""
        classes, protected = self.snapshot.settings.priorities, self.snapshot.settings.protected_classes
        names = {name for found in self.policies.values() for name in found["by_class"]}
        return {
            name: f"Class {name} (protected)" if name in protected else f"Class {name}"
            for name in sorted(names, key=lambda name: (name not in protected, classes[name].days, name))
        }

    def table(self) -> Table:
        """Return the figures of all patients, after the share of the protected who are on time."""
        rows = _table(list(self.policies.values()))
        protected = [found["protected"] for found in self.policies.values()]
        if any(cohort["due"] for cohort in protected):
            rows.insert(0, ("Protected patients on time", [_cell(cohort, "on_time") for cohort in protected]))
        return rows

    def class_table(self, name: str) -> Table:
        return _table([found["by_class"][name] for found in self.policies.values()])

    def html(self) -> str:
        year = self.trials[0].year
        dates = [year.first.date_of(day) for day in range(0, year.end + 1, year.first.days)]

        def chart(series: str, pick: Callable[[Any], Any]) -> Any:
            lines = {policy: found["series"][series] for policy, it in self.policies.items() if (found := pick(it))}
            return line_chart(dates, lines, share=series == "in_turn")

        def section(breakdown: str) -> dict[str, Any]:
            labels = sorted({label for found in self.policies.values() for label in found[breakdown]})
            picks = {label: lambda found, label=label: found[breakdown].get(label) for label in labels}
            return {label: {series: chart(series, pick) for series in SERIES} for label, pick in picks.items()}

        return render(
            "replay.html",
            report=self,
            content=self.content,
            year=year,
            names=POLICY_NAMES,
            titles=SERIES,
            overall={series: chart(series, lambda found: found) for series in SERIES},
            sections={name: section(name) for name in ("by_class", "by_specialty")},
        )


def write_replay(report: ReplayReport, folder: Path) -> None:
    treated = [
        (trial.policy, trial.seed, case_id, trial.year.first.date_of(day))
        for trial, outcome in zip(report.trials, report.outcomes, strict=True)
        for case_id, day in outcome.treated
    ]
    with replacing(folder, ("treated.csv", "report.html", "replay.json")) as stage:
        write_csv(stage / "treated.csv", Rows(("policy", "seed", "case_id", "date"), treated))
        (stage / "report.html").write_text(report.html(), "utf-8")
        write_json(stage / "replay.json", report.content)


def _table(cohorts: Sequence[Mapping[str, Any]]) -> Table:
    """Return a column for each cohort. A minor figure that is 0 in all of them is left out."""
    return [
        (title, [_cell(cohort, name) for cohort in cohorts])
        for name, (title, _) in FIGURES.items()
        if name in _ALWAYS or any(cohort.get(name) for cohort in cohorts)
    ]


def _cell(cohort: Mapping[str, Any], name: str) -> tuple[str, str]:
    form, ends = FIGURES[name][1], cohort["intervals"].get(name, ())
    return "–" if cohort[name] is None else form.format(cohort[name]), " to ".join(map(form.format, ends))


def _by_label(runs: list[Mapping[str, Cohort]]) -> dict[str, Any]:
    labels = sorted({label for run in runs for label in run})
    return {label: _averaged([run[label] for run in runs if label in run]) for label in labels}


def _averaged(runs: list[Cohort]) -> dict[str, Any]:
    means = {name: Mean.of(run.figures[name] for run in runs) for name in runs[0].figures}
    series = {name: map(Mean.of, zip(*(run.series[name] for run in runs), strict=True)) for name in runs[0].series}
    return {
        **{name: mean and mean.value for name, mean in means.items()},
        "intervals": {name: _possible(name, mean) for name, mean in means.items() if mean and mean.low is not None},
        "series": {name: [mean and round(mean.value, 3) for mean in its] for name, its in series.items()},
        "by_seed": [run.figures for run in runs],
    }


def _possible(name: str, mean: Mean) -> list[float]:
    """No figure is negative, and no share is above 1."""
    most = 1.0 if name in FIGURES and "%" in FIGURES[name][1] else float("inf")
    return [min(most, max(0.0, end or 0.0)) for end in (mean.low, mean.high)]
