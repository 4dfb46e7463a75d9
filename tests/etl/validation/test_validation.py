import zipfile
from datetime import date

import pytest
from openpyxl import Workbook

from tests.support.snapshots import SESSIONS, beds_table, cases_table
from theatreplan.etl import limits
from theatreplan.etl.derive import bucket
from theatreplan.etl.errors import InputError
from theatreplan.etl.files.settings_file import read_settings
from theatreplan.etl.settings import Settings
from theatreplan.workflows.schedule import load

GOOD = "ENT,60,1,ward,A,2026-12-20"


def rejected(found):
    return {it.case_id: (it.row, it.faults[0].column) for it in found.rejected}


def test_ids_that_look_like_numbers_or_nulls_are_distinct_cases(snapshot):
    ids = ["00123", "123", "1E5", "NA", "NULL", "#12", "Total"]
    assert set(load(snapshot(waiting_list=cases_table(*(f"{it},{GOOD}" for it in ids))))[1].case) == set(ids)


def test_exact_copies_count_once_and_differing_ones_are_both_rejected(snapshot):
    found, problem = load(
        snapshot(waiting_list=cases_table(f"a,{GOOD}", f"a,{GOOD}", f"b,{GOOD}", f"b,{GOOD}".replace("60", "90")))
    )
    assert (list(problem.case), found.copies, [it.row for it in found.rejected], found.rows) == (["a"], 1, [4, 5], 4)
    assert "exact copies" in found.warnings[0]


def test_priorities(snapshot):
    rows = (
        f"{name},ENT,60,1,ward,{priority},2026-12-20"
        for name, priority in zip("wxyz", ("A", " a ", "", "Z"), strict=True)
    )
    found, problem = load(snapshot(waiting_list=cases_table(*rows)))
    assert [it.priority for it in problem.cases] == ["A", "A"]
    assert rejected(found) == {"y": (4, "priority"), "z": (5, "priority")}


def test_each_bad_row_is_rejected_with_its_rule(snapshot):
    rows = {
        "minutes,ENT,-5,1,ward,A,2026-12-20,,,": "is not between 1 and 1440",
        "words,ENT,long,1,ward,A,2026-12-20,,,": "is not a duration",
        "stay,ENT,60,9999,ward,A,2026-12-20,,,": "is not between 0 and 365",
        "due,ENT,60,1,ward,A,2026-12-20,2026-12-01,,": "is after the due_date",
        "unit,ENT,60,1,attic,A,2026-12-20,,,": "is not in the beds table",
        "no-unit,ENT,60,1,,A,2026-12-20,,,": "is empty",
        f"pin,{GOOD},,nowhere,": "is not in the sessions table",
        f"icu,{GOOD},,,1": "is not covered by an ICU unit in the beds table",
        f"shifted,{GOOD},,,,extra": "has more fields than the header",
    }
    table = cases_table(*rows, more=",due_date,pinned_session,icu_days")
    found, _ = load(snapshot("[input]\nmax_rejected_share = 1", waiting_list=table))
    assert [[fault.problem for fault in it.faults] for it in found.rejected] == [[it] for it in rows.values()]


@pytest.mark.parametrize(("bad", "total", "stops"), [(5, 10, False), (6, 120, False), (6, 119, True), (300, 300, True)])
def test_too_many_bad_rows_stop_the_run(snapshot, bad, total, stops):
    folder = snapshot(
        waiting_list=cases_table(*(f"{at},{GOOD.replace('60', '0') if at < bad else GOOD}" for at in range(total)))
    )
    if stops:
        with pytest.raises(InputError, match=f"{bad} of {total} rows are bad") as error:
            load(folder)
        assert len(error.value.faults) == 1 + bad
    else:
        assert len(load(folder)[0].rejected) == bad


def test_all_problems_are_reported_together_and_quote_no_cell(snapshot):
    tables = {
        "sessions": SESSIONS + "late,2027-01-11,OR1,11:00,120,ENT\nbad,2027-01-12,OR1,08:00,0,ENT\n",
        "beds": beds_table((3, -1)),
        "waiting_list": cases_table("a,ENT,SECRET,1,ward,A,2026-12-20"),
    }
    with pytest.raises(InputError) as error:
        load(snapshot(**tables))
    message = str(error.value)
    assert "sessions mon and late overlap in room OR1" in message
    assert all(
        it in message for it in ("sessions.csv, row 5, column minutes", "beds.csv, row 3", "waiting_list.csv, row 2")
    )
    assert "SECRET" not in message


def test_sessions_overlap_across_midnight(snapshot):
    with pytest.raises(InputError, match="night and thu overlap"):
        load(snapshot(sessions=SESSIONS + "night,2027-01-13,OR1,22:00,660,ENT\n"))


def test_rows_outside_the_horizon_are_ignored_but_an_empty_horizon_is_refused(snapshot):
    assert len(load(snapshot(sessions=SESSIONS + "old,2026-01-11,OR1,08:00,none,\n"))[1].sessions) == 2
    with pytest.raises(InputError, match="its sessions run from 2026-01-11"):
        load(snapshot(sessions=SESSIONS.replace("2027", "2026")))


