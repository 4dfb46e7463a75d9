"""Reasons, standby lists, explanations, risks and bottlenecks, each held against the checker or a simulation."""

import re
from dataclasses import replace

import numpy as np
import pytest

from tests.support.problems import (
    booked,
    broken,
    case,
    inpatient,
    problem,
    random_problem,
    session,
    tangled_problem,
    valid_schedules,
    ward,
)
from theatreplan.optimizer.checker import check
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.explain.bottleneck import bottlenecks
from theatreplan.optimizer.explain.one_case import explain
from theatreplan.optimizer.explain.reasons import Obstacle, reasons
from theatreplan.optimizer.explain.standby import standby
from theatreplan.optimizer.model.risk import overrun_chance

NOT_READY = {"earliest_date", "availability", "notice", "patient"}
RULES = {
    Obstacle.NO_SURGEON: {"specialty", "surgeon", "frozen_days", "session_capacity", "surgeon_minutes", *NOT_READY},
    Obstacle.NO_SESSION: {"specialty", "surgeon", "frozen_days"},
    Obstacle.TOO_LONG: {"specialty", "surgeon", "frozen_days", "session_capacity"},
    Obstacle.NOT_READY: {"specialty", "surgeon", "frozen_days", "session_capacity", *NOT_READY},
}


@pytest.mark.parametrize("seed", range(90))
def test_reasons_agree_with_the_checker(seed):
    tiny = (random_problem if seed < 60 else tangled_problem)(seed, cases=14).pinning({"c0": ""})
    schedule = booked(tiny, polish=False)
    found = reasons(tiny, schedule)
    assert found.keys() == tiny.case.keys() - schedule.keys()
    for name, (obstacle, detail) in found.items():
        alone = [broken(tiny, {name: at}) for at in tiny.session]
        assert (obstacle is Obstacle.OUTRANKED) == (set() in alone)
        if obstacle in RULES:
            assert all(rules & RULES[obstacle] for rules in alone)
        if obstacle is Obstacle.NO_BED:
            assert {"bed_capacity"} in alone
        assert ("would fit" in detail) == any(not broken(tiny, schedule | {name: at}) for at in tiny.session)
        if fits := re.match(r"It would fit in session (\w+)", detail):
            before, after = (check(tiny, it.items()).score.values for it in (schedule, schedule | {name: fits[1]}))
            assert ("the session" in detail) == (after.or_use > before.or_use + 1e-9)
            assert ("the beds" in detail) == (after.bed_use > before.bed_use + 1e-9)


def test_a_bed_that_a_kept_booking_holds_outranks_and_is_not_missing():
    tiny = problem([inpatient("kept", pinned_session="s"), inpatient("waiting")], [session("s", minutes=120)], ward(1))
    assert reasons(tiny, {"kept": "s"})["waiting"].obstacle is Obstacle.OUTRANKED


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
    found = reasons(problem(cases, [session("s")], ward(0)), {"booked": "s"})
    assert {name: reason.obstacle for name, reason in found.items()} == {it.id: it.id for it in cases[1:]}


@pytest.mark.parametrize("seed", range(90))
def test_standby_lists_agree_with_the_checker(seed):
    tiny = (random_problem if seed < 60 else tangled_problem)(seed, cases=14)
    schedule = booked(tiny, polish=False)
    lists = standby(tiny, schedule)
    for cancelled, at in schedule.items():
        rest = {name: where for name, where in schedule.items() if name != cancelled}
        after = tiny.pinning({cancelled: ""})
        waiting = sorted((it for it in tiny.cases if it.id not in schedule), key=lambda it: it.urgency)
        valid = [it.id for it in waiting if not broken(after, rest | {it.id: at})]
        offered = [it.case.id for it in lists.get(at, []) if cancelled in it.replaces]
        assert offered[:2] == valid[:2]
        assert set(offered) <= set(valid)


@pytest.mark.parametrize("seed", range(40))
def test_explain_displaces_as_few_as_brute_force(seed):
    tiny = random_problem(seed, cases=6)
    schedule, every = booked(tiny, polish=False), [it for it, _ in valid_schedules(tiny)]
    for name in tiny.case.keys() - schedule.keys():
        lost = [len(schedule.items() - it.items()) for it in every if name in it]
        fewest = [len(it.displaced) for it in explain(tiny, schedule, name).alternatives[:1]]
        assert fewest == sorted(lost)[:1]


def test_overrun_chance_agrees_with_a_simulation():
    cases = [case("a", 90, minutes_sd=30), case("b", 60, minutes_sd=25), case("c", 40, minutes_sd=5), case("fixed", 20)]
    random, total = np.random.default_rng(0), 20 + 3 * 10
    for it in cases[:3]:
        variance = np.log1p((it.minutes_sd / it.expected_minutes) ** 2)
        total += random.lognormal(np.log(it.expected_minutes) - variance / 2, variance**0.5, 400_000)
    assert overrun_chance(cases, 270, 10) == pytest.approx((total > 270).mean(), abs=0.003)
    assert overrun_chance([], 270, 10) == overrun_chance(cases[3:], 20, 10) == 0


def test_the_bottleneck_is_the_beds_or_the_theatre_time_whichever_is_short():
    cases = [inpatient(name) for name in "abcd"]
    few_beds = problem(cases, [session("s", minutes=600)], ward(1))
    assert bottlenecks(few_beds, Deadline(60)) == [("beds", "ward", pytest.approx(0.75))]
    little_time = replace(few_beds, sessions=(session("s", minutes=120),), beds=ward(9))
    assert bottlenecks(little_time, Deadline(60)) == [("theatre time", "ENT", pytest.approx(0.5))]


def test_explain_lets_a_booking_stand_whose_patient_has_since_been_admitted_for_something_else():
    tiny = problem([case("kept", busy=(0,)), case("new")], [session("s", minutes=120)])
    assert [it.displaced for it in explain(tiny, {"kept": "s"}, "new").alternatives] == [()]
