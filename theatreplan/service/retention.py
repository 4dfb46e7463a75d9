"""Delete patient data that is older than `[service] retention_days`."""

import shutil
from datetime import date, timedelta

from theatreplan.etl.store import publications, retention
from theatreplan.outputs.common.atomic import STAGING_PREFIX, recover_files
from theatreplan.service.context import Service
from theatreplan.service.report_folders import report_folder

WORKING_DAYS = 90
"""For this long after its horizon, a nightly run keeps its copy of the hospital's tables."""


def purge(service: Service, today: date | None = None) -> int:
    """Delete the patient rows and report files that are too old, and return the number of runs purged."""
    today = today or service.today()
    before = today - timedelta(days=service.settings.service.retention_days)
    with service.store.transaction() as connection:
        run_ids = retention.purge(connection, before)
        retention.delete_working_data(connection, today - timedelta(days=WORKING_DAYS))
        for publication in publications.purged(connection):
            folder = report_folder(service, publication)
            if folder.exists():
                shutil.rmtree(folder)
    # A killed run may have left patient lists in a hidden folder, of a version that no run writes again.
    for staging in list(service.environment.folder("reports").glob(f"**/{STAGING_PREFIX}*")):
        recover_files(staging.parent)
    return len(run_ids)
