"""The preset `patients`, on each of the ways in which the paper's due-date goal fails a patient."""

import pytest

from tests.support.problems import case, problem, session, solve_bookings
from theatreplan.optimizer.explain.standby import make_standby_lists
from theatreplan.optimizer.policy import apply_preset, compute_late_day_costs
from theatreplan.optimizer.problem import Goals
from theatreplan.optimizer.result import Options
from theatreplan.optimizer.solving.replan import replan
from theatreplan.optimizer.solving.solve import solve

EASY = Goals(0.15, 1, 1, 0)


def patients(cases, sessions, **given):
    return apply_preset(problem(cases, sessions, **{"days": 14, "targets": EASY} | given), "patients")


def test_a_late_day_costs_what_the_worked_example_says():
    costs = compute_late_day_costs(waiting_cost=10, due_day=2, horizon_days=14)
    assert costs[:5] == pytest.approx((0, 0, 0, 3.47, 3.68), abs=0.005)
    assert costs[13] == pytest.approx(6.25, abs=0.005)


def test_a_case_that_is_due_on_the_last_day_has_no_late_days():
    assert compute_late_day_costs(waiting_cost=10, due_day=13, horizon_days=14) == ()


def test_a_case_is_operated_on_by_its_due_date_and_not_just_within_the_horizon():
    tiny = patients([case("a", due_day=11), case("b", due_day=2)], [session("early", 1), session("late", 10)])
    assert solve_bookings(tiny) == {"b": "early", "a": "late"}


def test_a_long_case_that_loses_to_three_short_ones_wins_once_it_has_waited():
    def winners(due_day):
        cases = [case("long", 180, due_day=due_day), *(case(name, due_day=5) for name in "abc")]
        return set(solve_bookings(patients(cases, [session("s", minutes=180)])))

    assert winners(5) == set("abc")
    assert winners(-9) == {"long"}


def test_spare_room_goes_to_whoever_is_due_next():
    cases = [case("next", 120, due_day=16), case("a", due_day=80), case("b", due_day=80)]
    assert solve_bookings(patients(cases, [session("s", minutes=120)])) == {"next": "s"}


def test_the_class_decides_between_equals_and_lateness_overtakes_it():
    def winner(due_day):
        return solve_bookings(patients([case("a", class_weight=3), case("c", due_day=due_day)], [session("s")]))

    assert winner(-2) == {"a": "s"}
    assert winner(-20) == {"c": "s"}


def test_only_the_ratios_of_the_classes_count():
    def harms(factor):
        cases = [case("a", class_weight=3 * factor), case("b", due_day=30, class_weight=factor)]
        return [case.harm.waiting for case in patients(cases, [session("s")]).cases]

    assert harms(100) == pytest.approx(harms(1))


def test_one_specialtys_backlog_of_years_leaves_another_its_due_dates():
    backlog = [case(f"old{index}", due_day=-20_000 + index) for index in range(40)]
    eyes = [case("due", 120, specialty="Eyes", due_day=0), *(case(name, specialty="Eyes", due_day=80) for name in "ab")]
    grid = [session("s", minutes=600), session("e", minutes=120, specialty="Eyes")]
    schedule = solve_bookings(patients([*backlog, *eyes], grid, targets=EASY._replace(surgeries=12)))
    assert set(schedule) == {"due", *(f"old{index}" for index in range(10))}


def test_replans_and_standby_lists_rank_as_the_policy_does():
    cases = [case("booked"), case("newly-due", weight=4, due_day=9), case("overdue", weight=2, due_day=-60)]
    for preset, first in (("paper", "newly-due"), ("patients", "overdue")):
        tiny = apply_preset(problem(cases, [session("s")], days=14), preset)
        assert make_standby_lists(tiny, {"booked": "s"})["s"][0].case.id == first
        assert replan(tiny, dict.fromkeys(("newly-due", "overdue"), "s"), Options()).result.schedule == {first: "s"}
        assert replan(tiny, dict.fromkeys(("newly-due", "overdue"), "gone"), Options()).result.schedule == {first: "s"}


def test_an_empty_list_and_an_empty_grid_are_planned():
    assert (
        solve_bookings(patients([], [session("s")])) == solve_bookings(patients([case("a", class_weight=0)], [])) == {}
    )


def test_a_bound_that_was_not_finished_is_marked():
    tiny = patients([case("a")], [session("s")])
    assert not solve(tiny).unbounded
    assert len(solve(tiny, Options(time_limit=0)).unbounded) == 4


@pytest.mark.parametrize("better", [{"class_days": 45}, {"class_weight": 4}], ids=["shorter limit", "greater weight"])
@pytest.mark.parametrize("days_overdue", [100, 1000])
def test_a_class_keeps_its_lead_in_proportion_under_any_backlog(better, days_overdue):
    def winner(share):
        cases = [case("better", due_day=-round(share * days_overdue), **better), case("routine", due_day=-days_overdue)]
        return set(solve_bookings(patients(cases, [session("s")])))

    assert winner(0.9) == {"better"}
    assert winner(0.4) == {"routine"}
