"""Workbooks that are not .xlsx are read, and a file that only has a workbook's name is told for what it is."""

import io
import zipfile
from pathlib import Path

import pytest

from tests.support.snapshots import validate_folder
from theatreplan.etl.errors import InputError

XLS = Path(__file__).with_name("two_cases.xls").read_bytes()
"""Made with xlwt, from the same invented rows as `build_ods`."""


def build_ods(more=""):
    def text(cell):
        return f'<table:table-cell office:value-type="string"><text:p>{cell}</text:p></table:table-cell>'

    def row(case_id, minutes, due):
        return (
            f"<table:table-row>{text(case_id)}{text('ENT')}"
            f'<table:table-cell office:value-type="float" office:value="{minutes}"/>'
            f'<table:table-cell office:value-type="date" office:date-value="{due}"/></table:table-row>'
        )

    header = "".join(map(text, ("case_id", "specialty", "expected_minutes", "due_date")))
    rows = f"<table:table-row>{header}</table:table-row>{row('007', 45, '2027-01-12')}{row(8, 62.5, '2027-02-01')}"
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml", f'<document><table:table table:name="List">{rows}{more}</table:table></document>'
        )
    return data.getvalue()


@pytest.fixture
def read(snapshot):
    def write_and_read(name, data):
        folder = snapshot(waiting_list=None, beds=None)
        (folder / name).write_bytes(data)
        return validate_folder(folder)

    return write_and_read


@pytest.mark.parametrize("suffix", ["xls", "ods"])
def test_an_older_or_open_workbook_is_read(read, suffix):
    cases = read(f"waiting_list.{suffix}", XLS if suffix == "xls" else build_ods()).cases
    assert [(case["case_id"], case["expected_minutes"], case["due_date"]) for case in cases] == [
        ("007", 45, "2027-01-12"),
        ("8", 62.5, "2027-02-01"),
    ]


def test_a_struck_through_font_in_one_is_pointed_out(read):
    font = b"\x31\0\x15\0\xc8\0"
    struck_xls = XLS.replace(font + b"\0", font + b"\x08", 1)
    struck_ods = build_ods('<style:text-properties style:text-line-through-style="solid"/>')
    for data, is_struck in ((XLS, False), (struck_xls, True), (struck_ods, True)):
        assert ("struck through" in read("waiting_list.xls", data).warnings[0]) == is_struck


def test_a_small_file_that_unfolds_into_a_huge_sheet_is_refused(read):
    cell = '<table:table-cell table:number-columns-repeated="16000" office:value-type="float" office:value="1"/>'
    with pytest.raises(InputError, match=r"too large|exceeds the limit"):
        read(
            "waiting_list.ods",
            build_ods(f'<table:table-row table:number-rows-repeated="6000">{cell}</table:table-row>'),
        )


@pytest.mark.parametrize(
    ("data", "what"),
    [
        (XLS[:900], "is damaged"),
        (b"\xef\xbb\xbf\r\n<TABLE border=1><TR><TD>case_id", "really a web page"),
        ('<?xml version="1.0"?>\n<html xmlns="x">'.encode("utf-16"), "really a web page"),
        (b'<?xml version="1.0"?><Workbook><Worksheet><Table>', "really XML"),
        (b'[{"case_id": 1}]', "really JSON"),
        (b"%PDF-1.7\n\xe2\xe3", "really a PDF"),
    ],
    ids=range(6),
)
def test_what_is_no_workbook_is_named(read, data, what):
    with pytest.raises(InputError, match=what):
        read("waiting_list.xls", data)
