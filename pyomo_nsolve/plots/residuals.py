"""The residuals of several methods, iteration by iteration."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.optimize import OptimizeResult

from pyomo_nsolve.explain.outcome import Outcome
from pyomo_nsolve.explain.words import counted
from pyomo_nsolve.frontend.plugin.session import Session
from pyomo_nsolve.frontend.reading.reader import read
from pyomo_nsolve.linalg.arrays import Vector
from pyomo_nsolve.plots import canvas
from pyomo_nsolve.problems.meter import Meter, Stop

FLOOR = 1e-16
"""A logarithmic axis has no zero, so smaller residuals are drawn here."""


class _Curve(NamedTuple):
    label: str
    residuals: Vector
    """From the start's on. That is NaN if it is not known."""
    failure: str | None


def convergence(
    model: Any,
    methods: Sequence[str] | Mapping[str, Mapping[str, Any]] | None = None,
    *,
    options: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Solve by each method from the model's values, and draw the residuals by iteration.

    Args:
        model: A Pyomo model. Or, for solves on arrays, one result of `solve_mcp` and its kin, a
            list of them, or a dict of them by label.
        methods: A list of names, or a dict that gives the options for each label. By default,
            three methods that suit the kind of model.
        options: The solver's options for every run.
        ax: The axes to draw on.
    """
    if isinstance(model, Mapping | list | tuple):
        if methods is not None or options is not None:
            raise TypeError("Results are drawn as they are, without methods or options.")
        curves = _of_results(model)
    else:
        curves = _of_model(model, methods, options)
    if not curves:
        raise ValueError("There is nothing to draw: give at least one method or result.")
    return _draw(curves, canvas.axes(ax))


def _of_results(results: Any) -> list[_Curve]:
    results = [results] if isinstance(results, OptimizeResult) else results
    curves = []
    for label, result in results.items() if isinstance(results, Mapping) else enumerate(results):
        if not (isinstance(result, OptimizeResult) and "history" in result):
            raise TypeError(
                "Expected a Pyomo model, or results of solve_mcp, solve_vi, solve_equations or "
                f"solve_implicit, but entry {label!r} is of type {type(result).__name__}."
            )
        stop = Stop.__members__.get(result.status.upper())
        failure = canvas.ending(stop) if stop else "stopped"
        residuals = [np.nan, *(entry.residual for entry in result.history)]
        curves.append(
            _Curve(
                str(label) if isinstance(results, Mapping) else result.method,
                np.array(residuals if result.history else [result.residual]),
                None if result.success else failure,
            )
        )
    return curves


def _usual_methods(block: Any) -> tuple[str, ...]:
    model = read(block, Meter().check_time).model(block.name)
    if model.objective is None:
        return "path_search", "semismooth", "interior"
    if model.statements.is_condition.any():
        return "scholtes", "smoothing", "penalty"
    return "auto", "sqp", "wilson"


def _of_model(block: Any, methods: Any, common: Any) -> list[_Curve]:
    methods = _usual_methods(block) if methods is None else methods
    if isinstance(methods, Mapping):
        canvas.options_for(common)
        for label, own in methods.items():
            if not isinstance(own, Mapping):
                raise TypeError(f"methods[{label!r}] must be a dict of options, not {own!r}.")
        runs = {k: canvas.options_for({**(common or {}), **own}) for k, own in methods.items()}
    else:
        names = [methods] if isinstance(methods, str) else methods
        runs = {name: canvas.options_for(common, method=name) for name in names}
    return [_curve(k, Session().solve(block, options, []).outcome) for k, options in runs.items()]


@np.errstate(all="ignore")
def _curve(label: str, outcome: Outcome) -> _Curve:
    first = outcome.task.start_residual() if outcome.task else np.nan
    counted_steps = (step for step in outcome.history if step.method not in ("polish", "descent"))
    residuals = np.array([first, *(step.residual for step in counted_steps)])
    return _Curve(label, residuals, None if outcome.solved else canvas.ending(outcome.stop))


def _draw(curves: list[_Curve], ax: Axes) -> Axes:
    counts = [len(curve.residuals) - 1 for curve in curves]
    for (label, residuals, failure), count, style in zip(curves, counts, canvas.line_styles()):
        shown = np.where(np.isfinite(residuals), np.maximum(residuals, FLOOR), np.nan)
        text = f"{canvas.plain(label)} ({failure or counted(count, 'iteration')})"
        marker = "o" if count <= 60 else None
        ax.plot(shown, marker=marker, ms=4, lw=2, label=text, **style)
        if len(seen := np.flatnonzero(~np.isnan(shown))) and (failure or residuals[-1] <= FLOOR):
            end = "X" if failure else "v"
            ax.scatter(seen[-1], shown[seen[-1]], s=90, c=style["color"], marker=end, zorder=3)
    ax.set(xlabel="iteration", ylabel="residual", yscale="log")
    if max(counts) > max(100, 20 * min(counts)):  # Newton's curve would shrink to a wall.
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.set_xlim(-0.2, 1.3 * max(counts))
    else:
        ax.xaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    ax.grid(alpha=0.3)
    ax.legend(loc="best")
    return ax
