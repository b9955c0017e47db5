"""Solve a case with the default options, and compare what the solver says with the truth."""

import math
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.calculus.derivatives import Modes, differentiate

from pyomo_nsolve import ModelError, solve_equations, solve_mcp

from .case import Case, Claim

OPTIONS = {"time_limit": 20}
"""So that a run ends. It is far more than any of these models needs."""
RIGHT, UNSOLVED, FALSE = "right", "unsolved", "false"


class Finding(NamedTuple):
    kind: str
    reason: str = ""


def trial(case: Case) -> Finding:
    try:
        ending, message = _on_arrays(case) if case.on_arrays else _on_model(case)
    except ModelError as error:
        return Finding(UNSOLVED, f"refused: {error}")
    return compared(case, ending, message)


def compared(case: Case, ending: str, message: str) -> Finding:
    """Where there is no solution, it is right to claim nothing."""
    claim = {"optimal": Claim.SOLVED, "unbounded": Claim.UNBOUNDED}.get(ending, Claim.NOTHING)
    if ending == "infeasible" and "has no solution" in message:
        claim = Claim.NO_SOLUTION
    if claim not in case.truth:
        point = ", ".join(f"{u.variable.value / u.unit:.6g}" for u in case.unknowns.values())
        return Finding(FALSE, f"called {ending}" + f" at {point}" * (claim is Claim.SOLVED))
    if case.truth is not Claim.SOLVED:
        return Finding(RIGHT)
    if claim is Claim.NOTHING:
        return Finding(UNSOLVED, message.partition("\n")[0])
    fault = _fault(case, "a global optimum" in message)
    return Finding(FALSE, fault) if fault else Finding(RIGHT)


def _fault(case: Case, is_called_global: bool) -> str:
    found = [pyo.value(expr) for expr in case.checked]
    if any(not _miss(case, "value", found, other) for other in case.local):
        return "a local optimum is called global" if is_called_global else ""
    case.plant()
    m, unknowns = case.model, [u for u in case.unknowns.values() if u.rc is not None]
    duals = [m.dual.get(row, math.nan) * unit / case.money for row, unit, _ in case.duals]
    costs = [m.rc.get(u.variable, math.nan) * u.unit / u.money for u in unknowns]
    return (
        _miss(case, "value", found, [pyo.value(expr) for expr in case.checked])
        or _miss(case, "dual", duals, [dual for _, _, dual in case.duals])
        or _miss(case, "reduced cost", costs, [u.rc for u in unknowns])
    )


def _miss(case: Case, what: str, found: list[Any], answers: list[Any]) -> str:
    for k, (value, answer) in enumerate(zip(found, answers, strict=True), 1):
        if not abs(value - answer) <= case.accuracy * (abs(answer) or 1):
            return f"{what} {k} is {value:.9g}, and should be {answer:.9g}"
    return ""


def _on_model(case: Case) -> tuple[str, str]:
    result = pyo.SolverFactory("nsolve").solve(case.model, options=OPTIONS).solver
    return str(result.termination_condition), str(result.message)


def _on_arrays(case: Case) -> tuple[str, str]:
    """The model has only conditions, or only equations. Half the cases give no Jacobian."""
    variables = [unknown.variable for unknown in case.unknowns.values()]
    paired = [u.function for u in case.unknowns.values() if u.function is not None]
    functions = paired or [row.body - row.upper for row in case.model.rows.values()]

    def move(x: Any) -> None:
        for variable, value in zip(variables, x.tolist()):
            variable.set_value(value, skip_validation=True)

    def callback(entry: Any, *shape: int) -> Any:
        def at(x: Any) -> Any:
            move(x)
            try:
                return np.array([entry(function) for function in functions], float)
            except (ArithmeticError, ValueError):
                return np.full((len(functions), *shape), np.nan)

        return at

    def gradient(function: Any) -> Any:
        return differentiate(function, wrt_list=variables, mode=Modes.reverse_numeric)

    lower = [-math.inf if v.lb is None else v.lb for v in variables]
    upper = [math.inf if v.ub is None else v.ub for v in variables]
    result = (solve_mcp if paired else solve_equations)(
        callback(pyo.value),
        [variable.value for variable in variables],
        case.random.choice([None, callback(gradient, len(variables))]),
        bounds=(lower, upper),
        options=OPTIONS,
    )
    move(result.x)
    return "optimal" if result.success else result.status, result.message
