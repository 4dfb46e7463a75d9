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
from theatreplan.service.context import connected
from theatreplan.service.environment import Environment

WEEK, LEAD, NOTICE = 7, 4, 2
BEDS = {"ward": 3, "icu": 1}
SETTINGS = f"""
[horizon]\ndays = {WEEK}
[service]\nmax_shrink = 1\nrebook_days = 10\nnotice_days = {NOTICE}
[input]\nmax_rejected_share = 1
"""
STAYS = [(0, 0, 0), (0, 1, 0), (0, 3, 0), (1, 2, 0), (2, 4, 0), (1, 4, 2), (0, 1, 1)]
"""Days before surgery, from surgery on, and of those in the ICU."""
any_one = st.integers(0, 99)


@dataclass
class Inpatient:
    unit: str
    until: int
    ward_days_to_follow: int = 0


def number(date):
    return (date - FIRST).days


class RestlessHospital(RuleBasedStateMachine):
    def __init__(self, url, home, tally):
        super().__init__()
        self.it, self.tally, self.ids = Days(url, home), tally, count()
        self.it.configure(SETTINGS)
        environment = Environment(home=home, database_url=url)
        with connected(environment, check_schema=False) as self.service, self.service.store.transaction() as connection:
            connection.exec_driver_sql("DROP SCHEMA IF EXISTS theatreplan, hospital CASCADE")
            connection.exec_driver_sql((SQL_FOLDER / "reference_hospital.sql").read_text())
            schema.migrate(connection)
            approvals.approve(connection, EQUAL, "the test")
        self.today, self.waiting, self.inpatients, self.operated = -LEAD, set(), {}, set()
        self.history, self.versions, self.done_rows = [], {}, set()
        self.people, self.gone_on_the_eve = {}, set()
        self.replanned_on = None
        self.is_calm = True
        """Whether nothing has happened since the last night that could cost anyone a booking."""

    def rows(self, query, **values):
        with self.it.engine.connect() as connection:
            return connection.execute(text(query), values).all()

    def live(self):
        return self.rows("""
            SELECT p.* FROM theatreplan.published_schedule p
            JOIN theatreplan.bookings b USING (horizon_start, case_id, session_id, date)
            WHERE b.status = 'booked' ORDER BY case_id
        """)

    def pick(self, things, at):
        return (things := sorted(things)) and things[at % len(things)]

    def sessions_to_come(self):
        return [
            it
            for (it,) in self.rows("SELECT session_id FROM hospital.sessions WHERE date >= :day", day=day(self.today))
        ]

    def promised(self):
        return [it.case_id for it in self.live() if it.case_id in self.waiting]

    # What happens to the list, the grid and the wards.

    @rule(
        stay=st.sampled_from(STAYS),
        minutes=st.sampled_from([30, 60, 90]),
        due_in=st.integers(0, 30),
        twin=st.none() | any_one,
    )
    def a_patient_arrives(self, stay, minutes, due_in, twin):
        case = f"c{next(self.ids):03}"
        self.people[case] = person = (
            self.people.get((twin is not None and self.pick(self.waiting, twin)) or None) or f"p-{case}"
        )
        self.waiting.add(case)
        days = dict(zip(("preop_days", "stay_days", "icu_days"), stay, strict=True))
        dates = {"earliest_date": self.today - 1, "due_date": self.today + due_in}
        self.it.case(case, patient_id=person, expected_minutes=minutes, **days, **dates)

    @rule(at=any_one)
    def a_booked_patient_withdraws(self, at):
        if booking := self.pick((it for it in self.live() if number(it.date) > self.today), at):
            self.it.leaves(booking.case_id)
            self.waiting.discard(booking.case_id)
            self.inpatients.pop(booking.case_id, None)
            self.report_the_wards()
            if number(booking.date) == self.today + 1:  # by the next run, that looks like an operation
                self.gone_on_the_eve.add((booking.case_id, booking.date))

    @rule(at=any_one, priority=st.sampled_from("ZZB"))
    def a_row_gets_a_typo_or_is_mended(self, at, priority):
        if case := self.pick(self.promised(), at):
            self.it.update("waiting_list", case, priority=priority)
            self.is_calm &= priority == "Z"  # a mended row may bring to light what was changed meanwhile

    @rule(at=any_one, change=st.sampled_from([{"preop_days": 1}, {"expected_minutes": 90}, {"unavailable_to": 3}]))
    def a_booked_case_changes(self, at, change):
        if case := self.pick(self.promised(), at):
            cells = {name: value + self.today * (name == "unavailable_to") for name, value in change.items()}
            self.it.update("waiting_list", case, **cells)
            self.is_calm = False

    @rule(at=any_one, where=any_one)
    def the_office_pins_a_case(self, at, where):
        if (case := self.pick(self.waiting, at)) and (session := self.pick(self.sessions_to_come(), where)):
            self.it.update("waiting_list", case, pinned_session=session)
            self.is_calm = False

    @rule(at=any_one, shift=st.sampled_from([None, -1, 1, 3]))
    def a_session_closes_or_moves(self, at, shift):
        if (session := self.pick(self.sessions_to_come(), at)) and not session.startswith("eyes"):
            if shift:
                self.it.sql(
                    "UPDATE hospital.sessions SET date = date + :by WHERE session_id = :id", by=shift, id=session
                )
            else:
                self.it.close(session)
            self.is_calm = False

    @rule(unit=st.sampled_from(list(BEDS)), beds=st.integers(0, 3), ahead=st.integers(0, 8), length=st.integers(0, 4))
    def beds_close_or_open(self, unit, beds, ahead, length):
        self.it.beds(unit, beds, self.today + ahead, self.today + ahead + length)
        self.is_calm = False

    @rule(at=any_one, shift=st.sampled_from([-2, -1, 1, 3]))
    def a_discharge_comes_early_or_late(self, at, shift):
        if case := self.pick(self.inpatients, at):
            self.inpatients[case].until = max(self.today, self.inpatients[case].until + shift)
            self.is_calm &= shift < 0
            self.report_the_wards()

    @rule(at=any_one)
    def a_patient_is_admitted_early(self, at):
        soon = [it for it in self.live() if number(it.admission_date) == self.today + 1 and it.stay_days]
        if booking := self.pick(soon, at):
            self.admit(booking)
            self.is_calm = False
            self.report_the_wards()

    def admit(self, booking):
        if booking.case_id in self.waiting and all(
            self.people[it] != self.people[booking.case_id] for it in self.inpatients
        ):
            self.inpatients[booking.case_id] = Inpatient("ward", number(booking.date) + booking.stay_days - 1)

    def report_the_wards(self):
        self.it.sql("DELETE FROM hospital.inpatients")
        for case, it in self.inpatients.items():
            self.it.insert("inpatients", case_id=case, bed_unit=it.unit, expected_discharge=it.until)

    def see_to_the_wards(self):
        for case, it in list(self.inpatients.items()):
            if it.until < self.today and it.ward_days_to_follow:
                self.inpatients[case] = Inpatient("ward", it.until + it.ward_days_to_follow)
            elif it.until < self.today:
                del self.inpatients[case]

    def operate(self, booking, cancelled_by):
        case = booking.case_id
        if self.keeps_a_log:
            outcome = f"cancelled_by_{cancelled_by}" if cancelled_by else "done"
            self.it.insert(
                "theatre_log", case_id=case, date=self.today, outcome=outcome, actual_minutes=booking.minutes
            )
        self.tally["cancellations" if cancelled_by else "operations"] += 1
        if cancelled_by:
            self.is_calm = False
            return
        for other in [it for it in self.inpatients if self.people[it] == self.people[case]]:
            del self.inpatients[other]
            self.is_calm &= other == case
        if booking.icu_days:
            self.inpatients[case] = Inpatient(
                "icu", self.today + booking.icu_days - 1, booking.stay_days - booking.icu_days
            )
        elif booking.stay_days:
            self.inpatients[case] = Inpatient("ward", number(booking.discharge_date))
        self.operated.add((case, booking.date))
        self.it.leaves(case)
        self.waiting.remove(case)
