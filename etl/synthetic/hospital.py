"""A made-up hospital: its grid, its beds, and its waiting list."""

import csv
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from math import ceil
from pathlib import Path
from random import Random
from statistics import fmean
from typing import Any, NamedTuple, TypeAlias

import tomli_w

from theatreplan.etl.files.folder import SETTINGS_FILE
from theatreplan.etl.snapshot import Record

# Share of the sessions, median minutes, and the share of procedures that are day cases.
_SPECIALTIES = {
    "General": (20, 55, 0.45),
    "Urology": (17, 55, 0.55),
    "ENT": (15, 40, 0.6),
    "Orthopaedics": (12, 80, 0.35),
    "Plastic": (8, 60, 0.6),
    "Eyes": (8, 40, 0.9),
    "Endoscopy": (7, 30, 0.85),
    "Neurosurgery": (4, 160, 0.0),
    "Dental": (4, 50, 0.9),
    "Hand": (3, 60, 0.7),
    "Maxillofacial": (2, 105, 0.2),
}
BACKLOG_DAYS = range(7, 365)
"""A backlog's patients were listed so many days before the start."""

Catalogue: TypeAlias = dict[str, list[Record]]
"""The procedures of each specialty."""


class SyntheticClass(NamedTuple):
    """A priority class, and its share of the patients."""

    name: str
    days: int
    weight: float
    share: float


PAPER_CLASSES = (SyntheticClass("A", 30, 3, 13), SyntheticClass("B", 60, 2, 28), SyntheticClass("C", 90, 1, 59))
"""The settings' default classes, with the paper's shares."""


