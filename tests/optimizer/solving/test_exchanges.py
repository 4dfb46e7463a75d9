"""A replan moves patients before it drops any."""

from dataclasses import replace

import pytest

from tests.support.problems import (
    case,
    find_broken_rules,
    inpatient,
    list_valid_schedules,
    problem,
    session,
    solve_bookings,
    tangled_problem,
    ward,
)
from theatreplan.optimizer.result import Options
from theatreplan.optimizer.solving.replan import replan

OPTIONS = Options(threads=1, quick=True)
BEFORE_THE_SWAP = {"own": "first", "any": "second"}


def swap_surgeons(given=None, **other):
    """Return a problem in which Li now has the second session, where the case `any` is booked."""
    cases = [case("own", surgeon="Li"), case("any", **other), case("new", weight=9)]
    grid = [session("first", 1, surgeon="Roy"), session("second", 4, surgeon="Li")]
    return problem(cases, grid, **given or {})


def test_when_two_surgeons_swap_sessions_an_exchange_keeps_both_operations():
    new_plan = replan(swap_surgeons(), BEFORE_THE_SWAP, OPTIONS)
    assert new_plan.result.schedule == {"own": "second", "any": "first"}
    assert "makes room" in new_plan.reasons["any"]
    assert "cannot be kept" in new_plan.reasons["own"]


@pytest.mark.parametrize(
    "tiny",
    [
        swap_surgeons(pinned_session="second"),
        swap_surgeons(protected=True),
        swap_surgeons(rebook_by=20),
        swap_surgeons(earliest_day=2),
        swap_surgeons({"first_admission": 2}),
    ],
    ids=["pinned", "protected", "cancelled before", "not ready", "too short notice"],
)
def test_some_bookings_never_give_way(tiny):
    assert replan(tiny, BEFORE_THE_SWAP, OPTIONS).result.schedule["any"] == "second"


def test_a_patient_who_is_about_to_come_in_is_not_put_off():
    cases = [inpatient("lost", surgeon="Li"), inpatient("soon", preop_days=3)]
    grid = [session("near", 3, surgeon="Li"), session("far", 6, surgeon="Roy")]
    previous = {"lost": "gone", "soon": "near"}
    assert replan(problem(cases, grid), previous, OPTIONS).result.schedule == {"lost": "near", "soon": "far"}
    assert replan(problem(cases, grid, first_admission=2), previous, OPTIONS).result.schedule == {"soon": "near"}


@pytest.mark.parametrize(("others", "is_saved"), [(2, True), (3, False)])
def test_two_patients_may_be_moved_to_save_one_but_not_three(others, is_saved):
    short = [case(f"short{number}") for number in range(others)]
    grid = [session("long", 0, 60 * others), *(session(f"s{number}", 1) for number in range(others))]
    previous = {"lost": "gone"} | {one.id: "long" for one in short}
    schedule = replan(problem([case("lost", 60 * others), *short], grid), previous, OPTIONS).result.schedule
    assert ("lost" in schedule) == is_saved
    assert [schedule[one.id] == "long" for one in short] == [not is_saved] * others


def test_a_booking_of_another_specialty_gives_way_for_its_bed():
    cases = [inpatient("lost"), inpatient("eye", specialty="Eyes")]
    grid = [session("ent"), session("eyes", specialty="Eyes"), session("later", 1, specialty="Eyes")]
    new_plan = replan(problem(cases, grid, ward(1, 1)), {"lost": "gone", "eye": "eyes"}, OPTIONS)
    assert new_plan.result.schedule == {"lost": "ent", "eye": "later"}


@pytest.mark.parametrize("seed", range(25))
def test_nobody_is_dropped_whom_brute_force_can_save_by_one_move(seed):
    before = replace(tangled_problem(seed), frozen_days=0)
    before = before.with_pins(dict.fromkeys(before.case, ""))
    previous = solve_bookings(replace(before, targets=before.targets._replace(surgeries=9)), polish=False)
    after = replace(before, sessions=tuple(one for one in before.sessions if one is not before.sessions[seed % 3]))

    schedule = replan(after, previous, OPTIONS).result.schedule
    assert not find_broken_rules(after, schedule)
    stayed = {name: schedule[name] for name in previous if name in schedule}
    for other, _ in list_valid_schedules(after):
        moved = [name for name in stayed if other.get(name) != stayed[name]]
        saves_more = stayed.keys() < other.keys() <= previous.keys()
        assert not saves_more or len(moved) > 1 or any(after.case[name].is_sheltered for name in moved)
