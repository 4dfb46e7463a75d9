"""From a folder's log and emergencies to the forecast of its wards, and its back-test."""

import json
from datetime import date, timedelta

import numpy as np
import pytest
from pydantic import TypeAdapter

from tests.support.snapshots import cases_table, emergencies_table
from theatreplan.etl.derive import build_problem
from theatreplan.etl.snapshot import Snapshot
from theatreplan.workflows.schedule import load_folder

AS_OF = date(2027, 1, 4)
HIPS = cases_table("a,ENT,60,3,ward,A,2026-12-17,Hip", more=",procedure")


def stays_log(actual_days, planned_days=3, days=200):
    """Return a log of two hips a day, up to the day of the snapshot. `actual_days` takes the days before it."""
    rows = (
        f"{AS_OF - timedelta(ago)},ENT,Hip,{planned_days},{actual_days(ago)},60\n"
        for ago in range(days)
        for _ in range(2)
    )
    return "date,specialty,procedure,expected_stay_days,actual_stay_days,actual_minutes\n" + "".join(rows)


def mean_stay(folder, planned_days=3):
    return sum(load_folder(folder)[1].wards.stays.get(("ward", planned_days), [planned_days]))


@pytest.mark.parametrize("planned_in_log", [3, ""])
def test_stays_are_learnt_with_or_without_the_logs_planned_days(snapshot, planned_in_log):
    folder = snapshot(waiting_list=HIPS, theatre_log=stays_log(lambda ago: 6, planned_in_log))
    assert mean_stay(folder) == pytest.approx(6, abs=0.2)


def test_a_stay_that_the_log_has_already_corrected_is_not_lengthened_again(snapshot):
    folder = snapshot('[estimates]\nuse = "better"', waiting_list=HIPS, theatre_log=stays_log(lambda ago: 6))
    assert mean_stay(folder, 6) == pytest.approx(6, abs=0.1)
    assert load_folder(folder)[1].cases[0].stay_days == 6


@pytest.mark.parametrize("settings", ["[risk]\nstay_sd_share = 0", '[estimates]\nuse = "never"'])
def test_the_settings_can_keep_the_log_out_of_the_stays(snapshot, settings):
    folder = snapshot(settings, waiting_list=HIPS, theatre_log=stays_log(lambda ago: 6))
    assert mean_stay(folder) == pytest.approx(3, abs=0.05)


def test_without_a_log_a_day_case_stays_on_only_in_a_ward_with_overnight_patients(snapshot):
    assert mean_stay(snapshot(), 1) > 1
    assert mean_stay(snapshot(waiting_list=cases_table("a,ENT,60,1,ward,A,2026-12-17")), 1) == 1


def test_emergencies_take_beds_in_the_forecast_and_a_stored_snapshot_gives_the_same_one(snapshot):
    stored, problem = load_folder(snapshot(emergencies=emergencies_table(*range(-30, 140))))
    assert problem.get_census(("ward", 3)).emergencies == pytest.approx(4, rel=0.06)
    assert [person.arrives for person in stored.wards.occupants] == [-9, -8, -7]
    adapter = TypeAdapter(Snapshot)
    assert build_problem(adapter.validate_json(adapter.dump_json(stored))).wards == problem.wards


def test_a_table_of_emergencies_that_is_out_of_date_gives_a_warning_and_the_same_level(snapshot):
    stored, problem = load_folder(snapshot(emergencies=emergencies_table(*range(150, 300))))
    assert any("seems out of date" in warning for warning in stored.warnings)
    assert problem.get_census(("ward", 3)).emergencies == pytest.approx(4, rel=0.06)


def test_the_back_test_passes_a_steady_hospital(cli, snapshot, tmp_path):
    random = np.random.default_rng(0)
    log = stays_log(lambda ago: random.geometric(0.3), days=300)
    printed = cli("estimate", snapshot(waiting_list=HIPS, theatre_log=log), "--out", tmp_path).text
    ward = json.loads((tmp_path / "accuracy.json").read_text())["wards"]["backtest"]["by_unit"]["ward"]
    assert ward["days"] == 182
    assert ward["coverage"] == pytest.approx(0.8, abs=0.1)
    assert f"held the real number of patients on {ward['coverage']:.0%} of 182 ward days" in printed
    assert "did poorly" not in printed


def test_a_schedule_warns_if_the_back_test_is_poor(snapshot):
    log = stays_log(lambda ago: 3 if ago > 200 else 12, days=700)
    [warning] = load_folder(snapshot(waiting_list=HIPS, theatre_log=log))[0].warnings
    assert "The forecast of unit ward did poorly" in warning
