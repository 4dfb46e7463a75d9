"""The whole service on a synthetic hospital, in a Postgres of its own that is thrown away afterwards."""

import os
import shutil
import tempfile
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Any

from theatreplan.analytics.weights.space import EQUAL
from theatreplan.etl.files.folder import SETTINGS_FILE, read_folder
from theatreplan.etl.hospital.reference import load_reference
from theatreplan.etl.settings import Settings
from theatreplan.etl.store import approvals
from theatreplan.etl.synthetic.hospital import SyntheticHospital
from theatreplan.outputs.atomic import replacing
from theatreplan.service import analytics_job, job
from theatreplan.service.context import connected
from theatreplan.service.environment import Environment, is_root

SEEDS = (0, 13, 10, 3, 4, 2)
"""The coming fortnight's list, then past ones. Some meet every target, and some force a trade."""
ROOMS = 2
_KEPT = ("snapshot", "schedule", "acceptance", "schedule-mail.eml", "acceptance-mail.eml")


def run_demo(out: Path, starting: Callable[[str], None]) -> dict[str, Any]:
    """Gives the summary of the coming fortnight's schedule. No THEATREPLAN_* variable has any effect."""
    next_monday = Settings().start
    with tempfile.TemporaryDirectory(prefix="theatreplan-demo-", dir="/tmp" if is_root() else None) as scratch:
        home = Path(scratch)
        home.chmod(0o711 if is_root() else 0o700)  # see Environment.folder
        snapshot = home / "snapshot"
        SyntheticHospital(rooms=ROOMS).write(snapshot)
        starting("starting Postgres")
        with connected(Environment.model_construct(home=home, config=snapshot / SETTINGS_FILE)) as service:
            with service.store.transaction() as connection:
                approvals.approve(connection, EQUAL, "the demo")
            for ago, seed in reversed(list(enumerate(SEEDS))):
                start = next_monday - timedelta(days=14 * ago)
                load_reference(
                    service.source, read_folder(SyntheticHospital(seed=seed, rooms=ROOMS, start=start).write(snapshot))
                )
                request = job.Request(
                    start=start, today=start - timedelta(days=1), triggered_by="demo", time_limit=3 if ago else 15
                )
                starting(f"scheduling the fortnight from {start}")
                run = job.run_all(service, request)
            starting(f"sweeping the weights over {len(SEEDS)} lists")
            acceptance = analytics_job.run_all(service, "demo", os.cpu_count() or 1)
        assert acceptance is not None
        mails = sorted((home / "outbox").glob("*.eml"))[-2:]
        with replacing(out, _KEPT) as stage:
            for path, name in zip(
                (snapshot, home / "reports" / str(start) / "v1", acceptance, *mails), _KEPT, strict=True
            ):
                shutil.move(path, stage / name)
    return run.summary
