"""Probes on an executor, and designs that are cut short."""

import itertools
import pickle
from concurrent.futures import Executor, Future

import pytest

import lqmanifolds as lqm
from lqmanifolds import _progress
from lqmanifolds.feedback.network.evaluator import Evaluator

from .plants import masses, true_cost

NETWORK = masses((4, 4), ground=-0.2) | {"decay_rate": 0.1, "method": "probes"}


class Courier(Executor):
    """One worker at the far end of a pickle. It notes what it carries, and dies in the end."""

    def __init__(self, lifetime=10**6):
        self.networks, self.jobs, self.lifetime = 0, 0, lifetime

    def submit(self, function, *arguments):
        data, future = pickle.dumps(arguments), Future()
        self.jobs, self.networks = self.jobs + 1, self.networks + (b"NetworkDynamics" in data)
        if self.jobs > self.lifetime:
            future.set_exception(OSError("the line is dead"))
        else:
            future.set_result(function(*pickle.loads(data)))
        return future


@pytest.fixture(scope="module")
def serial():
    return lqm.lqr(**NETWORK)


def test_the_plant_is_sent_once_for_the_same_result(serial):
    design = lqm.lqr(**NETWORK, executor=(courier := Courier()))
    assert courier.networks == 1 and courier.jobs > 10
    assert design.cost == serial.cost and (design.K == serial.K).all()


def test_a_dead_executor_loses_nothing(serial):
    with pytest.warns(UserWarning, match="executor failed.*the line is dead"):
        design = lqm.lqr(**NETWORK, executor=Courier(lifetime=8))
    assert design.cost == serial.cost and (design.K == serial.K).all()


@pytest.mark.parametrize(
    ("method", "calls"),
    [("probes", 1), ("input_weights", 2), ("estimate", 0), ("slowest_poles", 0)],
)
def test_ctrl_c_keeps_the_best_gain(monkeypatch, method, calls):
    original, counter = getattr(Evaluator, method), itertools.count()

    def interrupted(*arguments):
        if next(counter) == calls:
            raise KeyboardInterrupt
        return original(*arguments)

    monkeypatch.setattr(Evaluator, method, interrupted)
    with pytest.raises(lqm.optimizers.Interrupted) as interrupt:
        lqm.lqr(**(x := masses(8, damping=1)), method="probes")
    design = interrupt.value.result
    assert design.status is lqm.optimizers.Status.INTERRUPTED
    assert design.cost == pytest.approx(true_cost(x, design.K), rel=1e-5)
    assert design.cost < true_cost(x, 0 * design.K)


def test_a_bar_shows_the_progress(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_someone_is_watching", lambda: True)
    monkeypatch.setattr(_progress, "_DELAY", 1e-3)
    lqm.lqr(**NETWORK)
    assert "probes=" in capsys.readouterr().err


@pytest.mark.parametrize("x", [NETWORK, masses(damping=0) | {"method": "probes"}])
def test_no_time_to_stabilize(x):
    with pytest.raises(lqm.NotStabilizableError, match="max_time"):
        lqm.lqr(**x, max_time=0)
