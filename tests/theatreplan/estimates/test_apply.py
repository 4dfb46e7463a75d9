"""Which figures a schedule takes."""

import json
import subprocess
import sys

import pytest

import theatreplan
from tests.support.snapshots import log_table, read_csv
from theatreplan.estimates.apply import apply_estimates
from theatreplan.etl.errors import InputError
from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.validation.snapshot_validator import validate
from theatreplan.etl.validation.theatre_log import validate_log
from theatreplan.workflows.schedule import load_folder

HEADER = "case_id,specialty,procedure,expected_minutes,stay_days,bed_unit,pinned_session,due_date"
LOG = log_table(("ent,TONSILS,60,2", 100), ("Urology,Scope,30,0", 30))
LONGER = log_table(("ent,TONSILS,60,2", 150), ("Urology,Scope,30,0", 30))
BETTER = '[estimates]\nuse = "better"'


def waiting(*rows):
    return "\n".join([HEADER, *(f"{row},2027-01-15" for row in rows)])


def estimated(folder, **options):
    raw = read_folder(folder, also=("theatre_log",))
    return apply_estimates(validate(raw, estimated=True), validate_log(raw), **options)


def figures(snapshot):
    return {case["case_id"]: (round(case["expected_minutes"]), case["stay_days"]) for case in snapshot.cases}


def test_by_default_only_empty_cells_are_filled(snapshot):
    found = estimated(
        snapshot(waiting_list=waiting("a,ENT,Tonsils,,,ward,", "b,ENT,Tonsils,60,1,ward,"), theatre_log=LOG)
    )
    assert figures(found.snapshot) == {"a": (100, 2), "b": (60, 1)}
    assert "expected_minutes is estimated from the theatre log for 1 case" in found.snapshot.notes
    assert json.loads(json.dumps(found.used)) == found.used
    own, about_the_figure = (case["minutes_sd"] for case in found.snapshot.cases)
    assert own < 10 < 40 < about_the_figure < 42


@pytest.mark.parametrize(("preset", "extra", "sd"), [("patients", 40, 3.3), ("paper", 0, 40)])
def test_a_biased_figure_is_still_booked_and_the_log_gives_the_likely_minutes(snapshot, preset, extra, sd):
    folder = snapshot(waiting_list=waiting("a,ENT,Tonsils,60,1,ward,"), theatre_log=LOG)
    [case] = load_folder(folder, policy=preset)[1].cases
    assert (case.minutes, case.expected_minutes) == (60, 60)
    assert (case.extra_minutes, case.minutes_sd) == pytest.approx((extra, sd), abs=1.5)


@pytest.mark.parametrize(
    ("settings", "sd"), [("", 32), ('[policy]\npreset = "paper"', 25), ("[model]\ndefault_sd_share = 0", 0)]
)
def test_without_a_log_the_minutes_vary_by_a_default_share(snapshot, settings, sd):
    [case] = load_folder(snapshot(settings, waiting_list=waiting("a,ENT,Tonsils,100,1,ward,")))[1].cases
    assert case.minutes_sd == sd


def test_better_replaces_only_the_figures_that_it_beats(snapshot):
    cases = waiting("a,ENT,Tonsils,60,1,ward,", "b,Urology,Scope,33,0,,")
    found = estimated(snapshot(BETTER, waiting_list=cases, theatre_log=LOG))
    assert figures(found.snapshot) == {"a": (100, 2), "b": (33, 0)}
    assert found.used["a"]["given"]["expected_minutes"] == 60
    assert found.accuracy["minutes"]["backtest"]["by_specialty"]["ENT"]["against_hospital"]["estimate_wins"]


def test_better_neither_lengthens_a_pinned_case_nor_gives_a_stay_to_one_without_a_ward(snapshot):
    cases = waiting("pinned,ENT,Tonsils,60,0,ward,mon", "wardless,ENT,Tonsils,60,0,,")
    found = estimated(snapshot(BETTER, waiting_list=cases, theatre_log=LOG))
    assert figures(found.snapshot) == {"pinned": (60, 0), "wardless": (100, 0)}


def test_never_leaves_an_empty_cell_a_fault(snapshot):
    cases = waiting("a,ENT,Tonsils,,1,ward,", "b,ENT,Tonsils,60,1,ward,")
    found, _ = load_folder(snapshot('[estimates]\nuse = "never"', waiting_list=cases, theatre_log=LOG))
    assert (figures(found), [rejection.case_id for rejection in found.rejected], found.estimates) == (
        {"b": (60, 1)},
        ["a"],
        None,
    )


