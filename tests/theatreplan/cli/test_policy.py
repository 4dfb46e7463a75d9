import json

import pytest
from pydantic import TypeAdapter

import theatreplan
from tests.support.snapshots import beds_table, cases_table, read_csv
from theatreplan.etl.settings import Settings

ONE_PLACE = {
    "waiting_list": cases_table("old,ENT,210,0,,A,2026-09-01", "due,ENT,210,0,,A,2026-12-16"),
    "beds": None,
}


@pytest.mark.parametrize(
    ("settings", "flags", "preset", "noted"),
    [
        ("", (), "patients", False),
        ("[buckets]\n", (), "patients", False),
        ("", ("--policy", "paper"), "paper", False),
        ('[policy]\npreset = "paper"\n', (), "paper", False),
        ("[buckets]\nD0 = 4\n", (), "paper", True),
        ('[buckets]\npreset = "paper"\n', (), "paper", True),
        ("[buckets]\nD0 = 4\n", ("--policy", "patients"), "patients", False),
    ],
)
def test_which_preset_applies_and_whom_it_books(cli, snapshot, tmp_path, settings, flags, preset, noted):
    assert cli("schedule", snapshot(settings, **ONE_PLACE), "--out", tmp_path, *flags).status == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["policy"]["preset"] == preset
    assert any("[buckets]" in note for note in summary["notes"]) == noted
    assert [row["case_id"] for row in read_csv(tmp_path / "schedule.csv")] == ["due" if preset == "paper" else "old"]
    assert list(summary["patients"].values()) == ([1, 0, 1, 132] if preset == "paper" else [0, 1, 1, 26])
    assert summary["goals"]["due_dates"]["value"] == pytest.approx(1 / 3 if preset == "paper" else 2 / 3)
    assert summary["gap"] == pytest.approx(summary["policy"]["objective"] - summary["policy"]["bound"])
    assert (summary["objective"] == summary["policy"]["objective"]) == (preset == "paper")


@pytest.mark.parametrize(
    "given", [{}, {"buckets": {"D1": 9}}, {"buckets": {"D1": 9}, "policy": {"preset": "patients"}}]
)
def test_stored_settings_keep_their_preset(given):
    settings, stored = Settings.model_validate(given), TypeAdapter(Settings)
    again = stored.validate_json(stored.dump_json(settings))
    assert (again.preset, again.buckets) == (settings.preset, settings.buckets)


def test_python_takes_the_policy_and_refuses_an_unknown_one(snapshot):
    assert set(theatreplan.schedule(snapshot(**ONE_PLACE), policy="paper").bookings) == {"due"}
    with pytest.raises(theatreplan.InputError, match="policy"):
        theatreplan.schedule(snapshot(), policy="best")


def test_the_report_gives_the_limit_on_the_risk_and_each_wards_chance_of_overflowing(cli, snapshot, tmp_path):
    tables = {
        "waiting_list": cases_table("long,ENT,90,3,ward,A,2026-12-17", "next,Urology,30,1,ward,A,2026-12-17"),
        "beds": beds_table((1,) * 7),
    }
    assert (
        cli("schedule", snapshot("[risk]\nmax_overrun = 0.1\nstay_sd_share = 0.5", **tables), "--out", tmp_path).status
        == 0
    )
    ward = json.loads((tmp_path / "summary.json").read_text())["overflow"]["ward"]
    assert ward == {"chance": pytest.approx(0.26, abs=0.02), "date": "2027-01-14"}
    page = (tmp_path / "report.html").read_text()
    assert f"reaches {ward['chance']:.0%} on Thu 14 Jan" in page
    assert "No session has an overrun risk above 10%" in page
