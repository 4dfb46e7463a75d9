"""Expected cancellations in the objective: against brute force, against a simulation, and whom they may affect."""

from dataclasses import replace

import pytest

from tests.support.problems import (
    case,
    inpatient,
    list_valid_schedules,
    problem,
    random_problem,
    session,
    solve_bookings,
    tangled_problem,
    ward,
    with_protected,
    with_risks,
)
from theatreplan.optimizer.checker import check
from theatreplan.optimizer.checker_cancellations import count_cancellations
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.explain.reasons import find_reasons
from theatreplan.optimizer.forecast.outlook import compute_outlook
from theatreplan.optimizer.model.cancellations import RiskTable
from theatreplan.optimizer.model.objective import Objective
from theatreplan.optimizer.policy import apply_preset
from theatreplan.optimizer.problem import Beds, Goals
from theatreplan.optimizer.result import Options, SolveStatus
from theatreplan.optimizer.solving.engine import Engine
from theatreplan.optimizer.solving.protected import secure_protected
from theatreplan.optimizer.solving.replan import replan
from theatreplan.optimizer.solving.solve import solve
from theatreplan.optimizer.solving.top_up import top_up
from theatreplan.optimizer.start_times import assign_start_times
from theatreplan.optimizer.wards import Census, WardForecast

ONLY_HARM = Goals(1, 0, 0, 0)


def weigh(tiny, cost=5):
    return apply_preset(replace(tiny, cancellation_cost=cost, weights=ONLY_HARM), "patients")


def count(tiny, schedule):
    return count_cancellations(tiny, [(tiny.case[one], tiny.session[other]) for one, other in schedule.items()])


def with_census(tiny, *means):
    """Return the problem with other patients in the ward on its first days, whose number is uncertain."""
    census = {("ward", day): Census(mean, variance=1.0) for day, mean in enumerate(means)}
    return replace(tiny, wards=WardForecast(census))


def build_risky(seed, **size):
    return with_risks((tangled_problem if seed % 2 else random_problem)(seed, **size), seed)


@pytest.mark.parametrize("seed", range(60))
def test_solve_reaches_and_proves_the_optimum(seed):
    tiny = build_risky(seed)
    optimum = min(score.cost(tiny.weights) for _, score in list_valid_schedules(tiny))
    result = solve(tiny, Options(threads=1))
    assert result.optimised.objective == pytest.approx(optimum, abs=1e-3)
    assert result.optimised.bound <= optimum + 1e-3
    assert result.status is SolveStatus.OPTIMAL


def test_the_risk_changes_the_optimum_of_many_of_those_problems():
    def has_other_optimum(tiny):
        scores = [score for _, score in list_valid_schedules(tiny)]
        careless = min(
            scores, key=lambda score: replace(score, harm=score.harm - score.cancellations).cost(tiny.weights)
        )
        return careless.cost(tiny.weights) > min(score.cost(tiny.weights) for score in scores) + 0.01

    assert sum(has_other_optimum(build_risky(seed)) for seed in range(60)) >= 8


@pytest.mark.parametrize("seed", range(20))
def test_the_search_and_the_table_count_as_the_checker_does(seed):
    tiny = build_risky(seed, cases=40, sessions=8)
    engine = Engine(tiny)
    search = engine.search(Objective.from_weights(tiny, tiny.weights), engine.grouping.pinned)
    engine.guide(search, Deadline(60))
    search.run_round(Deadline(60))
    schedule = search.schedule
    assert search.bound <= search.cost + 1e-7
    assert search.cost == pytest.approx(check(tiny, schedule.items()).score.cost(tiny.weights), abs=1e-3)

    table = RiskTable(tiny)
    added = 0.0
    for case_id in schedule.keys() - engine.grouping.pinned.keys():
        index = engine.grouping.session_index[schedule[case_id]]
        added += table.count_added_for_time(tiny.case[case_id], index)
        added += table.count_added_for_beds(tiny.case[case_id], tiny.sessions[index].day)
        table.take({case_id: schedule[case_id]})
    assert added == pytest.approx(count(tiny, schedule) - count(tiny, engine.grouping.pinned), abs=1e-5)


def test_the_count_for_time_is_near_the_simulated_one():
    cases = [case(str(number), minutes_sd=18) for number in range(6)]
    tiny = problem(cases, [session("s", minutes=375)])
    schedule = dict.fromkeys(tiny.case, "s")
    assert count(tiny, schedule) == pytest.approx(compute_outlook(tiny, schedule).expected.no_time, rel=0.2)


def test_a_backlog_lowers_the_weight_of_lack_of_time_but_never_to_nothing():
    def find_share(due_day):
        return weigh(
            problem([case(str(number), due_day=due_day) for number in range(9)], [session("s")])
        ).risk_factors.time

    assert find_share(90) == 1
    assert find_share(90) > find_share(14) > find_share(-20) == find_share(-400) > 0


def test_long_stays_lower_the_weight_of_lack_of_a_bed():
    hospitals = [weigh(problem([inpatient("a", days)], [session("s")], ward(1))) for days in (2, 7, 90, 300)]
    short, long, longer, longest = (tiny.risk_factors.beds for tiny in hospitals)
    assert short > long > longer == longest > 0


def test_no_more_are_cancelled_than_are_admitted():
    tiny = with_census(problem([inpatient("a"), inpatient("b")], [session("s", minutes=600)], ward(5)), 30)
    assert count(tiny, {"a": "s", "b": "s"}) == pytest.approx(2)


