"""However a file is saved, it reads as the clean one does, or the message names the cause."""

import csv
import io
from datetime import date, datetime, time, timedelta

import pytest
from openpyxl import Workbook

from tests.support.snapshots import SESSIONS, WAITING_LIST, beds_table, write_snapshot
from theatreplan.etl.cells.dates import parse_date
from theatreplan.etl.cells.numbers import AmbiguousError, parse_number
from theatreplan.etl.cells.times import parse_time
from theatreplan.etl.errors import InputError
from theatreplan.etl.tables import WAITING_LIST as CASES
from theatreplan.workflows.schedule import load

TABLES = {"waiting_list": WAITING_LIST, "sessions": SESSIONS, "beds": beds_table()}


def header(text, change):
    first, rest = text.split("\n", 1)
    return f"{change(first)}\n{rest}"


SAVED = {
    "byte-order mark and Windows line ends": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "Excel's Unicode text": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "old Mac line ends, and a sep line": lambda text: "sep=|\r" + text.replace(",", "|").replace("\n", "\r"),
    "title, semicolons, decimal commas, footers": lambda text: (
        "Export, December\n\n"
        + text.replace(",", ";").replace("62.5", "62,5")
        + ";;;\n# 3 rows, as of today\n(3 rows affected)\n"
    ),
    "headers as words, and padded cells": lambda text: header(text, lambda it: it.replace("_", " ").title()).replace(
        ",", " , "
    ),
    "synonyms": lambda text: header(text, lambda it: it.replace("bed_unit", "Ward").replace("specialty", "Speciality")),
    "a header on every page, and a total": lambda text: text + text.split("\n")[0] + "\nTotal,,,12\n",
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return load(write_snapshot(tmp_path_factory.mktemp("clean")))[1]


@pytest.mark.parametrize("way", SAVED)
def test_saved_csv_files_read_as_the_clean_ones(snapshot, clean, way):
    found, problem = load(snapshot(**{name: SAVED[way](text) for name, text in TABLES.items()}))
    assert (problem, found.rejected) == (clean, [])


def test_what_was_inferred_is_said(snapshot):
    text = SAVED["title, semicolons, decimal commas, footers"](WAITING_LIST)
    notes = " ".join(load(snapshot(waiting_list=text))[0].notes)
    assert all(it in notes for it in ("semicolons", "header is on row 3", "decimal comma", "rows 8, 9"))


def typed(cell):
    for parse in (date.fromisoformat, time.fromisoformat) if "-" in cell or ":" in cell else (float,):
        try:
            return cell if cell == "007" else parse(cell)
        except ValueError:
            pass
    return cell


def workbook(folder, name, *sheets):
    book = Workbook()
    book.active.append(["Notes on this export"])
    book.create_sheet("Totals").append(["specialty", "cases"])
    for title in sheets:
        sheet = book.create_sheet(title)
        sheet.append(["Theatre planning"])
        for row in csv.reader(io.StringIO(TABLES[name])):
            sheet.append([None, *map(typed, row)])
        sheet["M3"], sheet["N20"] = "checked", 42
    book.save(folder / f"{name}.xlsx")
    return folder


@pytest.mark.parametrize("name", TABLES)
def test_a_workbook_with_its_data_on_the_third_sheet_and_stray_cells(snapshot, clean, name):
    found, problem = load(workbook(snapshot(**{name: None}), name, "Data"))
    assert (problem, found.rejected) == (clean, [])


def test_a_table_on_two_sheets_asks_which(snapshot, clean):
    with pytest.raises(InputError, match="several sheets: North, South"):
        load(workbook(snapshot(waiting_list=None), "waiting_list", "North", "South"))
    chosen = snapshot('[sheets]\nwaiting_list = "South"', waiting_list=None)
    assert load(workbook(chosen, "waiting_list", "North", "South"))[1] == clean


def test_an_error_cell_is_not_taken_for_an_empty_one(snapshot):
    book = Workbook()
    book.active.append(["case_id", "specialty", "expected_minutes", "due_date", "preop_days"])
    book.active.append(["a", "ENT", 30, date(2027, 1, 12), "#N/A"])
    book.save((folder := snapshot(waiting_list=None, beds=None)) / "waiting_list.xlsx")
    assert load(folder)[0].rejected[0].faults[0].value == "#N/A"


def test_names_match_whatever_their_case_and_spacing(snapshot, clean):
    text = WAITING_LIST.replace("007,ENT", "007, ent ").replace("ward,A", "WARD, a ")
    assert load(snapshot(waiting_list=text))[1] == clean


def test_a_no_break_space_in_a_procedure_is_a_space(snapshot):
    text = WAITING_LIST.replace("Cystoscopy", "Rigid\xa0cystoscopy")
    assert load(snapshot(waiting_list=text))[1].case["8"].procedure == "Rigid cystoscopy"


def test_a_western_code_page_is_inferred_and_any_other_must_be_named(snapshot):
    def procedure(name, encoding, settings=""):
        return (
            load(snapshot(settings, waiting_list=WAITING_LIST.replace("Cystoscopy", name).encode(encoding)))[1]
            .case["8"]
            .procedure
        )

    assert procedure("Résection", "cp1252") == "Résection"
    assert procedure("Биопсия", "cp1251", '[input]\nencoding = "cp1251"') == "Биопсия"
    with pytest.raises(InputError, match=r"line 4.*encoding"):
        procedure("Биопсия", "cp1251")


def test_a_witness_settles_the_date_order_and_without_one_it_is_asked_for(snapshot, clean):
    text = WAITING_LIST.replace("2026-11-02", "02/11/2026").replace("2026-12-05", "05/12/2026")
    assert load(snapshot(waiting_list=text.replace("2026-12-17", "17/12/2026")))[1] == clean
    assert load(snapshot('[input]\ndate_order = "dmy"', waiting_list=text))[1] == clean
    with pytest.raises(InputError, match="date_order"):
        load(snapshot(waiting_list=text))
    with pytest.raises(InputError, match="mixes day-first and month-first"):
        load(snapshot(waiting_list=text.replace("2026-12-17", "17/12/2026").replace("05/12", "12/15")))


def test_an_open_quote_never_swallows_rows(snapshot):
    with pytest.raises(InputError, match=r"line 2.*quotation mark"):
        load(snapshot(waiting_list=WAITING_LIST.replace("Tonsil", '"Tonsil')))


def test_a_misspelt_optional_column_is_pointed_out(snapshot):
    text = header(WAITING_LIST, lambda it: it + ",pined_session")
    assert "if it is pinned_session" in load(snapshot(waiting_list=text))[0].warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        *("2027/1/5", "20270105", "5.1.2027", "05/01/27", "46392", "46392.5"),
        *("5 Jan 2027", "05-JAN-27", "January 5th, 2027", "Tue 5 January 2027"),
        *("2027-01-05T23:30:00+01:00", "05/01/2027 8:00 PM", "05JAN2027:00:00:00", str(datetime(2027, 1, 5))),
    ],
)
def test_dates(text):
    assert parse_date(text, "dmy") == date(2027, 1, 5)


