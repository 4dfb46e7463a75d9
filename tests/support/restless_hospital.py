"""A small hospital's tables, and everything that Hypothesis may make happen to them between two runs."""

from dataclasses import dataclass
from itertools import count

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule
from sqlalchemy import text

from tests.support.days import FIRST, Days, day
from theatreplan.analytics.weights.space import EQUAL
from theatreplan.etl.database import SQL_FOLDER
from theatreplan.etl.store import approvals, schema
from theatreplan.service.context import open_service
from theatreplan.service.environment import Environment

WEEK = 7
LEAD = 4
NOTICE = 2
BEDS = {"ward": 3, "icu": 1}
SETTINGS = f"""
[horizon]\ndays = {WEEK}
[service]\nmax_shrink = 1\nrebook_days = 10\nnotice_days = {NOTICE}
[input]\nmax_rejected_share = 1
"""
STAYS = [(0, 0, 0), (0, 1, 0), (0, 3, 0), (1, 2, 0), (2, 4, 0), (1, 4, 2), (0, 1, 1)]
"""Days before surgery, from surgery on, and of those in the ICU."""
any_choice = st.integers(0, 99)


@dataclass
class Inpatient:
    unit: str
    until: int
    ward_days_to_follow: int = 0


def count_days_to(date):
    """Return a date's number, counted from the first horizon's start."""
    return (date - FIRST).days


