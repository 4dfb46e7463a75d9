"""However a file is saved, it reads as the clean one does, or the message names the cause."""

import csv
import io
from datetime import date, time

import pytest
from openpyxl import Workbook

from tests.support.snapshots import SESSIONS, WAITING_LIST, beds_table, write_snapshot
from theatreplan.etl.errors import InputError
from theatreplan.workflows.schedule import load_folder

TABLES = {"waiting_list": WAITING_LIST, "sessions": SESSIONS, "beds": beds_table()}


def change_header(text, change):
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
    "headers as words, and padded cells": lambda text: change_header(
        text, lambda line: line.replace("_", " ").title()
    ).replace(",", " , "),
    "synonyms": lambda text: change_header(
        text, lambda line: line.replace("bed_unit", "Ward").replace("specialty", "Speciality")
    ),
    "a header on every page, and a total": lambda text: text + text.split("\n")[0] + "\nTotal,,,12\n",
}


@pytest.fixture(scope="module")
def clean_problem(tmp_path_factory):
    return load_folder(write_snapshot(tmp_path_factory.mktemp("clean")))[1]


@pytest.mark.parametrize("way", SAVED)
def test_saved_csv_files_read_as_the_clean_ones(snapshot, clean_problem, way):
    validated, problem = load_folder(snapshot(**{name: SAVED[way](text) for name, text in TABLES.items()}))
    assert (problem, validated.rejected) == (clean_problem, [])


def test_what_was_inferred_is_in_the_notes(snapshot):
    text = SAVED["title, semicolons, decimal commas, footers"](WAITING_LIST)
    notes = " ".join(load_folder(snapshot(waiting_list=text))[0].notes)
    for expected in ("semicolons", "header is on row 3", "decimal comma", "rows 8, 9"):
        assert expected in notes


def parse_cell(cell):
    for parse in (date.fromisoformat, time.fromisoformat) if "-" in cell or ":" in cell else (float,):
        try:
            return cell if cell == "007" else parse(cell)
        except ValueError:
            pass
    return cell


def write_workbook(folder, name, *sheets):
    book = Workbook()
    book.active.append(["Notes on this export"])
    book.create_sheet("Totals").append(["specialty", "cases"])
    for title in sheets:
        sheet = book.create_sheet(title)
        sheet.append(["Theatre planning"])
        for row in csv.reader(io.StringIO(TABLES[name])):
            sheet.append([None, *map(parse_cell, row)])
        sheet["M3"], sheet["N20"] = "checked", 42
    book.save(folder / f"{name}.xlsx")
    return folder


@pytest.mark.parametrize("name", TABLES)
def test_a_workbook_with_its_data_on_the_third_sheet_and_stray_cells(snapshot, clean_problem, name):
    validated, problem = load_folder(write_workbook(snapshot(**{name: None}), name, "Data"))
    assert (problem, validated.rejected) == (clean_problem, [])


def test_a_table_on_two_sheets_asks_which(snapshot, clean_problem):
    with pytest.raises(InputError, match="several sheets: North, South"):
        load_folder(write_workbook(snapshot(waiting_list=None), "waiting_list", "North", "South"))
    chosen = snapshot('[sheets]\nwaiting_list = "South"', waiting_list=None)
    assert load_folder(write_workbook(chosen, "waiting_list", "North", "South"))[1] == clean_problem


def test_an_error_cell_is_not_taken_for_an_empty_one(snapshot):
    book = Workbook()
    book.active.append(["case_id", "specialty", "expected_minutes", "due_date", "preop_days"])
    book.active.append(["a", "ENT", 30, date(2027, 1, 12), "#N/A"])
    book.save((folder := snapshot(waiting_list=None, beds=None)) / "waiting_list.xlsx")
    assert load_folder(folder)[0].rejected[0].faults[0].value == "#N/A"


def test_names_match_whatever_their_case_and_spacing(snapshot, clean_problem):
    text = WAITING_LIST.replace("007,ENT", "007, ent ").replace("ward,A", "WARD, a ")
    assert load_folder(snapshot(waiting_list=text))[1] == clean_problem


def test_a_no_break_space_in_a_procedure_is_a_space(snapshot):
    text = WAITING_LIST.replace("Cystoscopy", "Rigid\xa0cystoscopy")
    assert load_folder(snapshot(waiting_list=text))[1].case["8"].procedure == "Rigid cystoscopy"


def test_a_western_code_page_is_inferred_and_any_other_must_be_named(snapshot):
    def read_procedure(name, encoding, settings=""):
        return (
            load_folder(snapshot(settings, waiting_list=WAITING_LIST.replace("Cystoscopy", name).encode(encoding)))[1]
            .case["8"]
            .procedure
        )

    assert read_procedure("Résection", "cp1252") == "Résection"
    assert read_procedure("Биопсия", "cp1251", '[input]\nencoding = "cp1251"') == "Биопсия"
    with pytest.raises(InputError, match=r"line 4.*encoding"):
        read_procedure("Биопсия", "cp1251")


def test_one_clear_date_decides_the_order_and_without_one_it_is_asked_for(snapshot, clean_problem):
    text = WAITING_LIST.replace("2026-11-02", "02/11/2026").replace("2026-12-05", "05/12/2026")
    assert load_folder(snapshot(waiting_list=text.replace("2026-12-17", "17/12/2026")))[1] == clean_problem
    assert load_folder(snapshot('[input]\ndate_order = "dmy"', waiting_list=text))[1] == clean_problem
    with pytest.raises(InputError, match="date_order"):
        load_folder(snapshot(waiting_list=text))
    with pytest.raises(InputError, match="mixes day-first and month-first"):
        load_folder(snapshot(waiting_list=text.replace("2026-12-17", "17/12/2026").replace("05/12", "12/15")))


def test_an_open_quote_never_swallows_rows(snapshot):
    with pytest.raises(InputError, match=r"line 2.*quotation mark"):
        load_folder(snapshot(waiting_list=WAITING_LIST.replace("Tonsil", '"Tonsil')))


def test_a_misspelt_optional_column_is_pointed_out(snapshot):
    text = change_header(WAITING_LIST, lambda line: line + ",pined_session")
    assert "if it is pinned_session" in load_folder(snapshot(waiting_list=text))[0].warnings[0]


@pytest.mark.parametrize("name", ["Biopsia, se c'è", "Il lato è", "È", "Kontroll av ø", "Plastie à"])
def test_one_accent_at_the_end_of_a_cell_is_western(snapshot, name):
    text = f'case_id,specialty,expected_minutes,due_date,procedure\na,ENT,30,2027-01-12,"{name}"'
    for saved in (text, text.replace('"', "") if "," not in name else text + "\r\n"):
        assert load_folder(snapshot(waiting_list=saved.encode("cp1252"), beds=None))[1].case["a"].procedure == name
