"""A made-up hospital that lives on: what is booked gets done and logged, and new patients keep coming."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from random import Random

from theatreplan.etl.snapshot import Record
from theatreplan.etl.synthetic.log import log_for
from theatreplan.etl.synthetic.year import SyntheticYear

PAST_CASES = 1500


class SyntheticLife:
    def __init__(self, hospital: SyntheticYear) -> None:
        self.hospital, self._tables, self._random = hospital, hospital.tables(), Random(hospital.seed)
        self._waiting = {it["case_id"]: it for it in self._tables["waiting_list"] + self._tables["arrivals"]}
        cases, end = list(self._waiting.values()), hospital.start - timedelta(days=8)
        self._log = log_for(cases, end=end, cases=PAST_CASES, days=180)
        self._fates = defaultdict(list)
        for row in log_for(cases, end=end, seed=1):
            self._fates[row["procedure"]].append(row)

    def write(self, start: date, today: date, folder: Path) -> Path:
        """The snapshot for the horizon from `start`, as it is known today."""
        shift = start - self.hospital.start
        sessions = [
            it | {"date": it["date"] + shift, "session_id": f"{it['date'] + shift:%m%d}{it['session_id'][4:]}"}
            for it in self._tables["sessions"]
        ]
        # After the first horizon, the only inpatients are those whom the plans have admitted.
        beds = [
            it | {"date": it["date"] + shift, "occupied": 0 if shift else it["occupied"]} for it in self._tables["beds"]
        ]
        listed = (it for it in self._waiting.values() if it["earliest_date"] <= today)
        waiting = [{column: value for column, value in it.items() if column != "listed_date"} for it in listed]
        tables = {"sessions": sessions, "beds": beds, "waiting_list": waiting, "theatre_log": self._log}
        return replace(self.hospital, start=start).write_tables(tables, folder)

    def operate(self, bookings: Iterable[Record]) -> None:
        """Each has a `case_id` and a `date`. Whoever the hospital cancels stays on the list."""
        for booking in sorted(bookings, key=lambda it: (it["date"], it["case_id"])):
            case = self._waiting[booking["case_id"]]
            planned = {"outcome": "done", "actual_minutes": case["expected_minutes"], "procedure": case["procedure"]}
            fate = self._random.choice(self._fates[case["procedure"]] or [planned])
            self._log.append(fate | {"case_id": case["case_id"], "date": booking["date"]})
            if fate["outcome"] != "cancelled_by_hospital":
                del self._waiting[case["case_id"]]
