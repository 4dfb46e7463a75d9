"""A workbook is read as a person sees it, or a note or a warning gives the difference."""

import io
import tracemalloc
import zipfile
from datetime import date

import pytest
import xlsxwriter
from openpyxl import Workbook
from openpyxl.styles import Font

from tests.support.snapshots import validate_folder
from theatreplan.etl.errors import InputError
from theatreplan.etl.files.workbook import read_workbook

HEADER = ["case_id", "specialty", "expected_minutes", "due_date", "surgeon", "away from", "away to", "preop_days"]
DUE = date(2027, 1, 12)


@pytest.fixture
def sheet():
    book = Workbook()
    book.active.title = "Cover"
    worksheet = book.create_sheet("R&D list")
    worksheet.append(["Theatre list"])
    worksheet.append(HEADER)
    for name in "abcd":
        worksheet.append([name, "ENT", 30, DUE])
    return worksheet


@pytest.fixture
def read(sheet, snapshot):
    def save_and_read(settings=""):
        sheet.parent.save((folder := snapshot(settings, waiting_list=None, beds=None)) / "waiting_list.xlsx")
        return validate_folder(folder)

    return save_and_read


def test_a_merged_cell_counts_for_all_that_it_spans(sheet, read):
    sheet["E3"], sheet["F6"], sheet["A8"] = "Okafor", DUE, "Printed by the office"
    for cells in ("A1:H1", "B3:B6", "E3:E5", "F6:G6", "A6:A7", "A8:H9"):
        sheet.merge_cells(cells)
    validated = read()
    assert [(case["specialty"], case["surgeon"]) for case in validated.cases] == [("ENT", "Okafor")] * 3 + [
        ("ENT", None)
    ]
    assert (validated.cases[3]["unavailable_to"], validated.rows) == ("2027-01-12", 4)
    assert "waiting_list.xlsx: a merged cell counts for each row that it spans: rows 4, 5, 6" in validated.notes


def test_a_header_of_two_rows(sheet, read):
    sheet.insert_rows(3)
    sheet["C2"], sheet["C3"], sheet["F2"], sheet["F3"], sheet["G3"] = "Duration", "min", "Absent", *HEADER[5:7]
    for cells in ("A2:A3", "B2:B3", "C2:C3", "D2:D3", "E2:E3", "F2:G2", "H2:H3"):
        sheet.merge_cells(cells)
    sheet["F4"] = DUE
    validated = read()
    assert (validated.rows, validated.rejected, validated.cases[0]["unavailable_from"]) == (4, [], "2027-01-12")


def test_hidden_rows_and_columns_are_read_and_counted(sheet, read):
    for row in (1, 4, 6, 20):
        sheet.row_dimensions[row].hidden = True
    sheet.column_dimensions["D"].hidden = True
    validated = read()
    assert len(validated.cases) == 4
    assert "2 hidden rows are read all the same: rows 4, 6" in validated.warnings[0]
    assert "hidden columns are read all the same: due_date" in validated.warnings[1]
    assert "1 hidden row is" in read('[filter.waiting_list]\ncase_id = ["a", "b"]').warnings[0]


def test_a_formula_that_was_never_calculated_is_no_empty_cell(sheet, read):
    sheet["H3"] = "=1+1"
    assert [(rejection.row, rejection.faults[0].column) for rejection in read().rejected] == [(3, "preop_days")]


@pytest.fixture
def written(snapshot):
    """Return a function that reads two cases from XlsxWriter, after `change` has written more to their sheet."""

    def write_and_read(change, **options):
        folder = snapshot(waiting_list=None, beds=None)
        with xlsxwriter.Workbook(folder / "waiting_list.xlsx", options) as book:
            worksheet = book.add_worksheet()
            for row, cells in enumerate([HEADER, ["a", "ENT", 30, "2027-01-12"], ["b", "ENT", 30, "2027-01-12"]]):
                worksheet.write_row(row, 0, cells)
            change(worksheet, book)
        return validate_folder(folder)

    return write_and_read


