"""`init --from` drafts the settings for a hospital's own exports."""

import re
import tomllib

import pytest
from openpyxl import Workbook

from tests.support.snapshots import SESSIONS, WAITING_LIST, beds_table, validate_folder

WAITING_LIST_EXPORT = """\
Northfield General - patients waiting;;
Pathway ref;Patient;Treatment function;"Op ""time""\n(hrs)";Urgency;Date added;WL status;Surgeon code;Lead clinician
P-1;Ada Quill;ENT;1,5;Soon;17/11/2026;Waiting;C1;Li
P-2;Bo Quill;ENT;0,75;Routine;03/12/2026;Waiting;C1;Li
P-3;Cy Quill;ENT;2;Routine;04/12/2026;Removed;C2;Roy
"""


@pytest.fixture
def exports(tmp_path):
    (tmp_path / "extract 7.csv").write_text(WAITING_LIST_EXPORT, "cp1252")
    book = Workbook()
    book.active.append(["Contact the theatre manager"])
    sheet = book.create_sheet("Q1")
    sheet.append(["Slot", "List date", "Suite", "Opens", "Closes", "Service"])
    sheet.append(["A1", "2035-01-08", "Blue", "08:30", "12:30", "ENT"])
    book.save(tmp_path / "plan.xlsx")
    return tmp_path / "plan.xlsx", tmp_path / "extract 7.csv"


def test_the_draft_has_the_mappings_and_the_questions_and_no_patient(cli, exports, tmp_path):
    outcome = cli("init", tmp_path / "new", "--from", *exports)
    text = (path := tmp_path / "new/hospital.toml").read_text("utf-8")
    draft = tomllib.loads(text)
    assert outcome.status == 0
    assert (draft["sheets"], str(draft["horizon"]["start"])) == ({"sessions": "Q1"}, "2035-01-08")
    assert 'case_id = "Pathway ref"  # guessed' in text
    for question in ("which column is surgeon", "is not a known class", "WL status (Removed in row 5)"):
        assert question in outcome.text
    assert not re.search("Quill|P-1", text + outcome.text)

    answered = re.sub(r'# (\[priorities|"Soon|"Routine|"WL status|surgeon = "Lead)', r"\1", text).replace("= ?", "= 30")
    path.write_text(answered, "utf-8")
    snapshot = validate_folder(path.parent)
    assert [(row["expected_minutes"], row["earliest_date"], row["surgeon"]) for row in snapshot.cases] == [
        (90, "2026-11-17", "Li"),
        (45, "2026-12-03", "Li"),
    ]
    assert (snapshot.filtered, snapshot.sessions[0]["minutes"], snapshot.sessions[0]["room"]) == (1, 240, "Blue")


def test_exports_in_our_own_words_need_no_answer(cli, tmp_path):
    tables = {"a.csv": beds_table(), "b.csv": SESSIONS, "c.csv": WAITING_LIST, "d.csv": "date,wheels in,wheels out\n"}
    for name, text in tables.items():
        (tmp_path / name).write_text(text)
    assert cli("init", tmp_path, "--from", *(tmp_path / name for name in tables)).status == 0
    files = tomllib.loads((tmp_path / "hospital.toml").read_text())["files"]
    assert files == {"beds": "a.csv", "sessions": "b.csv", "waiting_list": "c.csv", "theatre_log": "d.csv"}
    assert len(validate_folder(tmp_path).cases) == 3


def test_what_is_missing_or_doubtful_is_asked(cli, tmp_path):
    (tmp_path / "list.csv").write_text("case,specialty,duration,due\n1,ENT,1.5,2027-01-12\n")
    (tmp_path / "rows.csv").write_text("1,Ada Quill,Day surgery unit,Hernia operation\n")
    text = cli("init", tmp_path / "new", "--from", tmp_path / "list.csv", "--from", tmp_path / "rows.csv").text
    for question in ("rows.csv has no header row", "has no sessions.csv", "[units]"):
        assert question in text
    assert "Quill" not in text


def test_nothing_is_overwritten_and_a_missing_file_is_named(cli, exports, snapshot, tmp_path):
    assert "already holds hospital.toml" in cli("init", snapshot(), "--from", *exports).text
    outcome = cli("init", tmp_path / "new", "--from", tmp_path / "gone.csv")
    assert outcome.status == 2
    assert "gone.csv: cannot be read" in outcome.text
    assert not (tmp_path / "new").exists()


def test_a_guess_that_the_other_table_contradicts_is_only_a_question(cli, tmp_path):
    (tmp_path / "list.csv").write_text("case,specialty,duration,due,Doctor\n1,ENT,60,2027-01-12,D07\n")
    (tmp_path / "grid.csv").write_text("session,date,minutes,specialty,surgeon\ns,2027-01-11,240,ENT,Okafor\n")
    assert "is Doctor the surgeon?" in cli("init", tmp_path, "--from", *tmp_path.glob("*.csv")).text
    assert validate_folder(tmp_path).cases[0]["surgeon"] is None


def draft_from(cli, folder, **files):
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text, "utf-8")
    outcome = cli("init", folder, "--from", *folder.glob("*.csv"))
    assert outcome.status == 0
    return outcome.text, (folder / "hospital.toml").read_text("utf-8")


def test_headers_in_unknown_words_are_offered_by_their_cells(cli, tmp_path):
    _, text = draft_from(
        cli,
        tmp_path,
        jono="Tunnus;Erikoisala;Jonoon;Kesto\nK1;ENT;15.12.2026;60\nK2;ENT;16.12.2026;60\n",
        salit="Päivä;Erikoisala;Alkaa;Päättyy\n13.01.2035;ENT;08:00;14:00\n",
    )
    assert tomllib.loads(text)["files"] == {"waiting_list": "jono.csv", "sessions": "salit.csv"}
    for line in ('case_id = "Tunnus"', 'earliest_date = "Jonoon"', 'date = "Päivä"', 'end_time = "Päättyy"'):
        assert f"# {line}" in text


def test_a_draft_is_written_even_if_no_table_is_found(cli, tmp_path):
    _, text = draft_from(cli, tmp_path, rows="Ada Quill,Hernia,2026-12-15\nBo Quill,Hernia,2026-12-16\n")
    assert '# waiting_list = ""' in text
    assert "Quill" not in text


@pytest.mark.parametrize(
    ("header", "column"),
    [("BMI category", "priority"), ("Previous surgery", "procedure"), ("Referring doctor", "surgeon")],
)
def test_a_header_with_another_word_in_it_is_only_a_question(cli, tmp_path, header, column):
    printed, text = draft_from(cli, tmp_path, cases=f"case,specialty,duration,due,{header}\n1,ENT,60,2027-01-12,x\n")
    assert f"is {header} the {column}?" in printed
    assert column not in tomllib.loads(text)["columns"]["waiting_list"]


def test_numbered_classes_are_asked_which_way_they_run(cli, tmp_path):
    printed, text = draft_from(cli, tmp_path, cases=re.sub(",[BC],", ",3,", WAITING_LIST.replace(",A,", ",1,")))
    assert "Is class 1 the most urgent, or the least?" in printed
    assert '"australia"  # 1 is the most urgent: 1 within 30 days' in text
