"""The grid model in Pyomo: who should hold which sessions, so that the fewest patients are late.

Sessions are whole numbers, and patients are flows through an average horizon. The flows link theatre time
to beds: a session is worth little on a day when its patients find no bed.
The model only nominates grids. The replays decide between them.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import pairwise, product
from math import exp
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from pyomo.core import ConcreteModel, ConstraintList, NonNegativeIntegers, NonNegativeReals, Objective, Var, quicksum

from theatreplan.analytics.capacity.grid import PRICE_OF_A_CHANGE, Grid, Holdings, Place, Team, list_places
from theatreplan.analytics.capacity.steady_state import PatientType, ResourceUse, SteadyState
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.highs import load_matrix, read_solution, run_highs
from theatreplan.optimizer.model.standard_form import StandardForm
from theatreplan.optimizer.policy import SIZE_POWER
from theatreplan.optimizer.problem import split_names

Expression: TypeAlias = Any
"""Pyomo has no type annotations."""

COVERS = (0.0, 0.5, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.35)
"""The values of capacity ÷ demand at the corners of the piecewise linear curve of lateness."""
LATE_WHEN_EVEN = 0.05
"""The share of late patients when capacity equals demand."""
SOFTNESS = 0.12
"""The late share grows by the factor e each time that capacity ÷ demand falls by this much."""
MIP_GAP = 0.01
MAX_NODES = 100
SECONDS = 30.0
"""The time limit of one solve. Only very large grids reach it."""


def _estimate_late_share(cover: float) -> float:
    """Return the share of late patients when capacity is `cover` times the demand.

    The curve is convex and continues past 100%, so the model never gains by giving up on a type of patient.
    """
    shortage = (1 - cover) / SOFTNESS
    if shortage < 2:
        return LATE_WHEN_EVEN * exp(shortage)
    return LATE_WHEN_EVEN * (exp(2) * (shortage - 1 + (shortage - 2) ** 2 / 8))


class ShadowCost(NamedTuple):
    """What one type of patient uses of each resource, at its shadow price. The costliest is their bottleneck."""

    theatres: float
    units: Mapping[str, float]


class Headroom(NamedTuple):
    """How much of the theatre time and of the beds the model may use."""

    reserve: float = 0.7
    """The usable share of the minutes above the planned fullness. Under pressure, the planner uses most of them."""
    beds: float = 0.97
    """The factor on the free beds."""


UNDER_PRESSURE = Headroom()


class GridModel:
    """The mixed-integer program for one grid and its demand.

    Its variables:

    - `held`: the sessions that a team holds in a block.
    - `added`: the extra sessions in a block. They are 0, except while an addition is tried.
    - `allotted`: the minutes of a team's sessions in a block that go to one need.
    - `operated`: the patients of one type who are operated on, on one day.
    """

    def __init__(self, grid: Grid, steady_state: SteadyState, headroom: Headroom = UNDER_PRESSURE) -> None:
        self.grid = grid
        self.steady_state = steady_state
        self.problem = grid.year.first
        self.model = ConcreteModel()
        self.model.rules = ConstraintList()
        self._assign_sessions()
        self._keep_last_sessions()
        self._limit_surgeons()
        self._limit_theatre_time(headroom.reserve if self.problem.max_overrun is None else 0.0)
        self._limit_operations()
        self._limit_beds(headroom.beds)
        self._minimise_lateness()
        self.form = StandardForm(self.model)

    def find_best_holdings(self, max_changes: int) -> Holdings:
        """Return the best grid in which at most `max_changes` sessions change owner. Today's grid is the start."""
        column = self.form.column
        highs = load_matrix(self.form.matrix, integer=True)
        highs.changeColBounds(column(self.model.changes), 0, max_changes)
        highs.setOptionValue("mip_max_nodes", MAX_NODES)
        highs.setOptionValue("mip_rel_gap", MIP_GAP)
        today = {column(variable): self.grid.holdings[place] for place, variable in self.held.items()}
        highs.setSolution(len(today), np.array(list(today), np.int32), np.array(list(today.values()), float))
        run_highs(highs, Deadline(SECONDS))
        if (solution := read_solution(highs)) is None:
            return self.grid.holdings
        return {place: round(solution[column(variable)]) for place, variable in self.held.items()}

    def estimate_late(self) -> float:
        """Return the objective of today's grid, which is roughly the number of late patients in the year."""
        return float(self._solve_todays_grid().getObjectiveValue())

    def estimate_late_with_extra_session(self, places: Iterable[Place]) -> dict[Place, float]:
        """Return the objective with one more session, for each of these places where the rules allow one."""
        highs = self._solve_todays_grid()
        deadline = Deadline(SECONDS)
        late = {}
        for place in places:
            self._set_extra_sessions(highs, place, 1)
            if run_highs(highs, deadline):
                late[place] = float(highs.getObjectiveValue())
            self._set_extra_sessions(highs, place, 0)
        return late

    def compute_shadow_costs(self) -> dict[PatientType, ShadowCost]:
        """Return the shadow cost of each type of patient in today's grid."""
        flows = self.steady_state.flows
        solution = self._solve_todays_grid().getSolution()
        values = np.array(solution.col_value)
        prices = np.abs(solution.row_dual)
        theatres = defaultdict[PatientType, float](float)
        units = defaultdict[PatientType, dict[str, float]](lambda: defaultdict(float))
        for (patient_type, day), variable in self.operated.items():
            patients = values[self.form.column(variable)]
            minute_price = prices[self.form.row(self.time_rules[patient_type.need, day])]
            theatres[patient_type] += patients * flows[patient_type].minutes * minute_price
            for (unit, bed_day), beds in self.steady_state.count_beds(patient_type, day).items():
                bed_price = prices[self.form.row(self.bed_rules[unit, bed_day])]
                units[patient_type][unit] += patients * beds * bed_price
        return {patient_type: ShadowCost(theatres[patient_type], units[patient_type]) for patient_type in flows}

    def _assign_sessions(self) -> None:
        """Give every session to one team, and count the changes.

        Σ held over a block's teams = its sessions + added, and changes = Σ max(0, held today − held).
        No team holds fewer than its fixed sessions, and no team shares more sessions than today.
        """
        grid = self.grid
        self.held = self._add_variables("held", list_places(grid.blocks, grid.teams), NonNegativeIntegers)
        self.added = self._add_variables("added", grid.blocks)
        lost = self._add_variables("lost", grid.holdings)
        self.model.changes = Var(domain=NonNegativeReals)
        for place, count in grid.fixed_holdings.items():
            self.held[place].setlb(count)
        for block, count in grid.blocks.items():
            self.added[block].setub(0)
            self._add_rule(quicksum(self.held[block, team] for team in grid.teams) == count + self.added[block])
        for place, count in grid.holdings.items():
            self._add_rule(lost[place] >= count - self.held[place])
        for team in grid.teams:
            if team.shared_by:
                self._cap_holdings(0, dict.fromkeys(list_places(grid.blocks, [team]), 1))
        self._add_rule(self.model.changes == quicksum(lost.values()))

    def _keep_last_sessions(self) -> None:
        """Leave every team a session. Leave every type of patient one that is long enough, on a day with beds."""
        grid = self.grid
        groups = [list_places(grid.blocks, [team]) for team in grid.teams]
        for patient_type in self.steady_state.known_types:
            long_enough = (block for block in grid.blocks if block.minutes >= patient_type.need.length)
            usable = [block for block in long_enough if self.steady_state.has_beds(patient_type, block.day)]
            groups.append(list_places(usable, self._find_teams(patient_type.need)))
        for places in dict.fromkeys(map(tuple, groups)):
            if any(grid.holdings[place] for place in places):
                self._add_rule(quicksum(self.held[place] for place in places) >= 1)

    def _limit_surgeons(self) -> None:
        """Give no surgeon two sessions at once, or more minutes than their limit for the day."""
        blocks = self.grid.blocks
        for surgeon in sorted({name for team in self.grid.teams for name in split_names(team.surgeon)}):
            teams = [team for team in self.grid.teams if surgeon in split_names(team.surgeon)]
            for minute in sorted({block.span.start for block in blocks}):
                running = [block for block in blocks if minute in block.span]
                self._cap_holdings(1, dict.fromkeys(list_places(running, teams), 1))
            for day in sorted({block.day for block in blocks}):
                if (limit := self.problem.surgeon_minutes.get((surgeon, day))) is not None:
                    places = list_places([block for block in blocks if block.day == day], teams)
                    self._cap_holdings(limit, {(block, team): block.minutes for block, team in places})

    def _limit_theatre_time(self, reserve: float) -> None:
        """Allot no more minutes than the sessions have, or than a surgeon may work.

        For each place: Σ allotted ÷ how well the cases pack ≤ fullness × session minutes × held.
        """
        keys = []
        for need in dict.fromkeys(patient_type.need for patient_type in self.steady_state.flows):
            long_enough = [block for block in self.grid.blocks if block.minutes >= need.length]
            keys += [(need, block, team) for block, team in list_places(long_enough, self._find_teams(need))]
        self.allotted = self._add_variables("allotted", keys)

        loads = defaultdict(list)
        worked = defaultdict(list)
        for (need, block, team), minutes in self.allotted.items():
            loads[block, team].append(minutes / self.steady_state.estimate_packing(need.specialty, block.minutes))
            for surgeon in split_names(need.surgeon or team.surgeon):
                worked[surgeon, block.day].append(minutes)
        fullness = self.problem.or_utilisation + reserve * (1 - self.problem.or_utilisation)
        for (block, team), load in loads.items():
            self._add_rule(quicksum(load) <= fullness * block.minutes * self.held[block, team])
        for surgeon_day, limit in self.problem.surgeon_minutes.items():
            if surgeon_day in worked:
                self._add_rule(quicksum(worked[surgeon_day]) <= limit)

    def _limit_operations(self) -> None:
        """Operate on no more patients than the allotted minutes allow.

        For each need and day: Σ mean ST × operated over its types of patient ≤ Σ allotted.
        """
        steady_state = self.steady_state
        supply = defaultdict(list)
        for (need, block, _), minutes in self.allotted.items():
            supply[need, block.day].append(minutes)
        keys = [
            (patient_type, day)
            for patient_type, day in product(steady_state.flows, range(steady_state.days))
            if (patient_type.need, day) in supply and steady_state.has_beds(patient_type, day)
        ]
        self.operated = self._add_variables("operated", keys)

        use = defaultdict(list)
        for (patient_type, day), patients in self.operated.items():
            use[patient_type.need, day].append(steady_state.flows[patient_type].minutes * patients)
        self.time_rules = {key: self._add_rule(quicksum(use[key]) <= quicksum(supply[key])) for key in use}

    def _limit_beds(self, factor: float) -> None:
        """Fill no more beds than are free.

        For each unit and day: Σ operated whose stay covers it ≤ factor × (beds − census).
        """
        loads = defaultdict(list)
        for (patient_type, day), patients in self.operated.items():
            for unit_day, beds in self.steady_state.count_beds(patient_type, day).items():
                loads[unit_day].append(beds * patients)
        free = {key: factor * (beds - occupied) for key, (beds, occupied) in self.steady_state.beds.items()}
        self.bed_rules = {key: self._add_rule(quicksum(load) <= free[key]) for key, load in loads.items()}

    def _minimise_lateness(self) -> None:
        """Minimise Σ size × patients × late share at (Σ operated ÷ patients), plus a price for each change."""
        steady_state = self.steady_state
        segments = list(pairwise(COVERS))
        shortfalls = self._add_variables("shortfall", product(steady_state.flows, segments))
        costs = []
        for patient_type, flow in steady_state.flows.items():
            weight = steady_state.compute_size(patient_type) ** SIZE_POWER
            for low, high in segments:
                shortfall = shortfalls[patient_type, (low, high)]
                shortfall.setub(flow.patients * (high - low))
                slope = (_estimate_late_share(low) - _estimate_late_share(high)) / (high - low)
                costs.append(weight * slope * shortfall)
            treated = quicksum(self.operated.get((patient_type, day), 0) for day in range(steady_state.days))
            total_shortfall = quicksum(shortfalls[patient_type, segment] for segment in segments)
            self._add_rule(treated + total_shortfall >= COVERS[-1] * flow.patients)
        late = self.grid.year.fortnights * quicksum(costs)
        self.model.late = Objective(expr=late + PRICE_OF_A_CHANGE * self.model.changes)

    def _solve_todays_grid(self) -> Any:
        """Solve the linear program that is left when no session changes owner, and return the HiGHS solver."""
        highs = load_matrix(self.form.matrix, integer=False)
        for place, variable in self.held.items():
            count = self.grid.holdings[place]
            highs.changeColBounds(self.form.column(variable), count, count)
        run_highs(highs, Deadline(SECONDS))
        return highs

    def _set_extra_sessions(self, highs: Any, place: Place, extra: int) -> None:
        """Fix the sessions of one place at today's number plus `extra`."""
        block, _ = place
        count = self.grid.holdings[place] + extra
        highs.changeColBounds(self.form.column(self.held[place]), count, count)
        highs.changeColBounds(self.form.column(self.added[block]), extra, extra)

    def _find_teams(self, need: ResourceUse) -> list[Team]:
        return [team for team in self.grid.teams if team.can_treat(need.specialty, need.surgeon)]

    def _cap_holdings(self, limit: int, weights: Mapping[Place, int]) -> None:
        """Require Σ weight × held ≤ the limit, or ≤ today's sum if that is higher."""
        today = sum(weight * self.grid.holdings[place] for place, weight in weights.items())
        total = quicksum(weight * self.held[place] for place, weight in weights.items())
        self._add_rule(total <= max(limit, today))

    def _add_rule(self, rule: Expression) -> Expression:
        return self.model.rules.add(rule)

    def _add_variables(self, name: str, keys: Iterable[Any], domain: Any = NonNegativeReals) -> dict[Any, Expression]:
        keys = list(keys)
        variables = Var(range(len(keys)), domain=domain)
        self.model.add_component(name, variables)
        return {key: variables[index] for index, key in enumerate(keys)}
