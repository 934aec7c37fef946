"""Large networks with many inputs, in sparse matrices."""

import functools
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import block_array, diags_array, eye_array

from .. import _inputs
from .._types import Array, MatrixLike
from ..errors import InputError


def mass_network(
    graph: Any, *, ground: MatrixLike = 0.1, damping: MatrixLike = 0.1, driven: MatrixLike = None
) -> tuple[Any, Any, Any, Any, Any]:
    """Unit masses on the nodes of a graph, and springs on its edges: ``A, B, Q, R, pattern``.

    With the graph's Laplacian ``L``, the motion is ``q'' + damping·q' + (L + ground)q = u``. The
    state holds all positions, then all speeds, and ``Q`` and ``R`` are identities. Each force sees
    the position and the speed of its own mass and of its neighbours. All five are sparse.

    Parameters
    ----------
    graph : int, tuple of int, or matrix
        The length of a chain, the shape of a mesh, or the symmetric matrix of the springs'
        stiffnesses, such as ``networkx.to_scipy_sparse_array`` gives.
    ground, damping : float or array_like
        The spring and the damper from each mass to the ground. A negative one pushes it away.
    driven : array_like, optional
        The indices of the masses that have a force, or True for each. By default all do.
    """
    is_mesh = np.isscalar(graph) or (isinstance(graph, tuple) and all(map(np.isscalar, graph)))
    springs = _mesh(np.ravel(graph)) if is_mesh else _springs(graph)
    nodes = springs.shape[0]
    identity = eye_array(nodes, format="csr")
    stiffness = diags_array(springs.sum(axis=1) + _each("ground", ground, nodes)) - springs
    friction = diags_array(_each("damping", damping, nodes))
    A = block_array([[None, identity], [-stiffness, -friction]], format="csr")
    forces = identity if driven is None else identity[_indices(driven, nodes)]
    B = scipy.sparse.vstack([scipy.sparse.csr_array(forces.T.shape), forces.T], format="csr")
    seen = forces @ (abs(springs) + identity) != 0
    Q, R = (eye_array(size, format="csr") for size in B.shape)
    return A, B, Q, R, scipy.sparse.hstack([seen, seen], format="csr")


def _mesh(shape: Array) -> Any:
    """Its nodes are numbered as the entries of an array of that shape."""
    sides = [_inputs.integer("each side of the mesh", side) for side in shape.tolist() or [0]]
    chains = (
        eye_array(side, k=1) + eye_array(side, k=-1) if side > 1 else [[0.0]] for side in sides
    )
    return scipy.sparse.csr_array(functools.reduce(lambda a, b: scipy.sparse.kronsum(b, a), chains))


def _springs(graph: MatrixLike) -> Any:
    springs = _inputs.sparse_square("graph", _inputs.sparse_matrix("graph", graph))
    if abs(springs - springs.T).max() > 1e-12 * abs(springs).max():
        raise InputError(
            "graph must be symmetric, as a spring pulls at both ends. Add its transpose."
        )
    return springs.tocsr()


def _each(name: str, value: MatrixLike, nodes: int) -> Array:
    if (values := _inputs.array(name, value)).shape not in [(), (nodes,)]:
        raise InputError(f"{name} must be a number, or {nodes} of them, got shape {values.shape}")
    return np.resize(values, nodes)


def _indices(driven: MatrixLike, nodes: int) -> Array:
    try:
        indices = np.arange(nodes)[np.ravel(driven)]
    except IndexError as error:
        raise InputError(f"driven must pick some of the {nodes} masses: {error}") from None
    if not indices.size:
        raise InputError(f"driven must pick some of the {nodes} masses, got none")
    return indices
