"""Made-up theatre logs whose truth is known: to test the estimates, to measure them, and for the demo."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import accumulate, product
from math import exp, log, sqrt
from pathlib import Path
from random import Random
from typing import Literal, NamedTuple

from theatreplan.etl.snapshot import Record

_SPECIALTIES = ("General", "Orthopaedics", "Urology", "Gynaecology", "ENT", "Thoracic", "Vascular", "Plastic")
_ACTS = {"Biopsy": 0.45, "Drainage": 0.6, "Excision": 0.85, "Repair": 1.1, "Resection": 1.6, "Reconstruction": 2.1}
_APPROACHES = {"open": 0.0, "keyhole": -0.2, "robotic": 0.3}
_SCATTER = (0.10, 0.42)
"""The standard deviation of log minutes in the steadiest specialty, and in the most erratic."""


class Procedure(NamedTuple):
    specialty: str
    name: str
    planned_minutes: float
    mean_minutes: float
    scatter: float
    mean_stay: float
    frequency: float = 1.0


@dataclass(frozen=True, kw_only=True)
class SyntheticLog:
    """Minutes and stays are log-normal about a mean that depends on the procedure, the surgeon and the patient."""

    seed: int = 0
    cases: int = 4000
    end: date = date(2027, 1, 3)
    days: int = 730
    specialties: int = 6
    procedures: int = 120
    """A few are common, and most are rare."""
    joined: float = 0.0
    """The share of cases with several procedures in the cell, in any order and letter case."""
    surgeons: int = 4
    """In each specialty. With 0 the log names none."""
    plan: Literal["by procedure", "by case", "near perfect", "absent"] = "by procedure"
    """What `expected_minutes` knows. By case, it sees a part of each case's difficulty, and adds noise."""
    plan_bias: float = 1.0
    drift: float = 0.0
    """By how much all operations lengthen in a year."""
    features: bool = False
    """The columns `age` and `approach`, which both matter."""
    slips: float = 0.0
    """The share of rows with mistyped minutes."""
    cancelled: float = 0.0

    def rows(self, catalogue: Sequence[Procedure] = ()) -> list[Record]:
        """In date order, under the columns of `theatre_log`."""
        return [row for row, _ in self.rows_with_truth(catalogue)]

    def rows_with_truth(self, catalogue: Sequence[Procedure] = ()) -> Iterator[tuple[Record, float]]:
        """Each row, and the mean minutes of cases just like it."""
        random, catalogue = Random(self.seed), catalogue or self._catalogue()
        menus: dict[str, list[Procedure]] = {}
        for procedure in catalogue:
            menus.setdefault(procedure.specialty, []).append(procedure)
        shares = {name: list(accumulate(it.frequency for it in menu)) for name, menu in menus.items()}
        teams = {name: self._team(name) for name in menus}
        chosen = random.choices(catalogue, [it.frequency for it in catalogue], k=self.cases)
        for number, procedure in enumerate(chosen):
            specialty = procedure.specialty
            if random.random() < self.joined:
                others = random.choices(menus[specialty], cum_weights=shares[specialty], k=random.choice((1, 1, 2)))
                procedure = _joined(random, list(dict.fromkeys([procedure, *others])))
            yield self._row(random, number, procedure, *random.choice(teams[specialty]))

    def _catalogue(self) -> list[Procedure]:
        """Names such as `Repair of site 12`, in which both the act and the site say something of the length."""
        random, catalogue = Random(f"catalogue {self.seed}"), []
        each = max(1, self.procedures // self.specialties)
        names = [f"{_SPECIALTIES[at % 8]} {at // 8 + 1}".removesuffix(" 1") for at in range(self.specialties)]
        for at, (specialty, scatter) in enumerate(_scatters(random, names).items()):
            median, count = 85 * random.lognormvariate(0, 0.35), each // 3 + 1
            sites = {at * count + site: random.lognormvariate(0, 0.25) for site in range(count)}
            for rank, (act, site) in enumerate(random.sample(list(product(_ACTS, sites)), each), 1):
                minutes = min(420, max(15, median * _ACTS[act] * sites[site] * random.lognormvariate(0, 0.2)))
                planned = max(15, 15 * round(minutes * random.lognormvariate(0, 0.2) / 15))
                stay = max(1, (minutes / 60) ** 1.3 * random.lognormvariate(0.2, 0.4))
                its_scatter = scatter * random.lognormvariate(0, 0.2)
                name = f"{act} of site {site + 1}"
                catalogue.append(Procedure(specialty, name, planned, minutes, its_scatter, stay, rank**-1.2))
        return catalogue

    def _team(self, specialty: str) -> list[tuple[str | None, float]]:
        """Each surgeon's name and pace, whatever the seed."""
        random = Random(specialty)
        paces = [random.gauss(0, 0.08) for _ in range(self.surgeons)]
        team = [(f"{specialty[:3].upper()}-{at}", pace - sum(paces) / len(paces)) for at, pace in enumerate(paces, 1)]
        return [*team] or [(None, 0.0)]

    def _row(
        self, random: Random, number: int, procedure: Procedure, surgeon: str | None, pace: float
    ) -> tuple[Record, float]:
        days_ago = (self.cases - 1 - number) * self.days // self.cases
        age, approach = random.randint(18, 90), random.choices(list(_APPROACHES), (5, 4, 1))[0]
        patient = (0.004 * (age - 54) + _APPROACHES[approach]) * self.features
        mean = procedure.mean_minutes * exp(pace + patient - log(1 + self.drift) * days_ago / 365)
        difficulty = random.gauss(0, procedure.scatter)
        minutes = min(900, max(5, round(mean * exp(difficulty - procedure.scatter**2 / 2))))
        planned = {
            "by procedure": procedure.planned_minutes,
            "by case": procedure.planned_minutes * exp(difficulty / 3 + random.gauss(0, 0.15)),
            "near perfect": minutes * exp(random.gauss(0, 0.03)),
            "absent": None,
        }[self.plan]
        nights = max(0, procedure.mean_stay - 1) * exp(patient + random.gauss(-0.125, 0.5))
        row = {
            "case_id": f"L{self.seed}-{number + 1:06}",
            "date": self.end - timedelta(days=days_ago),
            "specialty": procedure.specialty,
            "procedure": procedure.name,
            "surgeon": surgeon,
            "outcome": "done",
            "actual_minutes": minutes,
            "expected_minutes": planned and min(1440, round(planned * self.plan_bias)),
            "actual_stay_days": min(365, round(min(1, procedure.mean_stay) + nights)),
        } | ({"age": age, "approach": approach} if self.features else {})
        if random.random() < self.slips:
            row["actual_minutes"] = random.choice((-minutes, 0, 2, 1200, 10 * minutes))
        if random.random() < self.cancelled:
            outcome = random.choice(("cancelled_by_hospital", "cancelled_by_patient"))
            row |= {"outcome": outcome, "actual_minutes": None, "actual_stay_days": None}
        return row, mean


def log_for(waiting: Iterable[Record], *, end: date, days: int = 730, seed: int = 0, cases: int = 4000) -> list[Record]:
    """A log for a hospital with these validated cases. A procedure is as common in the log as it is among them.

    The truth differs from the plan by procedure, and some specialties are far steadier than others.
    Another seed is another stretch of the same hospital's life.
    """
    given = sorted((it for it in waiting if it["procedure"]), key=lambda it: (it["specialty"], it["procedure"]))
    scatters = _scatters(Random(0), list(dict.fromkeys(it["specialty"] for it in given)))
    catalogue = []
    for it in given:
        random, planned = Random(it["procedure"]), it["expected_minutes"]
        minutes, stay = planned * random.lognormvariate(-0.02, 0.2), it["stay_days"] or 0
        stay = stay if stay <= 1 else 1 + (stay - 1) * random.lognormvariate(-0.03, 0.25)
        scatter = scatters[it["specialty"]] * random.lognormvariate(0, 0.15)
        catalogue.append(Procedure(it["specialty"], it["procedure"], planned, minutes, scatter, stay))
    shape = SyntheticLog(end=end, days=days, seed=seed, cases=cases, surgeons=2, cancelled=0.04)
    return shape.rows(catalogue) if catalogue else []


def write_log(rows: Sequence[Record], folder: Path) -> None:
    with (folder / "theatre_log.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]) if rows else ["date"])
        writer.writeheader()
        writer.writerows(rows)


def _scatters(random: Random, specialties: Sequence[str]) -> dict[str, float]:
    """Evenly spread from the steadiest to the most erratic, in no particular order."""
    (low, high), count = _SCATTER, len(specialties)
    ranks = random.sample(range(count), count)
    return {name: low + (high - low) * (rank + 0.5) / count for name, rank in zip(specialties, ranks, strict=True)}


def _joined(random: Random, parts: list[Procedure]) -> Procedure:
    """The longest takes its full time, and the others 40% of theirs."""
    random.shuffle(parts)
    main = max(parts, key=lambda it: it.mean_minutes)
    others = [it for it in parts if it is not main]
    name = random.choice((" + ", "; ")).join(it.name for it in parts)
    return main._replace(
        name=random.choice((name, name, name.upper(), name.lower())),
        planned_minutes=main.planned_minutes + 30 * len(others),
        mean_minutes=main.mean_minutes + 0.4 * sum(it.mean_minutes for it in others),
        mean_stay=sqrt(sum(it.mean_stay**2 for it in parts)),
    )
