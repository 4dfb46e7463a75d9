"""Every release's store and interface, as make_fixture.py recorded them, under today's code."""

import gzip
import json
import os
import re
import shutil
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import pytest
from pydantic import TypeAdapter
from sqlalchemy import NullPool, create_engine

from tests.released import make_fixture as recorded
from tests.released.make_fixture import FIRST, SECOND, TODAY
from tests.support.service import Hospital
from tests.support.snapshots import read_csv
from theatreplan.bookings.reconcile import BookingState
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import Snapshot
from theatreplan.etl.store import action_items, documents, ledger, runs, sweeps
from theatreplan.optimizer.problem import GOALS
from theatreplan.outputs.advice.report import MailedAdvice
from theatreplan.service.context import open_service
from theatreplan.service.schedule_job import runner
from theatreplan.service.schedule_job.extract import Extract
from theatreplan.service.schedule_job.stored_plan import StoredPlan, load_plan
from theatreplan.workflows.sweep import POOL

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
FIRST_RELEASE = Path(__file__).with_name("f3d72f2")
"""It had no ledger, action items, estimates or advice."""
DOCUMENTS = {
    "extract": Extract,
    "log": Extract,
    "snapshot": Snapshot,
    "standing": BookingState,
    "solution": StoredPlan,
    "advice": MailedAdvice,
}
"""The class that opens each kind of stored document."""


def only(*releases):
    return pytest.mark.parametrize("release", releases, ids=lambda folder: folder.name, indirect=True)


later_releases = only(*(folder for folder in RELEASES if folder != FIRST_RELEASE))


def find_losses(stored, now, path=""):
    """Return the paths at which `now` lacks or has changed something of the JSON value `stored`.

    An object may gain keys. An array may gain items at its end, because a named tuple is stored as an array.
    """
    if isinstance(stored, list) and isinstance(now, list):
        stored, now = dict(enumerate(stored)), dict(enumerate(now))
    if isinstance(stored, dict) and isinstance(now, dict):
        missing = [f"{path}/{key} is missing" for key in stored if key not in now]
        kept = (key for key in stored if key in now)
        return missing + [loss for key in kept for loss in find_losses(stored[key], now[key], f"{path}/{key}")]
    if stored == now and isinstance(stored, bool) == isinstance(now, bool):
        return []
    return [f"{path} was {stored!r}, and is {now!r}"]


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def interface(release):
    return json.loads((release / "interface.json").read_text())


@pytest.fixture
def upgraded(
    release, prepared_database, reused_connections, _remembered_expectations, mail_server, cli, monkeypatch, tmp_path
):
    variables = {"HOME": tmp_path, "CONFIG": release / "hospital.toml"}
    variables |= {"REPORT_TO": "board@example.org", "SMTP_URL": f"smtp://127.0.0.1:{mail_server.port}"}
    for name, value in variables.items():
        monkeypatch.setenv(f"THEATREPLAN_{name}", str(value))

    def restore_and_migrate(url):
        dump = gzip.decompress((release / "store.sql.gz").read_bytes()).decode()
        with create_engine(url, poolclass=NullPool).begin() as connection:
            connection.connection.cursor().execute(re.sub(r"(?m)^\\(un)?restrict .*", "", dump))
        monkeypatch.setenv("THEATREPLAN_DATABASE_URL", url)
        assert cli("db", "init").status == 0

    made = Hospital(prepared_database(release.name, restore_and_migrate), tmp_path)
    monkeypatch.setenv("THEATREPLAN_DATABASE_URL", made.url)
    return made


def round_floats(rows):
    """Round to nine decimals. The last digits of an average depend on the order in which Postgres reads the rows."""
    return sorted(re.sub(r"\d+\.\d{10,}", lambda number: str(round(float(number[0]), 9)), row) for row in rows)


def test_every_view_keeps_its_columns_and_rows(release, upgraded):
    """A view may gain columns, after those that it had."""
    released = json.loads(gzip.decompress((release / "views.json.gz").read_bytes()))
    assert len(released) >= 8
    with upgraded.engine.connect() as connection:
        now = recorded.views(connection)
        for view, before in released.items():
            for part in ("columns", "types"):
                assert now[view][part][: len(before[part])] == before[part], view
            assert before["rows"]
            assert round_floats(recorded.rows(connection, view, before["columns"])) == round_floats(before["rows"]), (
                view
            )


