"""Pictures of runs, costs, poles, gains and responses. Each takes and returns Matplotlib axes."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from pymanopt import Problem

from . import _inputs
from ._charts import COLOURS, MARKERS, axes, convergence, pyplot, style
from ._types import Array, MatrixLike
from .errors import InputError
from .manifolds.gains.base import spaces_of
from .manifolds.gains.stabilizing import StabilizingGains
from .optimizers import Result, Trajectory
from .simulation import closed_loops, connections
from .systems import plants_of

__all__ = ["convergence", "landscape", "pattern", "poles", "response"]

Path: TypeAlias = Result | Trajectory | Sequence[Array]


def landscape(
    problem: Problem,
    xlim: tuple[float, float],
    ylim: tuple[float, float],
    trajectories: Mapping[str, Path] | Path | None = None,
    *,
    resolution: int = 80,
    levels: int = 12,
    ax: Any = None,
) -> Any:
    """Level curves of a cost with two free parameters, on its shaded stabilizing set.

    Parameters
    ----------
    problem : pymanopt.Problem
        Any cost on `StabilizingGains` of dimension 2. The axes are the first two independent
        entries of the gain.
    xlim, ylim : pair of float
    trajectories : dict, optional
        By name, or just one: a sequence of gains, a flow's `Trajectory`, or the `Result` of a run
        with ``keep_points=True``.
    resolution : int
        Grid points along each axis.
    levels : int
        The number of curves. Equal areas lie between them.
    ax : matplotlib.axes.Axes, optional
    """
    manifold = _inputs.instance("problem.manifold", problem.manifold, StabilizingGains)
    entries, origin, directions = _chart(manifold)
    if not isinstance(trajectories, Mapping):
        trajectories = {} if trajectories is None else {"trajectory": trajectories}
    paths = {name: _gains(name, path) for name, path in trajectories.items()}
    count = _inputs.integer("resolution", resolution, minimum=2)
    shares = np.linspace(0.01, 0.97, _inputs.integer("levels", levels))
    ax, xs, ys = axes(ax), np.linspace(*xlim, count), np.linspace(*ylim, count)

    growth, costs = np.empty((count, count)), np.full((count, count), np.nan)
    for i, j in np.ndindex(count, count):
        K = origin + xs[j] * directions[0] + ys[i] * directions[1]
        growth[i, j] = max(space.plant.abscissa(K) for space in spaces_of(manifold))
        if growth[i, j] < 0 and manifold.contains(K):
            costs[i, j] = problem.cost(K)
    if np.isfinite(costs).any():
        ax.contourf(xs, ys, growth, [growth.min() - 1, 0], colors=["#E8EEF4"])
        ax.contour(xs, ys, growth, [0], colors="0.25", linewidths=1.2)
        heights = np.unique(np.quantile(costs[np.isfinite(costs)], shares))
        ax.contour(xs, ys, costs, heights, colors="0.6", linewidths=0.6)

    for index, (name, path) in enumerate(paths.items()):
        look = style(index) | {"marker": MARKERS[index % len(MARKERS)], "markersize": 3}
        along = path.reshape(len(path), -1)[:, entries].T
        ax.plot(*along, label=name, markevery=max(1, len(path) // 30), **look)
    xlabel, ylabel = ("K[{}, {}]".format(*np.unravel_index(k, origin.shape)) for k in entries)
    ax.set(xlim=xlim, ylim=ylim, xlabel=xlabel, ylabel=ylabel)
    if paths:
        ax.legend()
    return ax


def poles(plant: Any, K: Any = None, *, output_feedback: bool | None = None, ax: Any = None) -> Any:
    """The poles of the open loop, those of the closed loop, and the stability boundary.

    `plant` and `output_feedback` are as for `response`, and `K` is as its `design`.
    """
    closed = [] if K is None else list(connections(plant, "K", K, output_feedback))
    plants = [opened for opened, _, _ in closed] or plants_of(plant, output_feedback=True)
    ax = axes(ax)
    if plants[0].dt:
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
        ax.plot(circle.real, circle.imag, color="0.5", linewidth=1)
        ax.set_aspect("equal", adjustable="datalim")
    else:
        ax.axvline(0, color="0.5", linewidth=1)
    before = np.concatenate([x.poles(np.zeros(x.gain_shape)) for x in plants])
    ax.plot(before.real, before.imag, "+", color=COLOURS[1], markersize=9, label="open loop")
    if closed:
        after = np.concatenate([larger.poles(gain) for _, larger, gain in closed])
        ax.plot(after.real, after.imag, "x", color=COLOURS[0], label="closed loop")
    ax.set(xlabel="real part", ylabel="imaginary part")
    ax.legend()
    return ax


def response(
    plant: Any,
    design: Any,
    x0: MatrixLike = None,
    *,
    duration: float | None = None,
    show: str = "states",
    disturbance: MatrixLike = None,
    output_feedback: bool | None = None,
    ax: Any = None,
) -> Any:
    """The closed loop's states or outputs over time, and below them its inputs, without noise.

    Parameters
    ----------
    plant : Plant, a state-space system, or a list of them
        Each plant gets a curve in each signal's colour. They need not be those of the design.
    design : Design, ControllerDesign, Controller, or a gain
        A sampled design holds the input of a continuous plant between its samples.
    x0 : array_like, optional
        The plant's initial state: by default ones, or zero under a `disturbance`. The controller
        and any integrators start at zero.
    duration : float, optional
        By default until the slowest mode that is excited has died out.
    show : {"states", "outputs"}
    disturbance : array_like, optional
        A constant that is added to the inputs on their way to the plant.
    output_feedback : bool, optional
        Whether a gain feeds back a system's outputs. Needed only if its shape does not tell.
    ax : pair of matplotlib.axes.Axes, optional

    Returns
    -------
    pair of matplotlib.axes.Axes
    """
    _inputs.choice("show", show, ["states", "outputs"])
    duration = _inputs.optional_number("duration", duration)
    if ax is not None and np.shape(ax) != (2,):
        raise InputError(f"ax must be a pair of axes, as from plt.subplots(2), got {np.size(ax)}")
    loops = closed_loops(plant, design, x0, disturbance, output_feedback)
    duration = duration or max(loop.settling_time() for loop in loops)
    top, bottom = (
        ax if ax is not None else pyplot().subplots(2, sharex=True, layout="constrained")[1]
    )
    for index, loop in enumerate(loops):
        times, signals = loop.simulate(duration)
        for panel, kind, letter in ((top, show, "xy"[show == "outputs"]), (bottom, "inputs", "u")):
            for i, values in enumerate(signals[kind]):
                is_labelled = index == 0 and len(signals[kind]) <= len(COLOURS)
                panel.plot(
                    times,
                    values,
                    label=f"{letter}[{i}]" if is_labelled else None,
                    drawstyle="steps-post" if loop.dt and kind == "inputs" else "default",
                    linewidth=1.5 if len(loops) == 1 else 0.9,
                    **style(i),
                )
            panel.set(ylabel=kind, xlim=(0, times[-1]))
    bottom.set(xlabel="samples" if loops[0].dt is True else "time")
    for panel in (top, bottom):
        if panel.get_legend_handles_labels()[0]:
            panel.legend(loc="best", ncols=4)
    return top, bottom


def pattern(K: MatrixLike, *, ax: Any = None) -> Any:
    """The entries of a gain, a design or a pattern as coloured cells. Zeros stay blank."""
    ax, K = axes(ax), _inputs.matrix("K", getattr(K, "K", K))
    largest = np.abs(K).max() or 1.0
    image = ax.imshow(np.ma.masked_equal(K, 0), cmap="coolwarm", vmin=-largest, vmax=largest)
    if not np.isin(K, [0, 1]).all():
        ax.figure.colorbar(image, ax=ax, label="gain", shrink=0.8)
    ax.locator_params(integer=True, min_n_ticks=1)
    ax.set(xlabel="output", ylabel="input")
    return ax


def _chart(manifold: StabilizingGains) -> tuple[list[int], Array, Array]:
    """Two entries that determine a gain, the gain where both are 0, and its change with each."""
    if manifold.dim != 2:
        raise InputError(f"problem must have 2 free parameters to be drawn, got {manifold.dim}")
    structure = spaces_of(manifold)[0].structure
    shape = structure.offset.shape
    rng = np.random.default_rng(0)
    span = np.array([structure.restrict(rng.standard_normal(shape)).ravel() for _ in range(2)])
    pairs = itertools.combinations(np.flatnonzero(span.any(axis=0)).tolist(), 2)
    entries = next(list(pair) for pair in pairs if np.linalg.cond(span[:, pair]) < 1e8)
    directions = np.linalg.solve(span[:, entries], span)
    origin = structure.offset.ravel() - structure.offset.ravel()[entries] @ directions
    return entries, origin.reshape(shape), directions.reshape(2, *shape)


def _gains(name: str, path: Path) -> Array:
    points = path.history.points if isinstance(path, Result) else getattr(path, "points", path)
    if points is None:
        raise InputError(f"trajectory {name!r} has no points: run with keep_points=True")
    return _inputs.array(f"trajectory {name!r}", points)
