"""Booking by risk against a flat 85%, in years whose durations are drawn around the log's estimates."""

from dataclasses import replace
from datetime import timedelta
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.records import print_table, saved, snapshot
from theatreplan.analytics.replay.events import EventRates
from theatreplan.analytics.replay.result import Figures
from theatreplan.analytics.replay.trial import ReplayPolicy, Trial
from theatreplan.etl.synthetic import SyntheticYear
from theatreplan.etl.synthetic.log import log_for, write_log
from theatreplan.workflows.replay import load_year

HOSPITAL = SyntheticYear(seed=501, demand=1.3, list_weeks=8)
"""Patients never run out, and it has no beds table: theatre time is what binds."""
SETTINGS = '[horizon]\nstart = {}\n[targets]\nor_use = {}\n[estimates]\nuse = "better"\n'
LIMITS = {0.1: (0.1, 0.2, 0.3), 0.04: (0.03, 0.06, 0.1)}
"""By the target of `or_use`. The default lets a busy hospital fill sessions to 95%, and the other to 89%."""


def lived(folder: Path, policy: ReplayPolicy, limit: float | None) -> Figures:
    year = load_year(folder, 13, vary=True).year
    year = replace(year, first=replace(year.first, max_overrun=limit))
    return Trial(year, policy, chance=EventRates(vary=True)).run().everyone.figures


def main() -> None:
    folder, table = snapshot("risk", HOSPITAL), []
    (folder / "beds.csv").unlink()
    write_log(log_for(HOSPITAL.tables()["arrivals"], end=HOSPITAL.start - timedelta(days=8), cases=8000), folder)
    for (target, limits), policy in product(LIMITS.items(), ("patients", "paper")):
        (folder / "hospital.toml").write_text(SETTINGS.format(HOSPITAL.start, target))
        flat, *limited = (
            saved(f"risk/{target}-{policy}-{it}", partial(lived, folder, policy, it)) for it in (None, *limits)
        )
        happened, foreseen, minutes = (
            [run[name] for run in limited] for name in ("overruns", "overruns_foreseen", "minutes_operated")
        )
        gain = np.interp(flat["overruns_foreseen"], foreseen, minutes) / flat["minutes_operated"] - 1
        limit = np.interp(flat["overruns_foreseen"], foreseen, limits)
        calibration = f"{np.mean(happened):.1%} against {np.mean(foreseen):.1%}"
        table.append((target, policy, f"{flat['overruns_foreseen']:.1%}", f"{limit:.2f}", f"{gain:+.1%}", calibration))
    print_table(
        (
            "`or_use` target",
            "policy",
            "flat: overruns",
            "equal `max_overrun`",
            "minutes operated",
            "ran over, and foreseen",
        ),
        table,
    )


if __name__ == "__main__":
    main()
