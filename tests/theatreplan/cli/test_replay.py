import json
from collections import Counter

import pytest

from tests.support.snapshots import cases_table, read_csv
from theatreplan.etl.synthetic import RoughYear, SyntheticClass, SyntheticYear


@pytest.fixture(scope="module")
def busy_hospital(tmp_path_factory):
    return SyntheticYear(seed=7, rooms=1, demand=1.15, list_weeks=9).write(tmp_path_factory.mktemp("year"))


def test_patients_do_better_than_by_due_date_and_treated_csv_agrees_with_the_figures(cli, busy_hospital, tmp_path):
    outcome = cli("replay", busy_hospital, "--out", tmp_path, "--fortnights", 10, "--jobs", 2, "--as-planned")
    assert outcome.status == 0
    assert "40 of 40 horizons" in outcome.text
    policies = json.loads((tmp_path / "replay.json").read_text())["policies"]
    assert policies["patients"]["on_time"] > policies["due-date-first"]["on_time"] + 0.05
    assert policies["patients"]["days_late_max"] < policies["paper"]["days_late_max"]

    rows = read_csv(tmp_path / "treated.csv")
    assert Counter(row["policy"] for row in rows) == {
        policy: figures["treated"] for policy, figures in policies.items()
    }
    assert len({(row["policy"], row["case_id"]) for row in rows}) == len(rows)
    for name in ("report.html", "replay.json"):
        assert rows[0]["case_id"] not in (tmp_path / name).read_text()


@pytest.mark.parametrize(("days", "more"), [(30, ["urgent-first"]), (60, [])])
def test_urgent_first_is_replayed_by_default_only_if_a_class_is_protected(cli, snapshot, tmp_path, days, more):
    settings = f"[priorities]\nA = {{ days = {days}, weight = 2 }}\nB = {{ days = 90, weight = 1 }}\n"
    folder = snapshot(settings, waiting_list=cases_table("c,ENT,60,0,,A,2026-12-01"))
    assert cli("replay", folder, "--out", tmp_path, "--fortnights", 1, "--seeds", 1, "--jobs", 1).status == 0
    content = json.loads((tmp_path / "replay.json").read_text())
    assert list(content["policies"]) == ["patients", "paper", "due-date-first", *more]


@pytest.fixture
def backlog_replay(cli, tmp_path):
    """Replay a routine backlog under both clerks, and return what was printed and replay.json."""
    classes = (SyntheticClass("<b>routine", 126, 1, 80), SyntheticClass("cancer", 31, 5, 20))
    folder = SyntheticYear(rooms=1, backlog_weeks=20, classes=classes).write(tmp_path / "hospital")
    clerks = ("--policy", "due-date-first", "--policy", "urgent-first")
    outcome = cli("replay", folder, "--out", tmp_path / "out", *clerks, "--fortnights", 6, "--as-planned", "--jobs", 1)
    return outcome.text, json.loads((tmp_path / "out/replay.json").read_text())


def test_each_class_has_every_figure_but_those_of_sessions_and_wards(backlog_replay):
    _, content = backlog_replay
    figures = content["policies"]["urgent-first"]
    breakdowns = {"by_class", "by_specialty", "by_size", "protected"}
    missing = figures.keys() - figures["by_class"]["cancer"].keys() - breakdowns
    forecast = {"expected_for_a_bed", "expected_for_time", "happened_for_a_bed", "happened_for_time", "band_coverage"}
    assert missing == {"or_use", "bed_use", "overruns", "overruns_foreseen", *forecast}
    assert content["protected_classes"] == ["cancer"]
    assert figures["protected"] == figures["by_class"]["cancer"]


def test_the_terminal_gives_each_class_its_own_figures_with_the_protected_first(backlog_replay):
    text, content = backlog_replay
    cancer = text[text.index("Class cancer (protected)") : text.index("Class <b>routine  ")]
    wait = content["policies"]["urgent-first"]["by_class"]["cancer"]["wait_median"]
    [line] = [line for line in cancer.splitlines() if line.startswith("Median wait")]
    assert line.split()[-2:] == ["–", f"{wait:.0f}"]  # by due date, no cancer patient gets past the backlog


def test_the_page_marks_the_protected_class_alone(backlog_replay, tmp_path):
    page = (tmp_path / "out/report.html").read_text()
    assert "<h3>Class cancer (protected)</h3>" in page
    assert "<h3>Class &lt;b&gt;routine</h3>" in page


