"""A made-up hospital that moves through time: bookings are carried out and logged, and new patients arrive."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from random import Random

from theatreplan.etl.snapshot import Record
from theatreplan.etl.synthetic.log import draw_log
from theatreplan.etl.synthetic.year import SyntheticYear

PAST_CASES_PER_ROOM = 375
MEAN_START_DELAY = 15
TURNOVER = 5
ALLOWED_OVERRUN = 15
"""These three are in minutes."""
_OUT_OF_TIME = {
    "outcome": "cancelled_by_hospital",
    "cancellation_cause": "no_time",
    "actual_minutes": None,
    "actual_stay_days": None,
}


class RollingHospital:
    """The waiting list and the theatre log of a made-up hospital, from one horizon to the next."""

    def __init__(self, hospital: SyntheticYear) -> None:
        self.hospital = hospital
        self._tables = hospital.tables()
        self._random = Random(hospital.seed)
        self._sessions = {
            ((session["date"] - hospital.start).days % 14, session["session_id"][4:]): session
            for session in self._tables["sessions"]
        }
        cases = self._tables["waiting_list"] + self._tables["arrivals"]
        self._untreated = {case["case_id"]: case for case in cases}
        log_end = hospital.start - timedelta(days=8)
        self._log = draw_log(cases, end=log_end, cases=PAST_CASES_PER_ROOM * hospital.rooms, days=180)
        self._possible_log_rows = defaultdict(list)
        """For each procedure, the rows from which the result of an operation is drawn."""
        for row in draw_log(cases, end=log_end, seed=1):
            self._possible_log_rows[row["procedure"]].append(row)

    def write(self, start: date, today: date, folder: Path) -> Path:
        """Write the snapshot for the horizon from `start`, as it is known today, and return the folder."""
        shift = start - self.hospital.start
        known = [case for case in self._untreated.values() if case["earliest_date"] <= today]
        tables = {
            "sessions": [_shift_session(session, shift) for session in self._tables["sessions"]],
            "beds": [_shift_beds(row, shift) for row in self._tables["beds"]],
            "waiting_list": [_drop_listed_date(case) for case in known],
            "theatre_log": self._log,
        }
        return replace(self.hospital, start=start).write_tables(tables, folder)

    def operate(self, bookings: Iterable[Record]) -> None:
        """Carry out and log these bookings, each with a `case_id`, a `date`, a `session_id` and a `start_time`.

        A case that the hospital cancels stays on the list.
        """
        in_order = sorted(bookings, key=itemgetter("date", "session_id", "start_time"))
        for (day, _), session_bookings in groupby(in_order, key=itemgetter("date", "session_id")):
            self._run_session(day, list(session_bookings))

    def _run_session(self, day: date, bookings: list[Record]) -> None:
        """Log a session's cases in turn. It may start late, and a case starts only if it should end in time."""
        session = self._sessions[(day - self.hospital.start).days % 14, bookings[0]["session_id"][4:]]
        start = datetime.combine(day, time.fromisoformat(session["start_time"]))
        latest_end = start + timedelta(minutes=session["minutes"] + ALLOWED_OVERRUN)
        clock = start + timedelta(minutes=round(self._random.expovariate(1 / MEAN_START_DELAY)))
        for booking in bookings:
            case = self._untreated[booking["case_id"]]
            as_planned = {"outcome": "done", "actual_minutes": case["expected_minutes"], "procedure": case["procedure"]}
            row = self._random.choice(self._possible_log_rows[case["procedure"]] or [as_planned])
            if row["outcome"] == "cancelled_by_hospital":
                row = row | {"cancellation_cause": self._random.choice(("no_bed", "clinical"))}
            elif row["outcome"] == "done" and clock + timedelta(minutes=case["expected_minutes"]) > latest_end:
                row = row | _OUT_OF_TIME
            elif row["outcome"] == "done":
                row = row | {"in_time": f"{clock:%H:%M}"}
                clock += timedelta(minutes=row["actual_minutes"] + TURNOVER)
            self._log.append(row | {"case_id": case["case_id"], "date": day})
            if row["outcome"] != "cancelled_by_hospital":
                del self._untreated[case["case_id"]]


def _shift_session(session: Record, shift: timedelta) -> Record:
    """Return the session on a later date. Its id begins with the month and the day, so that changes too."""
    day = session["date"] + shift
    return session | {"date": day, "session_id": f"{day:%m%d}{session['session_id'][4:]}"}


def _shift_beds(row: Record, shift: timedelta) -> Record:
    # After the first horizon, the only inpatients are those whom the plans have admitted.
    return row | {"date": row["date"] + shift, "occupied": 0 if shift else row["occupied"]}


def _drop_listed_date(case: Record) -> Record:
    return {column: value for column, value in case.items() if column != "listed_date"}
