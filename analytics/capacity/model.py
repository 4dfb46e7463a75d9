"""The grid model in Pyomo: who should hold which sessions, so that the fewest patients are late.

Sessions are whole, and patients are flows through an average horizon. Theatre time and beds meet in those flows: a
session is worth little on a day when its patients find no bed. The model only nominates, and the replay decides.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from itertools import pairwise
from math import exp
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from pyomo.core import ConcreteModel, ConstraintList, NonNegativeIntegers, NonNegativeReals, Objective, Var, quicksum

from theatreplan.analytics.capacity.grid import PRICE_OF_A_CHANGE, Block, Grid, Holdings, Team
from theatreplan.analytics.capacity.steady_state import PatientType, ResourceUse, SteadyState
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.highs import holding, incumbent, run
from theatreplan.optimizer.model.standard_form import StandardForm
from theatreplan.optimizer.policy import SIZE_POWER

Expression: TypeAlias = Any
"""Pyomo has no type annotations."""

COVERS = (0.0, 0.5, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.35)
"""Capacity ÷ demand, at the corners of the curve of lateness."""
LATE_WHEN_EVEN = 0.05
SOFTNESS = 0.12
GAP = 0.01
NODES = 100
SECONDS = 30.0
"""It binds only on very large grids."""


def late_share(cover: float) -> float:
    """Where capacity is this multiple of demand. It is convex and goes on past 100%, so that nobody is given up."""
    short = (1 - cover) / SOFTNESS
    return LATE_WHEN_EVEN * (exp(short) if short < 2 else exp(2) * (short - 1 + (short - 2) ** 2 / 8))


class ShadowCost(NamedTuple):
    """What some patients take of each resource, at its shadow price. The dearer one holds them back."""

    theatres: float
    units: Mapping[str, float]


class Headroom(NamedTuple):
    """How much of what there is the model may count on."""

    reserve: float = 0.7
    """The share of a session's minutes beyond the planned fullness. Under pressure the planner uses most of them."""
    beds: float = 0.97
    """The factor on the free beds."""


UNDER_PRESSURE = Headroom()


