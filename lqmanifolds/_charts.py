"""Charts that results draw of themselves, and the look that all pictures share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from . import _inputs
from .errors import InputError

# Okabe and Ito's colours, with a line style each, so that no curve is known by colour alone.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9"]
_LINES = ["-", "--", "-.", ":"]
MARKERS = "os^Dv"


def convergence(
    results: Any,
    *,
    x: str = "iteration",
    y: str = "cost",
    optimum: float | None = None,
    ax: Any = None,
) -> Any:
    """A column of each run's history, on a logarithmic scale, against another.

    Parameters
    ----------
    results : Comparison, Result, Design, or a dict of the last two
    x, y : str
        Columns of `History`, such as "time" or "gradient_norm".
    optimum : float, optional
        Costs are drawn as their excess over this, by default the least that any run reached.
        An infeasible point may cost less, and is drawn at its distance.
    ax : matplotlib.axes.Axes, optional
    """
    ax = axes(ax)
    runs = results if isinstance(results, Mapping) else {"": results}
    if not runs or not all(hasattr(run, "history") for run in runs.values()):
        raise InputError(
            f"results must be a Result or a Design, or a dict of them, got {results!r}"
        )
    histories = {name: run.history for name, run in runs.items()}
    columns = dict.fromkeys(column for history in histories.values() for column in history)
    _inputs.choice("x", x, columns)
    _inputs.choice("y", y, columns)
    floor, label = 0.0, y.replace("_", " ")
    if y == "cost":
        floor = min(map(_least_cost, histories.values())) if optimum is None else optimum
        label = "cost above the " + ("least found" if optimum is None else "optimum")
    for index, (name, history) in enumerate(histories.items()):
        if x in history and y in history:
            excess = np.where(
                history.get("violation", 0), abs(history[y] - floor), history[y] - floor
            )
            values = np.maximum(excess, np.finfo(float).eps * abs(floor))
            ax.plot(history[x], np.where(values > 0, values, np.nan), label=name, **style(index))
    ax.set(xlabel="seconds" if x == "time" else x.replace("_", " "), ylabel=label, yscale="log")
    if any(histories):
        ax.legend()
    return ax


def _least_cost(history: Any) -> float:
    """Among the iterates that come nearest to meeting any constraints."""
    violations = np.broadcast_to(history.get("violation", 0), history.cost.shape)
    return history.cost[violations == violations.min()].min()


def trade_off(counts: Any, costs: Any, ax: Any = None) -> Any:
    """Costs against numbers of links, with the first cost as a line to compare with."""
    ax = axes(ax)
    ax.plot(counts, costs, marker=MARKERS[0], markersize=4, label="best found", **style(0))
    ax.axhline(costs[0], linewidth=1, label="full gain", **style(1))
    if counts[0] > 30 * max(counts[-1], 1):
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)  # logarithmic, with room for no links
        ax.set_xlim(0.8 * counts[-1] or -0.3, 1.25 * counts[0])
    else:
        ax.locator_params(axis="x", integer=True)
    ax.set(
        xlabel="links", ylabel="cost", yscale="log" if costs[-1] > 10 * costs[0] > 0 else "linear"
    )
    ax.legend()
    return ax


def signal_panel(
    ax: Any,
    curves: Sequence[tuple[Any, Any]],
    signals: Sequence[str],
    plants: Sequence[str],
    is_held: bool,
    names_plants: bool,
) -> None:
    """Each plant's `curves` over their times. Several plants differ in their line style.

    Colours tell the signals apart, or if there is only one, the plants too.
    """
    is_single, entries = len(curves[0][1]) == 1, {}
    for index, (times, rows) in enumerate(curves):
        for i, values in enumerate(rows):
            look = style(i if len(curves) == 1 else index) | {"linewidth": 1.5}
            look |= {} if is_single else {"color": style(i)["color"]}
            label = signals[i] if index == 0 and i < len(signals) <= len(COLOURS) else None
            steps = "steps-post" if is_held else "default"
            (line,) = ax.plot(times, values, drawstyle=steps, label=label, **look)
            if label and (len(curves) == 1 or not is_single):
                entries[line] = label
        if names_plants and 1 < len(curves) <= len(COLOURS if is_single else _LINES):
            look = style(index) | ({} if is_single else {"color": "0.4"})
            entries[pyplot().Line2D([], [], **look)] = plants[index]
    if entries:
        ax.legend([*entries], [*entries.values()], loc="best", ncols=4)


def axes(ax: Any) -> Any:
    return pyplot().subplots(layout="constrained")[1] if ax is None else ax


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need Matplotlib, which comes with the extra 'plot': "
            "pip install 'lqmanifolds[plot]'"
        ) from error
    return plt


def style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _LINES[index % len(_LINES)]}
