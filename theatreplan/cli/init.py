"""The command `init`."""

from pathlib import Path
from typing import Annotated

import typer

from theatreplan.cli import terminal


def init(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    exports: Annotated[
        list[Path] | None,
        typer.Option("--from", metavar="FILE...", help="Your own exports: draft a hospital.toml that reads them."),
    ] = None,
) -> None:
    """Write a commented starter snapshot, or the settings for your own exports."""
    if context.args and not exports:
        raise typer.BadParameter("give one folder, and any exports after --from", param_hint="DIR")
    if exports:
        # An option takes one value, so the other files arrive as extra arguments.
        _draft_settings(folder, [*exports, *map(Path, context.args)])
        return
    from theatreplan.outputs.starter.snapshot import write_starter

    write_starter(folder)
    terminal.print_lines(f"Wrote a small synthetic snapshot to {folder}. Put your own rows in its tables, then run:")
    terminal.print_lines(f"  theatreplan schedule {folder} --out out")


def _draft_settings(folder: Path, paths: list[Path]) -> None:
    from theatreplan.outputs.starter.draft import write_draft
    from theatreplan.words import format_count

    if folder.is_file():
        raise typer.BadParameter("is a file. Write: init DIR --from FILE...", param_hint="DIR")
    exports, questions = write_draft(folder, paths)
    terminal.print_table(
        ("table", "file", "columns known", "guessed"),
        ((export.table.name, export.path.name, len(export.known), ", ".join(export.guessed)) for export in exports),
    )
    terminal.print_lines("", *(f"{number}. {question}" for number, question in enumerate(questions, 1)))
    terminal.print_lines(
        f"Wrote {folder / 'hospital.toml'}, with {format_count(len(questions), 'question')}. Check it, then run:"
    )
    terminal.print_lines(f"  theatreplan validate {folder}")