@dataclass(frozen=True, kw_only=True)
class SyntheticHospital:
    """Four rooms give the dimensions of the paper's hospital: 11 specialties, 3 × 14 beds, 240 operations."""

    seed: int = 0
    rooms: int = 4
    start: date = date(2027, 1, 11)
    fortnights: int = 1
    """How far the sessions and beds reach."""
    long_stays: bool = False
    """An adult hospital: long operations, and long and varied stays."""
    complications: bool = False
    """Surgeons, absences, pins, ICU days, turnover and a procedures table."""
    pressure: float | None = None
    """A factor on the list's length and on its waits. By default it is drawn between 0.8 and 1.2."""
    classes: tuple[SyntheticClass, ...] = PAPER_CLASSES
    backlog_weeks: float = 0
    """So many weeks' work is added to the list, in the class with the longest limit. Nothing else changes."""

    def write(self, folder: Path) -> Path:
        return self.write_tables(self.tables(), folder)

    def tables(self) -> dict[str, list[Record]]:
        random = Random(self.seed)
        sessions = self._sessions(random)
        procedures = self._procedures()
        tables = {"sessions": sessions, **self._patients(random, procedures, sessions)}
        tables["waiting_list"] += self._draw_backlog(random, procedures, sessions)
        if self.complications:
            tables["procedures"] = [procedure for its in procedures.values() for procedure in its]
        return tables

    def write_tables(self, tables: Mapping[str, list[Record]], folder: Path) -> Path:
        """Beside this hospital's settings."""
        folder.mkdir(parents=True, exist_ok=True)
        for name, rows in tables.items():
            with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
                writer = csv.DictWriter(file, list(dict.fromkeys(column for row in rows for column in row)))
                writer.writeheader()
                writer.writerows(rows)
        (folder / SETTINGS_FILE).write_text(f"# A synthetic hospital.\n{tomli_w.dumps(self._settings())}", "utf-8")
        return folder

    @property
    def _specialties(self) -> dict[str, tuple[int, int, float]]:
        return dict(list(_SPECIALTIES.items())[: 4 if self.long_stays else 3 * self.rooms])

    @property
    def _turnover(self) -> int:
        return 10 if self.complications else 0

    def _settings(self) -> dict[str, Any]:
        surgeries = self.rooms * (26 if self.long_stays else 54 if self.complications else 60)
        settings: dict[str, Any] = {
            "horizon": {"start": self.start},
            "model": {"turnover_minutes": self._turnover},
            "targets": {"due_dates": 0.15, "or_use": 0.10, "bed_use": 0.05, "surgeries": surgeries},
            "weights": dict.fromkeys(("due_dates", "or_use", "bed_use", "surgeries"), 0.25),
        }
        if self.classes != PAPER_CLASSES:
            settings["priorities"] = {name: {"days": days, "weight": weight} for name, days, weight, _ in self.classes}
        return settings

    def _sessions(self, random: Random) -> list[Record]:
        days = [day for day in self._days(0, 14 * self.fortnights) if day.weekday() < 5]
        blocks = [("08:00", 600)] if self.long_stays else [("08:00", 330), ("14:00", 270)]
        grid = [(day, room, *block) for day in days for room in range(1, self.rooms + 1) for block in blocks]
        grid = [slot for at, slot in enumerate(grid) if self.long_stays or at % 10 != 9]  # kept for emergencies
        wheel = [name for name, (share, _, _) in self._specialties.items() for _ in range(share)]
        specialties = [wheel[at * len(wheel) // len(grid)] for at in range(len(grid))]
        random.shuffle(specialties)
        return [
            {
                "session_id": f"{day:%m%d}-T{room}-{'am' if start < '12' else 'pm'}",
                "date": day,
                "room": f"Theatre {room}",
                "start_time": start,
                "minutes": minutes,
                "specialty": specialty,
            }
            | ({"surgeon": self._surgeon(random, specialty, 0.6)} if self.complications else {})
            for (day, room, start, minutes), specialty in zip(grid, specialties, strict=True)
        ]

    def _surgeon(self, random: Random, specialty: str, chance: float) -> str:
        return f"{specialty[:3].upper()}-{random.randint(1, 2)}" if random.random() < chance else ""

    def _patients(self, random: Random, procedures: Catalogue, sessions: list[Record]) -> dict[str, list[Record]]:
        size = 18 * self.rooms if self.long_stays else round(3.5 * self.rooms)
        units = {"ward": size} if self.long_stays else {"day": size, "week": size, "ward": size}
        units |= {"icu": max(1, self.rooms // 2)} if self.complications else {}
        beds = self._beds(units, 0.85 if self.long_stays else 0.6)
        return {"beds": beds, "waiting_list": self._cases(random, procedures, sessions)}

    def _beds(self, units: Mapping[str, int], staying: float) -> list[Record]:
        """This share of the ward's inpatients is still there a day later."""
        rows = []
        for unit, beds in units.items():
            for day in self._days(-2, 14 * self.fortnights + 14):
                closed = unit in ("day", "week") and day.weekday() >= 5
                left = staying ** max(0, (day - self.start).days + 1)
                census = round(0.75 * beds * left) if unit == "ward" else 0
                rows.append({"bed_unit": unit, "date": day, "beds": 0 if closed else beds, "occupied": census})
        return rows

    def _procedures(self) -> Catalogue:
        """The catalogue is the hospital's, so it stays the same from list to list."""
        random = Random(self.long_stays)
        catalogue: Catalogue = {}
        for specialty, (share, median, day_cases) in self._specialties.items():
            catalogue[specialty] = []
            for number in range(1, (150 if self.long_stays else 8 + 2 * share) + 1):
                if self.long_stays:
                    minutes, stay = 3 * median * random.lognormvariate(0, 0.45), random.lognormvariate(1.6, 0.7)
                else:
                    stay = 1 if random.random() < day_cases else 1.6 + random.lognormvariate(0.1, 0.9)
                    minutes = median * random.lognormvariate(0.12 * min(stay, 5) - 0.3, 0.35)
                days = min(max(1, round(stay)), 45)
                ward = self.long_stays or days > 4 or (days > 1 and random.random() < 0.3)
                catalogue[specialty].append(
                    {
                        "procedure": f"{specialty[:3].upper()}-{number:02}",
                        "expected_minutes": min(max(15, round(minutes)), 540 if self.long_stays else 260),
                        "stay_days": days,
                        "preop_days": int(ward and (self.long_stays or random.random() < 0.25)),
                        "bed_unit": "ward" if ward else "week" if days > 1 else "day",
                    }
                    | ({"icu_days": int(days > 4), "minutes_sd": round(minutes / 5)} if self.complications else {})
                )
        return catalogue

    def _cases(self, random: Random, procedures: Catalogue, sessions: list[Record]) -> list[Record]:
        drawn = random.uniform(0.8, 1.2)
        pressure = self.pressure or drawn
        count = round(self.rooms * pressure * (200 if self.long_stays else 400))
        shares = [share for share, _, _ in self._specialties.values()]
        cases = []
        for number, specialty in enumerate(random.choices(list(self._specialties), shares, k=count), 1):
            priority = self._draw_class(random)
            waited = round(random.expovariate(1 / (0.42 * pressure * priority.days))) - random.choice((0, 0, 6))
            procedure = random.choice(procedures[specialty])
            case = {"case_id": f"S{self.seed}-{number:05}", "specialty": specialty, "priority": priority.name}
            case |= {"procedure": procedure["procedure"]} if self.complications else procedure
            cases.append(case | {"earliest_date": self.start - timedelta(days=waited)})
        if self.complications:
            self._complicate(random, cases, procedures, sessions)
        return cases

    def _draw_class(self, random: Random) -> SyntheticClass:
        return random.choices(self.classes, [priority.share for priority in self.classes])[0]

    def _draw_backlog(self, random: Random, procedures: Catalogue, sessions: list[Record]) -> list[Record]:
        """Return routine patients who were listed evenly over the past year."""
        routine = max(self.classes, key=lambda priority: priority.days)
        cases: list[Record] = []
        for specialty, offered, daily in self._daily_capacities(procedures, sessions):
            for procedure in random.choices(offered, k=round(7 * self.backlog_weeks * daily)):
                case = {"case_id": f"S{self.seed}-B{len(cases) + 1:05}", "specialty": specialty}
                listed = self.start - timedelta(days=random.choice(BACKLOG_DAYS))
                cases.append(case | {"priority": routine.name} | procedure | {"earliest_date": listed})
        return cases

    def _daily_capacities(
        self, procedures: Catalogue, sessions: list[Record]
    ) -> Iterator[tuple[str, list[Record], float]]:
        """Yield each specialty, the procedures that its sessions can take, and the cases a day that fill 85%."""
        for specialty, catalogue in procedures.items():
            own = [session for session in sessions if session["specialty"] == specialty]
            offered = [entry for entry in catalogue if any(self._can_take(session, entry) for session in own)]
            if offered:
                minutes = 0.85 * sum(session["minutes"] for session in own) / (14 * self.fortnights)
                yield specialty, offered, minutes / fmean(map(self._st, offered))

    def _st(self, procedure: Record) -> int:
        return 30 * ceil(float(procedure["expected_minutes"] + self._turnover) / 30)

    def _can_take(self, session: Record, procedure: Record) -> bool:
        """Only the ward is open at the weekend."""
        home_in_time = procedure["bed_unit"] == "ward" or session["date"].weekday() + procedure["stay_days"] <= 5
        return bool(home_in_time and self._st(procedure) <= session["minutes"])

    def _complicate(self, random: Random, cases: list[Record], procedures: Catalogue, sessions: list[Record]) -> None:
        day_cases = {it["procedure"] for its in procedures.values() for it in its if it["bed_unit"] == "day"}
        unpromised = sessions[:: 2 * self.rooms + 1]
        for case in cases:
            session = next((it for it in unpromised if it["specialty"] == case["specialty"]), None)
            if session and case["procedure"] in day_cases and case["earliest_date"] <= self.start:
                unpromised.remove(session)
                case["pinned_session"] = session["session_id"]
                continue
            case["surgeon"] = self._surgeon(random, case["specialty"], 0.25)
            if random.random() < 0.06:
                case["unavailable_from"] = first = self.start + timedelta(days=random.randint(-3, 11))
                case["unavailable_to"] = first + timedelta(days=random.randint(0, 7))

    def _days(self, first: int, end: int) -> list[date]:
        return [self.start + timedelta(days=day) for day in range(first, end)]
