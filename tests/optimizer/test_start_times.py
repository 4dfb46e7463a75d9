"""Start times that keep each surgeon in one room at a time."""

from itertools import product
from random import Random

import pytest

from tests.support.problems import case, problem, session
from theatreplan.optimizer.checker import check
from theatreplan.optimizer.start_times import assign_start_times, can_be_timed
from theatreplan.optimizer.verify import check_bookings

ROOMS = [session(name, 0, 120, start_minute=480) for name in "st"]


@pytest.mark.parametrize("seed", range(60))
def test_times_are_found_whenever_any_exist(seed):
    pick = Random(seed).choice
    grid = [session(name, 0, pick((90, 120)), start_minute=pick((480, 510, 540))) for name in "stu"]
    cases = [case(f"c{index}", pick((30, 60)) if index < 3 else 30, surgeon=pick("ppq")) for index in range(5)]
    tiny = problem(cases, grid)
    schedule = {case.id: grid[index % 3].id for index, case in enumerate(cases)}
    lists = {session: cases[index::3] for index, session in enumerate(grid)}
    possible_starts = [range(0, tiny.session[schedule[case.id]].minutes - case.minutes + 1, 30) for case in cases]
    timings = (dict(zip(schedule, starts, strict=True)) for starts in product(*possible_starts))
    exists = any(not check(tiny, schedule.items(), starts).violations for starts in timings)

    assert can_be_timed(lists) == exists
    assert (not check_bookings(tiny, schedule.items()).violations) == exists


def test_a_new_case_is_timed_around_the_published_times():
    tiny = problem([case("old", surgeon="p"), case("new", surgeon="p")], ROOMS)
    assert assign_start_times(tiny, {"old": "t", "new": "s"}, {"old": 0}) == {"old": 0, "new": 60}
    assert assign_start_times(tiny, {"old": "t", "new": "s"}, {"old": 60}) == {"old": 60, "new": 0}


def test_a_files_own_times_are_judged_unless_they_do_not_fit_its_sessions():
    tiny = problem([case(name, surgeon="p") for name in "ab"], ROOMS)
    pairs = [("a", "s"), ("b", "t")]
    assert [violation.rule for violation in check_bookings(tiny, pairs, {"a": 480, "b": 510}).violations] == [
        "surgeon_overlap"
    ]
    assert not check_bookings(tiny, pairs, {"a": 480, "b": 540}).violations
    assert not check_bookings(tiny, pairs, {"a": 840, "b": 840}).violations


def test_a_session_that_runs_past_midnight_meets_the_next_days():
    grid = [session("night", 0, 240, start_minute=1380), session("early", 1, 60, start_minute=60)]
    tiny = problem([case("a", 240, surgeon="p"), case("b", surgeon="p")], grid)
    assert [violation.rule for violation in check_bookings(tiny, [("a", "night"), ("b", "early")]).violations] == [
        "surgeon_overlap"
    ]


def draw_ruled_lists(seed):
    """Return a problem and a schedule with breaks, places in the list and cases of two surgeons."""
    pick = Random(seed).choice
    grid = [
        session(name, 0, 120, start_minute=pick((480, 510)), break_offset=pick((30, 60)), break_minutes=pick((0, 30)))
        for name in "st"
    ]
    positions = [pick((None, None, "first")), None, pick((None, "early")), pick((None, "early", "last"))]
    cases = [
        case(
            f"c{index}",
            pick((30, 60, 90) if index < 2 else (30,)),
            surgeon=pick(("p", "p", "q", "p; q")),
            list_position=position,
            icu_days=pick((0, 0, 1)),
        )
        for index, position in enumerate(positions)
    ]
    return problem(cases, grid), {case.id: grid[index % 2].id for index, case in enumerate(cases)}


def test_times_are_found_whenever_any_keep_the_breaks_and_the_positions():
    outcomes = set()
    for seed in range(80):
        tiny, schedule = draw_ruled_lists(seed)
        starts = [range(0, tiny.session[schedule[case.id]].length - case.minutes + 1, 30) for case in tiny.cases]
        timings = (dict(zip(schedule, each, strict=True)) for each in product(*starts))
        exists = any(not check(tiny, schedule.items(), timing).violations for timing in timings)
        assert can_be_timed({own: tiny.cases[index::2] for index, own in enumerate(tiny.sessions)}) == exists, seed
        assert (not check_bookings(tiny, schedule.items()).violations) == exists, seed
        outcomes.add(exists)
    assert outcomes == {True, False}


