"""What all optimizers share: stopping, the history, callbacks and Ctrl-C."""

import numpy as np
import pymanopt
import pytest

import lqmanifolds as lqm
from lqmanifolds.optimizers import GradientDescent, Interrupted, Status

EXAMPLE = lqm.examples.two_state_plant()


def run(K0=EXAMPLE.K0, **options):
    return GradientDescent(**options).run(EXAMPLE.problem(), initial_point=K0)


@pytest.mark.parametrize(
    ("options", "status", "converged"),
    [
        ({}, Status.SMALL_GRADIENT, True),
        ({"min_gradient_norm": 1e-2}, Status.SMALL_GRADIENT, True),
        ({"target_cost": 100}, Status.COST_REACHED, True),
        ({"max_iterations": 3}, Status.MAX_ITERATIONS, False),
        ({"max_cost_evaluations": 5}, Status.MAX_EVALUATIONS, False),
        ({"max_time": 0}, Status.MAX_TIME, False),
        ({"min_step_size": 1e-2}, Status.SMALL_STEP, False),
        ({"callback": lambda iterate: iterate.cost < 100}, Status.CALLBACK, False),
        ({"step": 1e3}, Status.DIVERGED, False),
    ],
)
def test_stopping_rules(options, status, converged):
    result = run(**options)
    assert (result.status, result.converged) == (status, converged)
    assert result.cost == pytest.approx(result.history.cost.min(), rel=1e-12)
    assert result.cost == EXAMPLE.problem().cost(result.point)


def test_the_history_runs_from_the_start_to_the_last_iteration():
    result = run(max_iterations=4, keep_points=True, log_verbosity=1)
    history, problem = result.history, EXAMPLE.problem()
    assert isinstance(result, pymanopt.optimizers.optimizer.OptimizerResult)
    assert list(history.iteration) == [0, 1, 2, 3, 4]
    assert list(history.cost) == [problem.cost(K) for K in history.points]
    assert list(history.cost) == list(result.log["iterations"]["cost"])
    assert history.cost_evaluations[-1] == result.cost_evaluations
    assert np.all(np.diff(history.time) >= 0)
    assert run(max_iterations=4).history.points is None


def test_a_start_at_the_optimum_takes_no_step():
    assert run(run().point).iterations == 0


def test_ctrl_c_carries_the_best_result():
    def interrupt(iterate):
        if iterate.cost < 100:
            raise KeyboardInterrupt

    with pytest.raises(Interrupted) as caught:
        run(callback=interrupt)
    assert isinstance(caught.value, KeyboardInterrupt)
    assert caught.value.result.cost == run(target_cost=100).cost


def test_verbosity_prints_each_iteration(capsys):
    run(verbosity=2, max_iterations=3)
    assert len(capsys.readouterr().out.splitlines()) == 5


def test_a_long_run_shows_a_bar_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr("lqmanifolds._progress._DELAY", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    run(max_iterations=3)
    assert "GradientDescent" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"K0": 9 * np.eye(2)}, "initial_point must stabilize"),
        ({"K0": np.ones((2, 2))}, "initial_point must lie in the pattern"),
        ({"step": "wolfe"}, "step must be one of"),
        ({"step": -1}, "step must be a positive number"),
        ({"max_iterations": -1}, "max_iterations must be"),
        ({"callback": 3}, "callback must be a function"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(lqm.InputError, match=message):
        run(**options)


@pytest.mark.parametrize("keep_points", [False, True])
def test_the_last_point_is_not_the_luckiest_sample(keep_points):
    line, luck = pymanopt.manifolds.Euclidean(1), iter([-100])
    problem = pymanopt.Problem(
        line,
        pymanopt.function.numpy(line)(lambda x: x[0] ** 2 + next(luck, 0)),
        euclidean_gradient=pymanopt.function.numpy(line)(lambda x: 2 * x),
    )
    descent = lqm.optimizers.GradientDescent(step=0.25, max_iterations=3, keep_points=keep_points)
    result = descent.run(problem, initial_point=[8])
    assert (result.point, result.last_point) == (8, 1)
