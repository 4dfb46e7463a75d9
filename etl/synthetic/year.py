"""A made-up hospital with a year of arrivals."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from math import ceil
from random import Random
from typing import NamedTuple

from theatreplan.etl.snapshot import Record
from theatreplan.etl.synthetic.catalogue import Catalogue
from theatreplan.etl.synthetic.hospital import SyntheticHospital

KNOWN_BY = -6
"""A patient who is listed before this day is on the first waiting list."""
YEAR_DAYS = 364
YEAR_WEEKDAYS = 260


class _Patient(NamedTuple):
    listed_day: float
    specialty: str
    procedure: Record
    priority: str


@dataclass(frozen=True, kw_only=True)
class SyntheticYear(SyntheticHospital):
    """A hospital with a table of arrivals. Each specialty's patients come at random, at a steady rate."""

    demand: float = 1.0
    """At 1, the arrivals ask for 85% of each specialty's minutes."""
    demand_of: Mapping[str, float] = field(default_factory=dict)
    """A further factor on the demand of some specialties."""
    bed_load: float = 0.95
    """The wards are sized so that a demand of 1 asks for this share of their beds."""
    list_weeks: int = 6
    """The first waiting list holds the arrivals of this many weeks."""

    def _draw_patients(self, random: Random, procedures: Catalogue, sessions: list[Record]) -> dict[str, list[Record]]:
        beds = self._build_beds(self._size_units(procedures, sessions), 0.6)
        waiting_list = []
        arrivals = []
        for number, patient in enumerate(self._draw_arrivals(random, procedures, sessions), 1):
            listed_date = self.start + timedelta(days=patient.listed_day // 1)
            case = {
                "case_id": f"S{self.seed}-{number:05}",
                "specialty": patient.specialty,
                "priority": patient.priority,
                **patient.procedure,
                "earliest_date": listed_date,
            }
            if patient.listed_day < KNOWN_BY:
                waiting_list.append(case)
            else:
                arrivals.append(case | {"listed_date": listed_date})
        return {"beds": beds, "waiting_list": waiting_list, "arrivals": arrivals}

    def _draw_arrivals(self, random: Random, procedures: Catalogue, sessions: list[Record]) -> list[_Patient]:
        """Draw the patients of the first list and of the year, in the order in which they are listed."""
        patients = []
        for specialty, offered, daily in self._list_daily_capacities(procedures, sessions):
            rate = daily * self.demand * self.demand_of.get(specialty, 1)
            day = KNOWN_BY - 7.0 * self.list_weeks
            while rate and (day := day + random.expovariate(rate)) < YEAR_DAYS:
                patients.append(_Patient(day, specialty, random.choice(offered), self._draw_class(random).name))
        return sorted(patients, key=lambda patient: patient.listed_day)

    def _size_units(self, procedures: Catalogue, sessions: list[Record]) -> dict[str, int]:
        """Return the number of beds in each unit that gives `bed_load`."""
        bed_days = Counter[str]()
        for _, offered, daily in self._list_daily_capacities(procedures, sessions):
            yearly_cases = YEAR_DAYS * daily / len(offered)
            for procedure in offered:
                days = procedure["stay_days"] + procedure["preop_days"]
                bed_days[procedure["bed_unit"]] += round(yearly_cases * days)
        units = {}
        for unit, days in bed_days.items():
            open_days = YEAR_DAYS if unit == "ward" else YEAR_WEEKDAYS
            units[unit] = ceil(days / open_days / self.bed_load)
        if self.complications:
            units["icu"] = self.rooms
        return units
