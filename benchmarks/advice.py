"""Measure how long the advice takes, and how it performs on new arrivals: `python -m benchmarks.advice`."""

import argparse
import json
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random

from benchmarks.commands import measure_command
from theatreplan.analytics.capacity.comparison import compute_on_time_share
from theatreplan.analytics.replay.trial import Trial
from theatreplan.etl.snapshot import Record
from theatreplan.etl.synthetic import SyntheticYear
from theatreplan.etl.synthetic.catalogue import Catalogue
from theatreplan.workflows.replay import Replayer, load_year

FRESH_YEARS = 3


@dataclass(frozen=True, kw_only=True)
class Hospital(SyntheticYear):
    """A synthetic year whose patients can be drawn again."""

    draw: int = 0
    """Another draw has the same grid, beds and rates, and other patients."""

    def _draw_patients(self, random: Random, procedures: Catalogue, sessions: list[Record]) -> dict[str, list[Record]]:
        return super()._draw_patients(Random(f"{self.seed}/{self.draw}"), procedures, sessions)


HOSPITALS = {
    "lopsided": Hospital(seed=21, demand_of={"General": 1.3, "ENT": 0.7}),
    "fitting": Hospital(seed=22),
    "short-of-beds": Hospital(seed=23, demand_of={"Urology": 1.3, "General": 0.7}, bed_load=1.05),
    "with-surgeons": Hospital(seed=24, demand_of={"ENT": 1.3, "Urology": 0.7}, complications=True),
}


def measure_late_shares(hospital: Hospital, folders: list[Path], scratch: Path, jobs: int) -> list[float]:
    """Return the share of patients who are late under each folder's grid. Equal grids are replayed once.

    The years are fresh from the generator, and share nothing with the resampling that the advice used.
    """
    grids = dict.fromkeys(load_year(folder).year.first.sessions for folder in folders)
    draws = (replace(hospital, draw=draw) for draw in range(1, FRESH_YEARS + 1))
    years = [load_year(drawn.write(scratch / "fresh")).year for drawn in draws]
    late_shares = []
    for sessions in grids:
        trials = [Trial(replace(year, first=replace(year.first, sessions=sessions)), "patients") for year in years]
        cohorts = [result.everyone for result in Replayer(jobs)(trials)]
        late_shares.append(1 - (compute_on_time_share(cohorts) or 0))
    return late_shares


def measure_row(name: str, scratch: Path, jobs: int) -> str:
    """Run `advise` for one hospital, test its proposal, and return the table's row."""
    hospital = HOSPITALS[name]
    folder = hospital.write(scratch / name)
    out = scratch / f"{name}-advice"
    usage = measure_command("advise", folder, "--out", out, "--jobs", jobs)
    advice = json.loads((out / "advice.json").read_text("utf-8"))
    gain = advice["gain"]
    claimed = "{:.0f} ({:.0f} to {:.0f})".format(gain["patients"], *gain["interval"]) if gain else ""
    late = measure_late_shares(hospital, [folder, out / "proposed"], scratch, jobs)
    cells = [
        name,
        str(len(advice["changes"])),
        claimed,
        f"{late[0]:.1%}",
        f"{late[-1]:.1%}",
        f"{usage.seconds:.0f}",
        f"{usage.cpu_seconds:.0f}",
    ]
    return f"| {' | '.join(cells)} |"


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
            print(measure_row(name, arguments.keep or Path(temporary), arguments.jobs), flush=True)
