"""Made-up theatre logs whose true means are known. They serve the demo, and the tests and benchmarks of estimates."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import accumulate, product
from math import exp, log, sqrt
from pathlib import Path
from random import Random
from typing import Any, Literal, NamedTuple

from theatreplan.etl.snapshot import Record
from theatreplan.etl.synthetic.catalogue import format_code
from theatreplan.etl.synthetic.csv_files import write_rows

_SPECIALTIES = ("General", "Orthopaedics", "Urology", "Gynaecology", "ENT", "Thoracic", "Vascular", "Plastic")
_ACTS = {"Biopsy": 0.45, "Drainage": 0.6, "Excision": 0.85, "Repair": 1.1, "Resection": 1.6, "Reconstruction": 2.1}
_APPROACHES = {"open": 0.0, "keyhole": -0.2, "robotic": 0.3}
_SCATTER = (0.10, 0.42)
"""The standard deviation of log minutes in the steadiest specialty, and in the most erratic."""


class Procedure(NamedTuple):
    """What is planned for a procedure, and what is true of it."""

    specialty: str
    name: str
    planned_minutes: float
    mean_minutes: float
    scatter: float
    """The standard deviation of the logarithm of its minutes."""
    mean_stay: float
    frequency: float = 1.0


@dataclass(frozen=True, kw_only=True)
class SyntheticLog:
    """A generator of theatre logs. The same fields always give the same rows.

    Minutes and stays are log-normal around a mean that depends on the procedure, the surgeon and the patient.
    """

    seed: int = 0
    cases: int = 4000
    end: date = date(2027, 1, 3)
    days: int = 730
    specialties: int = 6
    procedures: int = 120
    """The number of procedures. A few are common, and most are rare."""
    joined: float = 0.0
    """The share of cases with several procedures in the cell, in any order and letter case."""
    surgeons: int = 4
    """The number of surgeons in each specialty. With 0, the log names none."""
    plan: Literal["by procedure", "by case", "near perfect", "absent"] = "by procedure"
    """How good `expected_minutes` is. "by case" reflects a part of each case's difficulty, and adds noise."""
    plan_bias: float = 1.0
    """A factor on `expected_minutes`."""
    drift: float = 0.0
    """The share by which all operations get longer in a year."""
    features: bool = False
    """Whether to add the columns `age` and `approach`. Both affect the minutes and the stay."""
    slips: float = 0.0
    """The share of rows with mistyped minutes."""
    cancelled: float = 0.0
    """The share of operations that were cancelled."""

    def rows(self, catalogue: Sequence[Procedure] = ()) -> list[Record]:
        """Draw the rows of `theatre_log`, in date order. Without a catalogue, one is made up."""
        return [row for row, _ in self.rows_with_truth(catalogue)]

    def rows_with_truth(self, catalogue: Sequence[Procedure] = ()) -> Iterator[tuple[Record, float]]:
        """Yield each row, with the true mean minutes of cases exactly like it."""
        random = Random(self.seed)
        catalogue = catalogue or self._draw_catalogue()
        by_specialty: dict[str, list[Procedure]] = {}
        for procedure in catalogue:
            by_specialty.setdefault(procedure.specialty, []).append(procedure)
        cumulative = {name: list(accumulate(_list_frequencies(own))) for name, own in by_specialty.items()}
        teams = {name: self._draw_team(name) for name in by_specialty}
        for number, procedure in enumerate(random.choices(catalogue, _list_frequencies(catalogue), k=self.cases)):
            specialty = procedure.specialty
            if random.random() < self.joined:
                count = random.choice((1, 1, 2))
                others = random.choices(by_specialty[specialty], cum_weights=cumulative[specialty], k=count)
                procedure = _join_procedures(random, list(dict.fromkeys([procedure, *others])))
            surgeon, pace = random.choice(teams[specialty])
            row, mean_minutes = self._draw_row(random, number, procedure, surgeon, pace)
            self._add_mishaps(random, row)
            yield row, mean_minutes

    def _draw_catalogue(self) -> list[Procedure]:
        """Draw procedures with names such as `Repair of site 12`. Both the act and the site affect the minutes."""
        random = Random(f"catalogue {self.seed}")
        per_specialty = max(1, self.procedures // self.specialties)
        site_count = per_specialty // 3 + 1
        names = [_name_specialty(index) for index in range(self.specialties)]
        catalogue = []
        for index, (specialty, scatter) in enumerate(_draw_scatters(random, names).items()):
            median = 85 * random.lognormvariate(0, 0.35)
            sites = {index * site_count + site: random.lognormvariate(0, 0.25) for site in range(site_count)}
            for rank, (act, site) in enumerate(random.sample(list(product(_ACTS, sites)), per_specialty), 1):
                minutes = min(420, max(15, median * _ACTS[act] * sites[site] * random.lognormvariate(0, 0.2)))
                procedure = Procedure(
                    specialty=specialty,
                    name=f"{act} of site {site + 1}",
                    planned_minutes=max(15, 15 * round(minutes * random.lognormvariate(0, 0.2) / 15)),
                    mean_minutes=minutes,
                    mean_stay=max(1, (minutes / 60) ** 1.3 * random.lognormvariate(0.2, 0.4)),
                    scatter=scatter * random.lognormvariate(0, 0.2),
                    frequency=rank**-1.2,
                )
                catalogue.append(procedure)
        return catalogue

    def _draw_team(self, specialty: str) -> list[tuple[str | None, float]]:
        """Draw each surgeon's name and pace. They do not depend on the seed."""
        if not self.surgeons:
            return [(None, 0.0)]
        random = Random(specialty)
        paces = [random.gauss(0, 0.08) for _ in range(self.surgeons)]
        mean_pace = sum(paces) / len(paces)
        return [(format_code(specialty, number), pace - mean_pace) for number, pace in enumerate(paces, 1)]

    def _draw_row(
        self, random: Random, number: int, procedure: Procedure, surgeon: str | None, pace: float
    ) -> tuple[Record, float]:
        """Draw an operation that was done. Return its row and its true mean minutes."""
        days_ago = (self.cases - 1 - number) * self.days // self.cases
        age = random.randint(18, 90)
        (approach,) = random.choices(list(_APPROACHES), (5, 4, 1))
        patient_effect = 0.004 * (age - 54) + _APPROACHES[approach] if self.features else 0.0
        mean_minutes = procedure.mean_minutes * exp(pace + patient_effect - log(1 + self.drift) * days_ago / 365)
        difficulty = random.gauss(0, procedure.scatter)
        minutes = min(900, max(5, round(mean_minutes * exp(difficulty - procedure.scatter**2 / 2))))
        # Every kind of plan is drawn, so that the rest of the log does not depend on `plan`.
        planned = {
            "by procedure": procedure.planned_minutes,
            "by case": procedure.planned_minutes * exp(difficulty / 3 + random.gauss(0, 0.15)),
            "near perfect": minutes * exp(random.gauss(0, 0.03)),
            "absent": None,
        }[self.plan]
        nights = max(0, procedure.mean_stay - 1) * exp(patient_effect + random.gauss(-0.125, 0.5))
        row: Record = {
            "case_id": f"L{self.seed}-{number + 1:06}",
            "date": self.end - timedelta(days=days_ago),
            "specialty": procedure.specialty,
            "procedure": procedure.name,
            "surgeon": surgeon,
            "outcome": "done",
            "actual_minutes": minutes,
            "expected_minutes": planned and min(1440, round(planned * self.plan_bias)),
            "actual_stay_days": min(365, round(min(1, procedure.mean_stay) + nights)),
        }
        if self.features:
            row |= {"age": age, "approach": approach}
        return row, mean_minutes

    def _add_mishaps(self, random: Random, row: Record) -> None:
        """Sometimes mistype the row's minutes, or turn it into a cancellation."""
        if random.random() < self.slips:
            minutes = row["actual_minutes"]
            row["actual_minutes"] = random.choice((-minutes, 0, 2, 1200, 10 * minutes))
        if random.random() < self.cancelled:
            outcome = random.choice(("cancelled_by_hospital", "cancelled_by_patient"))
            row.update(outcome=outcome, actual_minutes=None, actual_stay_days=None)


def draw_log(
    waiting: Iterable[Mapping[str, Any]], *, end: date, days: int = 730, seed: int = 0, cases: int = 4000
) -> list[Record]:
    """Draw a log for a hospital with these cases. A procedure is as common in the log as it is among them.

    The true minutes differ from the plan by procedure, and some specialties are far steadier than others.
    Another seed gives another period of the same hospital.
    """
    named = [case for case in waiting if case["procedure"]]
    if not named:
        return []
    named.sort(key=lambda case: (case["specialty"], case["procedure"]))
    scatters = _draw_scatters(Random(0), list(dict.fromkeys(case["specialty"] for case in named)))
    catalogue = [_draw_true_procedure(case, scatters[case["specialty"]]) for case in named]
    return SyntheticLog(end=end, days=days, seed=seed, cases=cases, surgeons=2, cancelled=0.04).rows(catalogue)


def write_log(rows: Sequence[Record], folder: Path) -> None:
    """Write the rows as the theatre log of a snapshot folder."""
    write_rows(rows, folder / "theatre_log.csv", columns_if_empty=["date"])


def _draw_true_procedure(case: Mapping[str, Any], specialty_scatter: float) -> Procedure:
    """Draw how a case's procedure really differs from its plan. The procedure's name is the seed."""
    random = Random(case["procedure"])
    planned_minutes = case["expected_minutes"]
    mean_minutes = planned_minutes * random.lognormvariate(-0.02, 0.2)
    stay = case["stay_days"] or 0
    if stay > 1:
        stay = 1 + (stay - 1) * random.lognormvariate(-0.03, 0.25)
    scatter = specialty_scatter * random.lognormvariate(0, 0.15)
    return Procedure(case["specialty"], case["procedure"], planned_minutes, mean_minutes, scatter, stay)


def _name_specialty(index: int) -> str:
    """Return a specialty's name. Once the names run out, they repeat with a number."""
    repeat, position = divmod(index, len(_SPECIALTIES))
    return f"{_SPECIALTIES[position]} {repeat + 1}" if repeat else _SPECIALTIES[position]


def _list_frequencies(procedures: Sequence[Procedure]) -> list[float]:
    return [procedure.frequency for procedure in procedures]


def _draw_scatters(random: Random, specialties: Sequence[str]) -> dict[str, float]:
    """Give the specialties evenly spaced scatters, from the steadiest to the most erratic, in random order."""
    low, high = _SCATTER
    count = len(specialties)
    ranks = random.sample(range(count), count)
    return {name: low + (high - low) * (rank + 0.5) / count for name, rank in zip(specialties, ranks, strict=True)}


def _join_procedures(random: Random, parts: list[Procedure]) -> Procedure:
    """Combine procedures into one operation. The longest takes its full time, and the others 40% of theirs."""
    random.shuffle(parts)
    longest = max(parts, key=lambda part: part.mean_minutes)
    others = [part for part in parts if part is not longest]
    name = random.choice((" + ", "; ")).join(part.name for part in parts)
    return longest._replace(
        name=random.choice((name, name, name.upper(), name.lower())),
        planned_minutes=longest.planned_minutes + 30 * len(others),
        mean_minutes=longest.mean_minutes + 0.4 * sum(part.mean_minutes for part in others),
        mean_stay=sqrt(sum(part.mean_stay**2 for part in parts)),
    )
