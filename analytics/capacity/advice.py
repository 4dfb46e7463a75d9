"""Work out the advice for a hospital.

The grid model nominates a few grids. Replays choose the best one, and replays with other arrivals test that choice.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

from theatreplan.analytics.capacity.additions import Addition, suggest_additions
from theatreplan.analytics.capacity.bottleneck import Bottleneck, find_bottleneck
from theatreplan.analytics.capacity.grid import PRICE_OF_A_CHANGE, Change, Grid, apply_changes
from theatreplan.analytics.capacity.model import GridModel, Headroom
from theatreplan.analytics.capacity.paired_replays import (
    NOTICEABLE_PATIENTS,
    Comparison,
    Replays,
    compute_mean_late,
    compute_on_time_share,
)
from theatreplan.analytics.capacity.specialty_shares import discount_random_differences
from theatreplan.analytics.capacity.steady_state import SteadyState
from theatreplan.analytics.capacity.workload import Workload, compute_workloads
from theatreplan.analytics.replay.arrivals import Stream, estimate_streams
from theatreplan.analytics.replay.planners import ReplayPolicy
from theatreplan.analytics.replay.result import ReplayResult
from theatreplan.analytics.replay.trial import Runner
from theatreplan.analytics.replay.year import Year

NOMINATIONS = ((1 / 2, Headroom(0, 1.1)), (1, Headroom(0, 1.0)), (1, Headroom(0, 1.15)), (1, Headroom(0, 1.3)))
"""Each run of the grid model: the share of the allowed changes that it may use, and its headroom.

No run counts on overfull sessions. Some assume more beds than there are, because a waiting list
absorbs a shortage of beds for months, and a steady state cannot show that.
"""
CHOOSING_SEEDS = range(1000, 1002)
"""The seeds that choose a grid. The seeds that then test it start at 0."""
MIN_GAIN_SHARE = 0.05
"""A new grid must save at least this share of the late patients."""
MAX_ADDITIONS = 3


@dataclass(frozen=True)
class Proposal:
    """Changes to the grid, and the replays without and with them."""

    changes: tuple[Change, ...]
    comparison: Comparison

    @property
    def net_gain(self) -> float:
        """The extra patients on time, less the price of the changes."""
        return self.comparison.gain.value - PRICE_OF_A_CHANGE * len(self.changes)

    @property
    def is_worthwhile(self) -> bool:
        """Whether the gain is large enough, and does not come from making the longest waits longer."""
        comparison = self.comparison
        is_large = comparison.gain.value >= MIN_GAIN_SHARE * comparison.late_before
        return self.net_gain > 0 and is_large and not comparison.adds_long_waits


class Position(NamedTuple):
    """How one specialty or unit is doing."""

    workload: Workload
    binds: Bottleneck
    """What it is short of. It has the same name in advice.json."""
    on_time: float | None
    """The share of its patients who are on time in the replays of today's grid."""
    on_time_after: float | None
    """The same share under the advised grid."""


@dataclass(frozen=True, kw_only=True)
class Advice:
    """The advice and the replays behind it. It is patient data, because the replays hold case ids."""

    year: Year
    policy: ReplayPolicy
    positions: list[Position]
    proposal: Proposal | None
    """None means that the grid should be kept."""
    rejected: Proposal | None
    """The chosen grid, if it then failed its test."""
    today: Sequence[ReplayResult]
    """The replays of today's grid."""
    additions: list[tuple[Addition, Comparison]]
    """Each addition, tested alone on top of the advised grid. The best comes first."""
    nominated: int
    """The number of grids that the model nominated."""
    passed_over: list[Comparison]
    """The replays of the grids that gained more than the chosen one, but were refused."""
    years_replayed: int

    @property
    def changes(self) -> tuple[Change, ...]:
        """The advised changes to the grid. Empty if it should be kept."""
        return self.proposal.changes if self.proposal else ()


