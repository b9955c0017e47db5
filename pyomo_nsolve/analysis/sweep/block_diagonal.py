"""Many scenarios of a small model as one model, and Newton's method on them all.

On a small model a solve's time goes into calling NumPy, whatever the length of the arrays. Side by
side, fifty scenarios share those calls. Each keeps its own step length. Those that converge are
judged together, and any other is solved and judged alone.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from pyomo_nsolve.analysis.formulas import side_by_side, tiled
from pyomo_nsolve.analysis.parametric import Parametric
from pyomo_nsolve.analysis.sweep.rows import Solution, regime
from pyomo_nsolve.expressions.graph import SUM, Graph
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector, accumulate
from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.model.assessment import assess
from pyomo_nsolve.model.model import Agent, Model, Statements, Variables
from pyomo_nsolve.model.system import Memory, System
from pyomo_nsolve.problems.mcp import MCP, Equations, Point
from pyomo_nsolve.problems.meter import Meter
from pyomo_nsolve.subproblems.active_set import ActiveSet
from pyomo_nsolve.subproblems.least_squares import GaussNewton
from pyomo_nsolve.tasks.mcp_task import McpTask
from pyomo_nsolve.tasks.model_task import ModelTask
from pyomo_nsolve.tasks.program_task import ProgramTask
from pyomo_nsolve.tasks.task import Candidate
from pyomo_nsolve.transforms.optimality import OptimalitySystem
from pyomo_nsolve.verdict.evidence import marginals
from pyomo_nsolve.verdict.judge import judge

ITERATIONS = 12

SETTLED, SMALL = 1e-6, 1e-10
"""The relative length of a last step, and the relative residual after it."""


def _with_sum(graph: Graph, terms: Indices) -> Graph:
    """With one more node, which adds these."""
    return Graph(
        graph.operators,
        np.append(graph.codes, SUM),
        np.append(graph.first, len(graph.children) + len(terms)),
        np.append(graph.children, terms),
        np.append(graph.weights, np.ones(len(terms))),
        np.append(graph.offsets, 0.0),
    )


def _block_diagonal_model(
    parametric: Parametric, points: Vector, values: Vector, memory: Memory
) -> Model:
    """The models for these rows of parameters, started from one row of values or a row for each."""
    model, copies = parametric.model, len(points)
    variables, s, size = model.variables, model.statements, model.graph.size
    graph = memory.key[0] if memory.key else memory.function.graph if memory.function else None
    leaves, objective = parametric.leaves(points).ravel(), model.objective
    if graph is None or graph.size != copies * size + (objective is not None):
        graph = side_by_side(model.graph, copies)
        if objective is not None:
            graph = _with_sum(graph, objective.node + size * np.arange(copies))
    if objective is not None:
        leaves, objective = np.append(leaves, 0.0), replace(objective, node=copies * size)
    low, high, lower, upper, offset = (rows.ravel() for rows in parametric.limits(points))
    body, force, partner = (tiled(nodes, size, copies) for nodes in (s.body, s.force, s.partner))
    start = parametric.starts(points, values).ravel()
    nodes, fixed = tiled(variables.nodes, size, copies), np.tile(variables.fixed, copies)
    return replace(
        model,
        graph=graph,
        leaves=leaves,
        objective=objective,
        agents=tuple(
            Agent(
                agent.name,
                replace(agent.objective, node=agent.objective.node + k * size),
                *(own + k * len(s.body) for own in (agent.choices, agent.constraints)),
            )
            for k in range(copies)
            for agent in model.agents
        ),
        variables=Variables(nodes, low, high, start, fixed, str),
        statements=Statements(
            body, lower, upper, force, np.tile(s.sign, copies), offset, partner, str
        ),
    )


class BlockDiagonal(ABC):
    is_determined: Mask
    """For each scenario, whether its data leave every variable a condition or an equation."""

    def __init__(self, parametric: Parametric, task: ModelTask, points: Vector) -> None:
        self._parametric, self._whole, self._points, system = parametric, task, points, task.system
        self._system = system
        self._count = count = len(points)
        self._of_variable = system.free // (len(system.given) // count)

    @abstractmethod
    def solve(self, starts: list[Solution], wanted: Mask, with_duals: bool) -> dict[int, Solution]:
        """The wanted scenarios that Newton's method solves, each from its start."""

    def _start(self, x: Vector, starts: list[Solution]) -> Vector:
        x, free = x.copy(), self._system.free
        x[: len(free)] = np.concatenate([start.values for start in starts])[free]
        return x

    def _judged(self, at: Candidate, converged: Mask, with_duals: bool) -> dict[int, Solution]:
        """In the judged model, a scenario that converged stands in for each that did not."""
        if not converged.any():
            return {}
        task, system = self._whole, self._system
        if not converged.all():
            like = np.where(converged, np.arange(self._count), converged.argmax())
            values = self._by_scenario(system.all_variables(at.x))[like]
            model = _block_diagonal_model(
                self._parametric, self._points[like], values, system.memory
            )
            task = replace(task, system=System(model, system.meter, system.memory))
            y = None if at.y is None else self._by_scenario(at.y)[like].ravel()
            at = task.at_values(values.ravel())._replace(y=y)
        if not (verdict := judge(task, at, searches=False)).is_solved:
            return {}
        found = assess(task.system, verdict.at.x)
        regimes = regime(task.system.model, found, task.tolerance)
        values, sides = (
            self._by_scenario(found.values),
            np.hstack(list(map(self._by_scenario, regimes))),
        )
        duals = self._by_scenario(marginals(task, verdict)[0]) if with_duals else None
        return {
            k: Solution(self._points[k], values[k], None if duals is None else duals[k], sides[k])
            for k in np.flatnonzero(converged).tolist()
        }

    def _by_scenario(self, entries: Vector) -> Vector:
        return entries.reshape(self._count, len(entries) // self._count)

    def _newton(
        self, problem: Equations, x: Vector, going: Mask, of_row: Indices, of_column: Indices
    ) -> tuple[Vector, Mask]:
        """The crash of `methods/equilibria/crash.py`, with a search for each scenario."""

        def norms(entries: Vector, scenario: Indices = of_row) -> Vector:
            return np.sqrt(accumulate(scenario, entries * entries, self._count))

        recent, converged = [point := problem.at(x)], np.zeros(self._count, bool)
        going &= np.isfinite(norms(point.f))
        for _ in range(ITERATIONS):
            if not going.any():
                break
            jacobian = problem.jacobian(point.x)
            local = (
                ActiveSet(problem, point, jacobian)
                if isinstance(problem, MCP)
                else GaussNewton(problem, point, jacobian)
            )
            try:
                moved = local.step(Point(point.x, np.where(going[of_row], point.f, 0.0)), 1e-9)
            except SingularMatrix:
                break
            length = norms((moved - point.x) / local.size, of_column)
            going &= length < 1e3
            direction = np.where(going[of_column], moved - point.x, 0.0)
            reference = np.max([norms(local.relative(p)) for p in recent[-3:]], axis=0)
            t = np.ones(self._count)
            for trials_left in range(4, -1, -1):
                trial = problem.at(problem.project(point.x + t[of_column] * direction))
                error = norms(local.relative(trial))
                worse = going & ~(error < np.maximum((1 - 0.01 * t) * reference, SMALL))
                if not (worse.any() and trials_left):
                    break
                t[worse] /= 2
            going &= ~worse
            x = np.where(going[of_column], trial.x, point.x)
            recent.append(point := Point(x, np.where(going[of_row], trial.f, point.f)))
            converged |= going & (length <= SETTLED) & (error <= SMALL)
            going &= ~converged
        return point.x, converged


class _Equilibria(BlockDiagonal):
    def __init__(self, parametric: Parametric, task: McpTask, points: Vector) -> None:
        super().__init__(parametric, task, points)
        self._task, system = task, task.system
        self._problem, self._is_square_enough = task.formulation.mcp(), True
        # A row's node tells its scenario. That of a lifted sum is beyond the copies.
        nodes = system.function.outputs.copy()
        if len(system.lifted_rows):
            assert system.memory.lifted is not None
            nodes[system.lifted_rows] = system.memory.lifted.sums
        of_row = nodes // (system.model.graph.size // self._count)
        self._of_pair = of_row[task.formulation.rows.source]
        self._of_equation = np.append(of_row[: system.count], of_row[system.lifted_rows])
        self._of_column = np.append(self._of_variable, of_row[system.lifted_rows])
        loose = self._of_column[task.formulation.undetermined]
        self.is_determined = np.bincount(loose, minlength=self._count) == 0

    def solve(self, starts: list[Solution], wanted: Mask, with_duals: bool) -> dict[int, Solution]:
        task, problem, formulation = self._task, self._problem, self._task.formulation
        x = self._start(task.start, starts)
        if self._is_square_enough:
            z = problem.project(formulation.from_system(x))
            z, converged = self._newton(problem, z, wanted.copy(), self._of_pair, self._of_pair)
            solved = self._judged(Candidate(formulation.to_system(z)), converged, with_duals)
            if solved or not len(formulation.surplus):
                return solved
        # An equation that the MCP leaves out may be what settles it, as one for the price level.
        residuals = task.residuals(x)
        x, converged = self._newton(
            residuals.problem, residuals.start.x, wanted.copy(), self._of_equation, self._of_column
        )
        self._is_square_enough &= not converged.any()
        return self._judged(Candidate(x), converged, with_duals)


class _Programs(BlockDiagonal):
    """Newton's method on the optimality conditions of the sum of the objectives."""

    def __init__(self, parametric: Parametric, task: ProgramTask, points: Vector) -> None:
        super().__init__(parametric, task, points)
        self._task, system = task, task.system
        self._conditions = OptimalitySystem(task.first.program, None)
        self._of_constraint = np.arange(self._count).repeat(system.count // self._count)
        self._of_pair = np.append(self._of_variable, self._of_constraint[self._conditions.rows])
        self.is_determined = np.ones(self._count, bool)

    def solve(self, starts: list[Solution], wanted: Mask, with_duals: bool) -> dict[int, Solution]:
        task, conditions = self._task, self._conditions
        x = np.clip(self._start(task.start, starts), *task.box)
        y = np.concatenate([start.duals for start in starts if start.duals is not None])
        z = conditions.from_program(task.first.point(Candidate(x, task.sense * y))).x
        z, converged = self._newton(conditions.mcp, z, wanted.copy(), self._of_pair, self._of_pair)
        return self._judged(task.first.candidate(conditions.to_program(z)), converged, True)


def block_diagonal(
    parametric: Parametric, points: Vector, values: Vector, tolerance: float, memory: Memory
) -> BlockDiagonal | None:
    """None for MPECs, and for the programs in which a sum is lifted."""
    system = System(_block_diagonal_model(parametric, points, values, memory), Meter(), memory)
    if not system.has_objective:
        return _Equilibria(parametric, McpTask(system, tolerance), points)
    if len(system.conditions) or len(system.lifted_rows):
        return None
    return _Programs(parametric, ProgramTask(system, tolerance), points)