class RestlessHospital(RuleBasedStateMachine):
    """Each rule is one event. The attributes hold the truth, which the service must find from the tables."""

    def __init__(self, url, home, tally):
        super().__init__()
        self.hospital = Days(url, home)
        self.tally = tally
        self.ids = count()
        self.hospital.configure(SETTINGS)
        environment = Environment(home=home, database_url=url)
        with (
            open_service(environment, check_schema=False) as self.service,
            self.service.store.transaction() as connection,
        ):
            connection.exec_driver_sql("DROP SCHEMA IF EXISTS theatreplan, hospital CASCADE")
            connection.exec_driver_sql((SQL_FOLDER / "reference_hospital.sql").read_text())
            schema.migrate(connection)
            approvals.approve(connection, EQUAL, "the test")
        self.today = -LEAD
        self.waiting = set()
        self.inpatients = {}
        self.operated = set()
        self.history = []
        self.versions = {}
        self.done_rows = set()
        self.people = {}
        self.left_the_day_before = set()
        self.replanned_on = None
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

    def pick(self, things, choice):
        """Return one of the things, or None if there are none."""
        things = sorted(things)
        return things[choice % len(things)] if things else None

    def list_future_sessions(self):
        return [
            session_id
            for (session_id,) in self.fetch_rows(
                "SELECT session_id FROM hospital.sessions WHERE date >= :day", day=day(self.today)
            )
        ]

    def list_booked_cases(self):
        return [booking.case_id for booking in self.read_bookings() if booking.case_id in self.waiting]

    # What happens to the list, the grid and the wards.

    @rule(
        stay=st.sampled_from(STAYS),
        minutes=st.sampled_from([30, 60, 90]),
        due_in=st.integers(0, 30),
        same_person_as=st.none() | any_choice,
    )
    def a_patient_arrives(self, stay, minutes, due_in, same_person_as):
        case = f"c{next(self.ids):03}"
        other_case = None if same_person_as is None else self.pick(self.waiting, same_person_as)
        person = self.people[other_case] if other_case else f"p-{case}"
        self.people[case] = person
        self.waiting.add(case)
        days = dict(zip(("preop_days", "stay_days", "icu_days"), stay, strict=True))
        dates = {"earliest_date": self.today - 1, "due_date": self.today + due_in}
        self.hospital.add_cases(case, patient_id=person, expected_minutes=minutes, **days, **dates)

    @rule(choice=any_choice)
    def a_booked_patient_withdraws(self, choice):
        if booking := self.pick((row for row in self.read_bookings() if count_days_to(row.date) > self.today), choice):
            self.hospital.remove_cases(booking.case_id)
            self.waiting.discard(booking.case_id)
            self.inpatients.pop(booking.case_id, None)
            self.report_the_wards()
            if count_days_to(booking.date) == self.today + 1:  # by the next run, that looks like an operation
                self.left_the_day_before.add((booking.case_id, booking.date))

    @rule(choice=any_choice, priority=st.sampled_from("ZZB"))
    def a_row_gets_a_typo_or_is_fixed(self, choice, priority):
        if case := self.pick(self.list_booked_cases(), choice):
            self.hospital.update("waiting_list", case, priority=priority)
            self.is_calm &= priority == "Z"  # a fixed row may reveal what was changed meanwhile

    @rule(
        choice=any_choice, change=st.sampled_from([{"preop_days": 1}, {"expected_minutes": 90}, {"unavailable_to": 3}])
    )
    def a_booked_case_changes(self, choice, change):
        if case := self.pick(self.list_booked_cases(), choice):
            cells = {name: self.today + value if name == "unavailable_to" else value for name, value in change.items()}
            self.hospital.update("waiting_list", case, **cells)
            self.is_calm = False

    @rule(choice=any_choice, session_choice=any_choice)
    def the_office_pins_a_case(self, choice, session_choice):
        if (case := self.pick(self.waiting, choice)) and (
            session := self.pick(self.list_future_sessions(), session_choice)
        ):
            self.hospital.update("waiting_list", case, pinned_session=session)
            self.is_calm = False

    @rule(choice=any_choice, shift=st.sampled_from([None, -1, 1, 3]))
    def a_session_closes_or_moves(self, choice, shift):
        if (session := self.pick(self.list_future_sessions(), choice)) and not session.startswith("eyes"):
            if shift:
                self.hospital.sql(
                    "UPDATE hospital.sessions SET date = date + :by WHERE session_id = :id", by=shift, id=session
                )
            else:
                self.hospital.remove_sessions(session)
            self.is_calm = False

    @rule(unit=st.sampled_from(list(BEDS)), beds=st.integers(0, 3), ahead=st.integers(0, 8), length=st.integers(0, 4))
    def beds_close_or_open(self, unit, beds, ahead, length):
        self.hospital.set_beds(unit, beds, self.today + ahead, self.today + ahead + length)
        self.is_calm = False

    @rule(choice=any_choice, shift=st.sampled_from([-2, -1, 1, 3]))
    def a_discharge_comes_early_or_late(self, choice, shift):
        if case := self.pick(self.inpatients, choice):
            self.inpatients[case].until = max(self.today, self.inpatients[case].until + shift)
            self.is_calm &= shift < 0
            self.report_the_wards()

    @rule(choice=any_choice)
    def a_patient_is_admitted_early(self, choice):
        soon = [
            row for row in self.read_bookings() if count_days_to(row.admission_date) == self.today + 1 and row.stay_days
        ]
        if booking := self.pick(soon, choice):
            self.admit(booking)
            self.is_calm = False
            self.report_the_wards()

    def admit(self, booking):
        if booking.case_id in self.waiting and all(
            self.people[case] != self.people[booking.case_id] for case in self.inpatients
        ):
            self.inpatients[booking.case_id] = Inpatient("ward", count_days_to(booking.date) + booking.stay_days - 1)

    def report_the_wards(self):
        self.hospital.sql("DELETE FROM hospital.inpatients")
        for case, stay in self.inpatients.items():
            self.hospital.insert("inpatients", case_id=case, bed_unit=stay.unit, expected_discharge=stay.until)

    def discharge_and_transfer(self):
        for case, stay in list(self.inpatients.items()):
            if stay.until < self.today and stay.ward_days_to_follow:
                self.inpatients[case] = Inpatient("ward", stay.until + stay.ward_days_to_follow)
            elif stay.until < self.today:
                del self.inpatients[case]

    def operate(self, booking, cancelled_by):
        case = booking.case_id
        if self.keeps_a_log:
            outcome = f"cancelled_by_{cancelled_by}" if cancelled_by else "done"
            self.hospital.insert(
                "theatre_log", case_id=case, date=self.today, outcome=outcome, actual_minutes=booking.minutes
            )
        self.tally["cancellations" if cancelled_by else "operations"] += 1
        if cancelled_by:
            self.is_calm = False
            return
        for other in [inpatient for inpatient in self.inpatients if self.people[inpatient] == self.people[case]]:
            del self.inpatients[other]
            self.is_calm &= other == case
        if booking.icu_days:
            self.inpatients[case] = Inpatient(
                "icu", self.today + booking.icu_days - 1, booking.stay_days - booking.icu_days
            )
        elif booking.stay_days:
            self.inpatients[case] = Inpatient("ward", count_days_to(booking.discharge_date))
        self.operated.add((case, booking.date))
        self.hospital.remove_cases(case)
        self.waiting.remove(case)
