"""The exchanges that keep a surgeon's day in one room."""

from dataclasses import replace
from math import inf

import pytest

from tests.support.problems import RULES, case, problem, ruled_problem, session, solve_bookings
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.problem import GOALS
from theatreplan.optimizer.solving.one_room import count_extra_rooms, keep_surgeons_in_one_room
from theatreplan.optimizer.verify import verify_schedule

ROOMS = [session(name, 0, 120, room=name) for name in "st"]
CASES = [case(name, surgeon=name[0]) for name in ("p1", "p2", "q1", "q2")]
SCATTERED = {"p1": "s", "q1": "s", "p2": "t", "q2": "t"}


def gather(tiny, schedule=SCATTERED):
    return keep_surgeons_in_one_room(tiny, schedule, Deadline(inf))


def test_a_solve_leaves_each_surgeon_in_one_room():
    cases = [case(f"{name}{number}", surgeon=name) for name in "pqr" for number in range(3)]
    tiny = problem(cases, [session(name, 0, 180, room=name, start_minute=480) for name in "stu"])
    schedule = solve_bookings(tiny)
    assert (len(schedule), count_extra_rooms(tiny, schedule)) == (9, 0)


def test_the_others_move_around_a_pin():
    assert gather(problem(CASES, ROOMS).with_pins({"p2": "t"})) == {"p1": "t", "p2": "t", "q1": "s", "q2": "s"}
    assert gather(problem(CASES, ROOMS).with_pins({"p1": "s", "p2": "t"})) == SCATTERED


def test_two_cases_make_room_for_a_longer_one():
    cases = [case("p1", surgeon="p"), case("p2", surgeon="p"), *(case(f"q{n}", 30, surgeon="q") for n in range(4))]
    schedule = {"p1": "s", "q0": "s", "q1": "s", "p2": "t", "q2": "t", "q3": "t"}
    tiny = problem(cases, ROOMS)
    assert count_extra_rooms(tiny, gather(tiny, schedule)) == 0


def test_no_exchange_is_made_that_puts_the_uncertain_cases_on_one_list():
    cases = [replace(own, minutes_sd=20) if own.surgeon == "p" else replace(own, expected_minutes=35) for own in CASES]
    assert gather(problem(cases, ROOMS)) == SCATTERED


def test_no_exchange_is_made_that_misses_a_target_which_was_met():
    tiny = problem(CASES[:2], ROOMS, or_utilisation=0.5)
    apart = {"p1": "s", "p2": "t"}
    assert len(set(gather(tiny, apart).values())) == 1
    assert gather(replace(tiny, targets=tiny.targets._replace(or_use=0.1)), apart) == apart


@pytest.mark.parametrize("rules", [["surgeons"], sorted(RULES.keys() - {"booked_date"})], ids=["surgeons", "all"])
def test_no_date_changes_no_rule_breaks_and_no_shortfall_grows(rules):
    rooms_saved = 0
    for seed in range(8):
        tiny = ruled_problem(seed, rules, cases=30, sessions=8)
        grid = (replace(own, room=own.id, start_minute=own.start_minute if seed % 2 else None) for own in tiny.sessions)
        tiny = replace(tiny, sessions=tuple(grid))
        before = solve_bookings(tiny, polish=False, quick=True)
        after = gather(tiny, before)
        assert {key: tiny.session[own].day for key, own in after.items()} == {
            key: tiny.session[own].day for key, own in before.items()
        }
        old, new = verify_schedule(tiny, before), verify_schedule(tiny, after)
        assert all(new.shortfall(goal) <= old.shortfall(goal) + 1e-9 for goal in GOALS), seed
        rooms_saved += count_extra_rooms(tiny, before) - count_extra_rooms(tiny, after)
    assert rooms_saved > 0
