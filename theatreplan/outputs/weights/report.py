"""The acceptance-rate report: the paper's analysis of the weights, as one page. It holds no patient data."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import NamedTuple

from theatreplan.analytics.weights.acceptance import Analysis, compute_acceptance_rates, compute_wilson_interval
from theatreplan.analytics.weights.correlation import Refinement
from theatreplan.analytics.weights.pool import Pool
from theatreplan.analytics.weights.replay_check import ReplayCheck, choose_recommendation
from theatreplan.optimizer.problem import GOALS, Goal, Goals, Problem
from theatreplan.outputs.common.pages import render_template
from theatreplan.outputs.weights import weight_words
from theatreplan.outputs.weights.charts import build_heat_map, choose_plotted_goals, draw_scatter_plot
from theatreplan.plan.summary_lines import FigureLine, format_wait
from theatreplan.words import GOAL_TITLES, format_count, format_period

FEW_LISTS = 10


class PreviousReport(NamedTuple):
    """What the last report said of the weights then in use."""

    date: date
    lists: int
    weights: Goals
    rates: Goals


class Scope(NamedTuple):
    """Whose lists were swept, and for which days."""

    hospital: str
    period: str
    horizon_days: int = 14
    session_fullness: float = 0.85
    ward_fullness: float = 0.85

    @classmethod
    def of(cls, hospital: str, problems: Sequence[Problem]) -> "Scope":
        """Return the scope of these lists, of which the last has the settings in use."""
        latest = problems[-1]
        first_day = min(problem.start for problem in problems)
        days = max((problem.start - first_day).days + problem.days for problem in problems)
        return cls(hospital, format_period(first_day, days), latest.days, latest.or_utilisation, latest.bed_utilisation)


class TargetLine(NamedTuple):
    """How often the weights in use meet one goal's target."""

    goal: Goal
    title: str
    target: str
    met: str
    """Text such as "3 of 4 fortnights"."""
    rate: float


@dataclass(frozen=True)
class AcceptanceReport:
    """How often each set of weights meets each target, and whether other weights would do better."""

    analysis: Analysis
    pools: Mapping[str, Pool] = field(default_factory=dict)
    """The schedules found for each waiting list. Empty when only the table of rates is known."""
    current: Goals | None = None
    """The weights in use."""
    approved: bool = False
    """Whether the weights in use were set by `weights approve`."""
    refinement: Refinement | None = None
    """The rule by which finer weight sets were added."""
    earlier: PreviousReport | None = None
    left_out: Sequence[str] = ()
    """For each list that could not be used, the reason."""
    replay_checks: Sequence[ReplayCheck] = ()
    """The sets that were replayed beside the weights in use."""
    replays_missing: bool = False
    """Whether some sets were worth a replay, and the replays did not end in time."""
    scope: Scope = field(default_factory=lambda: Scope("", ""))

    @cached_property
    def current_rates(self) -> Goals | None:
        return compute_acceptance_rates(list(self.pools.values()), self.current) if self.current else None

    @cached_property
    def recommended(self) -> ReplayCheck | None:
        return choose_recommendation(self.replay_checks)

    @property
    def goals(self) -> list[Goal]:
        """The goals that are on for at least one list."""
        if not self.pools:
            return list(GOALS)
        return [goal for goal in GOALS if any(goal not in pool.scores[0].off for pool in self.pools.values())]

    @property
    def is_patients_policy(self) -> bool:
        return any(pool.scores[0].harm is not None for pool in self.pools.values())

    @property
    def horizon_noun(self) -> str:
        """What the reader calls the days for which one list is planned."""
        return {7: "week", 14: "fortnight"}.get(self.scope.horizon_days, "schedule")

    @property
    def headline(self) -> str:
        if self.current is None:
            return f"{GOAL_TITLES[self.analysis.hardest]} is the hardest target"
        if self.recommended:
            gain = "treat more patients on time" if self.recommended.helps else "meet more targets"
            return f"Other weights would {gain}"
        return "Keep the current weights"

    @property
    def reason(self) -> str:
        """The reason for the headline, in one or two sentences."""
        if self.recommended:
            return weight_words.describe_gain(self.recommended, self.horizon_noun)
        if self.replays_missing:
            return "Other weights look promising, but their simulation did not finish, so none can be recommended."
        if self.replay_checks:
            return weight_words.describe_refusal(self.replay_checks[0], "The most promising other set")
        horizons = format_count(len(self.pools), self.horizon_noun)
        return f"In {horizons}, no other set met more targets or left clearly fewer patients late."

    def list_targets(self) -> list[TargetLine]:
        """Return a line for each goal that is on. The targets are those of the latest list."""
        assert self.current_rates
        targets = list(self.pools.values())[-1].scores[0].targets
        fullness: dict[Goal, float] = {"or_use": self.scope.session_fullness, "bed_use": self.scope.ward_fullness}
        lines = []
        for goal in self.goals:
            rate = self.current_rates.of(goal)
            met = f"{round(rate * len(self.pools))} of {format_count(len(self.pools), self.horizon_noun)}"
            target = weight_words.describe_target(goal, targets.of(goal), fullness.get(goal, 0))
            if goal == "bed_use" and self.is_patients_policy:
                target += ". It is only a guide, so a miss needs no action"
            lines.append(TargetLine(goal, GOAL_TITLES[goal], target, met, rate))
        return lines

    def render_html(self) -> str:
        plotted = choose_plotted_goals(self.analysis)
        figure = draw_scatter_plot(self.analysis, plotted, self.current, self.current_rates) if plotted else b""
        return render_template(
            "acceptance.html",
            report=self,
            plotted=plotted,
            figure=f"data:image/png;base64,{b64encode(figure).decode()}",
            lists=len(self.pools),
            few_lists=FEW_LISTS,
            plans=self._describe_plans(),
            best_sets=self._group_best_sets(),
            close_calls=self._count_close_calls(),
            heat_map=build_heat_map(self.analysis),
            interval=compute_wilson_interval,
            say=weight_words,
        )

    def _describe_plans(self) -> list[FigureLine]:
        """Return what the lists' schedules under the weights in use would do for patients."""
        if self.current is None:
            return []
        counts = [pool.patients[pool.cell(self.current).index] for pool in self.pools.values()]
        on_time = sum(patients["booked_on_time"] or 0 for patients in counts)
        booked = on_time + sum(patients["booked_late"] or 0 for patients in counts)
        share = f"{on_time / booked:.0%}" if booked else "–"
        return [
            FigureLine("Booked on time", share, f"of {format_count(booked, 'booking')}: a plan, not what happened"),
            FigureLine("Longest wait", format_wait(counts[-1]["longest_wait_days"]), "among those not booked"),
        ]

    def _group_best_sets(self) -> list[tuple[Goals, list[int]]]:
        """Return the numbers of the sets that no other beats, grouped by their rates. The highest rates come first."""
        numbers_by_rates: dict[Goals, list[int]] = {}
        for number in self.analysis.non_dominated:
            numbers_by_rates.setdefault(self.analysis.rates[number], []).append(number)
        return sorted(numbers_by_rates.items(), key=lambda group: -sum(group[0]))

    def _count_close_calls(self) -> int:
        """Return the number of lists on which it is not certain which targets the weights in use meet."""
        if self.current is None:
            return 0
        return sum(1 for pool in self.pools.values() if pool.cell(self.current).unsettled)
