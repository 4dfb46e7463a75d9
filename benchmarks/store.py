"""Measure how fast the store grows under nightly runs, for a hospital of the paper's size.

One fortnight is run night by night, with the fortnightly run for the next. That cycle is then scaled to two years,
after which the purge keeps the size level. The nightly runs' working data counts only for as long as it is kept.
"""

import argparse
import tempfile
from datetime import date, timedelta
from pathlib import Path

from sqlalchemy import text

from benchmarks.records import measure_once, print_table
from theatreplan.analytics.weights.space import EQUAL
from theatreplan.etl.files.folder import SETTINGS_FILE, read_folder
from theatreplan.etl.postgres.reference import load_reference
from theatreplan.etl.snapshot import Record
from theatreplan.etl.store import approvals
from theatreplan.etl.synthetic.csv_files import write_rows
from theatreplan.etl.synthetic.rolling_hospital import RollingHospital
from theatreplan.etl.synthetic.rough_year import RoughYear
from theatreplan.service.context import Service, open_service
from theatreplan.service.environment import Environment
from theatreplan.service.retention import WORKING_DAYS, purge
from theatreplan.service.schedule_job import runner
from theatreplan.service.schedule_job.nightly import replan_open_horizons

HOSPITAL = RoughYear(seed=1, demand=1, list_weeks=30, fortnights=2)
"""About 4,300 cases wait, and 240 are operated on in a fortnight. Its theatre log changes the estimates each night."""
SETTINGS = "[service]\ntime_limit = 1\n"
DAYS = 14
_SIZE = "SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables WHERE schemaname = 'theatreplan'"


def measure_growth() -> dict[str, int]:
    """Return the bytes by which the store grows in a fortnight, and how many of them are working data."""
    hospital = RollingHospital(HOSPITAL)
    emergencies = HOSPITAL.tables()["emergencies"]
    first, second = HOSPITAL.start, HOSPITAL.start + timedelta(days=DAYS)
    with tempfile.TemporaryDirectory(prefix="theatreplan-store-", dir="/tmp") as scratch:
        home = Path(scratch)
        home.chmod(0o711)
        config = home / SETTINGS_FILE
        config.write_text(SETTINGS)
        with open_service(Environment.model_construct(home=home, config=config)) as service:
            with service.store.transaction() as connection:
                approvals.approve(connection, EQUAL, "the benchmark")
            _load_day(service, hospital, emergencies, first - timedelta(days=1))
            runner.run_all(service, runner.Request(start=first, today=first - timedelta(days=1), triggered_by="first"))
            before = _measure_store(service, "VACUUM")
            for today in (first + timedelta(days=night) for night in range(DAYS)):
                _load_day(service, hospital, emergencies, today)
                if today == second - timedelta(days=service.settings.service.lead_days):
                    runner.run_all(service, runner.Request(start=second, today=today, triggered_by="fortnightly"))
                replan_open_horizons(service, "nightly", today=today, accept_changes=True)
                _measure_store(service, "VACUUM")
            growth = _measure_store(service, "VACUUM") - before
            with_working_data = _measure_store(service, "VACUUM FULL")
            purge(service, second + timedelta(days=DAYS + WORKING_DAYS))
            return {"growth": growth, "working": with_working_data - _measure_store(service, "VACUUM FULL")}


def _load_day(service: Service, hospital: RollingHospital, emergencies: list[Record], today: date) -> None:
    """Carry out the day's operations, and load the hospital's tables as they are that evening."""
    with service.store.transaction() as connection:
        query = text("SELECT * FROM theatreplan.bookings WHERE status = 'booked' AND date = :today")
        hospital.operate(dict(row) for row in connection.execute(query, {"today": today}).mappings())
    folder = hospital.write(HOSPITAL.start, today, service.environment.home / "snapshot")
    last_year = [row for row in emergencies if 0 <= (today - row["admitted_on"]).days < 365]
    write_rows(
        [row | {"discharged_on": None} if row["discharged_on"] > today else row for row in last_year],
        folder / "emergencies.csv",
    )
    load_reference(service.source, read_folder(folder, also=("theatre_log",)))


def _measure_store(service: Service, vacuum: str) -> int:
    """Return the bytes of all tables and indexes. A plain VACUUM is what Postgres does by itself between two nights."""
    with service.store.transaction(isolation_level="AUTOCOMMIT") as connection:
        connection.exec_driver_sql(vacuum)
        return int(connection.scalar(text(_SIZE)))


def main() -> None:
    argparse.ArgumentParser(prog="python -m benchmarks.store", description=__doc__).parse_args()
    measured = measure_once("store-growth", measure_growth)
    lasting, working = (measured["growth"] - measured["working"]) / DAYS, measured["working"] / DAYS
    parts = [("kept for two years", lasting, 730), ("working data", working, WORKING_DAYS + DAYS + 7)]
    rows = [(name, round(nightly / 1e3), round(nightly * days / 1e6)) for name, nightly, days in parts]
    total = ("the whole store", sum(row[1] for row in rows), sum(row[2] for row in rows))
    print_table(("", "kB a night", "MB after two years"), [*rows, total])


if __name__ == "__main__":
    main()