def advise(
    year: Year,
    policy: ReplayPolicy,
    runner: Callable[[str], Runner],
    *,
    fixed: Collection[str] = (),
    max_changes: int = 6,
    seeds: int = 6,
) -> Advice:
    """Return the advice for a year that has been through `trim_arrivals`.

    `runner` is called with the purpose of each batch of replays. The sessions in `fixed` keep their owners.
    """
    grid = Grid(year, fixed)
    replays = Replays(year, policy, runner)
    streams = estimate_streams(year)
    believed_streams = discount_random_differences(year, streams)
    steady_state = SteadyState(year, streams)

    nominated = _nominate_grids(grid, SteadyState(year, believed_streams), max_changes) if steady_state.flows else []
    ranked = _rank_grids(year, nominated, replays)
    # If every grid is refused, the best is still tested, because a few years can mislead.
    chosen = next((rank for rank, option in enumerate(ranked) if not option.comparison.is_refused), 0)
    tested = _test_grid(year, ranked[chosen].changes, replays, seeds) if ranked else None
    proposal = tested if tested and tested.is_worthwhile and tested.comparison.is_clear else None

    fewer_seeds = range(max(2, ceil(2 / 3 * seeds)))
    if tested:
        today = tested.comparison.before
    else:
        (today,) = replays.run_variants([year.first], fewer_seeds, "replaying today's grid")
    after = proposal.comparison.after if proposal else today
    advised_year = apply_changes(year, proposal.changes) if proposal else year

    additions = []
    if steady_state.flows and compute_mean_late(after) >= NOTICEABLE_PATIENTS:
        additions = suggest_additions(advised_year, believed_streams, MAX_ADDITIONS)
    tested_additions = _test_additions(advised_year, additions, replays, fewer_seeds)

    return Advice(
        year=year,
        policy=policy,
        positions=_describe_positions(grid, steady_state, streams, today, after),
        proposal=proposal,
        rejected=None if proposal else tested,
        today=today,
        additions=tested_additions,
        nominated=len(nominated),
        passed_over=[option.comparison for option in ranked[:chosen]],
        years_replayed=len(replays),
    )


def _nominate_grids(grid: Grid, steady_state: SteadyState, max_changes: int) -> list[tuple[Change, ...]]:
    """Return the different sets of changes that the grid model finds under `NOMINATIONS`."""
    runs = dict.fromkeys(
        (ceil(share * max_changes), headroom if steady_state.beds else Headroom(0)) for share, headroom in NOMINATIONS
    )
    nominated = []
    for limit, headroom in runs:
        if not limit:
            continue
        changes = grid.list_changes(GridModel(grid, steady_state, headroom).find_best_holdings(limit))
        if changes and changes not in nominated:
            nominated.append(changes)
    return nominated


def _rank_grids(year: Year, nominated: Sequence[tuple[Change, ...]], replays: Replays) -> list[Proposal]:
    """Replay the nominated grids. Return those that gain and add no long waits, the greatest gain first."""
    if not nominated:
        return []
    grids = [apply_changes(year, changes).first for changes in nominated]
    before, *results = replays.run_variants([year.first, *grids], CHOOSING_SEEDS, "choosing a grid")
    tried = [Proposal(changes, Comparison(before, after)) for changes, after in zip(nominated, results, strict=True)]
    good = (proposal for proposal in tried if proposal.net_gain > 0 and not proposal.comparison.adds_long_waits)
    return sorted(good, key=lambda proposal: -proposal.net_gain)


def _test_grid(year: Year, changes: tuple[Change, ...], replays: Replays, seeds: int) -> Proposal:
    """Replay the chosen grid on new arrivals. A gain that is worthwhile but not yet clear gets more years, once."""
    grids = [year.first, apply_changes(year, changes).first]

    def compare_grids(years: int, purpose: str) -> Proposal:
        return Proposal(changes, Comparison(*replays.run_variants(grids, range(years), purpose)))

    proposal = compare_grids(seeds, "testing it on fresh arrivals")
    if proposal.is_worthwhile and not proposal.comparison.is_clear and not proposal.comparison.is_refused:
        return compare_grids(seeds + ceil(2 / 3 * seeds), "testing it on more arrivals")
    return proposal


def _test_additions(
    year: Year, additions: Sequence[Addition], replays: Replays, seeds: range
) -> list[tuple[Addition, Comparison]]:
    """Replay each addition alone. Return the clear gains first, and then by the size of the gain."""
    variants = [year.first, *(addition.first for addition in additions)]
    before, *results = replays.run_variants(variants, seeds, "trying additions")
    tested = [(addition, Comparison(before, after)) for addition, after in zip(additions, results, strict=True)]
    return sorted(tested, key=lambda pair: (not pair[1].is_clear, -pair[1].gain.value))


def _describe_positions(
    grid: Grid,
    steady_state: SteadyState,
    streams: Sequence[Stream],
    today: Sequence[ReplayResult],
    after: Sequence[ReplayResult],
) -> list[Position]:
    shadow_costs = GridModel(grid, steady_state).compute_shadow_costs() if steady_state.flows else {}
    positions = []
    for workload in compute_workloads(grid.year, streams):
        on_time = _measure_on_time(workload, today)
        bottleneck = find_bottleneck(workload, on_time, shadow_costs)
        positions.append(Position(workload, bottleneck, on_time, _measure_on_time(workload, after)))
    return positions


def _measure_on_time(workload: Workload, results: Sequence[ReplayResult]) -> float | None:
    """Return the share of this specialty's or unit's patients who are on time in these replays."""
    breakdowns = (result.by_unit if workload.kind == "bed_unit" else result.by_specialty for result in results)
    return compute_on_time_share([cohorts[workload.name] for cohorts in breakdowns if workload.name in cohorts])
