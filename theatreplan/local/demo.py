"""Runs the whole service on some fortnights of a synthetic hospital, in a temporary Postgres."""

import shutil
import tempfile
from dataclasses import replace
from datetime import date, timedelta
from email import message_from_bytes
from email.policy import SMTP
from pathlib import Path
from typing import cast

from theatreplan.analytics.weights.space import EQUAL
from theatreplan.etl.files.folder import SETTINGS_FILE, read_folder
from theatreplan.etl.postgres.reference import load_reference
from theatreplan.etl.settings import Settings
from theatreplan.etl.store import approvals, publications, runs
from theatreplan.etl.synthetic import SyntheticYear
from theatreplan.etl.synthetic.rolling_hospital import RollingHospital
from theatreplan.outputs.common.atomic import replace_files
from theatreplan.plan.summary import Summary
from theatreplan.service.context import Service, open_service
from theatreplan.service.environment import Environment, is_root
from theatreplan.service.monthly_job import analysis
from theatreplan.service.schedule_job import runner
from theatreplan.workflows.parallel import choose_workers
from theatreplan.workflows.progress import Show

FORTNIGHTS = 4
HOSPITAL = SyntheticYear(seed=3, rooms=2, demand=1.05, bed_load=1.0, list_weeks=7)
"""Its demand is a little more than it can meet."""
SETTINGS = "\n[service]\nanalytics_fortnights = 8\nadvice = false\n"
PAST_TIME_LIMIT = 0.6
LAST_TIME_LIMIT = 3
"""Seconds for solving. Only the last fortnight's schedule is shown, so it gets more time."""


def run_demo(out: Path, show: Show) -> Summary:
    """Write the demo's files to `out`, and return the summary of the coming fortnight's schedule.

    No THEATREPLAN_* variable has any effect on it.
    """
    starts = [Settings().start - timedelta(days=14 * ago) for ago in reversed(range(FORTNIGHTS))]
    hospital = RollingHospital(replace(HOSPITAL, start=starts[0]))
    with tempfile.TemporaryDirectory(prefix="theatreplan-demo-", dir="/tmp" if is_root() else None) as scratch:
        home = Path(scratch)
        home.chmod(0o711 if is_root() else 0o700)  # see Environment.folder
        snapshot = home / "snapshot"
        hospital.write(starts[0], starts[0], snapshot)
        config = home / SETTINGS_FILE
        config.write_text((snapshot / SETTINGS_FILE).read_text() + SETTINGS)

        show("starting Postgres")
        with open_service(Environment.model_construct(home=home, config=config)) as service:
            with service.store.transaction() as connection:
                approvals.approve(connection, EQUAL, "the demo")
            for number, start in enumerate(starts, 1):
                show(f"scheduling fortnight {number} of {FORTNIGHTS}, from {start}")
                time_limit = LAST_TIME_LIMIT if number == FORTNIGHTS else PAST_TIME_LIMIT
                run = _run_fortnight(service, hospital, snapshot, start, time_limit)
            acceptance = analysis.run_monthly_job(service, "demo", choose_workers(), show)
        assert acceptance is not None

        results = {
            "snapshot": snapshot,
            "schedule": home / "reports" / str(starts[-1]) / "v1",
            "acceptance": acceptance,
            "schedule-mail.eml": _find_latest_mail(home, "Operating schedule"),
            "acceptance-mail.eml": _find_latest_mail(home, "Theatre targets"),
        }
        with replace_files(out, tuple(results)) as stage:
            for name, path in results.items():
                shutil.move(path, stage / name)
    return cast(Summary, run.summary)


def _run_fortnight(
    service: Service, hospital: RollingHospital, snapshot: Path, start: date, time_limit: float
) -> runs.Run:
    """Publish a schedule on the day before `start`, and let the hospital carry it out."""
    today = start - timedelta(days=1)
    hospital.write(start, today, snapshot)
    load_reference(service.source, read_folder(snapshot, also=("theatre_log",)))
    request = runner.Request(start=start, today=today, triggered_by="demo", time_limit=time_limit)
    run = runner.run_all(service, request)
    with service.store.transaction() as connection:
        hospital.operate(publications.read_bookings(connection, run.id))
    return run


def _find_latest_mail(home: Path, subject: str) -> Path:
    mails = {path: message_from_bytes(path.read_bytes(), policy=SMTP) for path in (home / "outbox").glob("*.eml")}
    return max(path for path, mail in mails.items() if mail["Subject"].strip().startswith(subject))
