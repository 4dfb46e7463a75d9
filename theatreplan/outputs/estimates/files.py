"""The files of `estimate`."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from theatreplan.analytics.estimates.estimator import Estimate
from theatreplan.estimates.apply import minutes_of, stay_of
from theatreplan.estimates.log_study import LogStudy
from theatreplan.etl.snapshot import Record
from theatreplan.etl.tables import THEATRE_LOG, WAITING_LIST
from theatreplan.outputs.common.atomic import replacing
from theatreplan.outputs.common.spreadsheets import Rows, write_csv, write_json
from theatreplan.outputs.estimates.report import estimate_report

_NAMES = ("estimates.csv", "rejected_rows.csv", "report.html", "accuracy.json")


class EstimateRow(NamedTuple):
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
    with replacing(folder, _NAMES) as stage:
        write_csv(stage / "estimates.csv", Rows(EstimateRow._fields, [_row(*it) for it in study.cases]))
        header = ("table", "row", "case_id", "column", "value", "reason")
        write_csv(stage / "rejected_rows.csv", Rows(header, list(_rejected(study))))
        (stage / "report.html").write_text(estimate_report(study), "utf-8")
        write_json(stage / "accuracy.json", study.accuracy)


def _row(case: Record, minutes: Estimate | None, stay: Estimate | None) -> EstimateRow:
    return EstimateRow(
        case_id=case["case_id"],
        expected_minutes=minutes_of(minutes) if minutes else case["expected_minutes"],
        minutes_sd=round(minutes.sd, 1) if minutes else case["minutes_sd"],
        minutes_p10=minutes and round(minutes.p10, 1),
        minutes_p90=minutes and round(minutes.p90, 1),
        stay_days=stay_of(stay, case) if stay else case["stay_days"],
        basis=_basis(minutes, case["expected_minutes"]),
        stay_basis=_basis(stay, case["stay_days"]),
        specialty=case["specialty"],
        procedure=case["procedure"],
        hospital_minutes=case["expected_minutes"],
        hospital_stay_days=case["stay_days"],
    )


def _basis(estimate: Estimate | None, given: float | None) -> str:
    if estimate:
        return estimate.basis
    rests_on = "nothing" if given is None else "the hospital's figure alone"
    return f"{rests_on}: the log has too few cases"


def _rejected(study: LogStudy) -> Iterator[tuple[object, ...]]:
    """A line for each fault."""
    for table, rejections in ((WAITING_LIST, study.snapshot.rejected), (THEATRE_LOG, study.log.rejected)):
        for it in rejections:
            for fault in it.faults:
                reason = f"{fault.column or 'The row'} {fault.problem}. {fault.remedy}"
                yield table.name, it.row, it.case_id, fault.column, fault.value, reason
    for row, record in study.slips.items():
        reason = "actual_minutes is taken as a slip, and the rest of the row is used. Correct it if it is one."
        yield THEATRE_LOG.name, row, record["case_id"], "actual_minutes", record["actual_minutes"], reason
