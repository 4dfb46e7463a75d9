"""Whether a restless hospital really has the time and the bed for an operation. It uses none of the product's rules."""

from collections import defaultdict
from math import ceil, inf

from tests.support.restless_hospital import NOTICE, count_days_to


def list_bed_days(surgery, preop_days, stay_days, icu_days):
    """Return the unit and the day of each bed that an operation on the day `surgery` needs."""
    days = range(surgery - int(preop_days), surgery + int(stay_days))
    return [("icu" if surgery <= number < surgery + icu_days else "ward", number) for number in days]


def list_booked_beds(booking):
    preop_days = (booking.date - booking.admission_date).days
    return list_bed_days(count_days_to(booking.date), preop_days, booking.stay_days, booking.icu_days)


def list_days_in_hospital(booking):
    return {count_days_to(booking.date), *(number for _, number in list_booked_beds(booking))}


class Capacity:
    """The hospital's sessions and beds tonight, and who lies in those beds."""

    def __init__(self, truth):
        self.truth = truth
        self.sessions = truth.fetch_rows("SELECT * FROM hospital.sessions")
        self.cases = {row.case_id: row for row in truth.fetch_rows("SELECT * FROM hospital.waiting_list")}
        self.beds = defaultdict(lambda: inf)
        for row in truth.fetch_rows("SELECT * FROM hospital.bed_capacity"):
            self.beds[row.bed_unit, count_days_to(row.date)] = row.beds

    def find_inpatients(self, unit, number, *, undated=False, at_most=False):
        """Return the people who are expected in a unit on a day.

        With `undated`, those without a discharge date count on every day. With `at_most`, a patient in intensive
        care returns to the ward at least until the planned discharge, and one in the ward keeps that bed meanwhile.
        """
        people = set()
        for case, stay in self.truth.inpatients.items():
            last_ward_day = max(stay.until + stay.ward_days_to_follow, stay.planned_until if at_most else -inf)
            if not stay.is_dated:
                is_there = undated and unit == "ward"
            elif number <= stay.until:
                is_there = unit == stay.unit
            else:
                is_there = unit == "ward" and stay.ward_days_to_follow and number <= last_ward_day
            if is_there:
                people.add(self.truth.people[case])
        return people

    def find_booked(self, unit, number, bookings):
        return {self.truth.people[row.case_id] for row in bookings if (unit, number) in list_booked_beds(row)}

    def can_keep(self, booking, others):
        """Return whether the booking could have stayed as it was, beside the other bookings."""
        case = self.cases[booking.case_id]
        admission = count_days_to(booking.date) - case.preop_days
        is_near = admission <= self.truth.today + NOTICE or self.is_near(booking)
        if admission < min(count_days_to(booking.admission_date), self.truth.today + NOTICE):
            return False
        same = [session for session in self.sessions if (session.room, session.date) == (booking.room, booking.date)]
        return any(self.fits(case, session, others, inpatients=is_near, undated=False) for session in same)

    def list_places(self, booking, others):
        """Return the sessions of the booking's horizon to which it could have moved, beside the other bookings."""
        case = self.cases[booking.case_id]
        person = self.truth.people[case.case_id]
        if any(self.truth.people[other] == person for other in self.truth.inpatients if other != case.case_id):
            return []  # nobody can tell which of the person's days in hospital are spoken for
        return [
            session.room
            for session in self.sessions
            if self.truth.find_horizon(session.date) == booking.horizon_start
            and count_days_to(session.date) - case.preop_days >= self.truth.today + NOTICE
            and self.fits(case, session, others, inpatients=True, undated=True)
        ]

    def is_near(self, booking):
        return count_days_to(booking.admission_date) <= self.truth.today + NOTICE

    def fits(self, case, session, others, *, inpatients, undated):
        is_away = case.unavailable_to and session.date <= case.unavailable_to
        if is_away or session.date < case.earliest_date or session.specialty != case.specialty:
            return False

        slot, turnover = self.truth.slots[self.truth.find_horizon(session.date)]
        booked = sum(row.minutes for row in others if (row.room, row.date) == (session.room, session.date))
        if booked + slot * ceil((case.expected_minutes + turnover) / slot) > session.minutes:
            return False

        surgery = count_days_to(session.date)
        needed = list_bed_days(surgery, case.preop_days or 0, case.stay_days, case.icu_days or 0)
        person = self.truth.people[case.case_id]
        days = {surgery, *(number for _, number in needed)}
        if any(self.truth.people[row.case_id] == person and days & list_days_in_hospital(row) for row in others):
            return False

        for unit, number in needed:
            taken = self.find_booked(unit, number, others)
            if inpatients:
                taken |= self.find_inpatients(unit, number, undated=undated, at_most=True)
            if len(taken - {person}) >= self.beds[unit, number]:
                return False
        return True
