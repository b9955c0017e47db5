"""The plane of the normal map: its cells, the contours of its norm, and Newton's paths."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke

from pyomo_nsolve.arrays import inequality_task
from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.explain.words import counted
from pyomo_nsolve.frontend.reading.reader import read
from pyomo_nsolve.linalg.arrays import Vector
from pyomo_nsolve.plots import canvas
from pyomo_nsolve.plots.canvas import INK, RED, Limits, key
from pyomo_nsolve.plots.newton_run import METHODS, NewtonRun, model_task, watch
from pyomo_nsolve.problems.meter import Meter, Stop

SAMPLES = 101
"""Of the merit, along each axis."""
SHADES = LinearSegmentedColormap.from_list("merit", ["#ffffff", "#d3e5f3", "#86b6dc"])

_UNDEFINED: dict[str, Any] = {
    "label": "undefined",
    "hatch": "///",
    "fc": "#f2f2f2",
    "ec": "#c8c8c8",
    "lw": 0,
    "zorder": 0,
}
_TAKEN: dict[str, Any] = {"color": RED, "lw": 2.2}
_BEYOND: dict[str, Any] = {"color": RED, "lw": 1.0, "ls": (0, (4, 3))}
_JUMP: dict[str, Any] = {"color": RED, "lw": 2.2, "ls": ":"}
_SAME_X: dict[str, Any] = {"color": INK, "lw": 1.5, "ls": ":"}
_ITERATE: dict[str, Any] = {"marker": "o", "ms": 7, "color": RED, "mec": "white", "ls": ""}
_REJECTED: dict[str, Any] = {"marker": "x", "ms": 7, "mew": 1.8, "color": INK, "ls": ""}
_SOLUTION: dict[str, Any] = {"marker": "*", "ms": 15, "color": "gold", "mec": INK, "ls": ""}


def normal_map(
    model: Any,
    method: str = "path_search",
    *,
    x0: Any = None,
    jac: Any = None,
    bounds: Any = (0, None),
    options: Mapping[str, Any] | None = None,
    xlim: Limits = None,
    ylim: Limits = None,
    ax: Axes | None = None,
) -> Axes:
    """Solve a problem in two variables, and draw the run in the plane of the normal map.

    Args:
        model: A Pyomo model with two free variables and no objective, or a function as for
            `solve_mcp`.
        method: "path_search", or "josephy" for Newton's method without a search.
        x0: With a function, the start.
        jac: With a function, its Jacobian as for `solve_mcp`.
        bounds: With a function, the bounds as for `solve_mcp`.
        options: The solver's other options.
        xlim: The range of the first variable. By default it holds the iterates.
        ylim: The range of the second variable.
        ax: The axes to draw on.
    """
    settings, meter = canvas.options_for(options, method=method), Meter()
    if settings.method not in METHODS:
        raise ValueError(f"Method '{method}' follows no Newton path. Use {' or '.join(METHODS)}.")
    with np.errstate(all="ignore"):
        task: Any
        if callable(model) and not hasattr(model, "ctype"):  # Pyomo's components are callable too.
            if x0 is None:
                raise TypeError("A function needs a start: give x0.")
            if np.shape(x0) != (2,):
                raise ModelError(f"x0 must hold two numbers, but its shape is {np.shape(x0)}.")
            task = inequality_task(model, x0, jac, bounds, meter, settings.tolerance)
            if (task.problem.lower == task.problem.upper).any():
                raise ModelError("The bounds fix a variable, and the normal map needs two free.")
            names = ["x[0]", "x[1]"]
        else:
            if not (
                x0 is None and jac is None and isinstance(bounds, tuple) and bounds == (0, None)
            ):
                raise TypeError("x0, jac and bounds are for a function. A model has its own.")
            written = read(model, meter.check_time).model(model.name)
            task = model_task(written, meter, settings.tolerance)
            names = [task.system.variable_name(column) for column in (0, 1)]
        if not task.is_defined:
            raise ModelError("No start was found at which the functions are defined.")
        run = watch(task, settings)
    limits = canvas.window(_points_to_show(run), run.box, xlim, ylim)
    ax = canvas.axes(ax, height=5.6)
    keys = _draw_merit(ax, run, limits)
    _draw_cells(ax, run.box, names, limits)
    canvas.legend_below(ax, _draw_moves(ax, run, limits) + keys)
    _number(ax, run.iterates, limits)
    result = "solved" if run.stop is Stop.CONVERGED else canvas.ending(run.stop)
    ax.set_title(f"{settings.method}: {result} ({counted(len(run.moves), 'iteration')})")
    ax.set(xlim=limits[0], ylim=limits[1])
    ax.set(xlabel=canvas.plain(names[0]), ylabel=canvas.plain(names[1]))
    return ax


def _points_to_show(run: NewtonRun) -> Vector:
    """A run that diverges is shown as it sets out, and rejected points if they are near."""
    has_ended_well = run.stop in (Stop.CONVERGED, Stop.CYCLING)
    moves = run.moves[: None if has_ended_well else canvas.before_divergence(run.iterates) - 1]
    points = np.vstack([run.start, *(np.vstack([m.taken, m.accepted, m.iterate]) for m in moves)])
    is_near = np.abs(run.rejected - points.mean(axis=0)) <= 2 * np.ptp(points, axis=0).max()
    return np.vstack([points, run.rejected[is_near.all(axis=1)]])


def _edges(limits: Vector, walls: Vector) -> Vector:
    """The window's limits along one axis, with the walls that lie between them."""
    return np.union1d(limits, walls[(limits[0] < walls) & (walls < limits[1])])