def time_one_list(cases, published=None, **given):
    tiny = problem(cases, [session("s", 0, 300, start_minute=480, **given)])
    offsets = assign_start_times(tiny, dict.fromkeys(tiny.case, "s"), published)
    assert not check(tiny, dict.fromkeys(tiny.case, "s").items(), offsets).violations
    return offsets


def find_broken_rules_at(cases, offsets, **given):
    tiny = problem(cases, [session("s", 0, 300, start_minute=480, **given)])
    times = {case_id: 480 + offset for case_id, offset in offsets.items()}
    return {violation.rule for violation in check_bookings(tiny, dict.fromkeys(times, "s").items(), times).violations}


def test_a_list_runs_first_intensive_care_early_the_others_and_last():
    cases = [
        case("last", list_position="last", icu_days=1, weight=9),
        case("other", weight=5),
        case("early", list_position="early"),
        case("icu", stay_days=5, icu_days=1),
        case("first", list_position="first", stay_days=3),
    ]
    assert list(time_one_list(cases)) == ["first", "icu", "early", "other", "last"]


@pytest.mark.parametrize(("position", "wrong"), [("first", (60, 0)), ("early", (60, 0)), ("last", (0, 60))])
def test_the_checker_catches_a_case_out_of_its_position(position, wrong):
    cases = [case("a", list_position=position), case("b")]
    assert find_broken_rules_at(cases, dict(zip("ab", wrong, strict=True))) == {"list_position"}
    assert not find_broken_rules_at(cases, dict(zip("ba", wrong, strict=True)))


def test_intensive_care_goes_first_even_where_its_surgeon_has_another_room():
    cases = [case("a", surgeon="p"), case("b", surgeon="q"), case("icu", surgeon="p", icu_days=1), case("c")]
    offsets = assign_start_times(problem(cases, ROOMS), {"a": "s", "b": "s", "icu": "t", "c": "t"})
    assert offsets == {"b": 0, "a": 60, "icu": 0, "c": 60}


def test_a_published_time_gives_way_to_a_position_and_not_to_intensive_care():
    old, published = [case("a"), case("z", list_position="last")], {"a": 0, "z": 60}
    assert time_one_list([*old, case("new", icu_days=1)], published) == {"a": 0, "new": 60, "z": 120}
    assert time_one_list([*old, case("new", list_position="first")], published) == {"new": 0, "a": 60, "z": 120}
    assert time_one_list([old[0], case("new", list_position="last")], {"a": 120}) == {"a": 120, "new": 180}


LUNCH = {"break_offset": 120, "break_minutes": 30}


@pytest.mark.parametrize(("minutes", "next_start"), [(90, 90), (120, 150), (180, 210)])
def test_the_break_moves_to_the_end_of_a_case_that_runs_through_it(minutes, next_start):
    cases = [case("a", minutes), case("b")]
    assert time_one_list(cases, **LUNCH) == {"a": 0, "b": next_start}
    assert time_one_list([*cases, case("c")], {"a": 0, "b": next_start}, **LUNCH)["b"] == next_start


@pytest.mark.parametrize(("minutes", "next_start"), [(120, 120), (60, 140), (180, 180), (180, 200)])
def test_the_checker_catches_a_case_in_the_break(minutes, next_start):
    cases = [case("a", minutes), case("b")]
    assert find_broken_rules_at(cases, {"a": 0, "b": next_start}, **LUNCH) == {"session_break"}


def test_a_files_own_order_is_judged_in_a_session_without_a_start_time():
    tiny = problem([case("a", list_position="first"), case("b")], [session("s", 0, 120)])
    pairs = [("a", "s"), ("b", "s")]
    assert not check_bookings(tiny, pairs, positions={"a": 1, "b": 2}).violations
    assert [each.rule for each in check_bookings(tiny, pairs, positions={"a": 2, "b": 1}).violations] == [
        "list_position"
    ]
