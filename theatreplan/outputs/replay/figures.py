"""A replay's figures: their means over the seeds, and the tables that show them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from theatreplan.analytics.replay.result import Cohort, ReplayResult
from theatreplan.analytics.replay.trial import Mean

FIGURES = {
    "on_time": ("Treated by the due date", "{:.1%}"),
    "cancelled": ("Cancelled on the day", "{:,.0f}"),
    "cancelled_for_a_bed": ("… for lack of a bed", "{:,.0f}"),
    "cancelled_for_time": ("… for lack of time", "{:,.0f}"),
    "overtime_minutes": ("Overtime, minutes", "{:,.0f}"),
    "days_late_max": ("Longest lateness, days", "{:,.0f}"),
    "over_60_days_late": ("Over 60 days late", "{:,.0f}"),
    "treated": ("Treated", "{:,.0f}"),
    "wait_median": ("Median wait, days", "{:,.0f}"),
    "wait_p90": ("90th percentile wait, days", "{:,.0f}"),
    "treated_in_turn": ("Treated in turn", "{:.0%}"),
    "waiting_at_end": ("Waiting at the end", "{:,.0f}"),
    "overdue_at_end": ("Overdue at the end", "{:,.0f}"),
    "longest_wait_at_end": ("Longest wait at the end, days", "{:,.0f}"),
    "theatre_use": ("Theatre time used", "{:.1%}"),
    "overruns": ("Lists that needed more than their time", "{:.1%}"),
    "booked_at_night": ("Booked at short notice", "{:,.0f}"),
    "cancelled_on_the_day": ("Cancelled for other reasons", "{:,.0f}"),
    "withdrawn": ("Withdrew", "{:,.0f}"),
    "overdue_at_start_never_treated": ("Overdue at the start, and never treated", "{:,.0f}"),
}
"""The title and the format of each figure, in the order of a table's rows."""
FORECAST_FIGURES = {
    "expected_for_a_bed": ("Cancellations for a bed: expected", "{:,.0f}"),
    "happened_for_a_bed": ("… and those that happened", "{:,.0f}"),
    "expected_for_time": ("Cancellations for time: expected", "{:,.0f}"),
    "happened_for_time": ("… and those that happened", "{:,.0f}"),
    "band_coverage": ("Days inside a ward's 80% band", "{:.0%}"),
}
_ALL_FIGURES = FIGURES | FORECAST_FIGURES
_MAIN_FIGURES = ("on_time", "days_late_max", "over_60_days_late", "treated", "wait_median", "wait_p90")
_BREAKDOWNS = ("by_class", "by_specialty", "by_size")

Averages: TypeAlias = dict[str, Any]
"""A cohort's mean figures by name, with their `intervals`, their `series` over time and their values `by_seed`."""
FigureTable: TypeAlias = list[tuple[str, list[tuple[str, str]]]]
"""Each figure's title, and for each policy its value and its interval."""


def average_results(results: Sequence[ReplayResult]) -> Averages:
    """Return the means for all patients, with those of each class, specialty and size, and of the protected."""
    averages = _average_cohorts([result.everyone for result in results])
    for breakdown in _BREAKDOWNS:
        averages[breakdown] = _average_by_label([getattr(result, breakdown) for result in results])
    averages["protected"] = _average_cohorts([result.protected for result in results])
    return averages


def build_figure_table(cohorts: Sequence[Averages], *, vary: bool) -> FigureTable:
    """Return a column for each cohort. A minor figure that is 0 in all of them is left out."""
    always = (*_MAIN_FIGURES, "cancelled") if vary else _MAIN_FIGURES
    return build_rows(cohorts, [name for name in FIGURES if name in always or any(one.get(name) for one in cohorts)])


def build_rows(cohorts: Sequence[Averages], names: Iterable[str]) -> FigureTable:
    """Return a row for each of these figures, with a column for each cohort."""
    return [(_ALL_FIGURES[name][0], [format_figure(cohort, name) for cohort in cohorts]) for name in names]


def format_figure(cohort: Averages, name: str) -> tuple[str, str]:
    """Return the figure's mean and its interval. With one seed, the interval is empty."""
    _, pattern = _ALL_FIGURES[name]
    mean = "–" if cohort[name] is None else pattern.format(cohort[name])
    return mean, " to ".join(map(pattern.format, cohort["intervals"].get(name, ())))


def _average_by_label(seeds: list[Mapping[str, Cohort]]) -> dict[str, Averages]:
    labels = sorted({label for cohorts in seeds for label in cohorts})
    return {label: _average_cohorts([cohorts[label] for cohorts in seeds if label in cohorts]) for label in labels}


def _average_cohorts(cohorts: list[Cohort]) -> Averages:
    """Return the means of the same cohort under several seeds."""
    means = {name: Mean.of(cohort.figures[name] for cohort in cohorts) for name in cohorts[0].figures}
    intervals = {name: _clip_interval(name, mean) for name, mean in means.items() if mean and mean.low is not None}
    return {
        **{name: mean and mean.value for name, mean in means.items()},
        "intervals": intervals,
        "series": {name: _average_series(cohorts, name) for name in cohorts[0].series},
        "by_seed": [cohort.figures for cohort in cohorts],
    }


def _average_series(cohorts: list[Cohort], name: str) -> list[float | None]:
    values_by_date = zip(*(cohort.series[name] for cohort in cohorts), strict=True)
    return [round(mean.value, 3) if mean else None for mean in map(Mean.of, values_by_date)]


def _clip_interval(name: str, mean: Mean) -> list[float]:
    """Return the interval, cut to what is possible: no figure is negative, and no share is above 1."""
    is_share = name == "cancelled_share" or (name in _ALL_FIGURES and "%" in _ALL_FIGURES[name][1])
    highest = 1.0 if is_share else float("inf")
    return [min(highest, max(0.0, end or 0.0)) for end in (mean.low, mean.high)]
