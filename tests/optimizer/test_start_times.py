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
