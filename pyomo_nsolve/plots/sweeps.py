"""A sweep's outputs against its parameter, with the places where the regime changes."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from pyomo_nsolve.explain.words import listed
from pyomo_nsolve.frontend.studies.sweep import Sweep
from pyomo_nsolve.linalg.arrays import Indices, Vector
from pyomo_nsolve.plots import canvas
from pyomo_nsolve.plots.canvas import INK, plain

MOST_LINES = 24
"""There are no more styles in which to tell them apart."""
MOST_TICKS = 30
_BAND: dict[str, Any] = {"facecolor": "#e4e4e4", "edgecolor": "#bbbbbb", "lw": 0.6}


def sweep(table: Any, y: Any = None, *, x: Any = None, ax: Axes | None = None) -> Axes:
    """Draw the table of `pyomo_nsolve.sweep`, and mark each interval that holds a kink.

    Args:
        table: What `pyomo_nsolve.sweep` returned.
        y: The outputs to draw: a name, a component (indexed or not), or a list. By default, all.
        x: The parameter on the horizontal axis. By default the one that varies or, if several
            do, the scenarios in their order.
        ax: The axes to draw on.
    """
    if not isinstance(table, Sweep):
        raise TypeError(
            "plots.sweep draws the table that pyomo_nsolve.sweep returns, and was given a "
            f"{type(table).__name__}."
        )
    if not len(table):
        raise ValueError("There is nothing to draw: the table has no scenarios.")
    names = table.outputs if y is None else _columns(table, y, "y")
    if not 0 < len(names) <= MOST_LINES:
        raise ValueError(f"There are {len(names):,} outputs. Choose 1 to {MOST_LINES} with y.")
    along, places = _places(table, x)
    order, is_solved = places.argsort(), table["status"] == "solved"

    ax, keys = canvas.axes(ax, height=5.2), list[Artist]()
    for name, style in zip(names, canvas.line_styles()):
        style |= {"marker": "o" if len(table) <= 60 else None, "ms": 3, "lw": 2}
        keys += ax.plot(places[order], table[name][order], label=plain(name), **style)
    if not is_solved.all():
        style = {"marker": "x", "mew": 1.8, "color": INK, "ls": "", "label": "not solved"}
        failed, foot = places[~is_solved], ax.get_xaxis_transform()
        keys += ax.plot(failed, np.full(len(failed), 0.025), transform=foot, **style)
    keys += _draw_kinks(ax, table, places, order[is_solved[order]])
    if along is None and len(table) <= MOST_TICKS:
        ticks = [plain(label) for label in table["scenario"]]
        slant: Any = {"rotation": 30, "ha": "right"} if sum(map(len, ticks)) > 50 else {}
        ax.set_xticks(places, ticks, **slant)
    ax.set(xlabel=plain(along or "scenario"), ylabel=plain(names[0]) if len(names) == 1 else "")
    ax.grid(axis="y", alpha=0.3)
    if along is None:
        ax.legend(handles=keys)
    else:
        canvas.legend_below(ax, keys)
    return ax


def _columns(table: Sweep, given: Any, argument: str) -> tuple[str, ...]:
    """The names of the table's numeric columns that an argument stands for."""
    numeric, names = table.parameters + table.outputs, []
    for item in given if isinstance(given, list | tuple) else [given]:
        name = str(getattr(item, "name", item))
        own = f"{name} ({item.ctype.__name__})" if hasattr(item, "ctype") else None
        found = [c for c in numeric if c in (name, own) or c.startswith(f"{name}[")]
        if not found:
            choices = listed(range(len(numeric)), numeric.__getitem__, most=8)
            raise ValueError(f"{argument} names '{name}', but the table holds only {choices}.")
        names += found
    return tuple(names)


def _places(table: Sweep, x: Any) -> tuple[str | None, Vector]:
    """The column along the horizontal axis, or None for the scenarios; and each row's place."""
    if x is None:
        names = tuple(name for name in table.parameters if len(np.unique(table[name])) > 1)
        if len(names) != 1 or not np.isfinite(table[names[0]]).all():
            return None, np.arange(len(table), dtype=float)
    elif len(names := _columns(table, x, "x")) != 1 or names[0] not in table.parameters:
        choices = listed(range(len(table.parameters)), table.parameters.__getitem__)
        raise ValueError(f"x must be one of the parameters that the sweep set: {choices}.")
    places, rows = table[names[0]], np.column_stack([table[name] for name in table.parameters])
    if not np.isfinite(places).all():
        raise ValueError(f"'{names[0]}' is not finite in every scenario. Leave x out.")
    if len(np.unique(rows, axis=0)) > len(np.unique(places)):
        raise ValueError(
            f"Different scenarios have the same '{names[0]}', so they do not lie along a line. "
            "Sweep each line of a grid on its own, or leave x out."
        )
    return names[0], places


def _draw_kinks(ax: Axes, table: Sweep, places: Vector, solved: Indices) -> list[Artist]:
    """A kink is known only to lie between two neighbours in different regimes."""
    regime = table["regime"].tolist()
    # The table names what switched between its own rows, which may come in another order.
    switched = {
        frozenset((regime[i], regime[j])): table["change"][j] for i, j in pairwise(np.sort(solved))
    }
    kinks = [(i, j) for i, j in pairwise(solved) if regime[i] != regime[j]]
    for i, j in kinks:
        ax.axvspan(places[i], places[j], gid="kink", zorder=0.5, **_BAND)
    texts = [switched.get(frozenset((regime[i], regime[j])), "") for i, j in kinks]
    _label_kinks(
        ax, places[np.array(kinks, int)].reshape(-1, 2).mean(axis=1), texts, np.ptp(places)
    )
    return [Patch(label="change of regime", **_BAND)] if kinks else []


def _label_kinks(ax: Axes, middles: Vector, texts: list[str], width: float) -> None:
    """Above the axes, a name a line. They slant where they are close, and thin out in a crowd."""
    labels: dict[float, list[str]] = {}
    for middle, text in zip(middles.tolist(), texts):
        names = [name if len(name) <= 28 else f"{name[:27]}…" for name in text.split("; ")]
        names = names if len(names) <= 3 else [*names[:2], "and others"]
        if text and middle - max(labels, default=-np.inf) > 0.04 * len(names) * width:
            labels[middle] = names
    if labels:
        longest = max(len(name) for names in labels.values() for name in names)
        is_close = np.diff(list(labels)).min(initial=np.inf) < 0.016 * longest * width
        slant: Any = {"rotation": 40, "ha": "left", "rotation_mode": "anchor"} if is_close else {}
        lines = [plain("\n".join(names)) for names in labels.values()]
        ax.secondary_xaxis("top").set_xticks(list(labels), lines, size="small", **slant)
