"""The model, the search and the polish against every possible schedule of small random problems."""

import pytest

from tests.support.problems import (
    PRESETS,
    RULES,
    find_broken_rules,
    list_valid_schedules,
    random_problem,
    ruled_problem,
    tangled_problem,
)
from theatreplan.optimizer.checker import Score, check
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.objective import Objective
from theatreplan.optimizer.problem import GOALS
from theatreplan.optimizer.result import Options, PinConflictError, SolveStatus
from theatreplan.optimizer.solving.engine import Engine
from theatreplan.optimizer.solving.solve import solve


def has_no_larger_shortfall(score, other):
    return all(score.shortfall(goal) <= other.shortfall(goal) + 1e-9 for goal in GOALS)


@pytest.mark.parametrize("seed", range(120))
def test_solve_reaches_and_proves_the_optimum(seed):
    tiny = random_problem(seed)
    scores = [score for _, score in list_valid_schedules(tiny)]
    result = solve(tiny, Options(threads=1))

    assert result.status is SolveStatus.OPTIMAL
    assert result.objective == pytest.approx(min(score.objective(tiny.weights) for score in scores), abs=1e-7)
    for score in scores:
        assert all(bound <= value + 1e-7 for bound, value in zip(result.attainable[:3], score.values, strict=False))
        assert result.attainable.surgeries >= score.values.surgeries
    no_worse = [score.values for score in scores if has_no_larger_shortfall(score, result.score)]
    best = min((round(values.due_dates, 9), -values.surgeries) for values in no_worse)
    assert result.score.values.due_dates == pytest.approx(best[0])
    assert -result.score.values.surgeries == pytest.approx(best[1])


@pytest.mark.parametrize("seed", range(80))
def test_the_preset_patients_is_proven_optimal_and_still_bounds_the_papers_objective(seed):
    tiny = random_problem(seed, preset="patients")
    scores = [score for _, score in list_valid_schedules(tiny)]
    result = solve(tiny, Options(threads=1))

    assert result.status is SolveStatus.OPTIMAL
    assert result.optimised.objective == pytest.approx(min(score.cost(tiny.weights) for score in scores), abs=1e-6)
    assert result.objective == result.score.objective(tiny.weights)
    assert result.bound <= min(score.objective(tiny.weights) for score in scores) + 1e-7
    assert result.attainable.due_dates <= min(score.values.due_dates for score in scores) + 1e-7


@pytest.mark.parametrize("seed", range(120, 300))
def test_the_model_alone_has_the_same_optimum(seed):
    tiny = random_problem(seed, cases=6, preset="paper" if seed < 240 else "patients")
    engine = Engine(tiny)
    branching = engine.solver.branch(Objective.from_weights(tiny, tiny.weights), Deadline(60), [])
    optimum = min(score.cost(tiny.weights) for _, score in list_valid_schedules(tiny))

    verdict = check(tiny, engine.grouping.fill_places(branching.places).items())
    assert not verdict.violations
    assert verdict.score.cost(tiny.weights) == pytest.approx(optimum, abs=1e-6)
    assert branching.bound == pytest.approx(optimum, abs=1e-5)
    claimed = Score(branching.values, tiny.targets, harm=branching.values.due_dates if tiny.harm_unit else None)
    assert claimed.cost(tiny.weights) == pytest.approx(optimum, abs=1e-5)


@pytest.mark.parametrize("seed", range(60))
def test_the_search_alone_breaks_no_rule_and_keeps_true_totals(seed):
    tiny = random_problem(seed, cases=40, sessions=8, preset="paper" if seed < 40 else "patients")
    engine = Engine(tiny)
    deadline = Deadline(60)
    search = engine.search(Objective.from_weights(tiny, tiny.weights), engine.grouping.pinned)
    engine.guide(search, deadline)
    search.run_round(deadline)

    assert not find_broken_rules(tiny, search.schedule)
    assert search.cost == pytest.approx(check(tiny, search.schedule.items()).score.cost(tiny.weights), abs=1e-7)
    assert search.bound <= search.cost + 1e-7


@pytest.mark.parametrize("seed", range(100))
def test_surgeons_shared_sessions_and_people_reach_the_optimum(seed):
    tiny = tangled_problem(seed, preset=PRESETS[seed % 2])
    optimum = min(score.cost(tiny.weights) for _, score in list_valid_schedules(tiny))
    result = solve(tiny, Options(threads=1, polish=False))
    assert result.status is SolveStatus.OPTIMAL
    assert result.optimised.objective == pytest.approx(optimum, abs=1e-6)

    engine = Engine(tiny)
    branching = engine.solver.branch(Objective.from_weights(tiny, tiny.weights), Deadline(60), [])
    assert not find_broken_rules(tiny, engine.grouping.fill_places(branching.places))
    assert branching.bound == pytest.approx(optimum, abs=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_the_search_alone_keeps_surgeons_and_people_apart(seed):
    tiny = tangled_problem(seed, cases=40, sessions=6, preset=PRESETS[seed % 2])
    engine = Engine(tiny)
    deadline = Deadline(60)
    search = engine.search(Objective.from_weights(tiny, tiny.weights), engine.grouping.pinned)
    engine.guide(search, deadline)
    search.run_round(deadline)
    assert not find_broken_rules(tiny, search.schedule)
    assert search.cost == pytest.approx(check(tiny, search.schedule.items()).score.cost(tiny.weights))
    assert search.bound - 1e-7 <= search.cost


@pytest.mark.parametrize("rules", [*([name] for name in RULES), list(RULES), list(RULES)[2:]], ids="+".join)
def test_a_hospitals_rules_reach_the_optimum_alone_and_together(rules):
    for seed in range(12):
        tiny = ruled_problem(seed, rules, preset=PRESETS[seed % 2])
        costs = [score.cost(tiny.weights) for _, score in list_valid_schedules(tiny)]
        if not costs:
            with pytest.raises(PinConflictError):
                solve(tiny)
            continue
        result = solve(tiny, Options(threads=1, polish=False))
        assert result.status is SolveStatus.OPTIMAL, seed
        assert result.optimised.objective == pytest.approx(min(costs), abs=1e-6), seed
