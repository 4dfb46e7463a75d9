"""Measure a hospital of 40 rooms: what its commands take beyond their time limits, and one horizon of a replay."""

import csv
import json
from pathlib import Path
from time import process_time

from benchmarks.commands import measure_command
from benchmarks.records import OUT, print_table
from benchmarks.search import LARGE
from theatreplan.analytics.replay.trial import Trial
from theatreplan.etl.synthetic import SyntheticHospital
from theatreplan.optimizer.solving.solve import warm_up
from theatreplan.workflows.replay import load_year

SCHEDULE_SECONDS, REPLAN_SECONDS = 20, 8
SURGEONS_PER_SPECIALTY = 12
CLOSED_DAYS = 3
HORIZONS = 2


def write_snapshots(hospital: SyntheticHospital, name: str, *, with_surgeons: bool) -> tuple[Path, Path]:
    """Write the hospital, and the same one with its first days closed. With surgeons, each case has its own minutes."""
    tables = hospital.tables()
    if with_surgeons:
        for number, case in enumerate(tables["waiting_list"]):
            case["surgeon"] = f"{case['specialty']} {number % SURGEONS_PER_SPECIALTY}"
            case["expected_minutes"] -= number % 11
    whole = hospital.write_tables(tables, OUT / "snapshots" / name)
    closed = sorted({session["date"] for session in tables["sessions"]})[:CLOSED_DAYS]
    tables["sessions"] = [session for session in tables["sessions"] if session["date"] not in closed]
    return whole, hospital.write_tables(tables, OUT / "snapshots" / f"{name}-closed")


def measure_commands(whole: Path, closed: Path) -> list[str]:
    """Return the seconds of `schedule` and `replan` beyond their solving, and those of `explain`."""
    first, second = OUT / "growth" / whole.name, OUT / "growth" / closed.name
    schedule = measure_command("schedule", whole, "--out", first, "--time-limit", SCHEDULE_SECONDS)
    replan = measure_command("replan", closed, first / "schedule.csv", "--out", second, "--time-limit", REPLAN_SECONDS)
    with (first / "unscheduled.csv").open(encoding="utf-8-sig") as rows:
        case_id = next(row["case_id"] for row in csv.DictReader(rows) if row["reason"] == "outranked")
    explain = measure_command("explain", whole, first / "schedule.csv", case_id)

    def count_beyond(seconds: float, out: Path, limit: float) -> float:
        return float(seconds - min(limit, json.loads((out / "summary.json").read_text())["seconds"]))

    seconds = (
        count_beyond(schedule.seconds, first, SCHEDULE_SECONDS),
        count_beyond(replan.seconds, second, REPLAN_SECONDS),
        explain.seconds,
    )
    return [f"{one:.1f}" for one in seconds]


def measure_replayed_horizon(folder: Path) -> float:
    """Return the CPU seconds of one horizon of a replay, with its days and nights."""
    year = load_year(folder, HORIZONS).year
    started = process_time()
    Trial(year, "patients").run()
    return (process_time() - started) / HORIZONS


def main() -> None:
    warm_up()
    [(name, hospital)] = LARGE.items()
    plain = write_snapshots(hospital, name, with_surgeons=False)
    named = write_snapshots(hospital, f"{name}-surgeons", with_surgeons=True)
    rows = [("no surgeons", *measure_commands(*plain)), ("named surgeons", *measure_commands(*named))]
    print_table(("40 rooms", "`schedule`, s beyond its limit", "`replan`, s beyond its limit", "`explain`, s"), rows)
    print(f"A replayed horizon takes {measure_replayed_horizon(plain[0]):.1f} CPU seconds.")


if __name__ == "__main__":
    main()
