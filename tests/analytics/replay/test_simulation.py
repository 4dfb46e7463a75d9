"""A few horizons of hospitals small enough to follow by hand."""

from dataclasses import replace

import pytest

from tests.support.problems import case, inpatient, problem, session, ward, year
from theatreplan.analytics.replay.clerk import book_in_order
from theatreplan.analytics.replay.events import EventRates
from theatreplan.analytics.replay.planners import POLICIES
from theatreplan.analytics.replay.trial import Mean, Trial
from theatreplan.analytics.replay.year import Arrival
from theatreplan.optimizer.problem import Beds


def replay(hospital, policy="due-date-first", seed=0, **rates):
    return Trial(hospital, policy, seed, EventRates(**{"vary": False} | rates)).run()


def test_the_clerk_goes_by_due_date_and_the_tables_order_and_stops_at_the_target():
    cases = [case("b", 180, due_day=1), case("a", 180, due_day=1), case("c", 60, due_day=2), case("d", 30, due_day=3)]
    grid = [session("monday", 0, 240), session("friday", 4, 240)]
    schedule = book_in_order(problem(cases, grid), ["friday", "monday"])
    assert schedule == {"a": "friday", "b": "monday", "d": "friday"}


@pytest.mark.parametrize(
    ("policy", "order"),
    [("due-date-first", ["overdue", "cancer", "urgent"]), ("urgent-first", ["cancer", "urgent", "overdue"])],
)
def test_only_the_urgent_first_clerk_takes_the_protected_before_a_backlog(policy, order):
    cases = [
        case("overdue", due_day=-200),
        case("urgent", due_day=20, protected=True),
        case("cancer", due_day=5, protected=True),
    ]
    assert [name for name, _ in replay(year(cases, [session("s")]), policy).treated] == order


@pytest.mark.parametrize("policy", POLICIES)
def test_a_horizon_is_planned_seven_days_before_it_starts(policy):
    arrivals = [Arrival(case("in-time", 90, due_day=20), 7), Arrival(case("a-day-late", 90, due_day=20), 8)]
    assert replay(year([], [session("s", 0, 240)], arrivals=arrivals), policy).treated == [
        ("in-time", 14),
        ("a-day-late", 28),
    ]


@pytest.mark.parametrize("vary", [False, True])
@pytest.mark.parametrize("policy", POLICIES)
def test_nobody_is_booked_on_a_day_before_the_snapshot_was_taken(policy, vary):
    cases = [case("a", due_day=1, protected=True), case("b", due_day=2, protected=True)]
    hospital = replace(year(cases, [session("gone", 1, 70), session("to come", 8, 70)]), as_of=3)
    assert min(day for _, day in replay(hospital, policy, vary=vary).treated) == 8


@pytest.mark.parametrize("policy", POLICIES)
def test_a_stay_holds_its_bed_into_the_next_horizon(policy):
    hospital = year([inpatient(name, 16) for name in "ab"], [session("s", 2)], ward(*[1] * 14))
    assert [day for _, day in replay(hospital, policy).treated] == [2, 30]


def test_todays_inpatients_leave_and_beds_that_are_taken_every_week_stay_taken():
    beds = {("ward", day): Beds(3, 3 if day < 3 else 1) for day in range(14)}
    hospital = year([inpatient(name) for name in "abcde"], [session("s", 0, 600)], beds)
    assert [day for _, day in replay(hospital).treated] == [14, 14, 28, 28]


def test_the_figures_by_hand():
    dues = {"backlog": -5, "late": 3, "on-time": 28, "never": 30, "not-due": 42}
    result = replay(year([case(name, due_day=day, earliest_day=-40) for name, day in dues.items()], [session("s")]))
    figures = result.everyone.figures
    assert [figures[name] for name in ("treated", "due", "days_late_max", "overdue_at_start")] == [3, 3, 12, 1]
    assert (figures["on_time"], figures["theatre_use"]) == pytest.approx((1 / 3, 1))
    assert result.everyone.series["waiting"] == [5, 4, 3, 2]
    assert result.everyone.series["overdue"] == [1, 1, 0, 1]
    assert result.everyone.series["longest_wait"] == [40, 54, 68, 82]


