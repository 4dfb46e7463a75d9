"""Every column is accounted for, in any language: it is read, filtered, ignored, or named in one warning."""

import pytest

from tests.support.snapshots import beds_table, cases_table, validate_folder
from theatreplan.etl.errors import InputError
from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.validation.theatre_log import validate_log

GOOD = "ENT,60,1,ward,A,2026-12-20"
NAMES = ("Ada Quill", "Bo Quill", "Cy Quill", "Di Quill")


def build_list(header, *cells):
    return cases_table(*(f"c{index},{GOOD},{cell}" for index, cell in enumerate(cells)), more=f",{header}")


@pytest.mark.parametrize(
    ("header", "stays", "left", "said"),
    [
        ("WL state", "Not yet treated", "Treated elsewhere", "2 values"),
        ("Stan", "oczekuje", "zmarł", "2 values"),
        ("状態", "待機", "死亡", "2 values"),
        ("OP-fähig", "J", "N", "2 values"),
        ("Gesperrt", "", "x", "2 values"),
        ("Sterbedatum", "", "02.12.2026", "a date in row 5"),
        ("Date de sortie", "NULL", "2 déc. 2026", "a date in row 5"),
        ("退院日", "", "2026年12月2日", "a date in row 5"),
        ("DT_OBITO", "00000000", "02122026", "a date in row 5"),
        ("Avliden", "nej", "2026-12-02", "a date in row 5"),
        ("Removed", "1900-01-01", "2026-12-02 10:15:00", "a date in row 5"),
        ("Comment", "Wife cancelled her trip", "DECEASED - told by Mr Quill", "DECEASED in row 5"),
    ],
)
def test_a_column_that_divides_the_rows_is_named_until_it_is_accounted_for(snapshot, header, stays, left, said):
    table = build_list(header, stays, stays, stays, left)
    (warning,) = validate_folder(snapshot(waiting_list=table)).warnings
    assert f"{header} ({said})" in warning
    assert "[filter]" in warning
    assert left not in warning

    filtered = validate_folder(snapshot(f'[filter.waiting_list]\n"{header}" = ["{stays}"]', waiting_list=table))
    assert (len(filtered.cases), filtered.filtered, filtered.warnings) == (3, 1, [])
    ignored = validate_folder(snapshot(f'[ignore]\nwaiting_list = ["{header.upper()}"]', waiting_list=table))
    assert (len(ignored.cases), ignored.warnings) == (4, [])


@pytest.mark.parametrize(
    "cells", [NAMES, ["Done"] * 4, ["", "NULL", "-", "n/a"], ["1950-01-02", "1950-01-02", "1961-03-04", "1972-05-06"]]
)
def test_a_column_that_divides_nothing_gets_no_warning(snapshot, cells):
    assert validate_folder(snapshot(waiting_list=build_list("Other", *cells))).warnings == []


def test_a_long_list_may_have_many_codes(snapshot):
    (warning,) = validate_folder(
        snapshot(waiting_list=build_list("Causal", *(row % 20 for row in range(200))))
    ).warnings
    assert "Causal (20 values)" in warning
    assert validate_folder(snapshot(waiting_list=build_list("Age", *(row % 20 for row in range(40))))).warnings == []


def test_a_wide_export_gets_one_short_warning_with_the_likeliest_column_first(snapshot):
    header = ",".join(f"Field {number}" for number in range(40)) + ",Exitus"
    rows = (",".join([str(row % 3)] * 40) + ("," if row else ",2026-12-02") for row in range(9))
    (warning,) = validate_folder(snapshot(waiting_list=build_list(header, *rows))).warnings
    assert "count: Exitus (a date in row 2), Field 0" in warning
    assert "and 35 more" in warning
    assert len(warning) < 500


def test_a_carried_column_is_named_only_if_it_says_that_a_case_has_gone(snapshot):
    settings = '[outputs]\ncarry = ["Note"]'
    assert validate_folder(snapshot(settings, waiting_list=build_list("Note", "a", "a", "b"))).warnings == []
    (warning,) = validate_folder(snapshot(settings, waiting_list=build_list("Note", "a", "Withdrawn"))).warnings
    assert "Note (Withdrawn in row 3)" in warning


