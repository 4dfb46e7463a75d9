"""The files of `advise`. Only the folder `proposed` holds patient data."""

from pathlib import Path

from theatreplan.etl.errors import input_error
from theatreplan.outputs.advice.proposed_folder import OriginalSnapshot
from theatreplan.outputs.advice.report import AdviceReport
from theatreplan.outputs.common.atomic import replace_files, require_writable
from theatreplan.outputs.common.spreadsheets import Rows, write_csv, write_json

PROPOSED = "proposed"


def require_advice_folder(out: Path, snapshot: Path) -> None:
    """Raise an input error if `out` cannot be written, or if writing it would replace the snapshot."""
    require_writable(out)
    if snapshot.resolve().is_relative_to((out / PROPOSED).resolve()):
        raise input_error(snapshot, "would be replaced by the proposal", "Give --out another folder.")


def write_advice(report: AdviceReport, original: OriginalSnapshot, folder: Path) -> None:
    """Write the page, the totals, and a copy of the snapshot with the advised grid."""
    workloads = report.content["standing"]
    with replace_files(folder, (PROPOSED, "capacity.csv", "report.html", "advice.json")) as stage:
        original.write(stage / PROPOSED, report.advice.changes)
        write_csv(stage / "capacity.csv", Rows(list(workloads[0]), [list(row.values()) for row in workloads]))
        (stage / "report.html").write_text(report.render_html(), "utf-8")
        write_json(stage / "advice.json", report.content)
