"""Solving: the models, the polish, the time limit and the search."""

from dataclasses import replace
from threading import Event

import pytest

from tests.support.problems import case, find_broken_rules, problem, session, solve_bookings
from theatreplan.etl.synthetic.hospital import SyntheticHospital
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.groups import Grouping
from theatreplan.optimizer.model.objective import Objective
from theatreplan.optimizer.problem import GOALS, Goals
from theatreplan.optimizer.result import NoScheduleError, Options, SolveStatus
from theatreplan.optimizer.solving.engine import Engine
from theatreplan.optimizer.solving.solve import solve
from theatreplan.workflows.schedule import load_folder


@pytest.fixture(scope="module")
def hospital(tmp_path_factory):
    _, loaded = load_folder(
        SyntheticHospital(seed=2, rooms=2).write(tmp_path_factory.mktemp("hospital")), policy="paper"
    )
    return replace(loaded, targets=Goals(0.3, 0.15, 0.1, 100))


def test_printed_model_covers_a_due_patient_with_one_who_is_not_due():
    tiny = problem(
        [case("due", 240, weight=12), case("not-due", bucket="D3", weight=0)],
        [session("s")],
        targets=Goals(0.15, 1, 1, 1),
    )
    printed = solve(tiny, Options(model="printed"))

    assert printed.schedule == {"not-due": "s"}
    assert printed.claimed.values.due_dates == pytest.approx(0)
    assert printed.score.values.due_dates == 1
    assert solve(tiny).attainable.due_dates == pytest.approx(1)


def test_polish_lowers_the_missed_weight_and_keeps_every_target(hospital):
    plain, polished = (solve(hospital, Options(polish=polish)) for polish in (False, True))
    assert [goal for goal in GOALS if not polished.score.met(goal)] == []
    assert polished.score.values.due_dates < plain.score.values.due_dates - 0.02


def test_polish_prefers_the_longer_wait_among_cases_that_are_not_due():
    cases = [case("new", weight=0, waited_days=3), case("old", weight=0, waited_days=50, preop_days=1)]
    assert solve_bookings(problem(cases, [session("s")], targets=Goals(1, 1, 1, 0))) == {"old": "s"}


def test_a_run_that_ends_before_its_limit_is_repeatable(hospital):
    first, second = (solve(hospital, Options(seed=3, time_limit=600)) for _ in range(2))
    assert first.status is SolveStatus.OPTIMAL
    assert first.schedule == second.schedule


def test_a_tiny_time_limit_gives_a_valid_schedule_that_says_so(hospital):
    result = solve(replace(hospital, targets=Goals(0, 0, 0, 999)), Options(time_limit=0))
    assert result.status is SolveStatus.TIME_LIMIT
    assert len(result.schedule) > 50
    assert result.gap > 0
    assert not find_broken_rules(hospital, result.schedule)


def test_printed_model_without_time_fails_and_gives_no_empty_plan(hospital):
    with pytest.raises(NoScheduleError):
        solve(hospital, Options(time_limit=0, model="printed"))


def test_stopping_keeps_the_best_schedule_so_far(hospital):
    stop = Event()
    options = Options(stop=stop, progress=lambda progress: progress.stage == "searching" and stop.set())
    result = solve(replace(hospital, targets=Goals(0, 0.02, 0.01, 150)), options)
    assert result.status is SolveStatus.INTERRUPTED
    assert len(result.schedule) > 80


def test_twenty_solves_on_one_solver_each_get_their_own_time_limit(hospital):
    engine = Engine(hospital)
    for turn in range(20):
        deadline = Deadline(30)
        assert engine.solver.bound(engine.make_objective((turn % 4,)), deadline) is not None
        highs = engine.solver._relaxed
        assert highs.getOptionValue("time_limit")[1] >= deadline.left
    spent = highs.getRunTime()
    deadline = Deadline(30)
    engine.solver.bound(Objective.from_weights(hospital, hospital.weights), deadline)
    assert highs.getOptionValue("time_limit")[1] >= spent + deadline.left


def test_no_schedule_gets_past_the_checker(monkeypatch):
    tiny = problem([case("a"), case("b")], [session("s")])
    monkeypatch.setattr(Grouping, "fill_places", lambda *_: {"a": "s", "b": "s"})
    with pytest.raises(NoScheduleError, match="session_capacity"):
        solve(tiny, Options(model="printed"))


def test_a_session_that_the_relaxation_overprices_is_still_filled():
    """Only a fraction of the long case fits beside the first, and its worth then prices the third one out."""
    cases = [case("first", 150, weight=900), case("long", 240, weight=800), case("third", 120, weight=40)]
    others = [case(f"eye-{index}", specialty="Eyes", weight=1) for index in range(400)]
    sessions = [session("s", minutes=330), session("eyes", specialty="Eyes")]
    tiny = problem([*cases, *others], sessions, targets=Goals(0.01, 1, 1, 0))
    engine = Engine(tiny)
    deadline = Deadline(60)
    search = engine.search(Objective.from_weights(tiny, tiny.weights), {})
    engine.guide(search, deadline)
    search.run_warm_cycles(deadline, 8)
    assert {"first", "third"} <= search.schedule.keys()


def test_a_walk_that_ends_overbooked_still_books_the_most_pressing(tmp_path):
    """Where wards and sessions are full, one short cycle seldom passes a valid schedule by itself."""
    _, full = load_folder(SyntheticHospital(seed=503, pressure=1.2).write(tmp_path), policy="patients")
    engine = Engine(full)
    deadline = Deadline(600)
    objective = Objective.from_weights(full, full.weights)
    relaxation = engine.solver.relax(objective, deadline)
    for _ in range(20):
        search = engine.search(objective, {})
        engine.guide(search, deadline, relaxation)
        search.run_warm_cycles(deadline, 1, 0.5)
        assert search.cost < 1.05 * relaxation.bound
