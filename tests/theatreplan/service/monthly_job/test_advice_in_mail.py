import pytest

from tests.support.mail_server import text_of
from theatreplan.service.monthly_job import grid_advice, report


@pytest.fixture
def lopsided(hospital):
    """ENT has a long list and a session a week. Eyes has nobody, and two of its three sessions are fixed."""
    hospital.sql(
        """
        DELETE FROM hospital.waiting_list; DELETE FROM hospital.sessions;
        INSERT INTO hospital.waiting_list (case_id, specialty, expected_minutes, stay_days, priority, earliest_date)
        SELECT 'ZQX' || n, '<i>ENT', 60, 0, 'A', :first - 7 - n / 2 FROM generate_series(1, 44) n;
        INSERT INTO hospital.sessions (session_id, date, minutes, specialty, room, start_time, fixed)
        SELECT 's' || n, :first + n, 600, CASE WHEN n % 7 = 0 THEN '<i>ENT' ELSE 'Eyes' END, 'OR1', '08:00', n <> 1
        FROM unnest(ARRAY[0, 1, 2, 3, 7]) n
        """,
        first=hospital.first,
    )
    with (hospital.home / "hospital.toml").open("a") as file:
        file.write("[service]\nanalytics_fortnights = 4\n")
    return hospital


def test_the_mail_advises_and_a_late_or_failed_part_neither_stops_it_nor_repeats_old_advice(
    lopsided, run, cli, mail_server, monkeypatch, fast_runs
):
    grid = lopsided.sql("SELECT * FROM hospital.sessions ORDER BY 1")
    assert run().status == 0
    settings = lopsided.home / "hospital.toml"
    usual = settings.read_text()
    settings.write_text(usual + "analytics_minutes = 1e-9\n")
    assert cli("report", "--jobs", 1).status == 0
    assert grid_advice.LATE in text_of(mail_server.messages[-1])
    assert report.NO_ANALYSIS in text_of(mail_server.messages[-1])

    settings.write_text(usual)
    assert cli("report", "--jobs", 1).status == 0
    mail = mail_server.messages[-1]
    assert "Give the first Tuesday morning in OR1 from Eyes to <i>ENT" in mail.get_body(("plain",)).get_content()
    assert "from Eyes to &lt;i&gt;ENT" in mail.get_body(("html",)).get_content()
    page = next(part for part in mail.iter_attachments() if part.get_filename() == "advice.html").get_content()
    assert "Demand and capacity" in page
    assert "ZQX" not in page + text_of(mail) + str(lopsided.sql("SELECT * FROM theatreplan.replay_result"))
    assert lopsided.sql("SELECT * FROM hospital.sessions ORDER BY 1") == grid

    monkeypatch.setattr(grid_advice, "build_advice", lambda *_, **__: {}["ZQX1"])
    ran = cli("report", "--jobs", 1)
    assert ran.status == 0
    assert "without advice" in ran.text
    assert "ZQX" not in ran.text
    text = text_of(mail_server.messages[-1])
    assert grid_advice.FAILED.split(".")[0] in text
    assert "from Eyes" not in text