def test_a_cost_leaves_a_risky_place_empty_but_not_under_paper():
    tiny = with_census(problem([inpatient("a", due_day=40)], [session("s")], ward(5)), 4)
    assert solve_bookings(weigh(tiny, 0)) == {"a": "s"}
    assert solve_bookings(weigh(tiny, 100)) == {}
    assert solve_bookings(apply_preset(weigh(tiny, 100), "paper")) == {"a": "s"}


def test_a_patient_who_is_left_out_for_the_risk_is_told_so():
    for_a_bed = with_census(problem([inpatient("a", due_day=40)], [session("s", minutes=600)], ward(5)), 4)
    waiting = [case(name, minutes_sd=60, due_day=40) for name in "ab"]
    for tiny, lack in ((for_a_bed, "a bed"), (problem(waiting, [session("s", minutes=150)]), "time")):
        tiny = weigh(tiny, 100)
        [reason] = find_reasons(tiny, solve_bookings(tiny)).values()
        assert f"but raise the risk that someone is cancelled for lack of {lack}. To book it" in reason.detail


def test_the_risk_and_not_the_target_says_how_full_a_ward_may_be():
    waiting = [inpatient(str(number), due_day=60) for number in range(10)]
    tiny = problem(waiting, [session("s", minutes=6000)], ward(10), targets=Goals(0, 1, 0.01, 0), bed_utilisation=0.5)
    booked = [len(solve_bookings(apply_preset(replace(tiny, cancellation_cost=cost), "patients"))) for cost in (0, 5)]
    assert booked == [5, 10]


def test_a_stay_that_runs_into_the_next_horizon_counts():
    def count_last_day(beds):
        waiting = [inpatient(str(number), stay_days=4) for number in range(30)]
        tiny = problem(waiting, [session(f"s{day}", day) for day in (0, 1, 2, 6)], ward(*[beds] * 7))
        stays = {("ward", 4): (1.0, 1.0, 0.8, 0.5, 0.3, 0.2)}
        return count(weigh(replace(tiny, wards=WardForecast(stays=stays))), {"0": "s6"})

    assert count_last_day(3) > 0.1
    assert count_last_day(300) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_no_cost_keeps_a_due_protected_patient_out_or_makes_one_late(seed):
    tiny = with_protected(build_risky(seed, cases=10), seed)

    def find_lateness(cost):
        schedule = solve_bookings(replace(tiny, cancellation_cost=cost), polish=False)
        booked = [one for one in tiny.cases if one.goes_first and one.id in schedule]
        return {one.id: max(0, tiny.session[schedule[one.id]].day - one.due_day) for one in booked}

    secured = secure_protected(tiny, Deadline(60))[0]
    assert find_lateness(1000).keys() >= {one.id for one in secured.cases if one.secured}
    assert find_lateness(1000) == find_lateness(0)


@pytest.mark.parametrize("sheltered", [{"protected": True}, {"rebook_by": 6}])
@pytest.mark.parametrize("safe_day", [0, 1])
def test_the_safer_of_two_timely_places_goes_to_a_protected_or_cancelled_patient(sheltered, safe_day):
    waiting = [inpatient("routine", due_day=3), inpatient("sheltered", due_day=3, **sheltered)]
    tiny = problem(waiting, [session("s0", 0), session("s1", 1)], ward(5, 5))
    means = (2, 4) if safe_day == 0 else (4, 2)
    schedule = solve_bookings(weigh(with_census(tiny, *means), 1))
    assert schedule == {"sheltered": f"s{safe_day}", "routine": f"s{1 - safe_day}"}


@pytest.mark.parametrize("sheltered", [{"protected": True}, {"rebook_by": 6}])
def test_a_protected_or_cancelled_patient_is_not_last_on_the_list(sheltered):
    tiny = problem([case("day case"), inpatient("sheltered", 3, due_day=50, **sheltered)], [session("s", minutes=120)])
    schedule = dict.fromkeys(tiny.case, "s")
    assert assign_start_times(weigh(tiny), schedule) == {"sheltered": 0, "day case": 60}
    assert assign_start_times(tiny, schedule) == {"day case": 0, "sheltered": 60}, "the preset paper"


def book_by_replan(tiny):
    return replan(tiny, {}, Options(threads=1)).result.schedule


@pytest.mark.parametrize("book", [book_by_replan, top_up])
@pytest.mark.parametrize(
    ("given", "others_in_ward", "is_booked"),
    [
        ({"protected": True, "due_day": 60}, 2, True),
        ({"protected": True, "due_day": 60}, 4.5, False),
        ({"protected": True, "due_day": 5}, 4.5, True),
        ({"rebook_by": 25, "due_day": 60}, 2, True),
        ({"rebook_by": 25, "due_day": 60}, 4.5, False),
        ({"rebook_by": 9, "due_day": 60}, 4.5, True),
        ({"due_day": 60}, 3, False),
    ],
)
def test_at_night_only_a_patient_who_cannot_wait_may_send_another_home(book, given, others_in_ward, is_booked):
    tiny = problem([inpatient("new", **given)], [session("s")], {("ward", 0): Beds(5, 0)})
    assert ("new" in book(weigh(with_census(tiny, others_in_ward), 100))) == is_booked


def test_at_night_each_booking_adds_to_the_risk_that_the_next_is_judged_by():
    waiting = [inpatient(name, protected=True, due_day=60) for name in "abc"]
    tiny = with_census(problem(waiting, [session("s", minutes=600)], ward(5)), 2)
    assert len(top_up(weigh(tiny, 100))) == 2, "the third would be too likely to send someone home"
