"""What the commands print. Whatever a user wrote is shown as text, never as markup or control codes."""

import logging
import re
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from threading import Event
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from theatreplan.etl.errors import Fault
    from theatreplan.etl.snapshot import Snapshot
    from theatreplan.optimizer.checker import Violation
    from theatreplan.plan.plan import BreachRow

MOST_FAULTS = 60
MOST_BREACHES = 12


def _printable(text: object) -> str:
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], str(text))


def print_lines(*lines: object) -> None:
    for line in lines:
        print(_printable(line), flush=True)


def print_error(*lines: object) -> None:
    for line in lines:
        print(_printable(line), file=sys.stderr, flush=True)


def remarks(snapshot: "Snapshot") -> None:
    print_error(*(f"Note: {it}." for it in snapshot.notes), *(f"Warning: {it}." for it in snapshot.warnings))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Plain columns, which stay readable in a pipe and are never cut short."""
    cells = [list(header), *([_printable("" if cell is None else cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    print_lines(*("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells))


def patients(counts: Mapping[str, int | None]) -> None:
    from theatreplan.words import patient_lines

    print_lines(f"{'. '.join(f'{it.title}: {it.value}' for it in patient_lines(counts))}.", "")


def goals(values: Mapping[str, Mapping[str, Any]]) -> None:
    from theatreplan.words import goal_lines

    table(
        ("goal", "value", "target", "", ""),
        ((it.title, it.value, it.target, it.verdict, it.comment) for it in goal_lines(values)),
    )


def breaches(summary: Mapping[str, Any], patients: Sequence["BreachRow"] = ()) -> None:
    """Print the counts of the protected patients who will be late, and name the first of `patients`."""
    from theatreplan.plan.breaches import breach_lines

    if lines := breach_lines(summary):
        print_lines(*lines, "")
    if patients:
        rows = (
            (late.case_id, late.specialty, late.priority, late.due_date, late.date or "no", late.remedy)
            for late in patients[:MOST_BREACHES]
        )
        table(("case", "specialty", "class", "due", "booked", "what would prevent it"), rows)
        more = len(patients) - MOST_BREACHES
        print_lines(f"… and {more:,} more, in breaches.csv.\n" if more > 0 else "")


def summary(found: Mapping[str, Any]) -> None:
    from theatreplan.words import counted, status_line

    rows = found["rows"]
    parts = [
        f"{count:,} {name.replace('_', ' ')}"
        for name, count in rows.items()
        if name != "read" and (count or name == "scheduled")
    ]
    print_lines(
        f"{counted(rows['read'], 'row')}: {', '.join(parts)}."
        if rows["read"]
        else "The waiting list is empty, so nobody is booked.",
        "",
    )
    if "patients" in found:  # a released version's stored summary has none
        patients(found["patients"])
    goals(found["goals"])
    print_lines("", f"{status_line(found)} Solving took {found['seconds']:.1f} s.")


def fault_lines(faults: Sequence["Fault"]) -> list[str]:
    """Where there are many, the first few of each kind."""
    kinds: dict[object, list[Fault]] = {}
    for fault in faults:
        kinds.setdefault((fault.source, fault.column, fault.problem), []).append(fault)
    shown = len(faults) if len(faults) <= MOST_FAULTS else 5
    lines = []
    for alike in kinds.values():
        lines += [fault.describe(with_value=True) for fault in alike[:shown]]
        lines += [f"  … and {len(alike) - shown:,} more rows like these."] * (len(alike) > shown)
    return lines


def violation_lines(violations: Iterable["Violation"]) -> list[str]:
    return [f"{it.rule}: {it.message} (case{'s' * (len(it.cases) > 1)} {', '.join(it.cases)})" for it in violations]


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A line that says what is going on: live on a terminal, and elsewhere a line for each stage."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as live:
            task = live.add_task("starting")
            yield lambda text: live.update(task, description=_printable(text))
        return
    last = ""

    def show(text: str) -> None:
        nonlocal last
        if (stage := text.split(" (")[0]) != last:
            last = stage
            print_error(f"... {text}")

    yield show


def counting(show: Callable[[str], None], doing: str, things: str) -> Callable[[int, int], None]:
    """For `progress`. Away from a terminal it gives a line for each tenth."""
    return lambda done, total: show(f"{doing}, {10 * (10 * done // max(1, total))}% ({done} of {total} {things})")


@contextmanager
def stop_on_interrupt() -> Iterator[Event]:
    """The first Ctrl-C sets the event, and a second one ends the program."""
    stop = Event()

    def interrupted(*_: object) -> None:
        stop.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    before = signal.signal(signal.SIGINT, interrupted)
    try:
        yield stop
    finally:
        signal.signal(signal.SIGINT, before)


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print_error(f"Warning: {record.getMessage()}")


@contextmanager
def report_errors() -> Iterator[None]:
    """Turn the program's own errors into a message and an exit status."""
    logging.getLogger("theatreplan").addHandler(_Warnings(logging.WARNING))
    signal.signal(
        signal.SIGTERM, lambda number, _: sys.exit(128 + number)
    )  # so that servers and staged files are cleared up
    try:
        yield
    except Exception as error:
        from theatreplan.etl.errors import InputError
        from theatreplan.failures import UNAVAILABLE
        from theatreplan.optimizer.result import PinConflictError

        if isinstance(error, InputError):
            print_error("Error:", *fault_lines(error.faults))
        elif isinstance(error, PinConflictError):
            print_error(
                "Error: these pins cannot hold. Clear or change their pinned_session.",
                *violation_lines(error.violations),
            )
        elif isinstance(error, UNAVAILABLE):
            print_error(f"Error: {error}")
        else:
            raise
        sys.exit(3 if isinstance(error, UNAVAILABLE) else 2)
