"""Each rule, on a problem whose answer it changes: first where the rule applies, then where it does not."""

from dataclasses import replace

import pytest

from tests.support.problems import case, find_broken_rules, inpatient, problem, session, solve_bookings, ward
from theatreplan.optimizer.checker import check
from theatreplan.optimizer.problem import Beds, Goals
from theatreplan.optimizer.result import PinConflictError

ONE_SESSION = [session("s")]
PROBLEM_PAIRS = {
    "specialty": (problem([case("a", specialty="Eyes")], ONE_SESSION), problem([case("a")], ONE_SESSION)),
    "surgeon": (
        problem([case("a", surgeon="p")], [session("s", surgeon="q")]),
        problem([case("a", surgeon="p")], [session("s", surgeon="p")]),
    ),
    "surgeon, in a session that names none": (
        problem([case("a", surgeon="p")], [session("s", surgeon="q")]),
        problem([case("a", surgeon="p")], ONE_SESSION),
    ),
    "surgeon, one of several": (
        problem([case("a", surgeon="p; q")], [session("s", surgeon="r; t")]),
        problem([case("a", surgeon="p; q")], [session("s", surgeon="r; q")]),
    ),
    "surgeon_minutes, of a second surgeon": (
        problem([case("a", surgeon="p; q")], [session("s", surgeon="p")], surgeon_minutes={("q", 0): 0}),
        problem([case("a", surgeon="p")], [session("s", surgeon="p; q")], surgeon_minutes={("q", 0): 0}),
    ),
    "needs": (
        problem([case("a", needs=("children", "robot"))], [session("s", offers=("robot",))]),
        problem([case("a", needs=("children", "robot"))], [session("s", offers=("children", "north", "robot"))]),
    ),
    "max_cases": (problem([case("a")], [session("s", max_cases=0)]), problem([case("a")], [session("s", max_cases=1)])),
    "reserved_minutes, which hold the last of max_cases": (
        problem([case("a", 30)], [session("s", max_cases=1, reserved_minutes=30)]),
        problem([case("a", 30)], [session("s", max_cases=2, reserved_minutes=30)]),
    ),
    "availability, in a second absence": (
        problem([case("a", absences=((-9, -5), (0, 0)))], ONE_SESSION),
        problem([case("a", absences=((-9, -1), (1, 5)))], ONE_SESSION),
    ),
    "booked_date, outside the horizon": (
        problem([case("a", booked_day=30)], ONE_SESSION),
        problem([case("a", booked_day=0)], ONE_SESSION, first_admission=3),
    ),
    "booked_date, on a day without a session": (
        problem([case("a", booked_day=1)], ONE_SESSION),
        problem([case("a", booked_day=1, pinned_session="s")], ONE_SESSION),
    ),
    "earliest_date": (
        problem([case("a", earliest_day=1)], ONE_SESSION),
        problem([case("a", earliest_day=0)], ONE_SESSION),
    ),
    "availability, on the last day away": (
        problem([case("a", absences=((-3, 0),))], ONE_SESSION),
        problem([case("a", absences=((-3, -1),))], ONE_SESSION),
    ),
    "availability, on the first day away": (
        problem([case("a", absences=((0, 3),))], ONE_SESSION),
        problem([case("a", absences=((1, 3),))], ONE_SESSION),
    ),
    "pinned_session, outside the horizon": (
        problem([case("a", pinned_session="later")], ONE_SESSION),
        problem([case("a")], ONE_SESSION),
    ),
    "frozen_days": (problem([case("a")], ONE_SESSION, frozen_days=1), problem([case("a")], ONE_SESSION)),
    "frozen_days, for the admission": (
        problem([case("a", preop_days=1)], [session("s", 1)], frozen_days=1),
        problem([case("a")], [session("s", 1)], frozen_days=1),
    ),
    "specialty, in a shared session": (
        problem([case("a")], [session("s", shared_by=("Eyes", "Dental"))]),
        problem([case("a")], [session("s", specialty="Eyes; ENT", shared_by=("Eyes", "ENT"))]),
    ),
    "surgeon_minutes": (
        problem([case("a", surgeon="p")], ONE_SESSION, surgeon_minutes={("p", 0): 59}),
        problem([case("a", surgeon="p")], ONE_SESSION, surgeon_minutes={("p", 0): 60, ("p", 1): 0, ("q", 0): 0}),
    ),
    "surgeon_minutes, of the session's surgeon": (
        problem([case("a")], [session("s", surgeon="p")], surgeon_minutes={("p", 0): 0}),
        problem([case("a")], ONE_SESSION, surgeon_minutes={("p", 0): 0}),
    ),
    "notice": (
        problem([case("a", preop_days=2)], ONE_SESSION, first_admission=-1),
        problem([case("a", preop_days=2)], ONE_SESSION, first_admission=-2),
    ),
    "notice, of the operation itself": (
        problem([case("a")], ONE_SESSION, first_surgery=1),
        problem([case("a", pinned_session="s")], ONE_SESSION, first_surgery=1),
    ),
    "notice, for someone already in a bed": (
        problem([case("a", preop_days=2)], ONE_SESSION, first_admission=0),
        problem([case("a", preop_days=2, own_beds=(("ward", 0),))], ONE_SESSION, first_admission=0),
    ),
    "patient, in hospital for something else": (
        problem([inpatient("a", 2, busy=(1,))], ONE_SESSION),
        problem([inpatient("a", 2, busy=(-1, 2))], ONE_SESSION),
    ),
    "bed_capacity, where the bed is the patient's own": (
        problem([inpatient("a")], ONE_SESSION, {("ward", 0): Beds(2, 2)}),
        problem([inpatient("a", own_beds=(("ward", 0),))], ONE_SESSION, {("ward", 0): Beds(2, 2)}),
    ),
    "session_capacity": (
        problem([case("a", 90)], [session("s", minutes=89)]),
        problem([case("a", 90)], [session("s", minutes=90)]),
    ),
    "bed_capacity": (problem([inpatient("a")], ONE_SESSION, ward(0)), problem([inpatient("a")], ONE_SESSION, ward(1))),
    "bed_capacity, with the census": (
        problem([inpatient("a")], ONE_SESSION, {("ward", 0): Beds(2, 2)}),
        problem([inpatient("a")], ONE_SESSION, {("ward", 0): Beds(2, 1)}),
    ),
    "bed_capacity, in the case's own unit": (
        problem([inpatient("a")], ONE_SESSION, ward(9, unit="other")),
        problem([inpatient("a")], ONE_SESSION, ward(1)),
    ),
    "bed_capacity, on a missing day": (
        problem([inpatient("a", 2)], ONE_SESSION, ward(1)),
        problem([inpatient("a", 2)], ONE_SESSION, ward(1, 1)),
    ),
    "bed_capacity, before the horizon": (
        problem([inpatient("a", preop_days=1)], ONE_SESSION, ward(0, 1, first_day=-1)),
        problem([inpatient("a", preop_days=1)], ONE_SESSION, ward(1)),
    ),
    "bed_capacity, after the horizon": (
        problem([inpatient("a", 2)], ONE_SESSION, ward(1, 0), days=1),
        problem([inpatient("a", 2)], ONE_SESSION, ward(1), days=1),
    ),
    "bed_capacity, in the ICU": (
        problem([inpatient("a", 2, icu_days=1)], ONE_SESSION, ward(1, 1) | ward(0, 1, unit="icu")),
        problem([inpatient("a", 2, icu_days=1)], ONE_SESSION, ward(0, 1) | ward(1, 0, unit="icu")),
    ),
}


