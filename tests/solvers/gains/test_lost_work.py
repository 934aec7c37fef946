"""What is finished survives a deadline, Ctrl-C and a dead executor."""

import functools
import threading
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor

import numpy as np
import pytest

import lqmanifolds as lqm
from lqmanifolds.optimizers import LBFGS, Interrupted, Status
from lqmanifolds.solvers.gains.dynamic.task import ControllerTask
from tests.gain_checks import both_times, growth
from tests.lqg_checks import random_noisy

PENDULUMS = lqm.examples.pendulum_chain(2)
GAIN = {"A": PENDULUMS.plant, "Q": 1, "R": 1, "pattern": PENDULUMS.pattern}


class LateFirst(ThreadPoolExecutor):
    """Runs each task at once, but the first only when its result is asked for, after `wait`."""

    def __init__(self, wait):
        super().__init__(1)
        self.wait, self.count = wait, 0

    def submit(self, function, task):
        wait, self.count = self.wait, self.count + 1

        class Late(Future):
            def result(self):
                wait()
                return function(task)

        future = Late() if self.count == 1 else Future()
        future.set_running_or_notify_cancel()
        if self.count > 1:
            future.set_result(function(task))
        return future


class Dying(ThreadPoolExecutor):
    def __init__(self, tasks, error=BrokenExecutor):
        super().__init__(1)
        self.left, self.error = tasks, error

    def submit(self, *task):
        self.left -= 1
        if self.left < 0:
            raise self.error("a worker died")
        return super().submit(*task)


def interrupt(*_):
    raise KeyboardInterrupt


def test_a_late_first_start_does_not_discard_the_others():
    with LateFirst(lambda: threading.Event().wait(1.5)) as pool:
        design = lqm.lqr(**GAIN, K0=np.zeros((2, 4)), starts=3, executor=pool, max_time=1.5)
    assert design.start_costs[0] == np.inf
    assert design.cost == pytest.approx(lqm.lqr(**GAIN).cost)


def test_ctrl_c_keeps_what_an_executor_has_finished():
    with LateFirst(interrupt) as pool, pytest.raises(Interrupted) as caught:
        lqm.lqr(**GAIN, starts=3, executor=pool)
    assert caught.value.result.cost == pytest.approx(lqm.lqr(**GAIN).cost)
    with LateFirst(interrupt) as pool, pytest.raises(Interrupted) as caught:
        lqm.compare(PENDULUMS.problem(), {"late": LBFGS(), "done": LBFGS()}, executor=pool)
    assert list(caught.value.result) == ["done"]


@both_times
@pytest.mark.parametrize("decay_rate", [0, 0.3])
@pytest.mark.parametrize("name", ["start", "diagnose"])
def test_ctrl_c_early_in_an_order_keeps_the_order_below(name, decay_rate, dt, monkeypatch):
    case, options = random_noisy(dt), {"starts": 2, "decay_rate": decay_rate}
    lower = case.design(order=1, **options)
    method = getattr(ControllerTask, name)
    monkeypatch.setattr(
        ControllerTask,
        name,
        lambda task, *x: interrupt() if task.layout.order == 2 else method(task, *x),
    )
    with pytest.raises(Interrupted) as caught:
        case.design(order=2, **options)
    k = caught.value.result.controller
    assert k.order == 2
    assert caught.value.result.cost == pytest.approx(lower.cost) == case.cost(k)
    assert growth(case.loop(k)[0], dt) < -decay_rate


@pytest.mark.parametrize("error", [BrokenExecutor, RuntimeError])
def test_a_dead_executor_keeps_the_order_below(error):
    case = random_noisy(0)
    with Dying(2, error) as pool, pytest.warns(lqm.ConvergenceWarning):
        design = case.design(order=2, starts=2, executor=pool)
    assert design.status is Status.INTERRUPTED
    assert "a worker died" in design.failures[0]
    assert design.cost == pytest.approx(case.design(order=1, starts=2).cost)


@functools.cache
def serial_path():
    return lqm.sparsify(PENDULUMS.plant, 1, 1)


@pytest.mark.parametrize("tasks", [0, 10])
@pytest.mark.slow
def test_sparsify_goes_on_without_a_dead_executor(tasks):
    with Dying(tasks) as pool, pytest.warns(UserWarning, match="a worker died") as caught:
        path = lqm.sparsify(PENDULUMS.plant, 1, 1, executor=pool)
    assert [warning.filename for warning in caught] == [__file__]
    assert path.complete
    assert np.array_equal(path.costs, serial_path().costs)
