"""A hospital that a test builds row by row, and runs day by day.

Days are numbered from the first horizon's start.
"""

from datetime import date, timedelta
from functools import partial

import pytest

from tests.support.mail_server import text_of
from tests.support.service import Hospital
from tests.support.snapshots import read_csv
from theatreplan.etl.validation import table_validator
from theatreplan.service import freshness
from theatreplan.service.schedule_job import solve

FIRST = date(2027, 3, 1)
SETTINGS = "[targets]\nor_use = 1\nbed_use = 1\nsurgeries = 50\n"
NO_CAUTION = "[risk]\ncancellation_cost = 0\n"
"""For a test that needs sessions or wards to be booked to the last minute or bed."""
_DATES = ("date", "earliest_date", "due_date", "unavailable_from", "unavailable_to", "expected_discharge")


def day(number):
    """Return the date of a numbered day."""
    return FIRST + timedelta(days=number)


class Days(Hospital):
    """The hospital's tables, the service's runs, and what those publish."""

    def __init__(self, url, home, cli=None, mail_server=None):
        super().__init__(url, home)
        self.first = FIRST
        self.second = day(14)
        self.cli = cli
        self.mail_server = mail_server

    def configure(self, more=""):
        (self.home / "hospital.toml").write_text(SETTINGS + more)

    def insert(self, table, **cells):
        cells = _convert_days_to_dates(cells)
        self.sql(f"INSERT INTO hospital.{table} ({', '.join(cells)}) VALUES (:{', :'.join(cells)})", **cells)

    def update(self, table, key, **cells):
        column = {"sessions": "session_id", "bed_capacity": "bed_unit"}.get(table, "case_id")
        changes = ", ".join(f"{name} = :{name}" for name in cells)
        self.sql(
            f"UPDATE hospital.{table} SET {changes} WHERE {column} = :key", key=key, **_convert_days_to_dates(cells)
        )

    def add_cases(self, *ids, **cells):
        usual = {"specialty": "ENT", "expected_minutes": 60, "stay_days": 0, "bed_unit": "ward", "priority": "B"}
        for case_id in ids:
            self.insert("waiting_list", case_id=case_id, **usual | {"earliest_date": -55} | cells)

    def add_sessions(self, minutes=60, **days):
        for name, number in days.items():
            cells = {"date": number, "minutes": minutes, "specialty": "ENT", "room": name, "start_time": "08:00"}
            self.insert("sessions", session_id=name, **cells)

    def set_beds(self, unit, beds, first=-10, last=200):
        span = {"unit": unit, "first": day(first), "last": day(last)}
        self.sql(
            """
            DELETE FROM hospital.bed_capacity WHERE bed_unit = :unit AND date BETWEEN :first AND :last;
            INSERT INTO hospital.bed_capacity SELECT :unit, :first + n, :beds, 0
            FROM generate_series(0, :last - :first) n
            """,
            beds=beds,
            **span,
        )

    def remove_cases(self, *ids):
        self.sql("DELETE FROM hospital.waiting_list WHERE case_id = ANY(:ids)", ids=list(ids))

    def remove_sessions(self, *ids):
        self.sql("DELETE FROM hospital.sessions WHERE session_id = ANY(:ids)", ids=list(ids))

    def run(self, today, *arguments, start=0, status=0):
        """Run the horizon from day `start`, or the nightly replan if that is None, and return the output."""
        which = ("--open-horizons",) if start is None else ("--start", day(start))
        outcome = self.cli("run", "--today", day(today), *which, *arguments)
        assert outcome.status == status, outcome.text
        return outcome.text

    def run_nightly(self, today, **options):
        return self.run(today, start=None, **options)

    def read_bookings(self):
        """Return the session of each booking that is still to come."""
        return dict(self.sql("SELECT case_id, session_id FROM theatreplan.bookings WHERE status = 'booked'"))

    def read_history(self, case_id, columns="session_id, status"):
        """Return these columns of the case's bookings, oldest first."""
        return self.sql(
            f"SELECT {columns} FROM theatreplan.bookings WHERE case_id = :id ORDER BY booking_id", id=case_id
        )

    def find_folder(self, start=0):
        """Return the report folder of the horizon's current version."""
        return max((self.home / "reports" / str(day(start))).iterdir(), key=lambda path: int(path.name[1:]))

    def read_file(self, name, start=0):
        """Return the rows of one of the current version's files, by case id."""
        return {row["case_id"]: row for row in read_csv(self.find_folder(start) / f"{name}.csv")}

    def read_changes(self, start=0):
        return {case: row["action"] for case, row in self.read_file("changes", start).items()}

    def read_action_items(self):
        return set(self.sql("SELECT kind, case_id FROM theatreplan.attention WHERE closed_on IS NULL"))

    def take_mail(self):
        """Return the texts of the mail since the last call, without the alerts about days that are not planned."""
        unplanned = (freshness.HORIZON_OVERDUE, freshness.GAP)
        texts = [text_of(message) for message in self.mail_server.messages if message["Subject"] not in unplanned]
        self.mail_server.messages.clear()
        return texts


def _convert_days_to_dates(cells):
    return {name: day(cell) if name in _DATES and isinstance(cell, int) else cell for name, cell in cells.items()}


@pytest.fixture
def fast_runs(monkeypatch):
    """Speed up tests of many runs: skip Great Expectations, and use the short search, which is exact at this size."""
    monkeypatch.setattr(table_validator, "GreatExpectations", table_validator.Direct)
    monkeypatch.setattr(solve, "Options", partial(solve.Options, quick=True, threads=1))


@pytest.fixture
def days(hospital, cli, mail_server, fast_runs):
    """Return a hospital with nine beds, no sessions, and four cases that never get one, so the list is never empty."""
    empty_hospital = Days(hospital.url, hospital.home, cli, mail_server)
    empty_hospital.sql(
        "DELETE FROM hospital.waiting_list; DELETE FROM hospital.sessions; DELETE FROM hospital.bed_capacity"
    )
    empty_hospital.configure()
    empty_hospital.set_beds("ward", 9)
    empty_hospital.add_cases("eye1", "eye2", "eye3", "eye4", specialty="Eyes", priority="C", earliest_date=-10)
    return empty_hospital
