"""The derivatives of a solution by its parameters, from the right and from the left."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from pyomo_nsolve.analysis.formulas import Formulas
from pyomo_nsolve.analysis.parametric import Parametric
from pyomo_nsolve.analysis.sensitivity.beside import (
    beside,
    is_an_answer,
    is_mpec,
    local_model,
    may_leave,
    small_steps,
)
from pyomo_nsolve.analysis.sensitivity.branch import Branches
from pyomo_nsolve.analysis.sensitivity.kinks import smoothed, ties, without_dust
from pyomo_nsolve.analysis.sensitivity.local import Change, Local
from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.explain.words import listed
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector
from pyomo_nsolve.model.model import Model

MOST_ENTRIES = 20_000_000
"""Variables and statements times parameters: the derivatives are a dense table."""

MOST_BIACTIVE = 6


@dataclass(frozen=True)
class Derivatives:
    right: Change
    left: Change
    """A column is NaN if no solution is near in its direction."""
    free: Change
    """Directions in which the solution can move by itself. What they change has no derivative."""
    degenerate: Indices
    """Statements, and then variables, that are at a bound without force."""
    has_kink: bool
    """Whether a function such as abs is at its kink."""
    local: Local
    is_settled: bool
    """Whether the search for free directions covered every degenerate combination."""
    steps: Vector
    """For each parameter, a change that is small."""
    landings: dict[tuple[int, int], Vector]
    """By parameter and sign, the values to which the solution first jumps."""
    is_of_branch: bool = False

    @property
    def duals(self) -> Vector:
        """A branch has a condition's function as a row, which may have the other sign."""
        return self.local.duals() * (_signs(self.local) if self.is_of_branch else 1.0)

    @cached_property
    def is_loose(self) -> Mask:
        """For each variable, whether a free direction changes it."""
        return np.count_nonzero(self.free.values, axis=1) > 0

    def name(self, k: int) -> str:
        model = self.local.system.model
        count = len(model.statements.body)
        return model.statements.name(k) if k < count else model.variables.name(k - count)


def is_proportional(direction: Vector, values: Vector) -> bool:
    """Whether it scales several variables alike, as a change of the price level does."""
    if len(values) < 2 or not (values.all() and direction.all()):
        return False
    return bool(np.allclose(direction / values, direction[0] / values[0], rtol=1e-4, atol=0))


def _refuse_unsolved(local: Local) -> None:
    model, found, tolerance = local.system.model, local.found, local.tolerance
    variables = model.variables
    outside = np.maximum(variables.lower - variables.value, variables.value - variables.upper)
    if len(wrong := np.flatnonzero(outside > tolerance)):
        fault = f"Var {listed(wrong, variables.name)} must be within bounds"
    elif local.is_solved:
        return
    elif local.holds:
        if is_an_answer(local):  # It has no duals.
            return
        fault = "they are feasible, but not optimal"
    else:
        k = int(found.excess.argmax())
        fault = f"'{model.statements.name(k)}' is off by {found.violation[k]:.3g}"
    raise ModelError(_unsolved(model, fault))


def _unsolved(model: Model, fault: str) -> str:
    return (
        f"The values in model '{model.name}' are no solution: {fault}. Solve it first, and again "
        "after any change."
    )


def _refuse_unset(model: Model, own: int) -> None:
    if len(missing := np.flatnonzero(np.isnan(model.variables.value[:own]))):
        names = listed(missing, model.variables.name)
        raise ModelError(
            f"Model '{model.name}' is not solved: no value in Var {names}. Solve it first."
        )


def _at_solution(parametric: Parametric, tolerance: float, own: int, is_sparse: bool) -> Local:
    local = local_model(parametric, parametric.values, parametric.model, tolerance, own, is_sparse)
    _refuse_unsolved(local)
    return local


