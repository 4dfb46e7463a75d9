"""Which protected patients will be late, and whether what is said to prevent it is true."""

from dataclasses import replace

import pytest

from tests.support.problems import (
    case,
    find_broken_rules,
    inpatient,
    problem,
    random_problem,
    session,
    solve_bookings,
    tangled_problem,
    ward,
    with_protected,
)
from theatreplan.optimizer.explain.breaches import BreachState, Need, find_breaches, find_full_specialties
from theatreplan.optimizer.policy import apply_preset


def hospital(cases, sessions, beds=None, **given):
    return apply_preset(problem(cases, sessions, beds, days=14, **given), "patients")


def cancer(due_day, id="cancer", **given):
    return case(id, due_day=due_day, protected=True, **given)


def test_the_unbooked_come_first_and_those_on_time_or_unprotected_are_not_listed():
    cases = [cancer(1, "late"), cancer(9, "out"), cancer(15, "next"), cancer(9, "on time"), case("routine", due_day=-9)]
    tiny = hospital(cases, [session("s", 3, 120)])
    breaches = find_breaches(tiny, {"late": "s", "on time": "s"}, ())
    assert [(breach.case.id, breach.state) for breach in breaches] == [
        ("out", BreachState.LEFT_OVERDUE),
        ("late", BreachState.BOOKED_LATE),
        ("next", BreachState.LATE_NEXT_HORIZON),
    ]


def test_the_remedy_names_the_least_urgent_booking_of_a_session_that_is_in_time():
    cases = [cancer(3), case("overdue", due_day=-50), case("not due", due_day=50)]
    tiny = hospital(cases, [session("s", 1, 120), session("t", 8)])
    [breach] = find_breaches(tiny, {"overdue": "s", "not due": "s", "cancer": "t"}, ())
    assert (breach.remedy.session.id, breach.remedy.displaced) == ("s", ("not due",))


@pytest.mark.parametrize(
    ("patient", "beds", "given", "need"),
    [
        (cancer(3), None, {}, Need.THEATRE_TIME),
        (inpatient("cancer", due_day=9, protected=True), ward(*[1] * 7), {}, Need.BEDS),
        (cancer(9, surgeon="Li"), None, {"surgeon_minutes": {("Li", 8): 0}}, Need.SURGEON),
        (cancer(9, absences=((0, 13),)), None, {}, Need.PATIENT),
    ],
)
def test_where_no_pin_would_help_the_remedy_says_what_is_short(patient, beds, given, need):
    tiny = hospital([patient], [session("s", 8)], beds, **given)
    schedule = solve_bookings(tiny)
    [breach] = find_breaches(tiny, schedule, ())
    assert breach.remedy.need is need


def test_a_remedy_never_displaces_a_fixed_booking():
    tiny = hospital([cancer(3), case("fixed")], [session("s")])
    [breach] = find_breaches(tiny, {"fixed": "s"}, {"fixed"})
    assert breach.remedy.need is Need.THEATRE_TIME


def test_a_specialty_is_full_only_if_the_protected_leave_its_other_patients_no_time():
    cases = [cancer(3), case("routine"), cancer(3, "eye", specialty="Eyes"), case("cataract", specialty="Eyes")]
    tiny = hospital(cases, [session("s"), session("e", minutes=600, specialty="Eyes")])
    assert find_full_specialties(tiny, {"cancer": "s", "eye": "e"}) == {"ENT": (0, 1)}


@pytest.mark.parametrize("seed", range(80))
def test_a_pin_is_offered_exactly_when_the_checker_would_pass_one(seed):
    tiny = with_protected((random_problem, tangled_problem)[seed % 2](seed, cases=14, sessions=4), seed)
    tiny = apply_preset(replace(tiny, first_admission=None), "patients" if seed % 4 == 3 else "paper")
    schedule = solve_bookings(tiny, quick=True)
    pinned = {case.id for case in tiny.cases if case.pinned_session}
    fixed = {
        case_id: session_id
        for case_id, session_id in schedule.items()
        if case_id in pinned or tiny.case[case_id].protected
    }
    free = replace(tiny, cases=tuple(replace(case, busy=()) if case.id in schedule else case for case in tiny.cases))

    for patient, _, place, remedy in find_breaches(tiny, schedule, pinned):
        if patient.id in pinned:
            continue
        sooner = [session for session in tiny.sessions if place is None or session.day < place.day]
        possible = [session for session in sooner if not find_broken_rules(free, fixed | {patient.id: session.id})]
        assert (remedy.need is Need.PIN) == bool(possible)
        if possible:
            assert tiny.preset == "paper", "the protected level missed a better place"
            staying = {
                case_id: session_id for case_id, session_id in schedule.items() if case_id not in remedy.displaced
            }
            assert not find_broken_rules(free, staying | {patient.id: remedy.session.id})
            assert not fixed.keys() & remedy.displaced
