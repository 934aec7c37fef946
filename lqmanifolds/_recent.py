"""A cache of what was computed at the last few points."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from ._types import Array

Value = TypeVar("Value")


class Recent(Generic[Value]):
    """Remembers `compute` for the arrays last asked about, by their contents.

    Pymanopt asks for the cost, gradient, metric and Hessian at a point in separate calls; this is
    how they share one factorization. Three entries cover an iterate and two trial points.
    """

    def __init__(self, compute: Callable[[Array], Value], size: int = 3) -> None:
        self._compute = compute
        self._size = size
        self._entries: list[tuple[bytes, Value]] = []

    def __call__(self, point: Array) -> Value:
        point = np.asarray(point, dtype=float)
        key, entries = point.tobytes(), self._entries
        for index, entry in enumerate(entries):
            if entry[0] == key:
                if index:
                    self._entries = [entry, *entries[:index], *entries[index + 1 :]]
                return entry[1]
        # The list is replaced, never changed, so that threads may share it.
        self._entries = entries = entries[: self._size - 1]
        value = self._compute(np.frombuffer(key).reshape(point.shape))
        self._entries = [(key, value), *entries]
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._compute, self._size)
