"""What must hold of every design."""

import numpy as np
import pytest

import lqmanifolds as lqm
from lqmanifolds.optimizers import NewtonTrustRegion, Status
from tests.sweep.cases import Case
from tests.sweep.held import settled_outputs
from tests.sweep.plants import left_inverse, mixing


def check(seed, pair=None):
    """Returns the outcome in a word."""
    case, rng = Case.drawn(seed, pair), np.random.default_rng([seed, 1])
    design = case.design()
    if not isinstance(design, Exception):
        is_honest(design, case.cost(case.controller(design), design.modes_left))
        decays(case, design)
        follows(case, design)
        if design.status is Status.SOLVED_DIRECTLY:
            cannot_be_improved(case, design, rng)
        elif design.status is Status.MARGINAL and _has_formula(design):
            is_decaying = "decay_rate" in case.options
            assert is_decaying or design.cost <= 1.01 * design.lower_bound + 1e-9, (
                "far from the bound"
            )
    for name, (other, T) in _equivalents(case, rng).items():
        try:
            is_unchanged(case, design, other, T)
        except AssertionError as error:
            raise AssertionError(f"{name}: {error}") from error
    return type(design).__name__ if isinstance(design, Exception) else design.status.name


def is_honest(design, true):
    """The cost is that of the design, and unless rounding is blamed, not below the bound."""
    assert design.cost == pytest.approx(true, rel=1e-5 if design.converged else 1e-2, abs=1e-9), (
        f"{design.status.name} at {design.cost}, but the cost is {true}"
    )
    if design.status is not Status.INACCURATE:
        assert design.cost >= design.lower_bound * (1 - 1e-6) - 1e-9, "below the bound"


def decays(case, design):
    if "decay_rate" in case.options:
        assert _weighted(case, design) < np.inf, "slower than decay_rate"


def follows(case, design):
    """The servo has the design's feedback, and takes the tracked signal to its set point."""
    H = case.options.get("track", case.options.get("integral_action"))
    if H is None or design.servo is None:
        assert design.servo is None and "track" not in case.options
        assert H is None or "discount" in case.options or np.any(design.modes_left), "no servo"
        return
    servo, p = design.servo, H.shape[1]
    feedback = servo.A, servo.B[:, :p], servo.C, servo.D[:, :p]
    assert all(map(np.allclose, feedback, case.controller(design))), "another feedback"
    if design.converged and case.options.get("decay_rate", 1) > 1e-3:  # or the loop is all but open
        left = np.ravel(design.modes_left)[0]
        y = settled_outputs(case.models[0], servo, case.options, left)
        assert H @ y == pytest.approx(np.eye(len(H)), abs=1e-4), f"settles at {H @ y}"


def cannot_be_improved(case, design, rng):
    """Neither by the package's descent, nor by nudges that only the oracle judges."""
    least = _weighted(case, design)
    if "decay_rate" not in case.options:
        assert design.cost <= design.lower_bound * (1 + 1e-4) + 1e-9, "solved above the bound"
    start = {"K0" if case.solver == "lqr" else "controller0": design}
    descended = case.design(**start, starts=1, optimizer=NewtonTrustRegion(max_iterations=20))
    assert not isinstance(descended, Exception), f"no start: {descended}"
    assert _weighted(case, descended) >= least * (1 - 1e-5) - 1e-9, "descent improves it"
    if design.modes_left:
        return
    *dynamics, C, D = case.controller(design)
    changes = [1e-3 * M * rng.standard_normal(M.shape) for M in (C, D[:, :1])]
    for sign in (1, -1):
        nudged = *dynamics, C + sign * changes[0], D * (1 + sign * 1e-3)
        assert case.cost(nudged, weighted=True) >= least * (1 - 1e-5) - 1e-9, "a nudge improves it"


def is_unchanged(case, design, other, T):
    """A search may end elsewhere from other starts, so it starts from the same design."""
    if isinstance(design, Exception):
        if getattr(design, "proven", False):
            assert isinstance(other.design(), Exception), f"designs, where it said: {design}"
        return
    has_formula = _has_formula(design)
    moved = other.design(**({} if has_formula else _as_start(case, design, T)))
    if isinstance(moved, Exception):
        assert not design.converged, f"refused: {moved}"
        return
    A, B, C, D = other.controller(moved)
    if np.any(moved.modes_left):  # rounding has given the modes a weight in these coordinates
        is_honest(moved, case.cost((A, B @ T, C, D @ T), moved.modes_left))
    else:
        is_honest(moved, other.cost((A, B, C, D)))
    assert moved.modes_left == design.modes_left, "other modes are left"
    if design.converged and moved.converged:
        assert moved.lower_bound == pytest.approx(design.lower_bound, rel=1e-4, abs=1e-9), "bound"
        assert moved.cost == pytest.approx(design.cost, rel=1e-4, abs=1e-9), "cost"
    elif design.converged and has_formula:  # only a pole next to the boundary excuses that
        assert case.options.get("decay_rate", 1) < 1e-3 or "discount" in case.options, moved.status


def _equivalents(case, rng):
    x, equivalents = case.models[0], {}
    if case.has_outputs or "pattern" not in case.options:
        equivalents["mixed states"] = case.in_states(mixing(rng, len(x.A)))
    if case.has_outputs and not {"pattern", "stations"} & set(case.options):
        p = len(x.C)
        equivalents["mixed outputs"] = case.in_outputs(mixing(rng, p))
        if case.solver == "lqr" or not x.V[-1, -1]:
            equivalents["a copied sensor"] = case.in_outputs(
                np.vstack([np.eye(p), 3 * np.eye(p)[-1]])
            )
    return equivalents


def _has_formula(design):
    return len(design.history.cost) == len(design.start_costs) == 1


def _as_start(case, design, T):
    A, B, C, D = case.controller(design)
    back = left_inverse(T)
    if case.solver == "lqr":
        return {"K0": np.hstack([D @ back, C]), "starts": 1}
    return {"controller0": lqm.Controller(A, B @ back, C, D @ back, design.dt), "starts": 1}


def _weighted(case, design):
    return case.cost(case.controller(design), design.modes_left, weighted=True)
