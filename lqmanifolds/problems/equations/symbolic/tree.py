"""Symbolic matrices and costs, recorded by calling a user's function on `Unknown`."""

import numbers
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from .... import _inputs
from ...._cached import cached_property
from ...._types import Array, MatrixLike
from ....errors import InputError

_CONSTANT = "each constant in an expression"


class Expression:
    """A matrix built from the unknown with ``+``, ``-``, scalar ``*``, ``@``, ``.T`` and `inv`."""

    __array_ufunc__ = None  # makes NumPy hand ``A @ X`` over to this class

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape

    def __array_function__(self, *arguments: Any) -> Any:
        """Refuses ``numpy.transpose`` and its like, which would take this for a scalar."""
        return NotImplemented

    @property
    def T(self) -> "Expression":
        return Transpose(self)

    @cached_property
    def inverse(self) -> "Inverse":
        """The inverse, cached so that all its uses share one stored matrix."""
        return Inverse(self)

    def __add__(self, other: MatrixLike) -> "Expression":
        if isinstance(other, numbers.Number) and other == 0:  # where Python's `sum` starts
            return self
        return Sum([(1.0, self), (1.0, _operand(other, self.shape))])

    def __sub__(self, other: MatrixLike) -> "Expression":
        return Sum([(1.0, self), (-1.0, _operand(other, self.shape))])

    def __rsub__(self, other: MatrixLike) -> "Expression":
        return -self + other

    def __mul__(self, factor: float) -> "Expression":
        return Sum([(_scalar(factor), self)])

    def __truediv__(self, divisor: float) -> "Expression":
        return self * (1 / _scalar(divisor))

    def __neg__(self) -> "Expression":
        return self * -1

    def __pos__(self) -> "Expression":
        return self

    def __matmul__(self, other: MatrixLike) -> "Expression":
        return Product(self, _operand(other, (self.shape[1], None)))

    def __rmatmul__(self, other: MatrixLike) -> "Expression":
        return Product(_operand(other, (None, self.shape[0])), self)

    __radd__, __rmul__ = __add__, __mul__

    def __repr__(self) -> str:
        return f"<symbolic {self.shape[0]} × {self.shape[1]} matrix>"


class Unknown(Expression):
    @property
    def T(self) -> Expression:
        return self


class Identity(Expression):
    """The identity matrix, from which the chain rule for a trace starts."""


class Constant(Expression):
    def __init__(self, entries: Array) -> None:
        super().__init__((entries.shape[0], entries.shape[1]))
        self.entries = entries


class Transpose(Expression):
    __match_args__ = ("operand",)

    def __init__(self, operand: Expression) -> None:
        super().__init__((operand.shape[1], operand.shape[0]))
        self.operand = operand


class Inverse(Expression):
    __match_args__ = ("operand",)

    def __init__(self, operand: Expression) -> None:
        super().__init__(operand.shape)
        self.operand = operand


class Product(Expression):
    __match_args__ = ("left", "right")

    def __init__(self, left: Expression, right: Expression) -> None:
        super().__init__((left.shape[0], right.shape[1]))
        self.left, self.right = left, right


class Sum(Expression):
    """A weighted sum. Sums within it are flattened."""

    __match_args__ = ("terms",)

    def __init__(self, terms: Sequence[tuple[float, Expression]]) -> None:
        super().__init__(terms[0][1].shape)
        self.terms: list[tuple[float, Expression]] = [
            (outer * weight, node)
            for outer, term in terms
            for weight, node in (term.terms if isinstance(term, Sum) else [(1.0, term)])
        ]


class Term(NamedTuple):
    weight: float
    kind: Literal["trace", "squared_norm", "logdet"]
    argument: Expression


class Cost:
    """A number plus a weighted sum of traces, squared norms and log-determinants."""

    __array_ufunc__ = None

    def __init__(self, terms: list[Term], offset: float = 0.0) -> None:
        self.terms, self.offset = terms, offset

    def __add__(self, other: "Cost | float") -> "Cost":
        if isinstance(other, Cost):
            return Cost(self.terms + other.terms, self.offset + other.offset)
        return Cost(self.terms, self.offset + _scalar(other))

    def __sub__(self, other: "Cost | float") -> "Cost":
        return self + -other

    def __rsub__(self, other: float) -> "Cost":
        return -self + other

    def __mul__(self, factor: float) -> "Cost":
        factor = _scalar(factor)
        terms = [term._replace(weight=factor * term.weight) for term in self.terms]
        return Cost(terms, factor * self.offset)

    def __truediv__(self, divisor: float) -> "Cost":
        return self * (1 / _scalar(divisor))

    def __neg__(self) -> "Cost":
        return self * -1

    __radd__, __rmul__ = __add__, __mul__

    def __repr__(self) -> str:
        return "<symbolic cost>"


def _operand(value: MatrixLike, shape: _inputs.Shape) -> Expression:
    """The other side of a sum or a product, which must have `shape`; None is any size."""
    if isinstance(value, numbers.Number) and not set(shape) <= {1, None}:
        raise InputError(
            f"{_CONSTANT} must be a matrix, got the number {value!r}. Multiply by a number "
            "with *, and write a multiple of the identity with numpy.eye."
        )
    if not isinstance(value, Expression):
        return Constant(_inputs.matrix(_CONSTANT, value, shape))
    if any(wanted not in (None, size) for wanted, size in zip(shape, value.shape, strict=True)):
        rows, columns = ("any" if size is None else size for size in shape)
        raise InputError(
            f"the shapes in an expression must agree: expected ({rows}, {columns}), "
            f"got {value.shape}"
        )
    return value


def _scalar(value: Any) -> float:
    if isinstance(value, numbers.Number) or getattr(value, "shape", None) == ():
        return _inputs.array("each number in an expression", value).item()
    raise InputError(
        f"this operation in an expression takes a number, got {type(value).__name__}. "
        "Matrices multiply with @, and a cost is a sum of terms."
    )