@pytest.mark.parametrize("name", PROBLEM_PAIRS)
def test_rule_keeps_a_case_out_and_the_checker_names_it(name):
    with_rule, without_rule = PROBLEM_PAIRS[name]
    assert solve_bookings(with_rule) == {}
    assert solve_bookings(without_rule) == {"a": "s"}
    assert find_broken_rules(with_rule, {"a": "s"}) == {name.split(",")[0]}


def test_cases_share_a_sessions_minutes_and_a_units_beds():
    cases = [inpatient("light"), inpatient("heavy", weight=5)]
    assert solve_bookings(problem(cases, ONE_SESSION, ward(2))) == {"heavy": "s"}
    assert solve_bookings(problem(cases, [session("s", minutes=120)], ward(1))) == {"heavy": "s"}
    assert len(solve_bookings(problem(cases, [session("s", minutes=120)], ward(2)))) == 2


def test_pinned_session_beats_a_heavier_case():
    tiny = problem([case("light", pinned_session="s"), case("heavy", weight=5)], ONE_SESSION)
    assert solve_bookings(tiny) == {"light": "s"}
    assert find_broken_rules(tiny, {"heavy": "s"}) == {"pinned_session"}


def test_a_pin_that_breaks_a_rule_is_named_with_that_rule():
    with pytest.raises(PinConflictError) as error:
        solve_bookings(problem([case("secret", earliest_day=3, pinned_session="s")], ONE_SESSION))
    assert [(violation.rule, violation.cases) for violation in error.value.violations] == [
        ("earliest_date", ("secret",))
    ]
    assert "secret" not in str(error.value)


