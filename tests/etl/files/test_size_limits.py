"""Input that is too large is refused with a message."""

import zipfile

import pytest
from openpyxl import Workbook

from theatreplan.etl import limits
from theatreplan.etl.errors import InputError
from theatreplan.workflows.schedule import load_folder


def write_too_many_rows(folder):
    (folder / "waiting_list.csv").write_text("case_id,specialty\n" + "1,ENT\n" * (limits.TABLE_ROWS + 1))


def write_too_many_bytes(folder):
    with (folder / "waiting_list.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)


def write_far_cell(folder):
    book = Workbook()
    book.active["A1"], book.active["XFD1048576"] = "case_id", "stray"
    book.save(folder / "waiting_list.xlsx")


def write_many_long_sheets(folder):
    book = Workbook()
    for _ in range(12):
        book.create_sheet()["A1048576"] = "stray"
    book.save(folder / "waiting_list.xlsx")


def write_long_key(folder):
    (folder / "hospital.toml").write_text('x = {y = """\n""", ' + '"a" . b.' * 20_000 + "c = 1}")


def write_zip_bomb(folder):
    with (
        zipfile.ZipFile(folder / "waiting_list.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/workbook.xml", "w") as part,
    ):
        for _ in range(limits.UNPACKED_BYTES // 2**20 + 1):
            part.write(bytes(2**20))


@pytest.mark.parametrize(
    "write_file",
    [write_too_many_rows, write_too_many_bytes, write_far_cell, write_many_long_sheets, write_long_key, write_zip_bomb],
)
def test_oversized_input_is_refused(snapshot, write_file):
    write_file(folder := snapshot(waiting_list=None))
    with pytest.raises(InputError, match="exceeds the limit"):
        load_folder(folder)


def test_many_dotted_values_are_no_long_key(snapshot):
    codes = ", ".join(f"'8.{number}', 9.{number}" for number in range(99))
    validated, _ = load_folder(snapshot(f"[ignore]  # {'.' * 99}\nsessions = [{codes}, '{'.' * 99}']"))
    assert len(validated.settings.ignore["sessions"]) == 199


def test_too_many_weight_sets_are_refused(cli, snapshot, tmp_path):
    assert cli("sweep", snapshot(), "--out", tmp_path, "--max-level", 40).status == 2
