"""Every release's store and interface, as make_fixture.py recorded them, under today's code."""

import gzip
import json
import os
import re
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import pytest

from tests.released import make_fixture as recorded
from tests.released.make_fixture import FIRST, SECOND
from tests.support.service import Hospital
from theatreplan.etl.store import runs
from theatreplan.optimizer.problem import GOALS
from theatreplan.service import job
from theatreplan.service.context import connected
from theatreplan.service.solution import stored_plan
from theatreplan.sweeping import POOL

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def interface(release):
    return json.loads((release / "interface.json").read_text())


@pytest.fixture
def upgraded(release, new_database, mail_server, cli, monkeypatch, tmp_path):
    made = Hospital(new_database(), tmp_path)
    dump = re.sub(r"(?m)^\\(un)?restrict .*", "", gzip.decompress((release / "store.sql.gz").read_bytes()).decode())
    with made.engine.begin() as connection:
        connection.connection.cursor().execute(dump)
    variables = {"HOME": tmp_path, "DATABASE_URL": made.url, "CONFIG": release / "hospital.toml"}
    variables |= {"REPORT_TO": "board@example.org", "SMTP_URL": f"smtp://127.0.0.1:{mail_server.port}"}
    for name, value in variables.items():
        monkeypatch.setenv(f"THEATREPLAN_{name}", str(value))
    assert cli("db", "init").status == 0
    return made


def test_every_view_keeps_its_columns_and_rows(release, upgraded):
    with upgraded.engine.connect() as connection:
        now = recorded.views(connection)
    released = json.loads(gzip.decompress((release / "views.json.gz").read_bytes()))
    assert len(released) >= 8
    for view, before in released.items():
        assert before["rows"]
        assert now[view] == before


def test_every_stored_document_opens_and_gives_the_bookings_it_gave(upgraded):
    with connected() as service, service.store.transaction() as connection:
        for (run_id,) in upgraded.sql("SELECT run_id FROM theatreplan.schedule_versions"):
            run = runs.get(connection, run_id)
            raw = runs.load(connection, run_id, "extract", job.Extract).raw
            plan = stored_plan(connection, run)
            assert len(raw.tables["waiting_list"].rows) == plan.snapshot.rows
            for key in ("goals", "objective", "bound", "status", "gap", "reasons"):
                assert plan.summary[key] == run.summary[key]
            stored = upgraded.sql(
                "SELECT case_id, session_id, start_time FROM theatreplan.schedule_history WHERE run_id = :id", id=run_id
            )
            assert {(it.case_id, it.session_id, it.start_time) for it in plan.booked} <= set(stored)
    pools = [POOL.validate_json(it) for (it,) in upgraded.sql("SELECT pool::text FROM theatreplan.sweep_pool")]
    assert len(pools) == 2
    assert all(pool.scores and pool.bounds for pool in pools)


def test_a_replan_keeps_the_released_bookings_and_the_pending_mail_goes_out(upgraded, mail_server):
    first, second = upgraded.published(FIRST), upgraded.published(SECOND)
    withdrawn = min(second)
    upgraded.sql("DELETE FROM hospital.waiting_list WHERE case_id = :id", id=withdrawn)
    with connected() as service:
        request = job.Request(start=SECOND, today=FIRST + timedelta(days=2), triggered_by="test", time_limit=2)
        assert job.run_all(service, request).status == "published"

    assert upgraded.published(FIRST) == first
    assert second.items() - upgraded.published(SECOND).items() == {(withdrawn, second[withdrawn])}
    assert [it["Subject"].split()[0] for it in mail_server.messages[:2]] == ["Theatre", "Revised"]


def test_a_pin_takes_one_booking_from_a_released_version_and_leaves_the_rest(upgraded, cli):
    first, second = upgraded.published(FIRST), upgraded.published(SECOND)
    [(case, session)] = upgraded.sql(
        """
        SELECT p.case_id, s.session_id FROM theatreplan.published_schedule p JOIN hospital.sessions s USING (specialty)
        WHERE p.date BETWEEN :soon AND :second - 1 AND p.stay_days <= 1 AND s.date >= :second ORDER BY 1, 2 LIMIT 1
        """,
        soon=FIRST + timedelta(days=5),
        second=SECOND,
    )
    upgraded.sql("UPDATE hospital.waiting_list SET pinned_session = :to WHERE case_id = :id", id=case, to=session)
    assert cli("run", "--start", SECOND, "--today", FIRST + timedelta(days=2), "--time-limit", 1).status == 0
    assert first.items() ^ upgraded.published(FIRST).items() == {(case, first[case])}
    assert (case in second, upgraded.published(SECOND)[case]) == (False, session)