def test_a_promise_keeps_its_figures_until_the_hospital_changes_its_own(snapshot):
    rows = ["kept,ENT,Tonsils,,,ward,", "own,ENT,Tonsils,60,2,ward,", "free,ENT,Tonsils,,,ward,"]
    before = waiting(*rows, "corrected,ENT,Tonsils,60,2,ward,", "changed,ENT,Scope,,,ward,")
    used = estimated(snapshot(BETTER, waiting_list=before, theatre_log=LOG)).used
    frozen = {name: used[name] for name in ("kept", "corrected", "changed")} | {"own": {}}
    now = waiting(*rows, "corrected,ENT,Tonsils,75,2,ward,", "changed,ENT,Tonsils,,,ward,")
    found = estimated(snapshot(BETTER, waiting_list=now, theatre_log=LONGER), frozen=frozen)
    minutes = {name: pair[0] for name, pair in figures(found.snapshot).items()}
    assert minutes == {"kept": 100, "own": 60, "free": 150, "corrected": 75, "changed": 150}
    assert found.used["kept"] == used["kept"]


def test_a_longer_log_moves_no_booking_on_files(snapshot, cli, tmp_path):
    folder = snapshot(waiting_list=waiting("a,ENT,Tonsils,,,ward,", "b,ENT,Tonsils,,,ward,"), theatre_log=LOG)
    first, second = tmp_path / "first", tmp_path / "second"
    assert theatreplan.schedule(folder, first, threads=1).bookings == {"a": "mon", "b": "mon"}
    (folder / "theatre_log.csv").write_text(LONGER)
    assert theatreplan.check(folder, {"a": "mon", "b": "mon"})  # by today's estimates they would not fit

    assert cli("replan", folder, first / "schedule.csv", "--out", second, "--today", "2027-01-04").status == 0
    assert read_csv(second / "changes.csv") == []
    checked = cli("check", folder, second / "schedule.csv")
    assert checked.status == 0
    assert "2 earlier bookings stay as they were" in checked.text

    (second / "estimates_used.json").write_text('{"a": {"expected_minutes": -5}}')
    refused = cli("check", folder, second / "schedule.csv")
    assert refused.status == 2
    assert "estimates_used.json: is not as it was written" in refused.text


def test_a_case_that_cannot_be_filled_is_rejected_with_its_row(snapshot):
    cases = waiting("a,ENT,Tonsils,,,ward,", "new,ENT,Novel,,1,ward,", "wardless,ENT,Tonsils,,,,")
    settings, short = "[input]\nmax_rejected_share = 1", log_table(("ENT,Tonsils,,2", 100), each=3)
    found, problem = load_folder(snapshot(settings, waiting_list=cases, theatre_log=short))
    assert [(rejection.row, rejection.faults[0].column) for rejection in found.rejected] == [
        (3, "expected_minutes"),
        (4, "bed_unit"),
    ]
    assert (list(problem.case), list(found.estimates), found.rows) == (["a"], ["a"], 3)


def test_a_list_without_stays_stops_at_a_log_without_them(snapshot):
    cases = waiting(*(f"{number},ENT,Tonsils,,,ward," for number in range(30)))
    with pytest.raises(InputError, match=r"(?s)30 of 30 rows are bad.*stay_days: is empty, and theatre_log gives no"):
        load_folder(snapshot(waiting_list=cases, theatre_log=log_table(("ENT,Tonsils,,", 100))))


def test_an_unreadable_log_stops_only_a_list_that_needs_it(snapshot):
    found, _ = load_folder(snapshot(theatre_log="what,ever\n1,2\n"))
    assert found.warnings[0].startswith("The theatre log is not used. theatre_log.csv")
    with pytest.raises(InputError, match=r"(?s)theatre_log\.csv.*lacks the columns expected_minutes"):
        load_folder(
            snapshot(waiting_list="case_id,specialty,due_date\na,ENT,2027-01-15\n", theatre_log="what,ever\n1,2\n")
        )


def test_a_folder_without_a_log_does_not_load_the_model(snapshot):
    code = "import sys, pathlib, theatreplan.workflows.schedule as s\n"
    code += "s.load_folder(pathlib.Path(sys.argv[1])); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code, snapshot()], capture_output=True, text=True, check=True).stdout
    assert "theatreplan.estimates.apply" in loaded
    assert "analytics.estimates" not in loaded