@pytest.mark.parametrize(
    ("change", "bad"),
    [
        (lambda sheet, _: sheet.write_formula("H2", "=1+1"), ["a"]),
        (lambda sheet, _: sheet.write_formula("E3", '="Li"'), ["b"]),
        (lambda sheet, _: sheet.write_array_formula("H2:H3", "{=C2:C3/30}"), ["a", "b"]),
        (lambda sheet, _: (sheet.write_formula("H2", "=1+1", value=2), sheet.write("H3", 0)), []),
    ],
)
def test_the_zero_that_a_writer_stores_for_a_formula_is_a_bad_cell(written, change, bad):
    rejected = [(rejection.case_id, rejection.faults[0].problem) for rejection in written(change).rejected]
    assert rejected == [(case_id, "is a formula that was never calculated") for case_id in bad]


def test_a_zero_that_excel_calculated_is_read(sheet):
    sheet.parent.calculation.fullCalcOnLoad = False
    sheet.parent.remove(sheet)
    sheet.parent.save(saved := io.BytesIO())
    book = {"xl/workbook.xml": zipfile.ZipFile(saved).read("xl/workbook.xml")}
    assert read_rows(pack_sheet("<row><c><f>1-1</f><v>0</v></c></row>", **book)) == [["0"]]


@pytest.mark.parametrize(("options", "number"), [({}, 46_399), ({"date_1904": True}, 44_937)])
def test_a_day_number_counts_from_the_workbooks_own_first_day(written, options, number):
    def change(sheet, book):
        sheet.write("D2", number)
        sheet.write("D3", number, book.add_format({"num_format": "dd/mm/yyyy"}))

    assert [case["due_date"] for case in written(change, **options).cases] == ["2027-01-12"] * 2


@pytest.mark.parametrize(("number", "shown_as"), [(-1e20, "yyyy-mm-dd"), (1e10, "[h]:mm")])
def test_a_number_that_is_too_large_for_its_format_costs_only_its_row(written, number, shown_as):
    validated = written(lambda sheet, book: sheet.write("D2", number, book.add_format({"num_format": shown_as})))
    assert [rejection.case_id for rejection in validated.rejected] == ["a"]


def test_a_panic_of_the_library_is_a_clear_error(written, monkeypatch):
    monkeypatch.setattr("theatreplan.etl.files.workbook_xml._HUGE", "nothing")
    with pytest.raises(InputError, match="has a damaged sheet"):
        written(lambda sheet, book: sheet.write("D2", -1e20, book.add_format({"num_format": "yyyy-mm-dd"})))


def pack_sheet(rows, *, prolog="", prefix="", **other_parts):
    """Return a workbook whose one sheet has this XML for its rows, as a program other than Excel may write it."""
    namespace = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    declaration = f'xmlns:{prefix}="{namespace}"' if prefix else f'xmlns="{namespace}"'
    xml = f"<worksheet {declaration}><sheetData>{rows}</sheetData></worksheet>"
    if prefix:
        xml = xml.replace("<", f"<{prefix}:").replace(f"<{prefix}:/", f"</{prefix}:")
    Workbook().save(empty := io.BytesIO())
    with zipfile.ZipFile(empty) as source, zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        parts = {path: source.read(path) for path in source.namelist()}
        for path, part in (parts | {"xl/worksheets/sheet1.xml": prolog + xml} | other_parts).items():
            archive.writestr(path, part)
    return packed.getvalue()


def read_rows(data):
    [sheet] = read_workbook(data, "list.xlsx")
    return list(sheet.read_rows())


@pytest.mark.parametrize("prefix", ["", "x"])
@pytest.mark.parametrize(
    ("cell", "text"),
    [
        ('<c r="B1" t="e"><v>#N/A</v></c>', "#N/A"),
        ("<c t = 'e' r = 'B1'>\n <f>1/0</f>\n <v>#DIV/0!</v>\n</c>", "#DIV/0!"),
        ('<c r="B1"><f>1+1</f></c>', "#UNCALCULATED"),
        ('<c><f t="shared" si="0"/><v/></c>', "#UNCALCULATED"),
        ('<c r="B1"><f>IF(1&lt;2,2)</f><v>2</v></c>', "2"),
        ('<c r="B1" t="str"><f>""</f><v></v></c>', ""),
        ('<c r="B1" t="inlineStr"><is><t>R&amp;D\x0bunit</t></is></c>', "R&D\x0bunit"),
    ],
)
def test_a_cell_is_read_however_its_xml_is_written(cell, text, prefix):
    rows = f'<row r="1"><c r="A1" t="inlineStr"><is><t>Zoë</t></is></c>{cell}<c r="C1"><v>3</v></c></row>'
    assert read_rows(pack_sheet(rows, prefix=prefix)) == [["Zoë", text, "3"]]


