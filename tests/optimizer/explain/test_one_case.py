"""The other places that one case could have."""

import pytest

from tests.support.problems import (
    case,
    list_valid_schedules,
    problem,
    random_problem,
    session,
    solve_bookings,
)
from theatreplan.optimizer.explain.one_case import explain_case


@pytest.mark.parametrize("seed", range(40))
def test_explain_displaces_as_few_as_brute_force(seed):
    tiny = random_problem(seed, cases=6)
    schedule = solve_bookings(tiny, polish=False)
    valid = [other for other, _ in list_valid_schedules(tiny)]
    for name in tiny.case.keys() - schedule.keys():
        lost = [len(schedule.items() - other.items()) for other in valid if name in other]
        fewest = [len(alternative.displaced) for alternative in explain_case(tiny, schedule, name).alternatives[:1]]
        assert fewest == sorted(lost)[:1]


def test_explain_keeps_a_booking_whose_patient_has_since_been_admitted_for_something_else():
    tiny = problem([case("kept", busy=(0,)), case("new")], [session("s", minutes=120)])
    assert [alternative.displaced for alternative in explain_case(tiny, {"kept": "s"}, "new").alternatives] == [()]


def test_a_pin_may_push_another_booking_into_reserved_time():
    tiny = problem([case("booked"), case("waiting")], [session("s", 0, 120, reserved_minutes=60)])
    [alternative] = explain_case(tiny, {"booked": "s"}, "waiting").alternatives
    assert (alternative.session.id, alternative.displaced) == ("s", ())
