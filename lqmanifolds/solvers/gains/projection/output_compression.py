"""Output compression: only those combinations of outputs are kept that the gains can read.

The gains become ``KT``, for a ``T`` with orthonormal rows. So a pattern that frees a few entries of
a state feedback is output feedback from those states.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from ...._types import Array
from ....feedback.structure import Pattern, Span, Structure, structure_of
from ..specification import Solution, Specification


def compressed(spec: Specification) -> Specification:
    whole, (model,) = spec.structure, spec.models
    offset, p = whole.offset, whole.offset.shape[1]
    if isinstance(whole, Pattern):
        T = scipy.sparse.eye_array(p, format="csr")[np.flatnonzero(whole.mask.any(axis=0))]
    elif isinstance(whole, Span):
        T = _row_space(whole.vectors.reshape(-1, p))
    else:
        return spec
    rest = offset - offset @ T.T @ T
    if np.abs(rest).max() > 1e-14 * np.abs(offset).max():
        T = scipy.sparse.vstack([T, _row_space(rest)], format="csr")
    if T.shape[0] >= p:
        return spec
    if isinstance(whole, Pattern):
        pattern, basis = whole.mask @ abs(T.T) > 0, None
    else:
        pattern, basis = None, [member.reshape(offset.shape) @ T.T for member in whole.vectors]
    structure = structure_of((len(offset), T.shape[0]), pattern, basis, offset @ T.T)
    plant = model.plant
    plant = replace(plant, C=T @ plant.C, D=None if plant.D is None else T @ plant.D)
    K0 = None if spec.K0 is None else structure.nearest(spec.K0 @ T.T)
    models = (replace(model, plant=plant),)
    return spec.transformed(partial(_lift, whole, T), models=models, structure=structure, K0=K0)


def _lift(whole: Structure, T: Any, solution: Solution) -> Solution:
    return replace(solution, K=whole.nearest(solution.K @ T))


def _row_space(rows: Array) -> Any:
    rows = rows[rows.any(axis=1)]
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return scipy.sparse.csr_array(scipy.linalg.orth(rows.T).T * rows.any(axis=0))
