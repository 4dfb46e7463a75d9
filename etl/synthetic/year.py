"""A made-up hospital with a year of arrivals."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from math import ceil
from random import Random

from theatreplan.etl.snapshot import Record
from theatreplan.etl.synthetic.hospital import Catalogue, SyntheticHospital

KNOWN_BY = -6
"""Whoever is listed before this day is on the first waiting list."""


@dataclass(frozen=True, kw_only=True)
class SyntheticYear(SyntheticHospital):
    """Each specialty's patients come at random, at a steady rate."""

    demand: float = 1.0
    """At 1, the arrivals ask for 85% of each specialty's minutes."""
    demand_of: Mapping[str, float] = field(default_factory=dict)
    """A further factor for some specialties."""
    bed_load: float = 0.95
    """The wards are of such a size that a demand of 1 asks for this share of their beds."""
    list_weeks: int = 6
    """The first list is the arrivals of so many weeks."""

    def _patients(self, random: Random, procedures: Catalogue, sessions: list[Record]) -> dict[str, list[Record]]:
        arrivals, bed_days = [], Counter[str]()
        for specialty, offered, daily in self._daily_capacities(procedures, sessions):
            for it in offered:
                bed_days[it["bed_unit"]] += round(364 * daily / len(offered) * (it["stay_days"] + it["preop_days"]))
            rate, day = daily * self.demand * self.demand_of.get(specialty, 1), KNOWN_BY - 7.0 * self.list_weeks
            while rate and (day := day + random.expovariate(rate)) < 364:
                arrivals.append((day, specialty, random.choice(offered), self._draw_class(random).name))

        units = {it: ceil(days / (364 if it == "ward" else 260) / self.bed_load) for it, days in bed_days.items()}
        units |= {"icu": self.rooms} if self.complications else {}
        tables = {"beds": self._beds(units, 0.6), "waiting_list": [], "arrivals": []}
        for number, (day, specialty, procedure, priority) in enumerate(sorted(arrivals, key=lambda it: it[0]), 1):
            listed = self.start + timedelta(days=day // 1)
            case: Record = {"case_id": f"S{self.seed}-{number:05}", "specialty": specialty, "priority": priority}
            case |= procedure | {"earliest_date": listed}
            if day < KNOWN_BY:
                tables["waiting_list"].append(case)
            else:
                tables["arrivals"].append(case | {"listed_date": listed})
        return tables
