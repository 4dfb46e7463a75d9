"""A made-up hospital: its grid, its beds, and its waiting list."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import chain, product
from math import ceil
from pathlib import Path
from random import Random
from statistics import fmean
from typing import Any, NamedTuple

import tomli_w

from theatreplan.etl.files.folder import SETTINGS_FILE
from theatreplan.etl.snapshot import Record
from theatreplan.etl.synthetic.catalogue import SPECIALTIES, Catalogue, Specialty, draw_catalogue, format_code
from theatreplan.etl.synthetic.csv_files import write_rows

BACKLOG_DAYS = range(7, 365)
"""A backlog's patients were listed this many days before the start."""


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
    """A generator of one hospital's tables. The same fields always give the same tables.

    Four rooms give the size of the paper's hospital: 11 specialties, 3 × 14 beds and 240 operations.
    """

    seed: int = 0
    rooms: int = 4
    start: date = date(2027, 1, 11)
    fortnights: int = 1
    """How many fortnights the sessions and the beds cover."""
    long_stays: bool = False
    """Whether it is an adult hospital, with long operations and long, varied stays."""
    complications: bool = False
    """Whether it has surgeons, absences, pins, ICU days, turnover and a table of procedures."""
    pressure: float | None = None
    """A factor on the list's length and on its waits. By default it is drawn between 0.8 and 1.2."""
    classes: tuple[SyntheticClass, ...] = PAPER_CLASSES
    backlog_weeks: float = 0
    """This many weeks of work are added to the list, in the class with the longest limit. Nothing else changes."""
    targets: Mapping[str, float] = field(default_factory=dict)
    """Targets that replace the paper's."""

    def write(self, folder: Path) -> Path:
        """Write the hospital as a snapshot folder, and return the folder."""
        return self.write_tables(self.tables(), folder)

    def tables(self) -> dict[str, list[Record]]:
        """Draw the rows of each table."""
        random = Random(self.seed)
        sessions = self._draw_sessions(random)
        procedures = draw_catalogue(self._specialties, long_stays=self.long_stays, complications=self.complications)
        tables = {"sessions": sessions, **self._draw_patients(random, procedures, sessions)}
        tables["waiting_list"] += self._draw_backlog(random, procedures, sessions)
        if self.complications:
            tables["procedures"] = list(chain.from_iterable(procedures.values()))
        return tables

    def write_tables(self, tables: Mapping[str, list[Record]], folder: Path) -> Path:
        """Write these tables and this hospital's settings, and return the folder."""
        folder.mkdir(parents=True, exist_ok=True)
        for name, rows in tables.items():
            write_rows(rows, folder / f"{name}.csv")
        (folder / SETTINGS_FILE).write_text(
            f"# A synthetic hospital.\n{tomli_w.dumps(self._build_settings())}", "utf-8"
        )
        return folder

    @property
    def _specialties(self) -> dict[str, Specialty]:
        count = 4 if self.long_stays else 3 * self.rooms
        return dict(list(SPECIALTIES.items())[:count])

    @property
    def _turnover_minutes(self) -> int:
        return 10 if self.complications else 0

    def _build_settings(self) -> dict[str, Any]:
        surgeries_per_room = 54 if self.complications else 60
        if self.long_stays:
            surgeries_per_room = 26
        surgeries = self.rooms * surgeries_per_room
        settings: dict[str, Any] = {
            "horizon": {"start": self.start},
            "model": {"turnover_minutes": self._turnover_minutes},
            "targets": {"due_dates": 0.15, "or_use": 0.10, "bed_use": 0.05, "surgeries": surgeries, **self.targets},
            "weights": dict.fromkeys(("due_dates", "or_use", "bed_use", "surgeries"), 0.25),
        }
        if self.classes != PAPER_CLASSES:
            settings["priorities"] = {name: {"days": days, "weight": weight} for name, days, weight, _ in self.classes}
        return settings

    def _draw_sessions(self, random: Random) -> list[Record]:
        sessions = self._list_empty_sessions()
        # Each specialty appears here as often as its share, so even steps through the list keep the shares.
        by_share = [name for name, specialty in self._specialties.items() for _ in range(specialty.share)]
        owners = [by_share[index * len(by_share) // len(sessions)] for index in range(len(sessions))]
        random.shuffle(owners)
        for session, specialty in zip(sessions, owners, strict=True):
            session["specialty"] = specialty
            if self.complications:
                session["surgeon"] = self._draw_surgeon(random, specialty, 0.6)
        return sessions

    def _list_empty_sessions(self) -> list[Record]:
        """Return the sessions of every weekday and room, still without owners."""
        weekdays = [day for day in self._list_dates(0, 14 * self.fortnights) if day.weekday() < 5]
        blocks = [("08:00", 600)] if self.long_stays else [("08:00", 330), ("14:00", 270)]
        sessions: list[Record] = []
        for index, (day, room, (start, minutes)) in enumerate(product(weekdays, range(1, self.rooms + 1), blocks)):
            if not self.long_stays and index % 10 == 9:
                continue  # kept for emergencies
            sessions.append(
                {
                    "session_id": f"{day:%m%d}-T{room}-{'am' if start < '12' else 'pm'}",
                    "date": day,
                    "room": f"Theatre {room}",
                    "start_time": start,
                    "minutes": minutes,
                }
            )
        return sessions

    def _draw_surgeon(self, random: Random, specialty: str, probability: float) -> str:
        """Return one of the specialty's two surgeons with this probability, and otherwise no name."""
        return format_code(specialty, random.randint(1, 2)) if random.random() < probability else ""

    def _draw_patients(self, random: Random, procedures: Catalogue, sessions: list[Record]) -> dict[str, list[Record]]:
        """Draw the tables of patients and of their beds. Subclasses override this."""
        if self.long_stays:
            units = {"ward": 18 * self.rooms}
        else:
            units = dict.fromkeys(("day", "week", "ward"), round(3.5 * self.rooms))
        if self.complications:
            units["icu"] = max(1, self.rooms // 2)
        beds = self._build_beds(units, 0.85 if self.long_stays else 0.6)
        return {"beds": beds, "waiting_list": self._draw_waiting_list(random, procedures, sessions)}

    def _build_beds(self, units: Mapping[str, int], staying_share: float) -> list[Record]:
        """Return the table of beds. Each day, `staying_share` of the ward's inpatients stay for another day."""
        rows = []
        for unit, beds in units.items():
            for day in self._list_dates(-2, 14 * self.fortnights + 14):
                is_closed = unit in ("day", "week") and day.weekday() >= 5
                remaining_share = staying_share ** max(0, (day - self.start).days + 1)
                census = round(0.75 * beds * remaining_share) if unit == "ward" else 0
                rows.append({"bed_unit": unit, "date": day, "beds": 0 if is_closed else beds, "occupied": census})
        return rows

    def _draw_waiting_list(self, random: Random, procedures: Catalogue, sessions: list[Record]) -> list[Record]:
        default_pressure = random.uniform(0.8, 1.2)  # always drawn, so that later draws do not depend on `pressure`
        pressure = self.pressure or default_pressure
        count = round(self.rooms * pressure * (200 if self.long_stays else 400))
        shares = [specialty.share for specialty in self._specialties.values()]
        cases = []
        for number, specialty in enumerate(random.choices(list(self._specialties), shares, k=count), 1):
            priority = self._draw_class(random)
            waited = round(random.expovariate(1 / (0.42 * pressure * priority.days))) - random.choice((0, 0, 6))
            procedure = random.choice(procedures[specialty])
            case = {"case_id": f"S{self.seed}-{number:05}", "specialty": specialty, "priority": priority.name}
            case |= {"procedure": procedure["procedure"]} if self.complications else procedure
            cases.append(case | {"earliest_date": self.start - timedelta(days=waited)})
        if self.complications:
            self._add_complications(random, cases, procedures, sessions)
        return cases

    def _draw_class(self, random: Random) -> SyntheticClass:
        return random.choices(self.classes, [priority.share for priority in self.classes])[0]

    def _draw_backlog(self, random: Random, procedures: Catalogue, sessions: list[Record]) -> list[Record]:
        """Return routine patients who were listed evenly over the past year."""
        routine = max(self.classes, key=lambda priority: priority.days)
        cases: list[Record] = []
        for specialty, offered, daily in self._list_daily_capacities(procedures, sessions):
            for procedure in random.choices(offered, k=round(7 * self.backlog_weeks * daily)):
                case = {"case_id": f"S{self.seed}-B{len(cases) + 1:05}", "specialty": specialty}
                listed = self.start - timedelta(days=random.choice(BACKLOG_DAYS))
                cases.append(case | {"priority": routine.name} | procedure | {"earliest_date": listed})
        return cases

    def _list_daily_capacities(
        self, procedures: Catalogue, sessions: list[Record]
    ) -> Iterator[tuple[str, list[Record], float]]:
        """Yield each specialty, the procedures that its sessions can take, and the cases a day that fill 85%."""
        for specialty, catalogue in procedures.items():
            own = [session for session in sessions if session["specialty"] == specialty]
            offered = [entry for entry in catalogue if any(self._can_take(session, entry) for session in own)]
            if offered:
                minutes = 0.85 * sum(session["minutes"] for session in own) / (14 * self.fortnights)
                yield specialty, offered, minutes / fmean(map(self._compute_booked_minutes, offered))

    def _compute_booked_minutes(self, procedure: Record) -> int:
        """Return the minutes that the procedure books: with turnover, rounded up to half hours."""
        return 30 * ceil(float(procedure["expected_minutes"] + self._turnover_minutes) / 30)

    def _can_take(self, session: Record, procedure: Record) -> bool:
        """Return whether the procedure fits the session and its day. Only the ward is open at the weekend."""
        home_in_time = procedure["bed_unit"] == "ward" or session["date"].weekday() + procedure["stay_days"] <= 5
        return bool(home_in_time and self._compute_booked_minutes(procedure) <= session["minutes"])

    def _add_complications(
        self, random: Random, cases: list[Record], procedures: Catalogue, sessions: list[Record]
    ) -> None:
        """Pin a day case to each of a few sessions. Give some other cases a surgeon, or days away."""
        every_procedure = chain.from_iterable(procedures.values())
        day_cases = {entry["procedure"] for entry in every_procedure if entry["bed_unit"] == "day"}
        to_pin = sessions[:: 2 * self.rooms + 1]
        for case in cases:
            session = next((session for session in to_pin if session["specialty"] == case["specialty"]), None)
            if session and case["procedure"] in day_cases and case["earliest_date"] <= self.start:
                to_pin.remove(session)
                case["pinned_session"] = session["session_id"]
                continue
            case["surgeon"] = self._draw_surgeon(random, case["specialty"], 0.25)
            if random.random() < 0.06:
                case["unavailable_from"] = first = self.start + timedelta(days=random.randint(-3, 11))
                case["unavailable_to"] = first + timedelta(days=random.randint(0, 7))

    def _list_dates(self, first: int, end: int) -> list[date]:
        return [self.start + timedelta(days=day) for day in range(first, end)]
