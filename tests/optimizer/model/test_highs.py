"""Where highspy does not do what its caller would expect."""

import os
import signal
from math import inf

import pytest

from tests.support.problems import random_problem
from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.groups import Grouping
from theatreplan.optimizer.model.highs import holding, proven_bound, run
from theatreplan.optimizer.model.matrix import compile_directly


class TaskTimeOut(BaseException):
    """As Airflow's is."""


@pytest.fixture
def highs():
    return holding(compile_directly(Grouping(random_problem(3, cases=200, sessions=20))).matrix, integer=True)


def clock_that(acts):
    """It acts the first time that a callback looks at it."""
    looks = iter([lambda: None, acts])

    class Acting(Deadline):
        @property
        def left(self):
            next(looks, lambda: None)()
            return super().left

    return Acting(60)


def time_out(*_):
    raise TaskTimeOut


def test_a_signal_handlers_exception_reaches_the_caller(highs):
    before = signal.signal(signal.SIGUSR1, time_out)
    try:
        with pytest.raises(TaskTimeOut):
            run(highs, clock_that(lambda: os.kill(os.getpid(), signal.SIGUSR1)))
    finally:
        signal.signal(signal.SIGUSR1, before)


def test_a_callbacks_own_exception_reaches_the_caller(highs):
    with pytest.raises(TaskTimeOut):
        run(highs, clock_that(time_out))


def test_a_solve_that_ended_in_an_error_bounds_nothing(highs):
    highs.cbMipInterrupt.subscribe(lambda _: 1 / 0)
    highs.run()
    assert highs.getModelStatus().name == "kSolveError"
    assert proven_bound(highs) == -inf
