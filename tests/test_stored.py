"""What a release stored opens whole. `stored/write.py` wrote each folder with that release."""

import dataclasses
import io
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import lqmanifolds as lqm
from lqmanifolds.cli import main

RELEASES = sorted(Path(__file__).parent.glob("stored/release_*"))
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


@pytest.fixture
def objects(release):
    return pickle.loads((release / "objects.pickle").read_bytes())


@every_release
def test_objects_print_and_have_every_field(objects):
    assert len(objects) >= 11
    for value in objects.values():
        again = pickle.loads(pickle.dumps(value))
        assert repr(value).replace(hex(id(value)), hex(id(again))) == repr(again)
        for field in dataclasses.fields(value) if dataclasses.is_dataclass(value) else []:
            assert hasattr(value, field.name)


def named_classes(data):
    """Those of this package that a pickle names."""
    found = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            value = super().find_class(module, name)
            found.update([value] if module.startswith("lqmanifolds") else [])
            return value

    Recorder(io.BytesIO(data)).load()
    return found


def public_names():
    modules = lqm, lqm.optimizers, lqm.examples
    return [getattr(module, name) for module in modules for name in module.__all__]


@every_release
def test_what_was_migrated_is_stored_with_public_classes_only(objects):
    objects.pop("controller problem", None)  # a problem is sent to workers, and not stored
    assert all(x in public_names() for x in named_classes(pickle.dumps(objects)))


def test_new_results_are_stored_with_public_classes_only():
    A, B, C, E = lqm.examples.finite_element_heat(15)
    large, D = lqm.Plant(A, B, C, E=E), 0.1 * np.eye(2)
    options = {"integral_action": [1, 0], "discount": 0.9}
    timing = {"sample_time": 0.1, "delay": 0.15}
    objects = [
        large,
        lqm.lqr(A, B, 1, 1, C=C, D=D, E=E, pattern=np.eye(2, 3), method="projection", **options),
        lqm.lqg(large, 1, 1, 1, 1, order=1, method="projection", **options),
        lqm.lqr(-1, 1, 1, 1),
        lqm.lqg(lqm.Plant(-1, 1), 1, 1, 1, 1, track=1, **timing),
        lqm.kalman(lqm.Plant(-1, 1), 1, 1),
        lqm.sparsify(-1, 1, 1, 1, **timing),
        lqm.sparsify(-np.eye(2), np.eye(2), 1, 1, C=np.eye(2), D=D, **options),
    ]
    data = pickle.dumps(objects)
    assert all(x in public_names() for x in named_classes(data))
    _, gain, controller, *_, path = pickle.loads(data)
    assert np.trace(gain.P) == pytest.approx(gain.cost, abs=4 * gain.cost_error)
    for design in (gain, controller):
        assert_allclose(design.poles[:2], design.slowest_poles[:2], rtol=1e-6)
    assert path.at(3).cost == objects[-1].at(3).cost


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_a_fresh_process_opens_a_pickle_without_importing_first(release):
    script = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))"
    subprocess.run([sys.executable, "-c", script, release / "objects.pickle"], check=True)


@every_release
def test_objects_still_work(objects):
    plant, design = objects["plant"], objects["design"]
    again = lqm.lqr(plant, 1, 1, pattern=objects["example"].pattern)
    K, _, poles = design
    assert design.converged
    assert plant.E is None
    assert_allclose(K, again.K, rtol=1e-5)
    assert_allclose(poles, plant.poles(K))
    assert objects["example"].problem().cost(K) == pytest.approx(design.history.cost[-1])
    assert objects["comparison"]["QRNPO"].cost == pytest.approx(again.cost)
    assert np.array_equal(objects["result"].last_point, objects["result"].history.points[-1])
    assert np.array_equal(
        objects["comparison"]["QRNPO"].last_point, objects["comparison"]["QRNPO"].point
    )
    assert_allclose(objects["care"].K, lqm.lqr(plant, 1, 1).K)
    assert lqm.lqr(objects["sampled plant"], 1, 1).dt == 0.1


@every_release
@pytest.mark.parametrize("name", ["gain.mat", "gain.npz"])
def test_the_command_still_writes_what_it_wrote(release, name, tmp_path):
    assert main(["--out", str(tmp_path / name)]) == 0
    load = np.load if name.endswith("npz") else scipy.io.loadmat
    old, new = dict(load(release / name)), dict(load(tmp_path / name))
    for key in (key for key in old if not key.startswith("__")):
        assert (old[key].shape, old[key].dtype.kind) == (new[key].shape, new[key].dtype.kind)
        if old[key].dtype.kind != "U":
            assert_allclose(new[key], old[key], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda folder: folder.name)
def test_controllers_paths_and_projected_designs_still_work(objects):
    large, design = objects["large plant"], objects["projected design"]
    assert_allclose(design.poles[:3], large.poles(design.K)[:3])
    assert np.trace(design.P) == pytest.approx(design.cost, rel=1e-2)
    design = objects["projected controller design"]
    assert_allclose(design.poles[:3], design.slowest_poles[:3], rtol=1e-6)
    design = objects["controller design"]
    again = lqm.lqg(objects["sampled plant"], 1, 1, 1, 1, controller0=design)
    assert again.cost == pytest.approx(design.cost)
    problem = objects["controller problem"]
    assert problem.cost(problem.manifold.as_point(design.controller)) == pytest.approx(design.cost)
    assert lqm.optimizers.NewtonTrustRegion().run(problem).cost == pytest.approx(design.cost)
    assert objects["path"].at(5).cost <= objects["path"].at(4).cost