def test_the_ledger_has_every_booking_that_was_ever_published_with_what_became_of_it(upgraded):
    columns = "horizon_start, case_id, session_id, date"
    ever = upgraded.sql(f"SELECT DISTINCT {columns} FROM theatreplan.schedule_history")
    status = {row[:4]: row[4] for row in upgraded.sql(f"SELECT {columns}, status FROM theatreplan.bookings")}
    assert sorted(status) == sorted(ever)

    current = set(upgraded.sql(f"SELECT {columns} FROM theatreplan.published_schedule"))
    listed = {case for (case,) in upgraded.sql("SELECT case_id FROM hospital.waiting_list")}
    rebooked = {(start, case) for start, case, _, _ in current}
    for (start, case, session, day), found in status.items():
        if (start, case, session, day) in current:
            assert found == ("booked" if case in listed else "done")
        else:
            assert found == (
                "withdrawn" if case not in listed else "moved" if (start, case) in rebooked else "cancelled"
            )
    assert {"booked", "done", "withdrawn"} < set(status.values())
    assert upgraded.sql("SELECT count(*) FROM theatreplan.bookings WHERE expected_minutes IS NULL") == [(0,)]


def test_the_views_for_dashboards_are_filled_from_the_released_store(upgraded):
    [(rates, analysis)] = upgraded.sql("SELECT acceptance, analysis FROM theatreplan.acceptance_report")
    shown = upgraded.sql(
        "SELECT weight_set, or_use_weight, bed_use_rate, non_dominated FROM theatreplan.acceptance_rates"
    )
    assert shown == [(it["c"], it["weights"][1], it["rates"][2], it["c"] in analysis["non_dominated"]) for it in rates]
    pairs = upgraded.sql("SELECT weight, rate, spearman FROM theatreplan.weight_correlations")
    assert {it[:2]: it[2] for it in pairs} == {
        (weight, rate): analysis["spearman"][row][column]
        for row, weight in enumerate(GOALS)
        for column, rate in enumerate(GOALS)
    }
    trend = "SELECT horizon_start, booked, booked_on_time + booked_late FROM theatreplan.waiting_list_trend ORDER BY 1"
    firsts = "SELECT horizon_start, count(*), count(*) FROM theatreplan.schedule_history WHERE version = 1 GROUP BY 1"
    assert upgraded.sql(trend) == sorted(upgraded.sql(firsts))


def test_commands_and_flags_stay(interface):
    now = recorded.commands()
    for command, names in interface["commands"].items():
        arguments = [name for name in names if not name.startswith("-")]
        assert [name for name in now[command] if not name.startswith("-")] == arguments
        assert set(names) <= set(now[command])


def test_python_names_stay(interface):
    now = recorded.python_names()
    for name, parts in interface["python"].items():
        assert now[name][: len(parts)] == parts


def test_output_files_keep_their_columns_in_order_and_their_keys(interface, cli, snapshot, tmp_path):
    def run(*arguments):
        assert cli(*arguments).status == 0

    now = recorded.outputs(run, snapshot(), tmp_path / "out")
    for file, names in interface["outputs"].items():
        assert now[file][: len(names)] == names if file.endswith(".csv") else set(names) <= set(now[file]), file


def test_airflow_loads_the_serialised_timetable(interface, tmp_path):
    script = (
        "import json, sys; from airflow.serialization.decoders import decode_timetable;"
        "print(json.dumps(decode_timetable(json.loads(sys.argv[1])).serialize()))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script, json.dumps(interface["timetable"])],
        env=os.environ | {"AIRFLOW_HOME": str(tmp_path)},
    )
    assert json.loads(printed.splitlines()[-1]) == interface["timetable"]["__var"]
