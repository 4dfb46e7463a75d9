"""A set of files is replaced whole, whenever the process is killed."""

import os
import signal
from itertools import count
from pathlib import Path

import pytest

from theatreplan.outputs.common.atomic import recover_files, replace_files, require_writable

NAMES = ("schedule.csv", "changes.csv", "standby.csv", "summary.json")
OLD = {"schedule.csv": "old", "standby.csv": "old", "summary.json": "old"}
NEW = {"schedule.csv": "new", "changes.csv": "new", "summary.json": "new"}
pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork")


def write_set(folder, files):
    with replace_files(folder, NAMES) as stage:
        for name, content in files.items():
            (stage / name).write_text(content)


def read_all(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


def kill_before_move(number, work):
    """Do the work in a child process, which is killed just before its move of this number."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] == signal.SIGKILL
    moves, move = count(), Path.replace
    Path.replace = lambda *paths: os.kill(os.getpid(), signal.SIGKILL) if next(moves) == number else move(*paths)
    try:
        work()
    finally:
        os._exit(0)


@pytest.mark.parametrize("moves_done", range(6))
def test_the_next_command_restores_the_old_set_even_if_that_is_killed_too(tmp_path, moves_done):
    write_set(tmp_path, OLD)
    assert kill_before_move(moves_done, lambda: write_set(tmp_path, NEW))
    kill_before_move(1, lambda: recover_files(tmp_path))
    require_writable(tmp_path)
    assert read_all(tmp_path) == OLD


def test_the_next_writer_leaves_no_hidden_folder(tmp_path):
    write_set(tmp_path, OLD)
    assert kill_before_move(4, lambda: write_set(tmp_path, NEW))
    write_set(tmp_path, NEW)
    assert read_all(tmp_path) == NEW


def test_what_an_earlier_release_left_is_restored(tmp_path):
    for part, files in {"old": OLD, "new": NEW}.items():
        write_set(tmp_path / ".staging-abc" / part, files)
    recover_files(tmp_path)
    assert read_all(tmp_path) == OLD


def test_the_folder_of_a_writer_that_is_alive_is_left_alone_and_has_ordinary_permissions(tmp_path):
    (tmp_path / "ordinary").mkdir()
    with replace_files(tmp_path, NAMES) as stage:
        (stage / "summary.json").write_text("new")
        recover_files(tmp_path)
        assert stage.parent.stat().st_mode == (tmp_path / "ordinary").stat().st_mode
    assert (tmp_path / "summary.json").read_text() == "new"


def test_a_run_of_the_service_clears_up_after_one_that_was_killed_in_an_earlier_version(days):
    days.add_sessions(monday=0)
    days.add_cases("a")
    days.run(-7)
    first = days.find_folder()
    before = sorted(first.iterdir())
    assert kill_before_move(1, lambda: write_set(first, NEW))
    days.add_sessions(tuesday=1)
    days.add_cases("b")
    days.run_nightly(-6)
    assert days.find_folder() != first
    assert sorted(first.iterdir()) == before
