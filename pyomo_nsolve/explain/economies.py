"""Why a declared economy has no solution, with remedies that exist in its declarations."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_nsolve.explain import repairs
from pyomo_nsolve.explain.case import Case
from pyomo_nsolve.explain.suspects import Cause, heaviest, one
from pyomo_nsolve.explain.words import counted, listed
from pyomo_nsolve.linalg.arrays import Indices, Mask
from pyomo_nsolve.model.accounts import Role
from pyomo_nsolve.model.markets import rows_of, sides
from pyomo_nsolve.model.model import Model
from pyomo_nsolve.model.structure import statements_with
from pyomo_nsolve.tasks.model_task import ModelTask

_REMEDIES = {
    Role.ZERO_PROFIT: "add a subsidy: a Tax whose rate is a Var, with a condition on this level",
    Role.MARKET: "ration the market: let a Var scale an endowment, with a condition on the price",
    Role.INCOME: "add a Transfer whose size is a Var, with a condition on this income",
}
_FREEDOMS = {
    Role.ZERO_PROFIT: "add a subsidy: a Tax whose rate is a free Var",
    Role.MARKET: "ration the market: an endowment that a free Var scales",
    Role.INCOME: "add a Transfer whose size is a free Var",
}


def written(model: Model) -> Mask:
    """The statements that nsolve wrote. No mistake lies in their form."""
    s = model.statements
    return np.zeros(len(s.body), bool) if s.accounts is None else s.accounts.is_written


def declared(model: Model) -> Mask:
    """The levels, prices and incomes."""
    found, accounts = np.zeros(len(model.variables.nodes), bool), model.statements.accounts
    if accounts is not None:
        found[accounts.variable[accounts.is_written]] = True
    return found


def _subject(model: Model, k: int) -> str:
    """Of a statement that is named as in 'income of home'."""
    return model.statements.name(k).split(" ", 3 if _role(model, k) == Role.ZERO_PROFIT else 2)[-1]


def _role(model: Model, k: int) -> Role:
    assert model.statements.accounts is not None
    return Role(model.statements.accounts.role[k])


def without_budgets(model: Model, statements: Indices) -> Indices:
    """That no consumer spends less than nothing goes without saying."""
    return statements[~np.isin(statements, rows_of(model, Role.SPENDING)[0])]


def surplus(task: ModelTask) -> Indices:
    """The equations that are left over, though Walras's law does not spare them."""
    if (accounts := task.system.model.statements.accounts) is None or task.system.has_objective:
        return one(0)[:0]
    return np.setdiff1d(task.surplus, accounts.spare)


def _short_closure(task: ModelTask) -> str:
    count, name = len(k := surplus(task)), task.system.model.statements.name
    return (
        f"The closure has {'one variable' if count == 1 else counted(count, 'variable')} too few: "
        f"beside the row that Walras's law spares, none is left for {listed(k, name)}."
    )


def remarks(task: ModelTask) -> list[str]:
    """On the numeraire and the closure, whether or not the model holds."""
    model, lines = task.system.model, []
    if (accounts := model.statements.accounts) is not None and len(j := accounts.held):
        held = f"is held at {model.variables.value[j[0]]:g}" if len(j) == 1 else "are held"
        lines.append(
            f"No price or income is fixed, so {listed(j, model.variables.name)} {held} as the "
            "numeraire: the good that consumers buy most of. Fix a price to choose another."
        )
    if len(surplus(task)):
        lines.append(f"{_short_closure(task)} So a shock will as a rule leave it no solution.")
    return lines


def too_few_variables(case: Case) -> Iterator[Cause]:
    """The suspects are fixed: first a level or a second price, then a variable of policy."""
    if not len(surplus(case.task)):
        return
    model, x, accounts = case.model, case.model.variables, case.model.statements.accounts
    assert accounts is not None
    k, j = rows_of(model, *_FREEDOMS)
    is_extra = x.fixed[j] & (x.value[j] != 0) & ~np.isin(k, accounts.spare)
    for i in heaviest(1.0 * (x.value[j] != 1), is_extra)[:2]:
        text = (
            f"Var '{x.name(j[i])}' is fixed at {x.value[j[i]]:.6g}, and "
            f"'{model.statements.name(k[i])}' must still hold, so the closure has a variable too "
            f"few. Unfix it, or {_FREEDOMS[_role(model, k[i])]}."
        )
        yield Cause(6 + (x.value[j[i]] != 1), text)
    if not is_extra.any():
        fixed = np.flatnonzero(x.fixed & ~declared(model))
        choice = f" Free one of {listed(fixed, x.name, 8)}, or" if len(fixed) else " Add a Var, or"
        yield Cause(6, f"{_short_closure(case.task)}{choice} remove an equation.")


def prices_fixed_at_zero(case: Case) -> Iterator[Cause]:
    model, x, best = case.model, case.model.variables, case.best
    k, j = rows_of(model, Role.MARKET)
    is_short = x.fixed[j] & (x.value[j] == 0) & (best.force[k] < 0)
    for i in heaviest(case.trouble[k], is_short)[:1]:
        text = (
            f"Var '{x.name(j[i])}' is fixed at 0, and '{model.statements.name(k[i])}' must still "
            "hold, but demand exceeds supply. Unfix it, or raise the endowment until it is ample."
        )
        yield Cause(4, text, partial(repairs.unfixed, model, one(j[i])), "with it unfixed", True)


