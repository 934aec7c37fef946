"""RMS values, margins and peak gains from the manual's definitions, with none of the package."""

import math
from dataclasses import replace

import numpy as np
import scipy.linalg

from tests.sweep.held import as_controller, cost_of


def response(A, B, C, D, points):
    """At each of the complex `points`."""
    pencils = np.multiply.outer(points, np.eye(len(A))) - A
    return C @ np.linalg.solve(pencils, np.asarray(B, complex)[None]) + D


def peak(function, dt, more=()):
    """The largest singular value of a `function` of s or z, on a grid that is refined."""
    top = math.log(math.pi) if dt else 18

    def gains(logs):
        s = 1j * np.exp(np.atleast_1d(logs))
        return np.linalg.norm(function(np.exp(s) if dt else s), 2, axis=(1, 2))

    grid = np.unique(np.append(np.linspace(-20, top, 900), np.log([x for x in more if x > 0])))
    values = gains(grid)
    padded = np.pad(values, 1)
    tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    tops = tops[np.argsort(-values[tops])[:5]]
    low, high = grid[np.maximum(tops - 1, 0)], grid[np.minimum(tops + 1, len(grid) - 1)]
    for _ in range(6):
        points = np.linspace(low, high, 21)
        finer = gains(points.ravel()).reshape(points.shape)
        centres, step = points[finer.argmax(axis=0), range(len(tops))], (high - low) / 20
        low, high = centres - step, centres + step
    return max(values.max(), finer.max())


def norm_of(A, B, C, D, dt):
    poles = np.linalg.eigvals(A)
    assert (np.abs(poles) < 1 if dt else poles.real < 0).all()
    rates = np.log(poles[poles != 0] + 0j) if dt else poles
    resonances = (np.abs(rates.imag) + np.outer(np.linspace(-3, 3, 13), rates.real)).ravel()
    return peak(lambda s: response(A, B, C, D, s), dt, resonances)


def held(A, B, C, D, period, delay=0):
    """The response of a continuous system between a hold, with a delay, and a sampler."""
    (n, m), lags = B.shape, math.ceil(delay / period - 1e-9)
    generator, late = np.pad(np.hstack([A, B]), ((0, m), (0, 0))), lags * period - delay
    whole, new = (scipy.linalg.expm(t * generator)[:n] for t in (period, late))

    def function(z):
        old, recent = (
            response(whole[:, :n], M, C, 0, z) for M in (whole[:, n:] - new[:, n:], new[:, n:])
        )
        return (old + D + recent * z[:, None, None]) / z[:, None, None] ** lags

    return function


class Judge:
    """A `design` on the model `x` of the sweep, under the call's `options`."""

    def __init__(self, x, design, options):
        self.options, self.left = options, int(np.max(design.modes_left))
        self.in_noise, self.period = hasattr(design, "controller"), options.get("sample_time")
        if self.in_noise:
            self.controller = [getattr(design.controller, name) for name in "ABCD"]
        else:
            H = np.reshape(options.get("integral_action", []), (-1, len(x.C)))
            self.controller = as_controller(design.K, H, x.dt, self.period)
            x = replace(x, W=np.eye(len(x.Q)) * options.get("Sigma", 1))
        self.x, self.dt = x, x.dt or self.period
        self.A, self.B = (M if x.E is None else np.linalg.solve(x.E, M) for M in (x.A, x.B))

    def rms(self, on_states=(), on_inputs=()):
        h = np.pad(np.asarray(on_states, float), (0, len(self.x.Q) - len(on_states)))
        g = np.pad(np.asarray(on_inputs, float), (0, len(self.x.R) - len(on_inputs)))
        signal = replace(self.x, Q=np.outer(h, h), R=np.outer(g, g), N=np.outer(h, g))
        return math.sqrt(cost_of(signal, self.controller, self.in_noise, self.options, self.left))

    def input_rms(self):
        return np.array([self.rms((), row) for row in np.eye(len(self.x.R))])

    def margin(self, at="inputs"):
        def function(s):
            G, K = self._path(self.B, self.x.C, self.x.D, s), response(*self.controller, s)
            loop = K @ G if at == "inputs" else G @ K
            identity = np.eye(loop.shape[1])
            return np.linalg.inv(identity + loop) - identity / 2

        return 1 / peak(function, self.dt)

    def peak_gain(self, B1, C1, D11, D12, D21):
        def function(s):
            zw, yw = (self._path(B1, C, D, s, False) for C, D in ((C1, D11), (self.x.C, D21)))
            zu, G = (self._path(self.B, C, D, s) for C, D in ((C1, D12), (self.x.C, self.x.D)))
            K = response(*self.controller, s)
            return zw - zu @ np.linalg.solve(np.eye(K.shape[1]) + K @ G, K @ yw)

        return peak(function, self.dt)

    def _path(self, B, C, D, points, is_delayed=True):
        if self.period:
            delay = self.options.get("delay", 0) * is_delayed
            return held(self.A, B, C, D, self.period, delay)(points)
        return response(self.A, B, C, D, points)
