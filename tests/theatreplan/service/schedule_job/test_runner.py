"""Whole runs of the service: what they publish, record and mail, and how they fail."""

import json
from datetime import timedelta

import pytest
from sqlalchemy.exc import DBAPIError

from tests.support.days import NO_CAUTION
from tests.support.mail_server import text_of
from theatreplan.etl.postgres import extraction
from theatreplan.etl.store import documents
from theatreplan.service.context import open_service
from theatreplan.service.schedule_job import runner


def run_on(today, start):
    with open_service() as service:
        return runner.run_all(service, runner.Request(start=start, today=today, triggered_by="test"))


def read_census(hospital, run_id, days=4):
    with hospital.engine.connect() as connection:
        content = json.loads(documents.read(connection, run_id, "snapshot"))
    return [row["occupied"] for row in content["beds"] if row["date"] >= content["settings"]["horizon"]["start"]][:days]


def write_own_queries(hospital, more="", **queries):
    (hospital.home / "queries").mkdir()
    for name, query in queries.items():
        (hospital.home / f"queries/{name}.sql").write_text(query)
    with (hospital.home / "hospital.toml").open("a") as file:
        file.write(f'[service]\nqueries = "queries"\n{more}')


def test_a_run_publishes_records_and_mails_totals(hospital, run, cli, mail_server):
    with (hospital.home / "hospital.toml").open("a") as settings:
        settings.write(NO_CAUTION)  # the bound leaves out cancellations
    assert run().status == 0
    assert set(hospital.published()) == {"c9", "c10", "c11", "c12"}
    columns = "status, version, rows_read, scheduled, unscheduled, solver_status, gap, approval_id"
    overview = f"SELECT {columns} FROM theatreplan.run_overview"
    assert hospital.sql(overview) == [("published", 1, 12, 4, 8, "optimal", pytest.approx(0, abs=1e-6), 1)]
    assert len(hospital.sql("SELECT * FROM theatreplan.run_timings")) == 7
    assert hospital.sql("SELECT bool_and(passed) FROM theatreplan.run_validation") == [(True,)]
    assert "case_id is unique" in cli("runs", 1).text
    assert (
        json.loads((hospital.home / f"reports/{hospital.first}/v1/summary.json").read_text())["rows"]["scheduled"] == 4
    )
    [message] = mail_server.messages
    assert [part.get_content_type() for part in message.iter_parts()] == ["text/plain", "text/html"]
    assert "4 operations" in message["Subject"]
    assert "c12" not in text_of(message)


def test_the_same_inputs_change_nothing_and_mail_nothing(hospital, run, mail_server):
    run()
    assert "nothing has changed" in run().text
    hospital.sql("DELETE FROM hospital.waiting_list WHERE case_id = 'c1'")
    assert "nothing has changed" in run().text
    assert len(hospital.sql("SELECT * FROM theatreplan.schedule_versions")) == len(mail_server.messages) == 1


def test_a_booked_case_that_leaves_the_list_is_freed_once_in_a_new_version(hospital, run, mail_server):
    run()
    before = hospital.published()
    hospital.sql("DELETE FROM hospital.waiting_list WHERE case_id = 'c12'")
    assert run().status == run().status == 0
    assert hospital.published().items() ^ before.items() == {("c12", before["c12"]), ("c8", before["c12"])}
    assert hospital.sql("SELECT version, count(*) FROM theatreplan.schedule_history GROUP BY 1 ORDER BY 1") == [
        (1, 4),
        (2, 4),
    ]
    assert hospital.sql("SELECT rows_read, scheduled + unscheduled FROM theatreplan.run_overview WHERE run_id = 2") == [
        (11, 11)
    ]
    assert [message["Subject"].split()[0] for message in mail_server.messages] == ["Operating", "Booking"]


