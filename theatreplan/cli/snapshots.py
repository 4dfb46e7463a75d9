"""Reads, solves and writes for the commands that work on folders, and prints the progress."""

from collections.abc import Container, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from theatreplan.cli import results, terminal

if TYPE_CHECKING:
    from theatreplan.etl.files.schedule_file import Booking
    from theatreplan.etl.snapshot import Snapshot
    from theatreplan.optimizer.problem import Preset, Problem
    from theatreplan.plan.plan import Plan


def name_folders(folders: Sequence[Path]) -> dict[str, Path]:
    """Return the folders by name. A name that repeats gets the folder's position after it."""
    by_name: dict[str, Path] = {}
    for position, folder in enumerate(folders, 1):
        name = folder.resolve().name
        by_name[f"{name} ({position})" if name in by_name else name] = folder
    return by_name


def read_snapshot(
    folder: Path, schedule: Path | None = None, *, policy: "Preset | None" = None
) -> tuple["Snapshot", "Problem"]:
    """Load a snapshot, and print its notes and warnings."""
    with terminal.show_progress() as show:
        show(f"reading {folder}")
        from theatreplan.workflows.schedule import load_folder

        snapshot, problem = load_folder(folder, schedule, policy=policy)
    terminal.print_remarks(snapshot.notes, snapshot.warnings)
    return snapshot, problem


def read_bookings(file: Path, snapshot: "Snapshot") -> list["Booking"]:
    """Read a schedule file, and print its notes."""
    from theatreplan.etl.files.schedule_file import read_schedule

    bookings, notes = read_schedule(file, snapshot)
    terminal.print_remarks(notes)
    return bookings


def solve_snapshot(
    snapshot: "Snapshot",
    problem: "Problem",
    previous: Sequence["Booking"] | None = None,
    known: Container[str] = (),
    **solver_options: Any,
) -> "Plan":
    """Call `make_plan`, and show its progress. Ctrl-C ends the search with the best schedule so far."""
    from theatreplan.optimizer.result import Options, Progress
    from theatreplan.workflows.schedule import make_plan

    with terminal.show_progress() as show, terminal.stop_on_interrupt() as stop:

        def show_stage(progress: Progress) -> None:
            if progress.objective is None:
                show(progress.stage)
            else:
                show(f"{progress.stage} (objective {progress.objective:.4f}, bound {progress.bound:.4f})")

        options = Options(**solver_options, progress=show_stage, stop=stop)
        return make_plan(snapshot, problem, options, previous, known=known)


def save_plan(plan: "Plan", out: Path, previous_calendar: Path | None = None) -> None:
    """Write the plan's files, and print its summary."""
    from theatreplan.outputs.schedule.calendar import CALENDAR
    from theatreplan.outputs.schedule.files import write_plan

    write_plan(plan, out, previous_calendar or out / CALENDAR)
    results.print_summary(plan.summary)
    terminal.print_lines(f"Open {out / 'report.html'}")