def test_an_early_place_goes_to_a_ready_case_and_a_late_one_to_the_heaviest():
    cases = [case("late", weight=9, earliest_day=2), case("ready"), case("spare", weight=0)]
    assert solve_bookings(problem(cases, [session("first"), session("second", 2)])) == {
        "ready": "first",
        "late": "second",
    }


def test_ties_go_to_the_earliest_due_date_and_then_the_longest_wait():
    cases = [
        case("a", due_day=5, waited_days=90),
        case("b", due_day=2, waited_days=10),
        case("c", due_day=2, waited_days=20),
    ]
    assert solve_bookings(problem(cases, ONE_SESSION)) == {"c": "s"}


def test_checker_catches_unknown_ids_and_double_bookings():
    tiny = problem([case("a", 30)], ONE_SESSION)
    violations = check(tiny, [("a", "s"), ("a", "s"), ("a", "nowhere"), ("nobody", "s")]).violations
    assert [violation.rule for violation in violations] == ["known_ids", "known_ids", "booked_once"]


def test_goal_values_and_objective_by_hand():
    tiny = problem(
        [inpatient("a", 2, weight=3), inpatient("b", weight=1)],
        [session("s", minutes=120), session("t", 1)],
        {
            ("ward", 0): Beds(4, 1),
            ("ward", 1): Beds(2, 0),
            ("ward", 2): Beds(0, 0),
            ("ward", 9): Beds(5, 0),
            ("icu", 0): Beds(3, 0),
        },
        targets=Goals(0.2, 0, 0.5, 2),
    )
    score = check(tiny, [("a", "s")]).score
    assert score.values == pytest.approx((0.25, (0.35 + 0.85) / 2, 0.35, 1))
    assert score.objective(tiny.weights) == pytest.approx((0.05 / 0.2 + 0.6 / 0.01 + 0 + 1 / 2) / 4)
    assert check(replace(tiny, beds=None), []).score.off == {"bed_use"}


def test_one_persons_cases_share_no_day():
    cases = [inpatient("first", 2, patient="p", weight=5), case("second", patient="p", earliest_day=1)]
    grid = [session("s", minutes=120), session("t", 1)]
    assert set(solve_bookings(problem(cases, grid))) == {"first"}
    assert solve_bookings(problem(cases, [grid[0], session("u", 2)])) == {"first": "s", "second": "u"}
    assert find_broken_rules(problem(cases, grid), {"first": "s", "second": "t"}) == {"patient"}


