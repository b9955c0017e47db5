"""A method set to work on a stage of an equilibrium, or on a program in some units."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from inspect import GEN_CLOSED, getgeneratorstate

from pyomo_nsolve.linalg.arrays import Vector, largest
from pyomo_nsolve.methods.driver import Method, Run, Step, Steps, drive
from pyomo_nsolve.methods.equilibria.crash import PATIENT_CRASH
from pyomo_nsolve.methods.equilibria.finish import finish
from pyomo_nsolve.methods.equilibria.interior import INTERIOR
from pyomo_nsolve.methods.programs.barrier import BARRIER, barrier
from pyomo_nsolve.problems.mcp import MCP, Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.problems.program import Program
from pyomo_nsolve.solving.attempt import Trial
from pyomo_nsolve.tasks.equilibrium_task import EquilibriumTask
from pyomo_nsolve.tasks.program_task import InUnits
from pyomo_nsolve.tasks.task import Candidate
from pyomo_nsolve.transforms.numeraire import vanishing_prices, with_numeraires
from pyomo_nsolve.transforms.stage import Stage
from pyomo_nsolve.verdict.evidence import Better, Verdict, Violated
from pyomo_nsolve.verdict.finder import LINEAR

WARM_BARRIER = replace(BARRIER, steps=partial(barrier, mu=1e-5, is_warm=True), iterations=500)

RESUMED = 60
"""The further iterations of a barrier whose point was refused, before it gets new units."""

PLUNGE, LONG = 1e9, 200
"""An objective that has fallen to so many times its start is running away, wherever x is, if the
method has given up or has taken so many iterations.
"""

Escape = Callable[[Better], Iterable[Trial]]
"""The trials that leave a saddle."""


def on_stage(
    method: Method, stage: Stage, task: EquilibriumTask, escape: Escape | None = None
) -> Trial:
    """By default it escapes by the same method, from the better point."""

    def driven(run: Run) -> tuple[Candidate, Stop]:
        result = finish(method, stage, run)
        return Candidate(stage.outward(result.point.x)), result.stop

    def stages(x: Vector) -> Iterator[Stage]:
        if not isinstance(stage.problem, MCP):
            yield task.residuals(x).rescaled()
            return
        whole, here = task.whole_stage(task.start), task.whole_stage(x).start
        with task.meter.counting_jacobians(not method.spares_jacobians):
            prices = vanishing_prices(whole, here)
        if prices is None:
            yield task.stage(x).rescaled()
        else:
            yield from (held.scaled for held in with_numeraires(whole, here, prices))

    def onward(refused: Verdict) -> Iterable[Trial]:
        if not isinstance(better := refused.evidence, Better):
            # An interior method would begin far from a point that lacks only a few small rows.
            is_near = method is INTERIOR and refused.is_feasible
            methods = (PATIENT_CRASH, method) if is_near else (method,)
            return (on_stage(m, other, task) for other in stages(refused.at.x) for m in methods)
        return (
            escape(better)
            if escape
            else [on_stage(method, task.stage(better.point.x).scaled, task)]
        )

    return Trial(method, driven, onward)


def _has_plunged(program: Program, start: Point, now: Point) -> bool:
    last, first = (program.values(program.split(point)[0]).f for point in (now, start))
    return last < -PLUNGE * max(1.0, abs(first))


def _within(horizon: float, inner: Steps, program: Program, start: Point) -> Steps:
    point, taken = start, 0
    try:
        while largest(program.split(point)[0]) <= horizon:
            if (taken := taken + 1) % LONG == 0 and _has_plunged(program, start, point):
                break
            point, note, gains = next(inner)
            yield Step(point, note, gains)
    except StopIteration as end:
        return end.value or Stop.STALLED
    return Stop.RUNAWAY


def _driven(
    method: Method, steps: Steps, view: InUnits, start: Point, run: Run
) -> tuple[Candidate, Stop]:
    """The point that tells most about how the method ended, and why it did."""
    program, watched = view.program, replace(method, steps=partial(_within, view.horizon, steps))
    result = drive(watched, program, start, run)
    if result.converged and method.aim < run.tolerance:
        finer = replace(run, tolerance=method.aim)
        further = drive(replace(watched, patience=2), program, result.point, finer)
        is_kept = program.residual(further.last) <= max(
            method.aim, 2 * program.residual(further.point)
        )
        return view.candidate(further.last if is_kept else further.point), Stop.CONVERGED
    if result.converged or result.stop is Stop.LOCALLY_INFEASIBLE:
        return view.candidate(result.point if result.converged else result.last), result.stop
    if result.stop is not Stop.TIME_LIMIT and result.last.is_defined:
        is_beyond = largest(program.split(result.last)[0]) > view.horizon
        if is_beyond or _has_plunged(program, start, result.last):
            return view.candidate(result.last), Stop.RUNAWAY
    return view.candidate(
        result.point
    ), Stop.STALLED if result.stop is Stop.RUNAWAY else result.stop


def _is_all_but_solved(refused: Verdict, program: Program) -> bool:
    """Then its units are not at fault, and a large program gains more by another approach."""
    is_near = isinstance(refused.evidence, Violated) and refused.evidence.error <= LINEAR
    return is_near and not program.kkt.is_dense


def on_program(
    method: Method, view: InUnits, start: Point, *, escapes: tuple[Method, ...] = ()
) -> Trial:
    """Without `escapes` it stays at a saddle."""
    steps = method.steps(view.program, start)

    def resumed(refused: Candidate, run: Run) -> tuple[Candidate, Stop]:
        """The barrier's state is more than its point, so it takes its own next steps first."""
        brief = replace(method, iterations=RESUMED)
        return _driven(brief, steps, view, view.point(refused), run)

    def onward(refused: Verdict) -> Iterator[Trial]:
        if isinstance(better := refused.evidence, Better):
            yield from (on_program(m, *view.task.rescaled(better.point)) for m in escapes)
        else:
            is_barrier, has_ended = (
                method.name == BARRIER.name,
                getgeneratorstate(steps) == GEN_CLOSED,
            )
            if is_barrier and refused.is_feasible and not has_ended:
                yield Trial(method, partial(resumed, refused.at), lambda verdict: ())
            warm = WARM_BARRIER if is_barrier else method
            if is_barrier and _is_all_but_solved(refused, view.program):
                warm = replace(warm, iterations=RESUMED)
                yield on_program(warm, view, view.point(refused.at))
            yield on_program(warm, *view.task.rescaled(refused.at))

    return Trial(method, partial(_driven, method, steps, view, start), onward)
