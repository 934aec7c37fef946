"""The search spends its work where there is something to gain."""

import re

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import lqmanifolds as lqm
from lqmanifolds.feedback.continuation import continuation
from lqmanifolds.solvers.gains.search import run


def test_continuation_gives_up_on_a_pole_that_does_not_move():
    rates = []

    def improved(K, rate, price):
        rates.append(rate)
        return K

    reached = continuation(lambda K: 1.0, lambda K: False, improved, np.ones((1, 1)), 0.1)
    assert not reached.stabilizes and len(rates) <= 3


def test_spare_starts_end_at_a_dead_end_that_recurs():
    """Feedback of the position cannot stabilize s² - s + k, whatever lies beside it."""
    A = scipy.linalg.block_diag([[0, 1], [0, 1]], -np.eye(58))
    with pytest.raises(lqm.NotStabilizableError) as failure:
        lqm.lqr(A, np.eye(60)[1], 1, 1, C=np.eye(60)[0])
    assert not failure.value.proven and abs(failure.value.pole.real - 0.5) < 0.01
    assert int(re.search(r"in (\d+) starts", str(failure.value))[1]) <= 10


def test_the_first_start_wakes_a_controller_state_that_nothing_drives():
    """A double integrator needs a lead, and every gradient toward one vanishes without it."""
    A, B, C = np.diag([1.0, 0], 1), np.eye(3)[:, 1:], np.eye(3)[::2]
    design = lqm.lqr(A, B, 1, 1, C=C, starts=1)
    assert len(design.start_costs) == 1
    assert np.linalg.eigvals(A - B @ design.K @ C).real.max() < 0


def test_only_the_best_unfinished_starts_go_on(monkeypatch):
    example = lqm.examples.pendulum_chain(2)
    arguments = example.plant, example.Q, example.R
    expected = lqm.lqr(*arguments, pattern=example.pattern)
    monkeypatch.setattr(run, "_SCREENING_ITERATIONS", 1)
    design = lqm.lqr(*arguments, pattern=example.pattern)
    assert design.converged
    assert_allclose(design.K, expected.K, atol=1e-4)
    assert np.isclose(design.start_costs, expected.cost, rtol=1e-10).sum() == 2
