"""A hospital that lives through random days, and what must be true of the service whatever happens.

HOSPITAL_DAYS=2000 pytest -s tests/theatreplan/service/test_day_by_day.py lives at least so many days.
HOSPITAL_SEED chooses the first story. A story that fails is shrunk, and printed as a list of events.
"""

import os
import shutil
import traceback
from collections import Counter, defaultdict
from contextlib import suppress
from itertools import count, pairwise

import pytest
import sqlalchemy

from tests.support.capacity import Capacity, list_booked_beds, list_days_in_hospital
from tests.support.days import day
from tests.support.restless_hospital import (
    ANY,
    BEDS,
    LEAD,
    MAX_CHANGED,
    NOTICE,
    STAYS,
    WEEK,
    RestlessHospital,
    count_days_to,
)
from tests.support.stories import event, shrink_story, write_story
from theatreplan.etl.errors import InputError
from theatreplan.optimizer.result import PinConflictError
from theatreplan.service.schedule_job import runner
from theatreplan.service.schedule_job.nightly import replan_open_horizons

ANNOUNCED = ("date", "start_time", "admission_date", "room", "bed_unit")


class Killed(BaseException):
    pass


def list_announced(booking):
    return booking and tuple(getattr(booking, name) for name in ANNOUNCED)


class HospitalDays(RestlessHospital):
    @event(keeps_a_log=[False, True, True])
    def the_hospital_opens(self, keeps_a_log):
        self.keeps_a_log = keeps_a_log
        self.history = []
        self.versions = {}
        self.done_rows = set()
        self.seem_operated = set()
        self.replanned_on = None
        if keeps_a_log:
            self.hospital.insert("theatre_log", case_id="long-ago", date=-30)
        for unit, beds in BEDS.items():
            self.hospital.set_beds(unit, beds, last=2 * WEEK)
        self.hospital.add_cases("never", specialty="Skin", due_date=900)
        for stay in STAYS * 2:
            self.a_patient_arrives(stay, 60, 20, None)
        self.report_the_wards()
        self.plan_the_next_week()

    def describe(self):
        """Return the day, the inpatients and the latest lines of the ledger's history."""
        recent = """
            SELECT recorded_on, run_id, case_id, room, admission_date, date, status, why
            FROM theatreplan.booking_history WHERE date >= :day ORDER BY line
        """
        lines = (" ".join(map(str, line)) for line in self.fetch_rows(recent, day=day(self.today - 2)))
        return "\n".join([f"It is {day(self.today)}, day {self.today}, with {self.inpatients}", *lines])

    # The days.

    @event(
        weight=10,
        cancels=[None, None, None, "hospital", "patient"],
        is_mislogged=[False, False, True],
        night=["run", *["run"] * 6, "missed", "missed", "killed"],
        kill_after=range(1, 400),
    )
    def a_day_passes(self, cancels, is_mislogged, night, kill_after):
        self.today += 1
        self.tally["days"] += 1
        self.discharge_and_transfer()
        self.a_patient_arrives(STAYS[self.today % len(STAYS)], 60, 12, None)
        for booking in (row for row in self.read_bookings() if row.case_id in self.waiting):
            if count_days_to(booking.admission_date) == self.today < count_days_to(booking.date):
                self.admit(booking)
            elif count_days_to(booking.date) == self.today and cancels:
                self.cancel(booking, cancels, is_mislogged)
                cancels = None
            elif count_days_to(booking.date) == self.today:
                self.operate(booking)
        self.report_the_outcomes()
        self.report_the_wards()
        if night == "missed":
            self.tally["missed nights"] += 1
        else:
            self.run_nightly(kill_after if night == "killed" else None)
            self.correct_the_log()
        if (self.today + LEAD) % WEEK == 0:
            self.plan_the_next_week()

    @event(choice=ANY, from_scratch=[False, False, True])
    def someone_replans_by_hand(self, choice, from_scratch):
        start = self.pick({booking.horizon_start for booking in self.list_bookings_to_come()}, choice)
        if start and self.replanned_on != self.today:
            self.replanned_on = self.today
            with suppress(PinConflictError):
                self.run(start, from_scratch=from_scratch)
                self.slots[start] = self.slot if from_scratch else self.slots[start]
                self.is_calm &= not from_scratch

    @event(slip=["the booked cases leave the list", "the sessions start three hours early"])
    def a_feed_slips_for_one_run(self, slip):
        """Check that a slip which would disturb many changes no booking to come."""
        before = self.list_bookings_to_come()
        sizes = Counter(booking.horizon_start for booking in before)
        if not self.is_calm or self.withdrawn or self.wrong_rows or min(sizes.values(), default=0) <= MAX_CHANGED:
            return
        table = "waiting_list" if "list" in slip else "sessions"
        self.hospital.sql(f"CREATE TABLE hospital.saved AS TABLE hospital.{table}")
        if table == "waiting_list":
            self.hospital.remove_cases(*(booking.case_id for booking in before))
        else:
            early = "UPDATE hospital.sessions SET start_time = '05:00' WHERE date = ANY(:days)"
            self.hospital.sql(early, days=[booking.date for booking in before])
        runs = self.replan_open_horizons()
        self.hospital.sql(f"DELETE FROM hospital.{table}; INSERT INTO hospital.{table} TABLE hospital.saved")
        self.hospital.sql("DROP TABLE hospital.saved")
        self.tally["slips"] += 1
        assert {run.horizon_start for run in runs if run.status == "held"} == sizes.keys()
        assert set(before) <= set(self.list_bookings_to_come())

    def run(self, start, **options):
        """Run one horizon. If the run doubts that the hospital has so little, confirm it, as an engineer would."""
        request = {"start": start, "today": day(self.today), "triggered_by": "test", **options}
        try:
            runner.run_all(self.service, runner.Request(**request))
        except InputError as error:
            self.check_the_doubt_is_founded(error)
            runner.run_all(self.service, runner.Request(**request, accept_shrink=True))
        self.check_the_record()

    def replan_open_horizons(self, **options):
        """Run the nightly replan, and confirm a closure in the same way."""
        try:
            return replan_open_horizons(self.service, "test", today=day(self.today), **options)
        except InputError as error:
            self.check_the_doubt_is_founded(error)
            return replan_open_horizons(self.service, "test", today=day(self.today), accept_shrink=True, **options)

    def check_the_doubt_is_founded(self, error):
        self.tally["closures"] += 1
        assert "--accept-shrink" in str(error), error

    def plan_the_next_week(self):
        start = self.today + LEAD
        self.hospital.sql("DELETE FROM hospital.bed_capacity WHERE date < :day", day=day(self.today - 2 * WEEK))
        for unit, beds in BEDS.items():
            self.hospital.set_beds(unit, beds, start + 2 * WEEK, start + 3 * WEEK)
        for offset in (0, 1, 3, 4, 6):
            self.add_session(start + offset, "ENT")
        self.add_session(start, "Eyes")
        sure = f"sure{start}"
        cells = {"expected_minutes": 30, "preop_days": 0, "earliest_date": start, "due_date": start}
        self.hospital.add_cases(sure, specialty="Eyes", **cells)
        self.people[sure] = f"p-{sure}"
        self.waiting.add(sure)
        self.the_settings_change(WEEK, *self.slot)
        self.slots[day(start)] = self.slot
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

        sqlalchemy.event.listen(self.service.store._engine, "before_cursor_execute", cut)
        try:
            self.replan_open_horizons()
        except Killed:
            self.tally["kills"] += 1
        finally:
            sqlalchemy.event.remove(self.service.store._engine, "before_cursor_execute", cut)
        self.check_the_record()

    def run_nightly(self, kill_after):
        before = {booking.case_id: booking for booking in self.read_bookings()}
        if kill_after:
            self.run_nightly_and_kill(kill_after)
        if any(run.status == "held" for run in self.replan_open_horizons()):
            self.tally["held nights"] += 1
            self.replan_open_horizons(accept_changes=True)
        self.check_the_record()
        live = {booking.case_id: booking for booking in self.read_bookings()}
        capacity = Capacity(self)
        self.check_the_ledger_against_the_truth(live)
        self.check_the_minutes()
        self.check_the_beds(before, live, capacity)
        self.check_the_notice(before, live)
        self.check_no_operation_is_lost_without_need(before, live, capacity)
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
            versions[row.horizon_start, row.version][row.case_id] = list_announced(row)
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
        query = """
            SELECT p.* FROM theatreplan.published_schedule p
            JOIN theatreplan.bookings b USING (horizon_start, case_id, session_id, date) WHERE b.status = 'done'
        """
        rows = (row for row in self.fetch_rows(query) if (row.case_id, row.date) in self.operated)
        done = {(row.case_id, list_announced(row)) for row in rows}
        assert done >= self.done_rows
        self.done_rows = done

    def check_the_ledger_against_the_truth(self, live):
        unreported = {case for case, _, _ in self.unreported}
        mislogged = {case for case, _, _ in self.wrong_rows}
        done = self.fetch_rows("SELECT case_id, date, inferred FROM theatreplan.bookings WHERE status = 'done'")
        done = {row for row in done if row.case_id not in mislogged | unreported}
        operated = {(case, date, not self.keeps_a_log) for case, date in self.operated}
        operated = {row for row in operated if row[0] not in mislogged | unreported}
        # A patient who withdraws, and whose day comes before the next night's run, looks like one who was operated on.
        self.seem_operated |= {(case, date, True) for case, date in self.withdrawn if date <= day(self.today)}
        self.withdrawn = set()
        assert operated <= done <= operated | self.seem_operated

        assert live.keys() <= self.waiting | unreported
        # A pin can book a case for today after the day's operations. A log that is behind is awaited for it too.
        is_log_behind = self.reports_again_on > self.today
        awaited = unreported | {case for case, pin in self.read_pins().items() if pin and is_log_behind}
        assert all(count_days_to(row.date) >= self.today or row.case_id in awaited for row in live.values())
        published = self.fetch_rows(
            "SELECT case_id FROM theatreplan.published_schedule WHERE date > :day", day=day(self.today)
        )
        assert {case for (case,) in published} <= live.keys()

    def check_the_minutes(self):
        lists = defaultdict(list)
        to_come = self.waiting - {case for case, _, outcome in self.wrong_rows if outcome}
        query = """
            SELECT p.*, s.date AS session_date, s.start_time + s.minutes * interval '1 minute' AS closes
            FROM theatreplan.published_schedule p LEFT JOIN hospital.sessions s USING (session_id)
            WHERE p.date >= :day AND p.start_time IS NOT NULL ORDER BY p.start_time
        """
        for row in self.fetch_rows(query, day=day(self.today)):
            lists[row.session_id, row.date].append(row)
            assert row.case_id not in to_come or (row.date == row.session_date and row.end_time <= row.closes)
        assert all(one.end_time <= other.start_time for rows in lists.values() for one, other in pairwise(rows))

    def check_the_beds(self, before, live, capacity):
        """Check that the bookings fit the beds, the near ones beside the known stays, and new ones beside everyone."""
        bookings = [row for row in live.values() if count_days_to(row.date) > self.today]
        near = [row for row in bookings if capacity.is_near(row)]
        pinned = self.read_pins()
        believed = [*live.values(), *(before[case] for case, _, _ in self.wrong_rows if case in before)]
        for booking in bookings:
            person = self.people[booking.case_id]
            is_new = booking.case_id not in before and pinned[booking.case_id] != booking.session_id
            for unit, number in list_booked_beds(booking):
                known = capacity.find_inpatients(unit, number)
                if number < self.today or person in known:
                    continue
                taken = capacity.find_booked(unit, number, bookings) - known
                assert len(taken) <= capacity.beds[unit, number], f"{booking.case_id} has no bed on day {number}"
                # A ward reports the bed that a patient keeps until the operation, and perhaps longer.
                known -= capacity.find_booked("icu", number, believed) if unit == "ward" else set()
                if is_new:
                    taken |= known | (capacity.find_inpatients(unit, number, undated=True) & self.list_emergencies())
                elif booking in near:
                    taken = known | capacity.find_booked(unit, number, near)
                assert len(taken) <= capacity.beds[unit, number], f"{booking.case_id} is in a full ward on day {number}"

    def list_emergencies(self):
        return {name for name in self.inpatients if name.startswith("emergency")}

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

    def check_no_operation_is_lost_without_need(self, before, live, capacity):
        """Check that a booking moves only if it cannot stay, and is cancelled only if it cannot move."""
        pinned = self.read_pins()
        owed = {
            case for (case,) in self.fetch_rows("SELECT case_id FROM theatreplan.bookings WHERE status = 'cancelled'")
        }
        for case, was in before.items():
            if case not in self.waiting or count_days_to(was.date) <= self.today:
                continue
            now = live.get(case)
            is_in_doubt = case in {row[0] for row in self.wrong_rows} or capacity.cases[case].priority == "Z"
            if is_in_doubt or (
                now and (now.session_id == pinned[case] or (now.room, now.date) == (was.room, was.date))
            ):
                assert not (self.is_calm and now and now.date == was.date) or list_announced(now) == list_announced(was)
                continue

            # Another horizon's bookings count as they were, too, because its run may have come later.
            others = [row for row in live.values() if row.case_id in before or row.session_id == pinned[row.case_id]]
            others += [row for row in before.values() if row.horizon_start != was.horizon_start]
            others = [row for row in others if row.case_id != case]
            self.tally["moved" if now else "lost"] += 1
            could_stay = capacity.can_keep(was, others)
            assert not could_stay or (now and self.makes_room(before, live, was)), f"{case} could have stayed"
            if now is None:
                others += [row for row in live.values() if row.case_id in owed and row not in others]
                assert not capacity.list_places(was, others), f"{case} could have moved"

    def makes_room(self, before, live, was):
        """Return whether another booked patient of the horizon has moved tonight, perhaps to where this one was."""
        return any(
            row.horizon_start == was.horizon_start
            and case != was.case_id
            and case in live
            and list_announced(live[case]) != list_announced(row)
            for case, row in before.items()
        )

    def check_nobody_is_in_two_places(self, live):
        to_come = (booking for booking in live.values() if count_days_to(booking.date) >= self.today)
        days = Counter((self.people[row.case_id], number) for row in to_come for number in list_days_in_hospital(row))
        assert all(times == 1 for times in days.values())


