"""The acceptance-rate report: one page that is also the mail to management. It holds no patient data."""

import io
from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from math import isnan
from typing import Any, NamedTuple

from theatreplan.analytics.weights.acceptance import Analysis, interval, rates
from theatreplan.analytics.weights.correlation import Refinement, stars
from theatreplan.analytics.weights.recommendation import Candidate
from theatreplan.analytics.weights.replay_check import ReplayCheck, recommended
from theatreplan.analytics.weights.sweep import Pool
from theatreplan.optimizer.problem import GOALS, Goal, Goals
from theatreplan.outputs.advice.report import MailedAdvice
from theatreplan.outputs.common.pages import render
from theatreplan.outputs.weights.track_record import TrackRecord
from theatreplan.words import TITLES, counted

FEW_LISTS = 10


class Earlier(NamedTuple):
    """What the last report said of the weights then in use."""

    date: date
    lists: int
    weights: Goals
    rates: Goals


@dataclass(frozen=True)
class AcceptanceReport:
    analysis: Analysis
    pools: Mapping[str, Pool] = field(default_factory=dict)
    """By list. Empty when only the table of rates is known."""
    current: Goals | None = None
    """The weights in use."""
    approved: bool = False
    refinement: Refinement | None = None
    """The rule by which finer weight sets were added."""
    earlier: Earlier | None = None
    left_out: Sequence[str] = ()
    track_record: TrackRecord | None = None
    auditions: Sequence[ReplayCheck] = ()
    """The sets that were replayed beside the weights in use."""
    advice: MailedAdvice | None = None

    @cached_property
    def current_rates(self) -> Goals | None:
        return rates(list(self.pools.values()), self.current) if self.current else None

    @cached_property
    def recommended(self) -> ReplayCheck | None:
        return recommended(self.auditions)

    @property
    def goals(self) -> list[Goal]:
        """Those that some list measures."""
        return [
            goal for goal in GOALS if not self.pools or any(goal not in it.scores[0].off for it in self.pools.values())
        ]

    @property
    def headline(self) -> str:
        if self.current is None:
            return f"{TITLES[self.analysis.hardest]} is the hardest target"
        if self.recommended:
            gain = "treat more patients on time" if self.recommended.helps else "meet more targets"
            return f"Other weights would {gain}"
        return "Too few lists to judge the weights" if len(self.pools) < FEW_LISTS else "Keep the current weights"

    def gain_and_price(self, rival: Candidate) -> str:
        def listed(sign: int, word: str) -> str:
            changes = [(goal, sign * int(rival.gains.of(goal))) for goal in GOALS if sign * rival.gains.of(goal) > 0]
            return " and ".join(f"{TITLES[goal].lower()} on {counted(by, word + ' list')}" for goal, by in changes)

        gain, price = listed(1, "more"), listed(-1, "more")
        if not gain:
            return "It meets the targets as often as now."
        return f"It meets {gain}." + (f" The price: it misses {price}." if price else "")

    def html(self, figure_source: str | None = None) -> str:
        return render(
            "acceptance.html",
            figure=figure_source or f"data:image/png;base64,{b64encode(self.figure).decode()}",
            **self._context(),
        )

    def text(self) -> str:
        return render("acceptance.txt", **self._context())

    def _context(self) -> dict[str, Any]:
        alike: dict[Goals, list[int]] = {}
        for number in self.analysis.non_dominated:
            alike.setdefault(self.analysis.rates[number], []).append(number)
        unsettled = [pool.cell(self.current).unsettled for pool in self.pools.values()] if self.current else []
        return {
            "report": self,
            "lists": len(self.pools),
            "few": FEW_LISTS,
            "by_harm": any(pool.scores[0].harm is not None for pool in self.pools.values()),
            "front": sorted(alike.items(), key=lambda item: -sum(item[0])),
            "close_calls": sum(map(bool, unsettled)),
            "heat": [list(map(_heat, *row)) for row in zip(*self.analysis.semipartial, strict=True)],
            "interval": interval,
            "command": lambda weights: (
                f'theatreplan weights approve {" ".join(f"{it:.6g}" for it in weights)} --by "YOUR NAME"'
            ),
        }

    @cached_property
    def figure(self) -> bytes:
        """The paper's Figure 1: the due-date rate against its weight, shaded by the weight of theatre use."""
        from matplotlib.figure import Figure
        from matplotlib.ticker import PercentFormatter

        weights, table = self.analysis.arrays
        figure = Figure(figsize=(4.2, 3.6), dpi=200, layout="constrained")
        axes = figure.subplots()
        order = weights[:, 1].argsort()
        shades: dict[str, Any] = {"c": weights[order, 1], "cmap": "Greys", "vmin": 0, "vmax": 1}
        points = axes.scatter(weights[order, 0], table[order, 0], s=42, edgecolors="#1c2733", linewidths=0.6, **shades)
        if self.current and self.current_rates:
            ring: dict[str, Any] = {"facecolors": "none", "edgecolors": "#2b6cb0", "linewidths": 2}
            axes.scatter(self.current.due_dates, self.current_rates.due_dates, s=190, **ring)
        low, high = table[:, 0].min(), table[:, 0].max()
        axes.set(xlabel="Weight of due dates", ylabel="Lists that meet the due-date target", xlim=(-0.04, 1.04))
        axes.set_ylim(max(-0.015, low - 0.06), min(1.015, high + 0.06))  # short of a mark at 102%
        axes.locator_params("y", nbins=6, steps=[2, 5, 10])
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.spines[["top", "right"]].set_visible(False)
        figure.colorbar(points, label="Weight of theatre use", location="top", aspect=30)
        image = io.BytesIO()
        figure.savefig(image, format="png", metadata={"Software": None})
        return image.getvalue()


def _heat(rho: float, p: float) -> tuple[str, str]:
    """A cell's text and colour: blue where a weight helps, orange where it harms."""
    if isnan(rho):
        return "–", "#f3f5f7"
    full = (96, 165, 230) if rho > 0 else (240, 150, 70)
    return f"{rho:+.2f}{stars(p)}", "#" + "".join(f"{round(255 - abs(rho) * (255 - part)):02x}" for part in full)
