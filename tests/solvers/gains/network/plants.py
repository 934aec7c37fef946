"""Small networks of the kinds that users model, and a dense judge of the gains for them."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import lqmanifolds as lqm


def masses(graph=(4, 5), **options):
    matrices = lqm.examples.mass_network(graph, **options)
    return dict(zip(["A", "B", "Q", "R", "pattern"], matrices, strict=True))


def laplacian(graph):
    A = masses(graph, ground=0)["A"]
    return -A[A.shape[0] // 2 :, : A.shape[0] // 2]


def free_masses(graph=(4, 4), damping=0.0):
    """The cost weighs only differences, so it ignores the common position and speed."""
    L = laplacian(graph)
    return masses(graph, ground=0, damping=damping) | {"Q": sp.block_diag([L, L], format="csr")}


def consensus(graph=(5, 5)):
    """Integrators that are to agree."""
    L = laplacian(graph)
    return {"A": 0 * L, "B": sp.eye_array(L.shape[0]), "Q": L, "R": 1, "pattern": L != 0}


def stiff(graph=12):
    """Each force comes through a motor that is ten thousand times faster than its mass."""
    x = masses(graph, ground=-0.3)
    n, m = x["B"].shape
    A = sp.block_array([[x["A"], x["B"]], [None, -1e4 * sp.eye_array(m)]], format="csr")
    B = sp.vstack([sp.csr_array((n, m)), 1e4 * sp.eye_array(m)], format="csr")
    pattern = sp.hstack([x["pattern"], sp.csr_array((m, m))], format="csr")
    return {"A": A, "B": B, "Q": np.repeat([1.0, 0], [n, m]), "R": 1, "pattern": pattern}


def platoon(count=15):
    """Each car knows its own speed, its gap and the speed of the car ahead, and nothing behind."""
    one, ahead = sp.eye_array(count), sp.eye_array(count, k=-1)
    A = sp.block_array([[0 * one, ahead - one], [None, -0.5 * one]], format="csr")
    B, pattern = sp.vstack([0 * one, one]), sp.hstack([one, one + ahead])
    return {"A": A, "B": B, "Q": 1, "R": 1, "pattern": pattern}


def heat(graph=(6, 6)):
    """A reaction heats the plate, and every other node is cooled."""
    L = laplacian(graph)
    B = sp.eye_array(L.shape[0], format="csc")[:, ::2]
    A = 0.3 * sp.eye_array(L.shape[0]) - L
    return {"A": A, "B": B, "Q": 1, "R": 1, "pattern": B.T @ L != 0}


def sampled(x, period=0.2):
    """By the trapezoidal rule, which keeps a plant sparse by giving it a mass matrix."""
    E = x.get("E", sp.eye_array(x["A"].shape[0]))
    A = period / 2 * x["A"]
    return x | {"A": E + A, "E": E - A, "B": period * x["B"], "dt": period}


def in_other_units(x, seed=0, decades=3):
    """The same problem, with other units for each state and each input."""
    rng, (n, m) = np.random.default_rng(seed), x["B"].shape
    t, s = (10 ** rng.uniform(-decades, decades, size) for size in (n, m))
    T, Ti, S = sp.diags_array(t), sp.diags_array(1 / t), sp.diags_array(s)
    Q, R, Sigma = (
        sp.csr_array(weight(x.get(name, 1), size))
        for name, size in [("Q", n), ("R", m), ("Sigma", n)]
    )
    other = {"A": T @ x["A"] @ Ti, "B": T @ x["B"] @ S, "Q": Ti @ Q @ Ti, "R": S @ R @ S}
    return x | other | {"Sigma": T @ Sigma @ T} | ({"E": T @ x["E"] @ Ti} if "E" in x else {})


def dense(M):
    return M.toarray() if sp.issparse(M) else np.asarray(M, float)


def weight(M, size):
    M = dense(M)
    return M if M.ndim == 2 else np.diag(np.resize(M, size))


def closed_loop(x, K):
    """The state matrix and the state feedback."""
    L = dense(K) @ dense(x["C"]) if "C" in x else dense(K)
    F = dense(x["A"]) - dense(x["B"]) @ L
    return (np.linalg.solve(dense(x["E"]), F) if "E" in x else F), L


def growth_rates(x, K):
    """Of the closed loop's modes, per unit of time, slowest first."""
    poles = np.linalg.eigvals(closed_loop(x, K)[0])
    return -np.sort(-(np.log(abs(poles) + 1e-300) / x["dt"] if x.get("dt") else poles.real))


def true_cost(x, K, left=None):
    """By SciPy, on the orthogonal complement of the modes in `left`."""
    (F, L), (n, m) = closed_loop(x, K), x["B"].shape
    cross = dense(x["N"]) @ L if "N" in x else np.zeros((n, n))
    W = weight(x["Q"], n) + L.T @ weight(x["R"], m) @ L - cross - cross.T
    Sigma, gamma = weight(x.get("Sigma", 1), n), x.get("discount", 1)
    if left is not None:
        U = scipy.linalg.null_space(left.T)
        F, W, Sigma = (U.T @ M @ U for M in (F, W, Sigma))
    F, (t, _) = scipy.linalg.matrix_balance(F, permute=False, separate=True)
    W, Sigma = W * t * t[:, None], Sigma / t / t[:, None]
    if x.get("dt"):
        assert gamma * abs(np.linalg.eigvals(F)).max() ** 2 < 1
        return np.vdot(scipy.linalg.solve_discrete_lyapunov(gamma**0.5 * F.T, W), Sigma)
    F = F + np.log(gamma) / 2 * np.eye(len(F))
    assert np.linalg.eigvals(F).real.max() < 0
    return np.vdot(scipy.linalg.solve_continuous_lyapunov(F.T, -W), Sigma)
