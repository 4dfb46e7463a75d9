"""Measure how fast the store grows under nightly runs, for a hospital of the paper's size.

One fortnight is run night by night, with the fortnightly run for the next. That cycle is then scaled to two years,
after which the purge keeps the size level.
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
from theatreplan.etl.store import approvals
from theatreplan.etl.synthetic import SyntheticYear
from theatreplan.etl.synthetic.rolling_hospital import RollingHospital
from theatreplan.service.context import Service, open_service
from theatreplan.service.environment import Environment
from theatreplan.service.schedule_job import runner
from theatreplan.service.schedule_job.nightly import replan_open_horizons

HOSPITAL = SyntheticYear(seed=1, list_weeks=30, fortnights=2)
"""About 4,300 cases wait, and 240 are operated on in a fortnight. Its theatre log changes the estimates each night."""
SETTINGS = "\n[service]\ntime_limit = 1\n"
DAYS = 14
_SIZES = (
    "SELECT relname, pg_total_relation_size(relid) AS bytes FROM pg_stat_user_tables WHERE schemaname = 'theatreplan'"
)


def measure_growth() -> dict[str, int]:
    """Return the bytes by which each table grows in a fortnight, with its indexes."""
    hospital = RollingHospital(HOSPITAL)
    first, second = HOSPITAL.start, HOSPITAL.start + timedelta(days=DAYS)
    with tempfile.TemporaryDirectory(prefix="theatreplan-store-", dir="/tmp") as scratch:
        home = Path(scratch)
        home.chmod(0o711)
        config = home / SETTINGS_FILE
        config.write_text((hospital.write(first, first, home / "snapshot") / SETTINGS_FILE).read_text() + SETTINGS)
        with open_service(Environment.model_construct(home=home, config=config)) as service:
            with service.store.transaction() as connection:
                approvals.approve(connection, EQUAL, "the benchmark")
            _load_day(service, hospital, first - timedelta(days=1))
            runner.run_all(service, runner.Request(start=first, today=first - timedelta(days=1), triggered_by="first"))
            before = _read_sizes(service)
            for today in (first + timedelta(days=night) for night in range(DAYS)):
                _load_day(service, hospital, today)
                if today == second - timedelta(days=service.settings.service.lead_days):
                    runner.run_all(service, runner.Request(start=second, today=today, triggered_by="fortnightly"))
                replan_open_horizons(service, "nightly", today=today)
                _vacuum(service)
            return {table: size - before[table] for table, size in _read_sizes(service).items()}


def _load_day(service: Service, hospital: RollingHospital, today: date) -> None:
    """Carry out the day's operations, and load the hospital's tables as they are that evening."""
    with service.store.transaction() as connection:
        query = text("SELECT case_id, date FROM theatreplan.bookings WHERE status = 'booked' AND date = :today")
        hospital.operate(dict(row) for row in connection.execute(query, {"today": today}).mappings())
    folder = hospital.write(HOSPITAL.start, today, service.environment.home / "snapshot")
    load_reference(service.source, read_folder(folder, also=("theatre_log",)))


def _vacuum(service: Service) -> None:
    """Do what autovacuum does between two nights: make the space of deleted rows free for new ones."""
    with service.store.transaction(isolation_level="AUTOCOMMIT") as connection:
        connection.exec_driver_sql("VACUUM")


def _read_sizes(service: Service) -> dict[str, int]:
    with service.store.transaction() as connection:
        return {row.relname: row.bytes for row in connection.execute(text(_SIZES))}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.store", description=__doc__)
    parser.parse_args()
    growth = measure_once("store-growth", measure_growth)
    largest = sorted(growth.items(), key=lambda table: -table[1])[:8]
    rows = [*largest, ("the whole store", sum(growth.values()))]
    header = ("table", "kB a night", "MB in two years")
    print_table(header, [(name, round(size / DAYS / 1e3), round(size / DAYS * 730 / 1e6)) for name, size in rows])


if __name__ == "__main__":
    main()