@later_releases
def test_the_store_has_each_kind_of_thing_that_must_survive(upgraded):
    def distinct(column, table):
        return {value for (value,) in upgraded.sql(f"SELECT DISTINCT {column} FROM theatreplan.{table}")}

    assert distinct("kind", "run_document") == {"extract", "log", "snapshot", "standing", "solution", "advice"}
    assert distinct("status", "bookings") == {"booked", "done", "cancelled", "moved", "withdrawn"}
    assert distinct("cancelled_by", "bookings") == {"hospital", "patient", None}
    assert distinct("inferred", "bookings") == {True, False}
    assert distinct("kind", "attention") >= {"cancelled", "urgent", "unconfirmed", "already operated", "bad row"}
    assert distinct("closed_on IS NULL", "attention") == {True, False}
    assert distinct("expected_minutes IS NULL", "run_estimates") == {True, False}
    assert True in distinct("record ? 'estimate'", "ledger")


def test_a_loss_is_found_at_any_depth_and_a_new_field_is_no_loss():
    stored = {"rows": [{"gone": None, "days": 1, "flag": True}, [1, 2]], "empty": {}}
    now = {"rows": [{"days": "1", "flag": 1, "new": 0}, [1]], "empty": None, "new": []}
    paths = [loss.split()[0] for loss in find_losses(stored, now)]
    assert paths == ["/rows/0/gone", "/rows/0/days", "/rows/0/flag", "/rows/1/1", "/empty"]


def test_every_run_document_opens_whole(release, upgraded):
    before = upgraded.sql("SELECT run_id, kind, content FROM theatreplan.run_document ORDER BY 1, 2")
    estimates = upgraded.sql("SELECT * FROM theatreplan.run_estimates ORDER BY run_id, case_id")
    assert before
    with open_service() as service, service.store.transaction() as connection:
        for run_id, kind, stored in before:
            runs.save(connection, run_id, kind, runs.load(connection, run_id, kind, DOCUMENTS[kind]))
            if (release, kind) == (FIRST_RELEASE, "extract"):
                del stored["published"]  # a copy of the published bookings, which the migration puts in the ledger
            now = json.loads(documents.read(connection, run_id, kind))
            assert find_losses(stored, now) == [], f"the {kind} of run {run_id}"
    assert upgraded.sql("SELECT * FROM theatreplan.run_estimates ORDER BY run_id, case_id") == estimates


def test_every_run_keeps_its_waiting_cases_and_its_groups(upgraded):
    counts = upgraded.sql("""
        SELECT unscheduled, (SELECT count(DISTINCT case_id) FROM theatreplan.unscheduled WHERE run_id = r.run_id),
               (SELECT sum(cases) FROM theatreplan.surgery_group WHERE run_id = r.run_id)
        FROM theatreplan.run_overview r WHERE unscheduled > 0 AND triggered_by NOT LIKE 'run %'
    """)
    assert counts
    assert all(grouped >= stored >= counted for counted, stored, grouped in counts)


def test_the_settings_of_every_run_open_whole(upgraded):
    rows = upgraded.sql("SELECT settings::text FROM theatreplan.run")
    assert rows
    for (stored,) in rows:
        assert find_losses(json.loads(stored), Settings.model_validate_json(stored).model_dump(mode="json")) == []


def test_every_stored_sweep_opens_whole(upgraded):
    rows = upgraded.sql("SELECT list_key, pool FROM theatreplan.sweep_pool")
    assert len(rows) == 2
    with open_service() as service:
        for key, stored in rows:
            pool = POOL.validate_json(sweeps.StoreCache(service.store).get(key))
            assert pool.scores and pool.bounds
            assert find_losses(stored, json.loads(POOL.dump_json(pool))) == []


