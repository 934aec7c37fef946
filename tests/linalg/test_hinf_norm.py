"""The H∞ norm and its gradient, beside closed forms, a refined grid and SLICOT."""

import numpy as np
import pytest
import scipy.linalg

from lqmanifolds.linalg.hinf_norm import hinf_norm, peak_direction
from tests.limit_checks import norm_of, response


def system(seed, n=None):
    """Stable by a margin from 1e-4 to 1, with no feedthrough, a small one or a dominant one."""
    rng, discrete = np.random.default_rng(seed), seed % 2
    n, m, p = n or rng.integers(1, 9), *rng.integers(1, 4, 2)
    A, margin = rng.standard_normal((n, n)), 10 ** rng.uniform(-4, 0)
    poles = np.linalg.eigvals(A)
    A = (
        A / abs(poles).max() / (1 + margin)
        if discrete
        else A - (poles.real.max() + margin) * np.eye(n)
    )
    B, C, D = (rng.standard_normal(shape) for shape in [(n, m), (p, n), (p, m)])
    return A, B, C, D * rng.choice([0, 1, 100]), discrete


@pytest.mark.parametrize("seed", range(30))
def test_beside_a_grid_in_mixed_units(seed):
    A, B, C, D, discrete = system(seed, 26 if seed > 27 else None)
    units = 10 ** np.random.default_rng(seed).uniform(-5, 5, len(A))
    scaled = A * units[:, None] / units, B * units[:, None], C / units, D, discrete
    true = norm_of(A, B, C, D, discrete)
    assert hinf_norm(*scaled).gain == pytest.approx(true, rel=1e-8)
    assert hinf_norm(*scaled, near=[0.3]).gain == pytest.approx(true, rel=1e-6)


def test_beside_slicot():
    """SLICOT misses a few peaks just above a feedthrough. There ours must be attained."""
    slycot = pytest.importorskip("slycot")
    agreeing = 0
    for seed in range(200):
        A, B, C, D, discrete = system(seed)
        (n, m), ours = B.shape, hinf_norm(A, B, C, D, discrete)
        flags = "CD"[discrete], "I", "S", "D"
        theirs = slycot.ab13dd(*flags, n, m, len(C), A, np.eye(n), B, C, D, 1e-12)[0]
        assert ours.gain >= (1 - 1e-8) * theirs
        if ours.gain <= (1 + 1e-8) * theirs:
            agreeing += 1
        else:
            s = 1j * np.array([ours.frequency])
            there = response(A, B, C, D, np.exp(s) if discrete else s)[0]
            assert np.linalg.norm(there, 2) == pytest.approx(ours.gain, rel=1e-10)
    assert agreeing >= 195


@pytest.mark.parametrize("damping", [0.5, 1e-3, 1e-7])
def test_a_resonance(damping):
    A, B, C = np.array([[0, 1], [-1e6, -2e3 * damping]]), np.array([[0], [1e6]]), np.eye(1, 2)
    gain, frequency = hinf_norm(A, B, C, np.zeros((1, 1)))
    assert gain == pytest.approx(1 / (2 * damping * np.sqrt(1 - damping**2)), rel=1e-8)
    assert frequency == pytest.approx(1e3 * np.sqrt(1 - 2 * damping**2), rel=1e-4)


@pytest.mark.parametrize(("modes", "inputs"), [(40, 1), (55, 10)])
def test_the_highest_of_many_light_resonances(modes, inputs):
    rng = np.random.default_rng(modes)
    speeds, heights = np.geomspace(1, 1e3, modes), rng.uniform(0.9, 1, modes)
    A = scipy.linalg.block_diag(*(w * np.array([[-1e-5, 1], [-1, -1e-5]]) for w in speeds))
    B = np.kron(2e-5 * speeds * heights, [1, 0])[:, None] * np.full(inputs, inputs**-0.5)
    C = np.tile([[1.0, 0]], modes)
    assert hinf_norm(A, B, C, np.zeros((1, inputs))).gain == pytest.approx(heights.max(), rel=1e-5)


def test_flat_and_empty_responses():
    one, none = np.ones((1, 1)), np.zeros((0, 0))
    assert hinf_norm(-one, one, -2 * one, one).gain == pytest.approx(1, rel=1e-12)  # all-pass
    assert hinf_norm(-one, one, -one, one) == (1, np.inf)  # high-pass
    assert hinf_norm(0 * one, one, one, 0 * one, True).gain == pytest.approx(1)  # a delay
    assert hinf_norm(-0.5 * one, one, one, 0 * one, True) == pytest.approx((2, np.pi))
    assert hinf_norm(none, np.zeros((0, 1)), np.zeros((1, 0)), 3 * one).gain == 3
    assert hinf_norm(-np.eye(2), np.eye(2, 1), np.eye(1, 2, 1), 0 * one).gain == 0


@pytest.mark.parametrize("seed", range(16))
def test_the_gradient(seed):
    *matrices, discrete = system(seed)
    changes = [np.random.default_rng(seed).standard_normal(M.shape) for M in matrices]

    def moved(t):
        return hinf_norm(*(M + t * E for M, E in zip(matrices, changes, strict=True)), discrete)

    v, x, u, p = peak_direction(*matrices, moved(0).frequency, discrete)
    dA, dB, dC, dD = changes
    slope = (p.conj() @ (dA @ x + dB @ v) + u.conj() @ (dC @ x + dD @ v)).real
    assert slope == pytest.approx((moved(1e-7).gain - moved(-1e-7).gain) / 2e-7, rel=1e-3)
