"""The programs of an MPEC's branches, and the descent from one branch to a better one.

The descent is the second phase of MPECopt (A. Nurkanović and S. Leyffer). It departs from that in
two ways: the LPEC has only the active constraints, so needs no shrinking trust region; and the
branch that the multipliers point to is tried before any LPEC is solved.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from pyomo_nsolve.linalg.arrays import Mask, largest
from pyomo_nsolve.methods.driver import Method, Run, Step, Steps, drive
from pyomo_nsolve.methods.mpecs.homotopy import within_limits
from pyomo_nsolve.methods.programs.barrier import BARRIER, barrier
from pyomo_nsolve.methods.programs.saddle import better_neighbour
from pyomo_nsolve.methods.programs.sqp import SQP
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Halt, Stop
from pyomo_nsolve.problems.mpec import Unpinned
from pyomo_nsolve.problems.program import Program
from pyomo_nsolve.subproblems.lpec import CutShort, Linearisation
from pyomo_nsolve.subproblems.working_set import newton_points
from pyomo_nsolve.tasks.mpec_task import MpecTask

MOST_BRANCHES = 200
ACCURACY = 1e-10


def _newton(program: Program, point: Point) -> Steps:
    yield from map(Step, islice(newton_points(program, point), 12))
    return Stop.STALLED


NEWTON = Method("branch", _newton, patience=3)
BRANCH_SQP = replace(SQP, name="branch", patience=10, iterations=50)
BRANCH_BARRIER = replace(
    BARRIER,
    name="branch",
    steps=partial(barrier, mu=1e-5, is_warm=True),
    patience=30,
    iterations=200,
)


def _attempts(
    task: MpecTask, branch: Program, start: Point, run: Run, thorough: bool
) -> Iterator[Point]:
    """The solutions that some method finds, the cheapest first."""
    exact = replace(run, tolerance=min(run.tolerance, ACCURACY))

    def by(method: Method, program: Program, point: Point, run: Run) -> Point:
        result = within_limits(drive(method, program, point, run), program)
        has_run_away = largest(program.split(result.last)[0]) > task.horizon
        return result.last if has_run_away else result.point

    def is_solution(point: Point) -> bool:
        tolerance = run.tolerance
        if largest(branch.split(point)[0]) > task.horizon:
            if task.is_feasible(point) and task.note_runaway(point) is Stop.UNBOUNDED:
                raise Halt(Stop.UNBOUNDED)
            return False
        return branch.residual(point) <= tolerance or branch.is_at_rounding_level(point, tolerance)

    if is_solution(point := by(NEWTON, branch, start, exact)):
        yield point
    if thorough and start.is_defined and not branch.is_equality[: branch.n].all():
        part, close = Unpinned(branch, start), replace(run, tolerance=1e-2 * run.tolerance)
        for method in (BRANCH_BARRIER, BRANCH_SQP):
            if is_solution(point := part.outward(by(method, part.program, part.start, close))):
                yield by(NEWTON, branch, point, exact)


def solve_branch(
    task: MpecTask, pinned: Mask, near: Point, run: Run, thorough: bool, below: float = np.inf
) -> Point | None:
    """A verified stationary point of the branch, with an objective below the given one."""
    branch = task.mpec.branch(pinned)
    x, y = branch.split(near)
    for point in _attempts(task, branch, branch.point(branch.project(x), y), run, thorough):
        if task.judge(point, converged=True) and objective(task, point) < below:
            return point
    return None


def objective(task: MpecTask, point: Point) -> float:
    return task.program.values(task.program.split(point)[0]).f


def _released(linear: Linearisation) -> Mask:
    """The branch in which, of each biactive pair, the side with the lower multiplier may rise."""
    a, b = linear.mpec.multipliers(linear.program.levels_and_forces(linear.point)[1])
    pinned = linear.pinned.copy()
    pinned[linear.biactive] = (b < a)[linear.biactive]
    return pinned


def descend(task: MpecTask, point: Point, run: Run) -> tuple[Linearisation, bool | None, Stop]:
    """From a feasible point: where it ends, whether that is B-stationary, and why it ends."""
    mpec, program = task.mpec, task.program
    for _ in range(MOST_BRANCHES):
        linear, f = Linearisation(mpec, point, task.tolerance), objective(task, point)
        solve = partial(solve_branch, task, run=run, below=f - 1e-13 * abs(f))
        released, better = _released(linear), None
        if linear.error(linear.strong, point) > task.tolerance:
            better = solve(released, point, thorough=False)
            try:
                if better is None and (strong := linear.multipliers(linear.strong)) is not None:
                    linear.point = point = strong
                elif better is None:
                    better = solve(released, point, thorough=True)
                    if better is None and not len(linear.biactive):
                        return linear, False, Stop.STALLED
                    if better is None and (pinned := linear.descending_branch()) is not None:
                        better = solve(pinned, point, thorough=True)
                        if better is None:
                            return linear, False, Stop.STALLED
            except CutShort:
                program.meter.check_time()
                is_weak = linear.error(linear.weak, point) <= task.tolerance
                return linear, None, Stop.CONVERGED if is_weak else Stop.STALLED
        if better is None:
            if (beside := better_neighbour(mpec.branch(released), point)) is None:
                return linear, True, Stop.CONVERGED
            better = solve(released, program.point(beside, program.split(point)[1]), thorough=True)
            if better is None:
                return linear, True, Stop.SADDLE
        point = better
        note = f"a better branch, with objective {task.user_objective(point):.10g}"
        run.report(
            "descent", mpec.branch(mpec.nearest_branch(point)).residual(point), Step(point, note)
        )
    return Linearisation(mpec, point, task.tolerance), None, Stop.STALLED
