"""Runs the whole service on some fortnights of a synthetic hospital, in a temporary Postgres."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, timedelta
from email import message_from_bytes
from email.policy import SMTP
from itertools import takewhile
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

FORTNIGHTS = 8
HOSPITAL = SyntheticYear(
    seed=3,
    rooms=1,
    demand=1.02,
    bed_load=0.9,
    list_weeks=8,
    targets={"due_dates": 0.1, "bed_use": 0.14, "surgeries": 84},
)
"""Its demand is a little more than it can meet. Each target is within reach, but seldom all of them at once."""
SETTINGS = """
[service]
hospital_name = "A synthetic hospital"
analytics_fortnights = 8
advice = false
"""
PAST_TIME_LIMIT = 0.3
LAST_TIME_LIMIT = 2
"""Seconds for solving. Only the last fortnight's schedule is shown, so it gets more time."""


def run_demo(out: Path, show: Show) -> Summary:
    """Write the demo's files to `out`, and return the summary of the coming fortnight's schedule.

    No THEATREPLAN_* variable has any effect on it.
    """
    start = Settings().start
    hospital = replace(HOSPITAL, start=start - timedelta(days=14 * (FORTNIGHTS - 1)))
    show("starting Postgres")
    with open_scratch_service(hospital, SETTINGS) as service:
        run = run_fortnights(service, hospital, [PAST_TIME_LIMIT] * (FORTNIGHTS - 1) + [LAST_TIME_LIMIT], show)
        home = service.environment.home
        results = {
            "snapshot": home / "snapshot",
            "schedule": home / "reports" / str(start) / "v1",
            "acceptance": analysis.run_monthly_job(service, "demo", choose_workers(), show),
            "schedule-mail.eml": _find_latest_mail(home, "Operating schedule"),
            "acceptance-mail.eml": _find_latest_mail(home, "Theatre report"),
        }
        with replace_files(out, tuple(results)) as stage:
            for name, path in results.items():
                shutil.move(path, stage / name)
    return cast(Summary, run.summary)


@contextmanager
def open_scratch_service(hospital: SyntheticYear, settings: str) -> Iterator[Service]:
    """Yield a service in a temporary folder, with equal weights, and `settings` added to the hospital's own."""
    with tempfile.TemporaryDirectory(prefix="theatreplan-demo-", dir="/tmp" if is_root() else None) as scratch:
        home = Path(scratch)
        home.chmod(0o711 if is_root() else 0o700)  # see Environment.folder
        config = hospital.write_tables({}, home) / SETTINGS_FILE
        config.write_text(config.read_text() + settings)
        with open_service(Environment.model_construct(home=home, config=config)) as service:
            with service.store.transaction() as connection:
                approvals.approve(connection, EQUAL, "the demo")
            yield service


def run_fortnights(service: Service, hospital: SyntheticYear, time_limits: Sequence[float], show: Show) -> runs.Run:
    """Plan and carry out a fortnight for each time limit, from the hospital's start. Return the last run.

    Only the last fortnight's files are written, which saves time.
    """
    rolling = RollingHospital(hospital)
    for number, time_limit in enumerate(time_limits):
        start = hospital.start + timedelta(days=14 * number)
        show(f"scheduling fortnight {number + 1} of {len(time_limits)}, from {start}")
        run_id = _run_fortnight(service, rolling, start, time_limit)
    return runner.run_step(service, run_id, "notify")


def _run_fortnight(service: Service, hospital: RollingHospital, start: date, time_limit: float) -> int:
    """Publish a schedule on the day before `start`, and let the hospital carry it out. Return the run's id."""
    today = start - timedelta(days=1)
    snapshot = hospital.write(start, today, service.environment.home / "snapshot")
    load_reference(service.source, read_folder(snapshot, also=("theatre_log",)))
    request = runner.Request(start=start, today=today, triggered_by="demo", time_limit=time_limit)
    run_id = runner.start_run(service, request)
    for step in takewhile(lambda step: step != "notify", runner.STEPS):
        runner.run_step(service, run_id, step)
    with service.store.transaction() as connection:
        hospital.operate(publications.read_bookings(connection, run_id))
    return run_id


def _find_latest_mail(home: Path, subject: str) -> Path:
    mails = {path: message_from_bytes(path.read_bytes(), policy=SMTP) for path in (home / "outbox").glob("*.eml")}
    return max(path for path, mail in mails.items() if mail["Subject"].strip().startswith(subject))
