"""A hospital that Hypothesis drives through its days, and what must be true of the service whatever happens.

HOSPITAL_DAYS=2000 pytest -s tests/theatreplan/service/test_day_by_day.py lives at least so many, under new seeds.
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
from tests.support.restless_hospital import BEDS, LEAD, NOTICE, STAYS, WEEK, RestlessHospital, any_one, number
from theatreplan.optimizer.result import PinConflictError
from theatreplan.service.schedule_job import runner
from theatreplan.service.schedule_job.nightly import replan_open_horizons

TOLD = ("session_id", "date", "start_time", "admission_date", "room", "bed_unit")


class Killed(BaseException):
    pass


def bed_days(booking):
    first = number(booking.date)
    for at in range(number(booking.admission_date), first + booking.stay_days):
        yield "icu" if first <= at < first + booking.icu_days else "ward", at


class HospitalDays(RestlessHospital):
    @initialize(keeps_a_log=st.booleans())
    def open(self, keeps_a_log):
        self.keeps_a_log = keeps_a_log
        for unit, beds in BEDS.items():
            self.it.beds(unit, beds, last=2 * WEEK)
        self.it.case("never", specialty="Skin", due_date=900)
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
        for line in self.rows(recent, day=day(self.today - 2)):
            note(" ".join(map(str, line)))
        for engine in (self.it.engine, self.service.store._engine, self.service.source._engine):
            engine.dispose()

    # The days.

    @rule(cancels=st.sampled_from([None, None, "hospital", "patient"]), kill=st.none() | st.integers(1, 260))
    def a_day_passes(self, cancels, kill):
        self.today += 1
        self.tally["days"] += 1
        self.see_to_the_wards()
        self.a_patient_arrives(STAYS[self.today % len(STAYS)], 60, 12, None)
        for booking in self.live():
            if booking.case_id in self.waiting and number(booking.admission_date) == self.today < number(booking.date):
                self.admit(booking)
            elif booking.case_id in self.waiting and number(booking.date) == self.today:
                self.operate(booking, cancels)
                cancels = None
        self.report_the_wards()
        if kill:
            self.night_with_a_kill(kill)
        self.night()
        if (self.today + LEAD) % WEEK == 0:
            self.plan_the_next_week()

    @rule(days=st.integers(1, 3))
    def quiet_days_pass(self, days):
        for _ in range(days):
            self.a_day_passes(None, None)

    @rule(at=any_one, from_scratch=st.sampled_from([False, False, True]))
    def someone_replans_by_hand(self, at, from_scratch):
        starts = {it.horizon_start for it in self.live() if number(it.date) > self.today}
        if self.replanned_on != self.today and (start := self.pick(starts, at)):
            self.replanned_on = self.today
            with suppress(PinConflictError):
                self.run(start, from_scratch=from_scratch)

    def run(self, start, **options):
        runner.run_all(self.service, runner.Request(start=start, today=day(self.today), triggered_by="test", **options))
        self.check_the_record()

    def plan_the_next_week(self):
        start = self.today + LEAD
        self.it.sql("DELETE FROM hospital.bed_capacity WHERE date < :day", day=day(self.today - 2 * WEEK))
        for unit, beds in BEDS.items():
            self.it.beds(unit, beds, start + 2 * WEEK, start + 3 * WEEK)
        self.it.sessions(120, **{f"s{at}": at for at in (start, start + 1, start + 3, start + 4, start + 6)})
        self.it.insert("sessions", session_id=f"eyes{start}", date=start, minutes=30, specialty="Eyes")
        self.it.case(f"sure{start}", specialty="Eyes", expected_minutes=30, earliest_date=start, due_date=start)
        self.people[f"sure{start}"] = f"p-sure{start}"
        self.waiting.add(f"sure{start}")
        try:
            self.run(day(start))
        except PinConflictError:
            self.it.sql("UPDATE hospital.waiting_list SET pinned_session = NULL")
            self.run(day(start))

    def night_with_a_kill(self, statements):
        """From some statement on, the process reaches the store no more."""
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

    def night(self):
        before = {it.case_id: it for it in self.live()}
        replan_open_horizons(self.service, "test", today=day(self.today))
        self.check_the_record()
        live = {it.case_id: it for it in self.live()}
        self.check_the_ledger_against_the_truth(live)
        self.check_the_minutes()
        self.check_the_beds(live.values())
        self.check_the_promises(before, live)
        self.is_calm = True

    # What must hold.

    def check_the_record(self):
        """After any run, however it ended."""
        assert not self.rows(
            "SELECT FROM theatreplan.bookings WHERE status = 'booked' GROUP BY case_id HAVING count(*) > 1"
        )
        coming = "SELECT case_id FROM theatreplan.published_schedule WHERE date > :day GROUP BY 1 HAVING count(*) > 1"
        assert not self.rows(coming, day=day(self.today))
        assert len(self.live()) == len(self.it.live())

        history = self.rows("SELECT * FROM theatreplan.booking_history ORDER BY line")
        assert history[: len(self.history)] == self.history
        self.history = history
        versions = {
            tuple(it): {} for it in self.rows("SELECT horizon_start, version FROM theatreplan.schedule_versions")
        }
        for it in self.rows("SELECT * FROM theatreplan.schedule_history"):
            versions[it.horizon_start, it.version][it.case_id] = tuple(getattr(it, name) for name in TOLD)
        assert {key: versions[key] for key in self.versions} == self.versions
        for start, version in versions.keys() - self.versions.keys():
            self.tally["versions"] += 1
            if version > 1:
                old, new = versions[start, version - 1], versions[start, version]
                query = "SELECT case_id FROM theatreplan.published_changes WHERE (horizon_start, version) = (:s, :v)"
                listed = {case for (case,) in self.rows(query, s=start, v=version)}
                assert listed == {case for case in old | new if old.get(case) != new.get(case)}
        self.versions = versions

        done = set(
            self.rows(f"""
            SELECT case_id, {", ".join(f"p.{name}" for name in TOLD)} FROM theatreplan.published_schedule p
            JOIN theatreplan.bookings b USING (horizon_start, case_id, session_id, date) WHERE b.status = 'done'
        """)
        )
        assert done >= self.done_rows
        self.done_rows = done

    def check_the_ledger_against_the_truth(self, live):
        done = self.rows("SELECT case_id, date, inferred FROM theatreplan.bookings WHERE status = 'done'")
        operated = {(case, date, not self.keeps_a_log) for case, date in self.operated}
        assert operated <= set(done) <= operated | {(case, date, True) for case, date in self.gone_on_the_eve}
        assert live.keys() <= self.waiting
        assert all(number(it.date) >= self.today for it in live.values())
        published = self.rows(
            "SELECT case_id FROM theatreplan.published_schedule WHERE date > :day", day=day(self.today)
        )
        assert {case for (case,) in published} <= live.keys()

    def check_the_minutes(self):
        lists = defaultdict(list)
        query = """
            SELECT p.*, s.date AS its_date, s.start_time + s.minutes * interval '1 minute' AS closes
            FROM theatreplan.published_schedule p LEFT JOIN hospital.sessions s USING (session_id)
            WHERE p.date >= :day AND p.start_time IS NOT NULL ORDER BY p.start_time
        """
        for it in self.rows(query, day=day(self.today)):
            lists[it.session_id, it.date].append(it)
            assert it.case_id not in self.waiting or (it.date == it.its_date and it.end_time <= it.closes)
        assert all(one.end_time <= other.start_time for rows in lists.values() for one, other in pairwise(rows))

    def check_the_beds(self, live):
        """A unit may overflow with those who lie in it, but then nobody else is booked into it."""
        lying, booked = {}, {}
        for case, it in self.inpatients.items():
            for at in range(self.today, it.until + it.ward_days_to_follow + 1):
                lying[self.people[case], at] = it.unit if at <= it.until else "ward"
        for booking in live:
            for unit, at in bed_days(booking):
                assert booked.setdefault((self.people[booking.case_id], at), unit) is unit
        capacity = {(it.bed_unit, number(it.date)): it.beds for it in self.rows("SELECT * FROM hospital.bed_capacity")}
        taken = Counter((unit, at) for (_, at), unit in (lying | booked).items())
        for (person, at), unit in booked.items():
            assert at < self.today or lying.get((person, at)) == unit or taken[unit, at] <= capacity[unit, at]

    def check_the_promises(self, before, live):
        pinned = dict(self.rows("SELECT case_id, pinned_session FROM hospital.waiting_list"))
        in_a_bed = {self.people[case] for case in self.inpatients}
        for case, now in live.items():
            was = before.get(case)
            has_come = was and was.date == now.date and number(was.admission_date) <= self.today
            is_new = not was or (now.admission_date < was.admission_date and not has_come)
            if is_new and pinned[case] != now.session_id and self.people[case] not in in_a_bed:
                assert number(now.admission_date) >= self.today + NOTICE
        placed = {case: it.session_id for case, it in before.items()}
        a_pin_came_true = any(placed.get(case) != it.session_id == pinned[case] for case, it in live.items())
        for case, was in before.items():
            if self.is_calm and not a_pin_came_true and case in self.waiting and number(was.date) >= self.today:
                assert [getattr(live[case], name) for name in TOLD] == [getattr(was, name) for name in TOLD]
        days = Counter(
            (self.people[it.case_id], at)
            for it in live.values()
            for at in {number(it.date), *(at for _, at in bed_days(it))}
        )
        assert all(times == 1 for (person, _), times in days.items())


@pytest.fixture
def reused_connections(monkeypatch):
    """Connecting would take most of the time. One that is put back lets go of its locks, as a closed one does."""

    class Reusing(QueuePool):
        pass

    @event.listens_for(Reusing, "checkin")
    def unlock(connection, _):
        if connection:
            connection.cursor().execute("SELECT pg_advisory_unlock_all()")
            connection.rollback()

    monkeypatch.setattr("theatreplan.etl.database.NullPool", Reusing)
    monkeypatch.setattr("tests.support.service.NullPool", Reusing)


def test_whatever_happens_nobody_is_booked_twice_and_the_past_stands(new_database, tmp_path, brisk, reused_connections):
    wanted, tally, url = int(os.environ.get("HOSPITAL_DAYS", 0)), Counter(), new_database()
    homes = (tmp_path / str(at) for at in count())

    def hospital():
        (home := next(homes)).mkdir()
        return HospitalDays(url, home, tally)

    effort = settings(
        max_examples=8 if wanted else 3, stateful_step_count=100 if wanted else 40, phases=[Phase.generate]
    )
    for each in count(int(os.environ.get("HOSPITAL_SEED", 0))):
        run_state_machine_as_test(seed(each)(lambda: hospital()), settings=effort)
        print(f"seed {each}: {dict(tally)}", flush=True)
        if tally["days"] >= (wanted or 20):
            break
    assert tally["operations"]
