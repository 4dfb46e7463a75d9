"""The reasons for waiting. Each claim in their words is tested against the checker."""

import re
from dataclasses import replace
from functools import cache
from random import Random

import pytest

from tests.support.problems import (
    RULES,
    case,
    find_broken_rules,
    inpatient,
    problem,
    random_problem,
    ruled_problem,
    session,
    solve_bookings,
    tangled_problem,
    ward,
)
from theatreplan.optimizer.checker import check
from theatreplan.optimizer.explain.barriers import Opening, find_barriers
from theatreplan.optimizer.explain.reasons import Obstacle, find_reasons
from theatreplan.optimizer.model.rules import BarrierKind
from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Beds
from theatreplan.optimizer.verify import check_bookings

NEVER = "Waiting will not help"
SEEDS = range(230)
CLAIMS = {
    BarrierKind.OTHER_SURGEON: ("another surgeon operates", "alone", "surgeon: "),
    BarrierKind.NOT_OFFERED: ("which is not offered", "alone", "needs: "),
    BarrierKind.NO_CASES: ("max_cases is 0", "alone", "max_cases: "),
    BarrierKind.SHORT_SESSION: ("the whole session has at most", "alone", "session_capacity: "),
    BarrierKind.RISKY_ALONE: ("even alone", "alone", "overrun_risk: "),
    BarrierKind.TOO_SOON: ("too soon", "alone", "(earliest_date|notice|frozen_days): "),
    BarrierKind.PATIENT_AWAY: ("the patient is away", "alone", "availability: "),
    BarrierKind.PATIENT_IN_HOSPITAL: ("for something else", "alone", "patient: .* for something else"),
    BarrierKind.SURGEON_AWAY: ("on leave", "alone", "surgeon_minutes: "),
    BarrierKind.UNIT_CLOSED: ("unit {unit} is closed", "without a census", "bed_capacity: unit {unit} "),
    BarrierKind.UNIT_FULL: ("unit {unit} is full", "alone", "bed_capacity: unit {unit} "),
    BarrierKind.TIME_TAKEN: ("other cases leave under", "beside the others", "session_capacity: "),
    BarrierKind.CASES_TAKEN: ("as many cases as max_cases", "beside the others", "max_cases: "),
    BarrierKind.POSITION_TAKEN: ("and so must another case", "beside the others", "list_position: "),
    BarrierKind.BEDS_TAKEN: ("last bed of unit {unit}", "beside the others", "bed_capacity: unit {unit} "),
    BarrierKind.PATIENT_BOOKED: ("for another operation", "beside the others", "patient: .* for two cases"),
    BarrierKind.RISKY: ("would become too likely", "beside the others", "overrun_risk: "),
    BarrierKind.SURGEON_TAKEN: ("a surgeon would", "beside the others", "surgeon_(minutes|overlap): "),
    BarrierKind.TIME_HELD: ("reserved for protected patients", "held", "reserved_minutes: "),
}
"""For each rule: its words, how to book the case to see it, and what the checker must then say."""
NOT_READY = {"earliest_date", "availability", "notice", "patient"}
NO_SESSION = {"specialty", "surgeon", "needs", "max_cases", "frozen_days"}
RULES_BY_OBSTACLE = {
    Obstacle.NO_SURGEON: {*NO_SESSION, "session_capacity", "surgeon_minutes", *NOT_READY},
    Obstacle.NO_SESSION: NO_SESSION,
    Obstacle.TOO_LONG: {*NO_SESSION, "session_capacity"},
    Obstacle.NOT_READY: {*NO_SESSION, "session_capacity", *NOT_READY},
}
"""For each obstacle: the rules of which the case alone must break one in every session."""


@cache
def draw_problem(seed):
    """Return a random problem without pins, and a valid schedule that may leave room."""
    random = Random(seed)
    tiny = (tangled_problem if seed % 2 else random_problem)(seed, cases=14, sessions=5).with_pins({"c0": ""})
    if seed >= 200:
        tiny = ruled_problem(seed, sorted(RULES.keys() - {"booked_date"}), cases=14, sessions=5).with_pins({"c0": ""})
    if seed % 3 == 0:
        spread = (replace(case, expected_minutes=0.8 * case.minutes, minutes_sd=25) for case in tiny.cases)
        tiny = replace(tiny, cases=tuple(spread), max_overrun=0.1)
    schedule = {}
    for name in tiny.case:
        for where in random.sample(list(tiny.session), 3):
            if not find_broken_rules(tiny, schedule | {name: where}):
                schedule[name] = where
                break
    return tiny, schedule


def without_census(tiny):
    return replace(tiny, beds=tiny.beds and {key: Beds(beds, 0) for key, (beds, _) in tiny.beds.items()})


