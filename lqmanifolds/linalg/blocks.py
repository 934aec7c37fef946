"""Block matrices, dense or sparse."""

from typing import Any

import numpy as np
import scipy.sparse

from .._types import Array


def bordered(M: Any, corner: Array, below: Array | None = None, beside: Array | None = None) -> Any:
    """``[[M, beside], [below, corner]]``, where None is zero. It is sparse if `M` is."""
    if scipy.sparse.issparse(M):
        blocks = [[M, beside], [below, scipy.sparse.coo_array(corner)]]
        return scipy.sparse.block_array(blocks, format=M.format)
    (rows, columns), whole = M.shape, np.zeros(np.add(M.shape, corner.shape))
    whole[:rows, :columns], whole[rows:, columns:] = M, corner
    if below is not None:
        whole[rows:, :columns] = below
    if beside is not None:
        whole[:rows, columns:] = beside
    return whole
