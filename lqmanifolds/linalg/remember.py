"""Sharing one factorization between the calls that an optimizer makes at the same point."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from .._types import Array

Value = TypeVar("Value")


class RememberLast(Generic[Value]):
    """A function of arrays that is not evaluated again while their entries stay the same."""

    def __init__(self, function: Callable[..., Value]) -> None:
        self._function = function
        self._last: tuple[list[Array], Value] | None = None

    def __call__(self, *arrays: Array) -> Value:
        last = self._last
        if last is None or not all(map(np.array_equal, arrays, last[0])):
            copies = [np.array(array, dtype=float, order="C") for array in arrays]
            last = self._last = copies, self._function(*copies)
        return last[1]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_last": None}
