"""Made-up hospitals with a backlog, or with classes of their own."""

from collections import Counter
from dataclasses import replace
from hashlib import sha256

import pytest

from theatreplan.etl.settings.planning import PRIORITY_PRESETS
from theatreplan.etl.synthetic import SyntheticClass, SyntheticHospital, SyntheticYear
from theatreplan.etl.synthetic.hospital import PAPER_CLASSES
from theatreplan.workflows.replay import load_year

CLASSES = (
    SyntheticClass("cancer", 31, 10, 10),
    SyntheticClass("routine", 126, 1, 60),
    SyntheticClass("soon", 90, 2, 30),
)
HOSPITALS = (SyntheticHospital(rooms=2), SyntheticYear(rooms=2), SyntheticYear(long_stays=True, complications=True))


def read_backlog(hospital, folder):
    """Return the year, and the cases that its backlog added."""
    usual = {row["case_id"] for row in replace(hospital, backlog_weeks=0).tables()["waiting_list"]}
    year = load_year(hospital.write(folder)).year
    return year, [patient.case for patient in year.listed if patient.case.id not in usual]


@pytest.mark.parametrize(
    ("hospital", "digest"), [(HOSPITALS[0], "2c3e5f76c78e2fc9"), (HOSPITALS[1], "d8439098f58384e2")]
)
def test_a_seed_keeps_the_files_on_which_the_published_figures_were_measured(hospital, digest, tmp_path):
    files = sorted(hospital.write(tmp_path).iterdir())
    assert sha256("".join(file.read_text() for file in files).encode()).hexdigest()[:16] == digest


@pytest.mark.parametrize("hospital", HOSPITALS)
def test_a_backlog_changes_nothing_but_the_end_of_the_list(hospital):
    usual, tables = hospital.tables(), replace(hospital, backlog_weeks=5).tables()
    assert len(tables["waiting_list"]) > len(usual["waiting_list"])
    assert tables | {"waiting_list": tables["waiting_list"][: len(usual["waiting_list"])]} == usual


@pytest.mark.parametrize("hospital", HOSPITALS)
def test_a_backlog_is_so_many_weeks_of_work(hospital, tmp_path):
    year, backlog = read_backlog(replace(hospital, backlog_weeks=20), tmp_path)
    weekly_minutes = 0.85 * sum(session.minutes for session in year.first.sessions) / 2
    assert sum(case.minutes for case in backlog) / weekly_minutes == pytest.approx(20, rel=0.05)


def test_a_backlog_is_of_the_class_with_the_longest_limit_and_was_listed_over_the_past_year(tmp_path):
    _, backlog = read_backlog(SyntheticYear(rooms=2, backlog_weeks=20, classes=CLASSES), tmp_path)
    assert {case.priority for case in backlog} == {"routine"}
    quarters = Counter((case.waited_days - 1) // 91 for case in backlog)
    assert quarters == pytest.approx(dict.fromkeys(range(4), len(backlog) / 4), rel=0.2)


@pytest.mark.parametrize("hospital", HOSPITALS[:2])
def test_other_classes_reach_the_cases_with_their_limits_weights_and_shares(hospital, tmp_path):
    patients = load_year(replace(hospital, classes=CLASSES).write(tmp_path)).year.patients
    counts = Counter((case.priority, case.due_day - case.earliest_day, case.class_weight) for case, *_ in patients)
    shares = {key: 100 * count / len(patients) for key, count in counts.items()}
    assert shares == pytest.approx({(name, days, weight): share for name, days, weight, share in CLASSES}, abs=4)


def test_the_classes_that_are_not_written_are_the_settings_default():
    default = [(name, priority.days, priority.weight) for name, priority in PRIORITY_PRESETS["paper"].items()]
    assert [(name, days, weight) for name, days, weight, _ in PAPER_CLASSES] == default
