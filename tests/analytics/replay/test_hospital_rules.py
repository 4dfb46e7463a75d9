"""A hospital's own rules hold in a replay, for the clerks as for the solver."""

import pytest

from tests.support.problems import case, session, ward, year
from theatreplan.analytics.replay.office import BookingOffice
from theatreplan.analytics.replay.planners import make_planner


@pytest.mark.parametrize("policy", ["patients", "due-date-first"])
def test_dates_tags_wards_and_the_order_hold_over_two_horizons(policy):
    cases = [
        case("last", list_position="last", needs=("robot",), due_day=-9),
        case("icu", stay_days=2, icu_days=1, bed_unit="short", wards=("short", "ward"), needs=("robot",)),
        case("dated", booked_day=15),
        case("no session then", booked_day=3),
    ]
    grid = [session("robot", 0, 150, offers=("robot",)), session("plain", 1, 150)]
    beds = ward(*[2] * 14) | ward(*[0] * 14, unit="short") | ward(*[1] * 14, unit="icu")
    replay = year(cases, grid, beds)
    office = BookingOffice(replay, make_planner(policy, replay.table_order, 0, None), forecasts=False)
    for listed in cases:
        office.add_patient(listed, short_notice=False)
    office.plan_horizon(-7, 0)
    office.plan_horizon(7, 14)

    bookings = office.bookings
    assert bookings.keys() == {own.id for own in cases}
    assert bookings["dated"].day == 15
    assert [(bookings[name].session.id, bookings[name].day) for name in ("icu", "last")] == [("robot", 0)] * 2
    assert (bookings["icu"].offset, bookings["icu"].case.bed_unit) == (0, "ward")
