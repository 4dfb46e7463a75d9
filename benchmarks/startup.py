"""What the commands on files take besides solving, against the time to import Great Expectations."""

import json
import subprocess
import sys
from statistics import median
from time import perf_counter

from benchmarks.records import OUT, print_table, snapshot
from theatreplan.etl.synthetic import SyntheticHospital

REPEATS = 5


def seconds(*arguments: object) -> float:
    started = perf_counter()
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
    return perf_counter() - started


def main() -> None:
    folder, out = snapshot("1400-rows", SyntheticHospital(seed=101, pressure=0.875)), OUT / "schedule"

    def command(*arguments: object) -> float:
        return seconds("-m", "theatreplan", *arguments)

    def each() -> dict[str, float]:
        schedule = command("schedule", folder, "--out", out, "--time-limit", 3)
        rows = (out / "unscheduled.csv").read_text("utf-8").splitlines()
        waiting = next(row for row in rows if "outranked" in row).split(",")[0]  # the others need no what-if
        return {
            "importing Great Expectations": seconds("-c", "import great_expectations"),
            "`validate`": command("validate", folder),
            "`check`": command("check", folder, out / "schedule.csv"),
            "`explain`": command("explain", folder, out / "schedule.csv", waiting),
            "`schedule`, beyond the solving": schedule - json.loads((out / "summary.json").read_text())["seconds"],
        }

    runs = [each() for _ in range(1 + REPEATS)][1:]  # the first may have had to compile the search
    times = {name: median(run[name] for run in runs) for name in runs[0]}
    baseline = times["importing Great Expectations"]
    print_table(("", "seconds", "share"), ((name, f"{it:.2f}", f"{it / baseline:.2f}") for name, it in times.items()))


if __name__ == "__main__":
    main()