def binding_bounds(case: Case) -> Iterator[Cause]:
    """Of a level, a price or an income. Such a bound holds beside the condition."""
    model, x, best = case.model, case.model.variables, case.best
    k, j = rows_of(model, *_REMEDIES)
    value, lower, upper = best.values[j], x.lower[j], x.upper[j]
    is_own = (lower < upper) & ~x.fixed[j] & ((lower > 0) | (upper < np.inf))
    is_low = (lower > 0) & (value <= lower * (1 + 1e-3))
    binds = is_own & (is_low | (value >= upper * (1 - 1e-3)))
    # A bound that is merely touched takes no force.
    weight = 3 + case.trouble[k] + (best.outside[j] > 0)
    repair = partial(repairs.with_bounds, model, j[is_own], 0.0, np.inf)
    for i in heaviest(weight, binds & (case.trouble[k] >= 0.5))[:1] or heaviest(weight, binds)[:1]:
        side, bound = ("lower", lower[i]) if is_low[i] else ("upper", upper[i])
        others = np.setdiff1d(j[binds], j[i])
        text = (
            f"The {side} bound {bound:g} of Var '{x.name(j[i])}' binds"
            f"{f', as does a bound of {listed(others, x.name, 3)}' if len(others) else ''}. It "
            f"holds beside '{model.statements.name(k[i])}', and does not take its place as in "
            f"GAMS. Drop the bound, or {_REMEDIES[_role(model, k[i])]}."
        )
        yield Cause(weight[i], text, repair, "without such bounds", stands=True)
    if is_own.any() and not binds.any():
        text = (
            f"A bound of Var {listed(j[is_own], x.name)} may bind. It holds beside the variable's "
            "condition. Drop the bound, ration the market, or add a subsidy."
        )
        yield Cause(1.6, text, repair, "without such bounds", is_circumstantial=True)


def negative_spending(case: Case) -> Iterator[Cause]:
    model, x, best = case.model, case.model.variables, case.best
    (k, j), (commitments, _) = rows_of(model, Role.INCOME), rows_of(model, Role.SPENDING)
    bounded = x.lower[j] == 0
    # An income's row is the income less the receipts.
    is_short = bounded & (np.minimum(best.values[j], best.values[j] - best.body[k]) < 0)
    is_short &= best.values[j] <= case.task.tolerance * np.abs(best.body[k])
    short = np.append(k[is_short], commitments[best.excess[commitments] > 0])
    if len(short):
        text = (
            f"Consumer {listed(short, partial(_subject, model))} would have to spend less than "
            "nothing: what it owes, in subsidies, transfers, negative endowments or subsistence, "
            "exceeds its income. Lessen those, or give it a Transfer."
        )
        repair = repairs.with_bounds(
            repairs.without(model, commitments), j[bounded], -np.inf, np.inf
        )
        yield Cause(4, text, lambda: repair, "only with that spending negative", stands=True)


def unsupplied_goods(case: Case) -> Iterator[Cause]:
    """Markets whose supplies the data have made 0, such as that for one sector's own capital."""
    model = case.model
    k, j = rows_of(model, Role.MARKET)
    if not len(k):
        return
    given = case.system.given
    nodes = model.node_values(np.where((given == 0) & ~model.variables.fixed, 1.0, given))
    supply, demand = sides(model, k, nodes)
    for i in np.flatnonzero((supply == 0) & (demand > 0))[:2].tolist():
        sectors = rows_of(model, Role.ZERO_PROFIT)[0]
        users = sectors[statements_with(model, one(j[i]))[sectors]]
        text = f"The data leave no supply of the good with the price '{model.variables.name(j[i])}'"
        if len(users):
            text += (
                f", so Sector {listed(users, partial(_subject, model))} cannot run. If no price "
                "makes others do without its output, there is no equilibrium"
            )
        yield Cause(2.5 + case.troubled[j[i]], f"{text}. Leave a little, or add another source.")


def free_numeraire(case: Case) -> Iterator[Cause]:
    """Beside a good that is free, the other prices run away."""
    model, accounts, best = case.model, case.model.statements.accounts, case.best
    if accounts is None or len(surplus(case.task)):
        return
    k, j = rows_of(model, Role.MARKET)
    for i in np.flatnonzero(np.isin(k, accounts.spare) & (best.force[k] > 0))[:1].tolist():
        others = np.setdiff1d(j, j[i])
        other = one(others[best.values[others].argmax()])
        x = repairs.with_bounds(repairs.unfixed(model, one(j[i])), one(j[i]), 0.0, np.inf)
        x = repairs.with_bounds(x, other, 1.0, 1.0)
        moved = replace(x, statements=replace(x.statements, accounts=None))
        text = (
            f"The numeraire, '{model.variables.name(j[i])}', is in excess supply, and so may be a "
            f"free good. Fix another price instead, such as '{model.variables.name(other[0])}'."
        )
        yield Cause(2, text, partial(replace, moved), "with that as the numeraire")


KINDS = (
    too_few_variables,
    prices_fixed_at_zero,
    binding_bounds,
    negative_spending,
    unsupplied_goods,
    free_numeraire,
)
