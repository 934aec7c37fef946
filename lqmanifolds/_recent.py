"""A cache of what was computed at the last few points."""

import gc
import weakref
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from ._memory import DESIGN_MATRICES, fits
from ._tracing import refuse_traced
from ._types import Array

Value = TypeVar("Value")

_LOOP_MATRICES = 40  # n × n matrices that the closed loop of a stiff plant keeps alive
_UNCOLLECTED = 2**27  # bytes of closed loops that are not worth the time of a collection

_caches: "weakref.WeakValueDictionary[int, Recent[Any]]" = weakref.WeakValueDictionary()
_loops: "weakref.WeakSet[object]" = weakref.WeakSet()
_last_count = 0  # of both; while it does not grow, no garbage gathers


class Recent(Generic[Value]):
    """Remembers `compute` for the arrays last asked about, by their contents.

    Pymanopt asks for the cost, gradient, metric and Hessian at a point in separate calls; this is
    how they share one factorization. Three entries cover an iterate and two trial points.
    """

    def __init__(self, compute: Callable[[Array], Value], size: int = 3) -> None:
        self._compute = compute
        self._size = size
        self._entries: list[tuple[bytes, Value]] = []
        _caches[id(self)] = self

    def __call__(self, point: Array) -> Value:
        try:
            point = np.asarray(point, float)
        except (TypeError, ValueError):
            refuse_traced("point", point)
            raise
        key, entries = point.tobytes(), self._entries
        if entries and entries[0][0] == key:
            return entries[0][1]
        for index in range(1, len(entries)):
            if entries[index][0] == key:
                self._entries = [entries[index], *entries[:index], *entries[index + 1 :]]
                return entries[index][1]
        # The list is replaced, never changed, so that threads may share it.
        self._entries = entries[: self._size - 1]
        del entries  # or what is dropped would live through the computation
        value = self._compute(np.ndarray(point.shape, float, key))
        self._entries = [(key, value), *self._entries[: self._size - 1]]
        return value

    def forget(self) -> None:
        """Drop every entry."""
        self._entries = []

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._compute, self._size)


def make_room(loop: object, order: int) -> None:
    """Free what stands in the way of factoring one more closed loop of this `order`.

    Where memory is short, every cache forgets, and a design stays within `DESIGN_MATRICES`.
    Discarded problems are collected too. Each refers to itself, as all of Pymanopt's do, and Python
    looks for cycles by the number of objects, whatever their size.
    """
    global _last_count
    matrix = 8 * order**2
    held = len(_loops) * _LOOP_MATRICES * matrix
    if is_short := not fits(held + DESIGN_MATRICES * matrix):
        for reference in _caches.valuerefs():
            if cache := reference():
                cache.forget()
    if len(_caches) + len(_loops) > _last_count and (is_short or held > _UNCOLLECTED):
        gc.collect()
    _last_count = len(_caches) + len(_loops)
    _loops.add(loop)
