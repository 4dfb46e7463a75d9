"""Protected patients come first: by example, and against every possible schedule of small problems."""

from dataclasses import replace

import pytest

from tests.support.problems import (
    case,
    find_broken_rules,
    inpatient,
    list_valid_schedules,
    problem,
    random_problem,
    session,
    solve_bookings,
    tangled_problem,
    ward,
    with_protected,
)
from theatreplan.analytics.weights.pool import Pool
from theatreplan.analytics.weights.sweep import extend_pool
from theatreplan.optimizer.checker import check
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.objective import Objective
from theatreplan.optimizer.policy import apply_preset
from theatreplan.optimizer.problem import Goals, Secured
from theatreplan.optimizer.result import Options, ProtectedLevel, SolveStatus
from theatreplan.optimizer.solving import packing
from theatreplan.optimizer.solving.engine import Engine
from theatreplan.optimizer.solving.protected import secure_protected
from theatreplan.optimizer.solving.solve import solve


def urgent(id, due_day, minutes=60, **given):
    return case(id, minutes, due_day=due_day, protected=True, **given)


def backlog(count=6, minutes=60, **given):
    return [case(f"old{index}", minutes, due_day=-300 - index, **given) for index in range(count)]


def hospital(cases, sessions, beds=None, **given):
    return apply_preset(problem(cases, sessions, beds, **{"days": 14} | given), "patients")


def test_a_due_protected_patient_comes_before_any_backlog():
    assert solve_bookings(hospital([urgent("cancer", 9), *backlog()], [session("s")])) == {"cancer": "s"}


def test_the_preset_paper_does_not_protect():
    tiny = hospital([urgent("cancer", 9), case("heavy", weight=9)], [session("s")])
    assert solve_bookings(apply_preset(tiny, "paper")) == {"heavy": "s"}


def test_no_fullness_target_keeps_a_protected_patient_out():
    only_fullness = {"weights": Goals(0, 1, 0, 0), "targets": Goals(0, 0, 0, 0), "or_utilisation": 0.5}
    tiny = hospital([urgent("one", 3), urgent("two", 4)], [session("s", minutes=120)], **only_fullness)
    assert solve_bookings(tiny) == {"one": "s", "two": "s"}


def test_a_protected_patient_comes_before_a_routine_one_who_was_cancelled():
    tiny = hospital([urgent("cancer", 9), case("cancelled", rebook_by=3), *backlog()], [session("s"), session("t", 8)])
    assert solve_bookings(tiny) == {"cancelled": "s", "cancer": "t"}
    assert solve_bookings(replace(tiny, sessions=tiny.sessions[:1])) == {"cancer": "s"}


def test_a_date_already_given_stops_a_protected_patient():
    tiny = hospital([urgent("cancer", 2), case("pinned", pinned_session="s")], [session("s"), session("t", 8)])
    assert solve_bookings(tiny) == {"pinned": "s", "cancer": "t"}


def test_an_overdue_protected_patient_gets_the_earliest_day():
    tiny = hospital([urgent("cancer", -3), *backlog()], [session(f"s{day}", day) for day in (1, 2, 8)])
    assert solve_bookings(tiny)["cancer"] == "s1"


def test_the_earliest_due_date_goes_first_whatever_the_length():
    cases = [urgent("long", 4, 180), *(urgent(name, 5) for name in "abc")]
    assert solve_bookings(hospital(cases, [session("s", minutes=180)])) == {"long": "s"}


def test_patients_move_between_sessions_to_make_room_for_one_more():
    cases = [urgent("a", 9, 30), urgent("b", 10, 60), urgent("c", 11, 60), urgent("d", 12, 90)]
    schedule = solve_bookings(hospital(cases, [session("s", 0, 120), session("t", 1, 120)]))
    assert schedule["a"] == schedule["d"]
    assert schedule["b"] == schedule["c"]


