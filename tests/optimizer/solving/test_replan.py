from dataclasses import replace

import pytest

from tests.support.problems import (
    booked,
    broken,
    case,
    inpatient,
    problem,
    random_problem,
    session,
    valid_schedules,
    ward,
)
from theatreplan.optimizer.policy import apply_preset
from theatreplan.optimizer.result import Options
from theatreplan.optimizer.solving.replan import replan
from theatreplan.optimizer.start_times import timetable

OPTIONS = Options(threads=1)


def changes(found):
    return {change.case_id: change.action for change in found.changes}


def test_a_cancellation_is_refilled_and_nobody_else_is_touched():
    tiny = problem([case("kept", weight=0), case("new"), case("heavier", weight=9)], [session("s"), session("t", 1)])
    found = replan(tiny, {"kept": "t", "gone": "s"}, OPTIONS)
    assert found.result.schedule == {"kept": "t", "heavier": "s"}
    assert changes(found) == {"gone": "dropped", "heavier": "added"}


def test_a_patient_who_lost_a_session_comes_before_a_heavier_newcomer():
    found = replan(problem([case("phoned"), case("new", weight=9)], [session("t")]), {"phoned": "lost"}, OPTIONS)
    assert found.result.schedule == {"phoned": "t"}
    assert "no session lost" in found.changes[0].why


def test_lost_beds_drop_one_long_stay_and_not_two_short_ones():
    cases = [inpatient("long", 2, weight=9), inpatient("first"), inpatient("second")]
    tiny = problem(cases, [session("s", minutes=120), session("t", 1)], ward(1, 1))
    found = replan(tiny, {"long": "s", "first": "s", "second": "t"}, OPTIONS)
    assert changes(found) == {"long": "dropped"}
    assert "unit ward has 1 free beds" in found.changes[0].why


def test_a_pinned_urgent_case_displaces_the_least_urgent_booking():
    cases = [case("urgent", pinned_session="s"), case("heavy", weight=9), case("light")]
    found = replan(problem(cases, [session("s", minutes=120)]), {"heavy": "s", "light": "s"}, OPTIONS)
    assert changes(found) == {"light": "dropped", "urgent": "added"}


def test_days_gone_by_stand_even_where_the_beds_have_since_closed():
    cases = [inpatient("operated", 3), inpatient("admitted", preop_days=2), case("new")]
    grid = [session("past", minutes=600), session("next", 3, 60)]
    tiny = problem(cases, grid, ward(0, 0, 2, 1), frozen_days=2)
    found = replan(tiny, {"operated": "past", "left": "past", "admitted": "next"}, OPTIONS)
    assert found.result.schedule == {"operated": "past", "admitted": "next"}
    assert changes(found) == {"left": "done"}
    assert not broken(tiny.with_history(found.result.schedule), found.result.schedule)


@pytest.mark.parametrize("seed", range(60))
def test_as_many_bookings_are_kept_as_brute_force_can_keep(seed):
    before = replace(random_problem(seed, cases=6), beds=None, frozen_days=0).pinning({"c0": ""})
    previous = booked(replace(before, targets=before.targets._replace(surgeries=9)), polish=False)
    shorter = tuple(replace(it, minutes=it.minutes - 30) for it in before.sessions[seed % 2 :])
    after = replace(before, sessions=shorter, beds=random_problem(seed + 1).beds)

    found = replan(after, previous, OPTIONS)
    assert not broken(after, found.result.schedule)
    most = max(len(schedule.items() & previous.items()) for schedule, _ in valid_schedules(after))
    assert len(found.result.schedule.items() & previous.items()) == most
    assert set(changes(found)) == {name for name, _ in found.result.schedule.items() ^ previous.items()}


def starts(cases, minutes, promised):
    return {it.id: start for start, it in timetable(cases, minutes, promised)}


def test_day_cases_go_first_and_then_the_most_urgent():
    cases = [inpatient("stays", 3, weight=9), inpatient("light"), inpatient("heavy", weight=2)]
    assert starts(cases, 300, {}) == {"heavy": 0, "light": 60, "stays": 120}


def test_promised_times_hold_if_the_new_case_fits_the_gap_and_otherwise_their_order():
    assert starts([case("a"), case("b"), case("new")], 180, {"a": 0, "b": 120}) == {"a": 0, "new": 60, "b": 120}
    assert starts([case("a"), case("b"), case("new", 90)], 210, {"a": 0, "b": 120}) == {"a": 0, "b": 60, "new": 120}


def with_cancer(cancer, others, sessions):
    cases = [replace(cancer, protected=True), *others]
    return apply_preset(problem(cases, sessions, days=14), "patients")


def test_when_time_is_lost_two_unprotected_bookings_give_way_before_one_protected():
    others = [case("a", due_day=-300), case("b", due_day=-300)]
    tiny = with_cancer(case("cancer", 120, due_day=25), others, [session("s", minutes=120)])
    previous = dict.fromkeys(tiny.case, "s")
    assert replan(tiny, previous, OPTIONS).result.schedule == {"cancer": "s"}
    assert replan(apply_preset(tiny, "paper"), previous, OPTIONS).result.schedule == {"a": "s", "b": "s"}


@pytest.mark.parametrize("due_day", [3, 25])
def test_a_protected_patient_who_lost_a_session_is_rebooked_first(due_day):
    others = [case("a", 30, due_day=-300), case("b", 30, due_day=-300)]
    tiny = with_cancer(case("cancer", due_day=due_day), others, [session("t")])
    assert replan(tiny, dict.fromkeys(tiny.case, "lost"), OPTIONS).result.schedule == {"cancer": "t"}


@pytest.mark.parametrize("due_day", [3, 25])
def test_a_newly_listed_protected_patient_gets_free_time_at_once(due_day):
    others = [case("kept"), case("old", due_day=-300)]
    tiny = with_cancer(case("cancer", due_day=due_day), others, [session("s", minutes=120)])
    assert changes(replan(tiny, {"kept": "s"}, OPTIONS, known={"old"})) == {"cancer": "added"}


def test_a_protected_patient_who_was_known_and_can_wait_has_no_claim_to_free_time():
    tiny = with_cancer(case("cancer", due_day=25), [case("old", due_day=-300)], [session("s")])
    assert changes(replan(tiny, {}, OPTIONS, known={"cancer", "old"})) == {"old": "added"}


def test_a_newly_listed_protected_patient_moves_nobody():
    tiny = with_cancer(case("cancer", due_day=3), [case("kept", due_day=80)], [session("s"), session("t", 8)])
    assert replan(tiny, {"kept": "s"}, OPTIONS).result.schedule == {"kept": "s", "cancer": "t"}
