"""A study's results: a path against its baseline, the parts of a change, and who gains."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pyomo_nsolve.frontend.economy import results
from pyomo_nsolve.frontend.studies.decompose import Decomposition
from pyomo_nsolve.frontend.studies.simulate import Path
from pyomo_nsolve.frontend.studies.uncertainty import Uncertainty
from pyomo_nsolve.linalg.arrays import Vector
from pyomo_nsolve.plots import canvas
from pyomo_nsolve.plots.canvas import COLOURS, GREY, INK, plain
from pyomo_nsolve.plots.sweeps import MOST_LINES, _columns

MOST_BARS = 40
_HATCHES = "", "///", "...", "xxx"
_KINDS = {"level": "sector's level", "welfare": "consumer's welfare"}


def _outputs(table: Any, kind: type, maker: str, y: Any, most: int) -> tuple[str, ...]:
    if not isinstance(table, kind):
        raise TypeError(
            f"This draws what {maker}() returns, and was given a {type(table).__name__}."
        )
    names = table.outputs if y is None else _columns(table, y, "y")  # type: ignore[attr-defined,arg-type]
    if not 0 < len(names) <= most:
        raise ValueError(f"There are {len(names):,} outputs. Choose 1 to {most} with y.")
    return names


def path(
    policy: Any,
    baseline: Any = None,
    y: Any = None,
    *,
    percent: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw the table of `pyomo_nsolve.simulate`, with the baseline dashed and the gap shaded.

    Args:
        policy: What `simulate` returned.
        baseline: Another such table, of the same periods.
        y: The outputs to draw: a name, a component (indexed or not), or a list. By default, all.
        percent: Whether to draw the gaps from the baseline, in percent, in place of the levels.
        ax: The axes to draw on.
    """
    has_levels = baseline is not None and not percent
    names = _outputs(policy, Path, "simulate", y, len(COLOURS) if has_levels else MOST_LINES)
    gaps = policy.against(baseline) if baseline is not None or percent else None
    periods = policy["scenario"].tolist()
    are_numbers = all(isinstance(period, Real) for period in periods)
    x = np.array(periods, float) if are_numbers else np.arange(len(periods))
    ax, keys = canvas.axes(ax), list[Artist]()
    for name, style in zip(names, canvas.line_styles()):
        values = gaps[name] if gaps is not None and percent else policy[name]
        marker = "o" if len(x) <= 30 else None
        keys += ax.plot(x, values, label=plain(name), lw=2, marker=marker, ms=3, **style)
        if has_levels:
            by_period = dict(zip(baseline["scenario"], baseline[name]))
            before = [by_period[period] for period in periods]
            ax.plot(x, before, color=style["color"], ls="--", lw=1.2)
            ax.fill_between(x, values, before, color=style["color"], alpha=0.15, lw=0)
    keys += [canvas.key("baseline", color=GREY, ls="--", lw=1.2)] * has_levels
    if len(failed := x[policy["status"] != "solved"]):
        style = {"marker": "x", "mew": 1.8, "color": INK, "ls": "", "label": "not solved"}
        keys += ax.plot(failed, 0.025 + 0 * failed, transform=ax.get_xaxis_transform(), **style)
    if percent:
        ax.axhline(0, color=INK, lw=0.8)
    if are_numbers:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    else:
        step = -(-len(x) // 8)
        ax.set_xticks(x[::step], list(map(plain, periods[::step])))
    alone = plain(names[0]) if len(names) == 1 else ""
    ax.set(xlabel="period", ylabel="percent from the baseline" if percent else alone)
    ax.grid(axis="y", alpha=0.3)
    canvas.legend_below(ax, keys)
    return ax


def _bar_axes(ax: Axes | None, names: Sequence[str], label: str) -> Axes:
    ax = canvas.axes(ax, height=1.7 + max(0.22 * len(names), min(0.45 * len(names), 3)))
    ax.set_yticks(range(len(names)), list(map(plain, names)))
    ax.set(xlabel=label, ylim=(len(names) - 0.4, -0.6), axisbelow=True)
    ax.use_sticky_edges = False
    ax.axvline(0, color=INK, lw=0.8)
    ax.grid(axis="x", alpha=0.3)
    return ax


def decomposition(
    parts: Any, y: Any = None, *, percent: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw the table of `pyomo_nsolve.decompose`: each output's parts stacked, and their total.

    Args:
        parts: What `decompose` returned.
        y: The outputs to draw: a name, a component (indexed or not), or a list. By default, all.
        percent: Whether to draw them in percent of each output's value before the shocks.
        ax: The axes to draw on.
    """
    names = _outputs(parts, Decomposition, "decompose", y, MOST_BARS)
    numbers, groups = np.column_stack([parts[name] for name in names]), parts["scenario"][:-1]
    if len(groups) > len(COLOURS) * len(_HATCHES):
        raise ValueError(f"{len(groups):,} groups are too many to tell apart. Merge some.")
    if percent:
        before = np.abs([parts.before[name] for name in names])
        for k in np.flatnonzero(before <= 1e-9 * np.abs(numbers).max(axis=0))[:1].tolist():
            raise ValueError(
                f"'{names[k]}' is 0 before the shocks, so it has no change in percent."
            )
        numbers = 100 * numbers / before
    ax, places = (
        _bar_axes(ax, names, "change in percent" if percent else "change"),
        np.arange(len(names)),
    )
    keys, right, left = list[Any](), np.zeros(len(names)), np.zeros(len(names))
    for k, (group, part) in enumerate(zip(groups, np.nan_to_num(numbers))):
        hatch, colour = divmod(k, len(COLOURS))
        style: Any = {"color": COLOURS[colour], "hatch": _HATCHES[hatch], "edgecolor": "white"}
        keys.append(
            ax.barh(
                places, part, 0.62, np.where(part > 0, right, left), label=plain(group), **style
            )
        )
        right, left = right + np.maximum(part, 0), left + np.minimum(part, 0)
    keys += ax.plot(numbers[-1], places, "D", color=INK, mec="white", ms=8, label="total")
    canvas.legend_below(ax, keys)
    return ax


def _spread(table: Any, spread: Any) -> tuple[Vector, Vector]:
    """The means and the standard deviations, in percent. NaN for what was not recorded."""
    if not isinstance(spread, Uncertainty):
        raise TypeError(
            f"spread must be what uncertainty() returns, not a {type(spread).__name__}."
        )
    if (spread["status"] != "solved").any():
        raise ValueError("Some points of the spread were not solved, so it has no mean.")
    mean, std = (
        np.array([s.get(name, np.nan) for name in table.index]) for s in (spread.mean, spread.std)
    )
    before = table["benchmark"].where(table["benchmark"] != 0).to_numpy()
    return 100 * (mean / before - 1), 100 * std / np.abs(before)


def changes(
    model: Any,
    spread: Any = None,
    *,
    against: Any = None,
    kinds: Any = tuple(_KINDS),
    ax: Axes | None = None,
) -> Axes:
    """Draw an economy's changes in percent, by sector and consumer. Of over 40, the largest.

    Args:
        model: An economy, after a solve.
        spread: What `pyomo_nsolve.uncertainty` returned. The bars are then its means, with
            whiskers of two standard deviations, for those of its outputs that are of these kinds.
        against: A `snapshot`, in place of the benchmark.
        kinds: Which rows of `economy.changes`: "level", "price", "income", "auxiliary", "welfare".
        ax: The axes to draw on.
    """
    table = results.changes(model, against=against).assign(std=np.nan)
    kinds = [kinds] if isinstance(kinds, str) else list(kinds)
    if spread is not None:
        table["percent"], table["std"] = _spread(table, spread)
    known = table[table["kind"].isin(kinds) & np.isfinite(table["percent"])]
    if known.empty:
        raise ValueError(f"There is nothing to draw: no change in percent is of the kinds {kinds}.")
    # Each kind gets its largest changes in before any gets its small ones.
    rank = known["percent"].abs().groupby(known["kind"]).rank(ascending=False, method="first")
    shown = known.loc[rank.nsmallest(MOST_BARS).index]
    shown = shown.iloc[np.lexsort((-shown["percent"], shown["kind"].map(kinds.index)))]
    some = f" (the largest {len(shown)} of {len(known):,})" * (len(shown) < len(known))
    ax = _bar_axes(
        ax, list(shown.index), f"percent from the {'baseline' if against else 'benchmark'}{some}"
    )
    places, keys = np.arange(len(shown)), list[Any]()
    for kind, colour in zip(kinds, COLOURS[::2] + COLOURS[1::2]):
        if (own := (shown["kind"] == kind).to_numpy()).any():
            label = _KINDS.get(kind, kind)
            keys.append(
                ax.barh(places[own], shown["percent"][own], 0.62, color=colour, label=label)
            )
    if spread is not None:
        style: Any = {
            "fmt": "none",
            "ecolor": INK,
            "capsize": 3,
            "label": "± 2 standard deviations",
        }
        keys.append(ax.errorbar(shown["percent"], places, xerr=2 * shown["std"], **style))
    canvas.legend_below(ax, keys)
    return ax
