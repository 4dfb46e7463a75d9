"""How HiGHS is run: exceptions reach the caller, and a failed solve gives no bound."""

import os
import signal
from math import inf

import pytest

from tests.support.problems import random_problem
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.groups import Grouping
from theatreplan.optimizer.model.highs import load_matrix, read_bound, run_highs
from theatreplan.optimizer.model.matrix import compile_directly


class TaskTimeOut(BaseException):
    """Like Airflow's timeout, this is not a subclass of Exception."""


@pytest.fixture
def highs():
    return load_matrix(compile_directly(Grouping(random_problem(3, cases=200, sessions=20))).matrix, integer=True)


def deadline_that(action):
    """Return a deadline that calls `action` the first time that one of HiGHS's callbacks reads it."""
    actions = iter([lambda: None, action])

    class ActingDeadline(Deadline):
        @property
        def left(self):
            next(actions, lambda: None)()
            return super().left

    return ActingDeadline(60)


def time_out(*_):
    raise TaskTimeOut


def test_a_signal_handlers_exception_reaches_the_caller(highs):
    before = signal.signal(signal.SIGUSR1, time_out)
    try:
        with pytest.raises(TaskTimeOut):
            run_highs(highs, deadline_that(lambda: os.kill(os.getpid(), signal.SIGUSR1)))
    finally:
        signal.signal(signal.SIGUSR1, before)


def test_a_callbacks_own_exception_reaches_the_caller(highs):
    with pytest.raises(TaskTimeOut):
        run_highs(highs, deadline_that(time_out))


def test_a_solve_that_ended_in_an_error_bounds_nothing(highs):
    highs.cbMipInterrupt.subscribe(lambda _: 1 / 0)
    highs.run()
    assert highs.getModelStatus().name == "kSolveError"
    assert read_bound(highs) == -inf