def test_a_table_of_totals_is_refused_with_the_missing_columns(snapshot):
    with pytest.raises(
        InputError, match="lacks the columns case_id, expected_minutes, stay_days, priority, earliest_date"
    ):
        load(snapshot(waiting_list="specialty,patients waiting\nENT,120\n"))


def test_derived_dates_minutes_and_weights(snapshot):
    table = cases_table("a,ENT,51,1,ward,B,2026-11-02,", "b,ENT,50,1,ward,,,2027-01-17", more=",due_date")
    a, b = load(snapshot("[model]\nturnover_minutes = 10", waiting_list=table))[1].cases
    assert (a.minutes, a.earliest_day, a.due_day, a.bucket, a.weight) == (90, -70, -10, "D1", 6)
    assert (b.minutes, b.earliest_day, b.priority, b.bucket, b.weight) == (60, 0, "C", "D0", 4)


def test_bucket_edges():
    assert [bucket(day, 14) for day in (-15, -14, -1, 0, 13, 14)] == ["D2", "D1", "D1", "D0", "D0", "D3"]


def test_the_procedures_table_fills_only_empty_cells(snapshot):
    table = cases_table("a,ENT,,,,A,2026-12-20,tonsils", "b,ENT,30,0,,A,2026-12-20,Tonsils", more=",procedure")
    a, b = load(
        snapshot(waiting_list=table, procedures="procedure,expected_minutes,stay_days,bed_unit\nTonsils,75,2,ward\n")
    )[1].cases
    assert (a.minutes, a.stay_days, a.bed_unit, b.minutes, b.stay_days) == (90, 2, "ward", 30, 0)


def test_other_file_names_and_headers(snapshot):
    settings = '[files]\nwaiting_list = "list.csv"\n[columns.waiting_list]\ncase_id = "Ref"\ndue_date = "By"'
    _, problem = load(
        snapshot(settings, waiting_list=None, beds=None, list="Ref,Speciality,Duration,By\n1,ENT,45,17/01/2027\n")
    )
    assert (problem.case["1"].due_day, problem.beds) == (6, None)


def settings_of(tmp_path, text, encoding="utf-8"):
    (tmp_path / "hospital.toml").write_bytes(text.encode(encoding))
    return read_settings(tmp_path / "hospital.toml")


def test_settings_errors_come_together_and_suggest_the_nearest_key(tmp_path):
    with pytest.raises(
        InputError, match=r"(?s)slot_minuts. Did you mean slot_minutes.*targets.due_dates: should be less"
    ):
        settings_of(tmp_path, "[model]\nslot_minuts = 5\n[targets]\ndue_dates = 15")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1251"])
def test_settings_saved_on_windows(tmp_path, encoding):
    found = settings_of(
        tmp_path, '# Город\r\n[files]\r\nbeds = "tables\\new.csv"\r\n[horizon]\r\nstart = 2027-01-11\r\n', encoding
    )
    assert (found.files["beds"], found.start) == ("tables/new.csv", date(2027, 1, 11))


def test_presets_and_defaults(tmp_path):
    found = settings_of(
        tmp_path, '[priorities]\npreset = "italy"\n[buckets]\npreset = "overdue-first"\n[weights]\nor_use = 1.25'
    )
    assert [it.days for it in found.priorities.values()] == [30, 60, 180, 365]
    assert found.buckets.D2 > found.buckets.D1 > found.buckets.D0
    assert found.weights.goals() == (0.125, 0.625, 0.125, 0.125)
    assert [it.days for it in settings_of(tmp_path, '[priorities]\npreset = "australia"').priorities.values()] == [
        30,
        90,
        365,
    ]
    before, start, after = date.today(), Settings().start, date.today()  # midnight may fall between them
    assert start.weekday() == 0
    assert (start - before).days >= 1
    assert (start - after).days <= 7


def too_many_rows(folder):
    (folder / "waiting_list.csv").write_text("case_id,specialty\n" + "1,ENT\n" * (limits.TABLE_ROWS + 1))


def too_many_bytes(folder):
    with (folder / "waiting_list.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)


def a_far_cell(folder):
    book = Workbook()
    book.active["A1"], book.active["XFD1048576"] = "case_id", "stray"
    book.save(folder / "waiting_list.xlsx")


def a_zip_bomb(folder):
    with (
        zipfile.ZipFile(folder / "waiting_list.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/workbook.xml", "w") as part,
    ):
        for _ in range(limits.UNPACKED_BYTES // 2**20 + 1):
            part.write(bytes(2**20))


@pytest.mark.parametrize("oversize", [too_many_rows, too_many_bytes, a_far_cell, a_zip_bomb])
def test_oversized_input_is_refused(snapshot, oversize):
    oversize(folder := snapshot(waiting_list=None))
    with pytest.raises(InputError, match="exceeds the limit"):
        load(folder)


def test_too_long_a_horizon_and_too_many_weight_sets_are_refused(cli, snapshot, tmp_path):
    with pytest.raises(InputError, match=r"horizon\.days"):
        settings_of(tmp_path, "[horizon]\ndays = 100000")
    assert cli("sweep", snapshot(), "--out", tmp_path, "--max-level", 40).status == 2
