"""What a run records for its page, and how its alerts lead there."""

from datetime import timedelta

from tests.support.mail_server import text_of


def test_each_step_is_summed_up_and_a_replan_counts_its_changes_by_cause(hospital, run, fast_runs):
    run()
    sessions = hospital.published()
    leaving, displaced = (next(case for case in sessions if sessions[case] == session) for session in ("s0", "s4"))
    hospital.sql("DELETE FROM hospital.waiting_list WHERE case_id = :id", id=leaving)
    hospital.sql("DELETE FROM hospital.sessions WHERE session_id = 's4'")
    hospital.sql("UPDATE hospital.bed_capacity SET held = 3 WHERE date = :day", day=hospital.first + timedelta(5))
    assert run().status == 0

    steps = dict(hospital.sql("SELECT step, outcome FROM theatreplan.run_tasks WHERE run_id = 2"))
    assert len(steps) == 7
    assert "waiting_list 11, sessions 3" in steps["extract"]
    assert steps["publish"] == f"Published version 2 of the horizon from {hospital.first}, with 3 operations."
    [(warnings,)] = hospital.sql("SELECT warnings FROM theatreplan.run_tasks WHERE run_id = 2 AND step = 'validate'")
    assert any("more patients than beds" in warning for warning in warnings)
    assert hospital.published()[displaced] == "s0"
    assert hospital.sql("SELECT change_causes FROM theatreplan.run WHERE id = 2")[0][0] == [
        ["moved", "the session is no longer there. Check sessions.sql", 1],
        ["dropped", "the case has left the waiting list", 1],
    ]


def test_the_alert_of_a_failed_command_links_to_its_run(hospital, run, mail_server, monkeypatch):
    monkeypatch.setenv("THEATREPLAN_AIRFLOW_URL", "https://tools.example.org/airflow/")
    hospital.sql("DELETE FROM hospital.waiting_list")
    assert run().status == 2

    assert 'href="https://tools.example.org/airflow/theatreplan/runs/1"' in text_of(mail_server.messages[0])
    assert hospital.sql("SELECT run_id FROM theatreplan.outbox") == [(1,)]
    assert hospital.sql("SELECT step FROM theatreplan.run_timings") == [("extract",)]
    assert hospital.sql("SELECT step FROM theatreplan.run_tasks WHERE failed") == [("validate",)]
