from collections import defaultdict
from datetime import date
from statistics import correlation, mean

import pytest

from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.synthetic import SyntheticHospital
from theatreplan.etl.synthetic.log import SyntheticLog, draw_log, write_log
from theatreplan.etl.validation.snapshot_validator import validate
from theatreplan.etl.validation.theatre_log import validate_log

END = date(2027, 1, 3)


@pytest.fixture(scope="module")
def hospital(tmp_path_factory):
    folder = SyntheticHospital(rooms=1, complications=True).write(tmp_path_factory.mktemp("hospital"))
    return folder, validate(read_folder(folder)).cases


def test_the_stated_truth_is_the_mean():
    rows, truths = zip(*SyntheticLog(features=True, joined=0.2, drift=0.1).rows_with_truth(), strict=True)
    assert sum(row["actual_minutes"] for row in rows) == pytest.approx(sum(truths), rel=0.02)


def test_a_hospitals_log_is_valid_and_has_its_procedures(hospital):
    folder, cases = hospital
    write_log(draw_log(cases, end=END, cases=500), folder)
    log = validate_log(read_folder(folder, also=("theatre_log",)))
    assert len(log.records) == 500
    assert log.warnings == []
    assert log.records[-1]["date"] == str(END)
    assert {row["procedure"] for row in log.records} <= {case["procedure"] for case in cases}


def test_another_seed_is_the_same_hospital(hospital):
    def measure_overruns(seed):
        by_procedure = defaultdict(list)
        for row in draw_log(hospital[1], end=END, seed=seed):
            if row["outcome"] == "done":
                by_procedure[row["procedure"]].append(row["actual_minutes"] / row["expected_minutes"])
        return [mean(ratios) for _, ratios in sorted(by_procedure.items())]

    assert measure_overruns(1) == measure_overruns(1) != measure_overruns(2)
    assert correlation(measure_overruns(1), measure_overruns(2)) > 0.8
