"""Pyomo's external functions as operators of the graph.

They take one point at a time, so theirs is the one loop over nodes in an evaluation.
"""

from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from pyomo.core.expr.numvalue import NonNumericValue

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.expressions.operators import Formula, Operator
from pyomo_nsolve.linalg.arrays import Vector

_VARYING = None


def _held(argument: Any) -> Any:
    """The value of an argument that the graph cannot carry: text, or a callback's hidden id."""
    if isinstance(argument, str):
        return argument
    if isinstance(argument, NonNumericValue) or type(argument).__name__.endswith("FunctionID"):
        return argument.value
    if getattr(argument, "is_parameter_type", bool)() and isinstance(argument(False), str):
        raise ModelError(
            f"Param '{argument.name}' passes text to an external function. Pass its value instead."
        )
    return _VARYING


def external_operator(expr: Any) -> tuple[Any, list[Any], Callable[[], Operator]]:
    """A key shared by calls that can be grouped, the numeric arguments, and an operator's maker."""
    held = [_held(argument) for argument in expr.args]
    varying = [argument for argument, value in zip(expr.args, held) if value is _VARYING]
    key = (
        id(expr._fcn),
        *(value if isinstance(value, str | int | None) else id(value) for value in held),
    )
    # An operator needs an argument to tell how many nodes it has.
    return key, varying or [0], lambda: _External(expr._fcn, held).operator()


class _External:
    def __init__(self, function: Any, held: list[Any]) -> None:
        self._function, self._held = function, held
        self._places = [k for k, value in enumerate(held) if value is _VARYING]
        self._gradients: tuple[bytes, Vector] = b"", np.zeros(0)
        self._hessians = self._gradients

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In another process a Python callback has a new id, which is its last argument."""
        vars(self).update(state)
        if hasattr(self._function, "_fcn_id"):
            self._held = [*self._held[:-1], self._function._fcn_id]

    def operator(self) -> Operator:
        partials = tuple(partial(self._partial, k) for k in range(len(self._places)))
        pairs = combinations_with_replacement(range(len(self._places)), 2)
        curvatures: dict[tuple[int, int], Formula] = {
            (j, k): partial(self._curvature, j, k) for j, k in pairs
        }
        return Operator(self._function.name, self._value, partials or (None,), curvatures)

    def _arguments(self, point: list[float]) -> list[Any]:
        arguments = list(self._held)
        for place, number in zip(self._places, point):
            arguments[place] = number
        return arguments

    def _call(self, point: list[float], order: int) -> Any:
        arguments = self._arguments(point)
        if not np.isfinite(point).all():
            return np.nan
        try:
            if order == 0:
                value = self._function.evaluate(arguments)
                return np.nan if isinstance(value, complex) else value
            gradient = self._function.evaluate_fgh(arguments, fgh=1)[1]
            return [np.real(gradient[place]) for place in self._places]
        except (ArithmeticError, ValueError):
            return np.nan  # Outside the function's domain, so the method shortens its step.
        except RuntimeError as error:
            raise ModelError(
                f"ExternalFunction '{self._function.name}' cannot be used: {error}. "
                "nsolve needs its derivatives: pass gradient=, and hessian= too if it enters an "
                "objective, or fgh=."
            ) from error

    def _value(self, *arguments: Vector) -> Vector:
        # A callback's own data may change between solves.
        self._gradients = self._hessians = b"", np.zeros(0)
        return np.array([self._call(point, 0) for point in np.transpose(arguments).tolist()], float)

    def _partial(self, k: int, value: Vector, *arguments: Vector) -> Vector:
        points = np.transpose(arguments)
        if self._gradients[0] != points.tobytes():
            gradients = np.empty(points.shape)
            for row, point in enumerate(points.tolist()):
                gradients[row] = self._call(point, 1)
            self._gradients = points.tobytes(), gradients
        return self._gradients[1][:, k]

    def _curvature(self, j: int, k: int, value: Vector, *arguments: Vector) -> Vector:
        points = np.transpose(arguments)
        if self._hessians[0] != points.tobytes():
            self._hessians = points.tobytes(), np.array(list(map(self._hessian, points)))
        return self._hessians[1][:, j, k]

    def _hessian(self, point: Vector) -> Vector:
        """The function's own, or differences of its gradient if it supplies none."""
        try:
            packed = self._function.evaluate_fgh(self._arguments(point.tolist()), fgh=2)[2]
        except (ArithmeticError, RuntimeError, TypeError, ValueError):
            packed = None
        if packed is None:
            steps = 1e-7 * np.maximum(np.abs(point), 1)
            moved = [point, *(point + np.diag(steps))]
            gradients = np.array(
                [np.broadcast_to(self._call(p.tolist(), 1), len(point)) for p in moved]
            )
            return (gradients[1:] - gradients[0]) / steps[:, None]
        low, high = np.sort(np.meshgrid(self._places, self._places), axis=0)
        return np.real(packed)[low + high * (high + 1) // 2]
