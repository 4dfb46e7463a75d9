"""What will really happen reaches the replay, and nothing else."""

import pytest

from tests.support.snapshots import cases_table
from theatreplan.etl.errors import InputError
from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.validation.arrivals import validate_arrivals
from theatreplan.etl.validation.future import validate_future
from theatreplan.etl.validation.snapshot_validator import validate

AS_OF = "[input]\nas_of = 2027-01-04\n"


def read(snapshot, actuals, discharge="2027-01-09", later="ward,2027-02-01,2027-02-03", settings=""):
    def cases(case_id):
        return cases_table(f"{case_id},ENT,60,1,ward,A,2027-01-01,{actuals}", more=",actual_minutes,actual_stay_days")

    emergencies = f"bed_unit,admitted_on,discharged_on\nWARD,2027-01-02,{discharge}\n{later}\n"
    folder = snapshot(AS_OF + settings, waiting_list=cases("old"), arrivals=cases("new"), emergencies=emergencies)
    return read_folder(folder, also=("arrivals",))


def test_the_replay_gets_the_real_figures_and_all_emergencies(snapshot):
    raw = read(snapshot, "95,4")
    future = validate_future(raw, validate(raw))
    assert future.actuals == {"old": (95, 4), "new": (95, 4)}
    assert [tuple(row.values()) for row in future.emergencies] == [
        ("ward", "2027-01-02", "2027-01-09"),
        ("ward", "2027-02-01", "2027-02-03"),
    ]
    assert future.warnings == []


def test_another_future_leaves_what_a_planner_sees_unchanged(snapshot):
    seen = []
    for raw in (read(snapshot, "95,4"), read(snapshot, "soon,999", "2027-03-01", "nowhere,2027-02-09,2027-01-01")):
        valid = validate(raw)
        seen.append(vars(valid) | {"name": "", "arrivals": validate_arrivals(raw, valid)})
    assert seen[0] == seen[1]
    assert "actual_" not in repr(seen[0])


def test_a_bad_figure_is_unknown_to_the_replay(snapshot):
    raw = read(snapshot, "soon,4")
    future = validate_future(raw, validate(raw))
    assert future.actuals["old"] == (None, 4)
    assert "waiting_list.csv: actual_minutes is unreadable or out of range" in future.warnings[1]


@pytest.mark.parametrize("setting", ["[estimates]\nfeatures", "[outputs]\ncarry"])
def test_no_setting_passes_the_real_figures_on(snapshot, setting):
    with pytest.raises(InputError, match="only the replay may see"):
        validate(read(snapshot, "95,4", settings=f'{setting} = ["Actual minutes"]\n'))
