"""No line that could be a case is set aside, and no title, total or footer becomes one."""

from pathlib import Path
from tempfile import mkdtemp

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.snapshots import SESSIONS, WAITING_LIST, validate_folder, write_snapshot

ANY_NUMBER_OF_BAD_ROWS = "[input]\nmax_rejected_share = 1\n"
LOOK_ALIKES = ["Total knee replacement", "Subtotal colectomy", "Mean", "Count: 2 lesions", "# NOF", "(urgent)", "Sum"]
CELLS = {
    "case_id": st.sampled_from(["c{}", "{}", "#{}", "Total-{}", "REF 26 {}"]),
    "name": st.sampled_from([*LOOK_ALIKES, "Page", "Mary Ann Quill"]),
    "procedure": st.sampled_from([*LOOK_ALIKES, "Grommets"]),
    "specialty": st.just("ENT"),
    "expected_minutes": st.sampled_from(["60", "1:30", "soon"]),
    "priority": st.just("A"),
    "earliest_date": st.sampled_from(["2026-12-17", "tbc"]),
}
DECORATIONS = ["", "Page 1 of 2", "# checked, by the office", "-----", "(3 rows affected)"]


@st.composite
def draw_export(draw):
    """Draw the lines of a file, and the numbers of those that are cases. Only the first case is sure to be whole."""
    header, id_pattern = draw(st.permutations(list(CELLS))), draw(CELLS["case_id"])
    lines, cases = [",".join(header)], []
    whole = {"procedure": "Grommets", "expected_minutes": "60", "earliest_date": "2026-12-17", "name": "Bo"}
    total = ",".join(["Total", *("420" if name == "expected_minutes" else "" for name in header[1:])])
    for number in range(draw(st.integers(2, 5))):
        row = {name: draw(cells) for name, cells in CELLS.items()} | {"case_id": id_pattern.format(100 + number)}
        kept = {draw(st.sampled_from(["case_id", "specialty"]))} | draw(st.sets(st.sampled_from(header)))
        row = {name: row[name] if name in kept else "" for name in header} if number else row | whole
        lines.append(",".join(row[name] for name in header))
        cases.append(len(lines))
        lines += draw(st.lists(st.sampled_from([*DECORATIONS, total, lines[0]]), max_size=1))
    return lines, cases


@settings(max_examples=100)
@given(draw_export())
def test_every_line_with_an_id_or_a_specialty_is_a_case_or_rejected(tmp_path, export):
    lines, cases = export
    folder = write_snapshot(
        Path(mkdtemp(dir=tmp_path)), ANY_NUMBER_OF_BAD_ROWS, waiting_list="\n".join(lines), beds=None
    )
    validated = validate_folder(folder)
    assert validated.rows == len(cases)
    assert {rejection.row for rejection in validated.rejected} <= set(cases)


@pytest.mark.parametrize(
    "line",
    [
        "Total thyroidectomy,,,,",
        "Total thyroidectomy,,,95,",
        "Average risk colonoscopy,b,,,",
        "Grommets;b;ENT;left and right;30",
        ",b2 ENT 30 2027-01-12",
        ",Total shoulder replacement",
        ",# b2,Eyes",
    ],
)
@pytest.mark.parametrize("first", [True, False])
def test_a_line_that_could_be_a_case_is_rejected(snapshot, line, first):
    rows = [line, "Grommets,a1,ENT,30,2027-01-12"][:: 1 if first else -1]
    table = "\n".join(["procedure,case_id,specialty,expected_minutes,due_date", *rows])
    assert [rejection.row for rejection in validate_folder(snapshot(waiting_list=table, beds=None)).rejected] == [
        2 if first else 3
    ]


@pytest.mark.parametrize(
    "line",
    [
        "Grand total,,,182.5,3",
        "Total patients waiting: 3",
        ",ENT Total,,152.5",
        "Total,3 cases,,182 min",
        "Printed:,20/12/2026",
        "Exported on Sunday, 20 December",
        "Ask the office before you change this list",
        "3 rows selected.",
    ],
)
def test_totals_and_footers_are_set_aside_and_named(snapshot, line):
    validated = validate_folder(snapshot(waiting_list=f"{WAITING_LIST}{line}\n"))
    assert (validated.rows, validated.notes[-1]) == (3, "waiting_list.csv: not data, and left out: row 5")


def test_cases_that_were_sorted_above_the_header_are_read(snapshot):
    header, first, *others = WAITING_LIST.splitlines()
    validated = validate_folder(
        snapshot(waiting_list="\n".join(["Specialty:,ENT", "1,2,3,4,5,6,7,8", first, header, *others]))
    )
    assert (validated.cases, validated.rejected) == (validate_folder(snapshot()).cases, [])


def test_the_other_tables_lose_no_row_either(snapshot):
    tables = {
        "procedures": "procedure,expected_minutes,stay_days,preop_days,bed_unit\nTotal laryngectomy,200\n",
        "waiting_list": "case_id,specialty,procedure,due_date\na,ENT,Total laryngectomy,2027-01-12\n",
        "sessions": SESSIONS + "Total,,,,480\n",
    }
    assert validate_folder(snapshot(beds=None, **tables)).cases[0]["expected_minutes"] == 200


def test_entries_that_all_begin_as_a_footer_might_are_read(snapshot):
    table = "Origin,case_id,specialty,procedure,due_date\nCreated in clinic,a,ENT,Grommets,2027-01-12\n"
    procedures = "procedure,expected_minutes\nGrommets,20\n"
    assert len(validate_folder(snapshot(waiting_list=table, procedures=procedures, beds=None)).cases) == 1


def test_a_number_among_the_ids_is_a_total_only_if_it_counts_them(snapshot):
    table = "procedure,case_id,specialty,minutes,due\nGrommets,7,ENT,30,2027-01-12\nTotal,{}\n"
    assert [validate_folder(snapshot(waiting_list=table.format(number), beds=None)).rows for number in (1, 8)] == [1, 2]
