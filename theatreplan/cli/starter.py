"""The command that begins a snapshot folder."""

from pathlib import Path
from typing import Annotated

import typer

from theatreplan.cli import terminal

app = typer.Typer()


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Write a commented starter snapshot."""
    from theatreplan.outputs.starter import write_starter

    write_starter(folder)
    terminal.say(f"Wrote a small synthetic snapshot to {folder}. Put your own rows in its tables, then run:")
    terminal.say(f"  theatreplan schedule {folder} --out out")
