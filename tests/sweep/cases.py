"""A seeded call of `lqr` or `lqg` with a pair of options, and its result in the oracle's terms."""

import itertools
import warnings
from dataclasses import dataclass, field, replace
from types import SimpleNamespace

import numpy as np
import scipy.linalg

import lqmanifolds as lqm
from tests.sweep.held import as_controller, cost_of
from tests.sweep.plants import PLANTS, Model, left_inverse

SHARED = ["decay", "tiny decay", "integral", "leave", "list", "D", "E", "N", "singular W"]
SHARED += ["discount", "free input", "sampled", "delay", "track"]
OPTIONS = {
    "lqr": [*SHARED, "outputs", "pattern"],
    "lqg": [*SHARED, "order", "stations", "no direct", "direct", "S", "exact sensor"],
}
EXCLUSIVE = [
    {"decay", "tiny decay", "discount"},
    {"order", "stations"},
    {"sampled", "delay"},  # a delay is sampled anyway
    {"sampled", "S"},
    {"delay", "S"},
    {"direct", "no direct"},
    {"D", "E"},  # no system has both
]
PAIRS = [
    (solver, pair)
    for solver, names in OPTIONS.items()
    for pair in itertools.combinations(names, 2)
    if not any(set(pair) <= group for group in EXCLUSIVE)
]


@dataclass(frozen=True)
class Case:
    """Without `has_outputs`, a gain feeds back the state."""

    solver: str
    models: list[Model]
    has_outputs: bool
    options: dict = field(default_factory=dict)
    name: str = ""

    @staticmethod
    def pair(seed):
        """Successive seeds walk through every pair in both time domains, with a stride."""
        return *PAIRS[seed // 2 * 41 % len(PAIRS)], seed % 2

    @classmethod
    def drawn(cls, seed, pair=None):
        rng, (solver, names, is_sampled) = np.random.default_rng(seed), cls.pair(seed)
        solver, names = pair or (solver, names)
        plant = PLANTS[rng.integers(len(PLANTS))]
        x = plant(rng)
        is_held = bool({"sampled", "delay"} & set(names))
        x = x.sampled(rng.choice([0.02, 0.125, 0.5])) if is_sampled and not is_held else x
        has_outputs = solver == "lqg" or bool({"outputs", "D"} & set(names))
        if not has_outputs:
            n, m = x.B.shape
            x = replace(x, C=np.eye(n), D=np.zeros((n, m)), V=np.eye(n), S=np.zeros((n, n)))
        if plant.__name__ == "loaded" or rng.random() < 0.25:
            names = {*names, "leave"}
        x, options = _with_options(x, names, solver, rng)
        if is_held:
            options["sample_time"] = period = rng.choice([0.02, 0.125, 0.5]) / (
                1 if is_sampled else 20
            )
            options["delay"] = period * rng.choice([0.3, 1, 1.5, 3]) * ("delay" in names)
        models = [x, replace(x, R=2 * x.R, Q=2 * x.Q, N=2 * x.N, B=x.B * _share(x))]
        name = f"{solver}, {plant.__name__}, dt={x.dt}, {' + '.join(sorted(names))}"
        return cls(solver, models[: 1 + ("list" in names)], has_outputs, options, name)

    def design(self, **options):
        """The design, or the error with which it is refused."""
        options = {"starts": 2} | self.options | options
        systems = [self._system(x) for x in self.models]
        names = "QRN" if self.solver == "lqr" else "QRWVNS"
        each = [systems, *([getattr(x, name) for x in self.models] for name in (*names, "W"))]
        *arguments, Sigma = each if len(systems) > 1 else (x[0] for x in each)
        if self.solver == "lqr":
            options |= {"Sigma": Sigma, "output_feedback": self.has_outputs}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", lqm.ConvergenceWarning)
            warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)
            try:
                return getattr(lqm, self.solver)(*arguments, **options)
            except lqm.LQManifoldsError as error:
                return error

    def controller(self, design):
        """Its four matrices. The states of a static gain are its integrators and past inputs."""
        if self.solver == "lqg":
            return tuple(getattr(design.controller, name) for name in "ABCD")
        x = self.models[0]
        H = self.options.get("integral_action", np.zeros((0, len(x.C))))
        return as_controller(design.K, H, x.dt, self.options.get("sample_time"))

    def cost(self, controller, left=0, weighted=False):
        """As the manual defines it: discounted, and if `weighted`, under the decay rate."""
        each = zip(self.models, np.broadcast_to(left, len(self.models)), strict=True)
        in_noise = self.solver == "lqg"
        return np.mean(
            [cost_of(x, controller, in_noise, self.options, k, weighted) for x, k in each]
        )

    def in_states(self, T):
        """The case in the states ``Tx``, and what takes its outputs from the old ones."""
        case = replace(self, models=[x.in_states(T) for x in self.models])
        if self.has_outputs:
            return case, np.eye(len(self.models[0].C))
        case = case.in_outputs(T)[0]
        return replace(case, models=[replace(x, C=np.eye(len(T))) for x in case.models]), T

    def in_outputs(self, T):
        options = dict(self.options)
        for name in {"integral_action", "track"} & set(options):
            options[name] = options[name] @ left_inverse(T)
        return replace(self, models=[x.in_outputs(T) for x in self.models], options=options), T

    def _system(self, x):
        if x.D.any():
            return SimpleNamespace(A=x.A, B=x.B, C=x.C, D=x.D, dt=x.dt)
        return lqm.Plant(x.A, x.B, x.C if self.has_outputs else None, x.dt, E=x.E)


