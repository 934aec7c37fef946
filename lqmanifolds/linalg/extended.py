"""Matrix sums and products to about 30 digits, for residuals in which large terms cancel."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from .._types import Array


@dataclass(frozen=True)
class Extended:
    """The unrounded sum ``value + rest``. A product costs eleven ordinary ones."""

    value: Array
    rest: Array

    @classmethod
    def of(cls, M: "Array | Extended") -> "Extended":
        return M if isinstance(M, Extended) else cls(M, np.zeros_like(M))

    @property
    def T(self) -> "Extended":
        return Extended(self.value.T, self.rest.T)

    def __add__(self, other: "Array | Extended") -> "Extended":
        other = Extended.of(other)
        return _sum([self.value, other.value, self.rest, other.rest])

    def __sub__(self, other: "Array | Extended") -> "Extended":
        other = Extended.of(other)
        return self + Extended(-other.value, -other.rest)

    def __matmul__(self, other: "Array | Extended") -> "Extended":
        """Split the factors into parts of so few bits that BLAS multiplies them exactly."""
        other = Extended.of(other)
        bits = (53 - len(other.value).bit_length()) // 2
        # The parts share an exponent along the inner dimension, so its units are evened first.
        left, right = (np.frexp(np.abs(M).max(axis=0))[1] for M in (self.value, other.value.T))
        shift = (right - left) // 2
        rows = _parts(np.ldexp(self.value, shift), bits, axis=1)
        columns = _parts(np.ldexp(other.value, -shift[:, None]), bits, axis=0)
        rest = self.value @ other.rest + self.rest @ other.value
        return _sum(chain((row @ column for row in rows for column in columns), [rest]))

    def inner(self, other: "Extended") -> float:
        """The sum of the products of the entries."""
        row = Extended(self.value.reshape(1, -1), self.rest.reshape(1, -1))
        return (row @ Extended(other.value.reshape(-1, 1), other.rest.reshape(-1, 1))).value.item()


def _parts(M: Array, bits: int, axis: int) -> list[Array]:
    """Three parts of `M`. Along `axis`, the first two are `bits`-bit multiples of one number."""
    parts = []
    for _ in range(2):
        grid = np.frexp(np.abs(M).max(axis=axis, keepdims=True))[1] - bits
        parts.append(np.ldexp(np.round(np.ldexp(M, -grid)), grid))
        M = M - parts[-1]
    return [*parts, M]


def _sum(terms: Iterable[Array]) -> Extended:
    """Compensated summation by Knuth's two-sum, which recovers each addition's rounding error."""
    total = lost = np.zeros(())
    for term in terms:
        previous, total = total, total + term
        added = total - previous
        lost = lost + ((previous - (total - added)) + (term - added))
    value = total + lost
    return Extended(value, lost - (value - total))
