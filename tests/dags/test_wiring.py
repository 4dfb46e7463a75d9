"""Connections, and alerts. Airflow is imported late, because it reads its home at import."""

import json
import socket
from datetime import date
from importlib import import_module
from types import SimpleNamespace

import pytest
from sqlalchemy import make_url

from tests.support.mail_server import text_of
from theatreplan.etl.errors import ServiceError


@pytest.fixture
def dags(monkeypatch, tmp_path):
    monkeypatch.setenv("AIRFLOW_HOME", str(tmp_path))
    monkeypatch.setenv("THEATREPLAN_HOME", str(tmp_path / "home"))
    return lambda name: import_module(f"theatreplan.dags.{name}")


def test_a_connection_counts_only_where_the_variable_is_not_set(dags, monkeypatch):
    store = {"conn_type": "postgres", "host": "127.0.0.1", "login": "me", "password": "p@/#", "schema": "db"}
    store["extra"] = {"sslmode": "require", "cursor": "dictcursor"}
    monkeypatch.setenv("AIRFLOW_CONN_THEATREPLAN_STORE", json.dumps(store))
    monkeypatch.setenv("AIRFLOW_CONN_THEATREPLAN_SOURCE", json.dumps(store))
    monkeypatch.setenv("THEATREPLAN_SOURCE_URL", "postgresql:///own")
    environment = dags("connections").load_environment()
    url = make_url(environment.database_url.get_secret_value())
    assert (url.password, url.database, dict(url.query)) == ("p@/#", "db", {"sslmode": "require"})
    assert environment.source_url.get_secret_value() == "postgresql:///own"
    assert environment.smtp_url is None


@pytest.mark.parametrize(
    ("connection", "url"),
    [
        ("smtp://127.0.0.1:2525", "smtp://127.0.0.1:2525"),
        ("smtp://127.0.0.1:465", "smtps://127.0.0.1:465"),
        ("smtp://me:a%2Fb@127.0.0.1:25", "smtp+starttls://me:a%2Fb@127.0.0.1:25"),
        ("smtp://127.0.0.1:25?disable_ssl=true", "smtp+starttls://127.0.0.1:25"),
        ("smtp://me:x@127.0.0.1:587?disable_ssl=true&disable_tls=true", "smtp://me:x@127.0.0.1:587"),
    ],
)
def test_the_mail_connection_chooses_its_encryption(dags, monkeypatch, connection, url):
    monkeypatch.setenv("AIRFLOW_CONN_THEATREPLAN_SMTP", connection)
    assert dags("connections").load_environment("theatreplan_smtp").smtp_url.get_secret_value() == url


@pytest.mark.parametrize(
    ("name", "mails"),
    [("fortnightly_schedule", 2), ("nightly_replan", 2), ("weight_analytics", 2), ("mail_delivery", 1)],
)
def test_a_run_that_times_out_sends_an_alert_but_mail_delivery_only_one_a_day(
    dags, hospital, cli, mail_server, monkeypatch, name, mails
):
    monkeypatch.setattr("theatreplan.service.mail.alerts.date", SimpleNamespace(today=lambda: date(2027, 1, 4)))
    dag = getattr(dags(name), name)()
    for reason in ("task_failure", "timed_out", "timed_out"):  # a failed task has sent its own alert
        dag.on_failure_callback({"dag": dag, "run_id": "some-run", "reason": reason})
    assert len(mail_server.messages) == (name == "mail_delivery"), "the others only put it in the outbox"
    cli("mail", "send")
    assert len(mail_server.messages) == mails
    assert f"not finished within {dag.dagrun_timeout}" in text_of(mail_server.messages[0])


def test_the_replays_are_mapped_and_the_report_waits_for_their_end_but_not_for_their_success(dags):
    store = dags("weight_analytics").weight_analytics().get_task("store")
    assert {task.task_id for task in store.upstream_list if task.is_mapped} == {"replay", "advise"}
    assert store.trigger_rule == "all_done"


def use_vault(monkeypatch, **answers):
    monkeypatch.setenv("AIRFLOW__SECRETS__BACKEND", "tests.support.vault.Vault")
    monkeypatch.setenv("TEST_VAULT", json.dumps(answers))


