"""Measure the monthly job, with its advice, on the stored lists of synthetic hospitals."""

import argparse
import os
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from time import perf_counter, process_time
from typing import NamedTuple, TypeVar

from sqlalchemy import text

from benchmarks.commands import measure_command
from benchmarks.records import print_table
from theatreplan.etl.synthetic import SyntheticYear
from theatreplan.local.demo import open_scratch_service, run_fortnights
from theatreplan.service.context import Service
from theatreplan.service.monthly_job import analysis, report, stored_lists
from theatreplan.service.monthly_job.replays import Worker
from theatreplan.workflows.progress import show_nothing

Returned = TypeVar("Returned")
TASK_MINUTES = 30
"""The time-out in dags/weight_analytics.py. The tasks that replay have `analytics_minutes` more."""


class Setting(NamedTuple):
    """A hospital, and the number of fortnights for which the service has run."""

    hospital: SyntheticYear
    lists: int


SETTINGS = {
    "one-list": Setting(SyntheticYear(seed=21, demand_of={"General": 1.3, "ENT": 0.7}, list_weeks=10), 1),
    "growing-backlog": Setting(SyntheticYear(seed=23, demand=1.25, list_weeks=8, backlog_weeks=4), 1),
    "26-lists": Setting(SyntheticYear(seed=22, demand_of={"General": 1.15, "ENT": 0.85}, list_weeks=10), 26),
    "40-rooms": Setting(SyntheticYear(seed=24, rooms=40, list_weeks=10), 1),
}


def measure_whole_job(service: Service, jobs: int) -> tuple[str, ...]:
    """Run the command `report`, and return its seconds and its CPU seconds."""
    os.environ["THEATREPLAN_HOME"] = str(service.environment.home)
    usage = measure_command("report", "--jobs", jobs)
    return f"{usage.seconds:.0f}", f"{usage.cpu_seconds:.0f}"


def measure_tasks(service: Service) -> list[tuple[str, ...]]:
    """Run the DAG's tasks in turn, as one worker with one core would. Return a row for each."""
    minutes = service.settings.service.analytics_minutes
    worker = Worker(datetime.now(UTC) + timedelta(minutes=minutes))
    run_ids = stored_lists.select_runs(service)
    rows = []

    def measure(name: str, task: Callable[[], Returned], time_out: float = TASK_MINUTES) -> Returned:
        started, cpu_started = perf_counter(), process_time()
        returned = task()
        seconds, cpu_seconds = perf_counter() - started, process_time() - cpu_started
        rows.append((name, f"{seconds:.0f}", f"{cpu_seconds:.0f}", f"{seconds / (60 * time_out):.0%}"))
        return returned

    for run_id in run_ids:
        measure("sweep", partial(analysis.sweep_lists, service, [run_id], [], worker))
    finer = measure("analyse", partial(analysis.choose_finer_sets, service, run_ids))
    for run_id in run_ids:
        measure("refine", partial(analysis.sweep_lists, service, [run_id], finer, worker))
    measure("replay", partial(analysis.replay_weights, service, run_ids, finer, worker), TASK_MINUTES + minutes)
    measure("advise", partial(analysis.prepare_advice, service, run_ids, "benchmark", worker), TASK_MINUTES + minutes)
    measure("store", partial(report.store_report, service, run_ids, finer, "benchmark"))
    return rows


def count_work(service: Service) -> tuple[int, int]:
    """Return the cases on the last list, and the replays that were run."""
    query = text("""
        SELECT waiting, (SELECT count(*) FROM theatreplan.replay_result)
        FROM theatreplan.waiting_list_trend ORDER BY horizon_start DESC LIMIT 1
    """)
    with service.store.transaction() as connection:
        cases, replays = connection.execute(query).one()
    return cases, replays


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.monthly", description=__doc__)
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=list(SETTINGS)[:3])
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--tasks", action="store_true", help="time each of the DAG's tasks, on one core")
    arguments = parser.parse_args()
    for name in arguments.settings:
        hospital, lists = SETTINGS[name]
        with open_scratch_service(hospital, "") as service:
            run_fortnights(service, hospital, [hospital.rooms / 4] * lists, show_nothing)
            if arguments.tasks:
                print_table((name, "seconds", "CPU seconds", "of its time-out"), measure_tasks(service))
                print("{:,} cases, {} replays".format(*count_work(service)), flush=True)
            else:
                times = measure_whole_job(service, arguments.jobs)
                header = ("setting", "lists", "cases", "replays", "seconds", "CPU seconds")
                print_table(header, [(name, lists, *count_work(service), *times)])


if __name__ == "__main__":
    main()
