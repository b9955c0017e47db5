"""A method as the user names it: what it solves, and how it is put to work on a task."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from pyomo_nsolve.methods.driver import Method, Run
from pyomo_nsolve.methods.equilibria.attempt import after_replies, attempt
from pyomo_nsolve.methods.equilibria.broyden import with_broyden
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.tasks.equilibrium_task import EquilibriumTask

Objection = Callable[[EquilibriumTask], str | None]

JACOBIANS = "exact", "broyden"


def _no_objection(task: EquilibriumTask) -> None:
    return None


@dataclass(frozen=True)
class Entry:
    name: str
    solve: Callable[[EquilibriumTask, Run], Stop]
    objection: Objection = _no_objection
    """Why it cannot solve a task, as in "solves linear models only"; None if it can."""
    jacobians: tuple[str, ...] = ("exact",)
    variants: tuple[str, ...] = ()
    """The values that it takes for these two options. The first of each is its default."""


def as_asked(method: Method, run: Run) -> Method:
    """The method with the Jacobian that the user chose."""
    return with_broyden(method) if run.jacobian == "broyden" else method


def solve_mcp(method: Method, task: EquilibriumTask, run: Run) -> Stop:
    """One attempt on the scaled MCP, and another without guards if it ends against one."""
    method = as_asked(method, run)
    stop = attempt(method, task.stage(task.start).scaled, task, run)
    if stop is Stop.REJECTED and task.has_guards:
        stop = attempt(method, task.stage(task.start, guarded=False).scaled, task, run)
    return after_replies(stop, lambda x: attempt(method, task.stage(x).scaled, task, run), task)


def on_mcp(
    method: Method, objection: Objection = _no_objection, jacobians: tuple[str, ...] = ("exact",)
) -> Entry:
    return Entry(method.name, partial(solve_mcp, method), objection, jacobians)


def variants_on_mcp(
    variants: Mapping[str, Method],
    objection: Objection = _no_objection,
    jacobians: tuple[str, ...] = ("exact",),
) -> Entry:
    """For the forms of one method, which all bear its name."""
    default = next(iter(variants))

    def solve(task: EquilibriumTask, run: Run) -> Stop:
        return solve_mcp(variants[run.variant or default], task, run)

    return Entry(variants[default].name, solve, objection, jacobians, tuple(variants))