def test_every_row_of_the_ledger_opens_whole(upgraded):
    query = "SELECT to_jsonb(l) - 'made_by' - 'changed_by' FROM theatreplan.ledger l ORDER BY id"
    stored = [row for (row,) in upgraded.sql(query)]
    with open_service() as service, service.store.transaction() as connection:
        entries = ledger.read_entries(connection, [row["case_id"] for row in stored], TODAY)
    assert find_losses(stored, TypeAdapter(list).dump_python(entries, mode="json")) == []
    assert len(entries) == len(stored) > 0


@later_releases
def test_every_open_action_item_opens_whole(upgraded):
    stored = upgraded.sql(
        "SELECT kind, case_id, about, detail, displaces FROM theatreplan.matter WHERE closed_by IS NULL"
    )
    with open_service() as service, service.store.transaction() as connection:
        items = action_items.read_open(connection)
    now = [(item.kind, item.case_id, item.about, item.detail, list(item.displaces)) for item in items]
    assert sorted(now) == sorted(stored)


def test_every_stored_plan_gives_the_bookings_it_gave(upgraded):
    with open_service() as service, service.store.transaction() as connection:
        for (run_id,) in upgraded.sql("SELECT run_id FROM theatreplan.schedule_versions"):
            run = runs.get(connection, run_id)
            raw = runs.load(connection, run_id, "extract", Extract).raw
            plan = load_plan(connection, run)
            assert len(raw.tables["waiting_list"].rows) == plan.snapshot.rows
            assert find_losses(run.summary["goals"], plan.summary["goals"]) == []
            for key in ("objective", "bound", "status", "gap", "reasons"):
                assert plan.summary[key] == run.summary[key]
            stored = upgraded.sql(
                "SELECT case_id, session_id, start_time FROM theatreplan.schedule_history WHERE run_id = :id", id=run_id
            )
            assert {(row.case_id, row.session_id, row.start_time) for row in plan.booked} <= set(stored)


def replan_at_night(cli):
    ran = cli("run", "--open-horizons", "--today", TODAY)
    assert ran.status == 0, ran.text


def test_a_nightly_replan_keeps_every_booking_as_it_was_told(upgraded, cli):
    query = """
        SELECT booking_id, case_id, session_id, date, status, cancelled_by, room, start_time, end_time,
               bed_unit, admission_date, discharge_date, expected_minutes, actual_minutes
        FROM theatreplan.bookings
    """
    before, first, second = upgraded.sql(query), upgraded.published(FIRST), upgraded.published(SECOND)
    replan_at_night(cli)
    assert set(before) - set(upgraded.sql(query)) == set()
    assert first.items() - upgraded.published(FIRST).items() == set()
    assert second.items() - upgraded.published(SECOND).items() == set()


@later_releases
def test_a_nightly_replan_keeps_the_open_action_items_and_raises_none_again(upgraded, cli):
    """No solve can close these: they are about the data, or about a case that is longer than any session."""
    query = "SELECT kind, case_id, id, closed_by FROM theatreplan.matter"
    before = [row for row in upgraded.sql(query) if row[3] is None]
    replan_at_night(cli)
    about_the_same = {row[:2] for row in before}
    assert sorted(row for row in upgraded.sql(query) if row[:2] in about_the_same) == sorted(before)


@later_releases
def test_a_booking_whose_row_goes_bad_stands_on_the_released_record(upgraded, cli):
    [(case, session, minutes)] = upgraded.sql(
        """
        SELECT case_id, session_id, b.expected_minutes
        FROM theatreplan.bookings b JOIN hospital.waiting_list w USING (case_id)
        WHERE status = 'booked' AND horizon_start = :start AND w.expected_minutes IS NULL ORDER BY 1 LIMIT 1
        """,
        start=SECOND,
    )
    upgraded.sql("UPDATE hospital.waiting_list SET priority = 'Z' WHERE case_id = :id", id=case)
    upgraded.sql("UPDATE hospital.theatre_log SET actual_minutes = 1.5 * actual_minutes WHERE case_id LIKE 'L%'")
    replan_at_night(cli)
    query = "SELECT session_id, expected_minutes FROM theatreplan.bookings WHERE case_id = :id AND status = 'booked'"
    assert upgraded.sql(query, id=case) == [(session, minutes)]


