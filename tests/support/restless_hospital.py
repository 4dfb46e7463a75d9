"""A small hospital's tables, and everything that may happen to them between two runs."""

from dataclasses import dataclass, replace
from itertools import count

from sqlalchemy import text

from tests.support.days import FIRST, Days, day
from tests.support.stories import event
from theatreplan.analytics.weights.space import EQUAL
from theatreplan.etl.database import SQL_FOLDER
from theatreplan.etl.store import approvals, schema
from theatreplan.service.context import open_service
from theatreplan.service.environment import Environment

WEEK = 7
LEAD = 4
NOTICE = 2
LOG_LAG = 3
MAX_CHANGED = 2
BEDS = {"ward": 3, "icu": 1}
SETTINGS = f"""
[input]\nmax_rejected_share = 1
[service]\nmax_shrink = 1\nrebook_days = 10\nnotice_days = {NOTICE}
log_lag_days = {LOG_LAG}\nmax_changed = {MAX_CHANGED}
"""
STAYS = [(0, 0, 0), (0, 1, 0), (0, 3, 0), (1, 2, 0), (2, 4, 0), (1, 4, 2), (0, 1, 1)]
"""Days before surgery, from surgery on, and of those in the ICU."""
ANY = range(100)


@dataclass
class Inpatient:
    unit: str
    until: int
    ward_days_to_follow: int = 0
    planned_until: int = 0
    is_dated: bool = True
    """Whether the ward reports `until` as the expected discharge."""


def count_days_to(date):
    """Return a date's number, counted from the first horizon's start."""
    return (date - FIRST).days


