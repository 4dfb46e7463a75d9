"""The whole service on successive fortnights of a synthetic hospital, in a Postgres that is then thrown away."""

import os
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from email import message_from_bytes
from email.policy import SMTP
from pathlib import Path
from typing import Any

from theatreplan.analytics.weights.space import EQUAL
from theatreplan.etl.files.folder import SETTINGS_FILE, read_folder
from theatreplan.etl.postgres.reference import load_reference
from theatreplan.etl.settings import Settings
from theatreplan.etl.store import approvals, publications
from theatreplan.etl.synthetic import SyntheticYear
from theatreplan.etl.synthetic.rolling_hospital import SyntheticLife
from theatreplan.outputs.common.atomic import replacing
from theatreplan.service.context import connected
from theatreplan.service.environment import Environment, is_root
from theatreplan.service.monthly_job import analysis
from theatreplan.service.schedule_job import runner

FORTNIGHTS = 4
HOSPITAL = SyntheticYear(seed=3, rooms=2, demand=1.05, bed_load=1.0, list_weeks=7)
"""Its demand is a little more than it can meet."""
SETTINGS = "\n[service]\nanalytics_fortnights = 8\nadvice = false\n"
_KEPT = ("snapshot", "schedule", "acceptance", "schedule-mail.eml", "acceptance-mail.eml")


def run_demo(out: Path, starting: Callable[[str], None]) -> dict[str, Any]:
    """Gives the summary of the coming fortnight's schedule. No THEATREPLAN_* variable has any effect."""
    starts = [Settings().start - timedelta(days=14 * ago) for ago in reversed(range(FORTNIGHTS))]
    life = SyntheticLife(replace(HOSPITAL, start=starts[0]))
    with tempfile.TemporaryDirectory(prefix="theatreplan-demo-", dir="/tmp" if is_root() else None) as scratch:
        home = Path(scratch)
        home.chmod(0o711 if is_root() else 0o700)  # see Environment.folder
        snapshot = home / "snapshot"
        (home / SETTINGS_FILE).write_text(
            (life.write(starts[0], starts[0], snapshot) / SETTINGS_FILE).read_text() + SETTINGS
        )
        starting("starting Postgres")
        with connected(Environment.model_construct(home=home, config=home / SETTINGS_FILE)) as service:
            with service.store.transaction() as connection:
                approvals.approve(connection, EQUAL, "the demo")
            for number, start in enumerate(starts, 1):
                starting(f"scheduling fortnight {number} of {FORTNIGHTS}, from {start}")
                today, seconds = start - timedelta(days=1), 3 if number == FORTNIGHTS else 0.6
                load_reference(service.source, read_folder(life.write(start, today, snapshot), also=("theatre_log",)))
                run = runner.run_all(
                    service, runner.Request(start=start, today=today, triggered_by="demo", time_limit=seconds)
                )
                with service.store.transaction() as connection:
                    life.operate(publications.rows_of(connection, run.id))
            acceptance = analysis.run_all(service, "demo", os.cpu_count() or 1, starting)
        assert acceptance is not None
        mails = [_latest_mail(home, subject) for subject in ("Operating schedule", "Theatre targets")]
        with replacing(out, _KEPT) as stage:
            for path, name in zip(
                (snapshot, home / "reports" / str(start) / "v1", acceptance, *mails), _KEPT, strict=True
            ):
                shutil.move(path, stage / name)
    return run.summary


def _latest_mail(home: Path, subject: str) -> Path:
    mails = {path: message_from_bytes(path.read_bytes(), policy=SMTP) for path in (home / "outbox").glob("*.eml")}
    return max(path for path, mail in mails.items() if mail["Subject"].strip().startswith(subject))
