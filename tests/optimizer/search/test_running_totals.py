"""The totals that the kernel updates move by move equal a fresh count of its bookings.

The fresh count uses the problem's cases and resources, and none of the kernel's tables.
"""

from collections import Counter
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support.problems import PRESETS, random_problem, ruled_problem, tangled_problem, with_protected, with_risks
from theatreplan.optimizer.checker_cancellations import count_cancellations
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.groups import Grouping
from theatreplan.optimizer.model.objective import ROOMS, WARDS, Objective
from theatreplan.optimizer.model.resources import Kind
from theatreplan.optimizer.problem import Beds
from theatreplan.optimizer.search.arrays import SearchArrays
from theatreplan.optimizer.search.kernel import (
    FORBIDDEN,
    NONE,
    BestSchedule,
    PenalisedCost,
    PiecewiseCost,
    State,
    anneal,
)
from theatreplan.optimizer.solving.protected import secure_protected
from theatreplan.optimizer.solving.ward_twins import add_twins

KINDS = ("random", "tangled", "risk", "secured", "tangled risk secured", "tangled cancellations", "rules")
SEEDS = range(8)
TEMPERATURES = (100.0, 3.0, 0.3) * 8
"""At the hottest, nearly every possible move is accepted. At the others, many are tried and undone."""
MOVES = 4000


class Walk(NamedTuple):
    arrays: SearchArrays
    states: list[State]
    """A copy of the state after each temperature."""
    best: BestSchedule


class Totals(NamedTuple):
    session_count: np.ndarray
    subgroup_count: np.ndarray
    level: np.ndarray
    measures: np.ndarray


def build_problem(kind, seed):
    build = tangled_problem if "tangled" in kind else random_problem
    problem = build(seed, cases=60, sessions=10, preset=PRESETS[seed % 2])
    if "rules" in kind:
        problem = ruled_problem(seed, ("max_cases", "list_position"), 60, 10, PRESETS[seed % 2])
        beds = {(unit, day): Beds(9, 0) for unit in ("ward", "other", "icu") for day in range(-1, 8)}
        cases = tuple(replace(case, wards=("ward", "other")) for case in problem.cases)
        problem = add_twins(replace(problem, cases=cases, beds=beds))
    if "risk" in kind:
        cases = (
            replace(case, expected_minutes=case.minutes - 10, minutes_sd=case.minutes / 5) for case in problem.cases
        )
        problem = replace(problem, cases=tuple(cases), max_overrun=0.3, turnover_minutes=5)
    if "cancellations" in kind:
        problem = replace(with_risks(problem, seed), cancellation_cost=2)
    if "secured" in kind:
        # Only some cases are protected, so that the others have room to move.
        some = with_protected(problem, seed)
        cases = (
            case if index % 6 == 0 else replace(case, protected=False, goes_first=False)
            for index, case in enumerate(some.cases)
        )
        problem = secure_protected(replace(some, cases=tuple(cases)), Deadline(60))[0]
    return problem


@cache
def run_walk(kind, seed):
    """Anneal with overloads allowed, under random penalties and stay prices."""
    problem = build_problem(kind, seed)
    arrays = SearchArrays(Grouping(problem))
    space = arrays.space
    state = arrays.build_state(arrays.grouping.start)
    objective = Objective.from_weights(problem, problem.weights)
    true_cost = PiecewiseCost(objective.target, objective.reward, objective.reward + objective.penalty)
    best = BestSchedule(true_cost, state.bookings.copy(), state.measures.copy())
    generator = np.random.default_rng(seed)
    random = np.array([seed], np.uint64)
    states = []
    for temperature in TEMPERATURES:
        penalty = generator.random(len(space.overload)) + space.overload
        cost = PenalisedCost(true_cost, penalty, stay_price=generator.random(len(space.day_uses.start) - 1))
        anneal(space, state, random, MOVES, temperature, cost, FORBIDDEN - 1, best)
        states.append(State._make(array.copy() for array in state))
    return Walk(arrays, states, best)


