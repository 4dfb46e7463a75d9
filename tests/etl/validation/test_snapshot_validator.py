import pytest

from tests.support.snapshots import SESSIONS, beds_table, cases_table
from theatreplan.etl.errors import InputError
from theatreplan.optimizer.problem import classify_due_day
from theatreplan.workflows.schedule import load_folder

GOOD = "ENT,60,1,ward,A,2026-12-20"


def locate_rejections(validated):
    return {rejection.case_id: (rejection.row, rejection.faults[0].column) for rejection in validated.rejected}


def test_ids_that_look_like_numbers_or_nulls_are_distinct_cases(snapshot):
    ids = ["00123", "123", "1E5", "NA", "NULL", "#12", "Total"]
    assert set(
        load_folder(snapshot(waiting_list=cases_table(*(f"{case_id},{GOOD}" for case_id in ids))))[1].case
    ) == set(ids)


def test_exact_copies_count_once_and_differing_ones_are_both_rejected(snapshot):
    validated, problem = load_folder(
        snapshot(waiting_list=cases_table(f"a,{GOOD}", f"a,{GOOD}", f"b,{GOOD}", f"b,{GOOD}".replace("60", "90")))
    )
    assert list(problem.case) == ["a"]
    assert validated.copies == 1
    assert [rejection.row for rejection in validated.rejected] == [4, 5]
    assert validated.rows == 4
    assert "exact copies" in validated.warnings[0]


def test_a_class_is_matched_despite_its_spelling_and_must_be_known(snapshot):
    rows = (
        f"{name},ENT,60,1,ward,{priority},2026-12-20"
        for name, priority in zip("wxyz", ("A", " a ", "", "Z"), strict=True)
    )
    validated, problem = load_folder(snapshot(waiting_list=cases_table(*rows)))
    assert [case.priority for case in problem.cases] == ["A", "A"]
    assert locate_rejections(validated) == {"y": (4, "priority"), "z": (5, "priority")}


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
    validated, _ = load_folder(snapshot("[input]\nmax_rejected_share = 1", waiting_list=table))
    problems = [[fault.problem for fault in rejection.faults] for rejection in validated.rejected]
    assert problems == [[expected] for expected in rows.values()]


@pytest.mark.parametrize(("bad", "total", "stops"), [(5, 10, False), (6, 120, False), (6, 119, True), (300, 300, True)])
def test_too_many_bad_rows_stop_the_run(snapshot, bad, total, stops):
    folder = snapshot(
        waiting_list=cases_table(
            *(f"{index},{GOOD.replace('60', '0') if index < bad else GOOD}" for index in range(total))
        )
    )
    if stops:
        with pytest.raises(InputError, match=f"{bad} of {total} rows are bad") as error:
            load_folder(folder)
        assert len(error.value.faults) == 1 + bad
    else:
        assert len(load_folder(folder)[0].rejected) == bad


def test_all_problems_are_reported_together_and_quote_no_cell(snapshot):
    tables = {
        "sessions": SESSIONS + "late,2027-01-11,OR1,11:00,120,ENT\nbad,2027-01-12,OR1,08:00,0,ENT\n",
        "beds": beds_table((3, -1)),
        "waiting_list": cases_table("a,ENT,SECRET,1,ward,A,2026-12-20"),
    }
    with pytest.raises(InputError) as error:
        load_folder(snapshot(**tables))
    message = str(error.value)
    assert "sessions mon and late overlap in room OR1" in message
    for place in ("sessions.csv, row 5, column minutes", "beds.csv, row 3", "waiting_list.csv, row 2"):
        assert place in message
    assert "SECRET" not in message


def test_sessions_overlap_across_midnight(snapshot):
    with pytest.raises(InputError, match="night and thu overlap"):
        load_folder(snapshot(sessions=SESSIONS + "night,2027-01-13,OR1,22:00,660,ENT\n"))


def test_rows_outside_the_horizon_are_ignored_but_an_empty_horizon_is_refused(snapshot):
    assert len(load_folder(snapshot(sessions=SESSIONS + "old,2026-01-11,OR1,08:00,none,\n"))[1].sessions) == 2
    with pytest.raises(InputError, match="its sessions run from 2026-01-11"):
        load_folder(snapshot(sessions=SESSIONS.replace("2027", "2026")))


def test_a_table_of_totals_is_refused_with_the_missing_columns(snapshot):
    with pytest.raises(InputError, match="lacks the columns case_id, expected_minutes, stay_days, priority"):
        load_folder(snapshot(waiting_list="specialty,patients waiting\nENT,120\n"))


def test_derived_dates_minutes_and_weights(snapshot):
    table = cases_table("a,ENT,51,1,ward,B,2026-11-02,", "b,ENT,50,1,ward,,,2027-01-17", more=",due_date")
    a, b = load_folder(snapshot("[model]\nturnover_minutes = 10", waiting_list=table))[1].cases
    assert (a.minutes, a.earliest_day, a.due_day, a.bucket, a.weight) == (90, -70, -10, "D1", 6)
    assert (b.minutes, b.earliest_day, b.priority, b.bucket, b.weight) == (60, 0, "C", "D0", 4)


def test_bucket_edges():
    assert [classify_due_day(day, 14) for day in (-15, -14, -1, 0, 13, 14)] == ["D2", "D1", "D1", "D0", "D0", "D3"]


def test_the_procedures_table_fills_only_empty_cells(snapshot):
    table = cases_table("a,ENT,,,,A,2026-12-20,tonsils", "b,ENT,30,0,,A,2026-12-20,Tonsils", more=",procedure")
    a, b = load_folder(
        snapshot(waiting_list=table, procedures="procedure,expected_minutes,stay_days,bed_unit\nTonsils,75,2,ward\n")
    )[1].cases
    assert (a.minutes, a.stay_days, a.bed_unit, b.minutes, b.stay_days) == (90, 2, "ward", 30, 0)


def test_other_file_names_and_headers(snapshot):
    settings = '[files]\nwaiting_list = "list.csv"\n[columns.waiting_list]\ncase_id = "Ref"\ndue_date = "By"'
    _, problem = load_folder(
        snapshot(settings, waiting_list=None, beds=None, list="Ref,Speciality,Duration,By\n1,ENT,45,17/01/2027\n")
    )
    assert (problem.case["1"].due_day, problem.beds) == (6, None)