def _draw_merit(ax: Axes, run: NewtonRun, limits: Vector) -> list[Artist]:
    # With the walls in the grid, the contours' corners are sharp.
    lines = [
        np.union1d(
            np.linspace(limits[k, 0], limits[k, 1], SAMPLES), _edges(limits[k], run.box[:, k])
        )
        for k in (0, 1)
    ]
    grid = np.stack(np.meshgrid(*lines), axis=-1)
    merit = np.ma.masked_invalid(run.merit(grid.reshape(-1, 2)).reshape(grid.shape[:2]))
    keys: list[Artist] = []
    if merit.count() < merit.size:  # The contours cover this wherever the map is defined.
        width, height = np.ptp(limits, axis=1)
        keys.append(ax.add_patch(Rectangle(tuple(limits[:, 0]), width, height, **_UNDEFINED)))
    if merit.count() < 4 or not np.ptp(values := merit.compressed()) > 0:
        return keys
    levels = np.union1d(0.0, canvas.levels(values, np.linspace(0.06, 0.97, 11) ** 2))
    norm = BoundaryNorm(levels, SHADES.N, extend="max")
    shading = ax.contourf(*lines, merit, levels, cmap=SHADES, norm=norm, extend="max")
    ax.contour(*lines, merit, levels[1:], colors="#5b8db8", linewidths=0.4)
    bar = ax.figure.colorbar(shading, ax=ax, format="{x:g}", pad=0.02, aspect=30)
    bar.set_label("merit: norm of the scaled normal map")
    return keys


def _draw_cells(ax: Axes, box: Vector, names: list[str], limits: Vector) -> None:
    """Each cell is labelled with the bounds onto which its points project."""
    edges = [_edges(limits[k], box[:, k]) for k in (0, 1)]
    for line, walls in zip((ax.axvline, ax.axhline), edges):
        for wall in walls[1:-1]:
            line(wall, color=INK, lw=1.2, gid="wall")
    for i, j in product(range(len(edges[0]) - 1), range(len(edges[1]) - 1)):
        cell = np.array([edges[0][i : i + 2], edges[1][j : j + 2]])
        middle, share = cell.mean(axis=1), np.ptp(cell, axis=1) / np.ptp(limits, axis=1)
        held = np.clip(middle, *box)
        parts = [f"{names[k]} = {held[k]:g}" for k in np.flatnonzero(held != middle)]
        outward = np.sign(middle - held).astype(int)
        if parts and share.min() > 0.07:
            ax.annotate(
                canvas.plain("\n".join(parts)),
                tuple(middle + outward * np.ptp(cell, axis=1) / 2),
                tuple(-4 * outward),
                textcoords="offset points",
                ha=("left", "center", "right")[outward[0] + 1],
                va=("bottom", "center", "top")[outward[1] + 1],
                color=INK,
                size="small",
                in_layout=False,
                clip_on=True,
            )


