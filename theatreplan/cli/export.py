"""The command `export`."""

from datetime import date, datetime
from pathlib import Path
from shlex import quote
from typing import TYPE_CHECKING, Annotated

import typer

from theatreplan.cli import options, terminal
from theatreplan.cli.connection import connect

if TYPE_CHECKING:
    from theatreplan.service.export import Export


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write. It will hold patient data.")],
    start: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="The horizon's first day.  [default: the last one]"),
    ] = None,
    today: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="Export as on this day.")
    ] = None,
    config: options.Config = None,
) -> None:
    """Write the service's state as a snapshot with its schedule, for explain, compare, replay and advise."""
    from theatreplan.service.export import SCHEDULE_FILE, export_horizon
    from theatreplan.words import format_count

    with connect(config) as service, terminal.show_progress() as show:
        day = today.date() if today else service.today()
        show(f"writing {folder}")
        done = export_horizon(service, folder, day, start.date() if start else None)
    terminal.print_remarks(_list_notes(done), _list_warnings(done, day))
    on_day = f" --today {done.run.today}" if done.run.today != date.today() else ""
    terminal.print_lines(
        f"Exported version {done.version.version} of the horizon from {done.version.horizon_start}, "
        f"as run {done.run.id} read it on {done.run.today}: "
        f"{format_count(done.cases, 'case')}, and {format_count(done.bookings, 'booking')} still to come.",
        "The folder holds patient data, and is never purged. Delete it when you are done.",
        f"Next: theatreplan explain {quote(str(folder))} {quote(str(folder / SCHEDULE_FILE))} CASE_ID{on_day}",
    )


def _list_notes(done: "Export") -> list[str]:
    from theatreplan.words import format_count

    return [
        f"The horizon from {start} has {format_count(cases, 'booking')} still to come. Those cases are not on this "
        f"list, and their beds are in the table of inpatients. To see them, export with --start {start}"
        for start, cases in done.elsewhere.items()
    ]


def _list_warnings(done: "Export", today: date) -> list[str]:
    from theatreplan.words import format_count

    warnings = []
    if (today - done.run.today).days > 1:
        warnings.append(f"The tables are those of {done.run.today}. `theatreplan run --open-horizons` reads them again")
    if done.excused_bed_days:
        warnings.append(
            f"Some bookings stand although a ward is too full. To let them fit, as the service does, "
            f"{format_count(done.excused_bed_days, 'bed-day')} of other patients are left out"
        )
    if done.unfit:
        warnings.append(
            f"The schedule lacks {format_count(done.unfit, 'booking')} that the written tables do not allow"
        )
    return warnings