@pytest.mark.parametrize(
    "rows",
    [
        '<row r="1000"><c r = "XFD1000"><v>1</v></c></row>',
        '<row r="100000">' + "<c/>" * 100 + "<c><v>1</v></c></row>",
    ],
    ids=["spaces in the tag", "no reference"],
)
def test_a_far_cell_exceeds_the_limit_however_its_place_is_given(rows):
    with pytest.raises(InputError, match="exceeds the limit"):
        read_rows(pack_sheet(rows))


def test_a_far_cell_that_has_only_a_format_does_not_count():
    rows = '<row r="1"><c r="A1"><v>1</v></c></row><row r="1048576"><c r="XFD1048576" s="0"/></row>'
    assert read_rows(pack_sheet(rows)) == [["1"]]


@pytest.mark.parametrize(
    ("prolog", "rows"),
    [
        ('<!DOCTYPE worksheet [<!ENTITY far "XFD9">]>', '<row><c r="&far;"><v>1</v></c></row>'),
        ("", '<row><c r="A1"><v>1</v></row>'),
        ("", "<row>" * 200 + "</row>" * 200),
    ],
    ids=["entity", "open tag", "deep nesting"],
)
def test_a_sheet_with_bad_xml_is_refused(prolog, rows):
    with pytest.raises(InputError, match="has a damaged sheet, Sheet"):
        read_rows(pack_sheet(rows, prolog=prolog))


def test_a_part_that_is_not_xml_does_no_harm():
    data = pack_sheet('<row r="1"><c r="A1"><v>1</v></c></row>', macro=b"\xd0\xcf Dim sheetData")
    assert read_rows(data) == [["1"]]


def test_struck_through_rows_are_read_and_counted(sheet, read):
    sheet["A4"].font = sheet["C6"].font = sheet["H5"].font = Font(strike=True)
    sheet["A3"].font = Font(strike=False, bold=True)
    validated = read()
    assert len(validated.cases) == 4
    assert "2 struck-through rows are read all the same: rows 4, 6" in validated.warnings[0]


def test_a_cell_that_is_partly_struck_through_is_seen():
    with xlsxwriter.Workbook(data := io.BytesIO()) as book:
        page = book.add_worksheet()
        page.write_row(0, 0, ["Li", "Roy"])
        page.write_rich_string(1, 1, book.add_format({"font_strikeout": True}), "Li", " Roy")
    assert read_workbook(data.getvalue(), "list.xlsx")[0].struck == {(2, 1)}


@pytest.mark.parametrize(
    ("value", "number_format", "shown"),
    [
        (6.4, "00.00", "06.40"),
        (81.5, "0.00", "81.50"),
        (123, "000000", "000123"),
        (1234567, "000-000", "1234-567"),
        (42, '"H"000', "H042"),
        (81.55, "0.0", "81.55"),
        (1200, "#,##0.00", "1200"),
    ],
)
def test_a_code_is_read_as_its_format_shows_it(sheet, read, value, number_format, shown):
    sheet["A3"] = value
    sheet["A3"].number_format = sheet["C3"].number_format = number_format
    case = read().cases[0]
    assert (case["case_id"], case["expected_minutes"]) == (shown, 30)


def test_the_empty_range_up_to_a_far_cell_is_not_loaded(sheet, read):
    sheet["H300000"] = " "
    sheet["E3"] = "Li"
    sheet.merge_cells("E3:E4")
    for position, cell in enumerate(["far", "ENT", 30, DUE], 1):
        sheet.cell(200_000, position, cell)
    validated = read()
    assert validated.case_rows == {"a": 3, "b": 4, "c": 5, "d": 6, "far": 200_000}
    assert [case["surgeon"] for case in validated.cases[:3]] == ["Li", "Li", None]

    sheet.parent.save(data := io.BytesIO())
    tracemalloc.start()
    next(read_workbook(data.getvalue(), "list.xlsx")[1].read_rows())
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10_000_000
