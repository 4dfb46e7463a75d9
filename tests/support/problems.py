"""Tiny problems, written by hand or drawn at random, and their optimum by brute force."""

from dataclasses import replace
from datetime import date
from itertools import product
from random import Random

from theatreplan.analytics.replay.year import Arrival, Year
from theatreplan.optimizer.policy import apply_preset
from theatreplan.optimizer.problem import Beds, Case, Goals, Problem, Session
from theatreplan.optimizer.result import Options
from theatreplan.optimizer.solving.solve import solve
from theatreplan.optimizer.verify import check_bookings
from theatreplan.optimizer.wards import Census, WardForecast

MONDAY = date(2027, 1, 11)
EQUAL = Goals(0.25, 0.25, 0.25, 0.25)
PRESETS = ("paper", "patients")
BOOK_EVERYONE = Goals(0.0, 1.0, 1.0, 99)


def case(id, minutes=60, **given):
    """Return an ENT case that is due on day 0 and needs no bed."""
    defaults = {"specialty": "ENT", "expected_minutes": minutes, "priority": "A", "bucket": "D0", "weight": 1}
    return Case(id=id, minutes=minutes, **defaults | given)


def inpatient(id, stay_days=1, **given):
    """Return a case that needs a bed in the unit `ward`."""
    return case(id, stay_days=stay_days, bed_unit="ward", **given)


def session(id, day=0, minutes=60, **given):
    return Session(id=id, day=day, minutes=minutes, **{"specialty": "ENT"} | given)


def ward(*free, first_day=0, unit="ward"):
    """Return a beds table with this many free beds on each day from `first_day`."""
    return {(unit, day): Beds(beds, 0) for day, beds in enumerate(free, first_day)}


def problem(cases, sessions, beds=None, **given):
    """Return a problem of one week, under the preset `paper`, whose targets ask to book everyone."""
    defaults = {"start": MONDAY, "days": 7, "targets": BOOK_EVERYONE, "weights": EQUAL}
    return Problem(cases=tuple(cases), sessions=tuple(sessions), beds=beds, **defaults | given)


def year(listed, sessions, beds=None, arrivals=(), fortnights=3):
    """Return a year to replay. The `listed` cases arrived a week before it starts."""
    return Year(
        first=problem([], sessions, beds, days=14),
        listed=tuple(Arrival(case, -7) for case in listed),
        bucket_weights={"D0": 4, "D1": 3, "D2": 2, "D3": 0},
        table_order=tuple(session.id for session in sessions),
        arrivals=tuple(arrivals),
        fortnights=fortnights,
    )


def solve_bookings(tiny, **options):
    """Solve on one thread, and return the session id of each booked case."""
    return dict(solve(tiny, Options(**{"threads": 1} | options)).schedule)


def find_broken_rules(tiny, schedule):
    """Return the names of the rules that the schedule breaks."""
    return {violation.rule for violation in check_bookings(tiny, schedule.items()).violations}


def random_problem(seed, cases=5, sessions=3, preset="paper"):
    """Return a problem of four days in which the basic rules are in play. Its pins break no rule."""
    random = Random(seed)
    pick = random.choice
    grid = [_draw_session(pick, f"s{index}") for index in range(sessions)]
    beds = {
        (unit, day): Beds(pick((0, 1, 2, 2, 3, 3)), pick((0, 0, 0, 1, 3)))
        for unit in ("ward", "icu")
        for day in range(-1, 6)
        if random.random() < 0.92
    }
    waiting = [_draw_case(pick, f"c{index}", class_weight=1 + index % 3) for index in range(cases)]
    weights = [pick((0, 0.01, 1, 1, 5)) for _ in range(3)] + [pick((0.01, 1))]
    tiny = problem(
        waiting,
        grid,
        pick((beds, beds, beds, None)),
        days=4,
        targets=Goals(pick((0, 0.15, 0.6)), pick((0, 0.1, 0.5)), pick((0.05, 0.6)), pick((0, 2, 5))),
        weights=Goals._make(weight / sum(weights) for weight in weights),
        frozen_days=pick((0, 0, 0, 1)),
    )
    tiny = apply_preset(tiny, preset)
    pin = {"c0": pick(grid).id}
    return _pin_if_valid(tiny, pin) if random.random() < 0.5 else tiny


def _draw_session(pick, id):
    return session(
        id, pick(range(4)), pick((60, 100, 120, 180)), specialty=pick("XXXY"), surgeon=pick(("", "", "p", "q"))
    )


def _draw_case(pick, id, class_weight):
    stay_days = pick((0, 1, 1, 2, 3))
    first_day_away = pick(range(4))
    return case(
        id,
        pick((30, 30, 60, 60, 90)),
        specialty=pick("XXXY"),
        weight=pick((0, 2, 4, 9)),
        class_weight=class_weight,
        earliest_day=pick((-5, 0, 0, 0, 1, 2)),
        due_day=pick(range(-9, 9)),
        waited_days=pick(range(40)),
        stay_days=stay_days,
        preop_days=pick((0, 0, 0, 1)),
        icu_days=min(stay_days, pick((0, 0, 0, 1))),
        bed_unit="ward",
        surgeon=pick(("", "", "", "p")),
        absences=pick(((), (), (), ((first_day_away, first_day_away + 1),))),
    )


def _pin_if_valid(tiny, pin):
    pinned = tiny.with_pins(pin)
    return tiny if find_broken_rules(pinned, pin) else pinned


