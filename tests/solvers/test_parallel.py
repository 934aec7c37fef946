"""Pickling, and work spread over processes and a Dask cluster."""

import multiprocessing
import os
import pickle
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from pymanopt.optimizers import TrustRegions

import lqmanifolds as lqm
from lqmanifolds import examples, optimizers, problems
from lqmanifolds.optimizers import LBFGS, QRNPO, Interrupted, NewtonTrustRegion
from tests.gain_checks import every_family, random_case
from tests.optimizers.test_every_optimizer import NEED_LOW_RANK_STEPS, OURS

PLANT = examples.third_order_plant().plant
PENDULUMS = examples.pendulum_chain(2)


def copied(value):
    return pickle.loads(pickle.dumps(value))


class FailsOnce(NewtonTrustRegion):
    """Raises in the first run anywhere, or takes that run's process down."""

    def __init__(self, marker, fatal=False):
        super().__init__()
        self.marker, self.fatal = marker, fatal

    def iterates(self, objective, point):
        try:
            Path(self.marker).touch(exist_ok=False)
        except FileExistsError:
            return super().iterates(objective, point)
        if self.fatal:
            time.sleep(1)  # so that the other starts are under way
            os._exit(1)
        raise FloatingPointError("this start broke down")


@pytest.fixture(scope="module")
def dask():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client.get_executor()


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        yield request.getfixturevalue("dask")
    else:
        spawn = multiprocessing.get_context("spawn")
        pool = (
            ThreadPoolExecutor(2) if request.param == "threads" else ProcessPoolExecutor(2, spawn)
        )
        with pool:
            yield pool


def test_probes_give_the_serial_result(executor):
    A, B, Q, R, pattern = examples.mass_network(10, damping=1)
    options = {"pattern": pattern, "method": "probes"}
    serial, spread = (lqm.lqr(A, B, Q, R, **options, executor=e) for e in (None, executor))
    assert np.array_equal(spread.K, serial.K) and spread.cost == serial.cost


def test_lqr_gives_the_serial_result(executor):
    serial, spread = (lqm.lqr(PLANT, 1, 1, starts=8, seed=3, executor=e) for e in (None, executor))
    assert np.array_equal(spread.K, serial.K)
    assert np.array_equal(spread.start_costs, serial.start_costs)


def test_stabilize_gives_the_serial_result(executor):
    arguments = PENDULUMS.plant, PENDULUMS.pattern
    serial, spread = (lqm.stabilize(*arguments, starts=4, executor=e) for e in (None, executor))
    assert np.array_equal(spread, serial)


def test_compare_gives_the_serial_result(executor):
    methods = [QRNPO(), LBFGS(), TrustRegions(verbosity=0), optimizers.RankOneSubspaceDescent()]
    serial, spread = (
        lqm.compare(PENDULUMS.problem(), methods, executor=e) for e in (None, executor)
    )
    assert list(spread) == list(serial)
    assert all(np.array_equal(spread[name].point, serial[name].point) for name in serial)
    assert str(spread.failures) == str(serial.failures)


def test_a_failing_start_does_not_lose_the_others(executor, tmp_path):
    design = lqm.lqr(PLANT, 1, 1, starts=6, optimizer=FailsOnce(tmp_path / "x"), executor=executor)
    assert design.cost == pytest.approx(12.81885)
    assert design.failures == ("FloatingPointError: this start broke down",)
    assert np.isnan(design.start_costs).sum() == 1


def test_a_lost_dask_worker_changes_nothing(dask, tmp_path):
    optimizer = FailsOnce(tmp_path / "lost", fatal=True)
    spread = lqm.lqr(PLANT, 1, 1, starts=6, optimizer=optimizer, executor=dask)
    assert optimizer.marker.exists()
    serial = lqm.lqr(PLANT, 1, 1, starts=6, optimizer=optimizer)
    assert np.array_equal(spread.start_costs, serial.start_costs)


@pytest.mark.slow
def test_a_broken_process_pool_keeps_the_finished_starts(tmp_path):
    optimizer = FailsOnce(tmp_path / "lost", fatal=True)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(copied, [PLANT] * 2))
        design = lqm.lqr(PLANT, 1, 1, starts=6, optimizer=optimizer, executor=pool)
    assert design.converged
    assert "BrokenProcessPool" in design.failures[0]


@every_family
def test_gain_problems_pickle_after_use(family):
    case = random_case(family, True, n=30)
    problem = case.problem()
    result = QRNPO().run(problem, initial_point=case.K0)
    assert QRNPO().run(copied(problem), initial_point=case.K0).cost == copied(result).cost
    assert np.array_equal(copied(result).history.cost, result.history.cost)
    assert np.array_equal(copied(problem.manifold).random_point(), problem.manifold.random_point())
    assert np.array_equal(copied(case.plant).poles(), case.plant.poles())


@pytest.mark.parametrize("name", OURS)
def test_optimizers_pickle(name):
    problem, point = PENDULUMS.problem(), 50 * PENDULUMS.pattern
    if name in NEED_LOW_RANK_STEPS:
        problem, point = problems.NMEProblem(np.tri(2) / 4, 1), np.eye(2)
    first, second = (
        optimizer.run(problem, initial_point=point, callback=lambda at: at.step_size > 0)
        for optimizer in (OURS[name], copied(OURS[name]))
    )
    assert np.array_equal(first.point, second.point)


@pytest.mark.parametrize(
    "problem",
    [
        problems.CAREProblem(-np.eye(2), 1, 1),
        problems.DAREProblem(np.tri(2), 1, 1),
        problems.NMEProblem(np.tri(2) / 4, 1),
        problems.MatrixEquationProblem(lambda X: X + lqm.inv(X) - 3 * np.eye(2), 2),
        problems.LowRankRiccatiProblem(-np.tri(4), np.ones(4), np.ones(4), 2),
    ],
    ids=lambda problem: type(problem).__name__,
)
def test_equation_problems_pickle_after_use(problem):
    point = problem.manifold.random_point()
    gradient = problem.riemannian_gradient(point)
    assert np.array_equal(copied(problem).riemannian_gradient(point), gradient)


def test_results_and_errors_pickle():
    A, B = -np.tri(3), np.ones(3)
    results = [
        lqm.lqr(A, B, 1, 1),
        lqm.solve_care(A, B, 1, 1),
        lqm.solve_nme(A / 9, 1),
        lqm.solve_care_low_rank(A, B, B),
        lqm.compare(PENDULUMS.problem(), [LBFGS()]),
    ]
    assert all(repr(copied(result)) == repr(result) for result in results)
    error = copied(lqm.NotStabilizableError("fixed", 2j, proven=True))
    assert (str(error), error.pole, error.proven) == ("fixed", 2j, True)
    assert copied(Interrupted(results[0])).result.cost == results[0].cost