def test_only_from_scratch_gives_up_bookings_for_a_more_urgent_case(hospital, run):
    run()
    hospital.sql(
        "UPDATE hospital.waiting_list SET earliest_date = :first - 25 WHERE case_id = 'c1'", first=hospital.first
    )
    run()
    assert "c1" not in hospital.published()
    run("--from-scratch", "--policy", "paper")
    assert "c1" in hospital.published()


def test_a_replan_keeps_the_days_gone_by(hospital, run):
    run()
    before = hospital.published()
    hospital.sql("DELETE FROM hospital.waiting_list WHERE case_id IN ('c12', 'c9')")
    assert before["c12"] == "s0"
    assert before["c9"] == "s11"
    run_on(hospital.first + timedelta(days=2), hospital.first)
    assert hospital.published() == {"c12": "s0", "c11": "s4", "c10": "s7", "c8": "s11"}


def test_a_booking_is_kept_until_its_day_has_passed_and_then_is_open_again(hospital, run):
    run()
    second = run_on(hospital.first + timedelta(days=7), hospital.second)
    assert second.summary["rows"]["booked_earlier"] == 2
    assert set(hospital.published(hospital.second)) & set(hospital.published()) == {"c12", "c11"}
    assert read_census(hospital, second.id) == [1, 0, 0, 0]


def test_a_cancelled_booking_carries_no_stay_over(hospital, run):
    run()
    hospital.sql("DELETE FROM hospital.waiting_list WHERE case_id = 'c9'")
    assert read_census(hospital, run_on(hospital.first, hospital.second).id) == [0, 0, 0, 0]


def test_census_of_inpatients_with_a_known_a_past_and_no_discharge(hospital):
    hospital.sql("UPDATE hospital.bed_capacity SET beds = 9, held = 1")
    hospital.sql(
        "INSERT INTO hospital.inpatients VALUES "
        "('Ward', :first), ('ward', :first - 30), ('ward', NULL), ('medical', NULL)",
        first=hospital.first,
    )
    done = run_on(hospital.first - timedelta(days=6), hospital.first)
    assert read_census(hospital, done.id) == [4, 3, 2, 2]
    assert len([warning for warning in done.summary["warnings"] if "inpatients" in warning]) == 3


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ("DELETE FROM hospital.waiting_list", "returned no rows"),
        ("DELETE FROM hospital.waiting_list WHERE case_id > 'c12'", "returned 4 rows, down from 12"),
        ("DELETE FROM hospital.bed_capacity", "beds.sql"),
        ("UPDATE hospital.sessions SET minutes = -1", "is not between 1 and 1440"),
        ("UPDATE hospital.sessions SET specialty = 'Eyes'", "no case could be booked"),
        ("ALTER TABLE hospital.sessions DROP COLUMN room", '"room" does not exist'),
    ],
)
def test_a_failed_run_leaves_the_last_good_schedule_and_mails_the_cause(hospital, run, mail_server, damage, cause):
    run()
    before = hospital.published()
    hospital.sql(damage)
    assert run().status == 2
    assert hospital.published() == before
    assert cause in text_of(mail_server.messages[1])
    assert cause in hospital.sql("SELECT error FROM theatreplan.run_overview WHERE status = 'failed'")[0][0]


def test_a_shrunken_list_can_be_accepted(hospital, run):
    run()
    hospital.sql("DELETE FROM hospital.waiting_list WHERE case_id > 'c12'")
    assert run("--accept-shrink").status == run().status == 0
    assert "c1" in hospital.published()


def test_overlapping_horizons_are_refused(hospital, run):
    run()
    assert "booked twice" in run(start=hospital.first + timedelta(days=7)).text


def test_approvals_are_append_only_and_the_latest_is_used(hospital, run, cli):
    assert cli("weights", "approve", 0, 0, 0, 0, "--by", "nobody").status == 2
    cli("weights", "approve", 7, 1, 1, 1, "--by", "the board'); DROP TABLE x; --")
    assert "DROP TABLE x" in cli("weights", "list").text
    run()
    assert hospital.sql("SELECT approval_id, summary #> '{goals,due_dates,weight}' FROM theatreplan.run") == [
        (2, pytest.approx(0.7))
    ]
    with pytest.raises(DBAPIError, match="append-only"):
        hospital.sql("UPDATE theatreplan.weight_approval SET approved_by = 'me'")


