"""The acceptance-rate report: one page that is also the mail to management. It holds no patient data."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

from theatreplan.analytics.weights.acceptance import Analysis, compute_acceptance_rates, compute_wilson_interval
from theatreplan.analytics.weights.correlation import Refinement
from theatreplan.analytics.weights.pool import Pool
from theatreplan.analytics.weights.recommendation import Candidate
from theatreplan.analytics.weights.replay_check import ReplayCheck, choose_recommendation
from theatreplan.optimizer.problem import GOALS, Goal, Goals
from theatreplan.outputs.advice.report import MailedAdvice
from theatreplan.outputs.common.pages import render_template
from theatreplan.outputs.weights.charts import build_heat_map, draw_scatter_plot
from theatreplan.outputs.weights.track_record import TrackRecord
from theatreplan.words import GOAL_TITLES, format_count

FEW_LISTS = 10


class PreviousReport(NamedTuple):
    """What the last report said of the weights then in use."""

    date: date
    lists: int
    weights: Goals
    rates: Goals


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
    track_record: TrackRecord | None = None
    replay_checks: Sequence[ReplayCheck] = ()
    """The sets that were replayed beside the weights in use."""
    advice: MailedAdvice | None = None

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
    def headline(self) -> str:
        if self.current is None:
            return f"{GOAL_TITLES[self.analysis.hardest]} is the hardest target"
        if self.recommended:
            gain = "treat more patients on time" if self.recommended.helps else "meet more targets"
            return f"Other weights would {gain}"
        return "Too few lists to judge the weights" if len(self.pools) < FEW_LISTS else "Keep the current weights"

    @cached_property
    def figure(self) -> bytes:
        """The scatter plot, as a PNG."""
        return draw_scatter_plot(self.analysis, self.current, self.current_rates)

    def render_html(self, figure_source: str | None = None) -> str:
        """Return the page. It holds its own image, unless `figure_source` gives the image's address."""
        figure = figure_source or f"data:image/png;base64,{b64encode(self.figure).decode()}"
        return render_template("acceptance.html", figure=figure, **self._build_context())

    def render_text(self) -> str:
        return render_template("acceptance.txt", **self._build_context())

    def _build_context(self) -> dict[str, Any]:
        return {
            "report": self,
            "lists": len(self.pools),
            "few_lists": FEW_LISTS,
            "is_patients_policy": any(pool.scores[0].harm is not None for pool in self.pools.values()),
            "best_sets": self._group_best_sets(),
            "close_calls": self._count_close_calls(),
            "heat_map": build_heat_map(self.analysis),
            "interval": compute_wilson_interval,
            "describe_trade_off": _describe_trade_off,
            "format_approve_command": _format_approve_command,
        }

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


def _describe_trade_off(candidate: Candidate) -> str:
    """Return which targets the candidate meets more often than the weights in use, and which less often."""
    gains, losses = [], []
    for goal in GOALS:
        lists = int(candidate.gains.of(goal))
        phrase = f"{GOAL_TITLES[goal].lower()} on {format_count(abs(lists), 'more list')}"
        if lists > 0:
            gains.append(phrase)
        elif lists < 0:
            losses.append(phrase)
    if not gains:
        return "It meets the targets as often as now."
    price = f" The price: it misses {' and '.join(losses)}." if losses else ""
    return f"It meets {' and '.join(gains)}.{price}"


def _format_approve_command(weights: Goals) -> str:
    numbers = " ".join(f"{weight:.6g}" for weight in weights)
    return f'theatreplan weights approve {numbers} --by "YOUR NAME"'