@later_releases
def test_replan_keeps_the_bookings_and_estimates_of_a_released_schedule_folder(release, cli, tmp_path):
    """The log is gone, so the released estimates are the only source of the missing minutes."""
    folder = shutil.copytree(release / "snapshot", tmp_path / "snapshot")
    (folder / "theatre_log.csv").unlink()
    before = read_csv(release / "schedule/schedule.csv")
    booked = {row["case_id"] for row in before}
    header, *lines = (folder / "waiting_list.csv").read_text().splitlines()
    (folder / "waiting_list.csv").write_text(
        "\n".join([header, *(row for row in lines if row.split(",")[0] in booked)])
    )

    ran = cli("replan", folder, release / "schedule/schedule.csv", "--out", tmp_path / "out", "--today", "2027-01-04")
    assert ran.status == 0, ran.text
    assert read_csv(tmp_path / "out/changes.csv") == []
    assert {row["case_id"] for row in read_csv(tmp_path / "out/schedule.csv")} == booked
    stored = json.loads((release / "schedule/estimates_used.json").read_text())
    assert any("expected_minutes" in estimate for estimate in stored.values())
    assert find_losses(stored, json.loads((tmp_path / "out/estimates_used.json").read_text())) == []


def test_a_replan_keeps_the_released_bookings_and_the_pending_mail_goes_out(upgraded, mail_server):
    first, second = upgraded.published(FIRST), upgraded.published(SECOND)
    withdrawn = min(second)
    upgraded.sql("DELETE FROM hospital.waiting_list WHERE case_id = :id", id=withdrawn)
    with open_service() as service:
        request = runner.Request(start=SECOND, today=TODAY, triggered_by="test")
        assert runner.run_all(service, request).status == "published"

    assert upgraded.published(FIRST) == first
    assert second.items() - upgraded.published(SECOND).items() == {(withdrawn, second[withdrawn])}
    assert [message["Subject"].split()[0] for message in mail_server.messages[:2]] == ["Theatre", "Booking"]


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
    assert cli("run", "--start", SECOND, "--today", TODAY).status == 0
    assert first.items() ^ upgraded.published(FIRST).items() == {(case, first[case])}
    assert case not in second
    assert upgraded.published(SECOND)[case] == session


@only(FIRST_RELEASE)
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
    assert shown == [
        (rate["c"], rate["weights"][1], rate["rates"][2], rate["c"] in analysis["non_dominated"]) for rate in rates
    ]
    pairs = upgraded.sql("SELECT weight, rate, spearman FROM theatreplan.weight_correlations")
    assert {row[:2]: row[2] for row in pairs} == {
        (weight, rate): analysis["spearman"][row][column]
        for row, weight in enumerate(GOALS)
        for column, rate in enumerate(GOALS)
    }
    trend = "SELECT horizon_start, booked, booked_on_time + booked_late FROM theatreplan.waiting_list_trend ORDER BY 1"
    firsts = "SELECT horizon_start, count(*), count(*) FROM theatreplan.schedule_history WHERE version = 1 GROUP BY 1"
    assert upgraded.sql(trend) == sorted(upgraded.sql(firsts))


def test_every_run_has_a_page_and_the_last_horizon_can_be_exported(upgraded, cli, tmp_path):
    pytest.importorskip("fastapi", reason="It comes with Airflow.")
    from theatreplan.web.run_page import build_run_page
    from theatreplan.web.site import Site

    with open_service() as service:
        site = Site("", lambda: service.environment)
        for run_id, status in upgraded.sql("SELECT run_id, status FROM theatreplan.run_overview"):
            assert f"Run {run_id}: {status}" in site.render(build_run_page(service, run_id)).body.decode()
    assert cli("export", tmp_path / "export", "--today", TODAY).status == 0
    exported = {row["case_id"]: row["session_id"] for row in read_csv(tmp_path / "export/schedule.csv")}
    assert exported == upgraded.published(SECOND)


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


def test_output_files_keep_their_columns_in_order_and_their_keys(release, interface, cli, snapshot, tmp_path):
    def run(*arguments):
        assert cli(*arguments).status == 0

    folder = snapshot() if release == FIRST_RELEASE else release / "snapshot"
    now = recorded.outputs(run, folder, tmp_path / "out", only={file.split("/")[0] for file in interface["outputs"]})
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