def most_parameters(model: Model) -> int:
    """For one table of every derivative."""
    return max(1, MOST_ENTRIES // (len(model.variables.nodes) + len(model.statements.body)))


@np.errstate(all="ignore")
def by_adjoints(
    parametric: Parametric, tolerance: float, own: int, outputs: Formulas
) -> tuple[Vector, Vector] | None:
    """The outputs' levels and derivatives. None if the solution is not regular and smooth."""
    _refuse_unset(parametric.model, own)
    if is_mpec(parametric.model) or smoothed(parametric)[0] is not parametric:
        return None
    local, count = _at_solution(parametric, tolerance, own, True), len(parametric.values)
    inputs = np.append(parametric.values, local.found.values)
    is_tied = ties(outputs.graph, outputs.node_values(inputs), outputs.input_nodes)
    if without_dust(parametric.model, local.dust()):
        return None
    if is_tied or not local.is_solved or local.parts_bounds.any() or local.kinks():
        return None
    gradients, linearised = outputs.jacobian(inputs), local.linearised()
    through = gradients[:, count:][:, local.system.free]
    through.resize(through.shape[0], len(local.z))
    if (found := linearised.adjoint(through)) is None:
        return None
    direct = gradients[:, :count] + local.pinned_effects(gradients[:, count:])
    return outputs(inputs[None])[0], found + direct.toarray()


def _of_mpec(parametric: Parametric, tolerance: float, own: int) -> Derivatives:
    """On its branch. Where branches meet, on the one that is best after each change."""
    model = parametric.model
    branches, goal = Branches(parametric, tolerance), model.objective
    if not branches.found.holds(tolerance) or goal is None:
        k = int(branches.found.excess.argmax())
        raise ModelError(_unsolved(model, f"'{model.statements.name(k)}' does not hold"))
    if (count := len(branches.biactive)) > MOST_BIACTIVE:
        names = listed(branches.biactive, model.statements.name)
        raise ModelError(
            f"{count} conditions have both sides tight ({names}), and sensitivity examines the "
            f"branches of at most {MOST_BIACTIVE}. Use sweep."
        )
    choices = (np.array(choice, bool) for choice in product([False, True], repeat=count))
    found = [derivatives(branches.program(pinned), tolerance, own) for pinned in choices]
    sides, landings = [], {}
    for sign, changes in (1, [f.right for f in found]), (-1, [f.left for f in found]):
        best, columns = np.zeros(len(parametric.values), int), np.arange(len(parametric.values))
        for k in columns.tolist() if count else ():
            costs = [_cost_beside(f, change, k, sign) for f, change in zip(found, changes)]
            best[k] = np.nan_to_num(costs, nan=np.inf).argmin()
        for k in columns.tolist():
            if (k, sign) in found[best[k]].landings:
                landings[k, sign] = found[best[k]].landings[k, sign]
        values, duals = (np.array(part)[best, :, columns].T for part in zip(*changes))
        sides.append(Change(values, duals * _signs(found[0].local)[:, None]))
    degenerate = np.union1d(
        branches.biactive, found[0].degenerate[found[0].degenerate < len(model.statements.body)]
    )
    return replace(
        found[0],
        right=sides[0],
        left=sides[1],
        degenerate=degenerate,
        landings=landings,
        is_of_branch=True,
    )


def _signs(local: Local) -> Vector:
    """A condition's dual is that of its function as it was written."""
    return local.system.model.statements.sign


def _cost_beside(found: Derivatives, change: Change, k: int, sign: int) -> float:
    """The Lagrangian a short step along a branch's derivative, which is exact to second order."""
    parametric, local = found.local.parametric, found.local
    point, step = parametric.values.copy(), sign * 100 * found.steps[k]
    point[k] += step
    model, values = (
        parametric.at(point, local.found.values),
        local.found.values + step * change.values[:, k],
    )
    assert model.objective is not None
    levels, s = model.node_values(values), model.statements
    excess = levels[s.body] - np.where(
        np.abs(levels[s.body] - s.lower) <= np.abs(levels[s.body] - s.upper), s.lower, s.upper
    )
    duals = local.duals()
    return float(
        model.objective.sense
        * (levels[model.objective.node] - duals @ np.where(duals, excess, 0.0))
    )


@np.errstate(all="ignore")
def derivatives(parametric: Parametric, tolerance: float, own: int) -> Derivatives:
    """At the model's values. The variables after the first `own` are a game's multipliers."""
    if (count := len(parametric.values)) > (most := most_parameters(parametric.model)):
        raise ModelError(
            f"{count:,} parameters are too many for a model of this size. Ask for at most "
            f"{most:,} at a time, or name the quantities that you need with outputs=[...]."
        )
    _refuse_unset(model := parametric.model, own)
    if is_mpec(model) and own < len(model.variables.nodes):
        raise ModelError(
            "The followers' multipliers are not in the model. Apply the transformation "
            "'nsolve.kkt' and solve again, so that they are variables too."
        )
    smooth, tips = smoothed(parametric)
    if is_mpec(smooth.model):
        found = _of_mpec(smooth, tolerance, len(smooth.model.variables.nodes))
    else:
        local = _at_solution(smooth, tolerance, own, False)
        if clean := without_dust(model, local.dust()[: len(model.variables.nodes)]):
            return derivatives(replace(parametric, model=clean), tolerance, own)
        found = _on_each_side(parametric, local, may_leave(local, tips), own)
    if smooth is parametric:
        return found
    # The variables and rows that stand for a kink are none of the user's concern.
    found.free.values[len(model.variables.nodes) :] = 0.0
    found.free.duals[len(model.statements.body) :] = 0.0
    moves = np.vstack(found.free).any(axis=0)
    return replace(found, free=Change(*(part[:, moves] for part in found.free)))


def _on_each_side(written: Parametric, local: Local, is_on_edge: bool, own: int) -> Derivatives:
    linearised, has_kink = local.linearised(), is_on_edge or local.kinks()
    right, left = linearised.derivatives()
    directions, is_settled = linearised.free_directions()
    if not local.is_solved:
        right, left, directions, is_settled = (
            right * np.nan,
            left * np.nan,
            directions[:, :0],
            False,
        )
    free, in_doubt = local.change(directions, moves=False), local.parts_bounds | has_kink
    steps, landings = small_steps(written.values, linearised.speeds), {}
    # A regular problem without a choice of pieces fails only if the model does.
    is_plain = not (linearised.is_weak.any() or free.values.shape[1])
    is_plain = is_plain and bool(np.isfinite(linearised.motion.sum()))
    sides = [local.change(right)]
    if left is not right or in_doubt.any() or np.isnan(right.sum()):
        sides.append(local.change(left))
        may_jump = np.count_nonzero(free.values, axis=1) > 0
        for sign, d, side in zip((1, -1), (right, left), sides):
            for k in np.flatnonzero(in_doubt | np.isnan(d.sum(axis=0))).tolist():
                side.values[:, k] = side.duals[:, k] = np.nan
                if is_plain and not in_doubt[k]:
                    continue
                if found := beside(written, local, k, sign * steps[k], may_jump, own):
                    (side.values[:, k], side.duals[:, k]), landings[k, sign] = found
    degenerate = np.unique(local.owner[linearised.is_weak])
    return Derivatives(
        sides[0], sides[-1], free, degenerate, has_kink, local, is_settled, steps, landings
    )
