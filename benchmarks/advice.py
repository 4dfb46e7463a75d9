"""The advice's time, and what it does on fresh arrivals, on synthetic hospitals: `python -m benchmarks.advice`."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random
from time import perf_counter

from theatreplan.analytics.capacity.paired_replays import on_time
from theatreplan.analytics.replay.trial import Trial
from theatreplan.etl.snapshot import Record
from theatreplan.etl.synthetic import SyntheticYear
from theatreplan.etl.synthetic.hospital import Catalogue
from theatreplan.workflows.replay import Replayer, load_year

FRESH_YEARS = 3


@dataclass(frozen=True, kw_only=True)
class Hospital(SyntheticYear):
    draw: int = 0
    """Another draw has the same grid, beds and rates, and other patients."""

    def _patients(self, random: Random, procedures: Catalogue, sessions: list[Record]) -> dict[str, list[Record]]:
        return super()._patients(Random(f"{self.seed}/{self.draw}"), procedures, sessions)


HOSPITALS = {
    "lopsided": Hospital(seed=21, demand_of={"General": 1.3, "ENT": 0.7}),
    "fitting": Hospital(seed=22),
    "short-of-beds": Hospital(seed=23, demand_of={"Urology": 1.3, "General": 0.7}, bed_load=1.05),
    "with-surgeons": Hospital(seed=24, demand_of={"ENT": 1.3, "Urology": 0.7}, complications=True),
}


def advised(folder: Path, out: Path, jobs: int) -> tuple[float, float]:
    """The seconds and the CPU seconds of the whole command, in a process of its own."""
    began = perf_counter()
    command = [sys.executable, "-m", "theatreplan", "advise", folder, "--out", out, "--jobs", str(jobs)]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=sys.stderr).pid, 0)
    if status:
        sys.exit("The command failed.")
    return perf_counter() - began, usage.ru_utime + usage.ru_stime


def row(name: str, scratch: Path, jobs: int) -> str:
    """The fresh years come from the generator, and share nothing with the advice's own resampling."""
    hospital, folder, out = HOSPITALS[name], scratch / name, scratch / f"{name}-advice"
    seconds, cpu = advised(hospital.write(folder), out, jobs)
    advice = json.loads((out / "advice.json").read_text("utf-8"))
    claimed = "{:.0f} ({:.0f} to {:.0f})".format(it["patients"], *it["interval"]) if (it := advice["gain"]) else ""

    grids = dict.fromkeys(load_year(it).year.first.sessions for it in (folder, out / "proposed"))
    years = [load_year(replace(hospital, draw=1 + at).write(scratch / "fresh")).year for at in range(FRESH_YEARS)]
    late = []
    for sessions in grids:
        trials = [Trial(replace(it, first=replace(it.first, sessions=sessions)), "patients") for it in years]
        late.append(1 - (on_time([it.everyone for it in Replayer(jobs)(trials)]) or 0))
    cells = [name, len(advice["changes"]), claimed, f"{late[0]:.1%}", f"{late[-1]:.1%}", f"{seconds:.0f}", f"{cpu:.0f}"]
    return f"| {' | '.join(map(str, cells))} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hospitals", nargs="+", choices=HOSPITALS, default=["lopsided", "fitting"])
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="a folder for the hospitals and their advice")
    arguments = parser.parse_args()
    print("| hospital | changes | claimed gain | late before | late after | seconds | CPU seconds |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as temporary:
        for name in arguments.hospitals:
            print(row(name, arguments.keep or Path(temporary), arguments.jobs), flush=True)
