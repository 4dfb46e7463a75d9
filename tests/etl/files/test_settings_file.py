"""Reading hospital.toml."""

from datetime import date

import pytest

from theatreplan.etl.errors import InputError
from theatreplan.etl.files.settings_file import read_settings
from theatreplan.etl.settings import Settings


def save_and_read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "hospital.toml").write_bytes(text.encode(encoding))
    return read_settings(tmp_path / "hospital.toml")


def test_settings_errors_come_together_and_suggest_the_nearest_key(tmp_path):
    with pytest.raises(
        InputError, match=r"(?s)slot_minuts. Did you mean slot_minutes.*targets.due_dates: should be less"
    ):
        save_and_read(tmp_path, "[model]\nslot_minuts = 5\n[targets]\ndue_dates = 15")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1251"])
def test_settings_saved_on_windows(tmp_path, encoding):
    settings = save_and_read(
        tmp_path, '# Город\r\n[files]\r\nbeds = "tables\\new.csv"\r\n[horizon]\r\nstart = 2027-01-11\r\n', encoding
    )
    assert (settings.files["beds"], settings.start) == ("tables/new.csv", date(2027, 1, 11))


def test_presets_and_defaults(tmp_path):
    settings = save_and_read(
        tmp_path, '[priorities]\npreset = "italy"\n[buckets]\npreset = "overdue-first"\n[weights]\nor_use = 1.25'
    )
    assert [priority.days for priority in settings.priorities.values()] == [30, 60, 180, 365]
    assert settings.buckets.D2 > settings.buckets.D1 > settings.buckets.D0
    assert settings.weights.goals() == (0.125, 0.625, 0.125, 0.125)
    assert [
        priority.days for priority in save_and_read(tmp_path, '[priorities]\npreset = "australia"').priorities.values()
    ] == [
        30,
        90,
        365,
    ]
    before, start, after = date.today(), Settings().start, date.today()  # midnight may fall between them
    assert start.weekday() == 0
    assert (start - before).days >= 1
    assert (start - after).days <= 7


def test_too_long_a_horizon_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"horizon\.days"):
        save_and_read(tmp_path, "[horizon]\ndays = 100000")
