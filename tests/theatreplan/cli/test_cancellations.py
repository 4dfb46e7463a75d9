"""What the files and the terminal say of cancellations on the day."""

import json

import pytest

from tests.support.snapshots import beds_table, cases_table, emergencies_table, read_csv


def test_the_bookings_chances_add_up_to_the_summarys_cancellations(cli, snapshot, tmp_path):
    pins = (f"{name},ENT,120,2,ward,A,2026-12-17,mon" for name in "ab")
    tables = {"waiting_list": cases_table(*pins, more=",pinned_session"), "beds": beds_table((6,) * 7)}
    printed = cli("schedule", snapshot(emergencies=emergencies_table(*range(100)), **tables), "--out", tmp_path).text
    expected = json.loads((tmp_path / "summary.json").read_text())["expected_cancellations"]
    first, second = (float(row["cancellation_chance"]) for row in read_csv(tmp_path / "schedule.csv"))
    assert 0 < first < second
    assert first + second == pytest.approx(expected["no_bed"] + expected["no_time"])
    assert f"({expected['no_bed']:.1f} for lack of a bed, {expected['no_time']:.1f} for lack of time)" in printed
    assert "No bed in unit ward on Mon 11 Jan" in (tmp_path / "report.html").read_text()