def test_without_arrivals_they_are_drawn_with_intervals_and_the_page_says_so(cli, snapshot, tmp_path):
    folder = snapshot(
        waiting_list=cases_table(*(f"c{index},<b>ENT,60,0,,A,2026-12-{1 + index % 28:02}" for index in range(40)))
    )
    arguments = ("--policy", "due-date-first", "--fortnights", 4, "--jobs", 1, "--vary", "--withdrawals", 0.1)
    assert cli("replay", folder, "--out", tmp_path, *arguments).status == 0
    content = json.loads((tmp_path / "replay.json").read_text())
    low, high = content["policies"]["due-date-first"]["intervals"]["waiting_at_end"]
    assert (content["arrivals"], content["seeds"], list(content["policies"])) == ("estimated", 5, ["due-date-first"])
    assert low < content["policies"]["due-date-first"]["waiting_at_end"] < high
    page = (tmp_path / "report.html").read_text()
    assert "neither growing nor shrinking" in page
    assert "<b>ENT" not in page


def test_an_empty_list_is_replayed(cli, snapshot, tmp_path):
    outcome = cli("replay", snapshot(waiting_list=cases_table()), "--out", tmp_path, "--fortnights", 2, "--jobs", 1)
    assert outcome.status == 0, outcome.text


def test_arrivals_that_end_early_are_named(cli, snapshot, tmp_path):
    arrivals = cases_table("new,ENT,60,0,,A,2027-01-12,2027-01-12", more=",listed_date")
    arguments = ("--policy", "patients", "--time-limit", 60, "--as-planned")
    outcome = cli("replay", snapshot(arrivals=arrivals), "--out", tmp_path, *arguments)
    assert "The arrivals end on 2027-01-12" in outcome.text
    assert {"policy": "patients", "seed": "0", "case_id": "new", "date": "2027-01-25"} in read_csv(
        tmp_path / "treated.csv"
    )


@pytest.fixture(scope="module")
def rough_hospital(tmp_path_factory):
    hospital = RoughYear(seed=5, rooms=1, demand=1.1, bed_load=1.0, has_log=False)
    return hospital.write(tmp_path_factory.mktemp("rough"))


def test_a_snapshot_that_says_what_happened_is_lived_once_and_cancelled_csv_agrees(cli, rough_hospital, tmp_path):
    policies = ("--policy", "patients", "--policy", "due-date-first")
    outcome = cli(
        "replay", rough_hospital, "--out", tmp_path, *policies, "--fortnights", 3, "--trade-off", "0, 20", "--jobs", 1
    )
    assert outcome.status == 0, outcome.text
    content = json.loads((tmp_path / "replay.json").read_text())
    assert (content["vary"], content["seeds"]) == (True, 1)

    rows = read_csv(tmp_path / "cancelled.csv")
    causes = Counter((row["policy"], row["cause"]) for row in rows)
    for policy, figures in content["policies"].items():
        assert causes[policy, "no_bed"] == figures["cancelled_for_a_bed"]
        assert causes[policy, "no_time"] == figures["cancelled_for_time"]
        assert sum(cohort["cancelled"] for cohort in figures["by_class"].values()) == figures["cancelled"]
    actual_minutes = {
        row["case_id"]: int(row["actual_minutes"])
        for table in ("waiting_list.csv", "arrivals.csv")
        for row in read_csv(rough_hospital / table)
    }
    treated = [row["case_id"] for row in read_csv(tmp_path / "treated.csv") if row["policy"] == "patients"]
    assert sum(map(actual_minutes.get, treated)) == content["policies"]["patients"]["minutes_operated"]

    by_cost = {point["cancellation_cost"]: point for point in content["trade_off"]}
    assert by_cost.keys() == {0, 20, content["cancellation_cost"]}
    assert by_cost[content["cancellation_cost"]]["treated"] == len(treated)
    page = (tmp_path / "report.html").read_text()
    assert page.count("<circle") == 3
    assert page.index("Its gain") < page.index("Overtime, minutes") < page.index("<table")
    assert rows[0]["case_id"] not in page


@pytest.mark.parametrize("arguments", [("1;2",), ("-1",), ("nan",), ("",), ("1,2", "--as-planned")])
def test_a_trade_off_that_cannot_be_replayed_is_refused(cli, snapshot, tmp_path, arguments):
    outcome = cli("replay", snapshot(), "--out", tmp_path / "out", "--trade-off", *arguments)
    assert outcome.status != 0
    assert "--trade-off" in outcome.text
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("days", "is_named"), [((11, 12, 13, 14, 18, 19, 20, 21), False), ((11, 12, 13, 14, 19, 20, 21), True)]
)
def test_a_holiday_in_the_repeated_horizon_is_named(cli, snapshot, tmp_path, days, is_named):
    rows = "".join(f"s{day},2027-01-{day},ENT,240\n" for day in days)
    folder = snapshot(sessions=f"session_id,date,specialty,minutes\n{rows}")
    (folder / "hospital.toml").write_text("[horizon]\nstart = 2027-01-11\n")
    arguments = ("--policy", "due-date-first", "--fortnights", 1, "--seeds", 1, "--jobs", 1)
    outcome = cli("replay", folder, "--out", tmp_path, *arguments)
    assert ("little or no theatre time on 2027-01-18," in outcome.text) is is_named
    assert ("little or no theatre time" in outcome.text) is is_named