def find_barred(tiny, schedule):
    """Yield each waiting case that fits nowhere, its reason's words, and its sessions by barrier."""
    spare = SpareCapacity(tiny, schedule)
    for name, reason in find_reasons(tiny, schedule).items():
        barred = find_barriers(spare, tiny.case[name])
        if not isinstance(barred, Opening) and reason.obstacle is not Obstacle.NO_SESSION:
            yield name, reason.detail, barred


@pytest.mark.parametrize("seed", SEEDS)
def test_the_checker_finds_each_barrier_in_each_session_that_it_is_claimed_for(seed):
    tiny, schedule = draw_problem(seed)
    for name, _, barred in find_barred(tiny, schedule):
        for (rule, unit), sessions in barred.items():
            _, how, finding = CLAIMS[rule]
            tried = without_census(tiny) if how == "without a census" else tiny
            others = schedule if how in ("beside the others", "held") else {}
            for where in sessions:
                violations = check_bookings(tried, (others | {name: where.id}).items()).violations
                said = "\n".join(f"{violation.rule}: {violation.message}" for violation in violations)
                assert re.search(f"^{finding.format(unit=unit)}", said, re.MULTILINE), (name, where.id, rule)
                if how == "beside the others":
                    assert find_broken_rules(tiny, {name: where.id}) <= {"reserved_minutes"}
                if rule is BarrierKind.UNIT_FULL:
                    assert "bed_capacity" not in find_broken_rules(without_census(tiny), {name: where.id})


@pytest.mark.parametrize("seed", SEEDS)
def test_the_words_account_for_every_session_of_the_specialty(seed):
    tiny, schedule = draw_problem(seed)
    for name, detail, barred in find_barred(tiny, schedule):
        specialty = tiny.case[name].specialty
        upcoming = [session for session in tiny.sessions if session.day >= tiny.frozen_days]
        visible = [session.id for session in upcoming if specialty in session.specialties]
        assert sorted(session.id for sessions in barred.values() for session in sessions) == sorted(visible)
        for (rule, unit), sessions in barred.items():
            everywhere = f"(the only|each of the {len(visible)})"
            count = everywhere if len(sessions) == len(visible) else rf"{len(sessions)}\b"
            assert re.search(rf"In {count}[^.]*{CLAIMS[rule][0].format(unit=unit)}", detail)


def test_the_random_problems_meet_every_rule():
    met = {rule for seed in SEEDS for _, _, barred in find_barred(*draw_problem(seed)) for rule, _ in barred}
    # test_held_capacity.py has the first. A case with a booked_date has a reason of its own.
    assert met == set(BarrierKind) - {BarrierKind.BEDS_HELD, BarrierKind.OTHER_DAY}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_case_is_said_to_fit_exactly_when_it_does_and_at_its_true_price(seed):
    tiny, schedule = draw_problem(seed)
    for name, reason in find_reasons(tiny, schedule).items():
        possible = [where for where in tiny.session if not find_broken_rules(tiny, schedule | {name: where})]
        fits = re.match(r"It would fit in session (\w+)", reason.detail)
        assert bool(fits) == bool(possible)
        if fits:
            assert fits[1] in possible
            before = check(tiny, schedule.items()).score
            after = check(tiny, (schedule | {name: fits[1]}).items()).score
            is_measured = tiny.max_overrun is None
            assert ("the session" in reason.detail) == (
                is_measured and after.values.or_use > before.values.or_use + 1e-9
            )
            assert ("the beds" in reason.detail) == (after.values.bed_use > before.values.bed_use + 1e-9)


