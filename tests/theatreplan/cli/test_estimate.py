import json

import pytest

from tests.support.snapshots import log_table, read_csv

CASES = "case_id,specialty,procedure,due_date\n007,ENT,Tonsils,2027-01-15\n8,ENT,Novel,2027-01-15\n"
LOG = log_table(("ENT,Tonsils,60,2", 100), ("ENT,Grommets,30,1", 25))


@pytest.fixture
def estimate(cli, tmp_path):
    def run(*arguments):
        outcome = cli("estimate", *arguments, "--out", tmp_path / "out")
        assert outcome.status == 0, outcome.text
        accuracy, page = ((tmp_path / "out" / name).read_text("utf-8") for name in ("accuracy.json", "report.html"))
        return read_csv(tmp_path / "out/estimates.csv"), json.loads(accuracy), page

    return run


def test_each_waiting_case_gets_an_estimate_and_the_page_shows_the_back_test(snapshot, estimate):
    (known, new), accuracy, page = estimate(snapshot(waiting_list=CASES, theatre_log=LOG))
    columns = ["case_id", "expected_minutes", "minutes_sd", "minutes_p10", "minutes_p90", "stay_days", "basis"]
    assert list(known)[:7] == columns
    assert (known["case_id"], float(known["expected_minutes"]), known["stay_days"]) == ("007", 100, "2")
    assert float(known["minutes_p10"]) < 100 < float(known["minutes_p90"])
    assert new["basis"] == "no case of this procedure; 180 cases of the specialty"
    assert accuracy["minutes"]["backtest"]["against_hospital"]["hospital_error"] == pytest.approx(22.5)
    assert "figure: 22.5 minutes" in page
    assert "007" not in page


def test_every_row_of_the_log_is_accounted_for(snapshot, estimate, tmp_path):
    rows = ["a,2026-10-01,done,60"] * 2 + ["b,soon,done,60", "c,2026-10-02,done,1200", "d,2026-10-02,done,-5"]
    log = "\n".join(["case_id,date,outcome,actual_minutes", *rows, "e,2026-10-03,cancelled_by_patient,"])
    _, accuracy, page = estimate(snapshot(theatre_log=log))
    counts = dict.fromkeys(("timed", "untimed", "slips", "cancelled", "rejected", "copies"), 1)
    assert accuracy["log_rows"] == {"read": 6, "filtered": 0} | counts
    rejected = read_csv(tmp_path / "out/rejected_rows.csv")
    assert [(row["row"], row["case_id"], row["column"]) for row in rejected] == [
        ("4", "b", "date"),
        ("5", "c", "actual_minutes"),
    ]
    assert "unproven" in page


def test_where_the_log_has_nothing_to_say_the_hospitals_figure_is_shown_as_such(snapshot, estimate):
    first, *_ = estimate(snapshot(theatre_log="date,actual_minutes\n"))[0]
    assert (first["expected_minutes"], first["minutes_p10"], first["stay_days"]) == ("90", "", "1")
    assert first["basis"].startswith("the hospital's figure alone")


def test_features_reach_the_model(snapshot, estimate):
    header, *rows = log_table(("ENT,Tonsils,,", 60), ("ENT,Tonsils,,", 120)).splitlines()
    log = "\n".join(
        [f"{header},Approach", *(f"{row},{('open', 'robotic')[index % 2]}" for index, row in enumerate(rows))]
    )
    cases = "case_id,specialty,procedure,due_date,approach\na,ENT,Tonsils,2027-01-15,Robotic\n"
    [case], _, _ = estimate(snapshot('[estimates]\nfeatures = ["approach"]', waiting_list=cases, theatre_log=log))
    assert float(case["expected_minutes"]) == pytest.approx(120, rel=0.03)
    assert "approach +" in case["basis"]


def test_names_stay_text(snapshot, estimate):
    name = "=<script>$x$"
    log = log_table((f"{name},{name},,", 60), ("ENT,Tonsils,,", 90))
    rows, _, page = estimate(snapshot(waiting_list=CASES.replace("Tonsils", name), theatre_log=log))
    assert rows[0]["procedure"] == f"'{name}"
    assert "<script>" not in page
    assert page.count("=&lt;script&gt;$x$") == 3


def test_a_folder_without_a_log_is_refused(snapshot, cli, tmp_path):
    outcome = cli("estimate", snapshot(), "--out", tmp_path / "out")
    assert outcome.status == 2
    assert "has no theatre log. Add theatre_log.csv" in outcome.text


def test_the_database_gives_the_estimates_of_the_files(snapshot, estimate, cli, new_database, monkeypatch):
    folder = snapshot(waiting_list=CASES, theatre_log=LOG)
    monkeypatch.setenv("THEATREPLAN_DATABASE_URL", new_database())
    assert cli("db", "load", folder).status == 0
    assert estimate("--config", folder / "hospital.toml")[:2] == estimate(folder)[:2]
