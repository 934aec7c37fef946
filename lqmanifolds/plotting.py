"""Pictures of runs, costs, poles, gains and responses. Each takes and returns Matplotlib axes."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from pymanopt import Problem

from . import _inputs
from ._charts import COLOURS, MARKERS, axes, convergence, pyplot, signal_panel, style
from ._names import Names, name_of, named
from ._types import Array, MatrixLike
from .errors import InputError
from .manifolds.gains.base import spaces_of
from .manifolds.gains.controllers import StabilizingControllers
from .manifolds.gains.stabilizing import StabilizingGains
from .optimizers import Result, Trajectory
from .simulation import closed_loops, connections
from .systems import is_list, plants_of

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
        Any cost on `StabilizingGains` of dimension 2, or a `HinfProblem` of order 0. The axes are
        the first two independent entries of the gain.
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
    if not isinstance(manifold := problem.manifold, StabilizingControllers) or manifold.order:
        _inputs.instance("problem.manifold", manifold, StabilizingGains)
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


def poles(
    plant: Any,
    K: Any = None,
    *,
    output_feedback: bool | None = None,
    delay: float | None = None,
    ax: Any = None,
) -> Any:
    """The poles of the open loop, those of the closed loop, and the stability boundary.

    `plant`, `output_feedback` and `delay` are as for `response`, and `K` is as its `design`.
    """
    closed = [] if K is None else list(connections(plant, "K", K, output_feedback, delay))
    plants = [x.opened() for x in closed] or plants_of(plant, output_feedback=True)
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
        after = np.concatenate([x.augmented(x.measured).poles(x.K, x.known.past) for x in closed])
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
    show: str | Sequence[str] = "states",
    disturbance: MatrixLike = None,
    set_point: MatrixLike = None,
    delay: float | None = None,
    output_feedback: bool | None = None,
    ax: Any = None,
) -> Any:
    """The closed loop's states or outputs over time, and below them its inputs, without noise.

    Parameters
    ----------
    plant : Plant, a state-space system, or a list of them
        They need not be those of the design. The legend has python-control's names for the plants
        and their signals.
    design : Design, ControllerDesign, Controller, or a gain
        A digital design holds the input of a continuous plant, which is drawn between the samples
        too.
    x0 : array_like, optional
        The plant's initial state: by default ones, or zero under a `disturbance` or a `set_point`.
        The controller, any integrators and the past inputs start at zero.
    duration : float, optional
        By default until the slowest mode that is excited has died out.
    show : str or list of str
        "states", "outputs", or the name of one, such as "y[0]". Each in a list gets its own axes.
    disturbance : array_like, optional
        A constant that is added to the inputs on their way to the plant.
    set_point : array_like, optional
        A step in ``r`` at time 0, under the design's ``servo``.
    delay : float, optional
        From a sample until its input acts; by default the design's. Inputs are drawn as they act.
    output_feedback : bool, optional
        Whether a gain feeds back a system's outputs. Needed only if its shape does not tell.
    ax : sequence of matplotlib.axes.Axes, optional
        Two, or one more than `show` lists.

    Returns
    -------
    tuple of matplotlib.axes.Axes
    """
    duration = _inputs.optional_number("duration", duration)
    loops = closed_loops(plant, design, x0, disturbance, set_point, output_feedback, delay)
    systems = plant if is_list(plant) else [plant]
    panels = _panels(show, Names.of(systems[0]), loops[0].signals(0.0))
    if ax is None:
        ax = pyplot().subplots(len(panels), sharex=True, layout="constrained")[1]
    elif np.shape(ax) != (count := len(panels),):
        expected = "a pair of" if count == 2 else count
        raise InputError(
            f"ax must be {expected} axes, as from plt.subplots({count}), got {np.size(ax)}"
        )
    duration = duration or max(loop.settling_time() for loop in loops)
    runs = [loop.simulate(duration) for loop in loops]
    plants = [name_of(system, f"plant {index}") for index, system in enumerate(systems)]
    for panel, (kind, rows, label, names) in zip(ax, panels, strict=True):
        curves = [(times, signals[kind][rows]) for times, signals in runs]
        is_held = bool(loops[0].dt) and kind == "inputs"
        signal_panel(panel, curves, names, plants, is_held, names_plants=panel is ax[0])
        panel.set(ylabel=label, xlim=(0, runs[-1][0][-1]))
    ax[-1].set(xlabel="samples" if loops[0].dt is True else "time")
    return tuple(ax)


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


class _Panel(NamedTuple):
    """Some `rows` of one `kind` of signal, under a `label`. A legend has any `names`."""

    kind: str
    rows: slice
    label: str
    names: Sequence[str] = ()


def _panels(show: Any, given: Names, signals: Mapping[str, Array]) -> list[_Panel]:
    names, whole = {}, {}
    for kind, own, letter in zip(("states", "inputs", "outputs"), given, "xuy", strict=True):
        names[kind] = named(own, letter, len(signals[kind]))
        label, legend = (own[0], ()) if len(own) == 1 else (kind, names[kind])
        whole[kind] = _Panel(kind, slice(None), label, legend)
    del names["inputs"]
    single = {
        name: _Panel(kind, slice(i, i + 1), name)
        for kind in names
        for i, name in enumerate(names[kind])
    }
    panels = {kind: whole[kind] for kind in names} | single
    shown: Any = show if isinstance(show, list | tuple) and show else [show]
    return [*(panels[_inputs.choice("show", x, panels)] for x in shown), whole["inputs"]]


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