@pytest.mark.parametrize("text", ["20:30", "20.30", "2030", "8:30 PM", "20:30:00", "0.8541667", "1899-12-31 20:30:00"])
def test_times(text):
    assert timedelta(minutes=parse_time(text)) == timedelta(hours=20, minutes=30)


@pytest.mark.parametrize("text", ["90", "90.0", "90,0", "9e1", "90.000", "1:30", "01:30:00", "1h30", "1.5 h", "90 min"])
def test_durations(text):
    assert parse_number(text, CASES["expected_minutes"], None) == 90


def test_a_number_that_reads_two_ways_is_not_guessed():
    with pytest.raises(AmbiguousError):
        parse_number("1.200", CASES["expected_minutes"], None)
    assert parse_number("1.200", CASES["expected_minutes"], ",") == 1200


@pytest.mark.parametrize("name", ["Biopsia, se c'è", "Il lato è", "È", "Kontroll av ø", "Plastie à"])
def test_one_accent_at_the_end_of_a_cell_is_western(snapshot, name):
    text = f'case_id,specialty,expected_minutes,due_date,procedure\na,ENT,30,2027-01-12,"{name}"'
    for saved in (text, text.replace('"', "") if "," not in name else text + "\r\n"):
        assert load(snapshot(waiting_list=saved.encode("cp1252"), beds=None))[1].case["a"].procedure == name
