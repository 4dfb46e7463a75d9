"""The servers that theatreplan starts itself."""

from email import message_from_bytes, policy
from types import SimpleNamespace

import pytest
from sqlalchemy.exc import DataError

from tests.support.snapshots import read_csv
from theatreplan.local import demo
from theatreplan.service import embedded_postgres


def test_the_embedded_server_keeps_its_data_stops_and_loosens_no_permission(cli, reachable, monkeypatch):
    private = reachable / "private"
    private.mkdir(0o700)
    monkeypatch.setenv("THEATREPLAN_HOME", str(private / "home"))
    monkeypatch.setattr(embedded_postgres, "ROOT_CLUSTERS", reachable / "clusters")
    assert cli("weights", "approve", 1, 1, 1, 1, "--by", "the board").status == 0
    assert "the board" in cli("weights", "list").text
    assert not (private / "home/postgres/data/postmaster.pid").exists()
    assert private.stat().st_mode & 0o777 == 0o700


def test_the_embedded_servers_log_quotes_no_cell_of_a_failed_statement(hospital, reachable):
    hospital.sql("UPDATE hospital.waiting_list SET case_id = 'ZQXMARKER'")
    with pytest.raises(DataError, match="ZQXMARKER"):
        hospital.sql("SELECT case_id::integer FROM hospital.waiting_list")
    log = (reachable / "server/postgres/server.log").read_text()
    assert "ready to accept connections" in log
    assert "ZQXMARKER" not in log


def test_demo_leaves_a_checked_schedule_and_the_mail_and_ignores_the_real_database(
    cli, tmp_path, monkeypatch, closed_port
):
    monkeypatch.setenv("THEATREPLAN_DATABASE_URL", f"postgresql://127.0.0.1:{closed_port}/real")
    monkeypatch.setattr(demo, "FORTNIGHTS", 3)
    assert cli("demo", "--out", tmp_path).status == 0
    assert cli("check", tmp_path / "snapshot", tmp_path / "schedule/schedule.csv").status == 0
    mail = message_from_bytes((tmp_path / "acceptance-mail.eml").read_bytes(), policy=policy.default)
    assert [part.get_filename() for part in mail.iter_attachments()] == [
        "measures.html",
        "analysis.html",
        "acceptance.xlsx",
    ]
    text = mail.get_body(("plain",)).get_content()
    assert text.index("Treated on time") < text.index("Waiting list") < text.index("target met in")
    assert "Capped utilisation: " in text
    rates = [float(row["AR4"]) for row in read_csv(tmp_path / "acceptance/acceptance.csv")]
    assert max(rates) - min(rates) > 0.5, "the weights must make a difference"


def test_on_windows_the_demo_says_what_it_needs(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(embedded_postgres, "sys", SimpleNamespace(platform="win32"))
    outcome = cli("demo", "--out", tmp_path)
    assert outcome.status == 2
    assert "runs only on Linux and macOS. Use WSL" in outcome.text