def tangled_problem(seed, cases=5, sessions=3, preset="paper"):
    """Return a crowded problem, with shared sessions, surgeons in several rooms, and people with several cases."""
    pick = Random(-seed).choice
    plain = random_problem(seed, cases, sessions)
    grid = [
        replace(
            session,
            day=pick((1, 1, 1, 2)),
            start_minute=pick((480, 480, 510, 540, None)),
            surgeon=pick(("", "", "", "p")),
            shared_by=pick(((), (), ("X", "Y"))),
        )
        for session in plain.sessions
    ]
    waiting = [
        replace(
            case,
            pinned_session="",
            surgeon=pick(("", "p", "p", "q")),
            patient=pick(("", "", "", "ann", "bob")),
            busy=pick(((), (), (), (3,))),
            own_beds=pick(((), (), (), (("ward", 0), ("ward", 1)))),
            earliest_day=min(1, case.earliest_day),
        )
        for case in plain.cases
    ]
    if seed % 4 == 1:
        grid = [replace(session, reserved_minutes=30 * (index % 3)) for index, session in enumerate(grid)]
        waiting = [replace(case, short_notice=index % 2 == 0) for index, case in enumerate(waiting)]
    tiny = replace(
        plain,
        cases=tuple(waiting),
        sessions=tuple(sorted(grid, key=lambda session: session.day)),
        beds=pick((plain.beds, None)),
        first_admission=pick((None, None, 0, 1)),
        first_usual_admission=1 + seed % 3,
        first_held_day=seed % 3,
        first_surgery=1 if seed % 5 == 4 else 0,
        surgeon_minutes={(name, day): pick((0, 90, 150)) for name in "pq" for day in (1, 2) if pick((0, 0, 1))},
    )
    tiny = apply_preset(tiny, preset)
    pin = {"c0": pick(grid).id}
    return _pin_if_valid(tiny, pin) if pick((False, True)) else tiny


RULES = {
    "absences": (lambda pick: {"absences": pick(((), ((0, 0), (2, 2)), ((-3, 1), (3, 9))))}, lambda pick: {}),
    "booked_date": (lambda pick: {"booked_day": pick((None, None, None, None, 1, 1, 2, 9))}, lambda pick: {}),
    "needs": (
        lambda pick: {"needs": pick(((), (), ("robot",), ("north", "robot")))},
        lambda pick: {"offers": pick(((), ("robot",), ("north", "robot"), ("north", "robot")))},
    ),
    "max_cases": (lambda pick: {}, lambda pick: {"max_cases": pick((None, 0, 1, 2, 2))}),
    "surgeons": (
        lambda pick: {"surgeon": pick(("", "p", "q", "p; q", "r; q"))},
        lambda pick: {"surgeon": pick(("", "", "p", "p; q", "q; r"))},
    ),
    "list_position": (lambda pick: {"list_position": pick((None, None, "first", "early", "last"))}, lambda pick: {}),
    "session_break": (
        lambda pick: {},
        lambda pick: {"break_offset": pick((30, 45)), "break_minutes": pick((0, 20, 30))},
    ),
}
"""For each of a hospital's own rules: how to draw a case's part of it, and a session's."""


def ruled_problem(seed, rules, cases=5, sessions=3, preset="paper"):
    """Return a tangled problem in which these of the `RULES` are in play too."""
    pick = Random(seed).choice
    tiny = tangled_problem(seed, cases, sessions).with_pins({"c0": ""})
    for draw_case, draw_session in map(RULES.get, rules):
        waiting = tuple(replace(case, **draw_case(pick)) for case in tiny.cases)
        tiny = replace(tiny, cases=waiting, sessions=tuple(replace(own, **draw_session(pick)) for own in tiny.sessions))
    if "booked_date" in rules:
        # The checker lets any dated case take reserved minutes, and the solver only those that need them.
        tiny = replace(tiny, first_held_day=tiny.days)
    tiny = apply_preset(tiny, preset)
    return _pin_if_valid(tiny, {"c0": pick(tiny.sessions).id}) if pick((False, True)) else tiny


def list_valid_schedules(tiny):
    """Yield every schedule that the checker passes, with its score."""

    def list_choices(case):
        session_ids = [
            session.id
            for session in tiny.sessions
            if case.specialty in session.specialties or session.id == case.pinned_session
        ]
        return [None, *session_ids]

    for chosen in product(*map(list_choices, tiny.cases)):
        schedule = {case.id: session_id for case, session_id in zip(tiny.cases, chosen, strict=True) if session_id}
        verdict = check_bookings(tiny, schedule.items())
        if not verdict.violations:
            yield schedule, verdict.score


def with_protected(tiny, seed):
    """Return the problem under `patients`, with most of its cases protected and due near the horizon."""
    pick = Random(seed).choice
    cases = (replace(case, protected=pick((True, True, False)), due_day=pick(range(-2, 8))) for case in tiny.cases)
    # The checker lets any protected patient take reserved minutes, and the solver only those who need them.
    return apply_preset(replace(tiny, cases=tuple(cases), first_held_day=tiny.days), "patients")


def with_risks(tiny, seed):
    """Return the problem under `patients`, with minutes and stays that vary, and a cost of cancellations."""
    pick = Random(seed).choice
    cases = tuple(
        replace(case, minutes_sd=pick((0, 20, 40)), extra_minutes=pick((0, 0, -5, 10))) for case in tiny.cases
    )
    stays = {("ward", days): (1.0, *(0.7**day for day in range(1, days + 3))) for days in (1, 2, 3)}
    census = {
        unit_day: Census(row.occupied + pick((0, 0.4, 1)), pick((0, 0.3, 1)), admissions=pick((0, 0, 1)))
        for unit_day, row in (tiny.beds or {}).items()
    }
    risky = replace(
        tiny,
        cases=cases,
        wards=WardForecast(census, stays),
        cancellation_cost=pick((5, 50, 500)),
        turnover_minutes=pick((0, 10)),
    )
    return apply_preset(risky, "patients")