def repeat_grid(tiny, waiting):
    """Return a later horizon with the same sessions and beds, no census and no leave, and this one case ready."""
    beds = tiny.beds and {
        (unit, day): Beds(tiny.beds.get((unit, day % tiny.days), Beds(0, 0)).beds, 0)
        for unit in ("ward", "icu")
        for day in range(-tiny.days, 2 * tiny.days)
    }
    ready = replace(waiting, earliest_day=0, absences=(), busy=(), own_beds=())
    return replace(
        tiny, cases=(ready,), beds=beds, frozen_days=0, first_admission=None, first_surgery=0, surgeon_minutes={}
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_waiting_is_called_useless_only_if_no_repeat_of_the_grid_takes_the_case(seed):
    tiny, schedule = draw_problem(seed)
    for name, reason in find_reasons(tiny, schedule).items():
        if NEVER in reason.detail:
            later = repeat_grid(tiny, tiny.case[name])
            assert [where for where in later.session if not find_broken_rules(later, {name: where})] == []


def test_the_random_problems_meet_every_need_that_waiting_does_not_help():
    details = "\n".join(reason.detail for seed in SEEDS for reason in find_reasons(*draw_problem(seed)).values())
    assert set(re.findall(r"repeat: it needs (\w+ \w+)", details)) == {"beds on", "a longer", "a session"}


def test_a_ward_that_shuts_is_named_for_the_session_that_has_the_time():
    cases = [case("booked", 120), inpatient("waiting", 2, minutes=120)]
    tiny = problem(cases, [session("mon", 0, 150), session("fri", 4, 150)], ward(5, 5, 5, 5, 5, 0, 0))
    assert find_reasons(tiny, {"booked": "mon"})["waiting"] == (
        Obstacle.OUTRANKED,
        "ENT has 2 sessions. In 1 (on 2027-01-11), other cases leave under 120 minutes. "
        "In 1 (on 2027-01-15), unit ward is closed on a day of the stay.",
    )


@pytest.mark.parametrize(
    ("waiting", "need"),
    [
        (inpatient("a", 2), "beds on the days that are closed"),
        (inpatient("a", 2, earliest_day=30), "beds on the days that are closed"),
        (case("a", 90), "a longer session"),
        (case("a", specialty="Eyes"), "a session for Eyes"),
    ],
)
def test_a_case_that_never_fits_this_grid_says_what_it_needs(waiting, need):
    tiny = problem([waiting], [session("fri", 4)], ward(5, 5, 5, 5, 5, 0, 0))
    assert f"{NEVER} if these sessions and beds repeat: it needs {need}" in find_reasons(tiny, {})["a"].detail


@pytest.mark.parametrize(
    "given",
    [
        pytest.param({"beds": ward(1, 1, 1, 1, 1, 1, 1) | {("ward", 6): Beds(1, 1)}}, id="the census fills the ward"),
        pytest.param({"beds": ward(1, 1, 1, 1, 1, 1, 1, 0)}, id="it shuts once, after the horizon"),
        pytest.param(
            {"sessions": (session("mon"), session("sun", 6)), "beds": ward(1, 1, 1, 1, 1, 0, 0), "frozen_days": 1},
            id="a session that has gone by comes round again",
        ),
    ],
)
def test_a_temporary_lack_of_beds_does_not_make_waiting_useless(given):
    reason = find_reasons(replace(problem([inpatient("a", 2)], [session("sun", 6)]), **given), {})["a"]
    assert reason.obstacle is Obstacle.NO_BED
    assert NEVER not in reason.detail


@pytest.mark.parametrize("seed", range(90))
def test_reasons_agree_with_the_checker(seed):
    tiny = (random_problem if seed < 60 else tangled_problem)(seed, cases=14).with_pins({"c0": ""})
    schedule = solve_bookings(tiny, polish=False)
    reasons = find_reasons(tiny, schedule)
    assert reasons.keys() == tiny.case.keys() - schedule.keys()
    for name, (obstacle, detail) in reasons.items():
        alone = [find_broken_rules(tiny, {name: session_id}) for session_id in tiny.session]
        assert (obstacle is Obstacle.OUTRANKED) == any(rules <= {"reserved_minutes"} for rules in alone)
        if obstacle in RULES_BY_OBSTACLE:
            assert all(rules & RULES_BY_OBSTACLE[obstacle] for rules in alone)
        if obstacle is Obstacle.NO_BED:
            assert {"bed_capacity"} in alone
        assert ("would fit" in detail) == any(
            not find_broken_rules(tiny, schedule | {name: session_id}) for session_id in tiny.session
        )
        if fits := re.match(r"It would fit in session (\w+)", detail):
            before = check(tiny, schedule.items()).score.values
            after = check(tiny, (schedule | {name: fits[1]}).items()).score.values
            assert ("the session" in detail) == (after.or_use > before.or_use + 1e-9)
            assert ("the beds" in detail) == (after.bed_use > before.bed_use + 1e-9)


def test_a_bed_that_a_kept_booking_takes_is_called_outranked_and_not_no_bed():
    tiny = problem([inpatient("kept", pinned_session="s"), inpatient("waiting")], [session("s", minutes=120)], ward(1))
    assert find_reasons(tiny, {"kept": "s"})["waiting"].obstacle is Obstacle.OUTRANKED


def test_each_reason_is_given():
    cases = [
        case("booked", weight=9),
        case("outranked"),
        case("not ready", earliest_day=1),
        case("no session", specialty="Eyes"),
        case("too long", 90),
        inpatient("no bed"),
        case("promised outside the horizon", pinned_session="later"),
    ]
    reasons = find_reasons(problem(cases, [session("s")], ward(0)), {"booked": "s"})
    assert {name: reason.obstacle for name, reason in reasons.items()} == {case.id: case.id for case in cases[1:]}
