"""Who may put weights in force, and when. The same in a browser is in tests/theatreplan/local."""

from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from tests.analytics.weights.test_sweep import SETS, build_easy_year, build_trade_off_pool, make_runner
from tests.support.mail_server import text_of
from theatreplan.analytics.weights.acceptance import Analysis
from theatreplan.analytics.weights.recommendation import shortlist_candidates
from theatreplan.analytics.weights.replay_check import check_in_replays
from theatreplan.analytics.weights.space import EQUAL
from theatreplan.etl.errors import InputError
from theatreplan.etl.store import approvals, weight_requests
from theatreplan.optimizer.problem import Goals
from theatreplan.outputs.weights.report import AcceptanceReport
from theatreplan.service.context import open_service
from theatreplan.service.monthly_job import report
from theatreplan.service.weight_approval import Answer, find_request_to_ask, open_request, record_answer

PROPOSED = Goals(0.7, 0.1, 0.1, 0.1)


@pytest.fixture
def service(hospital):
    """Yield a service with two approvers, whose monthly report has recommended a set."""
    (hospital.home / "hospital.toml").write_text('[service]\napprovers = ["7", "ben"]\napproval_days = 3')
    with open_service() as opened:
        with opened.store.transaction() as connection:
            weight_requests.propose(connection, "march", PROPOSED, "It is *better*.")
        yield opened


def answer(user="7", *, approves=True, after_days=0):
    return Answer(approves, user, user and "Ana", datetime.now(UTC) + timedelta(days=after_days), "Minute\0 4.")


def read_state(service):
    with service.store.transaction() as connection:
        return weight_requests.find(connection, "id", 1).status, approvals.latest(connection)


def test_an_approval_is_recorded_once_with_who_gave_it(service):
    assert find_request_to_ask(service, "march") == 1
    assert find_request_to_ask(service, "april") is None
    question = open_request(service, "run")
    assert open_request(service, "run") == question, "a retry asks the same"
    assert find_request_to_ask(service, "march") is None
    assert "| Due dates | 25% | **70%** |" in question.body
    assert r"It is \*better\*\." in question.body

    record_answer(service, "run", answer())
    record_answer(service, "run", answer("ben", approves=False))
    status, in_force = read_state(service)
    assert (status, in_force.id, in_force.weights) == ("approved", 2, PROPOSED)
    assert (in_force.by, in_force.note) == ("Ana (7)", "In Airflow, request 1. Minute 4.")
    assert open_request(service, "run") is None, "a cleared task does not ask again"
    with pytest.raises(InputError, match="no recommended set"):
        open_request(service, "another run")


def test_the_monthly_mail_links_to_the_request_that_the_monthly_job_asks_about(
    service, mail_server, monkeypatch, tmp_path
):
    monkeypatch.setenv("AIRFLOW_HOME", str(tmp_path))
    pytest.importorskip("airflow")
    from airflow.sdk.exceptions import AirflowSkipException, DagRunTriggerException

    from theatreplan.dags.weight_analytics import weight_analytics

    pools = [build_trade_off_pool() for _ in range(12)]
    checks = check_in_replays(build_easy_year(), EQUAL, shortlist_candidates(pools, SETS, EQUAL), make_runner)
    analysis = AcceptanceReport(Analysis.of(pools, SETS), dict(enumerate(pools)), EQUAL, True, replay_checks=checks)
    monkeypatch.setattr(report, "_load_analysis", lambda *_: (analysis, []))
    monkeypatch.setattr(report, "write_report", lambda *_: None)
    monkeypatch.setenv("THEATREPLAN_AIRFLOW_URL", "https://tools.example.org/airflow")
    dag = weight_analytics()
    dag.get_task("store").python_callable([], [], SimpleNamespace(run_id="april"))
    dag.get_task("mail").python_callable()
    with pytest.raises(DagRunTriggerException) as started:
        dag.get_task("start_approval").execute({"run_id": "april"})

    text = text_of(mail_server.messages[0])
    request_id = started.value.conf["request"]
    assert f'href="https://tools.example.org/airflow/theatreplan/weight_approval/{request_id}"' in text
    assert "For 7 or ben" in text
    question = open_request(service, started.value.dag_run_id, request_id=request_id)
    assert "it misses bed use in 12 more fortnights" in question.body
    with pytest.raises(AirflowSkipException):
        dag.get_task("start_approval").execute({"run_id": "a month without a recommendation"})


def test_no_answer_means_no_even_if_airflow_never_reports_it(service, hospital):
    open_request(service, "run")
    hospital.sql("UPDATE theatreplan.weight_request SET answer_by = now()")
    assert read_state(service)[0] == "unanswered"
    record_answer(service, "run", answer(None, approves=False))
    assert hospital.sql("SELECT status, answered_by FROM theatreplan.weight_request") == [("unanswered", None)]


@pytest.mark.parametrize("given", [answer("admin"), answer(after_days=4)], ids=["by someone else", "too late"])
def test_an_approval_that_does_not_count_changes_nothing(service, given):
    open_request(service, "run")
    with pytest.raises(InputError, match="the weights have not changed"):
        record_answer(service, "run", given)
    status, in_force = read_state(service)
    assert (status, in_force.id) == ("unanswered", 1)


def test_an_old_question_does_not_undo_a_newer_approval(service, cli):
    open_request(service, "run")
    cli("weights", "approve", 1, 2, 1, 1, "--by", "the board")
    with pytest.raises(InputError, match="other weights were approved in the meantime"):
        record_answer(service, "run", answer())
    status, in_force = read_state(service)
    assert (status, in_force.by) == ("outdated", "the board")
    assert "outdated" in cli("weights", "list").text


def test_nobody_is_asked_about_bad_weights_or_without_approvers(service, hospital):
    for weights in ([1, 2, 3], [0, 0, 0, 0]):
        with pytest.raises(InputError, match="weights"):
            open_request(service, "run", weights=weights)
    (hospital.home / "hospital.toml").write_text("")
    with open_service() as without_approvers, pytest.raises(InputError, match="approvers: is not set"):
        open_request(without_approvers, "run")
    assert hospital.sql("SELECT status FROM theatreplan.weight_requests") == [("proposed",)]
