from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pymanopt.optimizers import ParticleSwarm, SteepestDescent, TrustRegions

import lqmanifolds as lqm
from lqmanifolds.optimizers import LBFGS, QRNPO, Interrupted, RankOneSubspaceDescent, Status

EXAMPLE = lqm.examples.two_state_plant()


def compare(optimizers, **options):
    return lqm.compare(EXAMPLE.problem(), optimizers, **{"initial_point": EXAMPLE.K0, **options})


@pytest.mark.parametrize(
    "optimizer", [LBFGS(), TrustRegions(verbosity=0), SteepestDescent(verbosity=0)], ids=str
)
def test_a_run_is_the_optimizers_own(optimizer):
    (result,) = compare([optimizer], keep_points=True).values()
    problem, history = EXAMPLE.problem(), result.history
    assert np.array_equal(result.point, optimizer.run(problem, initial_point=EXAMPLE.K0).point)
    assert list(history.cost) == [problem.cost(K) for K in history.points]
    assert history.cost[0] == problem.cost(EXAMPLE.K0)
    assert np.isfinite(result.gradient_norm)


def test_pymanopts_reasons_become_statuses():
    runs = compare(
        {
            Status.SMALL_GRADIENT: TrustRegions(verbosity=0),
            Status.MAX_ITERATIONS: TrustRegions(verbosity=0, max_iterations=2),
            Status.MAX_TIME: SteepestDescent(verbosity=0, max_time=0),
            Status.SMALL_STEP: SteepestDescent(verbosity=0, min_step_size=0.1),
        }
    )
    assert [str(run.status) for run in runs.values()] == list(runs)


def test_names_tell_optimizers_apart():
    assert list(compare([QRNPO(), QRNPO("euclidean"), LBFGS(), LBFGS()])) == [
        "QRNPO(connection='riemannian')",
        "QRNPO(connection='euclidean')",
        "LBFGS #1",
        "LBFGS #2",
    ]


def test_without_a_start_all_share_a_random_one():
    first, second = compare([LBFGS(), TrustRegions(verbosity=0)], initial_point=None).values()
    assert first.history.cost[0] == second.history.cost[0]


def test_a_refusal_is_a_row_of_the_table():
    runs = compare({"<ours>": LBFGS(), "other": RankOneSubspaceDescent()})
    assert list(runs) == ["<ours>"]
    assert isinstance(runs.failures["other"], lqm.InputError)
    assert all(text in str(runs) for text in ["43.56186815", "converged", "needs"])
    assert "<td>&lt;ours&gt;</td><td>43.56186815</td>" in runs._repr_html_()


def test_ctrl_c_keeps_the_finished_runs():
    def interrupt(iterate):
        raise KeyboardInterrupt

    with pytest.raises(Interrupted) as caught:
        compare([QRNPO(), LBFGS(callback=interrupt), TrustRegions()])
    statuses = [run.status for run in caught.value.result.values()]
    assert statuses == [Status.SMALL_GRADIENT, Status.INTERRUPTED]


@pytest.mark.parametrize("optimizers", [[], [LBFGS], LBFGS(), "LBFGS"])
def test_refusals(optimizers):
    with pytest.raises(lqm.InputError, match="optimizers must be"):
        compare(optimizers)


def test_a_particle_swarm_keeps_to_the_seed():
    example, swarm = lqm.examples.pendulum_chain(2), ParticleSwarm(max_iterations=3, verbosity=0)

    def design(executor):
        np.random.seed(executor is None)  # noqa: NPY002
        with pytest.warns(lqm.ConvergenceWarning):
            options = {"optimizer": swarm, "starts": 2, "executor": executor}
            K = lqm.lqr(example.plant, 1, 1, pattern=example.pattern, **options).K
        assert np.random.rand() == np.random.RandomState(executor is None).rand()  # noqa: NPY002
        return K

    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(design(None), design(pool))
