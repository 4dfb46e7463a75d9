import os
import signal
import sys
from itertools import count
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from tests.support.snapshots import write_snapshot
from theatreplan.cli import main

pytest_plugins = ["tests.support.service", "tests.support.days"]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


SLOW_FILES = ("test_up", "test_dags", "test_released", "test_tutorial", "test_local", "test_docker", "test_day_by_day")


def pytest_collection_modifyitems(items):
    """Start the slow files first, so that neither worker is left with one of them at the end."""
    rank = {name: index for index, name in enumerate(SLOW_FILES)}
    items.sort(key=lambda item: rank.get(item.path.stem, len(rank)))


@pytest.fixture(scope="session", autouse=True)
def _isolate_environment(tmp_path_factory):
    """Keep the tests away from the database, the mail server and the Airflow of whoever runs them."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("THEATREPLAN_", "AIRFLOW"))]:
            patch.delenv(name)
        patch.setenv("THEATREPLAN_HOME", str(tmp_path_factory.mktemp("home")))
        yield


class CommandResult(NamedTuple):
    """A command's exit status, and all that it printed."""

    status: int
    text: str


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run a command in this process, through the real entry point.

    `replan` and `explain` run a week before the test snapshots' horizon, unless a test gives `--today`.
    """

    def run(*arguments):
        if arguments[:1] in (("replan",), ("explain",)) and "--today" not in arguments:
            arguments = (*arguments, "--today", "2027-01-04")
        monkeypatch.setattr(sys, "argv", ["theatreplan", *map(str, arguments)])
        before = signal.getsignal(signal.SIGTERM)
        with pytest.raises(SystemExit) as ended:
            main()
        signal.signal(signal.SIGTERM, before)
        printed = capsys.readouterr()
        return CommandResult(ended.value.code or 0, printed.out + printed.err)

    return run


@pytest.fixture
def snapshot(tmp_path):
    """Return a function that writes a new snapshot folder, with the given settings and tables."""
    numbers = count(1)
    return lambda settings="", **tables: write_snapshot(tmp_path / f"snapshot-{next(numbers)}", settings, **tables)
