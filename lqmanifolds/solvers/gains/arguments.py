"""The two forms of a call: ``(A, B, Q, R, N)`` and ``(sys, Q, R, N)``."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from ...errors import InputError
from ...systems import is_list, is_plant

Parameters = ParamSpec("Parameters")
Value = TypeVar("Value")


def system_or_matrices(solver: Callable[Parameters, Value]) -> Callable[Parameters, Value]:
    """Pass the weights that follow a system on by name.

    Without ``B`` they would each arrive one place early, and ``solver(sys, 1, Q=10)`` could not be
    told from ``solver(sys, 1, 10)``.
    """

    @functools.wraps(solver)
    def call(*given: Any, **named: Any) -> Value:
        A = given[0] if given else named.get("A")
        if is_plant(A) or is_list(A):
            given, named = given[:1], named | _weights(given[1:], named)
        return solver(*given, **named)

    return call


def _weights(by_position: tuple[Any, ...], named: dict[str, Any]) -> dict[str, Any]:
    if named.get("B") is not None:
        if by_position:
            raise InputError("B must be left out when a system is given, which has its own")
        # A wrapper has passed each argument on by name.
        return dict.fromkeys("BQRN") | _weights(tuple(map(named.get, "BQRN")), {})
    in_order = [weight for weight in by_position if weight is not None]
    weights = {name: named[name] for name in "QRN" if named.get(name) is not None}
    count = len(in_order) + len(weights)
    for name, weight in zip("QRN", in_order, strict=False):
        if name in weights:
            raise InputError(
                f"{name} must be given once, got it by position and by name. A system is followed "
                "by Q and R, and perhaps N."
            )
        weights[name] = weight
    if count > 3 or not {"Q", "R"} <= set(weights):
        raise InputError(f"a system must be followed by Q and R, and perhaps N; got {count} in all")
    return weights
