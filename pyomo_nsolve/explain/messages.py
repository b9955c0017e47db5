"""How a solve ended, in the model's own names."""

from collections.abc import Sequence

import numpy as np

from pyomo_nsolve.explain.case import Case
from pyomo_nsolve.explain.diagnosis import Finding
from pyomo_nsolve.explain.undefined import Undefined
from pyomo_nsolve.explain.words import counted, listed
from pyomo_nsolve.linalg.arrays import with_data
from pyomo_nsolve.model.model import NONE
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.tasks.model_task import ModelTask
from pyomo_nsolve.tasks.task import Kind
from pyomo_nsolve.verdict.assessment import Assessment

WORST = 5

_REMEDIES = {
    Stop.ITERATION_LIMIT: "Raise 'iteration_limit', or start nearer to a solution.",
    Stop.TIME_LIMIT: "Raise 'time_limit', or start nearer to a solution.",
    Stop.SADDLE: "Try another start.",
    Stop.REJECTED: "Check these rows and their data, or try another start.",
}
_UNEXAMINED = "Check these rows and their units, or try another start."
_POOR_START = (
    "Nothing in the model itself looks wrong, so the start is the suspect. Give values nearer to a "
    "solution, try the option starts=20, or move the data in small steps from a solved case."
)


def success(task: ModelTask, methods: str) -> str:
    assert task.best is not None
    by = f"by {methods}" if methods else "at the start"
    if task.system.has_objective:
        scope = "global" if task.is_convex or task.is_global else "local"
        among = f", the best from {task.starts_made} starts" if task.starts_made > 1 else ""
        return (
            f"Solved {by}: a {scope} optimum, with objective "
            f"{task.best.objective:.10g}{among}. The model holds to {task.best.residual:.1e}, "
            f"and its optimality conditions to {task.best.optimality:.1e}."
        )
    lines = [f"Solved {by}: the model holds to {task.best.residual:.1e}."]
    if len(unused := task.unpaired_statements()):
        names = listed(unused, task.system.model.statements.name)
        lines.append(f"Paired with no variable, and found to hold: {names}.")
    if len(task.undetermined):
        lines.append(
            f"The model leaves {counted(len(task.undetermined), 'degree')} of freedom, so "
            "this solution is one of many."
        )
    return "\n".join(lines)


def failure(case: Case, methods: str, findings: Sequence[Finding]) -> str:
    """The verdict, the likely causes, what was seen, and last the causes that are mere guesses."""
    has_cause = bool(findings) and findings[0].label != "Hint"
    verdict, seen, remedy = _verdict(case, methods, has_cause)
    lines = [f"{'Or' if k else label}: {text}" for k, (label, text) in enumerate(findings)]
    if has_cause:
        return "\n".join([verdict, *lines, *seen])
    return "\n".join([verdict, *seen, *(lines or remedy)])


def _verdict(case: Case, methods: str, has_cause: bool) -> tuple[str, list[str], list[str]]:
    """With what was seen, and the remedy for when no cause is known."""
    task, stop = case.task, case.stop
    assert task.best is not None and stop is not None
    if task.clash is not None:
        names = listed(task.clash, case.model.statements.name, most=8)
        cannot = "cannot hold" if len(task.clash) == 1 else "cannot all hold"
        proof = f"{names} {cannot} within the variables' bounds."
        if has_cause and len(task.clash) > 1:
            return "The model has no solution.", [f"Proof: {proof}"], []
        return f"The model has no solution: {proof}", [], ["Check the data, or relax a row."]
    if not task.is_defined:
        return _undefined(task, task.best)
    if stop is Stop.RUNAWAY and len(vanishing := task.vanishing):
        return (
            f"Not solved: Var {listed(vanishing, task.system.variable_name)} sank towards 0, where "
            "a price meets its condition whatever the excess supply.",
            ["Only their ratios matter, but the search failed with one of them held."],
            ["Fix one as the numeraire, and check that the accounts obey Walras's law."],
        )
    if stop is Stop.SADDLE and task.dissatisfied is not None:
        goal = task.dissatisfied.objective.name
        return (
            f"Not solved: Agent '{task.dissatisfied.name}' can do better. Every first-order "
            "condition holds, but its choice is no optimum.",
            ["Moving on from its better reply led to no equilibrium, and there may be none."],
            [f"Check that '{goal}' has an optimum, or try another start."],
        )
    if len(case.running):
        return _runaway(case, has_cause)
    seen = _worst(task, task.best)
    if task.kind is Kind.MPEC and task.has_feasible_point:
        seen = [f"The best point found is feasible, with objective {task.best.objective:.10g}."]
    if task.bound is not None and np.isfinite(task.bound):
        seen.append(f"No point has a better objective than {task.bound:.10g}.")
    if task.kind is Kind.MPEC and stop is Stop.INFEASIBLE:
        return "The model has no solution: no branch of its conditions has a point.", [], []
    if stop is Stop.UNBOUNDED:
        verdict = "The model is unbounded: its objective improves without end on one branch."
        return verdict, [], ["A bound or a constraint may be missing."]
    if stop is Stop.LOCALLY_INFEASIBLE:
        return (
            "The model seems infeasible: no point tried satisfies its constraints.",
            [*seen, *_in_the_way(task, task.best)],
            ["Check their data, relax one of them, or start nearer to a feasible point."],
        )
    who = methods if methods and "," not in methods else "the search"
    remedy = _REMEDIES.get(stop, _POOR_START if case.is_examined else _UNEXAMINED)
    return f"Not solved: {who} stopped because {stop.value}.", seen, [remedy]


