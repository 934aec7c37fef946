"""When a design is by probes."""

from dataclasses import dataclass
from typing import Any

from .... import _inputs
from ....errors import InputError
from ....feedback.sparse import NetworkDynamics
from ....plant import fits_densely, is_kept_sparse
from ....systems import Given
from ..options import Options

_FROM_STATES = 1000  # below, the dense path is exact within half a minute
_FROM_INPUTS = 40  # a projection has no room for so many
_READ = 50  # outputs by the mean input; with more, the dense path is about as fast

_SAMPLING = "sample_time: a sparse plant is dense once it is sampled. Give a sparse discrete model"
_INTEGRATORS = "integral_action: append the integrators to the plant's own sparse matrices"
_TRACK = "track: the servo of a gain is a dense matrix"
_LIMITS = "limits: their norms take dense matrices"
_PLANTS = "a list of plants: each would need sweeps and checks of its own"
_BASIS = "basis: its matrices are dense. Give a pattern"
_FEEDTHROUGH = "a feedthrough D: the loop that it closes makes a sparse gain act as a dense one"


@dataclass(frozen=True)
class ProbeRoute:
    """A call that tries probes. If it `is_final`, there is no dense path to fall back on."""

    plant: NetworkDynamics
    is_final: bool

    @classmethod
    def of(
        cls, method: str, given: Given, options: Options, pattern: Any, basis: Any
    ) -> "ProbeRoute | None":
        """None for the other methods."""
        (plant, D), n = given.plants[0], given.order
        is_network = is_kept_sparse(plant) and n >= _FROM_STATES and options.inputs >= _FROM_INPUTS
        is_forced = method == "probes"
        if not (is_forced or (method == "auto" and is_network)):
            return None
        is_final = is_forced or not fits_densely(n)
        obstacles = {
            _SAMPLING: options.hold,
            _INTEGRATORS: len(options.H),
            _TRACK: options.track is not None,
            _LIMITS: options.limits,
            _PLANTS: given.is_list,
            _BASIS: basis is not None,
            _FEEDTHROUGH: _inputs.sparse_or_zero("D", D, given.gain_shape[::-1]).nnz,
        }
        obstacle = next((name for name, applies in obstacles.items() if applies), None)
        if obstacle and is_final:
            cause = "" if is_forced else f"A network of {n} states needs method='probes'. But "
            raise InputError(f"{cause}method='probes' cannot be combined with {obstacle}")
        if obstacle or not (is_final or _is_sparse(pattern, given.gain_shape)):
            return None
        return cls(given.network(), is_final)


def _is_sparse(pattern: Any, shape: tuple[int, int]) -> bool:
    return pattern is not None and _inputs.sparse_pattern(pattern, shape).nnz <= _READ * shape[0]
