"""What the planners of a replay are told, and what they book at night."""

from dataclasses import replace
from datetime import timedelta

import pytest

from tests.support.problems import case, inpatient, session, ward, year
from theatreplan.analytics.replay.events import AS_PLANNED, EventRates
from theatreplan.analytics.replay.planners import POLICIES, make_planner
from theatreplan.analytics.replay.simulation import simulate
from theatreplan.analytics.replay.trial import Trial
from theatreplan.analytics.replay.year import Arrival, Timing
from theatreplan.analytics.wards.emergencies import EmergencyStay
from theatreplan.analytics.wards.stays import PastStay
from theatreplan.etl.synthetic import RoughYear
from theatreplan.workflows.replay import load_year
from theatreplan.workflows.schedule import load_folder

VARIED = EventRates()
GRID = [session(f"s{day}", day) for day in range(5)]


def watch(hospital, policy="due-date-first", rates=VARIED):
    """Replay a year, and return its history and each problem that the planner was given, with its bookings."""
    planner = make_planner(policy, hospital.table_order, 0, None)
    calls = []

    def record(book):
        def book_and_record(problem, *known):
            calls.append((problem, dict(book(problem, *known))))
            return calls[-1][1]

        return book_and_record

    history = simulate(hospital, planner._replace(plan=record(planner.plan), top_up=record(planner.top_up)), rates, 0)
    return history, calls


@pytest.mark.parametrize("policy", POLICIES)
def test_at_night_only_the_protected_and_those_who_take_short_notice_are_booked(policy):
    arrivals = [
        Arrival(case("usual", due_day=3), 0),
        Arrival(case("protected", due_day=4, protected=True), 0),
        Arrival(case("willing", due_day=5), 0, short_notice=True),
    ]
    hospital = year([], GRID, arrivals=arrivals, fortnights=1)
    treated = dict(Trial(hospital, policy).run().treated)
    assert treated.keys() == {"protected", "willing"}
    assert min(treated.values()) >= 2
    assert Trial(hospital, policy, 0, AS_PLANNED).run().treated == []


def test_notice_runs_to_the_admission():
    arrivals = [Arrival(inpatient("a", preop_days=1, protected=True), 0)]
    hospital = replace(year([], GRID, ward(*[1] * 14), arrivals, 1), timing=Timing(notice_days=3))
    assert Trial(hospital, "urgent-first").run().treated == [("a", 4)]


def test_a_cancelled_patient_is_booked_again_at_night_and_keeps_the_first_deadline():
    listed = (Arrival(case("a", 30), -7, actual_minutes=70), Arrival(case("b", 30), -7))
    history, calls = watch(replace(year([], GRID, fortnights=1), listed=listed))
    assert (history.operations["b"].day, history.booked_at_night) == (2, ["b"])
    assert calls[1][0].case["b"].rebook_by == 28


@pytest.mark.parametrize("policy", POLICIES[1:])
@pytest.mark.parametrize(("protected", "booked_on"), [(True, 0), (False, 7)])
def test_reserved_minutes_wait_for_a_protected_patient_until_they_are_released(policy, protected, booked_on):
    arrivals = [Arrival(case("a", due_day=10, protected=protected), 0, short_notice=True)]
    hospital = year([case("listed")], [session("s", 10, reserved_minutes=60)], arrivals=arrivals, fortnights=1)
    history, calls = watch(hospital, policy)
    assert list(history.operations) == ["a"]
    assert [problem.first_admission - 2 for problem, schedule in calls if schedule] == [booked_on]


@pytest.mark.parametrize(("lead_days", "day"), [(0, 14), (7, 28), (21, 42)])
def test_a_horizon_is_planned_lead_days_ahead(lead_days, day):
    hospital = year([], [session("s")], arrivals=[Arrival(case("a"), 14)], fortnights=4)
    assert Trial(replace(hospital, timing=Timing(lead_days)), "due-date-first").run().treated == [("a", day)]


@pytest.mark.parametrize(
    ("planned_days", "days", "occupied"),
    [(14, 1, [0, 0, 0]), (14, 20, [1, 1, 0]), (3, 5, [1, 0, 0]), (3, 4, [0, 0, 0])],
)
def test_the_planned_beds_follow_discharges_and_overstays(planned_days, days, occupied):
    """The stay begins on day 2, and the next horizon is planned on day 7. An overstay is counted for a week."""
    listed = (Arrival(inpatient("a", planned_days), -7, actual_stay_days=days),)
    _, calls = watch(replace(year([], [session("s", 2)], ward(*[1] * 14), fortnights=2), listed=listed))
    assert [calls[1][0].beds["ward", day].occupied for day in (-1, 1, 2)] == occupied


