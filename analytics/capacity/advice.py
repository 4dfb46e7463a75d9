"""Work out the advice for a hospital.

The grid model nominates a few grids. Replays choose the best one, and replays with other arrivals test that choice.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

from theatreplan.analytics.capacity.additions import Addition, suggest_additions
from theatreplan.analytics.capacity.bottleneck import Bottleneck, find_bottleneck
from theatreplan.analytics.capacity.comparison import (
    NOTICEABLE_PATIENTS,
    Comparison,
    compute_mean_late,
    compute_on_time_share,
)
from theatreplan.analytics.capacity.grid import PRICE_OF_A_CHANGE, Change, Grid, apply_changes
from theatreplan.analytics.capacity.model import GridModel, Headroom
from theatreplan.analytics.capacity.specialty_shares import discount_random_differences
from theatreplan.analytics.capacity.steady_state import SteadyState
from theatreplan.analytics.capacity.workload import Workload, compute_workloads
from theatreplan.analytics.replay.arrivals import Stream, estimate_streams
from theatreplan.analytics.replay.paired import MakeRunner, PairedReplays, Pairs
from theatreplan.analytics.replay.planners import ReplayPolicy
from theatreplan.analytics.replay.result import ReplayResult
from theatreplan.analytics.replay.year import Year

NOMINATIONS = ((1 / 2, Headroom(0, 1.1)), (1, Headroom(0, 1.0)), (1, Headroom(0, 1.15)), (1, Headroom(0, 1.3)))
"""Each run of the grid model: the share of the allowed changes that it may use, and its headroom.

