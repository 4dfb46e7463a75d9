"""Connections, and alerts. Airflow is imported late, because it reads its home at import."""

import json
from datetime import date
from importlib import import_module
from types import SimpleNamespace

import pytest
from sqlalchemy import make_url

from tests.support.mail_server import text_of


@pytest.fixture
def dags(monkeypatch, tmp_path):
    monkeypatch.setenv("AIRFLOW_HOME", str(tmp_path))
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
    assert dags("connections").load_environment().smtp_url.get_secret_value() == url


@pytest.mark.parametrize(
    ("name", "mails"),
    [("fortnightly_schedule", 2), ("nightly_replan", 2), ("weight_analytics", 2), ("mail_delivery", 1)],
)
def test_a_run_that_times_out_sends_an_alert_but_mail_delivery_only_one_a_day(
    dags, hospital, mail_server, monkeypatch, name, mails
):
    monkeypatch.setattr("theatreplan.service.mail.alerts.date", SimpleNamespace(today=lambda: date(2027, 1, 4)))
    dag = getattr(dags(name), name)()
    for reason in ("task_failure", "timed_out", "timed_out"):  # a failed task has sent its own alert
        dag.on_failure_callback({"dag": dag, "run_id": "some-run", "reason": reason})
    assert len(mail_server.messages) == mails
    assert f"not finished within {dag.dagrun_timeout}" in text_of(mail_server.messages[0])


def test_the_report_waits_for_the_advice_but_not_for_its_success(dags):
    (gate,) = dags("weight_analytics").weight_analytics().get_task("advise").downstream_list
    assert (gate.trigger_rule, gate.downstream_task_ids) == ("all_done", {"store"})
