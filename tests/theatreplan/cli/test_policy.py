import json

import pytest
from pydantic import TypeAdapter

import theatreplan
from tests.support.snapshots import cases_table, read_csv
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
