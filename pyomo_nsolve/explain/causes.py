"""The causes that lie in a model's structure, and the list of every kind of cause."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pyomo_nsolve.explain import economies, repairs, unpaired
from pyomo_nsolve.explain.case import Case
from pyomo_nsolve.explain.reversals import (
    leaking_accounts,
    reversed_objective,
    reversed_rows,
    reversed_terms,
)
from pyomo_nsolve.explain.suspects import Cause, heaviest, one
from pyomo_nsolve.explain.words import listed
from pyomo_nsolve.model.model import NONE
from pyomo_nsolve.problems.meter import Stop


def infinite_data(case: Case) -> Iterator[Cause]:
    """Infinity can leave a function defined, as it does in a denominator or an exponent."""
    model = case.model
    infinite = np.flatnonzero(np.isinf(model.leaves) & (model.graph.counts == 0))
    if not len(infinite):
        return
    degree, s = model.graph.dependence(infinite, model.leaves * np.nan)[0], model.statements
    rows = np.flatnonzero(degree[s.body] + s.is_condition * degree[s.force])[:1].tolist()
    for k in rows or [NONE]:
        for name in [name for name, value in s.source.parameters(k) if np.isinf(value)][:1]:
            yield Cause(5, f"Param '{name}' is infinite. Give it a finite value.", stands=True)


def missing_rows(case: Case) -> Iterator[Cause]:
    if case.is_proven:  # No further row could help.
        return
    model, s, orphans = case.model, case.model.statements, np.flatnonzero(case.left_out)
    if not case.system.has_objective:
        # A numeraire's market, or a second condition, can stand in for the row that is missing.
        unpaired_count = np.count_nonzero(case.conditions_on[case.system.free] == 0)
        if s.accounts or unpaired_count <= np.count_nonzero(s.is_equation & (s.partner == NONE)):
            return
    elif case.stop is Stop.LOCALLY_INFEASIBLE:
        return
    if off := unpaired.switched_off(case, np.append(case.running, orphans)):
        text = f"'{off[0].name}' is deactivated. Activate it, if that is a slip."
        yield Cause(4, text, stands=True)
    elif len(orphans):
        text = (
            f"No condition is written for {listed(orphans, model.variables.name, 3)}, unlike the "
            "other members of that Var. Write one, or fix the variable."
        )
        yield Cause(3, text, stands=True)


def fixed_variables(case: Case) -> Iterator[Cause]:
    variables, s = case.model.variables, case.model.statements
    fixed = variables.fixed & ~economies.declared(case.model)
    if not fixed.any():
        return
    paired = np.flatnonzero(case.own != NONE)
    condition, family = np.full(len(variables.nodes), NONE), case.variables.of
    condition[case.own[paired]] = paired
    against = np.append(case.trouble, 0.0)[condition]
    # Data fill a whole Var. A numeraire is 1, and the origin of a potential 0.
    is_odd = np.bincount(family, variables.fixed)[family] < np.bincount(family)[family]
    has_condition = condition != NONE
    is_numeraire = has_condition & (variables.value == 1)
    is_origin = ~has_condition & (variables.value == 0) & np.isinf(variables.lower)
    weight = 1 + against + 0.5 * case.troubled + np.where(has_condition, 1.0, 0.5 * is_odd)
    if has_spare_row := s.is_equation[case.task.surplus].any():
        weight += 0.75 * (is_odd & ~has_condition)  # An equation has lost its variable.
    weight -= 0.6 * is_origin
    if np.count_nonzero(is_numeraire & variables.fixed) == 1:
        weight[is_numeraire] = (1.3 + 0.3 * against * case.is_proven)[is_numeraire]
    for j in heaviest(weight, fixed & (case.troubled | (not case.is_proven))):
        text = f"Var '{variables.name(j)}' is fixed at {variables.value[j]:.6g}"
        if (k := int(condition[j])) == NONE:
            text += ". Unfix it, or choose a value that the other rows allow."
        else:
            text += (
                f", but its condition '{s.name(k)}' still applies. Deactivate the condition, or "
                "unfix the variable."
            )
        repair = partial(repairs.unfixed, case.model, one(j))
        is_telling = (has_condition[j] and not is_numeraire[j]) or (is_odd[j] and has_spare_row)
        stands = bool(weight[j] >= 2)
        yield Cause(weight[j], text, repair, "with it unfixed", stands, False, not is_telling)


def second_conditions(case: Case) -> Iterator[Cause]:
    trouble = np.bincount(case.own + 1, case.trouble, len(case.conditions_on) + 1)[1:]
    for j in heaviest(trouble, (case.conditions_on > 1) & (trouble > 0))[:1]:
        if not case.system.has_objective:  # An objective may settle what two conditions leave.
            yield Cause(3.5, unpaired.two_conditions(case, j), stands=True)


def equality_sides(case: Case) -> Iterator[Cause]:
    k, lower, upper = case.model.statements.source.bounded_equations()
    if not len(k):
        return
    involved = k[np.argsort(-case.trouble[k], kind="stable")]
    involved = involved[: np.count_nonzero(case.trouble[k]) or len(k)]
    text, has_partner = (
        unpaired.equality_sides(case, involved),
        case.model.statements.partner != NONE,
    )
    stands = bool(case.trouble[k].max() >= 0.5)
    k, lower, upper = (part[has_partner[k]] for part in (k, lower, upper))
    for sign in (1.0, -1.0):
        repair = partial(repairs.as_conditions, case.model, k, lower, upper, sign + 0.0 * k)
        yield Cause(2 + stands, text, repair, "with an inequality there", stands)


def own_bounds(case: Case) -> Iterator[Cause]:
    """A bound that is no part of a condition can hold a variable, but bears no force."""
    model, best = case.model, case.best
    s, variables, k = model.statements, model.variables, np.flatnonzero(case.own != NONE)
    j = case.own[k]
    is_tighter = (variables.lower[j] > s.lower[k]) | (variables.upper[j] < s.upper[k])
    is_tighter &= ~variables.fixed[j] & ~economies.written(model)[k]
    if case.system.has_objective:
        return
    resting = (best.values <= variables.lower + 1e-6) | (best.values >= variables.upper - 1e-6)
    weight = case.trouble[k] + resting[j]
    for i in heaviest(weight, is_tighter & (case.trouble[k] >= 0.5))[:1]:
        text = (
            f"Var '{variables.name(j[i])}' has the bounds [{variables.lower[j[i]]:g}, "
            f"{variables.upper[j[i]]:g}], which are no part of its condition '{s.name(k[i])}' and "
            "so can earn no rent. Write them into it: complements(inequality(lower, x, upper), f)."
        )
        repair = partial(repairs.bounds_moved, model, j[is_tighter], k[is_tighter])
        yield Cause(
            0.75 + weight[i],
            text,
            repair,
            "with such bounds in their conditions",
            is_circumstantial=True,
        )
    resting &= ~variables.fixed & (case.conditions_on == 0) & case.troubled
    resting &= ~economies.declared(model)
    if len(held := np.flatnonzero(resting)):
        is_lower = best.values[held] <= variables.lower[held] + 1e-6
        text = (
            f"Var {listed(held, variables.name, 3)} rests on a bound, where equations must still "
            "hold. Relax the bound, or write a condition for the variable."
        )
        repair = partial(repairs.unbounded, model, held, is_lower)
        yield Cause(1.75, text, repair, "without the bound", is_circumstantial=True)


def spare_rows(case: Case) -> Iterator[Cause]:
    """Rows that no variable answers for, and that the solution of all the others breaks."""
    task, s = case.task, case.model.statements
    if case.system.has_objective or not case.model.has_conditions:
        return
    if case.clash is not None and not s.is_condition[case.clash].any():
        return  # No price could reconcile constraints that clash among themselves.
    is_spare = ~s.is_condition & ~s.is_equation
    is_spare[task.surplus] |= s.is_equation[task.surplus]
    is_spare &= ~economies.written(case.model)
    for k in heaviest(case.trouble, is_spare & (case.trouble >= 0.5))[:2]:
        text = (
            f"No variable is paired with '{s.name(k)}', so nothing makes it hold. Pair it with a "
            "price of its own in a condition, or remove it."
        )
        repair = partial(repairs.without, case.model, one(k))
        yield Cause(
            1.2 if s.is_equation[k] else 1.6, text, repair, "without it", is_circumstantial=True
        )


KINDS = (
    infinite_data,
    *economies.KINDS,
    missing_rows,
    second_conditions,
    equality_sides,
    fixed_variables,
    leaking_accounts,
    own_bounds,
    spare_rows,
    reversed_objective,
    reversed_rows,
    reversed_terms,
)
