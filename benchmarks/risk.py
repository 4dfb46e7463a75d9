"""Compare booking by risk with booking to a flat 85%. Durations are drawn around the log's estimates."""

from dataclasses import replace
from datetime import timedelta
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.records import measure_once, print_table, write_snapshot
from theatreplan.analytics.replay.planners import ReplayPolicy
from theatreplan.analytics.replay.result import Figures
from theatreplan.analytics.replay.trial import Trial
from theatreplan.etl.synthetic import SyntheticYear
from theatreplan.etl.synthetic.log import draw_log, write_log
from theatreplan.workflows.replay import load_year

HOSPITAL = SyntheticYear(seed=501, demand=1.3, list_weeks=8)
"""It never runs out of patients, and its beds table is deleted. So only theatre time limits it."""
SETTINGS = '[horizon]\nstart = {}\n[targets]\nor_use = {}\n[estimates]\nuse = "better"\n'
LIMITS = {0.1: (0.1, 0.2, 0.3), 0.04: (0.03, 0.06, 0.1)}
"""The values of `max_overrun` to try, by the target of `or_use`.

The default target, 0.1, lets a busy hospital fill its sessions to 95%. The other allows 89%.
"""
HEADER = (
    "`or_use` target",
    "policy",
    "flat: overruns",
    "equal `max_overrun`",
    "minutes operated",
    "ran over, and foreseen",
)


def replay_half_year(folder: Path, policy: ReplayPolicy, limit: float | None) -> Figures:
    """Replay 13 fortnights with this `max_overrun` as the only guard against risk, and return their figures."""
    year = load_year(folder, 13).year
    year = replace(year, first=replace(year.first, max_overrun=limit, cancellation_cost=0))
    return Trial(year, policy).run().everyone.figures


def compare_with_flat(folder: Path, target: float, policy: ReplayPolicy) -> tuple[object, ...]:
    """Return the table's row: what a limit on the risk gains, at the flat plan's own share of overruns."""
    (folder / "hospital.toml").write_text(SETTINGS.format(HOSPITAL.start, target))
    limits = LIMITS[target]
    flat, *limited = (
        measure_once(f"risk/{target}-{policy}-{limit}", partial(replay_half_year, folder, policy, limit))
        for limit in (None, *limits)
    )
    happened = [run["overruns"] for run in limited]
    foreseen = [run["overruns_foreseen"] for run in limited]
    minutes = [run["minutes_operated"] for run in limited]
    gain = np.interp(flat["overruns_foreseen"], foreseen, minutes) / flat["minutes_operated"] - 1
    equal_limit = np.interp(flat["overruns_foreseen"], foreseen, limits)
    calibration = f"{np.mean(happened):.1%} against {np.mean(foreseen):.1%}"
    return target, policy, f"{flat['overruns_foreseen']:.1%}", f"{equal_limit:.2f}", f"{gain:+.1%}", calibration


def main() -> None:
    folder = write_snapshot("risk", HOSPITAL)
    (folder / "beds.csv").unlink()
    write_log(draw_log(HOSPITAL.tables()["arrivals"], end=HOSPITAL.start - timedelta(days=8), cases=8000), folder)
    rows = [compare_with_flat(folder, target, policy) for target, policy in product(LIMITS, ("patients", "paper"))]
    print_table(HEADER, rows)


if __name__ == "__main__":
    main()
