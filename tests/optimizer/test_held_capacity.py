"""Minutes that are reserved for protected patients, and beds that are held for emergencies."""

from dataclasses import replace

import pytest

from tests.support.problems import case, find_broken_rules, inpatient, problem, session, solve_bookings, ward
from theatreplan.optimizer.explain.reasons import find_reasons
from theatreplan.optimizer.policy import apply_preset
from theatreplan.optimizer.result import Options
from theatreplan.optimizer.solving.replan import replan
from theatreplan.optimizer.wards import Census, WardForecast


def with_reserve(cases, sessions=None, **given):
    sessions = sessions or [session("s", day=3, minutes=120, reserved_minutes=60)]
    return apply_preset(problem(cases, sessions, **given), "patients")


def with_emergencies(cases):
    """Return a problem whose ward has two beds, of which emergencies are expected to take one."""
    forecast = WardForecast(census={("ward", 0): Census(1.2, 1.2, emergencies=1.2)})
    return apply_preset(problem(cases, [session("s", minutes=240)], ward(2), wards=forecast), "patients")


def test_others_leave_the_reserved_minutes_and_are_told_why():
    tiny = with_reserve([case("a"), case("b", due_day=1)])
    schedule = solve_bookings(tiny)
    assert len(schedule) == 1
    [reason] = find_reasons(tiny, schedule).values()
    assert "reserved for protected patients" in reason.detail
    assert find_broken_rules(tiny, {"a": "s", "b": "s"}) == {"reserved_minutes"}


@pytest.mark.parametrize(("first_held_day", "booked"), [(3, 1), (4, 2)])
def test_released_minutes_go_to_anyone(first_held_day, booked):
    assert len(solve_bookings(with_reserve([case("a"), case("b")], first_held_day=first_held_day))) == booked


def test_a_listed_protected_patient_leaves_the_reserve_to_those_who_are_not_listed_yet():
    assert solve_bookings(with_reserve([case("a"), case("p", protected=True, due_day=5)])) == {"p": "s"}


def test_protected_patients_who_are_due_take_the_reserve_only_if_they_need_it():
    due = [case(name, protected=True, due_day=5) for name in "pq"]
    assert solve_bookings(with_reserve(due)) == {"p": "s", "q": "s"}
    sessions = [session(name, day, minutes=120, reserved_minutes=60) for name, day in (("s", 3), ("t", 5))]
    assert sorted(solve_bookings(with_reserve(due, sessions)).values()) == ["s", "t"]


def test_a_new_protected_patient_gets_the_reserve_in_a_replan():
    tiny = with_reserve([case("a"), case("p", protected=True, due_day=5)])
    assert replan(tiny, {"a": "s"}, Options(threads=1)).result.schedule == {"a": "s", "p": "s"}


def test_others_leave_the_beds_that_emergencies_are_expected_to_take():
    tiny = with_emergencies([inpatient("a"), inpatient("b")])
    schedule = solve_bookings(tiny)
    assert len(schedule) == 1
    [reason] = find_reasons(tiny, schedule).values()
    assert "expected to go to emergencies" in reason.detail


def test_expected_emergencies_keep_no_protected_patient_out():
    tiny = with_emergencies([inpatient(name, protected=True) for name in "pq"])
    assert len(solve_bookings(replace(tiny, cancellation_cost=100))) == 2


@pytest.mark.parametrize("build", [with_reserve, with_emergencies])
def test_a_new_hold_cancels_no_booking(build):
    previous = {"a": "s", "b": "s"}
    tiny = build([inpatient("a"), inpatient("b")])
    assert replan(tiny, previous, Options(threads=1)).result.schedule == previous


def test_only_a_patient_who_takes_short_notice_is_booked_at_short_notice():
    waiting = [case("slow", short_notice=False), case("quick"), case("cancelled", short_notice=False, rebook_by=6)]
    tiny = problem(waiting, [session("s", day=2, minutes=240)], first_admission=2, first_usual_admission=3)
    assert solve_bookings(tiny).keys() == {"quick", "cancelled"}
    assert find_broken_rules(tiny, {"slow": "s"}) == {"notice"}