def test_where_all_have_a_place_an_overdue_patient_lets_another_be_on_time():
    cases = [urgent("overdue", -3), urgent("soon", 0)]
    assert solve_bookings(hospital(cases, [session("s"), session("t", 1)])) == {"soon": "s", "overdue": "t"}


def test_where_places_are_short_nobody_passes_a_patient_who_was_due_earlier():
    cases = [urgent("overdue", -3), urgent("soon", 0), urgent("later", 9)]
    assert solve_bookings(hospital(cases, [session("s"), session("t", 1)])) == {"overdue": "s", "soon": "t"}


def test_someone_who_can_safely_wait_displaces_nobody():
    cases = [urgent("cancer", 17, class_weight=1e6), case("routine", due_day=10)]
    assert solve_bookings(hospital(cases, [session("s", 3)])) == {"routine": "s"}


@pytest.mark.parametrize(
    "cancer",
    [urgent("cancer", 16), urgent("cancer", 20, absences=((14, 18),)), urgent("cancer", 40, absences=((10, 60),))],
    ids=["the session comes a day late", "away on its day", "away until after the due date"],
)
def test_someone_who_could_not_be_on_time_in_the_next_horizon_is_due_now(cancer):
    assert solve_bookings(hospital([cancer, *backlog()], [session("s", 3)])) == {"cancer": "s"}


def test_those_for_whom_the_next_horizon_has_no_room_are_due_now_the_earliest_first():
    cases = [urgent(f"due{day}", day) for day in (17, 18, 19)]
    schedule = solve_bookings(hospital([*cases, *backlog()], [session("s", 3, 120)]))
    assert sorted(schedule) == ["due17", "old5"]


def test_a_patient_who_is_left_over_takes_the_next_horizons_room_first():
    cases = [urgent("first", 1, 90), urgent("left over", 2, 90), urgent("later", 20, 30, surgeon="Li")]
    tiny = hospital([*cases, *backlog(minutes=30)], [session("s", 0, 90), session("t", 8, 30)])
    assert solve_bookings(tiny) == {"first": "s", "later": "t"}


@pytest.mark.parametrize(("stay_days", "goes_first"), [(5, True), (2, False)])
def test_a_bed_is_safe_to_wait_for_only_if_no_stay_of_this_horizon_could_take_it(stay_days, goes_first):
    cases = [inpatient("cancer", 2, due_day=14, protected=True), inpatient("routine", stay_days)]
    tiny = hospital(cases, [session("monday"), session("friday", 11)], ward(*[1] * 14))
    assert tiny.case["cancer"].goes_first is goes_first


def test_the_checker_refuses_a_schedule_that_takes_a_secured_place_away():
    tiny = problem([urgent("cancer", 2, secured=Secured("s", 2))], [session("s"), session("t", 2), session("u", 3)])
    assert find_broken_rules(tiny, {"cancer": "t"}) == set()
    assert find_broken_rules(tiny, {"cancer": "u"}) == find_broken_rules(tiny, {}) == {"protected_first"}


def test_without_time_the_protected_still_take_what_is_free_and_the_rest_is_marked_unproven():
    cases = [urgent("a", 9, 30), urgent("b", 10, 60), urgent("c", 11, 90), urgent("d", 12, 60)]
    result = solve(hospital(cases, [session("s", 0, 120), session("t", 1, 120)]), Options(time_limit=0))
    assert sorted(result.schedule) == ["a", "b", "c"]
    assert result.protected == ProtectedLevel(due=4, unproven=1)
    assert result.status is SolveStatus.TIME_LIMIT


def test_a_specialty_that_has_used_its_allowance_still_takes_free_room(monkeypatch):
    monkeypatch.setattr(packing, "WASTED_COLUMNS", 0)
    cases = [urgent("a", 9, 30), urgent("b", 10, 60), urgent("c", 11, 90), urgent("d", 12, 60), urgent("e", 13, 30)]
    secured, level = secure_protected(hospital(cases, [session("s", 0, 120), session("t", 1, 120)]), Deadline(60))
    assert [patient.id for patient in secured.cases if patient.secured] == ["a", "b", "c", "e"]
    assert level.unproven == 1


