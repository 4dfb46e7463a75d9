"""The standby lists, tested against the checker."""

import pytest

from tests.support.problems import (
    find_broken_rules,
    random_problem,
    solve_bookings,
    tangled_problem,
)
from theatreplan.optimizer.explain.standby import make_standby_lists


@pytest.mark.parametrize("seed", range(90))
def test_standby_lists_agree_with_the_checker(seed):
    tiny = (random_problem if seed < 60 else tangled_problem)(seed, cases=14)
    schedule = solve_bookings(tiny, polish=False)
    lists = make_standby_lists(tiny, schedule)
    waiting = sorted((case for case in tiny.cases if case.id not in schedule), key=lambda case: case.urgency)
    for cancelled, session_id in schedule.items():
        rest = {name: where for name, where in schedule.items() if name != cancelled}
        after = tiny.with_pins({cancelled: ""})
        valid = [case.id for case in waiting if not find_broken_rules(after, rest | {case.id: session_id})]
        offered = [entry.case.id for entry in lists.get(session_id, []) if cancelled in entry.replaces]
        assert offered[:2] == valid[:2]
        assert set(offered) <= set(valid)
