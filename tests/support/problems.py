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

MONDAY = date(2027, 1, 11)
EQUAL = Goals(0.25, 0.25, 0.25, 0.25)
PRESETS = ("paper", "patients")
BOOK_EVERYONE = Goals(0.0, 1.0, 1.0, 99)


def case(id, minutes=60, **given):
    defaults = {"specialty": "ENT", "expected_minutes": minutes, "priority": "A", "bucket": "D0", "weight": 1}
    return Case(id=id, minutes=minutes, **defaults | given)


def inpatient(id, stay_days=1, **given):
    return case(id, stay_days=stay_days, bed_unit="ward", **given)


def session(id, day=0, minutes=60, **given):
    return Session(id=id, day=day, minutes=minutes, **{"specialty": "ENT"} | given)


def ward(*free, first_day=0, unit="ward"):
    return {(unit, day): Beds(beds, 0) for day, beds in enumerate(free, first_day)}


def problem(cases, sessions, beds=None, **given):
    defaults = {"start": MONDAY, "days": 7, "targets": BOOK_EVERYONE, "weights": EQUAL}
    return Problem(cases=tuple(cases), sessions=tuple(sessions), beds=beds, **defaults | given)


def year(listed, sessions, beds=None, arrivals=(), fortnights=3):
    return Year(
        first=problem([], sessions, beds, days=14),
        listed=tuple(Arrival(it, -7) for it in listed),
        bucket_weights={"D0": 4, "D1": 3, "D2": 2, "D3": 0},
        table_order=tuple(it.id for it in sessions),
        arrivals=tuple(arrivals),
        fortnights=fortnights,
    )


def booked(tiny, **options):
    return dict(solve(tiny, Options(**{"threads": 1} | options)).schedule)


def broken(tiny, schedule):
    return {violation.rule for violation in check_bookings(tiny, schedule.items()).violations}


def random_problem(seed, cases=5, sessions=3, preset="paper"):
    """Every rule is in play, and the pins can hold."""
    random = Random(seed)
    pick = random.choice
    grid = [
        session(
            f"s{at}",
            pick(range(4)),
            pick((60, 100, 120, 180)),
            specialty=pick("XXXY"),
            surgeon=pick(("", "", "p", "q")),
        )
        for at in range(sessions)
    ]
    beds = {
        (unit, day): Beds(pick((0, 1, 2, 2, 3, 3)), pick((0, 0, 0, 1, 3)))
        for unit in ("ward", "icu")
        for day in range(-1, 6)
        if random.random() < 0.92
    }
    waiting = []
    for at in range(cases):
        stay, away = pick((0, 1, 1, 2, 3)), pick(range(4))
        waiting.append(
            case(
                f"c{at}",
                pick((30, 30, 60, 60, 90)),
                specialty=pick("XXXY"),
                weight=pick((0, 2, 4, 9)),
                earliest_day=pick((-5, 0, 0, 0, 1, 2)),
                due_day=pick(range(-9, 9)),
                waited_days=pick(range(40)),
                stay_days=stay,
                preop_days=pick((0, 0, 0, 1)),
                icu_days=min(stay, pick((0, 0, 0, 1))),
                bed_unit="ward",
                surgeon=pick(("", "", "", "p")),
                away=pick((None, None, None, (away, away + 1))),
            )
        )
    weights = [pick((0, 0.01, 1, 1, 5)) for _ in range(3)] + [pick((0.01, 1))]
    drawn = problem(
        waiting,
        grid,
        pick((beds, beds, beds, None)),
        days=4,
        targets=Goals(pick((0, 0.15, 0.6)), pick((0, 0.1, 0.5)), pick((0.05, 0.6)), pick((0, 2, 5))),
        weights=Goals._make(weight / sum(weights) for weight in weights),
        frozen_days=pick((0, 0, 0, 1)),
    )
    classes = (replace(it, class_weight=1 + at % 3) for at, it in enumerate(drawn.cases))
    drawn = apply_preset(replace(drawn, cases=tuple(classes)), preset)
    pin = {"c0": pick(grid).id}
    return drawn.pinning(pin) if random.random() < 0.5 and not broken(drawn.pinning(pin), pin) else drawn


def tangled_problem(seed, cases=5, sessions=3, preset="paper"):
    """A crowded grid, with shared sessions, surgeons in several rooms, and people with several cases."""
    pick, plain = Random(-seed).choice, random_problem(seed, cases, sessions)
    grid = [
        replace(
            it,
            day=pick((1, 1, 1, 2)),
            start_minute=pick((480, 480, 510, 540, None)),
            surgeon=pick(("", "", "", "p")),
            shared_by=pick(((), (), ("X", "Y"))),
        )
        for it in plain.sessions
    ]
    waiting = [
        replace(
            it,
            pinned_session="",
            surgeon=pick(("", "p", "p", "q")),
            patient=pick(("", "", "", "ann", "bob")),
            busy=pick(((), (), (), (3,))),
            own_beds=pick(((), (), (), (("ward", 0), ("ward", 1)))),
            earliest_day=min(1, it.earliest_day),
        )
        for it in plain.cases
    ]
    drawn = replace(
        plain,
        cases=tuple(waiting),
        sessions=tuple(sorted(grid, key=lambda it: it.day)),
        beds=pick((plain.beds, None)),
        first_admission=pick((None, None, 0, 1)),
        first_surgery=seed % 5 // 4,
        surgeon_minutes={(name, day): pick((0, 90, 150)) for name in "pq" for day in (1, 2) if pick((0, 0, 1))},
    )
    drawn, pin = apply_preset(drawn, preset), {"c0": pick(grid).id}
    return drawn.pinning(pin) if pick((0, 1)) and not broken(drawn.pinning(pin), pin) else drawn


def valid_schedules(tiny):
    """Every schedule that the checker passes, with its score."""
    choices = [
        [None, *(it.id for it in tiny.sessions if each.specialty in it.specialties or it.id == each.pinned_session)]
        for each in tiny.cases
    ]
    for chosen in product(*choices):
        schedule = {each.id: at for each, at in zip(tiny.cases, chosen, strict=True) if at}
        verdict = check_bookings(tiny, schedule.items())
        if not verdict.violations:
            yield schedule, verdict.score


def with_protected(tiny, seed):
    """The same problem under `patients`, with most of its cases protected and due near the horizon."""
    pick = Random(seed).choice
    cases = (replace(each, protected=pick((True, True, False)), due_day=pick(range(-2, 8))) for each in tiny.cases)
    return apply_preset(replace(tiny, cases=tuple(cases)), "patients")
