"""From a hospital's year to advice. The model nominates, some drawn years choose, and other years judge the choice."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

from theatreplan.analytics.capacity.additions import Addition, promising
from theatreplan.analytics.capacity.binding import Binds, binds
from theatreplan.analytics.capacity.demand import beyond_chance, streams
from theatreplan.analytics.capacity.grid import PRICE_OF_A_CHANGE, Change, Grid, changed
from theatreplan.analytics.capacity.model import GridModel, Headroom
from theatreplan.analytics.capacity.paired_replays import NOTICEABLE, Comparison, Replays, on_time
from theatreplan.analytics.capacity.steady_state import SteadyState
from theatreplan.analytics.capacity.workload import Workload, workloads
from theatreplan.analytics.replay.result import ReplayResult
from theatreplan.analytics.replay.trial import ReplayPolicy, Runner
from theatreplan.analytics.replay.year import Year

NOMINATIONS = ((1 / 2, Headroom(0, 1.1)), (1, Headroom(0, 1.0)), (1, Headroom(0, 1.15)), (1, Headroom(0, 1.3)))
"""The share of the changes allowed, and the room. A grid should do without overfull sessions. The list absorbs a
shortage of beds for months, which a steady state cannot show, so the model is also asked about easier wards."""
CHOOSING_SEEDS = range(1000, 1002)
LEAST_CUT = 0.05
"""A grid is not changed for less than this share of the late patients."""
ADDITIONS = 3


class Proposal(NamedTuple):
    changes: tuple[Change, ...]
    evidence: Comparison

    @property
    def net_gain(self) -> float:
        return self.evidence.gain.value - PRICE_OF_A_CHANGE * len(self.changes)

    @property
    def is_worthwhile(self) -> bool:
        found = self.evidence
        return self.net_gain > 0 and found.gain.value >= LEAST_CUT * found.late_before and not found.abandons


class Position(NamedTuple):
    workload: Workload
    binds: Binds
    on_time: float | None
    on_time_after: float | None
    """The share in the replays of today's grid, and of the advised one."""


@dataclass(frozen=True, kw_only=True)
class Advice:
    """It holds the replays' treated case ids, and so is patient data until it is put into totals."""

    year: Year
    policy: ReplayPolicy
    positions: list[Position]
    proposal: Proposal | None
    """None says: keep the grid."""
    rejected: Proposal | None
    """The best nomination, if it then failed its test."""
    today: Sequence[ReplayResult]
    additions: list[tuple[Addition, Comparison]]
    """Each alone, on top of the advised grid. The best comes first."""
    nominated: int
    passed_over: int
    """Grids that gained more than the one that was tested, but harmed protected patients."""
    years_lived: int

    @property
    def changes(self) -> tuple[Change, ...]:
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
    """`year` is settled. `runner` is told what each batch of replays is for."""
    expected, grid, replays = streams(year), Grid(year, fixed), Replays(year, policy, runner)
    flows, sure = SteadyState(year, expected), beyond_chance(year, expected)
    nominated = _nominate(grid, SteadyState(year, sure), max_changes) if flows.of else []
    ranked = _try_grids(year, nominated, replays)
    # If every grid seems to harm the protected, the best is still tested, since a few years may mislead.
    chosen = next((at for at, candidate in enumerate(ranked) if not candidate.evidence.harms_protected), 0)
    judged = _judge(year, ranked[chosen].changes, replays, seeds) if ranked else None
    proposal = judged if judged and judged.is_worthwhile and judged.evidence.is_clear else None

    fewer = range(max(2, ceil(2 / 3 * seeds)))
    today = judged.evidence.before if judged else replays.of([year.first], fewer, "replaying today's grid")[0]
    after = proposal.evidence.after if proposal else today
    advised = changed(year, proposal.changes if proposal else ())
    anyone_late = Comparison(after, after).late_before >= NOTICEABLE
    additions = promising(advised, sure, ADDITIONS) if flows.of and anyone_late else []
    without, *each = replays.of([advised.first, *(it.first for it in additions)], fewer, "trying additions")
    tried = [(addition, Comparison(without, outcomes)) for addition, outcomes in zip(additions, each, strict=True)]

    rents, positions = GridModel(grid, flows).rents() if flows.of else {}, []
    for workload in workloads(year, expected):
        now, then = _on_time(workload, today), _on_time(workload, after)
        positions.append(Position(workload, binds(workload, now, rents), now, then))
    return Advice(
        year=year,
        policy=policy,
        positions=positions,
        proposal=proposal,
        rejected=None if proposal else judged,
        today=today,
        additions=sorted(tried, key=lambda it: (not it[1].is_clear, -it[1].gain.value)),
        nominated=len(nominated),
        passed_over=chosen,
        years_lived=len(replays),
    )


def _nominate(grid: Grid, flows: SteadyState, max_changes: int) -> list[tuple[Change, ...]]:
    asked = dict.fromkeys(
        (ceil(share * max_changes), room if flows.beds else Headroom(0)) for share, room in NOMINATIONS
    )
    found = (grid.changes_to(GridModel(grid, flows, room).best(changes)) for changes, room in asked if changes)
    return list(dict.fromkeys(filter(None, found)))


def _try_grids(year: Year, nominated: Sequence[tuple[Change, ...]], replays: Replays) -> list[Proposal]:
    """Return the nominated grids that gain and abandon nobody, the greatest gain first."""
    if not nominated:
        return []
    grids = [changed(year, changes).first for changes in nominated]
    before, *each = replays.of([year.first, *grids], CHOOSING_SEEDS, "choosing a grid")
    tried = [Proposal(changes, Comparison(before, after)) for changes, after in zip(nominated, each, strict=True)]
    good = (proposal for proposal in tried if proposal.net_gain > 0 and not proposal.evidence.abandons)
    return sorted(good, key=lambda proposal: -proposal.net_gain)


def _judge(year: Year, changes: tuple[Change, ...], replays: Replays, seeds: int) -> Proposal:
    """A gain that would be worthwhile but is not yet clear gets one more look, with more years."""

    def on(years: int, purpose: str) -> Proposal:
        grids = [year.first, changed(year, changes).first]
        return Proposal(changes, Comparison(*replays.of(grids, range(years), purpose)))

    first = on(seeds, "testing it on fresh arrivals")
    if first.is_worthwhile and not first.evidence.is_clear and not first.evidence.harms_protected:
        return on(seeds + ceil(2 / 3 * seeds), "testing it on more arrivals")
    return first


def _on_time(workload: Workload, outcomes: Sequence[ReplayResult]) -> float | None:
    cohorts = (it.by_unit if workload.kind == "bed_unit" else it.by_specialty for it in outcomes)
    return on_time([it[workload.name] for it in cohorts if workload.name in it])
