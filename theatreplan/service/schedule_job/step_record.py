"""Records how each step of a run ends: its time, its warnings, and one line that sums it up."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from time import perf_counter

from theatreplan.etl.errors import ServiceError
from theatreplan.etl.store import run_steps, runs
from theatreplan.failures import describe_error, note_run
from theatreplan.service.context import Service

log = logging.getLogger(__name__)


def do_and_record(service: Service, run_id: int, name: str, work: Callable[[], str]) -> None:
    """Do a step's work, and log and store the line that it returns. If it raises, mark the run as failed."""
    started = perf_counter()
    collector = _WarningCollector()
    logging.getLogger("theatreplan").addHandler(collector)
    try:
        outcome = work()
    except BaseException as error:
        note_run(error, run_id)
        step = run_steps.Step(name, perf_counter() - started, describe_error(error), collector.warnings, failed=True)
        with suppress(ServiceError), service.store.transaction() as connection:
            runs.set_status(connection, run_id, "failed", f"{name}: {step.outcome}")
            run_steps.record(connection, run_id, step)
        raise
    finally:
        logging.getLogger("theatreplan").removeHandler(collector)
    with service.store.transaction() as connection:
        run_steps.record(
            connection, run_id, run_steps.Step(name, perf_counter() - started, outcome, collector.warnings)
        )
    log.info("Run %d, %s: %s", run_id, name, outcome)


class _WarningCollector(logging.Handler):
    """Keeps the warnings that this thread logs. Like every log line, they hold no patient data."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.warnings: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if threading.get_ident() == self._thread:
            self.warnings.append(record.getMessage())