@pytest.mark.parametrize("name", ["theatreplan_store", "theatreplan_source", "theatreplan_smtp"])
def test_a_vault_that_times_out_is_retried_and_no_default_is_taken(dags, monkeypatch, tmp_path, name):
    use_vault(monkeypatch, **{"theatreplan_store": "postgres://127.0.0.1/store", name: "times out"})
    with pytest.raises(dags("alerts").StepError, match=f"failed to look up the connection {name}: TimeoutError.$"):
        dags("wiring").with_service(lambda _: pytest.fail("The task must not run."))
    assert not (tmp_path / "home/postgres").exists()


def test_a_connection_that_was_in_use_is_not_given_up_in_silence(dags, monkeypatch, tmp_path):
    """The API server, and some backends, hide a failure completely."""
    load_environment = dags("connections").load_environment
    store = {"theatreplan_store": "postgres://127.0.0.1/store"}
    use_vault(monkeypatch, **store, theatreplan_source="postgres://127.0.0.1/hospital")
    assert load_environment().source_url
    use_vault(monkeypatch, **store)
    with pytest.raises(ServiceError, match="theatreplan_source, which was in use"):
        load_environment()
    (tmp_path / "home/connections/theatreplan_source").unlink()
    assert load_environment().source_url is None


def test_a_worker_never_creates_an_embedded_store(dags):
    with pytest.raises(ServiceError, match="no connection theatreplan_store"):
        dags("connections").load_environment()


def test_a_connection_may_name_several_hosts(dags, monkeypatch):
    store = {"conn_type": "postgres", "host": "one,two", "port": 6432, "schema": "db"}
    monkeypatch.setenv("AIRFLOW_CONN_THEATREPLAN_STORE", json.dumps(store))
    url = make_url(dags("connections").load_environment().database_url.get_secret_value())
    assert dict(url.query) == {"host": "one,two", "port": "6432,6432"}


@pytest.mark.parametrize("mail_hangs", [False, True])
def test_a_callback_gives_up_on_a_silent_store_and_on_a_silent_mail_server(
    dags, mail_server, monkeypatch, caplog, mail_hangs
):
    alerts = dags("alerts")
    monkeypatch.setattr(alerts, "STORE_SECONDS", 0.2)
    if mail_hangs:
        monkeypatch.setattr(alerts, "MAIL_SECONDS", 0.5)
        mail_server.delay = 600
    monkeypatch.setenv("THEATREPLAN_SMTP_URL", f"smtp://127.0.0.1:{mail_server.port}")
    monkeypatch.setenv("THEATREPLAN_REPORT_TO", "board@example.org")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("THEATREPLAN_DATABASE_URL", f"postgresql://127.0.0.1:{silent.getsockname()[1]}/store")
        alerts.alert_task_failure({"ti": SimpleNamespace(dag_id="some_dag", task_id="task"), "run_id": "run"})
    assert "could not be put in the outbox within" in caplog.text
    assert ("could not be sent within" in caplog.text) == mail_hangs
    assert len(mail_server.messages) == (not mail_hangs)


def test_a_held_replan_fails_its_task_with_one_mail_and_the_parameter_accepts_it(
    dags, hospital, run, mail_server, monkeypatch, fast_runs
):
    monkeypatch.setenv("THEATREPLAN_HOME", str(hospital.home))
    with (hospital.home / "hospital.toml").open("a") as file:
        file.write("[service]\nmax_changed = 0")
    run()
    hospital.sql("DELETE FROM hospital.sessions WHERE session_id IN ('s0', 's4')")
    task = dags("nightly_replan").nightly_replan().get_task("replan")
    dag_run = SimpleNamespace(run_id="tonight")
    with pytest.raises(dags("alerts").AirflowFailException, match="is held") as held:
        task.python_callable({"accept_shrink": False, "accept_changes": False}, dag_run)
    dags("alerts").alert_task_failure({"ti": task, "run_id": "tonight", "exception": held.value})
    assert hospital.sql("SELECT count(*) FROM theatreplan.mail_status WHERE audience = 'engineers'") == [(1,)]
    task.python_callable({"accept_shrink": False, "accept_changes": True}, dag_run)
    assert len(hospital.published()) == 2
