"""Any snapshot, however damaged, ends in a checked schedule with every row accounted for, or in exit 2."""

import io
import json
from pathlib import Path
from tempfile import mkdtemp

from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from tests.support.snapshots import SESSIONS, beds_table, cases_table, read_csv, write_snapshot

ROWS = [f"c{index},ENT,60,{index},ward,A,2026-12-17,,,0,," for index in range(4)]
MORE = ",due_date,pinned_session,preop_days,unavailable_from,minutes_sd"
TABLES = {"waiting_list": cases_table(*ROWS, more=MORE), "sessions": SESSIONS, "beds": beds_table()}
ODD_CELLS = [
    "",
    "0",
    "-1",
    "1",
    "60",
    "365",
    "1440",
    "1e99",
    "nan",
    "1.200",
    "1:30",
    "9999-12-31",
    "1980-01-01",
    "2027-02-30",
]
ODD_CELLS += ["01/02/2027", "46398", "mon", "thu", "c1", "=1+1", "NULL", "Total", "é", "\x1b[31m", "23:59", "0.0001"]
cells = st.sampled_from(ODD_CELLS) | st.text(st.characters(codec="utf-8"), max_size=6)


def schedule_and_count_rows(cli, folder):
    """Assert that the run ends soundly. Return the number of rows accounted for, or None if it was refused."""
    outcome = cli("schedule", folder, "--out", folder / "out", "--threads", 1)
    if outcome.status:
        assert outcome.status == 2, outcome.text
        assert "Error" in outcome.text
        assert not (folder / "out").exists()
        return None
    assert cli("check", folder, folder / "out/schedule.csv").status == 0
    rows = json.loads((folder / "out/summary.json").read_text())["rows"]
    written = sum(len(read_csv(folder / f"out/{name}.csv")) for name in ("schedule", "unscheduled", "rejected"))
    assert written + rows["copies"] == rows["read"]
    return rows["read"]


@settings(max_examples=40)
@given(
    st.sampled_from(["waiting_list", *TABLES]),
    st.lists(st.tuples(st.integers(0, 99), st.integers(0, 99), cells), min_size=1, max_size=3),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-16"]),
)
def test_any_cells_however_written(cli, tmp_path, name, edits, separator, encoding):
    header, *rows = (line.split(",") for line in TABLES[name].splitlines())
    for row, column, cell in edits:
        rows[row % len(rows)][column % len(header)] = '"' + cell.replace('"', '""') + '"'
    content = "\r\n".join(map(separator.join, [header, *rows])).encode(encoding)
    folder = write_snapshot(Path(mkdtemp(dir=tmp_path)), **TABLES | {name: content})
    assert schedule_and_count_rows(cli, folder) in (None, len(ROWS))


def to_workbook(text):
    book, content = Workbook(), io.BytesIO()
    for line in text.splitlines():
        book.active.append(line.split(","))
    book.save(content)
    return content.getvalue()


@settings(max_examples=40)
@given(
    st.sampled_from([*(f"{name}.csv" for name in TABLES), "hospital.toml", "workbook"]),
    st.floats(0, 1),
    st.integers(0, 400),
    st.binary(max_size=8),
)
def test_any_damage_to_the_bytes(cli, tmp_path, name, where, lost, noise):
    folder = write_snapshot(Path(mkdtemp(dir=tmp_path)), **TABLES)
    path = folder / ("waiting_list.csv" if name == "workbook" else name)
    content = to_workbook(path.read_text()) if name == "workbook" else path.read_bytes()
    start = int(where * len(content))
    path.write_bytes(content[:start] + noise + content[start + lost :])
    assert schedule_and_count_rows(cli, folder) in (None, *range(len(ROWS) + 9))
