"""The specialties of a made-up hospital, and their procedures."""

from collections.abc import Mapping
from random import Random
from typing import NamedTuple, TypeAlias

from theatreplan.etl.snapshot import Record

Catalogue: TypeAlias = dict[str, list[Record]]
"""The procedures of each specialty."""


class Specialty(NamedTuple):
    """The size of a specialty, and what its procedures are like."""

    share: int
    """Its percentage of the sessions and of the waiting list."""
    median_minutes: int
    day_case_share: float


SPECIALTIES = {
    "General": Specialty(20, 55, 0.45),
    "Urology": Specialty(17, 55, 0.55),
    "ENT": Specialty(15, 40, 0.6),
    "Orthopaedics": Specialty(12, 80, 0.35),
    "Plastic": Specialty(8, 60, 0.6),
    "Eyes": Specialty(8, 40, 0.9),
    "Endoscopy": Specialty(7, 30, 0.85),
    "Neurosurgery": Specialty(4, 160, 0.0),
    "Dental": Specialty(4, 50, 0.9),
    "Hand": Specialty(3, 60, 0.7),
    "Maxillofacial": Specialty(2, 105, 0.2),
}


def draw_catalogue(specialties: Mapping[str, Specialty], *, long_stays: bool, complications: bool) -> Catalogue:
    """Draw each specialty's procedures. They do not depend on a seed, so they stay the same from list to list."""
    random = Random(long_stays)
    catalogue: Catalogue = {}
    for name, specialty in specialties.items():
        count = 150 if long_stays else 8 + 2 * specialty.share
        catalogue[name] = [
            {"procedure": format_code(name, f"{number:02}")} | _draw_needs(random, specialty, long_stays, complications)
            for number in range(1, count + 1)
        ]
    return catalogue


def format_code(specialty: str, number: int | str) -> str:
    """Return a name such as URO-2, for a surgeon or a procedure."""
    return f"{specialty[:3].upper()}-{number}"


def _draw_needs(random: Random, specialty: Specialty, long_stays: bool, complications: bool) -> Record:
    """Draw the minutes and the beds that one procedure needs."""
    if long_stays:
        minutes = 3 * specialty.median_minutes * random.lognormvariate(0, 0.45)
        stay = random.lognormvariate(1.6, 0.7)
    else:
        stay = 1 if random.random() < specialty.day_case_share else 1.6 + random.lognormvariate(0.1, 0.9)
        minutes = specialty.median_minutes * random.lognormvariate(0.12 * min(stay, 5) - 0.3, 0.35)
    stay_days = min(max(1, round(stay)), 45)
    unit = "ward" if long_stays else _draw_unit(random, stay_days)
    comes_a_day_early = unit == "ward" and (long_stays or random.random() < 0.25)
    needs: Record = {
        "expected_minutes": min(max(15, round(minutes)), 540 if long_stays else 260),
        "stay_days": stay_days,
        "preop_days": int(comes_a_day_early),
        "bed_unit": unit,
    }
    if complications:
        needs |= {"icu_days": int(stay_days > 4), "minutes_sd": round(minutes / 5)}
    return needs


def _draw_unit(random: Random, stay_days: int) -> str:
    if stay_days == 1:
        return "day"
    return "ward" if stay_days > 4 or random.random() < 0.3 else "week"
