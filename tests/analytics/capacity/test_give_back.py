from dataclasses import replace

import pytest

from tests.support.problems import (
    case,
    find_broken_rules,
    inpatient,
    problem,
    session,
    solve_bookings,
    tangled_problem,
    ward,
)
from theatreplan.analytics.capacity.give_back import Taker, find_spare_sessions

GRID = [session("mon", 0, 240), session("tue", 1, 240)]


def eyes(count, **given):
    return [case(f"eye{number}", specialty="Eyes", **given) for number in range(count)]


def test_two_thin_sessions_become_one_and_the_other_is_offered():
    tiny = problem([case("a", due_day=6), case("b", due_day=6), *eyes(9, due_day=3)], GRID)
    (spare,) = find_spare_sessions(tiny, {"a": "mon", "b": "tue"})
    assert spare.session.id == "tue"
    assert spare.booked == spare.moved == 1
    assert spare.free_minutes == 240
    assert spare.reason == "no_patients"
    assert spare.takers == (Taker("Eyes", 3, 3, 180),)


@pytest.mark.parametrize("held", [{"pinned_session": "tue"}, {"earliest_day": 1}])
def test_a_booking_that_cannot_move_stays_and_the_rest_is_offered_if_anyone_can_use_it(held):
    tiny = problem([case("a", 120, due_day=0), case("b", 30, **held)], GRID)
    assert find_spare_sessions(tiny, {"a": "mon", "b": "tue"}) == []
    (spare,) = find_spare_sessions(replace(tiny, cases=(*tiny.cases, *eyes(1))), {"a": "mon", "b": "tue"})
    assert spare.session.id == "tue"
    assert spare.moved == 0
    assert spare.free_minutes == 210


def test_a_session_that_its_owners_list_could_fill_is_kept_though_the_schedule_left_it_empty():
    assert find_spare_sessions(problem([case(f"c{number}") for number in range(6)], GRID), {}) == []


def test_patients_without_a_bed_fill_nothing_and_are_offered_nothing():
    waiting = [
        *(inpatient(f"c{number}") for number in range(6)),
        *eyes(2, stay_days=1, bed_unit="ward"),
        case("h", specialty="Hand"),
    ]
    (spare,) = find_spare_sessions(problem(waiting, GRID[:1], ward(0)), {})
    assert spare.reason == "no_beds"
    assert [taker.specialty for taker in spare.takers] == ["Hand"]


def list_offered(tiny, schedule):
    return [spare.session.id for spare in find_spare_sessions(tiny, schedule)]


@pytest.mark.parametrize(("protected", "expected"), [(False, ["tue"]), (True, [])])
def test_a_session_is_kept_if_a_protected_patient_fits_once_its_bookings_have_moved(protected, expected):
    cases = [case("a", due_day=6), case("b", due_day=6), case("long", 210, protected=protected)]
    assert list_offered(problem(cases, GRID), {"a": "mon", "b": "tue"}) == expected


@pytest.mark.parametrize(("protected", "expected"), [(False, ["mon"]), (True, [])])
def test_a_session_is_kept_if_a_protected_patient_who_is_booked_late_could_have_it(protected, expected):
    cases = [case("late", due_day=0, protected=protected), case("b", 120, earliest_day=1, due_day=6)]
    assert list_offered(problem(cases, GRID), {"late": "tue", "b": "tue"}) == expected


@pytest.mark.parametrize(("protected", "expected"), [(False, ["mon"]), (True, [])])
def test_no_session_is_freed_by_putting_off_a_protected_patient(protected, expected):
    cases = [case("a", due_day=6, protected=protected), case("b", 120, earliest_day=1, due_day=6)]
    assert list_offered(problem(cases, GRID), {"a": "mon", "b": "tue"}) == expected


def test_one_waiting_protected_patient_keeps_the_first_session_and_no_other():
    assert list_offered(problem([case("a", protected=True), *eyes(9)], GRID), {}) == ["tue"]


@pytest.mark.parametrize("seed", range(25))
def test_no_protected_patient_who_could_be_added_loses_that_chance_with_the_sessions_offered(seed):
    tiny = tangled_problem(seed, cases=6, sessions=5)
    schedule = solve_bookings(tiny, quick=True)
    for left_out in (name for name in schedule if not tiny.case[name].pinned_session):
        rest = {name: where for name, where in schedule.items() if name != left_out}
        cases = tuple(replace(entry, protected=entry.id == left_out) for entry in tiny.cases)
        kept = tiny.session.keys() - list_offered(replace(tiny, cases=cases), rest)
        assert any(not find_broken_rules(tiny, rest | {left_out: where}) for where in kept), left_out


def test_nobody_is_counted_for_two_sessions():
    offers = find_spare_sessions(problem(eyes(4), GRID), {})
    assert [spare.takers[0].patients for spare in offers] == [3, 1]


def test_fixed_sessions_and_days_gone_by_are_not_offered():
    tiny = problem([], [*GRID, session("wed", 2)], frozen_days=1)
    assert [spare.session.id for spare in find_spare_sessions(tiny, {}, fixed={"tue"})] == ["wed"]


@pytest.mark.parametrize("seed", range(25))
def test_every_booking_survives_the_loss_of_the_sessions_that_are_wholly_free(seed):
    tiny = tangled_problem(seed, cases=6, sessions=5)
    schedule = solve_bookings(tiny, quick=True)
    gone = {
        spare.session for spare in find_spare_sessions(tiny, schedule) if spare.free_minutes == spare.session.minutes
    }
    left = replace(
        tiny,
        sessions=tuple(entry for entry in tiny.sessions if entry not in gone),
        cases=tuple(entry for entry in tiny.cases if entry.id in schedule),
        targets=tiny.targets._replace(surgeries=99),
        weights=tiny.weights._make((0, 0, 0, 1)),
    )
    assert solve_bookings(left, quick=True).keys() == schedule.keys()
