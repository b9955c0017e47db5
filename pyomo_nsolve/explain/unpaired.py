"""Why a model is not square: the slips in pairing variables with conditions."""

import numpy as np
from scipy.sparse import csr_array

from pyomo_nsolve.explain.case import Case
from pyomo_nsolve.explain.economies import declared
from pyomo_nsolve.explain.words import listed
from pyomo_nsolve.linalg.arrays import Indices
from pyomo_nsolve.model.model import NONE, Inactive
from pyomo_nsolve.model.pairing import suit
from pyomo_nsolve.model.structure import Structure
from pyomo_nsolve.tasks.classification import without_objective
from pyomo_nsolve.tasks.model_task import ModelTask


def undetermined(task: ModelTask) -> str:
    """The refusal of a model with conditions, some of whose variables have none."""
    case, structure = Case(task), Structure(task.system)
    system, model, surplus = task.system, task.system.model, task.surplus
    rivals = _rivals(case, structure)
    if len(own := rivals[~declared(model)[rivals]]) >= len(task.undetermined):
        # nsolve has written the others' conditions. A closure's variables are mostly scalars.
        sizes = np.bincount(case.variables.of)[case.variables.of[own]]
        rivals = own[np.argsort(sizes > 1, kind="stable")] if model.statements.accounts else own
    missing = rivals[: len(task.undetermined)]
    lines = []
    bounded = model.statements.source.bounded_equations()[0]
    if len(surplus) and np.isin(bounded, structure.overdetermined.statements).any():
        involved = np.intersect1d(bounded, structure.overdetermined.statements)
        lines.append(equality_sides(case, involved))
    has = "has" if len(missing) == 1 else "have"
    lines.append(
        f"Var {listed(missing, model.variables.name)} {has} no condition or equation, so any value "
        "would be arbitrary."
    )
    if off := [row.name for row in switched_off(case, rivals) if not row.is_inequality]:
        off = off[: len(missing)]
        lines[-1] += f" {listed(range(len(off)), off.__getitem__)} " + (
            "is deactivated. Activate it, or fix the variable."
            if len(off) == 1
            else "are deactivated. Activate them, or fix the variables."
        )
    else:
        lines[-1] += (
            " Pair or fix every variable, or add a constant objective if any feasible point will "
            "do."
        )
    if len(twice := np.flatnonzero(case.conditions_on > 1)):
        lines.append(two_conditions(case, int(twice[0])))
    elif model.statements.accounts is not None:
        lines.append("Walras's law spares one market, so that cannot determine it.")
    elif len(surplus) and len(lines) == 1:
        lines.append(f"No variable is left for {listed(surplus, model.statements.name)}.")
        spare = np.flatnonzero(np.append(model.variables.fixed, False)[case.own])
        if len(spare := np.intersect1d(spare, surplus)) == len(surplus):
            lines.pop()  # The market of a numeraire is always left over.
    if len(others := rivals[len(missing) :]) and not off and not case.left_out[missing].all():
        names = listed(others, system.model.variables.name, 6 if model.statements.accounts else 3)
        lines.append(f"The gap could instead be at a variable of the same equations: {names}.")
    return "\n".join(lines)


def _rivals(case: Case, structure: Structure) -> Indices:
    """The variables without a condition that share too few equations, likeliest orphan first."""
    task, system = without_objective(case.task), case.system
    formulation, s = task.formulation, task.pairs.statements
    columns = np.union1d(structure.underdetermined.columns, formulation.undetermined)
    columns = np.setdiff1d(columns[columns < len(system.free)], task.pairs.column)
    # The equations pick the variables that suit them, and empty rows take those that are left.
    rows = formulation.rows
    rows = rows[(rows.column < len(system.start)) & (rows.slack == NONE)]
    jacobian, count = system.jacobian(task.start)[rows.source], len(formulation.undetermined)
    is_open = np.isin(rows.column, columns) & s.is_equation[rows.statement]
    padded = csr_array(
        (
            jacobian.data * rows.sign.repeat(np.diff(jacobian.indptr)),
            jacobian.indices,
            np.append(jacobian.indptr, np.full(count, jacobian.nnz)),
        ),
        (len(rows) + count, jacobian.shape[1]),
    )
    paired = np.append(np.where(is_open, NONE, rows.column), np.full(count, NONE))
    left = suit(padded, paired, np.append(rows.column[is_open], formulation.undetermined))[0]
    j = system.free[columns]
    own = {name for row in s.source.inactive() for name in row.own}
    rank = (
        np.isin(columns, left[len(rows) :])
        + 2 * case.left_out[j]
        + 4 * np.array([case.variables.names[i] in own for i in j.tolist()], bool)
        - 8
        * (case.conditions_on[j] > 0)
        * ~case.left_out[j]
        * (len(s.source.bounded_equations()[0]) == 0)
    )
    return j[np.argsort(-rank, kind="stable")] if len(j) else system.free[:0]


def switched_off(case: Case, variables: Indices) -> list[Inactive]:
    """The deactivated rows that bear on these variables, the nearest first."""
    names = [case.variables.names[j] for j in variables.tolist()]
    place = {name: k for k, name in enumerate(names)}

    def distance(row: Inactive) -> tuple[float, float]:
        own, held = (
            min((place.get(name, np.inf) for name in part), default=np.inf)
            for part in (row.own, row.variables)
        )
        return own, held

    rows = sorted(case.model.statements.source.inactive(), key=distance)
    if not case.system.has_objective:  # A price need not occur in the equation that sets it.
        return [row for row in rows if distance(row)[1] < np.inf or not row.is_inequality]
    return [row for row in rows if distance(row)[1] < np.inf]


def two_conditions(case: Case, j: int) -> str:
    count, model = case.conditions_on[j], case.model
    return (
        f"Var '{model.variables.name(j)}' has {'two' if count == 2 else count} conditions, "
        f"{listed(np.flatnonzero(case.own == j), model.statements.name)}. Keep one, and remove "
        f"the {'other' if count == 2 else 'others'} or pair it with another variable."
    )


def equality_sides(case: Case, k: Indices) -> str:
    is_one = len(k) == 1
    return (
        f"Condition {listed(k, case.model.statements.name, 3)} {'has' if is_one else 'have'} an "
        "equality on one side, so that equation holds wherever the other side is. If it "
        "may be slack, write >= or <= in place of ==."
    )