def test_many_patients_are_rearranged_under_a_limit_on_the_risk():
    """Each session is safe for one long and one short case. Taken in order, the short ones would share sessions."""
    short = [urgent(f"short{number}", 8, 30, minutes_sd=8) for number in range(8)]
    long = [urgent(f"long{number}", 9, 120, minutes_sd=30) for number in range(8)]
    tiny = hospital([*short, *long], [session(f"s{day}", day, 195) for day in range(8)], max_overrun=0.15)
    result = solve(tiny, Options(threads=1, quick=True))
    assert len(result.schedule) == 16
    assert result.protected.unproven == 0


def test_no_weight_set_of_a_sweep_gives_a_protected_place_away():
    tiny = hospital([urgent("cancer", 9, 120), *backlog(minutes=30)], [session("s", minutes=120)])
    pool = extend_pool(
        tiny, [Goals(0.01, 0.01, 0.01, 0.97), Goals(0.01, 0.97, 0.01, 0.01)], Pool(), keep_schedules=True
    )
    assert list(pool.schedules.values()) == [{"cancer": "s"}]


def find_best_for_the_protected(tiny):
    """Return the valid schedules that are left after the manual's four steps. Each step keeps only its best."""
    schedules = list(list_valid_schedules(tiny))
    bookable = {case_id for schedule, _ in schedules for case_id in schedule}
    queue = sorted((case for case in tiny.cases if case.goes_first), key=lambda case: case.urgency)

    def keep_lowest(measure, cases):
        for patient in cases:
            values = [measure(patient, tiny.session.get(schedule.get(patient.id))) for schedule, _ in schedules]
            schedules[:] = [scored for scored, value in zip(schedules, values, strict=True) if value == min(values)]

    due_now = [case for case in queue if case.due_day < tiny.days]
    keep_lowest(lambda _, place: place is None, due_now)
    placed = [case for case in due_now if case.id in schedules[0][0]]
    short = {case.specialty for case in due_now if case.id in bookable and case not in placed}
    keep_lowest(lambda case, place: place.day > case.due_day, [case for case in placed if case.specialty not in short])
    keep_lowest(lambda case, place: max(case.due_day, place.day), placed)
    keep_lowest(lambda _, place: place is None, [case for case in queue if case not in due_now])
    return schedules


@pytest.mark.parametrize("seed", range(160))
def test_both_levels_reach_and_prove_the_optimum(seed):
    tiny = (random_problem, tangled_problem)[seed % 2](seed, cases=6)
    tiny = with_protected(replace(tiny, max_overrun=0.3) if seed % 8 > 5 else tiny, seed)
    best = find_best_for_the_protected(tiny)
    result = solve(tiny, Options(threads=1, polish=seed % 3 == 0))

    assert result.schedule in [schedule for schedule, _ in best]
    assert result.optimised.objective == pytest.approx(min(score.cost(tiny.weights) for _, score in best), abs=1e-6)
    assert result.status is SolveStatus.OPTIMAL


@pytest.mark.parametrize("seed", range(40))
def test_the_search_alone_keeps_every_secured_place_and_true_totals(seed):
    tiny = (random_problem, tangled_problem)[seed % 2](seed, cases=40, sessions=8)
    deadline = Deadline(60)
    tiny, _ = secure_protected(with_protected(tiny, seed), deadline)
    engine = Engine(tiny)
    search = engine.search(Objective.from_weights(tiny, tiny.weights), engine.grouping.start)
    engine.guide(search, deadline)
    search.run_round(deadline)

    assert not find_broken_rules(tiny, search.schedule)
    assert search.cost == pytest.approx(check(tiny, search.schedule.items()).score.cost(tiny.weights), abs=1e-7)
    assert search.bound <= search.cost + 1e-7
