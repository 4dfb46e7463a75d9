"""A replan keeps every booking that it can, and gives free time out in a fixed order."""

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
    ward,
)
from theatreplan.etl.files.schedule_file import Booking
from theatreplan.optimizer.policy import apply_preset
from theatreplan.optimizer.result import Options
from theatreplan.optimizer.solving.replan import replan
from theatreplan.optimizer.start_times import order_session
from theatreplan.plan.changes import find_changes

OPTIONS = Options(threads=1)


def list_actions(previous, new_plan):
    """Return the action that changes.csv would show for each case. Each must have its reason."""
    before = [Booking(*booking) for booking in previous.items()]
    after = [Booking(*booking) for booking in new_plan.result.schedule.items()]
    actions = {change.case_id: change.action for change in find_changes(before, after, new_plan.reasons, new_plan.done)}
    assert new_plan.reasons.keys() == actions.keys()
    return actions


def test_a_cancellation_is_refilled_and_nobody_else_is_touched():
    tiny = problem([case("kept", weight=0), case("new"), case("heavier", weight=9)], [session("s"), session("t", 1)])
    previous = {"kept": "t", "gone": "s"}
    new_plan = replan(tiny, previous, OPTIONS)
    assert new_plan.result.schedule == {"kept": "t", "heavier": "s"}
    assert list_actions(previous, new_plan) == {"gone": "dropped", "heavier": "added"}


def test_a_patient_who_lost_a_session_comes_before_a_heavier_newcomer():
    new_plan = replan(problem([case("phoned"), case("new", weight=9)], [session("t")]), {"phoned": "lost"}, OPTIONS)
    assert new_plan.result.schedule == {"phoned": "t"}
    assert "no session lost" in new_plan.reasons["phoned"]


def test_lost_beds_drop_one_long_stay_and_not_two_short_ones():
    cases = [inpatient("long", 2, weight=9), inpatient("first"), inpatient("second")]
    tiny = problem(cases, [session("s", minutes=120), session("t", 1)], ward(1, 1))
    previous = {"long": "s", "first": "s", "second": "t"}
    new_plan = replan(tiny, previous, OPTIONS)
    assert list_actions(previous, new_plan) == {"long": "dropped"}
    assert "unit ward has 1 free beds" in new_plan.reasons["long"]


def test_a_pinned_urgent_case_displaces_the_least_urgent_booking():
    cases = [case("urgent", pinned_session="s"), case("heavy", weight=9), case("light")]
    previous = {"heavy": "s", "light": "s"}
    new_plan = replan(problem(cases, [session("s", minutes=120)]), previous, OPTIONS)
    assert list_actions(previous, new_plan) == {"light": "dropped", "urgent": "added"}


def test_past_days_stay_as_they_are_even_where_the_beds_have_since_closed():
    cases = [inpatient("operated", 3), inpatient("admitted", preop_days=2), case("new")]
    grid = [session("past", minutes=600), session("next", 3, 60)]
    tiny = problem(cases, grid, ward(0, 0, 2, 1), frozen_days=2)
    previous = {"operated": "past", "left": "past", "admitted": "next"}
    new_plan = replan(tiny, previous, OPTIONS)
    assert new_plan.result.schedule == {"operated": "past", "admitted": "next"}
    assert list_actions(previous, new_plan) == {"left": "done"}
    assert not find_broken_rules(tiny.with_history(new_plan.result.schedule), new_plan.result.schedule)


@pytest.mark.parametrize("seed", range(60))
def test_as_many_bookings_are_kept_as_brute_force_can_keep(seed):
    before = replace(random_problem(seed, cases=6), beds=None, frozen_days=0).with_pins({"c0": ""})
    previous = solve_bookings(replace(before, targets=before.targets._replace(surgeries=9)), polish=False)
    shorter = tuple(replace(old, minutes=old.minutes - 30) for old in before.sessions[seed % 2 :])
    after = replace(before, sessions=shorter, beds=random_problem(seed + 1).beds)

    new_plan = replan(after, previous, OPTIONS)
    assert not find_broken_rules(after, new_plan.result.schedule)
    most = max(len(schedule.items() & previous.items()) for schedule, _ in list_valid_schedules(after))
    gave_way = [reason for reason in new_plan.reasons.values() if "makes room" in reason]
    assert len(new_plan.result.schedule.items() & previous.items()) == most - len(gave_way)
    assert set(list_actions(previous, new_plan)) == {
        name for name, _ in new_plan.result.schedule.items() ^ previous.items()
    }


