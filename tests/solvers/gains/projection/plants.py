"""Sparse plants that are small enough for dense matrices to check."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lqmanifolds.examples import convection_diffusion, finite_element_heat


def rod(n=120, heating=15.0):
    """Two heaters and three sensors. The default heating makes one mode unstable."""
    line = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n)) * (n + 1) ** 2
    x = np.arange(1, n + 1) / (n + 1)

    def patches(*places):
        return np.exp(-(((x[:, None] - places) / 0.07) ** 2))

    A = sp.csc_array(line + heating * sp.eye_array(n))
    return {"A": A, "B": 5 * patches(0.3, 0.8), "C": 10 / n * patches(0.2, 0.55, 0.9).T}


def plate(side=11):
    """Finite elements, with a mass matrix."""
    A, B, C, E = finite_element_heat(side)
    return {"A": A + 25 * E, "B": B / 10, "C": C, "E": E}


def flow(side=11):
    """Convection, whose poles are complex."""
    return dict(zip("ABC", convection_diffusion(side, speed=40), strict=True))


def chain(masses=40, damping=1.0, free=False):
    """Masses and springs, positions first. Two forces; a position and two velocities are read."""
    springs = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(masses, masses))
    springs -= free * sp.diags_array(springs.sum(axis=0))
    identity, states = sp.eye_array(masses), np.eye(2 * masses)
    A = sp.block_array([[None, identity], [-springs, -damping * identity]], format="csc")
    pushed = [masses + 3, masses + masses // 2]
    return {"A": A, "B": states[:, pushed], "C": states[[3, *pushed]]}


def pipe(n, flow, slow, places, sensors=None):
    """Diffusion and upwind flow. Unless `slow` is 0, a last state follows the middle one at that
    rate, and biases every sensor."""
    diffusion, carried = n * n / 9, flow * n
    bands = [diffusion + carried, -2 * diffusion - carried, diffusion]
    A = sp.diags_array(bands, offsets=[-1, 0, 1], shape=(n, n), format="csr")
    if slow:
        A = sp.block_array([[A, None], [1e-3 * sp.eye_array(1, n, k=n // 2), [[-slow]]]])
    states = sp.eye_array(A.shape[0], format="csr")
    B, C = states[places].T.toarray(), states[places if sensors is None else sensors].toarray()
    C[:, n:] = 1
    return {"A": sp.csr_array(A), "B": B, "C": C}


def masses(count, stiffness, damping, places, drag=0.0, tied=False):
    """With a damper beside each spring. Each pushed mass has its position and velocity read."""
    stretches = np.diff(np.eye(count), axis=0, **({"prepend": 0} if tied else {}))
    S, identity = stiffness * stretches.T @ stretches, np.eye(count)
    A = np.block([[0 * S, identity], [-S, -damping * S - drag * identity]])
    states, pushed = np.eye(2 * count), count + np.array(places)
    return {"A": sp.csr_array(A), "B": states[:, pushed], "C": states[[*places, *pushed]]}


def consensus(n, leaders, rng, directed=False):
    """A ring with a few random links, whose mean is free."""
    links = np.roll(np.eye(n), 1, axis=0)
    links[tuple(rng.integers(n, size=(2, n // 4)))] = 1
    links = links + (0.3 if directed else 1) * links.T
    A, states = links - np.diag(links.sum(axis=1)), np.eye(n)
    return {"A": sp.csr_array(A), "B": states[:, leaders], "C": states[leaders]}


def integrators(length, count, gain=1.0):
    """`count` chains of `length` integrators, with every state read."""
    A = sp.kron(gain * sp.eye_array(length, k=1), sp.eye_array(count), format="csr")
    states = np.eye(length * count)
    return {"A": A, "B": states[:, -count:], "C": states}


def sampled(plant, dt=0.01, implicit=0.5):
    """By the theta method, with the share `implicit` of each step taken at its end."""
    A = plant["A"]
    E = plant.get("E", sp.eye_array(A.shape[0]))
    steps = {"A": E + (1 - implicit) * dt * A, "E": E - implicit * dt * A}
    return plant | steps | {"B": dt * plant["B"], "dt": dt}


def dense(M):
    return M.toarray() if sp.issparse(M) else np.asarray(M)


def explicit(plant):
    E = dense(plant.get("E", np.eye(len(plant["B"]))))
    return np.linalg.solve(E, dense(plant["A"])), np.linalg.solve(E, plant["B"])


def lyapunov(F, W, dt):
    """SciPy's solution of FY + YF' + W = 0, or of Y = FYF' + W."""
    if dt:
        return scipy.linalg.solve_discrete_lyapunov(F, W)
    return scipy.linalg.solve_continuous_lyapunov(F, -W)


def refined_lyapunov(F, W, dt):
    """As `lyapunov`, with the digits that a slow pole takes restored in extended precision."""
    Y, long = lyapunov(F, W, dt), F.astype(np.longdouble)
    for _ in range(5):
        residual = W + (long @ Y @ long.T - Y if dt else long @ Y + Y @ long.T)
        Y = Y + (change := lyapunov(F, residual.astype(float), dt))
        if np.abs(change).max() <= 1e-5 * np.abs(Y).max():  # what is left is its square
            break
    return Y