def test_the_sessions_and_the_beds_are_watched_too(snapshot):
    grid = "session_id,date,minutes,specialty,Libre\na,2027-01-11,240,ENT,oui\nb,2027-01-12,240,Urology,non\n"
    beds = beds_table().replace("occupied\n", "occupied,Letti chiusi\n").replace(",0\n", ",0,2\n")
    of_sessions, of_beds = validate_folder(snapshot(sessions=grid, beds=beds)).warnings
    assert "Libre (2 values)" in of_sessions
    assert "Letti chiusi (numbers)" in of_beds


def test_no_name_is_kept_of_an_unused_column(snapshot):
    assert "Quill" not in repr(read_folder(snapshot(waiting_list=build_list("Name", *NAMES, NAMES[0]))))


def test_a_column_with_a_new_meaning_is_announced_once_and_can_be_ignored(snapshot):
    table = build_list("Short notice", "yes", "no")

    def read(settings=""):
        validated = validate_folder(snapshot(settings, waiting_list=table))
        return sum("ignored before: Short notice" in note for note in validated.notes), validated.knows_short_notice

    assert read() == (1, True)
    assert read('[columns.waiting_list]\nshort_notice = "Short notice"') == (0, True)
    assert read('[ignore]\nwaiting_list = "short notice"') == (0, False)


def test_a_file_that_is_almost_named_as_a_table_is_pointed_out(snapshot):
    (warning,) = validate_folder(snapshot(closure="date\n2027-01-11\n", holidays="date\n2027-01-11\n")).warnings
    assert warning.startswith("closure.csv is not read; if it is the table closures")


@pytest.mark.parametrize("header", ["Occupied %", "% occupied", "Occupied (％)"])
def test_a_share_is_not_taken_for_a_count(snapshot, header):
    with pytest.raises(InputError, match="says that it is a share"):
        validate_folder(snapshot(beds=beds_table().replace("occupied", header)))


def test_stays_that_are_a_difference_of_dates_are_pointed_out(snapshot):
    rows = "".join(f"{day}.11.2026,60,{day + day % 3}.11.2026,{day % 3}\n" for day in range(1, 13))

    def list_warnings(header, settings=""):
        folder = snapshot(settings, theatre_log=f"date,actual_minutes,Entlassung,{header}\n{rows}")
        return validate_log(read_folder(folder, also=["theatre_log"])).warnings

    (warning,) = list_warnings("LOS")
    assert "LOS is Entlassung minus the date, so it counts nights" in warning
    assert list_warnings("LOS (nights)") == []
    assert list_warnings("LOS", '[units.theatre_log]\nactual_stay_days = "nights"') == []


@pytest.mark.parametrize(
    ("table", "text", "shape"),
    [
        ("beds", "Reparto;11/01/2027;12/01/2027;13/01/2027\nward;3;3;3\n", "a column for each day"),
        ("beds", "Ward,Mon 11,Tue 12,Wed 13\nward,3,3,3\n", "a column for each day"),
        ("sessions", "Saal,Montag,Dienstag,Mittwoch\n1,ENT,ENT,ENT\n", "a column for each day"),
        ("sessions", "date,minutes,Sala A,Sala B\n2027-01-11,240,ENT,Urology\n", "a column for each room"),
        ("sessions", "date,minutes,Rot,Blau\n" + "2027-01-11,240,ENT,ENT\n" * 3, "a column for each room"),
    ],
)
def test_a_table_that_is_laid_out_for_people_is_described(snapshot, table, text, shape):
    with pytest.raises(InputError, match=shape):
        validate_folder(snapshot(**{table: text}))


def test_rows_that_go_on_with_the_one_above_are_no_cases(snapshot):
    table = cases_table(f"a,{GOOD},Netz", ",,,,,,,Naht", ",,,,,,,Drainage", f"b,{GOOD},Netz", more=",Material")
    validated = validate_folder(snapshot(waiting_list=table))
    assert (len(validated.cases), validated.warnings) == (2, [])
    assert any(note.endswith("go on with the row above: rows 3, 4") for note in validated.notes)


def test_patients_at_the_end_who_have_only_a_name_are_rejected(snapshot):
    table = cases_table(f"a,{GOOD},{NAMES[0]}", f",,,,,,,{NAMES[1]}", f",,,,,,,{NAMES[2]}", more=",Name")
    assert [rejection.row for rejection in validate_folder(snapshot(waiting_list=table)).rejected] == [3, 4]