def find_starts(cases, minutes, given_starts):
    return {placed.id: start for start, placed in order_session(cases, session("s", 0, minutes), given_starts)}


def test_day_cases_go_first_and_then_the_most_urgent():
    cases = [inpatient("stays", 3, weight=9), inpatient("light"), inpatient("heavy", weight=2)]
    assert find_starts(cases, 300, {}) == {"heavy": 0, "light": 60, "stays": 120}


def test_start_times_are_kept_if_the_new_case_fits_the_gap_and_otherwise_their_order_is():
    assert find_starts([case("a"), case("b"), case("new")], 180, {"a": 0, "b": 120}) == {"a": 0, "new": 60, "b": 120}
    assert find_starts([case("a"), case("b"), case("new", 90)], 210, {"a": 0, "b": 120}) == {
        "a": 0,
        "b": 60,
        "new": 120,
    }


def make_cancer_problem(cancer, others, sessions):
    cases = [replace(cancer, protected=True), *others]
    return apply_preset(problem(cases, sessions, days=14), "patients")


def test_when_time_is_lost_two_unprotected_bookings_give_way_before_one_protected():
    others = [case("a", due_day=-300), case("b", due_day=-300)]
    tiny = make_cancer_problem(case("cancer", 120, due_day=25), others, [session("s", minutes=120)])
    previous = dict.fromkeys(tiny.case, "s")
    assert replan(tiny, previous, OPTIONS).result.schedule == {"cancer": "s"}
    assert replan(apply_preset(tiny, "paper"), previous, OPTIONS).result.schedule == {"a": "s", "b": "s"}


@pytest.mark.parametrize("due_day", [3, 25])
def test_a_protected_patient_who_lost_a_session_is_rebooked_first(due_day):
    others = [case("a", 30, due_day=-300), case("b", 30, due_day=-300)]
    tiny = make_cancer_problem(case("cancer", due_day=due_day), others, [session("t")])
    assert replan(tiny, dict.fromkeys(tiny.case, "lost"), OPTIONS).result.schedule == {"cancer": "t"}


@pytest.mark.parametrize("due_day", [3, 25])
def test_a_newly_listed_protected_patient_gets_free_time_at_once(due_day):
    others = [case("kept"), case("old", due_day=-300)]
    tiny = make_cancer_problem(case("cancer", due_day=due_day), others, [session("s", minutes=120)])
    previous = {"kept": "s"}
    assert list_actions(previous, replan(tiny, previous, OPTIONS, known={"old"})) == {"cancer": "added"}


def test_a_protected_patient_who_was_known_and_can_wait_has_no_claim_to_free_time():
    tiny = make_cancer_problem(case("cancer", due_day=25), [case("old", due_day=-300)], [session("s")])
    assert list_actions({}, replan(tiny, {}, OPTIONS, known={"cancer", "old"})) == {"old": "added"}


def test_a_newly_listed_protected_patient_moves_nobody():
    tiny = make_cancer_problem(case("cancer", due_day=3), [case("kept", due_day=80)], [session("s"), session("t", 8)])
    assert replan(tiny, {"kept": "s"}, OPTIONS).result.schedule == {"kept": "s", "cancer": "t"}


@pytest.mark.parametrize(
    ("given", "limit", "words"),
    [({"list_position": "last"}, None, "must be last"), ({"minutes_sd": 20}, 0.1, "running over")],
)
def test_a_booking_that_only_a_pin_could_keep_is_moved_with_its_reason(given, limit, words):
    cases = [case("a", weight=5, **given), case("b", **given)]
    tiny = problem(cases, [session("s", 0, 120), session("t", 1, 120)], max_overrun=limit)
    new = replan(tiny, {"a": "s", "b": "s"}, Options(threads=1))
    assert new.result.schedule == {"a": "s", "b": "t"}
    assert words in new.reasons["b"]