class RestlessHospital:
    """The attributes hold the truth, which the service must find from the tables.

    Each session has a room of its own, by which the tests know it whatever its id.
    """

    def __init__(self, url, home, tally):
        self.hospital = Days(url, home)
        self.tally = tally
        self.ids = count()
        environment = Environment(home=home, database_url=url)
        with (
            open_service(environment, check_schema=False) as self.service,
            self.service.store.transaction() as connection,
        ):
            connection.exec_driver_sql("DROP SCHEMA IF EXISTS theatreplan, hospital CASCADE")
            connection.exec_driver_sql((SQL_FOLDER / "reference_hospital.sql").read_text())
            schema.migrate(connection)
            approvals.approve(connection, EQUAL, "the test")
        self.the_settings_change(WEEK, 30, 0)
        self.today = -LEAD
        self.keeps_a_log = False
        self.waiting = set()
        self.people = {}
        self.inpatients = {}
        self.operated = set()
        self.withdrawn = set()
        """The cases that left the list since the last night, each with its booked day."""
        self.slots = {}
        """The slot and the turnover with which each horizon was planned."""
        self.unreported = []
        """The outcomes that the log and the list do not have yet."""
        self.reports_again_on = self.today
        self.wrong_rows = []
        """The operations that the log has, and that did not take place. Each is corrected after a night."""
        self.next_session_id = 1
        self.is_calm = True
        """Whether nothing has happened since the last night that could cost anyone a booking."""

    def fetch_rows(self, query, **values):
        with self.hospital.engine.connect() as connection:
            return connection.execute(text(query), values).all()

    def read_bookings(self):
        return self.fetch_rows("""
            SELECT p.* FROM theatreplan.published_schedule p
            JOIN theatreplan.bookings b USING (horizon_start, case_id, session_id, date)
            WHERE b.status = 'booked' ORDER BY case_id
        """)

    def list_bookings_to_come(self):
        return [row for row in self.read_bookings() if count_days_to(row.date) > self.today]

    def find_horizon(self, date):
        return day(count_days_to(date) // WEEK * WEEK)

    def pick(self, things, choice):
        """Return one of the things, or None if there are none."""
        things = sorted(things)
        return things[choice % len(things)] if things else None

    def list_future_sessions(self):
        query = "SELECT session_id FROM hospital.sessions WHERE date >= :day AND specialty = 'ENT'"
        return [session_id for (session_id,) in self.fetch_rows(query, day=day(self.today))]

    def list_booked_cases(self):
        return [booking.case_id for booking in self.read_bookings() if booking.case_id in self.waiting]

    def add_session(self, number, specialty):
        cells = {"date": number, "minutes": 120, "specialty": specialty, "start_time": "08:00"}
        self.hospital.insert("sessions", session_id=f"s{self.next_session_id}", room=f"{specialty} {number}", **cells)
        self.next_session_id += 1

    # What happens to the waiting list.

    @event(stay=STAYS, minutes=[30, 60, 90], due_in=range(31), same_person_as=[None, None, 0, 1, 2, 3])
    def a_patient_arrives(self, stay, minutes, due_in, same_person_as):
        case = f"c{next(self.ids):03}"
        other_case = None if same_person_as is None else self.pick(self.waiting, same_person_as)
        person = self.people[other_case] if other_case else f"p-{case}"
        self.people[case] = person
        self.waiting.add(case)
        days = dict(zip(("preop_days", "stay_days", "icu_days"), stay, strict=True))
        dates = {"earliest_date": self.today - 1, "due_date": self.today + due_in}
        self.hospital.add_cases(case, patient_id=person, expected_minutes=minutes, **days, **dates)

    @event(choice=ANY)
    def a_booked_patient_withdraws(self, choice):
        booking = self.pick(self.list_bookings_to_come(), choice)
        if booking and booking.case_id in self.waiting:
            self.hospital.remove_cases(booking.case_id)
            self.waiting.discard(booking.case_id)
            self.inpatients.pop(booking.case_id, None)
            self.report_the_wards()
            self.withdrawn.add((booking.case_id, booking.date))

    @event(choice=ANY, priority="ZZB")
    def a_row_gets_a_typo_or_is_fixed(self, choice, priority):
        if case := self.pick(self.list_booked_cases(), choice):
            self.hospital.update("waiting_list", case, priority=priority)
            self.is_calm &= priority == "Z"  # a fixed row may reveal what was changed meanwhile

    @event(choice=ANY, change=[{"preop_days": 1}, {"expected_minutes": 90}, {"unavailable_to": 3}])
    def a_booked_case_changes(self, choice, change):
        if case := self.pick(self.list_booked_cases(), choice):
            cells = {name: self.today + value if name == "unavailable_to" else value for name, value in change.items()}
            self.hospital.update("waiting_list", case, **cells)
            self.is_calm = False

    @event(choice=ANY, session_choice=ANY)
    def the_office_pins_a_case(self, choice, session_choice):
        case, session = self.pick(self.waiting, choice), self.pick(self.list_future_sessions(), session_choice)
        if case and session:
            self.hospital.update("waiting_list", case, pinned_session=session)
            self.is_calm = False

    # What happens to the grid and the settings.

    @event(choice=ANY, shift=[None, -1, 1, 3])
    def a_session_closes_or_moves(self, choice, shift):
        if session := self.pick(self.list_future_sessions(), choice):
            if shift:
                move = "UPDATE hospital.sessions SET date = date + :by WHERE session_id = :id"
                self.hospital.sql(move, by=shift, id=session)
            else:
                self.hospital.remove_sessions(session)
            self.is_calm = False

    @event(weight=0.3, ahead=[0, LEAD])
    def a_week_closes(self, ahead):
        start = self.find_horizon(day(self.today + ahead))
        self.hospital.sql("DELETE FROM hospital.sessions WHERE date - :start BETWEEN 0 AND 6", start=start)
        self.is_calm = False

    @event(shift=[None, 1, 2])
    def the_sessions_get_other_ids(self, shift):
        """Give all sessions new ids, or shift their ids so that most belong to another session. The pins follow."""
        shift = shift or self.next_session_id
        self.next_session_id += shift
        for table, column in (("sessions", "session_id"), ("waiting_list", "pinned_session")):
            self.hospital.sql(f"UPDATE hospital.{table} SET {column} = 's' || substr({column}, 2)::integer + {shift}")

    @event(days=[WEEK, 3], slot=[30, 15, 60], turnover=[0, 15])
    def the_settings_change(self, days, slot, turnover):
        self.hospital.configure(
            f"[horizon]\ndays = {days}\n[model]\nslot_minutes = {slot}\nturnover_minutes = {turnover}\n{SETTINGS}"
        )
        self.slot = slot, turnover
        self.service = replace(self.service)  # which reads the settings again

    # What happens to the wards.

    @event(unit=list(BEDS), beds=[3, 2, 1, 0], ahead=range(9), length=range(5))
    def beds_close_or_open(self, unit, beds, ahead, length):
        self.hospital.set_beds(unit, beds, self.today + ahead, self.today + ahead + length)
        self.is_calm = False

    @event(number=[1, 3, 6], nights=[1, 2, 9], is_dated=[False, False, True])
    def emergencies_come(self, number, nights, is_dated):
        for _ in range(number):
            name = f"emergency{next(self.ids)}"
            self.people[name] = name
            self.inpatients[name] = Inpatient("ward", self.today + nights, is_dated=is_dated)
        self.report_the_wards()

    @event(choice=ANY, shift=[1, 3, -1, -2])
    def a_discharge_comes_early_or_late(self, choice, shift):
        if case := self.pick(self.inpatients, choice):
            self.inpatients[case].until = max(self.today, self.inpatients[case].until + shift)
            self.report_the_wards()

    @event(choice=ANY)
    def a_patient_is_admitted_early(self, choice):
        soon = [row for row in self.read_bookings() if count_days_to(row.admission_date) == self.today + 1]
        if booking := self.pick((row for row in soon if row.stay_days), choice):
            self.admit(booking)
            self.report_the_wards()

    def admit(self, booking):
        is_in = any(self.people[case] == self.people[booking.case_id] for case in self.inpatients)
        if booking.case_id in self.waiting and not is_in:
            self.inpatients[booking.case_id] = Inpatient("ward", count_days_to(booking.date) + booking.stay_days - 1)

    def report_the_wards(self):
        self.hospital.sql("DELETE FROM hospital.inpatients")
        self.hospital.insert("inpatients", bed_unit="medical")  # so that the table is never empty
        for case, stay in self.inpatients.items():
            until = stay.until if stay.is_dated else None
            self.hospital.insert("inpatients", case_id=case, bed_unit=stay.unit, expected_discharge=until)

    def discharge_and_transfer(self):
        for case, stay in list(self.inpatients.items()):
            if stay.until < self.today and stay.ward_days_to_follow:
                self.inpatients[case] = Inpatient("ward", stay.until + stay.ward_days_to_follow)
            elif stay.until < self.today:
                del self.inpatients[case]

    # What happens in the theatres, and what the log makes of it.

    @event(days=range(1, LOG_LAG + 1))
    def the_log_and_the_list_fall_behind(self, days):
        if self.keeps_a_log and self.reports_again_on <= self.today and not self.wrong_rows:
            self.reports_again_on = self.today + 1 + days

    @event(choice=ANY)
    def the_log_gets_a_row_with_the_wrong_case(self, choice):
        booking = self.pick(self.list_bookings_to_come(), choice)
        if booking and self.keeps_a_log and self.reports_again_on <= self.today:
            self.log_by_mistake(booking.case_id, None)

    def log_by_mistake(self, case, true_outcome):
        self.hospital.insert("theatre_log", case_id=case, date=self.today, outcome="done", procedure="a mistake")
        self.wrong_rows.append((case, self.today, true_outcome))

    def correct_the_log(self):
        self.hospital.sql("DELETE FROM hospital.theatre_log WHERE procedure = 'a mistake'")
        self.unreported += [row for row in self.wrong_rows if row[-1]]
        self.wrong_rows = []

    def report_the_outcomes(self):
        if self.reports_again_on <= self.today:
            for case, number, outcome in self.unreported:
                if self.keeps_a_log:
                    self.hospital.insert("theatre_log", case_id=case, date=number, outcome=outcome, actual_minutes=60)
                if outcome == "done":
                    self.hospital.remove_cases(case)
            self.unreported = []

    def cancel(self, booking, cancelled_by, is_mislogged):
        self.tally["cancellations"] += 1
        self.is_calm = False
        if is_mislogged and self.keeps_a_log and self.reports_again_on <= self.today:
            self.log_by_mistake(booking.case_id, f"cancelled_by_{cancelled_by}")
        else:
            self.unreported.append((booking.case_id, self.today, f"cancelled_by_{cancelled_by}"))

    def operate(self, booking):
        case = booking.case_id
        self.tally["operations"] += 1
        self.unreported.append((case, self.today, "done"))
        for other in [inpatient for inpatient in self.inpatients if self.people[inpatient] == self.people[case]]:
            del self.inpatients[other]
            self.is_calm &= other == case
        discharge = count_days_to(booking.discharge_date)
        if booking.icu_days:
            last_icu_day = self.today + booking.icu_days - 1
            self.inpatients[case] = Inpatient("icu", last_icu_day, booking.stay_days - booking.icu_days, discharge)
        elif booking.stay_days:
            self.inpatients[case] = Inpatient("ward", discharge)
        self.operated.add((case, booking.date))
        self.waiting.remove(case)
