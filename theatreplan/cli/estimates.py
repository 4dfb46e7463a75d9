"""Learning from the theatre log, in a folder or in the hospital's database."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from theatreplan.cli import options, terminal
from theatreplan.cli.service import environment

if TYPE_CHECKING:
    from theatreplan.etl.snapshot import RawSnapshot

app = typer.Typer()


@app.command()
def estimate(
    out: options.Out,
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="[SNAPSHOT]", help="A folder with a theatre_log.  [default: the hospital's database]"),
    ] = None,
    config: options.Config = None,
) -> None:
    """Estimate each waiting case's minutes and stay from the theatre log, and back-test the estimates."""
    from theatreplan.estimates.log_study import LogStudy
    from theatreplan.etl.errors import input_error
    from theatreplan.etl.validation.snapshot_validator import validate
    from theatreplan.etl.validation.theatre_log import validate_log
    from theatreplan.outputs.common.atomic import require_writable
    from theatreplan.outputs.estimates.files import write_estimates
    from theatreplan.outputs.estimates.report import headline
    from theatreplan.words import counted

    if folder and config:
        raise typer.BadParameter("a folder has its own hospital.toml", param_hint="--config")
    require_writable(out)
    with terminal.progress() as show:
        show(f"reading {folder or 'the database'}")
        raw = _from_folder(folder) if folder else _from_database(config)
        if (log := validate_log(raw)) is None:
            remedy = "Add theatre_log.csv" if folder else "Fill hospital.theatre_log, or add the query theatre_log.sql"
            raise input_error(
                folder or "The hospital's database", "has no theatre log", f"{remedy}, with the past cases."
            )
        snapshot = validate(raw, estimated=True)
        show("learning")
        study = LogStudy.of(snapshot, log)
        write_estimates(study, out)
    terminal.print_error(*(f"Note: {it}." for it in (*snapshot.notes, *log.notes)))
    terminal.print_error(*(f"Warning: {it}." for it in (*snapshot.warnings, *study.warnings)))
    rows = study.accuracy["log_rows"]
    parts = (f"{name} {count:,}" for name, count in rows.items() if name != "read" and (count or name == "timed"))
    estimated = sum(minutes is not None for _, minutes, _ in study.cases)
    terminal.print_lines(
        f"{counted(rows['read'], 'row')} of the log: {', '.join(parts)}.",
        f"The minutes of {estimated:,} of {counted(len(snapshot.cases), 'waiting case')} are estimated.",
        headline(study),
        f"Open {out / 'report.html'}",
    )


def _from_folder(folder: Path) -> "RawSnapshot":
    from theatreplan.etl.files.folder import read_folder

    return read_folder(folder, also=("theatre_log",))


def _from_database(config: Path | None) -> "RawSnapshot":
    from theatreplan.etl.postgres.extraction import extract
    from theatreplan.service.context import connected

    with connected(environment(config), check_schema=False) as service:
        return extract(service.source, service.settings.starting(service.default_start()), service.today())
