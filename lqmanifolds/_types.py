"""Type aliases shared by the whole package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator

MatrixLike: TypeAlias = Any
"""Whatever `_inputs` accepts: lists, arrays, scalars, SciPy sparse matrices."""

Point: TypeAlias = Any
Tangent: TypeAlias = Any
"""Points and tangent vectors of an arbitrary Pymanopt manifold, which need not be arrays."""
