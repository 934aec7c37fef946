"""The networks of the benchmarks, each as the arguments of `lqr`."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra, laplacian
from scipy.spatial import Delaunay

import lqmanifolds as lqm

KINDS = ["chain", "mesh", "planar graph", "mesh, a third driven"]
GRIDS = {"case300": 44.430, "case1354pegase": 176.47, "case9241pegase": 983.0}  # least known costs


def masses(kind, states, ground=0.1):
    """About so many `states`. A negative `ground` makes the network unstable."""
    side, rng = round((states / 2) ** 0.5), np.random.default_rng(0)
    graph, driven = (side, side), None
    if kind == "chain":
        graph = side**2
    elif kind == "planar graph":
        corners = Delaunay(rng.random((side**2, 2))).simplices
        edges = sp.coo_array(
            (np.ones(corners.size), (corners.ravel(), np.roll(corners, 1, 1).ravel()))
        )
        graph = (edges + edges.T) != 0
    elif kind != "mesh":
        driven = np.sort(rng.permutation(side**2)[: side**2 // 3])
    matrices = lqm.examples.mass_network(graph, ground=ground, driven=driven)
    return dict(zip(["A", "B", "Q", "R", "pattern"], matrices, strict=True))


def grid(file):
    """Swing equations on the lines in `file`. The states are the angles, then the speeds."""
    data = np.load(file)
    sites, buses = np.flatnonzero(data["rating"]), len(data["rating"])
    rating, count = data["rating"][sites], len(sites)
    nodes, rotors = buses + count, buses + np.arange(count)
    ends = np.vstack([data["lines"], np.column_stack([sites, rotors])])
    lines = sp.csr_array(
        (1 / np.append(abs(data["reactance"]), 0.3 / rating), ends.T), (nodes, nodes)
    )
    lines += lines.T
    L, M = sp.csr_array(laplacian(lines)), 10 * rating / 377
    loads = (1.5 * abs(data["load"]) + 0.05) / 377
    A = sp.block_array(
        [
            [-sp.diags_array(1 / loads) @ L[:buses], None],
            [None, sp.eye_array(count)],
            [-sp.diags_array(1 / M) @ L[buses:], -sp.eye_array(count)],
        ],
        format="csr",
    )
    noise = sp.vstack([sp.csr_array((nodes, count)), sp.diags_array(M**-0.5)], format="csc")
    driven = np.arange(0, count, 3)
    distances = dijkstra(lines.power(-1), indices=sites[driven])[:, sites]
    pattern = sp.lil_array((len(driven), nodes + count), dtype=bool)
    pattern[np.arange(len(driven))[:, None], nodes + np.argsort(distances)[:, :7]] = True
    Q = sp.block_diag([L, sp.diags_array(M)], format="csr")
    weights = {"Q": Q, "R": 0.01, "Sigma": noise @ noise.T}
    return {
        "A": A,
        "B": noise[:, driven],
        **weights,
        "pattern": pattern.tocsr(),
        "marginal": "leave",
    }
