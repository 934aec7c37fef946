"""The checks of a caller's matrices, numbers and options.

Each function takes the argument's name and value, and returns a clean private copy or raises
`InputError` with the name, what was expected and what came.
"""

import functools
import gc
import math
import numbers
from collections.abc import Collection
from concurrent.futures import Executor
from typing import Any, TypeVar

import numpy as np
import scipy.sparse
from scipy.linalg import lapack

from ._memory import fits, memory_limit
from ._tracing import refuse_traced
from ._types import Array, MatrixLike, Seed
from .errors import InputError

Shape = tuple[int | None, int | None]
Option = TypeVar("Option")

# An entry of a weight may be off by this much of the diagonal entries in its row and column, as
# after single-precision arithmetic, and by this much of the largest entry, as after cancellation.
_ENTRY_ROUNDING = 1e-5
_MATRIX_ROUNDING = 1e-9

_STAY_SPARSE = (
    "Keep a large plant in SciPy sparse matrices, and use lqr, stabilize or lqg with "
    "method='projection', or solve_care_low_rank for its Riccati equation. A network with many "
    "inputs needs a sparse pattern, and method='probes'."
)


def array(name: str, value: MatrixLike) -> Array:
    """A finite, real, C-ordered float64 array of any shape."""
    return np.array(_finite_and_real(name, _entries(name, value)), dtype=np.float64, order="C")


def stack(name: str, value: MatrixLike) -> Array:
    """Matrices along the last two axes. Unlike the rest, neither copied nor checked for NaN."""
    return _numbers(name, _entries(name, value))


def matrix(name: str, value: MatrixLike, shape: Shape = (None, None)) -> Array:
    """A dense matrix; None in `shape` is any size. A vector becomes the row or column that fits."""
    given = array(name, value)
    rows, columns = shape
    result = given
    if given.ndim < 2:
        is_row = rows == 1 or (rows is None and columns != 1)
        result = given.reshape((1, -1) if is_row else (-1, 1))
    _require_shape(name, result.shape, shape, given.shape)
    return result


def matrix_or_zero(name: str, value: MatrixLike, shape: tuple[int, int]) -> Array:
    """As `matrix`, with None or the number 0 for the zero matrix."""
    if value is None:
        return np.zeros(shape)
    given = array(name, value)
    return np.zeros(shape) if given.size == 1 and not given.any() else matrix(name, given, shape)


def square(name: str, value: MatrixLike, *, copies: float = 1) -> Array:
    """A dense square matrix, refused before it is copied unless `copies` of it fit in memory."""
    if not hasattr(value, "shape"):
        value = array(name, value)
    size = _require_square(name, value.shape)
    require_memory(f"{name} of order {size}", copies * size**2)
    return matrix(name, value, (size, size))


def sparse_square(name: str, value: MatrixLike, size: int | None = None) -> Any:
    """A square matrix in compressed sparse column form, never made dense."""
    if not scipy.sparse.issparse(value):
        value = square(name, value)
    _require_square(name, value.shape)
    _require_shape(name, value.shape, (size, size), value.shape)
    result = scipy.sparse.csc_array(value, copy=True)
    result.data = np.array(_finite_and_real(name, result.data), dtype=np.float64)
    result.sum_duplicates()
    return result


def sparse_matrix(name: str, value: MatrixLike, shape: Shape = (None, None)) -> Any:
    """As `matrix`, in compressed sparse row form. No dense copy is made, even of a dense one."""
    given = value if scipy.sparse.issparse(value) else _numbers(name, _entries(name, value))
    if given.ndim != 2:
        given = matrix(name, given, shape)
    _require_shape(name, given.shape, shape, given.shape)
    if isinstance(given, np.ndarray):
        places = given.nonzero()
        given = scipy.sparse.coo_array((array(name, given[places]), places), given.shape)
    result = scipy.sparse.csr_array(given, copy=True)
    result.data = array(name, result.data)
    result.sum_duplicates()
    result.eliminate_zeros()
    return result


def sparse_or_zero(name: str, value: MatrixLike, shape: tuple[int, int]) -> Any:
    """As `sparse_matrix`, with None or the number 0 for the zero matrix."""
    given = value if scipy.sparse.issparse(value) else stack(name, 0 if value is None else value)
    if math.prod(given.shape) == 1 and not array(name, given).any():
        return scipy.sparse.csr_array(shape)
    return sparse_matrix(name, given, shape)


def symmetric(name: str, value: MatrixLike, size: int) -> Array:
    """A symmetric matrix; a scalar is a multiple of the identity and a vector is the diagonal."""
    given = array(name, value)
    if given.size == 1:
        return given.item() * np.eye(size)
    if given.shape == (size,):
        return np.diag(given)
    if given.shape != (size, size):
        raise InputError(
            f"{name} must be a scalar, a diagonal of length {size} or a matrix of shape "
            f"({size}, {size}), got shape {given.shape}"
        )
    if np.count_nonzero(given != given.T):
        _symmetrize(name, given)
    return given


