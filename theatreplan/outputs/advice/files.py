"""The files of `advise`. Only the folder `proposed` holds patient data."""

from pathlib import Path

from theatreplan.etl.errors import input_error
from theatreplan.outputs.advice.proposed_folder import Original
from theatreplan.outputs.advice.report import AdviceReport
from theatreplan.outputs.common.atomic import replacing, require_writable
from theatreplan.outputs.common.spreadsheets import Rows, write_csv, write_json

PROPOSED = "proposed"


def require_room(out: Path, snapshot: Path) -> None:
    """Refuse now, before any long work is done."""
    require_writable(out)
    if snapshot.resolve().is_relative_to((out / PROPOSED).resolve()):
        raise input_error(snapshot, "would be replaced by the proposal", "Give --out another folder.")


def write_advice(report: AdviceReport, original: Original, folder: Path) -> None:
    standing = report.content["standing"]
    with replacing(folder, (PROPOSED, "capacity.csv", "report.html", "advice.json")) as stage:
        original.write(stage / PROPOSED, report.advice.changes)
        write_csv(stage / "capacity.csv", Rows(list(standing[0]), [list(row.values()) for row in standing]))
        (stage / "report.html").write_text(report.html(), "utf-8")
        write_json(stage / "advice.json", report.content)
