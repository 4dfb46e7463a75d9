"""A hospital that Hypothesis drives through its days, and what must be true of the service whatever happens.

HOSPITAL_DAYS=2000 pytest -s tests/theatreplan/service/test_day_by_day.py runs at least so many days, with new seeds.
"""

import os
from collections import Counter, defaultdict
from contextlib import suppress
from itertools import count, pairwise

import pytest
from hypothesis import Phase, note, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import initialize, rule, run_state_machine_as_test
from sqlalchemy import QueuePool, event

from tests.support.days import day
from tests.support.restless_hospital import BEDS, LEAD, NOTICE, STAYS, WEEK, RestlessHospital, any_choice, count_days_to
from theatreplan.optimizer.result import PinConflictError
from theatreplan.service.schedule_job import runner
from theatreplan.service.schedule_job.nightly import replan_open_horizons

ANNOUNCED = ("session_id", "date", "start_time", "admission_date", "room", "bed_unit")


class Killed(BaseException):
    pass


def list_bed_days(booking):
    first = count_days_to(booking.date)
    for day_number in range(count_days_to(booking.admission_date), first + booking.stay_days):
        yield "icu" if first <= day_number < first + booking.icu_days else "ward", day_number


class HospitalDays(RestlessHospital):
    @initialize(keeps_a_log=st.booleans())
    def open_the_hospital(self, keeps_a_log):
        self.keeps_a_log = keeps_a_log
        for unit, beds in BEDS.items():
            self.hospital.set_beds(unit, beds, last=2 * WEEK)
        self.hospital.add_cases("never", specialty="Skin", due_date=900)
        for stay in STAYS * 2:
            self.a_patient_arrives(stay, 60, 20, None)
        self.plan_the_next_week()

    def teardown(self):
        """Hypothesis shows this with the steps that failed."""
        note(f"Day {day(self.today)}, with {self.inpatients}")
        recent = """
            SELECT recorded_on, run_id, case_id, session_id, admission_date, date, status, why
            FROM theatreplan.booking_history WHERE date >= :day ORDER BY line
        """
        for line in self.fetch_rows(recent, day=day(self.today - 2)):
            note(" ".join(map(str, line)))
        for engine in (self.hospital.engine, self.service.store._engine, self.service.source._engine):
            engine.dispose()

    # The days.

    @rule(cancels=st.sampled_from([None, None, "hospital", "patient"]), kill=st.none() | st.integers(1, 260))
    def a_day_passes(self, cancels, kill):
        self.today += 1
        self.tally["days"] += 1
        self.discharge_and_transfer()
        self.a_patient_arrives(STAYS[self.today % len(STAYS)], 60, 12, None)
        for booking in self.read_bookings():
            if booking.case_id in self.waiting and count_days_to(booking.admission_date) == self.today < count_days_to(
                booking.date
            ):
                self.admit(booking)
            elif booking.case_id in self.waiting and count_days_to(booking.date) == self.today:
                self.operate(booking, cancels)
                cancels = None
        self.report_the_wards()
        if kill:
            self.run_nightly_and_kill(kill)
        self.run_nightly()
        if (self.today + LEAD) % WEEK == 0:
            self.plan_the_next_week()

    @rule(days=st.integers(1, 3))
    def quiet_days_pass(self, days):
        for _ in range(days):
            self.a_day_passes(None, None)

    @rule(choice=any_choice, from_scratch=st.sampled_from([False, False, True]))
    def someone_replans_by_hand(self, choice, from_scratch):
        starts = {booking.horizon_start for booking in self.read_bookings() if count_days_to(booking.date) > self.today}
        if self.replanned_on != self.today and (start := self.pick(starts, choice)):
            self.replanned_on = self.today
            with suppress(PinConflictError):
                self.run(start, from_scratch=from_scratch)

    def run(self, start, **options):
        runner.run_all(self.service, runner.Request(start=start, today=day(self.today), triggered_by="test", **options))
        self.check_the_record()

    def plan_the_next_week(self):
        start = self.today + LEAD
        self.hospital.sql("DELETE FROM hospital.bed_capacity WHERE date < :day", day=day(self.today - 2 * WEEK))
        for unit, beds in BEDS.items():
            self.hospital.set_beds(unit, beds, start + 2 * WEEK, start + 3 * WEEK)
        self.hospital.add_sessions(
            120, **{f"s{offset}": offset for offset in (start, start + 1, start + 3, start + 4, start + 6)}
        )
        self.hospital.insert("sessions", session_id=f"eyes{start}", date=start, minutes=30, specialty="Eyes")
        self.hospital.add_cases(
            f"sure{start}", specialty="Eyes", expected_minutes=30, earliest_date=start, due_date=start
        )
        self.people[f"sure{start}"] = f"p-sure{start}"
        self.waiting.add(f"sure{start}")
        try:
            self.run(day(start))
        except PinConflictError:
            self.hospital.sql("UPDATE hospital.waiting_list SET pinned_session = NULL")
            self.run(day(start))

    def run_nightly_and_kill(self, statements):
        """Run the nightly replan, and cut it off from the store after so many statements."""
        left = count(statements, -1)

        def cut(*_):
            if next(left) <= 0:
                raise Killed

        event.listen(self.service.store._engine, "before_cursor_execute", cut)
        try:
            replan_open_horizons(self.service, "test", today=day(self.today))
        except Killed:
            self.tally["kills"] += 1
        finally:
            event.remove(self.service.store._engine, "before_cursor_execute", cut)
        self.check_the_record()

    def run_nightly(self):
        before = {booking.case_id: booking for booking in self.read_bookings()}
        replan_open_horizons(self.service, "test", today=day(self.today))
        self.check_the_record()
        live = {booking.case_id: booking for booking in self.read_bookings()}
        self.check_the_ledger_against_the_truth(live)
        self.check_the_minutes()
        self.check_the_beds(live.values())
        self.check_the_notice(before, live)
        self.check_bookings_are_kept(before, live)
        self.check_nobody_is_in_two_places(live)
        self.is_calm = True

    # What must always be true.

    def check_the_record(self):
        """Check what must be true after any run, however it ended."""
        self.check_nobody_is_booked_twice()
        self.check_the_history_only_grows()
        self.check_the_versions()
        self.check_done_rows_do_not_change()

    def check_nobody_is_booked_twice(self):
        assert not self.fetch_rows(
            "SELECT FROM theatreplan.bookings WHERE status = 'booked' GROUP BY case_id HAVING count(*) > 1"
        )
        coming = "SELECT case_id FROM theatreplan.published_schedule WHERE date > :day GROUP BY 1 HAVING count(*) > 1"
        assert not self.fetch_rows(coming, day=day(self.today))
        assert len(self.read_bookings()) == len(self.hospital.read_bookings())

    def check_the_history_only_grows(self):
        history = self.fetch_rows("SELECT * FROM theatreplan.booking_history ORDER BY line")
        assert history[: len(self.history)] == self.history
        self.history = history

    def check_the_versions(self):
        """Check that old versions stay as they were, and that each new one lists exactly its changes."""
        versions = {
            tuple(row): {}
            for row in self.fetch_rows("SELECT horizon_start, version FROM theatreplan.schedule_versions")
        }
        for row in self.fetch_rows("SELECT * FROM theatreplan.schedule_history"):
            versions[row.horizon_start, row.version][row.case_id] = tuple(getattr(row, name) for name in ANNOUNCED)
        assert {key: versions[key] for key in self.versions} == self.versions
        for start, version in versions.keys() - self.versions.keys():
            self.tally["versions"] += 1
            if version > 1:
                old, new = versions[start, version - 1], versions[start, version]
                query = "SELECT case_id FROM theatreplan.published_changes WHERE (horizon_start, version) = (:s, :v)"
                listed = {case for (case,) in self.fetch_rows(query, s=start, v=version)}
                assert listed == {case for case in old | new if old.get(case) != new.get(case)}
        self.versions = versions

    def check_done_rows_do_not_change(self):
        done = set(
            self.fetch_rows(f"""
            SELECT case_id, {", ".join(f"p.{name}" for name in ANNOUNCED)} FROM theatreplan.published_schedule p
            JOIN theatreplan.bookings b USING (horizon_start, case_id, session_id, date) WHERE b.status = 'done'
        """)
        )
        assert done >= self.done_rows
        self.done_rows = done

    def check_the_ledger_against_the_truth(self, live):
        done = self.fetch_rows("SELECT case_id, date, inferred FROM theatreplan.bookings WHERE status = 'done'")
        operated = {(case, date, not self.keeps_a_log) for case, date in self.operated}
        assert operated <= set(done) <= operated | {(case, date, True) for case, date in self.left_the_day_before}
        assert live.keys() <= self.waiting
        assert all(count_days_to(booking.date) >= self.today for booking in live.values())
        published = self.fetch_rows(
            "SELECT case_id FROM theatreplan.published_schedule WHERE date > :day", day=day(self.today)
        )
        assert {case for (case,) in published} <= live.keys()

    def check_the_minutes(self):
        lists = defaultdict(list)
        query = """
            SELECT p.*, s.date AS session_date, s.start_time + s.minutes * interval '1 minute' AS closes
            FROM theatreplan.published_schedule p LEFT JOIN hospital.sessions s USING (session_id)
            WHERE p.date >= :day AND p.start_time IS NOT NULL ORDER BY p.start_time
        """
        for row in self.fetch_rows(query, day=day(self.today)):
            lists[row.session_id, row.date].append(row)
            assert row.case_id not in self.waiting or (row.date == row.session_date and row.end_time <= row.closes)
        assert all(one.end_time <= other.start_time for rows in lists.values() for one, other in pairwise(rows))

    def check_the_beds(self, live):
        """Check the beds. A unit may overflow with its inpatients, but then nobody else is booked into it."""
        occupied, booked = {}, {}
        for case, stay in self.inpatients.items():
            for day_number in range(self.today, stay.until + stay.ward_days_to_follow + 1):
                occupied[self.people[case], day_number] = stay.unit if day_number <= stay.until else "ward"
        for booking in live:
            for unit, day_number in list_bed_days(booking):
                assert booked.setdefault((self.people[booking.case_id], day_number), unit) is unit
        capacity = {
            (row.bed_unit, count_days_to(row.date)): row.beds
            for row in self.fetch_rows("SELECT * FROM hospital.bed_capacity")
        }
        taken = Counter((unit, day_number) for (_, day_number), unit in (occupied | booked).items())
        for (person, day_number), unit in booked.items():
            assert (
                day_number < self.today
                or occupied.get((person, day_number)) == unit
                or taken[unit, day_number] <= capacity[unit, day_number]
            )

    def read_pins(self):
        return dict(self.fetch_rows("SELECT case_id, pinned_session FROM hospital.waiting_list"))

    def check_the_notice(self, before, live):
        pinned = self.read_pins()
        in_a_bed = {self.people[case] for case in self.inpatients}
        for case, now in live.items():
            was = before.get(case)
            has_come = was and was.date == now.date and count_days_to(was.admission_date) <= self.today
            is_new = not was or (now.admission_date < was.admission_date and not has_come)
            if is_new and pinned[case] != now.session_id and self.people[case] not in in_a_bed:
                assert count_days_to(now.admission_date) >= self.today + NOTICE

    def check_bookings_are_kept(self, before, live):
        pinned = self.read_pins()
        placed = {case: booking.session_id for case, booking in before.items()}
        a_pin_came_true = any(placed.get(case) != booking.session_id == pinned[case] for case, booking in live.items())
        for case, was in before.items():
            if self.is_calm and not a_pin_came_true and case in self.waiting and count_days_to(was.date) >= self.today:
                assert [getattr(live[case], name) for name in ANNOUNCED] == [getattr(was, name) for name in ANNOUNCED]

    def check_nobody_is_in_two_places(self, live):
        days = Counter(
            (self.people[booking.case_id], day_number)
            for booking in live.values()
            for day_number in {count_days_to(booking.date), *(day_number for _, day_number in list_bed_days(booking))}
        )
        assert all(times == 1 for (person, _), times in days.items())