def semidefinite(name: str, value: MatrixLike, size: int) -> Array:
    """As `symmetric`, and positive semidefinite up to rounding."""
    weight = symmetric(name, value, size)
    if not _is_definite(weight) and weight.any():
        slack = _ENTRY_ROUNDING * weight.diagonal() + _MATRIX_ROUNDING * np.abs(weight).max()
        if not _is_definite(weight + np.diag(slack)):
            raise _indefinite(name, weight, "positive semidefinite")
    return weight


def definite(name: str, value: MatrixLike, size: int) -> Array:
    """As `symmetric`, and positive definite."""
    weight = symmetric(name, value, size)
    if not _is_definite(weight):
        raise _indefinite(name, weight, "positive definite")
    return weight


def cross_term(N: MatrixLike, states: int, inputs: int) -> Array:
    """A caller's N, which may be a mass matrix passed in SciPy's place for it."""
    if states != inputs and N is not None and array("N", N).shape == (states, states):
        raise InputError(
            f"N must be a matrix of shape ({states}, {inputs}), got shape ({states}, {states}). "
            "If that is a mass matrix, which SciPy takes in this place, pass it as E=."
        )
    return matrix_or_zero("N", N, (states, inputs))


def pattern(value: MatrixLike, shape: Shape) -> Array:
    """A boolean mask of the free entries of a gain."""
    _require_flags(entries := matrix("pattern", value, shape))
    return entries.astype(bool)


def sparse_pattern(value: MatrixLike, shape: Shape) -> Any:
    """As `pattern`, in compressed sparse row form."""
    _require_flags((entries := sparse_matrix("pattern", value, shape)).data)
    return entries.astype(bool)


def basis(value: MatrixLike, shape: Shape) -> Array:
    """A stack of matrices of one shape, not all zero."""
    if not (isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 1)):
        refuse_traced("basis", value)
        raise InputError(
            f"basis must be a sequence of matrices of shape {shape}, got {type(value).__name__}"
        )
    stack = np.array([matrix(f"basis[{i}]", member, shape) for i, member in enumerate(value)])
    if not stack.any():
        raise InputError("basis must hold at least one nonzero matrix, got none")
    return stack


def sampling_time(dt: Any) -> float | bool:
    """0 for continuous time; True or the period for discrete time."""
    if dt is None or isinstance(dt, bool | np.bool_):
        return bool(dt) or 0
    try:
        return number("dt", dt, allow_zero=True) or 0
    except InputError:
        refuse_traced("dt", dt)
        raise InputError(
            "dt must be 0 or None for continuous time, or True or a positive number for discrete "
            f"time, got {dt!r}"
        ) from None


def instance(name: str, value: Any, kind: type[Option]) -> Option:
    """An object of the given class."""
    if not isinstance(value, kind):
        came = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
        raise InputError(f"{name} must be an instance of {kind.__name__}, got {came}")
    return value


def optional_function(name: str, value: Option) -> Option:
    """Something to call, or None."""
    if not (value is None or callable(value)):
        raise InputError(f"{name} must be a function or None, got {type(value).__name__}")
    return value


def number(name: str, value: Any, *, allow_zero: bool = False, below: float | None = None) -> float:
    """A positive number, finite unless `below` says otherwise."""
    limit = math.inf if below is None else below
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_real and (0 < value < limit or (allow_zero and value == 0))):
        refuse_traced(name, value)
        kind = "a non-negative number" if allow_zero else "a positive number"
        bound = "" if below is None else f" below {below:g}"
        raise InputError(f"{name} must be {kind}{bound}, got {value!r}")
    return float(value)


def optional_number(name: str, value: Any, *, allow_zero: bool = False) -> float | None:
    """As `number`, or None."""
    return None if value is None else number(name, value, allow_zero=allow_zero)


def limit(name: str, value: Any) -> float:
    """A non-negative number, or infinity for no limit."""
    return math.inf if value == math.inf else number(name, value, allow_zero=True)


def integer(name: str, value: Any, *, minimum: int = 1, maximum: int | None = None) -> int:
    """An integer within the bounds, both included."""
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (is_integer and value >= minimum and (maximum is None or value <= maximum)):
        span = f"of at least {minimum}" if maximum is None else f"from {minimum} to {maximum}"
        raise InputError(f"{name} must be an integer {span}, got {value!r}")
    return int(value)


def choice(name: str, value: Option, options: Collection[str]) -> Option:
    """One of the named options."""
    if not (isinstance(value, str) and value in options):
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")
    return value


def generator(seed: Seed) -> np.random.Generator:
    """The random generator for a `seed` argument."""
    if isinstance(seed, np.random.Generator):
        return seed
    if isinstance(seed, numbers.Integral) and seed >= 0:
        return np.random.default_rng(seed)
    raise InputError(f"seed must be a non-negative integer or a numpy Generator, got {seed!r}")


def entropy(seed: Seed) -> int:
    """A number from which separate tasks derive their own generators, in any order or process."""
    return _entropy_of(seed) if type(seed) is int else int(generator(seed).integers(2**63))


