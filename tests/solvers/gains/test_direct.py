"""The direct design is the one that the search would give."""

import dataclasses
import importlib
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lqmanifolds as lqm
from tests.hard_equations import hard_equations

module = importlib.import_module("lqmanifolds.solvers.gains.static.specification")
A, B = np.array([[0.0, 1], [2, -1]]), np.array([[0.0], [1]])


def searched(monkeypatch, *arguments, **options):
    with monkeypatch.context() as patch:
        patch.setattr(module, "direct_solution", lambda *_: None)
        return lqm.lqr(*arguments, **options)


class Searching(Exception):
    pass


def direct(monkeypatch, *arguments, **options):
    def refuse(*_, **__):
        raise Searching

    with monkeypatch.context() as patch:
        patch.setattr("lqmanifolds.solvers.gains.search.run.Search.__call__", refuse)
        patch.setattr("pymanopt.manifolds.manifold.Manifold.__init__", refuse)
        patch.setattr("lqmanifolds.optimizers.result.History.__init__", refuse)
        return lqm.lqr(*arguments, **options)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 1), (4, 2), (7, 1)])
def test_hard_plants_get_the_verdict_of_the_search(n, m, dt, monkeypatch):
    count = 0
    for equation in hard_equations(1, 36, n, m, dt):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                design = direct(monkeypatch, **equation, dt=dt)
            except (Searching, lqm.InputError):
                continue
            expected = searched(monkeypatch, **equation, dt=dt)
        count += 1
        assert design.status is expected.status
        assert design.cost == pytest.approx(expected.cost, rel=1e-6)
        assert design.cost * (1 - 1e-6) < design.lower_bound < design.cost
        sizes = expected.P.diagonal() ** 0.5
        assert (np.abs(design.P - expected.P) <= 1e-5 * np.outer(sizes, sizes)).all()
        assert_allclose(
            design.poles, lqm.Plant(equation["A"], equation["B"], dt=dt).poles(design.K)
        )
    assert count >= 12


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"dt": 0.1, "N": [0.1, 0.2]},
        {"E": [[2, 1], [0, 1]], "Sigma": [1, 0]},
        {"integral_action": [1, 0], "starts": 3},
        {"C": np.eye(2), "pattern": [1, 1]},
    ],
)
def test_every_field_is_that_of_the_search(options, monkeypatch):
    design = pickle.loads(pickle.dumps(direct(monkeypatch, A, B, 1, 1, **options)))
    expected = searched(monkeypatch, A, B, 1, 1, **options)
    assert repr(design) == repr(expected)
    for field in dataclasses.fields(design):
        ours, theirs = getattr(design, field.name), getattr(expected, field.name)
        assert type(ours) is type(theirs)
        if field.name == "history":
            assert list(ours) == list(theirs)
            assert_allclose(ours.cost, theirs.cost)
        elif field.name == "_loops":
            assert design.disk_margin == pytest.approx(expected.disk_margin, rel=1e-7)
        elif isinstance(ours, lqm.Controller):
            assert_allclose(ours.D, theirs.D, rtol=1e-9)
        elif isinstance(ours, np.ndarray | float):
            assert_allclose(ours, theirs, rtol=1e-9)
        else:
            assert ours == theirs


def test_the_history_is_of_the_gain_as_it_was_returned():
    design = lqm.lqr(A, B, 1, 1)
    design.K[:] = 0
    assert design.history.cost == pytest.approx([design.cost])


def test_a_stored_design_names_no_internal_class(monkeypatch):
    stored = pickle.dumps(direct(monkeypatch, A, B, 1, 1))
    assert b"Task" not in stored and b"direct" not in stored.replace(b"directly", b"")