def test_the_waits_are_of_those_treated_whose_ready_date_is_known():
    cases = [
        case("a", earliest_day=-10, waited_days=10, due_day=1),
        case("b", earliest_day=-6, waited_days=6, due_day=2),
        case("c", earliest_day=-32, waited_days=32, due_day=3),
        case("no-date", due_day=4),
        case("never", earliest_day=-300, waited_days=300, due_day=99, priority="B"),
    ]
    result = replay(year(cases, [session("s")], fortnights=4))
    figures = result.everyone.figures
    assert (figures["wait_median"], figures["wait_p90"]) == pytest.approx((20, 52))  # of 10, 20 and 60 days
    assert result.by_class["B"].figures["wait_median"] is None


def test_minutes_and_cancellations_are_counted_for_the_class_that_had_them():
    day_cases = [case(f"day{number}", priority="A", specialty="Eyes", expected_minutes=45) for number in range(20)]
    inpatients = build_cases(40, priority="B", stay_days=2, bed_unit="ward")
    grid = [session("eyes", 0, 240, specialty="Eyes"), *(session(f"s{day}", day) for day in range(0, 14, 2))]
    result = replay(year(day_cases + inpatients, grid, ward(*[1] * 14)), vary=True, cancellations=0.3)
    first, second = (result.by_class[name].figures for name in "AB")
    assert first["treated"] + first["cancelled_on_the_day"] == 9
    assert first["cancelled_for_a_bed"] == 0 < second["cancelled_for_a_bed"]
    assert (first["minutes_operated"], second["minutes_operated"]) == (45 * first["treated"], 60 * second["treated"])
    assert first["theatre_use"] == pytest.approx(60 * first["treated"] / (3 * 660))


def test_whoever_passes_a_longer_waiting_patient_is_out_of_turn():
    cases = [case("old", earliest_day=-50, due_day=9), case("new", earliest_day=-5, due_day=1)]
    assert replay(year(cases, [session("s")], fortnights=2)).everyone.series["in_turn"] == [None, 0, 1]


def build_cases(count=400, **given):
    return [case(f"c{number:03}", due_day=number // 10, **given) for number in range(count)]


def test_every_policy_meets_the_same_withdrawals_at_the_rate_asked():
    hospital = year(build_cases(1000), [session("s", specialty="Eyes")], fortnights=2)
    counts = {replay(hospital, policy, withdrawals=0.2).everyone.figures["withdrawn"] for policy in POLICIES}
    assert len(counts) == 1
    assert counts.pop() == pytest.approx(1000 * (1 - 0.8 ** (34 / 14)), rel=0.1)


def test_the_cancelled_return_to_the_list_and_the_planner_takes_them_first():
    grid = [session(f"s{day}", day, 300) for day in range(5)]
    hospital = year([replace(entry, due_day=90) for entry in build_cases(200)], grid, fortnights=2)
    planned = replay(hospital, "patients")
    cancelled = replay(hospital, "patients", cancellations=0.3)
    first = [{name for name, day in result.treated if day < 14} for result in (planned, cancelled)]
    assert first[1] < first[0]
    assert len(cancelled.treated) + cancelled.everyone.figures["cancelled_on_the_day"] == 50
    assert {day for name, day in cancelled.treated if name in first[0] - first[1]} <= {14, 15, 16}


def test_drawn_durations_run_over_as_often_as_was_predicted():
    grid = [session(f"s{number}", number % 14, 200) for number in range(100)]
    figures = replay(year(build_cases(1800, minutes_sd=25), grid, fortnights=6), vary=True).everyone.figures
    assert figures["overruns"] == pytest.approx(figures["overruns_foreseen"], abs=0.05)
    assert figures["overruns"] > 0.2


def test_one_person_is_not_booked_into_their_own_stay_from_the_horizon_before():
    cases = [inpatient("first", 16, patient="p"), case("second", patient="p", due_day=5)]
    assert replay(year(cases, [session("s")])).treated == [("first", 0), ("second", 28)]


def test_the_interval_is_students():
    assert Mean.of([1, None, 2, 3]) == pytest.approx((2, 2 - 4.3027 / 3**0.5, 2 + 4.3027 / 3**0.5), abs=1e-4)
    assert Mean.of([5]) == (5, None, None)
