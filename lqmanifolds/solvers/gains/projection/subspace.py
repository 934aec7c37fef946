"""The subspace that holds the part of the cost which a gain can change.

With ``H = (jωE - A)⁻¹``, the cost's gradient is an integral over ``ω`` of products of

    x = HB,    z = H*C',    H*Qx    and    HEΣE'z,

under any gain. A projection on a subspace that holds these vectors has the same gradient.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ...._cached import cached_property
from ...._types import Array
from ....feedback.dynamics import Dynamics
from ....feedback.model import Model
from ....linalg.kernels import bordered
from ....linalg.low_rank.equation import side_by_side
from ....linalg.low_rank.lu import Pencil, Solve
from ....linalg.unseen import NEGLIGIBLE
from .energy import Energy, is_diagonal
from .modes import spectrum
from .parametrization import Frame, Parametrization, Sectors

QUICK_ROUNDS = 3  # are enough for diffusion; later ones spend more vectors
SUSPECT = 1e-2  # of the slowest pole; a projection's pole that is slower may be spurious

_EXACT = 1e-7
_DISTINCT = (
    1e-2  # of a slow mode; a smaller new part may be rounding, and would add a spurious pole
)
_PURGES = 3  # each may add another spurious pole, and takes a Schur form of the projection
_SPACING = 12.0  # between the frequencies of one round
_ASIDE = 0.05  # to the right of the axis, where no pole of a stable plant is


@dataclass(frozen=True)
class Projection:
    """A dense `model` in the coordinates ``ξ`` of ``x = Uξ``, and its gains."""

    model: Model
    frame: Frame

    @cached_property
    def poles(self) -> Array:
        return np.linalg.eigvals(self.model.plant.A)


class Subspace:
    """A basis ``U`` with ``U'GU = I``, which only grows.

    The weights may cover integrators, which are not projected, and which `model` lacks.
    """

    def __init__(
        self, model: Model, parametrization: Parametrization, rng: np.random.Generator
    ) -> None:
        n, self._whole, self._parametrization = model.plant.order, model, parametrization
        self._cross = side_by_side(model.Q.matrix[:n, n:].toarray(), model.N[:n])
        self.model = model = replace(model, Q=model.Q.leading(n), N=model.N[:n])
        weights, variances = model.Q.matrix.diagonal(), model.Sigma.matrix.diagonal()
        self.energy = Energy.of(model.plant, [weights, 1 / np.where(variances > 0, variances, -1)])
        A, E = model.plant.pencil
        self._pencil = Pencil(-A.T, E.T)
        self.band, right, left = spectrum(model.plant, self._pencil, self.energy.G, rng)
        self._rounds = 0
        self.U = np.zeros((model.plant.order, 0))
        # No frequency resolves a mode below the band, and a little of a fast one would move its
        # pole far. So these come first, and whole.
        for modes, tolerance in ((right, _EXACT), (self._states(left), _DISTINCT)):
            for mode in modes.T:
                self._extend(self._real_units(mode[:, None]), tolerance)

    @property
    def size(self) -> int:
        return self.U.shape[1]

    def grow(self, K: Array | None, frequencies: Array) -> float:
        """Add the vectors at new frequencies and at the given ones, for the latest gain `K`.

        Returns the largest share of any vector that was not in the subspace before.
        """
        tolerance = self._parametrization.tolerances[: self._rounds + 1][-1]
        outputs = side_by_side(self._parametrization.seeds(K), self._cross)
        outputs = outputs[:, outputs.any(axis=0)]
        points = [complex(_ASIDE * w, w) for w in self._frequencies()]
        points += [complex(1e-3 * w, w) for w in frequencies]
        blocks = [self._responses(self._factor(point), outputs) for point in points]
        novelty = self._extend(side_by_side(*blocks), tolerance)
        self._widen()
        return novelty

    def add(self, states: Array, functionals: Array) -> None:
        """Add some states, and those that stand for the `functionals`. Both may be complex."""
        real, imaginary = map(self._states, (functionals.real, functionals.imag))
        self._extend(self._real_units(side_by_side(states, real + 1j * imaginary)), _EXACT)
        self._widen()

    def purged(self, decay: float) -> Projection:
        """The projection, once it has the responses to its modes below the band or the `decay`.

        A mode of the plant is its own response. A spurious one, such as a displacement without
        its velocity, gets the vector that it lacks.
        """
        plant, projection, solve = self.model.plant, self.project(), None

        def is_slow(real: float, imaginary: float) -> bool:
            pole = plant.domain.shifted_pole(complex(real, imaginary), -plant.shift)
            return bool(plant.domain.speed(np.array(pole)) < SUSPECT * self.band[0] + decay)

        for _ in range(_PURGES):
            try:  # beside a free body's poles, a spurious one has no eigenvector of its own
                _, vectors, count = scipy.linalg.schur(projection.model.plant.A, sort=is_slow)
            except np.linalg.LinAlgError:  # sorting has moved a pole across the limit
                break
            if not count:
                break
            solve = solve or self._factor(self.band[0])
            responses = solve(plant.pencil[1] @ (self.U @ vectors[:, :count]), "T")
            self._extend(self._real_units(responses), _DISTINCT)
            if self.size == projection.model.plant.order:
                break
            self._widen()
            projection = self.project()
        return projection

    def project(self) -> Projection:
        whole, plant, U = self._whole, self.model.plant, self.U
        W, frame = self.energy.tests(U), self._parametrization.frame(U, self.energy.G)
        D = plant.D if plant.D is None or frame.basis is None else frame.basis.T @ plant.D
        small = Dynamics(W.T @ self._images(), W.T @ plant.B, frame.C, plant.dt, plant.shift, D)
        W, U = plant.E.T @ W, bordered(U, np.eye(len(whole.N) - len(U)))
        Q, Sigma = whole.Q.projected(U), whole.Sigma.projected(W)
        S = None if whole.V is None else W.T @ whole.S
        return Projection(Model(small, Q, whole.R, U.T @ whole.N, Sigma, whole.V, S), frame)

    def _images(self) -> Array:
        """``AU``, without the rounding that would move a free mode's pole off the origin."""
        A, units = self.model.plant.A, self.energy.G.diagonal() ** -0.5
        images, terms = A @ self.U, (abs(A) @ units).clip(np.finfo(float).tiny)
        motion = np.linalg.norm(images / terms[:, None], axis=0)
        return images * (motion > NEGLIGIBLE * np.linalg.norm(self.U / units[:, None], axis=0))

    def _factor(self, point: complex) -> Solve:
        """At a pole, the responses of a matrix next to it are that pole's modes."""
        if (solve := next(self._pencil.factorizations(point), None)) is None:
            raise np.linalg.LinAlgError("the plant is singular at one of the frequencies")
        return solve

    def _widen(self) -> None:
        """Let the gains follow the subspace."""
        G, parametrization = self.energy.G, self._parametrization
        if (
            isinstance(parametrization, Sectors)
            and (further := parametrization.widen(G @ self.U, G)).size
        ):
            self._extend(self._real_units(self._states(further)), _EXACT)

    def _states(self, functionals: Array) -> Array:
        return self.energy.states(self.model.plant.solve_mass(functionals, "T"))

    def _extend(self, V: Array, tolerance: float) -> float:
        V -= self.U @ self._coordinates(V)
        gram = V.T @ (self.energy.G @ V)
        novelty = math.sqrt(max(gram.diagonal().max(), 0))
        squares, vectors = np.linalg.eigh(gram)
        kept = np.flatnonzero(squares > max(tolerance**2, 1e-14 * squares[-1]))[::-1]
        V = V @ (vectors[:, kept] / np.sqrt(squares[kept]))
        V -= self.U @ self._coordinates(V)
        squares, vectors = np.linalg.eigh(V.T @ (self.energy.G @ V))
        kept = np.flatnonzero(squares > 0.25)  # anything shorter was rounding
        self.U = side_by_side(self.U, V @ (vectors[:, kept] / np.sqrt(squares[kept])))
        if self.size == len(self.U) and is_diagonal(self.energy.G):
            # The plant's own states span it all too, and leave a multiple pole unscattered.
            self.U = np.diag(self.energy.G.diagonal() ** -0.5)
        return novelty

    def _coordinates(self, V: Array) -> Array:
        """The ``ξ`` of the states `V`."""
        return self.U.T @ (self.energy.G @ V)

    def _responses(self, solve: Solve, outputs: Array) -> Array:
        model, E = self.model, self.model.plant.E
        inputs = model.plant.B
        if model.V is not None:
            inputs = side_by_side(inputs, E @ model.S[:, model.S.any(axis=0)])
        x = solve(inputs.astype(complex), "T")
        z = solve(side_by_side(outputs, model.Q(x).conj()))
        blocks = [x, self.energy.states(z)]
        # Either of the last two kinds is enough for a fixed family of gains and its lower bound.
        # But both make the error a product of two, which matters where the rounds drag on.
        needs_both = model.V is not None or isinstance(self._parametrization, Sectors)
        if outputs.size and (needs_both or self._rounds > QUICK_ROUNDS):
            blocks.append(solve(E @ model.Sigma(E.T @ z[:, : outputs.shape[1]]).conj(), "T"))
        return self._real_units(side_by_side(*blocks))

    def _real_units(self, V: Array) -> Array:
        """The real and imaginary parts of the columns, once each has length 1."""
        lengths = np.sqrt(np.einsum("ij,ij->j", V.conj(), self.energy.G @ V).real.clip(0))
        V = V / np.where(lengths > 0, lengths, 1)
        return side_by_side(V.real, V.imag) if np.iscomplexobj(V) else V

    def _frequencies(self) -> Iterator[float]:
        """Evenly spread over the spectrum on a log scale, and between those of earlier rounds."""
        low, high = self.band
        count = math.ceil(math.log(high / low, _SPACING))
        offset = int(f"{self._rounds:08b}"[::-1], 2) / 256  # 0, 1/2, 1/4, 3/4, ...
        for index in range(count + (self._rounds == 0)):
            yield low * (high / low) ** ((index + offset) / count)
        self._rounds += 1
