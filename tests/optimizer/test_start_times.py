from itertools import product
from random import Random

import pytest

from tests.support.problems import case, problem, session
from theatreplan.optimizer.checker import check
from theatreplan.optimizer.start_times import can_be_timed, start_times
from theatreplan.optimizer.verify import check_bookings

ROOMS = [session(name, 0, 120, start_minute=480) for name in "st"]


@pytest.mark.parametrize("seed", range(60))
def test_times_are_found_whenever_any_exist(seed):
    pick = Random(seed).choice
    grid = [session(name, 0, pick((90, 120)), start_minute=pick((480, 510, 540))) for name in "stu"]
    cases = [case(f"c{at}", pick((30, 60)) if at < 3 else 30, surgeon=pick("ppq")) for at in range(5)]
    tiny, schedule = problem(cases, grid), {it.id: grid[at % 3].id for at, it in enumerate(cases)}
    every = product(*(range(0, tiny.session[schedule[it.id]].minutes - it.minutes + 1, 30) for it in cases))
    exists = any(not check(tiny, schedule.items(), dict(zip(schedule, it, strict=True))).violations for it in every)

    assert can_be_timed({at: [it for it in cases if schedule[it.id] == at.id] for at in grid}) == exists
    assert (not check_bookings(tiny, schedule.items()).violations) == exists


def test_a_newcomer_goes_around_the_promised_times():
    tiny = problem([case("told", surgeon="p"), case("new", surgeon="p")], ROOMS)
    assert start_times(tiny, {"told": "t", "new": "s"}, {"told": 0}) == {"told": 0, "new": 60}
    assert start_times(tiny, {"told": "t", "new": "s"}, {"told": 60}) == {"told": 60, "new": 0}


def test_a_files_own_times_are_judged_unless_they_do_not_fit_its_sessions():
    tiny, pairs = problem([case(name, surgeon="p") for name in "ab"], ROOMS), [("a", "s"), ("b", "t")]
    assert [it.rule for it in check_bookings(tiny, pairs, {"a": 480, "b": 510}).violations] == ["surgeon_overlap"]
    assert not check_bookings(tiny, pairs, {"a": 480, "b": 540}).violations
    assert not check_bookings(tiny, pairs, {"a": 840, "b": 840}).violations


def test_a_session_that_runs_past_midnight_meets_the_next_days():
    grid = [session("night", 0, 240, start_minute=1380), session("early", 1, 60, start_minute=60)]
    tiny = problem([case("a", 240, surgeon="p"), case("b", surgeon="p")], grid)
    assert [it.rule for it in check_bookings(tiny, [("a", "night"), ("b", "early")]).violations] == ["surgeon_overlap"]
