"""Days that do not go to plan, in hospitals small enough to follow by hand."""

from dataclasses import replace
from datetime import timedelta

import pytest

from tests.support.problems import MONDAY, case, inpatient, session, ward, year
from theatreplan.analytics.replay.events import AS_PLANNED, EventRates
from theatreplan.analytics.replay.trial import Trial
from theatreplan.analytics.replay.year import Arrival
from theatreplan.analytics.wards.emergencies import EmergencyStay
from theatreplan.optimizer.wards import Occupant, WardModel

VARIED = EventRates()


def build_year(cases, sessions, beds=None, *, minutes=None, stays=None, turnover=0, **given):
    """Return one horizon in which each case takes the given minutes and days, or else those that were planned."""
    minutes, stays = minutes or {}, stays or {}
    hospital = year([], sessions, beds, fortnights=1)
    first = replace(hospital.first, turnover_minutes=turnover, or_utilisation=1.0)
    listed = (Arrival(one, -7, False, minutes.get(one.id), stays.get(one.id)) for one in cases)
    return replace(hospital, first=first, listed=tuple(listed), ward_model=WardModel(stay_sd_share=0), **given)


def replay(hospital, rates=VARIED):
    return Trial(hospital, "due-date-first", 0, rates).run()


def list_cancelled(result):
    return [one[:3] for one in result.cancelled]


def emergency(first_day, last_day):
    return EmergencyStay("ward", MONDAY + timedelta(first_day), MONDAY + timedelta(last_day))


@pytest.mark.parametrize(
    ("first_minutes", "cancelled", "overtime"),
    [(75, [], 15), (76, [("b", 0, "no_time")], 0), (130, [("b", 0, "no_time")], 10)],
)
def test_a_case_starts_only_if_it_is_expected_to_end_within_15_minutes(first_minutes, cancelled, overtime):
    result = replay(build_year([case("a"), case("b")], [session("s", 0, 120)], minutes={"a": first_minutes}))
    assert list_cancelled(result) == cancelled
    assert result.everyone.figures["overtime_minutes"] == overtime


def test_turnover_counts_and_a_shorter_case_may_start_after_a_cancelled_one():
    cases = [case("a", expected_minutes=50), case("b", 90, expected_minutes=80), case("c", 30, expected_minutes=20)]
    result = replay(build_year(cases, [session("s", 0, 180)], minutes={"a": 110, "c": 70}, turnover=10))
    assert list_cancelled(result) == [("b", 0, "no_time")]
    assert result.everyone.figures["overtime_minutes"] == 110 + 10 + 70 - 180


def test_a_list_runs_in_its_published_order_with_the_day_cases_first():
    cases = [inpatient("stays", 3, due_day=0), inpatient("goes-home", 1, due_day=9)]
    hospital = build_year(cases, [session("s", 0, 120)], ward(*[2] * 14), minutes={"stays": 90, "goes-home": 90})
    assert list_cancelled(replay(hospital)) == [("stays", 0, "no_time")]


@pytest.mark.parametrize(("days", "cancelled"), [(2, []), (3, [("b", 2, "no_bed")])])
def test_a_stay_that_runs_on_cancels_the_next_admission(days, cancelled):
    grid = [session("monday"), session("wednesday", 2)]
    hospital = build_year([inpatient("a", 2), inpatient("b", 2)], grid, ward(*[1] * 14), stays={"a": days})
    assert list_cancelled(replay(hospital)) == cancelled
    assert not replay(hospital, AS_PLANNED).cancelled


def test_a_ward_that_closes_sends_its_patients_home():
    grid = [session("friday", 4), session("monday", 7)]
    beds = ward(*[1, 1, 1, 1, 1, 0, 0] * 2)
    result = replay(build_year([inpatient("a"), inpatient("b")], grid, beds, stays={"a": 9}))
    assert result.treated == [("a", 4), ("b", 7)]


@pytest.mark.parametrize("first", [{"protected": True}, {"rebook_by": 20}])
def test_emergencies_come_first_then_the_protected_and_once_cancelled_then_by_due_date(first):
    cases = [inpatient("due-soon", due_day=1), inpatient("due-later", due_day=2), inpatient("x", due_day=9, **first)]
    hospital = build_year(cases, [session("s", 3, 180)], ward(*[3] * 14), emergencies=(emergency(3, 3),))
    assert list_cancelled(replay(hospital)) == [("due-later", 3, "no_bed")]


def test_emergencies_take_beds_past_the_last_one_and_keep_them():
    rush = (emergency(0, 0), emergency(0, 0), emergency(0, 1))
    hospital = build_year([inpatient("a")], [session("s", 1)], ward(*[1] * 14), emergencies=rush)
    assert list_cancelled(replay(hospital)) == [("a", 1, "no_bed")]


def test_a_patient_who_comes_the_day_before_needs_a_bed_then_and_the_operations_day_is_recorded():
    cases = [inpatient("a", preop_days=1)]
    hospital = build_year(cases, [session("s", 2)], ward(*[1] * 14), emergencies=(emergency(1, 1),))
    assert list_cancelled(replay(hospital)) == [("a", 2, "no_bed")]


@pytest.mark.parametrize("rates", [VARIED, AS_PLANNED])
def test_an_inpatient_of_the_snapshot_holds_a_bed_until_they_leave(rates):
    grid = [session(f"s{day}", day) for day in range(5)]
    hospital = build_year([inpatient("a")], grid, ward(*[1] * 14), inpatients=(Occupant("ward", -9, -9, 12),))
    assert replay(hospital, rates).treated == [("a", 3)]


def test_cancellations_and_overtime_are_counted_for_the_class_that_had_them():
    cases = [case("a", priority="A"), case("b", priority="B")]
    result = replay(build_year(cases, [session("s", 0, 120)], minutes={"a": 150}))
    names = ("overtime_minutes", "cancelled_for_time", "cancelled_share")
    assert [result.by_class["A"].figures[name] for name in names] == [30, 0, 0]
    assert [result.by_class["B"].figures[name] for name in names] == [0, 1, 1]
    assert result.everyone.series["cancelled"] == [0, 1]
