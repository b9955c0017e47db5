"""The programs of an MPEC's branches, and the descent from one branch to a better one.

The descent is the second phase of MPECopt (A. Nurkanović and S. Leyffer). It departs from that in
two ways: the LPEC has only the active constraints, so needs no shrinking trust region; and the
branch that the multipliers point to is tried before any LPEC is solved.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.linalg.arrays import Mask, largest
from pyomo_nsolve.methods.attempt import conclude
from pyomo_nsolve.methods.driver import Method, Run, Step, Steps, drive
from pyomo_nsolve.methods.mpecs.homotopy import within_limits
from pyomo_nsolve.methods.programs.barrier import BARRIER, barrier
from pyomo_nsolve.methods.programs.sqp import SQP
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Halt, Stop
from pyomo_nsolve.problems.mpec import Unpinned
from pyomo_nsolve.problems.program import Program
from pyomo_nsolve.subproblems.working_set import newton_points
from pyomo_nsolve.tasks.mpec_task import MpecTask
from pyomo_nsolve.transforms.program_scaling import Units
from pyomo_nsolve.verdict.lpec import CutShort, Linearisation
from pyomo_nsolve.verdict.second_order import better_neighbour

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
            if task.is_proven_unbounded(point):
                raise Halt(Stop.UNBOUNDED)
            return False
        return branch.residual(point) <= tolerance or branch.is_at_rounding_level(point, tolerance)

    if is_solution(point := by(NEWTON, branch, start, exact)):
        yield point
    if thorough and start.is_defined and not branch.is_equality[: branch.n].all():
        part, close = Unpinned(branch, start), replace(run, tolerance=1e-2 * run.tolerance)
        for method in (BRANCH_BARRIER, BRANCH_SQP) if branch.n <= 500 else (BRANCH_BARRIER,):
            if is_solution(point := part.outward(by(method, part.program, part.start, close))):
                yield by(NEWTON, branch, point, exact)


def solve_branch(
    task: MpecTask, pinned: Mask, near: Point, run: Run, thorough: bool, below: float = np.inf
) -> Point | None:
    """A verified stationary point of the branch, with an objective below the given one."""
    branch = task.mpec.branch(pinned)
    x, y = branch.split(near)
    for point in _attempts(task, branch, branch.point(branch.project(x), y), run, thorough):
        task.judge(point, converged=False)
        if task.is_feasible(point) and objective(task, point) < below:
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


def _better_branch(task: MpecTask, linear: Linearisation, run: Run) -> Point | Stop:
    """The solution of a better branch; or CONVERGED if the point is B-stationary.

    Raises `CutShort` if that question stays open.
    """
    point, released = linear.point, _released(linear)
    if linear.error(linear.strong, point) <= task.tolerance:
        return Stop.CONVERGED
    f = objective(task, point)
    solve = partial(solve_branch, task, run=run, below=f - 1e-13 * abs(f))
    if (better := solve(released, point, thorough=False)) is not None:
        return better
    if (strong := linear.multipliers(linear.strong)) is not None:
        linear.point = strong
        return Stop.CONVERGED
    if (better := solve(released, point, thorough=True)) is not None or not len(linear.biactive):
        return better or Stop.STALLED
    if (pinned := linear.descending_branch()) is None:
        return Stop.CONVERGED
    return solve(pinned, point, thorough=True) or Stop.STALLED


def settled(task: MpecTask, point: Point, run: Run) -> tuple[Point, Stop]:
    """The verdict on the point's own branch, after a polish and any fresh starts in new units."""
    pinned = task.mpec.nearest_branch(point)

    def resume(point: Point, run: Run) -> tuple[Point, Stop]:
        point = task.rescale(point)
        branch, result = task.mpec.branch(pinned), None
        if not branch.is_equality[: branch.n].all():
            part = Unpinned(branch, point)
            result = drive(BRANCH_BARRIER, part.program, part.start, run)
            point = part.outward(result.last if result.stop is Stop.RUNAWAY else result.point)
        task.on_branch(point, pinned)
        return point, result.stop if result else Stop.CONVERGED

    task.on_branch(point := task.snapped(point), pinned)
    stop = conclude(BRANCH_BARRIER, point, Stop.CONVERGED, resume, task, run)
    return task.judged, stop


class Ending(NamedTuple):
    """How one search ended. The task must be put back in its `units` before the point is used."""

    stop: Stop
    linear: Linearisation | None = None
    """At the feasible point reached, if there is one."""
    b_stationary: bool | None = None
    objective: float = 0.0
    """In the user's units, and to be minimised."""
    units: Units | None = None

    @property
    def rank(self) -> tuple[bool, bool, float]:
        return self.stop is not Stop.CONVERGED, self.linear is None, self.objective


def ending_at(
    task: MpecTask, linear: Linearisation, b_stationary: bool | None, stop: Stop
) -> Ending:
    f = task.units.objective * objective(task, linear.point)
    return Ending(stop, linear, b_stationary, f, task.units)


def _verdict(task: MpecTask, linear: Linearisation, run: Run) -> tuple[Point, Stop]:
    """As `settled`. Where sides tie, the branch that the multipliers favour must not curve down."""
    units, released = task.units, _released(linear)
    point, stop = settled(task, linear.point, run)
    if stop is Stop.CONVERGED and task.units is units and (released != linear.pinned).any():
        x = better_neighbour(task.on_branch(point, released))
        if x is not None:
            task.escape = task.program.point(x, task.program.split(point)[1])
            return point, Stop.SADDLE
    if stop is Stop.UNBOUNDED:
        raise Halt(stop)
    return point, stop


def descend(task: MpecTask, point: Point, run: Run) -> Ending:
    """From a feasible point, through ever better branches."""
    is_judged = False
    for _ in range(MOST_BRANCHES):
        linear, units = Linearisation(task.mpec, point, task.tolerance), task.units
        is_b: bool | None = None
        try:
            better = _better_branch(task, linear, run)
            is_b = better is Stop.CONVERGED
        except CutShort:
            task.meter.check_time()
            is_weak = linear.error(linear.weak, point) <= task.tolerance
            better = Stop.CONVERGED if is_weak else Stop.STALLED
        if isinstance(better, Stop):
            if is_judged:
                return ending_at(task, linear, is_b, better)
            point, stop = _verdict(task, linear, run)
            if stop is Stop.CONVERGED:
                if point is linear.point and better is stop:
                    return ending_at(task, linear, is_b, stop)
                is_judged = True  # The polish has moved it, so its stationarity is examined anew.
                continue
            if stop is not Stop.SADDLE:
                task.use(units)
                return ending_at(task, linear, is_b, stop)
            escape, below = task.escape, np.inf if task.dissatisfied else objective(task, point)
            found = solve_branch(task, task.mpec.nearest_branch(escape), escape, run, True, below)
            if found is None or np.allclose(task.x_of(found), task.x_of(point), 1e-6, 0):
                return ending_at(task, Linearisation(task.mpec, point, task.tolerance), is_b, stop)
            better = found
        point, is_judged = better, False
        note = f"a better branch, with objective {task.user_objective(point):.10g}"
        branch = task.mpec.branch(task.mpec.nearest_branch(point))
        run.report("descent", branch.residual(point), Step(point, note))
    return ending_at(task, Linearisation(task.mpec, point, task.tolerance), None, Stop.STALLED)