def _undefined(task: ModelTask, point: Assessment) -> tuple[str, list[str], list[str]]:
    """The verdict, what was seen, and the remedy, where no start has a value."""
    found = Undefined(task.system.model, point.values)
    lines = [f"In '{found.name(k)}', {found.reason(k)}." for k in found.statements[:1].tolist()]
    if len(found.statements) > 1:
        lines.append(f"Undefined too: {listed(found.statements[1:], found.name)}.")
    return (
        "Not solved: a function cannot be evaluated at the start, or at any point tried near it.",
        lines,
        ["Check the data, and start or fix the variables where the functions are defined."],
    )


def _runaway(case: Case, has_cause: bool) -> tuple[str, list[str], list[str]]:
    """The verdict, what was seen, and the remedy, where a variable grew without end."""
    task, name, j = case.task, case.model.variables.name, int(case.running[0])
    point = task.runaway
    assert point is not None
    if task.system.has_objective:
        verdict = "The model is unbounded" if case.stop is Stop.UNBOUNDED else "Not solved"
        seen = (
            f"Var {listed(case.running, name)} ran away, to {point.values[j]:.3g}, with the "
            f"objective at {point.objective:.3g}."
        )
        if has_cause:
            return f"{verdict}.", [seen], []
        return f"{verdict}: {seen}", [], ["A bound or a constraint may be missing."]
    text = f"It reached {point.values[j]:.3g} and was still growing"
    matched = task.matched_columns()
    assert matched is not None
    for statement in np.flatnonzero((matched != NONE) & (task.system.free[matched] == j)).tolist():
        text += f", yet '{case.model.statements.name(statement)}' was never met exactly"
    if has_cause:
        seen = f"Var '{name(j)}' is running away. {text}."
        return f"Not solved: {Stop.RUNAWAY.value}.", [seen], []
    return (
        f"Not solved: Var '{name(j)}' is running away.",
        [f"{text}."],
        ["Look for a demand without a supply, or a limit that no price can meet."],
    )


def _worst(task: ModelTask, point: Assessment) -> list[str]:
    """Lines on the rows and bounds that are most violated."""
    system, tolerance = task.system, task.tolerance
    order = np.argsort(-point.excess, kind="stable")
    violated = order[: np.count_nonzero(point.excess > tolerance)]
    lines = [f"  {_describe(task, point, int(k))}" for k in violated[:WORST]]
    if len(violated) > WORST:
        lines.append(f"  and {len(violated) - WORST:,} more")
    variables = system.model.variables
    for j in np.flatnonzero(point.outside > tolerance)[:WORST].tolist():
        lines.append(
            f"  {variables.name(j)}: {point.values[j]:.6g} is outside its bounds "
            f"[{variables.lower[j]:g}, {variables.upper[j]:g}]"
        )
    if not lines and point.optimality > tolerance:
        return [_not_optimal(task, point)]
    if not lines and len((found := task.inaccurate_statements())[0]):
        return [
            "At the best point found, the residuals are small only because the terms are: "
            f"{listed(found[0], system.model.statements.name)} miss by up to "
            f"{found[1][0]:.3g} of theirs."
        ]
    heading = ["The worst violations, at the best point found:"] if lines else []
    return [*heading, *lines]


def _in_the_way(task: ModelTask, point: Assessment) -> list[str]:
    """The constraints that only just hold, and share a variable with one that does not."""
    system, s = task.system, task.system.model.statements
    violated, pattern = point.excess > task.tolerance, system.function.plan.pattern
    uses = with_data(pattern, np.ones(pattern.nnz))[: system.count]
    slack = np.minimum(point.body - s.lower, s.upper - point.body)
    is_tight = ~violated & ~s.is_condition & (slack <= 1e-3 * np.maximum(np.abs(point.body), 1))
    found = np.flatnonzero(is_tight & (uses @ (uses.T @ violated) > 0))
    return [f"In their way: {listed(found, s.name, most=8)}."] if len(found) else []


def _not_optimal(task: ModelTask, point: Assessment) -> str:
    system, errors = task.system, task.optimality_errors()
    size = len(task.start)

    def name(k: int) -> str:
        is_statement = size <= k < size + system.count
        return system.model.statements.name(k - size) if is_statement else system.variable_name(k)

    worst = np.argsort(-errors, kind="stable")[: max(1, np.count_nonzero(errors > task.tolerance))]
    return (
        f"The best point found is feasible, with objective {point.objective:.10g}, but the "
        f"optimality conditions of {listed(worst, name)} are off by up to {point.optimality:.3g}."
    )


def _describe(task: ModelTask, point: Assessment, k: int) -> str:
    model = task.system.model
    s = model.statements
    if np.isinf(point.violation[k]):
        return f"{s.name(k)}: cannot be evaluated"
    bounds = f"[{s.lower[k]:g}, {s.upper[k]:g}]"
    if s.is_condition[k]:
        own = np.flatnonzero(model.variables.nodes == s.body[k])
        body = model.variables.name(int(own[0])) if len(own) else "its first side"
        detail = f"{body} = {point.body[k]:.6g} in {bounds}, function = {point.force[k]:.6g}"
    else:
        wanted = f"{s.lower[k]:g}" if s.lower[k] == s.upper[k] else f"in {bounds}"
        detail = f"its body is {point.body[k]:.6g} and should be {wanted}"
    return f"{s.name(k)}: off by {point.violation[k]:.3g} ({detail})"
