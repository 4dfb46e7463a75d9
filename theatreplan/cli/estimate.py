"""The command `estimate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from theatreplan.cli import options, terminal
from theatreplan.cli.connection import connect

if TYPE_CHECKING:
    from theatreplan.estimates.log_study import LogStudy


def estimate(
    out: options.Out,
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="[SNAPSHOT]", help="A folder with a theatre_log.  [default: the hospital's database]"),
    ] = None,
    config: options.Config = None,
) -> None:
    """Estimate each waiting case's minutes and stay from the theatre log, and back-test the estimates."""
    from theatreplan.outputs.common.atomic import require_writable
    from theatreplan.outputs.estimates.files import write_estimates
    from theatreplan.workflows.estimate import estimate_from_extract, estimate_from_folder

    if folder and config:
        raise typer.BadParameter("a folder has its own hospital.toml", param_hint="--config")
    require_writable(out)
    with terminal.show_progress() as show:
        show(f"reading {folder or 'the database'}")
        if folder:
            study = estimate_from_folder(folder, show)
        else:
            with connect(config, check_schema=False) as service:
                raw = service.extract_next_horizon()
            study = estimate_from_extract(raw, show)
        write_estimates(study, out)
    _print_study(study)
    terminal.print_lines(f"Open {out / 'report.html'}")


def _print_study(study: "LogStudy") -> None:
    from theatreplan.outputs.estimates.report import describe_accuracy, describe_ward_accuracy
    from theatreplan.words import format_count

    snapshot = study.snapshot
    terminal.print_remarks(
        [*snapshot.notes, *study.log.notes], [*snapshot.warnings, *study.warnings, *study.wards.warnings]
    )
    counts = study.accuracy["log_rows"]
    parts = [f"{name} {count:,}" for name, count in counts.items() if name != "read" and (count or name == "timed")]
    estimated = sum(minutes is not None for _, minutes, _ in study.cases)
    terminal.print_lines(
        f"{format_count(counts['read'], 'row')} of the log: {', '.join(parts)}.",
        f"The minutes of {estimated:,} of {format_count(len(snapshot.cases), 'waiting case')} are estimated.",
        describe_accuracy(study),
        describe_ward_accuracy(study),
    )