def find_tolerance(kind):
    """Allow for the table from which the kernel reads the normal distribution."""
    return 1e-4 if "cancellations" in kind else 1e-9


def count_afresh(arrays, bookings):
    """Return the totals of these bookings."""
    grouping = arrays.grouping
    resources = grouping.table.resources
    session_count = np.zeros(len(grouping.problem.sessions), int)
    subgroup_count = np.zeros(len(arrays.subgroups), int)
    loads = np.zeros(len(resources), int)
    due_cost = grouping.open_cost
    days_waited = 0
    problem = grouping.problem
    booked = [(problem.case[one], problem.session[other]) for one, other in grouping.pinned.items()]
    for session, position in np.argwhere(bookings != NONE).tolist():
        subgroup = bookings[session, position]
        case = arrays.subgroups[subgroup].cases[subgroup_count[subgroup]]
        session_count[session] += 1
        subgroup_count[subgroup] += 1
        for resource, amount in grouping.table.list_uses(case, session):
            loads[resource] += amount
        due_cost += grouping.delay_of(case)[grouping.problem.sessions[session].day] - case.worth
        days_waited += max(0, case.waited_days)
        booked.append((case, problem.sessions[session]))

    def average_deviation(measure):
        deviations = [resources[index].deviation(loads[index]) for index in grouping.table.list_measured(measure)]
        return np.mean(deviations) if deviations else 0.0

    measures = [
        due_cost / (grouping.due_unit or 1) + problem.cancellation_price * count_cancellations(problem, booked),
        average_deviation(ROOMS),
        average_deviation(WARDS),
        -len(grouping.pinned) - session_count.sum(),
        -days_waited,
    ]
    return Totals(session_count, subgroup_count, arrays.levels.first_level[:-1] + loads, np.array(measures))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_running_totals_equal_a_fresh_count(kind, seed):
    walk = run_walk(kind, seed)
    for state in walk.states:
        fresh = count_afresh(walk.arrays, state.bookings)
        assert_array_equal(state.session_count, fresh.session_count, err_msg="bookings by session")
        assert_array_equal(state.subgroup_count, fresh.subgroup_count, err_msg="bookings by subgroup")
        assert_array_equal(state.level, fresh.level, err_msg="levels")
        assert_allclose(state.measures, fresh.measures, rtol=0, atol=find_tolerance(kind), err_msg="measures")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_best_schedule_has_true_measures_and_no_overload(kind, seed):
    arrays, _, best = run_walk(kind, seed)
    fresh = count_afresh(arrays, best.bookings)
    assert_allclose(best.measures, fresh.measures, rtol=0, atol=find_tolerance(kind))
    assert_array_equal(arrays.space.overload[fresh.level], 0)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", ["secured", "tangled risk secured"])
def test_no_move_drops_a_secured_case(kind, seed):
    walk = run_walk(kind, seed)
    space = walk.arrays.space
    for state in walk.states:
        assert_array_equal(state.subgroup_count[space.subgroup_secured], space.subgroup_size[space.subgroup_secured])


@pytest.mark.parametrize("resource", Kind)
def test_the_walks_overload_every_kind_of_resource(resource):
    """Otherwise the tests above would say nothing about overloads."""
    overloads = Counter()
    for walk in (run_walk(kind, seed) for kind in KINDS for seed in SEEDS):
        names = np.array([resource.kind for resource in walk.arrays.grouping.table.resources])
        for state in walk.states:
            overloads.update(names[walk.arrays.space.overload[state.level] > 0])
    assert overloads[resource] >= 50


@pytest.mark.parametrize("kind", KINDS)
def test_the_walks_keep_changing_the_schedule(kind):
    for seed in SEEDS:
        schedules = {np.sort(state.bookings).tobytes() for state in run_walk(kind, seed).states}
        assert len(schedules) > len(TEMPERATURES) / 2, f"seed {seed}"


@pytest.mark.parametrize("kind", ["secured", "tangled risk secured"])
def test_the_walks_have_secured_cases(kind):
    assert sum(len(run_walk(kind, seed).arrays.grouping.secured) for seed in SEEDS) >= len(SEEDS)
