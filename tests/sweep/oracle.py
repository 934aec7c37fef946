"""The manual's costs, summed in 60 digits. Nothing here comes from the package."""

import decimal
import math

import numpy as np
import scipy.linalg

DIGITS = decimal.Context(prec=60)
exact = np.vectorize(
    lambda x: x if isinstance(x, decimal.Decimal) else decimal.Decimal(float(x)), otypes=[object]
)


def eye(n):
    return exact(np.eye(n)) if n else zeros(0, 0)


def zeros(rows, columns):
    return np.full((rows, columns), decimal.Decimal(0), object)


def solve(M, right):
    """By Gauss and Jordan."""
    rows = np.hstack([M, right])
    for k in range(len(M)):
        other = k + np.argmax(abs(rows[k:, k]))
        rows[[k, other]] = rows[[other, k]]
        pivot = rows[k] / rows[k, k]
        rows = rows - np.outer(rows[:, k], pivot)
        rows[k] = pivot
    return rows[:, len(M) :]


class Loop:
    """A plant under ``ξ' = Aξ + By``, ``u = -(Cξ + Dy)``, whose last states Q may weigh too.

    In noise the cost sums the responses to impulses of w and v. Otherwise it sums those from an
    initial state, whose covariance `x.W` covers any integrators.
    """

    def __init__(self, x, controller, in_noise):
        with decimal.localcontext(DIGITS):
            self._close(x, *(exact(M) if M.size else zeros(*M.shape) for M in controller), in_noise)

    def _close(self, x, Ak, Bk, Ck, Dk, in_noise):
        A, B, C, D, Q, R, N, W, V, S = (exact(getattr(x, name)) for name in "ABCDQRNWVS")
        (n, m), k, p = B.shape, len(Ak), len(C)
        if x.E is not None:
            A, B = solve(exact(x.E), A), solve(exact(x.E), B)
        U, Uv = np.split(-solve(eye(m) + Dk @ D, np.hstack([Dk @ C, Ck, Dk])), [n + k], axis=1)
        drive = np.vstack([B, Bk @ D])
        self.F = np.block([[A, zeros(n, k)], [Bk @ C, Ak]]) + drive @ U
        weighed = np.vstack([eye(n + k)[:n], eye(n + k)[2 * n + k - len(Q) :]])
        z = np.vstack([weighed, U])
        self.weight = z.T @ np.block([[Q, N], [N.T, R]]) @ z
        self.dt, self.in_noise, self.direct, self.leak = x.dt, in_noise, 0, 0.0
        if not in_noise:
            self.covariance = weighed.T @ W @ weighed
            return
        G = np.hstack([eye(n + k)[:, :n], np.vstack([zeros(n, p), Bk]) + drive @ Uv])
        self.covariance = G @ np.block([[W, S], [S.T, V]]) @ G.T
        self.direct = np.trace(R @ Uv @ V @ Uv.T)
        terms = np.trace(abs(R) @ abs(Uv) @ abs(V) @ abs(Uv.T))
        self.leak = 0.0 if x.dt or terms < 1e-20 else float(self.direct / terms)

    def growths(self):
        """Of the modes, slowest first, as far as double precision tells."""
        poles = np.linalg.eigvals(self.F.astype(float))
        return -np.sort(-(np.log(np.abs(poles) + 1e-300) if self.dt else poles.real))

    def cost(self, rate=0.0, left=0):
        """Weighted by ``exp(2·rate·t)``, per sample if there are samples; infinite if unstable.

        Modes that are `left` never decay, and rounding gives them a trace of a cost. The sum then
        ends once the others have died out. A growing weight would magnify that trace, so under one
        the modes are taken out first.
        """
        if self.leak > 1e-12:  # white noise reaches an input
            return math.inf
        with decimal.localcontext(DIGITS):
            F = self._without(left, rate) if left and rate > 0 else self.F
            power, P, Sigma, step = self._discrete(F, decimal.Decimal(rate))
            others = self.growths()[left:]
            slowest = -(others[0] + rate) if left and others.size else 0.0
            if left and others.size and slowest <= 0:
                return math.inf
            for _ in range(90):
                size = abs(power).max()
                if size < 1e-20 or step * slowest > 20 or (left and not others.size):
                    return float(np.trace(P @ Sigma) + bool(self.dt) * self.direct)
                if size > 1e100:
                    break
                P, power, step = P + power.T @ P @ power, power @ power, 2 * step
        return math.inf

    def _without(self, left, rate):
        """F, with so many of its slowest modes made fast. The eigenvectors stay as they are."""
        F, (units, _) = scipy.linalg.matrix_balance(self.F.astype(float), False, separate=True)
        level = np.append(self.growths(), -1)[left] / 2
        T, U, _ = scipy.linalg.schur(
            F, sort=lambda x, y: math.hypot(x, y) > math.exp(level) if self.dt else x > level
        )
        X = scipy.linalg.solve_sylvester(T[:left, :left], -T[left:, left:], T[:left, left:])
        modes = exact(units[:, None] * U[:, :left] @ (U[:, :left].T + X @ U[:, left:].T) / units)
        return self.F - self.F @ modes - decimal.Decimal(0 if self.dt else 1 + 9 * rate) * modes

    def _discrete(self, F, rate):
        """The same sum for a discrete loop, and the least time that a step of it stands for."""
        if self.dt:
            g = rate.exp()
            return g * F, self.weight, self.covariance * (g * g if self.in_noise else 1), 1.0
        identity = eye(len(self.F))
        F = F + rate * identity
        shift = decimal.Decimal(4 * np.abs(np.linalg.eigvals(F.astype(float))).max() or 1)
        S = solve(shift * identity - F, identity)
        weight = 2 * shift * S.T @ self.weight @ S
        return S @ (shift * identity + F), weight, self.covariance, 1 / float(shift)
