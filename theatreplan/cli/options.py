"""Arguments that several commands take."""

from datetime import datetime
from math import isfinite
from pathlib import Path
from typing import Annotated, Literal

import typer


def check_seconds(seconds: float | None) -> float | None:
    """Return a time limit unchanged, or refuse one that is out of range."""
    if seconds is not None and not (isfinite(seconds) and 0 < seconds <= 86_400):
        raise typer.BadParameter("give more than 0 seconds, and at most a day")
    return seconds


_TIME_LIMIT = typer.Option(metavar="S", callback=check_seconds, help="Seconds for all solving.")

Snapshot = Annotated[Path, typer.Argument(metavar="SNAPSHOT", help="A folder of tables and hospital.toml.")]
Snapshots = Annotated[list[Path], typer.Argument(metavar="SNAPSHOT...", help="Folders of tables and hospital.toml.")]
ScheduleFile = Annotated[Path, typer.Argument(metavar="SCHEDULE.csv", help="A table of case_id and session_id.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]
TimeLimit = Annotated[float, _TIME_LIMIT]
OptionalTimeLimit = Annotated[float | None, _TIME_LIMIT]
Threads = Annotated[int, typer.Option(min=1, max=64, metavar="N", help="Independent searches, side by side.")]
Jobs = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Lists or years solved at once.  [default: all cores]")
]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="Another seed gives another, equally good schedule.")]
Polish = Annotated[bool, typer.Option(help="Improve the schedule beyond its targets.")]
Preset = Annotated[
    Literal["patients", "paper"] | None, typer.Option(help="How due dates count.  [default: the settings' policy]")
]
Today = Annotated[
    datetime | None, typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="The days before this one are frozen.")
]
Config = Annotated[Path | None, typer.Option(metavar="FILE", help="hospital.toml.  [default: THEATREPLAN_CONFIG]")]