@pytest.fixture
def live_story(new_database, tmp_path, fast_runs, reused_connections):
    """Return a function that lives a story, and returns its error and the number of the event that raised it."""
    url = new_database()
    homes = (tmp_path / str(number) for number in count())

    def live(story, tally=None):
        (home := next(homes)).mkdir()
        hospital = HospitalDays(url, home, Counter() if tally is None else tally)
        try:
            for position, (method, arguments) in enumerate(story):
                try:
                    getattr(hospital, method)(**arguments)
                except Exception as error:
                    error.add_note(hospital.describe())
                    return error, position
            return None, len(story)
        finally:
            shutil.rmtree(home)

    return live


def locate(error):
    """Return where an error was raised. Two stories fail in the same way if this is equal."""
    return error and traceback.extract_tb(error.__traceback__)[-1][:2]


def shrink_failure(live_story, story, error):
    """Return the same error from the shortest story that could be found, with that story as a note."""
    story = shrink_story(HospitalDays, story, lambda shorter: locate(live_story(shorter)[0]) == locate(error))
    error = live_story(story)[0] or error
    error.add_note("\n".join(["The story:", *map(str, story)]))
    return error


def test_whatever_happens_nobody_is_booked_twice_and_no_operation_is_lost_without_need(live_story):
    wanted = int(os.environ.get("HOSPITAL_DAYS", 0))
    tally = Counter()
    for seed in count(int(os.environ.get("HOSPITAL_SEED", 0))):
        story = write_story(HospitalDays, HospitalDays.the_hospital_opens, seed, length=60 if wanted else 40)
        error, position = live_story(story, tally)
        if error:
            print(f"Story {seed} fails at {locate(error)}, in event {position}. It is being shrunk.", flush=True)
            raise shrink_failure(live_story, story[: position + 1], error)
        print(f"Story {seed}: {dict(tally)}", flush=True)
        if tally["days"] >= (wanted or 20):
            break
    assert tally["operations"]


def test_a_story_shrinks_to_the_events_and_arguments_that_make_it_fail():
    def fails(story):
        has_emergencies = any(arguments.get("number") == 6 for _, arguments in story)
        return has_emergencies and any(method == "a_day_passes" for method, _ in story)

    stories = (write_story(HospitalDays, HospitalDays.the_hospital_opens, seed, length=60) for seed in count())
    assert set(map(str, shrink_story(HospitalDays, next(filter(fails, stories)), fails))) == {
        "the_hospital_opens(keeps_a_log=False)",
        "emergencies_come(number=6, nights=1, is_dated=False)",
        "a_day_passes(cancels=None, is_mislogged=False, night='run', kill_after=1)",
    }
