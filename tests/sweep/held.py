"""The oracle's continuous plant under a digital controller, in 60 digits, from the manual.

The inputs on their way to the plant wait in a queue. That is part of the plant here, whatever the
controller remembers.
"""

import decimal
import math
from dataclasses import replace
from decimal import Decimal

import numpy as np
import scipy.linalg

from tests.sweep.oracle import DIGITS, Loop, exact, eye, solve, zeros


def as_controller(K, H, dt, period):
    """The matrices of a static gain with its integrators, and with any past inputs after them."""
    (q, p), m = np.shape(H), len(K)
    past, D, C = K.shape[1] - p - q, K[:, :p], K[:, p:]
    A = scipy.linalg.block_diag(bool(dt or period) * np.eye(q), np.eye(past, k=-m))
    B = np.vstack([(period or 1) * np.asarray(H), np.zeros((past, p))])
    if past:
        A[q : q + m], B[q : q + m] = -C, -D
    return A, B, C, D


def cost_of(x, controller, in_noise, options, left=0, weighted=False):
    """Under the discount in `options`, and if `weighted`, under their decay rate."""
    rate, period = np.log(options.get("discount", 1)) / 2, options.get("sample_time")
    decay = weighted * options.get("decay_rate", 0) * (period or x.dt or 1)
    if period is None:
        return Loop(x, controller, in_noise).cost(rate + decay, left)
    with decimal.localcontext(DIGITS):
        held, constant = _held(x, period, options.get("delay", 0), Decimal(rate), in_noise)
    (A, B, C, D), past = controller, len(held.A) - len(x.A)
    order = np.roll(np.arange(len(A)), past)  # the oracle weighs the controller's last states
    loop = Loop(held, (A[np.ix_(order, order)], B[order], C[:, order], D), in_noise)
    return loop.cost(rate * period + decay, left) + constant


def settled_outputs(x, servo, options, left):
    """The outputs long after a step in each set point, which is a state that stands still."""
    with decimal.localcontext(DIGITS):
        if period := options.get("sample_time"):
            x = _held(x, period, options.get("delay", 0), Decimal(0), False)[0]
        A, B, C, D = (exact(M) for M in (x.A, x.B, x.C, x.D))
        A, B = (A, B) if x.E is None else (solve(exact(x.E), M) for M in (A, B))
        (p, n), k, q = C.shape, servo.order, servo.D.shape[1] - len(C)
        Ak, Bk, Ck, Dk = (exact(M) if M.size else zeros(*M.shape) for M in _matrices(servo))
        u = -solve(eye(len(Dk)) + Dk[:, :p] @ D, np.hstack([Dk[:, :p] @ C, Ck, Dk[:, p:]]))
        y = C @ eye(n + k + q)[:n] + D @ u
        F = _diagonal(A, Ak, int(bool(x.dt)) * eye(q))
        F[:n] += B @ u
        F[n : n + k] += Bk @ np.vstack([y, eye(n + k + q)[n + k :]])
        poles = np.linalg.eigvals(F[:-q, :-q].astype(float))
        slowest = np.sort(-np.log(np.abs(poles) + 1e-300) if x.dt else -poles.real)[left]
        if x.dt:
            power = np.linalg.matrix_power(F, math.ceil(50 / slowest) + len(F))
        else:
            power = _exponential(F * Decimal(50 / slowest))
        return (y @ power[:, -q:]).astype(float)


def _matrices(controller):
    return controller.A, controller.B, controller.C, controller.D


def _held(x, period, delay, rate, in_noise):
    """The model from sample to sample, with the states (x, queue), and the cost that it lacks."""
    A, B, C, D, Q, R, N, W, V = (exact(getattr(x, name)) for name in "ABCDQRNWV")
    A, B = (A, B) if x.E is None else (solve(exact(x.E), M) for M in (A, B))
    (n, m), q, h = B.shape, len(Q) - len(A), Decimal(period)
    lags = math.ceil(delay / period - 1e-9)
    first = Decimal(delay) - (lags - 1) * h if lags else h
    size, states = n + m * lags + q + m, n + m * lags
    now, queue, z, u = np.split(eye(size), [n, states, size - m])
    inputs = np.split(np.vstack([u, queue]), lags + 1)
    generator = _diagonal(A, zeros(q + m, q + m))
    generator[:n, -m:] = B
    weight, cost, time = np.block([[Q, N], [N.T, R]]), zeros(size, size), Decimal(0)
    for acting, duration in (inputs[-1], first), (inputs[max(lags - 1, 0)], h - first):
        start = np.vstack([now, z, acting])
        part = _integrals((generator + rate * eye(len(generator))).T, weight, duration)[0]
        cost += (2 * rate * time).exp() * start.T @ part @ start
        now, time = _exponential(generator * duration)[:n] @ start, time + duration
    step, y = np.vstack([now, *inputs[:-1]]), C @ eye(size)[:n] + D @ inputs[-1]
    constant = 0.0
    if in_noise:
        W, summed = _integrals(A + rate * eye(n), W, h)
        W, cost, V = W * (-2 * rate * h).exp(), cost / h, V / h
        constant = float(np.trace(Q[:n, :n] @ summed) / h)
    spread = np.delete(eye(len(W) + m * lags), slice(n, states), axis=1)
    plant = {"A": step[:, :states], "B": step[:, -m:], "C": y[:, :states], "D": y[:, -m:]}
    weights = {"Q": cost[:-m, :-m], "R": cost[-m:, -m:], "N": cost[:-m, -m:]}
    noises = {"W": spread @ W @ spread.T, "V": V, "S": zeros(states, len(C))}
    return replace(x, **plant, **weights, **noises, dt=period, E=None), constant


def _diagonal(*blocks):
    whole, start = zeros(*[sum(map(len, blocks))] * 2), 0
    for block in blocks:
        whole[start : start + len(block), start : start + len(block)] = block
        start += len(block)
    return whole


def _halvings(M):
    return max(math.frexp(float(abs(M).sum()) * 2**12)[1], 0)


def _exponential(M):
    count, total, term = _halvings(M), eye(len(M)), eye(len(M))
    for k in range(1, 11):
        term = term @ M / (k * 2**count)
        total = total + term
    return np.linalg.matrix_power(total, 2**count)


def _integrals(A, W, time):
    """``G(t)`` and its integral, by the series of ``G' = AG + GA' + W`` from zero."""
    count = _halvings(A * time)
    t, G, summed = time / 2**count, zeros(*A.shape), zeros(*A.shape)
    term, Phi = t * W, _exponential(A * t)
    for k in range(2, 12):
        G, summed, moved = G + term, summed + term * t / k, A @ term * t / k
        term = moved + moved.T
    for _ in range(count):
        G, summed = G + Phi @ G @ Phi.T, summed + t * G + Phi @ summed @ Phi.T
        Phi, t = Phi @ Phi, 2 * t
    return G, summed
