"""A made-up year that does not go to plan: it says what really happens to each case, and it has emergencies."""

from dataclasses import dataclass
from datetime import date, timedelta
from random import Random
from typing import Any

from theatreplan.etl.snapshot import Record
from theatreplan.etl.synthetic.catalogue import Catalogue
from theatreplan.etl.synthetic.outcomes import EMERGENCY_STAY, draw_outcome, round_days
from theatreplan.etl.synthetic.year import KNOWN_BY, YEAR_DAYS, SyntheticYear

AS_OF = KNOWN_BY - 1
"""The day on which the snapshot is taken."""
PAST_DAYS = 365
"""The theatre log and the emergencies go back this many days."""
WEEKDAY_FACTORS = (1.10, 1.05, 1.03, 1.02, 1.02, 0.92, 0.86)
"""The emergencies of each weekday from Monday, against the mean."""
DISPERSION = 1.6
"""The variance ÷ the mean of a day's emergencies. It and the weekdays follow a cardiology unit (Hero DMC, India)."""


@dataclass(frozen=True, kw_only=True)
class RoughYear(SyntheticYear):
    """A year with actual minutes and stays, inpatients, and past and future emergencies.

    `has_log`, `short_notice_share` and `bed_load` change no patient and no emergency.
    """

    demand: float = 0.95
    bed_load: float = 0.85
    """The wards are sized so that a demand of 1 asks for this share of the beds that emergencies leave."""
    emergency_beds: float = 1.5
    """For each room, the mean number of the ward's beds that emergencies take."""
    has_log: bool = True
    short_notice_share: float = 0.0
    """The share of the patients who would come at short notice. With 0, the tables have no such column."""

    def _build_settings(self) -> dict[str, Any]:
        return super()._build_settings() | {"input": {"as_of": self._as_of}}

    @property
    def _as_of(self) -> date:
        return self.start + timedelta(days=AS_OF)

    def _draw_patients(self, random: Random, procedures: Catalogue, sessions: list[Record]) -> dict[str, list[Record]]:
        tables = super()._draw_patients(random, procedures, sessions)
        for row in tables["beds"]:
            row["occupied"] = 0  # the table of inpatients names them one by one
        for case in tables["waiting_list"] + tables["arrivals"]:
            case |= draw_outcome(random, case)
            takes_short_notice = random.random() < self.short_notice_share
            if self.short_notice_share:
                case["short_notice"] = "yes" if takes_short_notice else "no"
        operations = self._draw_past_operations(random, procedures, sessions)
        tables["inpatients"] = self._list_inpatients(operations)
        if self.emergency_beds:
            tables["emergencies"] = self._draw_emergencies(random)
        if self.has_log:
            tables["theatre_log"] = [self._make_log_row(done) for done in operations if done["date"] < self._as_of]
        return tables

    def _size_units(self, procedures: Catalogue, sessions: list[Record]) -> dict[str, int]:
        units = super()._size_units(procedures, sessions)
        return units | {"ward": units.get("ward", 0) + round(self.emergency_beds * self.rooms)}

    def _draw_past_operations(self, random: Random, procedures: Catalogue, sessions: list[Record]) -> list[Record]:
        """Draw the operations before the first horizon, in date order. The last week's are only booked so far."""
        operations = []
        fortnight = [session for session in sessions if (session["date"] - self.start).days < 14]
        for days_back in range(14, PAST_DAYS, 14):
            for session in fortnight:
                offered = [entry for entry in procedures[session["specialty"]] if self._can_take(session, entry)]
                minutes_left = 0.85 * self.demand * session["minutes"]
                while offered:
                    procedure = random.choice(offered)
                    minutes = self._compute_booked_minutes(procedure)
                    if minutes > 2 * minutes_left:
                        break
                    minutes_left -= minutes
                    where = {"date": session["date"] - timedelta(days=days_back), "specialty": session["specialty"]}
                    operations.append(where | procedure | draw_outcome(random, procedure))
        operations.sort(key=lambda operation: operation["date"])
        return [{"case_id": f"P{self.seed}-{number:05}"} | row for number, row in enumerate(operations, 1)]

    def _make_log_row(self, operation: Record) -> Record:
        """Return the operation as the log has it. The stay of a patient who is still in hospital is not known."""
        columns = ("case_id", "date", "specialty", "procedure", "expected_minutes", "actual_minutes")
        has_left = operation["date"] + timedelta(days=operation["actual_stay_days"]) <= self._as_of
        return {column: operation[column] for column in columns} | {
            "expected_stay_days": operation["stay_days"],
            "actual_stay_days": operation["actual_stay_days"] if has_left else None,
        }

    def _list_inpatients(self, operations: list[Record]) -> list[Record]:
        """Return the ward's patients on the day of the snapshot, and those who are booked to come before the start."""
        return [
            {
                "bed_unit": "ward",
                "procedure": operation["procedure"],
                "admitted_on": operation["date"] - timedelta(days=operation["preop_days"]),
                "expected_discharge": operation["date"] + timedelta(days=operation["stay_days"] - 1),
            }
            for operation in operations
            if operation["bed_unit"] == "ward"
            and operation["date"] + timedelta(days=operation["actual_stay_days"]) > self._as_of
        ]

    def _draw_emergencies(self, random: Random) -> list[Record]:
        """Draw the ward's emergencies, from a year before the start until the year's end."""
        mean_stay = 7 if self.long_stays else 5
        daily = self.emergency_beds * self.rooms / mean_stay
        rows = []
        for day in self._list_dates(-PAST_DAYS, YEAR_DAYS):
            # A Poisson count whose rate is drawn from a gamma distribution varies by DISPERSION times its mean.
            rate = random.gammavariate(daily * WEEKDAY_FACTORS[day.weekday()] / (DISPERSION - 1), DISPERSION - 1)
            for _ in range(_draw_poisson(random, rate)):
                days = round_days(random, mean_stay * EMERGENCY_STAY.at(random.gauss()))
                rows.append({"bed_unit": "ward", "admitted_on": day, "discharged_on": day + timedelta(days=days - 1)})
        return rows


def _draw_poisson(random: Random, rate: float) -> int:
    count = 0
    while (rate := rate - random.expovariate(1)) > 0:
        count += 1
    return count
