"""Turns theatreplan's own errors into a message and an exit status."""

import logging
import signal
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from theatreplan.cli import terminal

if TYPE_CHECKING:
    from theatreplan.etl.errors import Fault
    from theatreplan.optimizer.checker import Violation


BROKEN_RULE_STATUS = 1
BAD_INPUT_STATUS = 2
UNAVAILABLE_STATUS = 3

MAX_FAULTS = 60
MAX_FAULTS_OF_A_KIND = 5


@contextmanager
def report_errors() -> Iterator[None]:
    """Print warnings as they are logged. On one of theatreplan's own errors, print it and exit."""
    logging.getLogger("theatreplan").addHandler(_WARNING_PRINTER)
    # Exit by an exception, so that servers are stopped and unfinished files are removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    except Exception as error:
        from theatreplan.etl.errors import InputError
        from theatreplan.failures import UNAVAILABLE
        from theatreplan.optimizer.result import PinConflictError

        if isinstance(error, InputError):
            terminal.print_error("Error:", *describe_faults(error.faults))
        elif isinstance(error, PinConflictError):
            terminal.print_error("Error: these pins break a rule. Clear or change their pinned_session or booked_date.")
            terminal.print_error(*describe_violations(error.violations))
        elif isinstance(error, UNAVAILABLE):
            terminal.print_error(f"Error: {error}")
        else:
            raise
        sys.exit(choose_exit_status(error))


def choose_exit_status(error: Exception) -> int:
    from theatreplan.failures import BAD_INPUT

    return BAD_INPUT_STATUS if isinstance(error, BAD_INPUT) else UNAVAILABLE_STATUS


def describe_faults(faults: Sequence["Fault"]) -> list[str]:
    """Return a line for each fault. If there are many, return only the first few of each kind."""
    by_kind: dict[object, list[Fault]] = {}
    for fault in faults:
        by_kind.setdefault((fault.source, fault.column, fault.problem), []).append(fault)
    limit = len(faults) if len(faults) <= MAX_FAULTS else MAX_FAULTS_OF_A_KIND
    lines = []
    for alike in by_kind.values():
        lines += [fault.describe(with_value=True) for fault in alike[:limit]]
        if len(alike) > limit:
            lines.append(f"  … and {len(alike) - limit:,} more rows like these.")
    return lines


def describe_violations(violations: Iterable["Violation"]) -> list[str]:
    """Return a line for each broken rule, with its cases."""
    lines = []
    for violation in violations:
        noun = "cases" if len(violation.cases) > 1 else "case"
        lines.append(f"{violation.rule}: {violation.message} ({noun} {', '.join(violation.cases)})")
    return lines


class _WarningPrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        terminal.print_warning(record.getMessage())


_WARNING_PRINTER = _WarningPrinter(logging.WARNING)
"""There is only one, so a program that runs several commands still gets each warning once."""
