"""Plants that users model, with weights and noises, and the same in other coordinates."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg


@dataclass(frozen=True)
class Model:
    """`W` is the covariance of the noise, or for a static gain that of the initial state."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    N: np.ndarray
    W: np.ndarray
    V: np.ndarray
    S: np.ndarray
    dt: float = 0
    E: np.ndarray = None

    def sampled(self, dt):
        n, m = self.B.shape
        step = scipy.linalg.expm(dt * np.pad(np.hstack([self.A, self.B]), ((0, m), (0, 0))))
        A, B = step[:n, :n], step[:n, n:]
        if self.N.any():  # a load, which is held like the input that it adds to
            A[:2, 2:] = B[:2] * np.eye(1, n - 2)
        return replace(self, A=A, B=B, dt=dt)

    def in_states(self, T):
        """``Tx``. Any integrators stay as they are."""
        U = np.linalg.inv(T)
        Ts, Us = (scipy.linalg.block_diag(M, np.eye(len(self.Q) - len(T))) for M in (T, U))
        Tw = Ts[: len(self.W), : len(self.W)]
        x = replace(self, A=T @ self.A @ U, B=T @ self.B, C=self.C @ U, S=T @ self.S)
        x = replace(x, Q=_congruent(Us.T, self.Q), N=Us.T @ self.N, W=_congruent(Tw, self.W))
        return x if self.E is None else replace(x, E=T @ self.E @ U)

    def in_outputs(self, T):
        """``Ty``, where T may have more rows than columns."""
        return replace(self, C=T @ self.C, D=T @ self.D, V=_congruent(T, self.V), S=self.S @ T.T)


def left_inverse(T):
    """From its first rows. Unlike a pseudoinverse, it loses no digits to their units."""
    return np.linalg.inv(T[: T.shape[1]]) @ np.eye(T.shape[1], len(T))


def _congruent(T, M):
    product = T @ M @ T.T
    return (product + product.T) / 2


def model(rng, A, B, C, Q, R=None, N=None, W=None):
    A, B, C, Q = (np.array(M, float) for M in (A, B, C, Q))
    (n, m), p = B.shape, len(C)
    R = 10 ** rng.uniform(-3, 4) * np.eye(m) if R is None else R
    N, W = np.zeros((n, m)) if N is None else N, np.eye(n) if W is None else W
    V = np.diag(10 ** rng.uniform(-2, 0, p))
    return Model(A, B, C, np.zeros((p, m)), Q, R, N, W, V, np.zeros((n, p)))


def laplacian(n):
    gaps = np.diff(np.eye(n), axis=0)
    return gaps.T @ gaps


def free_masses(rng):
    """Two or three on springs, pushed at the ends. The cost may be on their relative motion."""
    k = rng.integers(2, 4)
    L, masses = laplacian(k), 2.0 ** rng.integers(-1, 2, (k, 1))
    stiffness, damping = 2.0 ** rng.integers(-1, 5), 2.0 ** rng.integers(-6, 0)
    A = np.block([[0 * L, np.eye(k)], [-stiffness * L / masses, -damping * L / masses]])
    B = np.eye(2 * k)[:, [k, -1][: rng.integers(1, 3)]]
    weights = [np.eye(2 * k), np.kron(np.eye(2), L), scipy.linalg.block_diag(L, np.eye(k))]
    C = np.eye(2 * k)[[0, k - 1, k]]
    if rng.random() < 0.3:  # a gap and two speeds
        C[:2] = C[0] - C[1], np.eye(2 * k)[-1]
    return model(rng, A, B, C, weights[rng.integers(3)])


def consensus(rng):
    """Nodes that drift together, of which some are driven. Sensors may see only differences."""
    n = rng.integers(3, 5)
    L, is_relative = laplacian(n), rng.random() < 0.4
    B = np.eye(n)[:, : n if rng.random() < 0.5 else 2]
    C = np.diff(np.eye(n), axis=0) if is_relative else np.eye(n)
    return model(rng, -(2.0 ** rng.integers(-3, 1)) * L, B, C, L + (rng.random() < 0.3) * np.eye(n))


def stiff(rng):
    """A slow resonance behind a fast drive, and a slow thermal state."""
    fast, slow = 10 ** rng.uniform(2, 7), 10 ** rng.uniform(-3, -1)
    A = [[0, 1, 0, 0], [-1, -0.2, 1, 0.1], [0, 0, -fast, 0], [0, 0.1, 0, -slow]]
    return model(rng, A, [[0, 0], [0, 0], [fast, 0], [0, 1]], np.eye(4)[[0, 1, 3]], np.eye(4))


def lightly_damped(rng):
    """Two modes of a beam, with collocated or other sensors."""
    damping, second = 10 ** rng.uniform(-4, -2), rng.uniform(2, 7)
    A = scipy.linalg.block_diag(*([[0, w], [-w, -2 * damping * w]] for w in (1, second)))
    B = [[0, 0], [1, 0.5], [0, 0], [rng.choice([-1, 1]), 1]]
    return model(rng, A, B, [[1, 0, 0.5, 0], [0, 1, 0, 1]], np.eye(4), W=np.diag([0.0, 1, 0, 1]))


def balancing_robot(rng):
    """Its position may be measured or not, and weighted or not."""
    A = [[0, 1, 0, 0], [0, -0.1, 2, 0], [0, 0, 0, 1], [0, 0, rng.uniform(4, 20), 0]]
    Q, C = np.diag([rng.integers(2), 1, 1, 1]), np.eye(4)[rng.integers(2) :]
    return model(rng, A, [[0], [1], [0], [2]], C, Q)


def loaded(rng):
    """A damped mass under a constant, random-walk or sinusoidal load d, at a cost on u + d."""
    J = [[0]] if rng.random() < 0.6 else rng.uniform(0.3, 3) * np.array([[0, 1], [-1, 0]])
    A = scipy.linalg.block_diag([[0, 1], [-rng.uniform(0, 2), -rng.uniform(0.2, 2)]], J)
    A[1, 2], n, R = 1, len(A), 2.0 ** rng.integers(-5, 2) * np.eye(1)
    N = R * np.eye(n)[:, [2]]
    Q, W = np.diag([4.0, 1, R.item(), 0][:n]), np.diag([0, 1, 1, 1][:n]) * 1.0
    W[2:] *= rng.choice([0, 0.1, 1])
    return model(rng, A, np.eye(n)[:, [1]], np.eye(n)[: rng.choice([1, 2, 3])], Q, R, N, W)


PLANTS = [free_masses, consensus, stiff, lightly_damped, balancing_robot, loaded]


def mixing(rng, n, orders=2):
    """Skewed coordinates, in units that are up to so many `orders` of magnitude off."""
    U, V = (np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in "UV")
    skew = U * np.geomspace(1, 10, n) @ V if rng.random() < 0.7 else np.eye(n)
    return 10 ** rng.uniform(-orders, orders, (n, 1)) * skew