No run counts on overfull sessions. Some assume more beds than there are, because a waiting list
absorbs a shortage of beds for months, and a steady state cannot show that.
"""
CHOOSING_SEEDS = range(1000, 1002)
"""The seeds that choose a grid. The seeds that then test it start at 0."""
CONTENDER_SHARE = 0.75
"""A grid gets another of those seeds only if it has gained this share of what the best has."""
FIRST_YEARS = 2
"""A test has this many years before it may stop."""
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
    def needed_gain(self) -> float:
        """The fewest extra patients on time for which these changes are worth making."""
        return max(PRICE_OF_A_CHANGE * len(self.changes), MIN_GAIN_SHARE * self.comparison.late_before)

    @property
    def is_worthwhile(self) -> bool:
        """Whether the gain is large enough, and does not come from making the longest waits longer."""
        return self.comparison.gain.value > self.needed_gain and not self.comparison.adds_long_waits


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
    make_runner: MakeRunner,
    *,
    fixed: Collection[str] = (),
    max_changes: int = 6,
    seeds: int = 6,
    horizon_days: int = 0,
) -> Advice:
    """Return the advice for a year that has been through `trim_arrivals`.

    The sessions in `fixed` keep their owners. `horizon_days` is as for `PairedReplays`.
    """
    grid = Grid(year, fixed)
    replays = PairedReplays(year, policy, make_runner, horizon_days)
    streams = estimate_streams(year)
    believed_streams = discount_random_differences(year, streams)
    steady_state = SteadyState(year, streams)

    nominated = _nominate_grids(grid, SteadyState(year, believed_streams), max_changes) if steady_state.flows else []
    tested, passed_over = _choose_grid(year, _rank_grids(year, nominated, replays), replays, seeds)
    proposal = tested if tested and tested.is_worthwhile and tested.comparison.is_clear else None

    if tested:
        today = tested.comparison.before
    else:
        (today,) = replays.run([year.first], range(FIRST_YEARS), "replaying today's grid")
    after = proposal.comparison.after if proposal else today
    advised_year = apply_changes(year, proposal.changes) if proposal else year

    additions = []
    if steady_state.flows and compute_mean_late(after) >= NOTICEABLE_PATIENTS:
        additions = suggest_additions(advised_year, believed_streams, MAX_ADDITIONS)
    tested_additions = _test_additions(advised_year, additions, replays, max(FIRST_YEARS, ceil(2 / 3 * seeds)))

    return Advice(
        year=year,
        policy=policy,
        positions=_describe_positions(grid, steady_state, streams, today, after),
        proposal=proposal,
        rejected=None if proposal else tested,
        today=today,
        additions=tested_additions,
        nominated=len(nominated),
        passed_over=[option.comparison for option in passed_over],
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


def _rank_grids(year: Year, nominated: Sequence[tuple[Change, ...]], replays: PairedReplays) -> list[Proposal]:
    """Replay the nominated grids. Return those that gain and add no long waits, the best first.

    The grids are replayed again only while several are close to the best. One that was dropped ranks below those.
    """

    def select_contenders(tried: dict[tuple[Change, ...], Pairs]) -> list[tuple[Change, ...]]:
        proposals = [Proposal(changes, Comparison.of(pairs)) for changes, pairs in tried.items()]
        best = max((option.net_gain for option in proposals if not option.comparison.is_refused), default=0)
        contenders = [option.changes for option in proposals if option.net_gain > max(0, CONTENDER_SHARE * best)]
        return contenders if len(contenders) > 1 else []

    grids = {changes: apply_changes(year, changes).first for changes in nominated}
    tried = replays.compare(year.first, grids, CHOOSING_SEEDS, select_contenders, "choosing a grid")
    proposals = (Proposal(changes, Comparison.of(pairs)) for changes, pairs in tried.items())
    good = (proposal for proposal in proposals if proposal.net_gain > 0 and not proposal.comparison.adds_long_waits)
    return sorted(good, key=lambda proposal: (-len(proposal.comparison.before), -proposal.net_gain))


def _choose_grid(
    year: Year, ranked: Sequence[Proposal], replays: PairedReplays, seeds: int
) -> tuple[Proposal | None, list[Proposal]]:
    """Test the best grid that is not refused. Return its test, and the better grids that were refused.

    If the test refuses it, the best grid with fewer changes gets a test too. If every grid is refused, the best is
    still tested, because a year or two can mislead.
    """
    if not ranked:
        return None, []
    allowed = [option for option in ranked if not option.comparison.is_refused] or ranked[:1]
    passed_over = list(ranked[: ranked.index(allowed[0])])
    tested = _test_grid(year, allowed[0].changes, replays, seeds)
    smaller = next((option for option in allowed if len(option.changes) < len(tested.changes)), None)
    if tested.comparison.is_refused and smaller:
        return _test_grid(year, smaller.changes, replays, seeds), [*passed_over, tested]
    return tested, passed_over


def _test_grid(year: Year, changes: tuple[Change, ...], replays: PairedReplays, seeds: int) -> Proposal:
    """Replay the chosen grid on new arrivals. After `seeds` years, only a worthwhile but unclear gain gets more."""

    def needs_more(pairs: Pairs) -> bool:
        proposal = Proposal(changes, Comparison.of(pairs))
        if len(pairs) >= seeds and (proposal.comparison.is_clear or not proposal.is_worthwhile):
            return False
        return not proposal.comparison.is_decided(proposal.needed_gain)

    tested = replays.compare(
        year.first,
        {changes: apply_changes(year, changes).first},
        range(seeds + ceil(2 / 3 * seeds)),
        lambda tried: [key for key, pairs in tried.items() if needs_more(pairs)],
        "testing it on fresh arrivals",
        FIRST_YEARS,
    )
    return Proposal(changes, Comparison.of(tested[changes]))


def _test_additions(
    year: Year, additions: Sequence[Addition], replays: PairedReplays, seeds: int
) -> list[tuple[Addition, Comparison]]:
    """Replay each addition alone. Return the clear gains first, and then by the size of the gain."""
    tried = replays.compare(
        year.first,
        {index: addition.first for index, addition in enumerate(additions)},
        range(seeds),
        lambda tried: [key for key, pairs in tried.items() if not Comparison.of(pairs).is_decided(NOTICEABLE_PATIENTS)],
        "trying additions",
        FIRST_YEARS,
    )
    tested = [(additions[index], Comparison.of(pairs)) for index, pairs in tried.items()]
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
