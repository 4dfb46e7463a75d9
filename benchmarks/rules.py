"""Measure a hospital's own rules: the time that they all take together, and the rooms that surgeons are spared."""

import argparse
from collections import defaultdict
from dataclasses import replace
from datetime import date
from math import inf
from pathlib import Path
from random import Random
from time import perf_counter, process_time

from benchmarks.records import OUT, print_table
from theatreplan.etl.snapshot import Record
from theatreplan.etl.synthetic import SyntheticHospital
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.forecast.outlook import compute_outlook
from theatreplan.optimizer.result import Options
from theatreplan.optimizer.solving.one_room import count_extra_rooms, keep_surgeons_in_one_room
from theatreplan.optimizer.solving.solve import solve, warm_up
from theatreplan.workflows.schedule import load_folder


def write_with_every_rule(hospital: SyntheticHospital, folder: Path) -> Path:
    """Write the hospital with each of docs/rules.md's rules on a share of its sessions and cases."""
    random = Random(hospital.seed)
    tables = hospital.tables()
    days_of = defaultdict(list)
    for session in tables["sessions"]:
        _add_session_rules(random, session)
        days_of[session["specialty"]].append(session["date"])
    for procedure in tables["procedures"]:
        if procedure["bed_unit"] == "week":
            procedure["bed_unit"] = "week; ward"
    short = {row["procedure"] for row in tables["procedures"] if row["expected_minutes"] < 60 and row["stay_days"] < 2}
    tables["unavailability"] = []
    for case in tables["waiting_list"]:
        if case.get("pinned_session"):
            continue
        is_free = (
            not case.get("surgeon") and not case.get("unavailable_from") and case["earliest_date"] < hospital.start
        )
        if is_free and case["procedure"] in short and random.random() < 0.03:
            case["booked_date"] = random.choice(days_of[case["specialty"]])
        else:
            tables["unavailability"] += _add_case_rules(random, case, hospital.start)
    return hospital.write_tables(tables, folder)


def _add_session_rules(random: Random, session: Record) -> None:
    session["site"] = "North" if int(session["room"].split()[-1]) % 2 else "South"
    session["offers"] = random.choice(("", "", "robot", "robot; children"))
    session["max_cases"] = random.choice((None, None, 4, 6))
    if session["minutes"] > 300:
        session |= {"break_start": "11:00", "break_minutes": 30}
    if session["surgeon"] and random.random() < 0.3:
        session["surgeon"] = _name_both_surgeons(session["surgeon"])


def _add_case_rules(random: Random, case: Record, start: date) -> list[Record]:
    """Give the case its rules, and return its absences."""
    case["needs"] = random.choices(("", "robot", "children", "North"), (80, 5, 5, 10))[0]
    case["list_position"] = random.choices(("", "first", "early", "last"), (88, 3, 6, 3))[0]
    if case["surgeon"] and random.random() < 0.1:
        case["surgeon"] = _name_both_surgeons(case["surgeon"])
    firsts = [start.toordinal() + random.randint(-20, 13) for _ in range(random.choices((0, 1, 3), (85, 10, 5))[0])]
    return [
        {"case_id": case["case_id"], "from_date": date.fromordinal(first), "to_date": date.fromordinal(first + 3)}
        for first in firsts
    ]


def _name_both_surgeons(one: str) -> str:
    return f"{one[:-1]}1; {one[:-1]}2"


def write_with_open_rooms(hospital: SyntheticHospital, folder: Path, *, most_minutes: int) -> Path:
    """Write the hospital with one specialty, sessions that name nobody, and a surgeon on every case.

    Each surgeon operates on three days of the week, for at most `most_minutes`. A session has 600.
    """
    random = Random(hospital.seed)
    tables = hospital.tables()
    names = [f"Surgeon {number}" for number in range(hospital.rooms * 600 // most_minutes * 5 // 3)]
    for session in tables["sessions"]:
        session["specialty"] = "Surgery"
    for case in tables["waiting_list"]:
        case |= {"specialty": "Surgery", "surgeon": random.choice(names)}
    days = sorted({session["date"] for session in tables["sessions"]})
    tables["surgeons"] = [
        {"surgeon": name, "date": day, "max_minutes": most_minutes if (number + day.weekday()) % 5 < 3 else 0}
        for number, name in enumerate(names)
        for day in days
    ]
    return hospital.write_tables(tables, folder)


def time_a_solve(name: str, folder: Path, options: Options) -> tuple[object, ...]:
    _, problem = load_folder(folder)
    wall, cpu = perf_counter(), process_time()
    result = solve(problem, options)
    seconds = f"{perf_counter() - wall:.1f}", f"{process_time() - cpu:.1f}"
    return name, len(problem.cases), len(result.schedule), f"{result.gap / result.optimised.objective:.1%}", *seconds


def gather_surgeons(name: str, folder: Path, options: Options) -> tuple[object, ...]:
    _, problem = load_folder(folder)
    before = solve(problem, replace(options, polish=False)).schedule
    cpu = process_time()
    after = keep_surgeons_in_one_room(problem, before, Deadline(inf))
    seconds = process_time() - cpu
    rooms = " to ".join(str(count_extra_rooms(problem, schedule)) for schedule in (before, after))
    risks = " to ".join(f"{compute_outlook(problem, schedule).expected.total:.1f}" for schedule in (before, after))
    return name, len(after), rooms, risks, f"{seconds:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rules", description=__doc__)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    options = Options(time_limit=arguments.time_limit, threads=arguments.threads)
    warm_up()
    folder = OUT / "snapshots"
    hospital = SyntheticHospital(seed=24, rooms=12, complications=True)
    folders = {
        "none": hospital.write(folder / "rules-none"),
        "all": write_with_every_rule(hospital, folder / "rules-all"),
    }
    rows = [time_a_solve(name, path, options) for name, path in folders.items()]
    print_table(("rules", "cases", "booked", "gap", "seconds", "CPU seconds"), rows)

    adult = SyntheticHospital(seed=24, rooms=12, long_stays=True)
    rows = []
    for minutes in (300, 480, 600):
        path = write_with_open_rooms(adult, folder / f"rooms-{minutes}", most_minutes=minutes)
        rows.append(gather_surgeons(f"{minutes} minutes", path, options))
    print_table(("a surgeon's day", "booked", "extra rooms", "expected cancellations", "CPU seconds"), rows)


if __name__ == "__main__":
    main()
