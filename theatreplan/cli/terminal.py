"""Prints lines, tables and progress. What a user wrote is shown as text, never as markup or control codes."""

import re
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from threading import Event


def print_lines(*lines: object) -> None:
    for line in lines:
        print(_escape_controls(line), flush=True)


def print_error(*lines: object) -> None:
    for line in lines:
        print(_escape_controls(line), file=sys.stderr, flush=True)


def print_warning(text: str) -> None:
    print_error(f"Warning: {text}")


def print_remarks(notes: Iterable[str], warnings: Iterable[str] = ()) -> None:
    """Print the notes and warnings about the input, each as a sentence."""
    for note in notes:
        print_error(f"Note: {note}.")
    for warning in warnings:
        print_warning(f"{warning}.")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print plain columns, which stay readable in a pipe and are never cut short."""
    lines = [list(header)]
    for row in rows:
        lines.append(["" if cell is None else _escape_controls(cell) for cell in row])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print_lines("  ".join(map(str.ljust, line, widths)).rstrip())


@contextmanager
def show_progress() -> Iterator[Callable[[str], None]]:
    """Yield a function that shows what is going on.

    On a terminal it updates one line. Elsewhere it prints a line whenever the text before any bracket changes.
    """
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as live:
            task = live.add_task("starting")
            yield lambda text: live.update(task, description=_escape_controls(text))
        return
    last_stage = ""

    def show(text: str) -> None:
        nonlocal last_stage
        if (stage := text.split(" (")[0]) != last_stage:
            last_stage = stage
            print_error(f"... {text}")

    yield show


@contextmanager
def stop_on_interrupt() -> Iterator[Event]:
    """Yield an event that the first Ctrl-C sets. A second Ctrl-C ends the program."""
    stop = Event()

    def on_interrupt(*_: object) -> None:
        stop.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    previous_handler = signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield stop
    finally:
        signal.signal(signal.SIGINT, previous_handler)


def _escape_controls(text: object) -> str:
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], str(text))
