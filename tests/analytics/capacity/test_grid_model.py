from collections import Counter
from dataclasses import replace
from itertools import product

import pytest

from tests.support.problems import case, session, ward
from tests.support.years import weekly, year
from theatreplan.analytics.capacity.additions import suggest_additions
from theatreplan.analytics.capacity.grid import PRICE_OF_A_CHANGE, Grid, apply_changes
from theatreplan.analytics.capacity.model import GridModel
from theatreplan.analytics.capacity.steady_state import SteadyState
from theatreplan.analytics.replay.arrivals import estimate_streams, trim_arrivals

BUSY_ENT = weekly(16, "ENT") + weekly(1, "Eyes")


def ent(id, day, minutes=240, **given):
    return session(id, day, minutes, **given)


def eyes(id, day, minutes=240, **given):
    return session(id, day, minutes, specialty="Eyes", **given)


def build_model(given, fixed=()):
    return GridModel(Grid(given, fixed), SteadyState(given, estimate_streams(given)))


def find_new_owners(given, most=6, fixed=()):
    model = build_model(trim_arrivals(given), fixed)
    return {
        change.after.id: change.after.surgeon or change.after.specialty
        for change in model.grid.list_changes(model.find_best_holdings(most))
    }


def test_sessions_go_where_the_patients_are_up_to_the_limit_and_never_the_last():
    given = year([ent("a", 0), eyes("b", 1), eyes("c", 2), eyes("d", 3)], weekly(16, "ENT"))
    assert [list(find_new_owners(given, most).values()) for most in (0, 1, 6)] == [[], ["ENT"], ["ENT", "ENT"]]


def test_fixed_sessions_and_sessions_with_a_pin_are_left_alone():
    grid = [ent("a", 0), *(eyes(name, 1, room=name) for name in "bcd")]
    given = year(grid, BUSY_ENT, listed=[case("pinned", specialty="Eyes", pinned_session="c")])
    assert find_new_owners(given, fixed={"b"}) == {"d": "ENT"}


def test_the_longest_case_keeps_a_session_that_holds_it():
    grid = [ent("a", 0), eyes("long", 1, 480), eyes("short", 2, 120)]
    assert find_new_owners(year(grid, BUSY_ENT), 1) == {"long": "ENT"}
    assert find_new_owners(year(grid, BUSY_ENT, listed=[case("rare", 400, specialty="Eyes")]), 1) == {"short": "ENT"}


@pytest.mark.parametrize("start", [480, None])
def test_a_surgeon_is_not_put_in_two_rooms_or_to_work_on_leave(start):
    grid = [ent("own", 0, surgeon="Ada", start_minute=start)]
    grid += [
        eyes(name, day, surgeon="Bo", start_minute=start) for day, name in enumerate(("meanwhile", "leave", "free"))
    ]
    assert find_new_owners(year(grid, BUSY_ENT, surgeon_minutes={("Ada", 1): 0}), 1) == {"free": "Ada"}


def test_a_session_goes_to_the_surgeon_whose_patients_wait():
    grid = [ent("a", 0, surgeon="Ada"), ent("b", 1, surgeon="Cy"), ent("c", 2, surgeon="Cy")]
    assert list(find_new_owners(year(grid, weekly(7, "ENT", surgeon="Ada"))).values()) == ["Ada"]


def test_a_shared_session_is_not_multiplied_and_a_specialty_without_one_gets_its_own():
    grid = [
        session("both", 0, 240, specialty="ENT; Hand", shared_by=("ENT", "Hand")),
        *(eyes(f"e{n}", n) for n in (1, 2, 3)),
    ]
    owners = find_new_owners(year(grid, weekly(6, "ENT") + weekly(3, "Dental")))
    assert Counter(owners.values()) == {"ENT": 1, "Dental": 1}


def test_days_are_swapped_so_that_stays_do_not_all_begin_together():
    grid = [ent("mon1", 0, room="1"), ent("mon2", 0, room="2"), eyes("thu1", 3, room="1"), eyes("thu2", 3, room="2")]
    given = year(grid, weekly(6, "ENT", stay_days=3, bed_unit="ward") + weekly(6, "Eyes"), ward(*[3] * 7))
    assert sorted((id[:3], to) for id, to in find_new_owners(given).items()) == [("mon", "Eyes"), ("thu", "ENT")]


def test_no_grid_within_the_limit_does_better_in_the_model():
    names = ("ENT", "Eyes", "Hand")
    grid = [ent("a", 0), ent("b", 1, 120), eyes("c", 3), session("d", 4, 300, specialty="Hand")]
    arrivals = weekly(2, "ENT") + weekly(6, "Eyes", stay_days=2, bed_unit="ward") + weekly(3, "Hand")
    given = trim_arrivals(year(grid, arrivals, ward(3, 3, 3, 3, 3, 1, 1)))
    costs = []
    for owners in product(names, repeat=4):
        if len(set(owners)) < 3:
            continue
        sessions = tuple(replace(entry, specialty=owner) for entry, owner in zip(grid, owners, strict=True))
        if (changes := len(set(sessions) - set(grid))) <= 2:
            other = replace(given, first=replace(given.first, sessions=sessions))
            costs.append(build_model(other).estimate_late() + PRICE_OF_A_CHANGE * changes)
    model = build_model(given)
    changes = model.grid.list_changes(model.find_best_holdings(2))
    cost = build_model(apply_changes(given, changes)).estimate_late() + PRICE_OF_A_CHANGE * len(changes)
    assert cost == pytest.approx(min(costs), 0.01)
    assert min(costs) < model.estimate_late() / 2


def test_additions_are_what_is_short():
    grid = [ent("a", 4, 600, room="1", start_minute=480), eyes("b", 0, room="2", start_minute=480)]
    arrivals = weekly(4, "ENT", stay_days=2, bed_unit="week") + weekly(5, "Eyes")
    given = trim_arrivals(year(grid, arrivals, ward(4, 4, 4, 4, 4, 0, 0, unit="week") | ward(*[9] * 7, unit="idle")))
    additions = {
        (addition.kind, addition.name): addition for addition in suggest_additions(given, estimate_streams(given), 5)
    }
    assert set(additions) == {("weekend", "week"), ("session", "ENT"), ("session", "Eyes")}
    assert additions["weekend", "week"].first.beds["week", 6].beds == 4
    assert additions["session", "ENT"].session.day == 0
    assert additions["session", "ENT"].session.room == "1"
