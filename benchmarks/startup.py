"""Measure the time that the commands take besides solving, against the time to import Great Expectations."""

import json
import subprocess
import sys
from pathlib import Path
from statistics import median
from time import perf_counter

from benchmarks.records import OUT, print_table, write_snapshot
from theatreplan.etl.synthetic import SyntheticHospital

REPEATS = 5


def time_python(*arguments: object) -> float:
    """Return the seconds that a new Python process takes with these arguments."""
    started = perf_counter()
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
    return perf_counter() - started


def time_command(*arguments: object) -> float:
    return time_python("-m", "theatreplan", *arguments)


def time_all_commands(folder: Path, out: Path) -> dict[str, float]:
    """Run each command once, and return the seconds by the name of the table's row."""
    schedule_seconds = time_command("schedule", folder, "--out", out, "--time-limit", 3)
    solving_seconds = json.loads((out / "summary.json").read_text())["seconds"]
    rows = (out / "unscheduled.csv").read_text("utf-8").splitlines()
    # Only an outranked case makes `explain` solve a what-if.
    case_id = next(row for row in rows if "outranked" in row).split(",")[0]
    return {
        "importing Great Expectations": time_python("-c", "import great_expectations"),
        "`validate`": time_command("validate", folder),
        "`check`": time_command("check", folder, out / "schedule.csv"),
        "`explain`": time_command("explain", folder, out / "schedule.csv", case_id),
        "`schedule`, beyond the solving": schedule_seconds - solving_seconds,
    }


def main() -> None:
    folder = write_snapshot("1400-rows", SyntheticHospital(seed=101, pressure=0.875))
    out = OUT / "schedule"
    time_all_commands(folder, out)  # not counted, because it may have to compile the search
    runs = [time_all_commands(folder, out) for _ in range(REPEATS)]
    times = {name: median(run[name] for run in runs) for name in runs[0]}
    baseline = times["importing Great Expectations"]
    rows = [(name, f"{seconds:.2f}", f"{seconds / baseline:.2f}") for name, seconds in times.items()]
    print_table(("", "seconds", "share"), rows)


if __name__ == "__main__":
    main()