def _share(x):
    """Of its inputs' effect that a second plant has. Only all of it cancels a load."""
    return 1 if x.N.any() else 0.75


def _with_options(x, names, solver, rng):
    (n, m), p, options = x.B.shape, len(x.C), {}
    if "leave" in names:
        options["marginal"] = "leave"
    if "decay" in names or "tiny decay" in names:
        options["decay_rate"] = 10 ** (
            rng.uniform(-2, 0) if "decay" in names else rng.uniform(-7, -4)
        )
    if "discount" in names:
        options["discount"] = 1 - 10 ** rng.uniform(-5, -0.5)
    if "direct" in names or "no direct" in names:
        options["direct"] = "direct" in names
    if "order" in names:
        options["order"] = int(rng.integers(1, 4))
    if "stations" in names:
        own = [[0, p - 1], range(p)]
        options["stations"] = [([i], own[i > 0], int(rng.integers(1, 3))) for i in range(min(m, 2))]
    if "D" in names:
        x = replace(x, D=0.2 * rng.standard_normal((p, m)) * (rng.random((p, m)) < 0.7))
    if "E" in names:
        E = np.diag(2.0 ** rng.integers(-3, 4, n)) @ (np.eye(n) + np.eye(n, k=1) / 4)
        x = replace(x, A=E @ x.A, B=E @ x.B, E=E)
    if "singular W" in names:
        G = x.B / np.abs(x.B).max(axis=0) if x.E is None else np.eye(n)[:, -2:]
        x = replace(x, W=G @ G.T)
    if "N" in names and not x.N.any():  # the cost is on u + Fx
        F = np.round(4 * rng.standard_normal((m, n))) / 8
        x = replace(x, Q=x.Q + F.T @ x.R @ F, N=F.T @ x.R)
    if "free input" in names and (x.dt or "direct" in names) and not x.N.any():
        x = replace(x, R=x.R * (np.arange(m) < m - rng.integers(1, 3)))
    if "exact sensor" in names or ("direct" in names and not x.dt):
        x = replace(x, V=x.V * (np.arange(p) < p - rng.integers(1, 3)))
    if "S" in names:  # w has a part Lv, or is nothing else
        L = 0.5 * rng.standard_normal((n, p))
        x = replace(x, W=rng.integers(2) * x.W + L @ x.V @ L.T, S=L @ x.V)
    if "integral" in names:
        options["integral_action"] = np.eye(p)[:1]
        weight = (x.dt or 1) ** 2
        x = replace(x, Q=scipy.linalg.block_diag(x.Q, weight), N=np.pad(x.N, ((0, 1), (0, 0))))
        x = replace(x, W=scipy.linalg.block_diag(x.W, 1)) if solver == "lqr" else x
    if "track" in names:
        options["track"] = np.eye(p)[rng.integers(p)][None]
    if "pattern" in names:
        shape = m, p + ("integral" in names)
        options["pattern"] = rng.permutation(np.prod(shape)).reshape(shape) >= np.prod(shape) // 4
    return x, options