@functools.lru_cache(8)  # building a generator takes a tenth as long as a small design
def _entropy_of(seed: int) -> int:
    return entropy(generator(seed))


def executor(value: Any) -> Executor | None:
    """An executor, or None for running here."""
    if not (value is None or isinstance(value, Executor)):
        raise InputError(
            f"executor must be a concurrent.futures.Executor, got {type(value).__name__}. "
            "For a Dask client, pass client.get_executor()."
        )
    return value


def require_memory(subject: str, entries: float, remedy: str | None = None) -> None:
    """Refuse work whose dense working set of `entries` doubles cannot fit in memory."""
    if fits(needed := 8 * entries):
        return
    gc.collect()  # earlier problems may still count as memory in use
    if not fits(needed):
        remedy = remedy or _STAY_SPARSE
        raise InputError(
            f"{subject} needs about {_gigabytes(needed)} of dense working memory, but this "
            f"process may use {_gigabytes(memory_limit())}. {remedy}"
        )


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.{1 if size >= 1e9 else 3}f} GB"


def _entries(name: str, value: MatrixLike) -> Array:
    if type(value) is np.ndarray and value.dtype.kind != "O":
        return value
    if scipy.sparse.issparse(value):
        require_memory(f"{name} as a dense matrix", math.prod(value.shape))
        value = value.toarray()
    if value is None:
        raise InputError(f"{name} must be an array of numbers, got None")
    if np.ma.is_masked(value):
        raise InputError(f"{name} must have a number in every entry, got masked entries")
    if getattr(value, "ndim", 0):  # NumPy would take a traced matrix apart, entry by entry
        refuse_traced(name, value)
    try:
        entries = np.asarray(value)
        return entries.astype(complex) if entries.dtype == object else entries
    except (TypeError, ValueError):
        refuse_traced(name, value)
        raise InputError(
            f"{name} must be a rectangular array of numbers, got an irregular or non-numeric "
            f"{type(value).__name__}"
        ) from None


def _numbers(name: str, entries: Array) -> Array:
    if entries.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, got entries of type {entries.dtype}")
    return entries


def _finite_and_real(name: str, entries: Array) -> Array:
    if np.count_nonzero(np.isfinite(_numbers(name, entries))) < entries.size:
        raise InputError(f"{name} must be finite, got NaN or infinity")
    if entries.dtype.kind == "c" and entries.imag.any():
        raise InputError(
            f"{name} must be real, got complex entries with imaginary parts up to "
            f"{np.abs(entries.imag).max():g}"
        )
    return entries.real


def _require_flags(entries: Array) -> None:
    if (others := entries[(entries != 0) & (entries != 1)]).size:
        raise InputError(f"pattern must hold only 0 and 1, or booleans, got {others[0]:g}")
    if not entries.any():
        raise InputError("pattern must have at least one free (true) entry, got none")


def _symmetrize(name: str, weight: Array) -> None:
    """Average `weight` with its transpose in place, a panel at a time to spare memory."""
    root = np.sqrt(np.abs(weight.diagonal()))
    floor = _MATRIX_ROUNDING * max(weight.max(), -weight.min())
    for start in range(0, len(weight), 256):
        panel = slice(start, start + 256)
        upper, lower = weight[panel, start:], weight[start:, panel].T
        size = np.maximum(np.outer(root[panel], root[start:]), np.abs(upper))
        if (is_off := np.abs(upper - lower) > _ENTRY_ROUNDING * size + floor).any():
            i, j = start + np.argwhere(is_off)[0]
            raise InputError(
                f"{name} must be symmetric, got {name}[{i}, {j}] = {weight[i, j]:g} "
                f"and {name}[{j}, {i}] = {weight[j, i]:g}"
            )
        upper[:] = lower[:] = (upper + lower) / 2


def _require_shape(name: str, shape: tuple[int, ...], expected: Shape, given: object) -> None:
    fits = len(shape) == 2 and all(
        size > 0 and wanted in (None, size) for size, wanted in zip(shape, expected, strict=True)
    )
    if not fits:
        rows, columns = ("any" if size is None else size for size in expected)
        raise InputError(
            f"{name} must be a non-empty matrix of shape ({rows}, {columns}), got shape {given}"
        )


def _require_square(name: str, shape: tuple[int, ...]) -> int:
    if len(shape) < 2 and math.prod(shape) == 1:
        return 1
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise InputError(f"{name} must be a non-empty square matrix, got shape {shape}")
    return shape[0]


def _is_definite(weight: Array) -> bool:
    factor, failed = lapack.dpotrf(weight.T, lower=True, clean=False)
    return not failed and math.isfinite(factor[-1, -1])


def _indefinite(name: str, weight: Array, kind: str) -> InputError:
    lowest = np.linalg.eigvalsh(weight)[0]
    return InputError(f"{name} must be {kind}, got an eigenvalue of {lowest:.3g}")
