"""The files of `estimate`."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from theatreplan.analytics.estimates.estimator import Estimate
from theatreplan.estimates.apply import minutes_of, stay_of
from theatreplan.estimates.log_study import LogStudy
from theatreplan.etl.case_row import CaseRow
from theatreplan.etl.tables import THEATRE_LOG, WAITING_LIST
from theatreplan.outputs.common.atomic import replace_files
from theatreplan.outputs.common.spreadsheets import Rows, write_csv, write_json
from theatreplan.outputs.estimates.report import render_estimate_report
from theatreplan.plan.rows import describe_row_fault

_FILE_NAMES = ("estimates.csv", "rejected_rows.csv", "report.html", "accuracy.json")


class EstimateRow(NamedTuple):
    """A waiting case with its estimates, in estimates.csv. The fields are the columns, in order."""

    case_id: str
    expected_minutes: float | None
    minutes_sd: float | None
    minutes_p10: float | None
    minutes_p90: float | None
    stay_days: int | None
    basis: str
    stay_basis: str
    specialty: str
    procedure: str | None
    hospital_minutes: float | None
    hospital_stay_days: int | None


def write_estimates(study: LogStudy, folder: Path) -> None:
    with replace_files(folder, _FILE_NAMES) as stage:
        rows = [_build_row(case, minutes, stay) for case, minutes, stay in study.cases]
        write_csv(stage / "estimates.csv", Rows(EstimateRow._fields, rows))
        header = ("table", "row", "case_id", "column", "value", "reason")
        write_csv(stage / "rejected_rows.csv", Rows(header, list(_list_faults(study))))
        (stage / "report.html").write_text(render_estimate_report(study), "utf-8")
        write_json(stage / "accuracy.json", study.accuracy | {"wards": study.wards.accuracy})


def _build_row(case: CaseRow, minutes: Estimate | None, stay: Estimate | None) -> EstimateRow:
    return EstimateRow(
        case_id=case["case_id"],
        expected_minutes=minutes_of(minutes) if minutes else case["expected_minutes"],
        minutes_sd=round(minutes.sd, 1) if minutes else case["minutes_sd"],
        minutes_p10=minutes and round(minutes.p10, 1),
        minutes_p90=minutes and round(minutes.p90, 1),
        stay_days=stay_of(stay, case) if stay else case["stay_days"],
        basis=_describe_basis(minutes, case["expected_minutes"]),
        stay_basis=_describe_basis(stay, case["stay_days"]),
        specialty=case["specialty"],
        procedure=case["procedure"],
        hospital_minutes=case["expected_minutes"],
        hospital_stay_days=case["stay_days"],
    )


def _describe_basis(estimate: Estimate | None, given: float | None) -> str:
    """Return what a figure is based on. `given` is the hospital's own figure."""
    if estimate:
        return estimate.basis
    rests_on = "nothing" if given is None else "the hospital's figure alone"
    return f"{rests_on}: the log has too few cases"


def _list_faults(study: LogStudy) -> Iterator[tuple[object, ...]]:
    """Yield a row for each fault of a rejected row, and for each time that was set aside as an outlier."""
    for table, rejections in ((WAITING_LIST, study.snapshot.rejected), (THEATRE_LOG, study.log.rejected)):
        for rejection in rejections:
            for fault in rejection.faults:
                reason = describe_row_fault(fault)
                yield table.name, rejection.row, rejection.case_id, fault.column, fault.value, reason
    for row, record in study.slips.items():
        reason = "actual_minutes looks like a mistake and is ignored. The rest of the row is used. Check the time."
        yield THEATRE_LOG.name, row, record["case_id"], "actual_minutes", record["actual_minutes"], reason