@pytest.fixture
def reused_connections(monkeypatch):
    """Reuse connections, to save time. One that is put back releases its locks, as a closed one does."""

    class Reusing(QueuePool):
        pass

    @event.listens_for(Reusing, "checkin")
    def unlock(connection, _):
        if connection:
            connection.cursor().execute("SELECT pg_advisory_unlock_all()")
            connection.rollback()

    monkeypatch.setattr("theatreplan.etl.database.NullPool", Reusing)
    monkeypatch.setattr("tests.support.service.NullPool", Reusing)


def test_whatever_happens_nobody_is_booked_twice_and_the_past_does_not_change(
    new_database, tmp_path, fast_runs, reused_connections
):
    wanted = int(os.environ.get("HOSPITAL_DAYS", 0))
    tally = Counter()
    url = new_database()
    homes = (tmp_path / str(example) for example in count())

    def hospital():
        (home := next(homes)).mkdir()
        return HospitalDays(url, home, tally)

    effort = settings(
        max_examples=8 if wanted else 3, stateful_step_count=100 if wanted else 40, phases=[Phase.generate]
    )
    for next_seed in count(int(os.environ.get("HOSPITAL_SEED", 0))):
        run_state_machine_as_test(seed(next_seed)(lambda: hospital()), settings=effort)
        print(f"seed {next_seed}: {dict(tally)}", flush=True)
        if tally["days"] >= (wanted or 20):
            break
    assert tally["operations"]