def _arrow(ax: Axes, path: Vector, limits: Vector) -> None:
    """A head on the longest leg of the path that has its middle in sight."""
    middles, legs = (path[1:] + path[:-1]) / 2, np.diff(path, axis=0)
    lengths = np.linalg.norm(legs / np.ptp(limits, axis=1), axis=1)
    lengths *= canvas.is_within(middles, limits)
    if lengths.max(initial=0.0) > 0.06:
        k = lengths.argmax()
        style = {"arrowstyle": "-|>", "color": RED, "mutation_scale": 20, "lw": 0}
        tip = middles[k] + 0.015 * legs[k] / lengths[k]
        ax.annotate("", tuple(tip), tuple(middles[k]), arrowprops=style, in_layout=False)


def _draw_moves(ax: Axes, run: NewtonRun, limits: Vector) -> list[Artist]:
    keys: dict[str, Artist] = {}

    def draw(label: str, points: Any, style: dict[str, Any], zorder: float) -> None:
        points = np.reshape(points, (-1, 2))
        extent = np.ptp(points, axis=0) / np.ptp(limits, axis=1) if len(points) else 0.0
        if len(points) and ("marker" in style or np.max(extent) > 1e-9):
            ax.plot(*points.T, gid=label, zorder=zorder, **style)
            keys[label] = key(label, **style)

    draw("iterate", run.iterates, _ITERATE, 5)
    for taken, beyond, accepted, iterate in run.moves:
        draw("Newton path", taken, _TAKEN, 3)
        draw("path not taken", beyond, _BEYOND, 2.5)
        draw("jump", [taken[-1], accepted], _JUMP, 3)
        draw("same x, less merit", [accepted, iterate], _SAME_X, 3)
        _arrow(ax, taken, limits)
    draw("rejected", run.rejected, _REJECTED, 4)
    if run.stop is Stop.CONVERGED:
        y = run.iterates[-1]
        draw("solution", y, _SOLUTION, 6)
        if ((x := np.clip(y, *run.box)) != y).any():
            draw("its projection x", x, _SOLUTION | {"color": "white"}, 6)
    return list(keys.values())


def _number(ax: Axes, iterates: Vector, limits: Vector) -> None:
    """Iterates that coincide, as in a cycle, share a label. Those in a crowd get none."""
    places, numbers = iterates / np.ptp(limits, axis=1), dict[int, list[int]]()
    for k in np.flatnonzero(canvas.is_within(iterates, limits)).tolist():
        gaps = {first: np.linalg.norm(places[k] - places[first]) for first in numbers}
        nearest = min(gaps, key=gaps.__getitem__, default=None)
        if nearest is None or gaps[nearest] > 0.05:
            numbers[k] = [k]
        elif gaps[nearest] < 0.005 and np.linalg.norm(places[k] - places[k - 1]) > 0.05:
            numbers[nearest].append(k)
    for first, same in numbers.items():
        ax.annotate(
            ", ".join(map(str, same[:3])) + (", …" if len(same) > 3 else ""),
            tuple(iterates[first]),
            (6, 6),
            textcoords="offset points",
            color=INK,
            weight="bold",
            path_effects=[withStroke(linewidth=3, foreground="white")],
            zorder=7,
            in_layout=False,
        )