def test_a_surgeon_is_in_one_room_at_a_time():
    cases = [case("a", 120, surgeon="p", weight=5), case("b", 120, surgeon="p")]

    def rooms(second_start):
        return problem(cases, [session("s", 0, 180, start_minute=480), session("t", 0, 120, start_minute=second_start)])

    assert set(solve_bookings(rooms(540))) == {"a"}
    assert find_broken_rules(rooms(540), {"a": "s", "b": "t"}) == {"surgeon_overlap"}
    assert set(solve_bookings(rooms(600))) == {"a", "b"}


def test_a_clash_that_no_sum_of_minutes_shows_is_found():
    cases = [case("long", 180, surgeon="p"), case("short", surgeon="p", specialty="Eyes", weight=5)]
    grid = [session("s", 0, 300, start_minute=480), session("t", 0, 60, start_minute=600, specialty="Eyes")]
    assert solve_bookings(problem(cases, grid)) == {"short": "t"}


def test_whoever_the_hospital_cancelled_comes_first_and_soonest():
    cases = [case("cancelled", 120, weight=0, rebook_by=3), *(case(name, weight=9) for name in "abcd")]
    grid = [session("soon", 1, 120), session("later", 2, 120)]
    assert solve_bookings(problem(cases, grid))["cancelled"] == "soon"


def test_a_case_keeps_each_of_its_surgeons_out_of_other_rooms():
    cases = [case("joint", surgeon="p; q", weight=5), case("own", surgeon="q")]
    tiny = problem(cases, [session(name, start_minute=480) for name in "st"])
    assert set(solve_bookings(tiny)) == {"joint"}
    assert find_broken_rules(tiny, {"joint": "s", "own": "t"}) == {"surgeon_overlap"}


@pytest.mark.parametrize("position", ["first", "last"])
def test_only_one_case_is_first_or_last_unless_both_are_pinned(position):
    tiny = problem([case(name, 30, list_position=position) for name in "ab"], ONE_SESSION)
    both = {"a": "s", "b": "s"}
    assert len(solve_bookings(tiny)) == 1
    assert find_broken_rules(tiny, both) == {"list_position"}
    assert solve_bookings(tiny.with_pins(both)) == both


def test_a_booked_date_beats_a_heavier_case_and_leaves_it_the_session_that_it_needs():
    grid = [session("robot", 1, offers=("robot",)), session("plain", 1), session("sooner")]
    cases = [case("dated", weight=0, booked_day=1), case("heavy", weight=9, needs=("robot",))]
    assert solve_bookings(problem(cases, grid)) == {"dated": "plain", "heavy": "robot"}
    assert solve_bookings(problem(cases, grid[:1])) == {"dated": "robot"}
    assert solve_bookings(problem(cases, grid[:1]), model="printed") == {"dated": "robot"}
    assert find_broken_rules(problem(cases, grid), {"heavy": "robot"}) == {"booked_date"}


@pytest.mark.parametrize("grid", [[session("s", reserved_minutes=60)], [session("s")]], ids=["reserved", "risky"])
def test_a_booked_date_overrides_what_a_pin_does(grid):
    limit = None if grid[0].reserved_minutes else 0.01
    assert solve_bookings(problem([case("a", booked_day=0, minutes_sd=20)], grid, max_overrun=limit)) == {"a": "s"}


def test_a_booked_date_that_cannot_be_kept_is_named_with_its_cause():
    with pytest.raises(PinConflictError, match=r"2027-01-11 can take it: session s has 60 minutes") as error:
        solve_bookings(problem([case("secret", booked_day=0), case("b", booked_day=0, weight=5)], ONE_SESSION))
    assert [(violation.rule, violation.cases) for violation in error.value.violations] == [("booked_date", ("secret",))]
    assert "secret" not in str(error.value)
