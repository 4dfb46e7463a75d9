"""Whatever happens during publishing, exactly one whole schedule is visible, and a second run completes."""

import subprocess
import sys
import time

import pytest

from theatreplan.etl.errors import InputError
from theatreplan.service.context import open_service
from theatreplan.service.schedule_job import runner
from theatreplan.service.schedule_job.nightly import replan_open_horizons

WAITING = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'relation'"
STATUS = "SELECT status FROM theatreplan.run_overview WHERE run_id = 2"
PROGRAM = """
from theatreplan.cli import main
from theatreplan.etl.validation import table_validator

table_validator.GreatExpectations = table_validator.Direct  # its import would double the cost of a process
main()
"""


def start_run(hospital):
    command = [sys.executable, "-c", PROGRAM, "run", "--start", str(hospital.first)]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


@pytest.mark.parametrize("fault", ["killed", "connection cut"])
def test_a_fault_in_the_middle_of_publishing(hospital, run, mail_server, fault):
    run()
    before = hospital.published()
    hospital.sql("DELETE FROM hospital.waiting_list WHERE case_id = 'c12'")

    # The mail is queued after the new version is written, so this lock stops the job inside that transaction.
    with hospital.engine.begin() as blocker:
        blocker.exec_driver_sql("LOCK theatreplan.outbox")
        process = start_run(hospital)
        while not (waiting := hospital.sql(WAITING)):
            assert process.poll() is None
            time.sleep(0.1)
        assert hospital.published() == before
        assert hospital.sql(STATUS) == [("running",)]
        if fault == "killed":
            process.kill()
            process.wait()
        else:
            hospital.sql("SELECT pg_terminate_backend(:pid, 60000)", pid=waiting[0][0])
    assert process.wait() == (-9 if fault == "killed" else 3)
    assert hospital.published() == before
    assert hospital.sql("SELECT count(*) FROM theatreplan.booking_history") == [(4,)]

    assert run().status == 0
    assert hospital.sql(STATUS) == [("abandoned" if fault == "killed" else "failed",)]
    assert set(hospital.published()) == {"c8", "c9", "c10", "c11"}
    assert hospital.sql("SELECT max(version) FROM theatreplan.schedule_versions") == [(2,)]
    assert sum("to phone" in message["Subject"] for message in mail_server.messages) == 1


def test_two_runs_at_once_publish_once(hospital, mail_server):
    assert [process.wait() for process in [start_run(hospital), start_run(hospital)]] == [0, 0]
    assert hospital.sql("SELECT status FROM theatreplan.run ORDER BY id") == [("published",), ("unchanged",)]
    assert len(hospital.published()) == 4
    assert len(mail_server.messages) == 1


def test_interleaved_runs_of_two_horizons_cannot_book_a_case_twice(hospital):
    with open_service() as service:
        run_ids = [
            runner.start_run(service, runner.Request(start=start, triggered_by="test"))
            for start in (hospital.first, hospital.second)
        ]
        assert hospital.sql(STATUS) == [("running",)]  # between two of Airflow's tasks
        for name in ("validate", "group", "solve", "solve", "check", "check"):
            for run_id in run_ids:
                runner.run_step(service, run_id, name)
        assert [runner.run_step(service, run_ids[0], "publish").status for _ in range(2)] == ["published"] * 2
        with pytest.raises(InputError, match="another schedule was published"):
            runner.run_step(service, run_ids[1], "publish")
    assert hospital.published(hospital.second) == {}


def test_a_dags_run_that_the_night_has_overtaken_starts_over(hospital, run):
    run()
    request = runner.Request(start=hospital.second, triggered_by="test")
    with open_service() as service:
        run_id = runner.start_run(service, request)
        for name in ("validate", "group", "solve", "check"):
            runner.run_step(service, run_id, name)
        hospital.sql("DELETE FROM hospital.waiting_list WHERE case_id = 'c12'")
        replan_open_horizons(service, "test")
        assert runner.publish_or_start_again(service, run_id, request).status == "published"
        assert runner.run_step(service, run_id, "notify").status == "failed"
    assert "c8" in hospital.published()
    assert set(hospital.published(hospital.second)) == {"c4", "c5", "c6", "c7"}
