"""The certificate that a program is unbounded: a feasible witness, and a ray from it.

Far out on the ray every row must hold and the objective must fall without bound, as their orders
of growth show. A large objective proves nothing.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array, vstack

from pyomo_nsolve.expressions import growth
from pyomo_nsolve.expressions.function import Function
from pyomo_nsolve.expressions.graph import LINEAR
from pyomo_nsolve.linalg.arrays import (
    Matrix,
    Vector,
    absolute,
    finite_or_zero,
    largest,
    rescaled,
    stacked,
)
from pyomo_nsolve.linalg.highs import Status
from pyomo_nsolve.model.extension import Extension
from pyomo_nsolve.subproblems.least_squares import DampedLeastSquares
from pyomo_nsolve.subproblems.linear_program import solve_lp
from pyomo_nsolve.tasks.program_task import ProgramTask
from pyomo_nsolve.tasks.task import Candidate
from pyomo_nsolve.verdict.checker import THETA, hold
from pyomo_nsolve.verdict.evidence import Ray, Verdict, measured
from pyomo_nsolve.verdict.witnessed import feasible

SETTLED = 1e-9, 1e-3, 0.1
"""In turn, a move or a slope below this share of the largest is taken for none."""


def is_ray(task: ProgramTask, x: Vector, d: Vector) -> bool:
    """From a point x that has a feasible witness."""
    system, model, s = task.system, task.system.model, task.system.model.statements
    if np.isfinite(np.where(d > 0, system.upper, system.lower))[d != 0].any():
        return False
    extension, k = Extension(model, ""), system.conditions
    sides = (1.0, s.body, s.lower), (-1.0, s.body, s.upper), (s.sign[k], s.force[k], s.offset[k])
    gaps = [extension.sums((w, nodes), plus=-w * finite_or_zero(b)) for w, nodes, b in sides]
    model = extension.model()
    direction = np.zeros(model.graph.size)
    direction[model.variables.nodes[system.free]] = d[: len(system.free)]
    germs = growth.along(model.graph, model.node_values(system.all_variables(x)), direction, THETA)
    signs, moves = np.zeros((3, system.count)), np.zeros((3, system.count), bool)
    every = np.arange(system.count)
    for row, (gap, which) in enumerate(zip(map(germs.of, gaps), (every, every, k))):
        signs[row, which], moves[row, which] = gap.leading()[0], ~gap.is_constant
    signs[:2][np.isinf([s.lower, s.upper]) & ~np.isnan(germs.order[s.body])] = 1.0
    # What stays constant is as the witness has it: a gap is not negative, and a condition holds.
    signs[:2] = np.where(moves[:2], signs[:2], np.maximum(signs[:2], 0))
    assert model.objective is not None
    sign, order = germs.of(np.array([model.objective.node])).leading()
    return bool((hold(signs) | ~moves.any(axis=0)).all() and sign * task.sense < 0 < order)


def _curved_arguments(task: ProgramTask, x: Vector) -> Matrix:
    """The slopes of the affine nodes to which a nonlinear operator is applied."""
    function = task.system.function
    graph, degree = function.graph, function.node_degree
    is_curved = ((graph.codes >= 0) & (degree > LINEAR)).repeat(graph.counts) & function.live
    nodes = np.unique(graph.children[is_curved & (degree[graph.children] == LINEAR)])
    return Function(graph, function.node_values(x), nodes, function.variables).jacobian(x)


def _by_linear_program(task: ProgramTask, at: Candidate) -> Iterator[Vector]:
    """A direction of recession along which all is affine."""
    conditions = task.conditions(at._replace(y=None))
    program, (g, a) = conditions.program, conditions.program.slopes(at.x)
    flat = conditions.hessian if task.is_quadratic else _curved_arguments(task, at.x)
    low, high = (np.where(np.isinf(b), b, 0.0) for b in (program.lower, program.upper))
    rows, zeros = csr_array(vstack([a, flat, csr_array(g[None])])), np.zeros(flat.shape[0])
    rows.eliminate_zeros()
    bounds = stacked(low, zeros, [-1.0]), stacked(high, zeros, [-1.0])
    if (found := solve_lp(0 * g, rows, *bounds, task.meter)).status is Status.SOLVED:
        yield found.x


def _towards(task: ProgramTask, x: Vector, far: Vector) -> Iterator[Vector]:
    """The way to a far point, with what has nearly stayed as it was made to stay exactly."""
    system, way = task.system, far - x
    way = way * np.isinf(np.where(way > 0, system.upper, system.lower))
    linear = np.flatnonzero(system.function.degree[:-1] == LINEAR)
    affine = csr_array(vstack([system.jacobian(x)[linear], _curved_arguments(task, x)]))
    for share in SETTLED:
        d = way * (np.abs(way) > share * largest(way))
        size = absolute(affine) @ np.abs(d)
        stays = np.flatnonzero((np.abs(affine @ d) < share**0.5 * size) & (size > 0))
        if len(stays):
            rows = rescaled(affine[stays], 1 / size[stays], d)
            solve, ones = DampedLeastSquares().factor(rows, THETA**0.5, d != 0), np.ones(len(d))
            for _ in range(3):
                ones = ones + solve(rows @ ones)
            d = d * ones
        yield d


def directions(task: ProgramTask, near: Candidate, far: Candidate) -> Iterator[Vector]:
    """Those that may be rays. The far point hints at one, and at its branch."""
    for search in _by_linear_program(task, near), _towards(task, near.x, far.x):
        yield from (d for d in search if d.any() and is_ray(task, near.x, d))


def unbounded(task: ProgramTask, near: Candidate, d: Vector) -> Verdict | None:
    """By a ray in this direction from beside this point; None if that is no certificate."""
    if (base := feasible(task, near)) is None or not is_ray(task, base.x, d):
        return None
    speed = task.growth(d)[: len(task.system.free)]
    return measured(task, base, Ray(np.argsort(-speed, kind="stable")[: np.count_nonzero(speed)]))