def test_without_a_schema_or_an_approval_the_run_says_what_to_do(hospital, run, cli, new_database, monkeypatch):
    monkeypatch.setenv("THEATREPLAN_DATABASE_URL", new_database())
    assert "theatreplan db init" in run().text
    assert cli("db", "init").status == cli("db", "init").status == 0
    outcome = run()
    assert outcome.status == 2
    assert "theatreplan weights approve" in outcome.text
    assert cli("doctor").status == 2


def test_own_queries_under_a_read_only_role_in_another_database(hospital, run, cli, new_database, monkeypatch):
    write_own_queries(
        hospital,
        waiting_list="""-- 100% ours: a comment with a colon
            SELECT upper(case_id) AS "Case No", ' ent ' AS speciality, interval '1:00' AS duration, 0 AS los,
                   :horizon_start::timestamp AS deadline FROM hospital.waiting_list WHERE case_id LIKE 'c1%';""",
    )
    role = f"reader_{hospital.engine.url.database}"
    hospital.sql(
        f"CREATE ROLE {role} LOGIN; GRANT USAGE ON SCHEMA hospital TO {role};"
        f"GRANT SELECT ON ALL TABLES IN SCHEMA hospital TO {role}"
    )
    monkeypatch.setenv("THEATREPLAN_SOURCE_URL", hospital.url.replace("theatreplan@", f"{role}@"))
    monkeypatch.setenv("THEATREPLAN_DATABASE_URL", new_database())
    cli("db", "init")
    cli("weights", "approve", 1, 1, 1, 1, "--by", "the board")
    assert "4 rows: 4 scheduled" in run().text


@pytest.mark.parametrize(
    ("query", "seconds", "status", "said"),
    [
        ("SELECT pg_sleep(30)", 0.5, 3, "statement timeout"),
        ("SELECT nextval('theatreplan.run_id_seq')", 600, 2, "read-only transaction"),
        ("SELECT case_id::integer FROM hospital.waiting_list", 600, 2, "invalid text representation"),
    ],
)
def test_a_query_cannot_hang_write_or_leak_a_cell(hospital, run, query, seconds, status, said):
    write_own_queries(hospital, f"query_seconds = {seconds}", inpatients=query)
    outcome = run()
    assert outcome.status == status
    assert said in outcome.text
    assert '"c1"' not in outcome.text


def test_all_tables_are_read_as_of_one_moment(hospital, run, monkeypatch):
    fetch = extraction._fetch

    def fetch_while_the_hospital_works(*arguments):
        table = fetch(*arguments)
        hospital.sql("DELETE FROM hospital.sessions")
        return table

    monkeypatch.setattr(extraction, "_fetch", fetch_while_the_hospital_works)
    assert run().status == 0
    assert len(hospital.published()) == 4


def test_doctor_passes_a_sound_set_up_and_prints_no_password(hospital, cli, monkeypatch, closed_port):
    with (hospital.home / "hospital.toml").open("a") as file:
        file.write(f"[horizon]\nstart = {hospital.first}")
    assert cli("doctor").status == 0
    server = f"127.0.0.1:{closed_port}"
    for url, status in ((f"postgresql://me:hunter2@{server}/x", 3), (f"postgresql://me:a@hunter2@{server}/x", 2)):
        monkeypatch.setenv("THEATREPLAN_SOURCE_URL", url)
        outcome = cli("doctor")
        assert outcome.status == status
        assert "hunter2" not in outcome.text


def test_db_load_leaves_a_hospitals_own_schema_alone(hospital, cli, snapshot):
    hospital.sql("COMMENT ON SCHEMA hospital IS NULL")
    assert cli("db", "load", snapshot()).status == 2
    assert hospital.sql("SELECT count(*) FROM hospital.waiting_list") == [(12,)]