def test_as_planned_gives_a_planner_no_forecast_and_no_cost_of_a_cancellation():
    hospital = year([inpatient("a", 3)], GRID, ward(*[1] * 14), fortnights=1)
    hospital = replace(hospital, first=replace(hospital.first, cancellation_cost=2))
    ((planned, _),), ((varied, _),) = (watch(hospital, rates=rates)[1] for rates in (AS_PLANNED, VARIED))
    assert (planned.cancellation_cost, planned.wards.stays) == (0, {})
    assert (varied.cancellation_cost, list(varied.wards.stays)) == (2, [("ward", 3)])


@pytest.mark.parametrize("has_log", [True, False])
def test_a_hospital_with_a_log_learns_from_the_years_own_stays(has_log):
    listed = tuple(Arrival(inpatient(f"c{number}", 2), -7, actual_stay_days=4) for number in range(200))
    hospital = replace(year([], [session("s", 0, 3000)], ward(*[99] * 14), fortnights=4), listed=listed)
    past_stays = (PastStay(hospital.first.date_of(-99), 2, 2),) if has_log else ()
    _, calls = watch(replace(hospital, past_stays=past_stays))
    before, after = (sum(calls[index][0].wards.stays["ward", 2]) for index in (0, 3))
    assert before == pytest.approx(2, abs=0.2)
    assert after > 3 if has_log else after == before


@pytest.fixture(scope="module")
def rough_year(tmp_path_factory):
    hospital = RoughYear(seed=5, rooms=1, demand=1.1, bed_load=1.0, short_notice_share=0.3)
    return load_year(hospital.write(tmp_path_factory.mktemp("rough")), fortnights=5).year


def test_the_first_plan_has_the_same_beds_and_forecast_as_a_schedule_of_the_snapshot(tmp_path):
    folder = RoughYear(rooms=1, long_stays=True, has_log=False, emergency_beds=0).write(tmp_path)
    hospital = load_year(folder, fortnights=1).year
    _, scheduled = load_folder(folder)
    (replayed, _), *_ = watch(hospital)[1]
    days = [("ward", day) for day in range(14)]
    assert len(hospital.inpatients) > 10
    assert [replayed.beds[day] for day in days] == [scheduled.beds[day] for day in days]
    assert [replayed.get_census(day).mean for day in days] == pytest.approx(
        [scheduled.get_census(day).mean for day in days], abs=0.3
    )


def change_the_future(hospital, history, last_known_day):
    """Return the year with another future: other arrivals, minutes, discharges and emergencies after this day."""

    def change_patient(patient):
        operation = history.operations.get(patient.case.id)
        if not operation or operation.day > last_known_day:
            return patient._replace(actual_minutes=2 * patient.actual_minutes, actual_stay_days=1)
        is_still_in = operation.day + patient.actual_stay_days > last_known_day
        return patient._replace(actual_stay_days=patient.actual_stay_days + 5) if is_still_in else patient

    last_known = hospital.first.date_of(last_known_day)
    emergencies = [
        stay._replace(last_day=stay.last_day + timedelta(3)) if stay.last_day >= last_known else stay
        for stay in hospital.emergencies
        if stay.admitted <= last_known
    ]
    tomorrow = last_known + timedelta(1)
    arrivals = [one for number, one in enumerate(hospital.arrivals) if one.listed_day <= last_known_day or number % 2]
    return replace(
        hospital,
        listed=tuple(map(change_patient, hospital.listed)),
        arrivals=tuple(map(change_patient, arrivals)),
        emergencies=(*emergencies, *[EmergencyStay("ward", tomorrow, tomorrow + timedelta(9))] * 3),
    )


@pytest.mark.parametrize("policy", ["patients", "urgent-first"])
def test_no_planner_sees_the_future(rough_year, policy):
    last_known_day = 36
    history, calls = watch(rough_year, policy)
    _, other_calls = watch(change_the_future(rough_year, history, last_known_day), policy)

    def select_earlier(all_calls):
        days = ((problem.start - rough_year.first.start).days + problem.wards.state.today for problem, _ in all_calls)
        return [call for call, day in zip(all_calls, days, strict=True) if day <= last_known_day]

    earlier = select_earlier(calls)
    assert len(earlier) > 10
    assert any(one.day <= last_known_day for one in history.cancellations)
    assert select_earlier(other_calls) == earlier
    assert other_calls[len(earlier)] != calls[len(earlier)]


def test_the_forecast_is_compared_with_what_happened_to_the_same_bookings(rough_year):
    result = Trial(rough_year, "due-date-first").run()
    figures = result.everyone.figures
    assert figures["happened_for_a_bed"] + figures["happened_for_time"] == sum(
        not one.booked_at_night for one in result.cancelled
    )
    assert 0.3 < figures["expected_for_a_bed"] / figures["happened_for_a_bed"] < 3
    assert 0.6 < figures["band_coverage"] < 0.95