class GridModel:
    def __init__(self, grid: Grid, flows: SteadyState, room: Headroom = UNDER_PRESSURE) -> None:
        self.grid, self.flows, self.problem = grid, flows, grid.year.first
        self.model = ConcreteModel()
        self.model.rules = ConstraintList()
        self.sessions()
        self.last_sessions()
        self.surgeons()
        self.theatre_time(room.reserve if self.problem.max_overrun is None else 0.0)
        self.patients()
        self.beds(room.beds)
        self.lateness()
        self.form = StandardForm(self.model)

    def sessions(self) -> None:
        """Σ held over a block's teams = its sessions + added, and changes = Σ max(0, held today − held).

        No team holds fewer than its fixed sessions, and nobody is asked to share more sessions than today.
        """
        grid, model = self.grid, self.model
        self.held = self.variables("held", self.places(grid.blocks, grid.teams), NonNegativeIntegers)
        self.added, lost = self.variables("added", grid.blocks), self.variables("lost", grid.held)
        model.changes = Var(domain=NonNegativeReals)
        for place, count in grid.kept.items():
            self.held[place].setlb(count)
        for block, count in grid.blocks.items():
            self.added[block].setub(0)
            self.add(quicksum(self.held[block, team] for team in grid.teams) == count + self.added[block])
        for place, count in grid.held.items():
            self.add(lost[place] >= count - self.held[place])
        for team in (it for it in grid.teams if it.shared_by):
            self.no_more_than(0, dict.fromkeys(self.places(grid.blocks, [team]), 1))
        self.add(model.changes == quicksum(lost.values()))

    def last_sessions(self) -> None:
        """Every team keeps a session. So does every kind of patient: one that is long enough, on a day with beds."""
        grid, flows = self.grid, self.flows
        needed = [self.places(grid.blocks, [team]) for team in grid.teams]
        for kind in flows.known:
            blocks = [it for it in grid.blocks if it.minutes >= kind.need.length and flows.is_open(kind, it.day)]
            needed.append(self.places(blocks, self.teams_for(kind.need)))
        for places in dict.fromkeys(map(tuple, needed)):
            if any(grid.held[place] for place in places):
                self.add(quicksum(self.held[place] for place in places) >= 1)

    def surgeons(self) -> None:
        """No surgeon is given two sessions at once, or more minutes than the day's limit."""
        blocks = self.grid.blocks
        for surgeon in sorted({team.surgeon for team in self.grid.teams} - {""}):
            teams = [team for team in self.grid.teams if team.surgeon == surgeon]
            for moment in sorted({block.span.start for block in blocks}):
                self.no_more_than(1, dict.fromkeys(self.places((it for it in blocks if moment in it.span), teams), 1))
            for day in sorted({block.day for block in blocks}):
                if (limit := self.problem.surgeon_minutes.get((surgeon, day))) is not None:
                    places = self.places((it for it in blocks if it.day == day), teams)
                    self.no_more_than(limit, {place: place[0].minutes for place in places})

    def theatre_time(self, reserve: float) -> None:
        """Σ seated minutes ÷ how well they pack ≤ fullness × minutes × held; and ≤ a surgeon's limit."""
        seats = (
            (need, block, team)
            for need in dict.fromkeys(kind.need for kind in self.flows.of)
            for block, team in self.places(self.grid.blocks, self.teams_for(need))
            if block.minutes >= need.length
        )
        self.seated = self.variables("seated", seats)
        loads, worked = defaultdict(list), defaultdict(list)
        for (need, block, team), minutes in self.seated.items():
            loads[block, team].append(minutes / self.flows.packing(need.specialty, block.minutes))
            worked[need.surgeon or team.surgeon, block.day].append(minutes)
        fullness = self.problem.or_utilisation + reserve * (1 - self.problem.or_utilisation)
        for (block, team), load in loads.items():
            self.add(quicksum(load) <= fullness * block.minutes * self.held[block, team])
        for surgeons_day, limit in self.problem.surgeon_minutes.items():
            if surgeons_day in worked:
                self.add(quicksum(worked[surgeons_day]) <= limit)

    def patients(self) -> None:
        """For each need and day: Σ mean ST × operated over its kinds ≤ Σ seated minutes."""
        supply, use = defaultdict(list), defaultdict(list)
        for (need, block, _), minutes in self.seated.items():
            supply[need, block.day].append(minutes)
        days = ((kind, day) for kind in self.flows.of for day in range(self.flows.days) if (kind.need, day) in supply)
        self.operated = self.variables("operated", (it for it in days if self.flows.is_open(*it)))
        for (kind, day), patients in self.operated.items():
            use[kind.need, day].append(self.flows.of[kind].minutes * patients)
        self.time_rows = {key: self.add(quicksum(it) <= quicksum(supply[key])) for key, it in use.items()}

    def beds(self, factor: float) -> None:
        """For each unit-day: Σ operated whose stay covers it ≤ beds − census."""
        loads = defaultdict(list)
        for (kind, day), patients in self.operated.items():
            for unit_day, beds in self.flows.beds_for(kind, day).items():
                loads[unit_day].append(beds * patients)
        free = {key: factor * (it.beds - it.occupied) for key, it in self.flows.beds.items()}
        self.bed_rows = {key: self.add(quicksum(load) <= free[key]) for key, load in loads.items()}

    def lateness(self) -> None:
        """Minimise Σ size × patients × late_share(Σ operated ÷ patients) + a price on each change."""
        flows, steps, costs = self.flows, list(pairwise(COVERS)), []
        short = self.variables("short", ((kind, step) for kind in flows.of for step in steps))
        for kind, flow in flows.of.items():
            for low, high in steps:
                short[kind, (low, high)].setub(flow.patients * (high - low))
                slope = (late_share(low) - late_share(high)) / (high - low)
                costs.append(flows.size(kind) ** SIZE_POWER * slope * short[kind, (low, high)])
            treated = quicksum(self.operated.get((kind, day), 0) for day in range(flows.days))
            self.add(treated + quicksum(short[kind, step] for step in steps) >= COVERS[-1] * flow.patients)
        late = self.grid.year.fortnights * quicksum(costs)
        self.model.late = Objective(expr=late + PRICE_OF_A_CHANGE * self.model.changes)

    def best(self, changes: int) -> Holdings:
        """With at most so many sessions in other hands. Today's grid is the first solution."""
        highs, column = holding(self.form.matrix, integer=True), self.form.column
        highs.changeColBounds(column(self.model.changes), 0, changes)
        highs.setOptionValue("mip_max_nodes", NODES)
        highs.setOptionValue("mip_rel_gap", GAP)
        today = {column(variable): self.grid.held[place] for place, variable in self.held.items()}
        highs.setSolution(len(today), np.array(list(today), np.int32), np.array(list(today.values()), float))
        run(highs, Deadline(SECONDS))
        if (solution := incumbent(highs)) is None:
            return self.grid.held
        return {place: round(solution[column(variable)]) for place, variable in self.held.items()}

    def late(self) -> float:
        """The objective of today's grid: roughly, the patients who are late over the year."""
        return float(self._today().getObjectiveValue())

    def late_with_one_more(self, places: Iterable[tuple[Block, Team]]) -> dict[tuple[Block, Team], float]:
        """The objective with a further session in each of these places, where the rules allow one."""
        highs, clock, found = self._today(), Deadline(SECONDS), {}
        for place in places:
            held, added = self.form.column(self.held[place]), self.form.column(self.added[place[0]])
            for more in (1, 0):
                highs.changeColBounds(held, self.grid.held[place] + more, self.grid.held[place] + more)
                highs.changeColBounds(added, more, more)
                if more and run(highs, clock):
                    found[place] = float(highs.getObjectiveValue())
        return found

    def rents(self) -> dict[PatientType, ShadowCost]:
        """In today's grid."""
        solution = self._today().getSolution()
        values, duals = np.array(solution.col_value), np.abs(solution.row_dual)
        theatres = defaultdict[PatientType, float](float)
        units = defaultdict[PatientType, dict[str, float]](lambda: defaultdict(float))
        for (kind, day), variable in self.operated.items():
            patients = values[self.form.column(variable)]
            minutes = patients * self.flows.of[kind].minutes
            theatres[kind] += minutes * duals[self.form.row(self.time_rows[kind.need, day])]
            for unit_day, beds in self.flows.beds_for(kind, day).items():
                units[kind][unit_day[0]] += patients * beds * duals[self.form.row(self.bed_rows[unit_day])]
        return {kind: ShadowCost(theatres[kind], units[kind]) for kind in self.flows.of}

    def _today(self) -> Any:
        """HiGHS at the optimum of the linear program that is left when no session changes hands."""
        highs = holding(self.form.matrix, integer=False)
        for place, variable in self.held.items():
            highs.changeColBounds(self.form.column(variable), self.grid.held[place], self.grid.held[place])
        run(highs, Deadline(SECONDS))
        return highs

    def teams_for(self, need: ResourceUse) -> list[Team]:
        return [team for team in self.grid.teams if team.takes(need.specialty, need.surgeon)]

    def places(self, blocks: Iterable[Block], teams: Collection[Team]) -> list[tuple[Block, Team]]:
        return [(block, team) for block in blocks for team in teams]

    def no_more_than(self, limit: int, weights: Mapping[tuple[Block, Team], int]) -> None:
        """Σ weight × held ≤ the limit, or today's sum where that is higher."""
        today = sum(weight * self.grid.held[place] for place, weight in weights.items())
        self.add(quicksum(weight * self.held[place] for place, weight in weights.items()) <= max(limit, today))

    def add(self, rule: Expression) -> Expression:
        return self.model.rules.add(rule)

    def variables(self, name: str, keys: Iterable[Any], domain: Any = NonNegativeReals) -> dict[Any, Expression]:
        keys = list(keys)
        self.model.add_component(name, variable := Var(range(len(keys)), domain=domain))
        return {key: variable[at] for at, key in enumerate(keys)}
