"""The ladder that `auto` climbs for a program."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_nsolve.methods.driver import Method
from pyomo_nsolve.methods.programs.adaptive import ADAPTIVE, adaptive
from pyomo_nsolve.methods.programs.augmented import AUGMENTED
from pyomo_nsolve.methods.programs.barrier import BARRIER, barrier
from pyomo_nsolve.methods.programs.direct import LINEAR, QUADRATIC
from pyomo_nsolve.methods.programs.elastic_barrier import on_elastic_program
from pyomo_nsolve.methods.programs.optimality import newton
from pyomo_nsolve.methods.programs.sqp import SQP
from pyomo_nsolve.model.extension import with_constant_objective
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.solving.attempt import Attempt, Trial, attempt
from pyomo_nsolve.solving.climb import Rung, Search, certificate
from pyomo_nsolve.solving.rays import nearly_feasible, ray_towards
from pyomo_nsolve.solving.trials import WARM_BARRIER, on_program
from pyomo_nsolve.tasks.program_task import InUnits, ProgramTask
from pyomo_nsolve.tasks.task import Candidate
from pyomo_nsolve.transforms.program_scaling import STEEPEST
from pyomo_nsolve.verdict.approach import LOOSENINGS, judge_limit, loosened, may_lack_duals
from pyomo_nsolve.verdict.evidence import Violated, measured

MODEST = 1000
"""Up to so many variables, the costly rungs are tried too."""

MANY_BOUNDS = 300
"""From so many on, the fewer factorisations of an adaptive mu repay its further solves."""

CRASH = Method("crash", partial(newton, most=12), patience=4)
IMPATIENT_BARRIER = replace(BARRIER, steps=partial(barrier, is_impatient=True))
WARM_ADAPTIVE = replace(ADAPTIVE, steps=partial(adaptive, mu=1e-2, is_warm=True))
SCOUT = replace(ADAPTIVE, iterations=8)
TIGHT_BARRIER = replace(BARRIER, steps=partial(barrier, mu=1e-3), iterations=500)
NARROW_BARRIER = replace(BARRIER, steps=partial(barrier, breadth=1e-14), iterations=300)
BRIEF_BARRIER, BRIEF_SQP = replace(BARRIER, iterations=300), replace(SQP, iterations=100)
ELASTIC = on_elastic_program(BARRIER, STEEPEST)
"""At the price of the objective's steepest slope, it leaves the constraints freely."""

PRICE = 1e3 * STEEPEST
"""Enough for a steep row, which is scaled down and so has its multiplier scaled up."""

STIFF_ELASTIC = on_elastic_program(
    replace(ADAPTIVE, steps=partial(adaptive, product=PRICE), iterations=150), PRICE, room=1.0
)
ESCAPES = WARM_BARRIER, SQP

Start = Callable[[Search], tuple[InUnits, Point]]


def _at(search: Search, at: Candidate) -> tuple[InUnits, Point]:
    return search.task.first, search.task.first.point(at)


def given(search: Search) -> tuple[InUnits, Point]:
    return _at(search, search.task.origin)


def suggested(search: Search) -> tuple[InUnits, Point]:
    return search.task.suggested()


def best(search: Search) -> tuple[InUnits, Point]:
    return _at(search, search.best.at)


def feasible(search: Search) -> tuple[InUnits, Point]:
    return _at(search, nearly_feasible(search.task, search.task.start, search.run))


def by(method: Method, start: Start) -> Callable[[Search], list[Trial]]:
    return lambda search: [on_program(method, *start(search), escapes=ESCAPES)]


def _warm_start(search: Search) -> list[Trial]:
    return by(WARM_ADAPTIVE if _has_many_bounds(search) else WARM_BARRIER, given)(search)


def _weighted(search: Search) -> Iterator[Trial]:
    """The late periods of a discounted horizon are lost in rounding, unless they get their weights.

    A short run finds the sizes, which the start does not know where the economy grows.
    """
    at, _ = on_program(SCOUT, *given(search)).drive(search.run)
    yield on_program(ADAPTIVE, *search.task.rescaled(at), escapes=ESCAPES)


def _restarts(search: Search) -> Iterator[Trial]:
    for number in range(4):
        start = Candidate(search.task.random_start(search.run.seed, number))
        yield on_program(BRIEF_BARRIER, *search.task.rescaled(start), escapes=ESCAPES)
        yield on_program(
            (BRIEF_BARRIER, BRIEF_SQP)[number % 2], *_at(search, start), escapes=ESCAPES
        )


def _inwards(search: Search) -> Iterator[Trial]:
    """Far out, a row that fades has no slope left to hold a method back."""
    task = search.task
    for share in 1e-1, 1e-2, 1e-3:
        start = Candidate(np.clip(share * task.start, *task.box))
        if task.suspects(start.x) is None:
            yield on_program(BRIEF_BARRIER, *task.rescaled(start), escapes=ESCAPES)


def _ray(search: Search) -> Iterator[Attempt]:
    if (ray := ray_towards(search.task, search.best.at, search.run)) is not None:
        yield Attempt(Stop.UNBOUNDED, ray)


def _feasibility(search: Search) -> Iterator[Attempt]:
    """An objective that runs away keeps a method from finding that its rows cannot hold."""
    model = with_constant_objective(search.task.system.model)
    rows = ProgramTask(System(model, search.task.meter, as_program=True), search.task.tolerance)
    at, stop = on_program(BRIEF_BARRIER, rows.first, rows.first.point(rows.origin)).drive(
        search.run
    )
    if stop is Stop.LOCALLY_INFEASIBLE:
        at = search.task.at_values(rows.system.all_variables(at.x))
        yield Attempt(stop, measured(search.task, at))


def without_duals(search: Search, named: Method | None = None) -> Iterator[Attempt]:
    """The minima of ever less loosened rows, from a feasible point that was refused."""
    last = search.attempts[-1].verdict if lacks_duals(search) else search.best
    task, at, approach = search.task, last.at, list[Candidate]()
    for share in LOOSENINGS:
        loose = loosened(task, at, share)
        start = loose.first.point(approach[-1] if approach else at._replace(y=None))
        method = named or (WARM_BARRIER if approach else BRIEF_BARRIER)
        trial = on_program(method, loose.first, start, escapes=() if named else ESCAPES)
        if (found := attempt(trial, loose, search.run)).stop is not Stop.CONVERGED:
            return
        approach.append(found.verdict.at)
    for limit in at, approach[-1]:
        if (verdict := judge_limit(task, limit, approach)).is_solved:
            yield Attempt(Stop.CONVERGED, verdict)


def lacks_duals(search: Search) -> bool:
    return len(search.attempts) > 0 and may_lack_duals(search.task, search.attempts[-1].verdict)


def _is_linear(search: Search) -> bool:
    return search.task.is_linear


def _is_quadratic(search: Search) -> bool:
    return search.task.has_convex_relaxation and not search.task.is_linear


def _is_sparse_quadratic(search: Search) -> bool:
    """PIQP has no supernodes, so is slow where the factors fill in."""
    if not _is_quadratic(search):
        return False
    view, point = given(search)
    slopes = view.program.slopes(view.program.split(point)[0])
    return not view.program.kkt.fills_in(view.program.hessian(point), slopes.a)


def _is_general(search: Search) -> bool:
    return not search.task.has_convex_relaxation


def _has_general_rows(search: Search) -> bool:
    return _is_general(search) and search.task.system.count > 0


def _is_badly_scaled(search: Search) -> bool:
    return not search.task.is_linear and search.task.is_badly_scaled


def _came_near(search: Search) -> bool:
    """Along a long chain of rows, the least breadth given to each can add up to another problem."""
    return search.best.is_feasible and not search.task.first.program.kkt.is_dense


def _is_short(search: Search) -> bool:
    """Of an optimum, as a barrier is whose mu fell before it had passed a saddle."""
    best = search.best
    return best.is_feasible and isinstance(best.evidence, Violated) and _is_general(search)


def _is_stuck(search: Search) -> bool:
    return lacks_duals(search) or (_is_short(search) and _is_modest(search))


def _has_many_bounds(search: Search) -> bool:
    program = search.task.first.program
    is_bounded = np.isfinite(program.lower) | np.isfinite(program.upper)
    return int(np.count_nonzero(is_bounded & ~program.is_equality)) >= MANY_BOUNDS


def _is_large_and_infeasible(search: Search) -> bool:
    return _has_many_bounds(search) and _has_general_rows(search) and not search.best.is_feasible


def _is_modest(search: Search) -> bool:
    return len(search.task.start) <= MODEST


PROGRAMS = (
    Rung("crash", by(CRASH, given), lambda s: s.task.is_warm),
    Rung(
        "rescaled_qp", by(QUADRATIC, suggested), lambda s: _is_badly_scaled(s) and _is_quadratic(s)
    ),
    Rung("rescaled", by(BARRIER, suggested), lambda s: _is_badly_scaled(s) and _is_general(s)),
    Rung("lp", by(LINEAR, given), _is_linear),
    Rung("qp", by(QUADRATIC, given), _is_sparse_quadratic),
    Rung(
        "certificate", certificate, lambda s: s.task.has_convex_relaxation and len(s.attempts) > 0
    ),
    Rung("ray", _ray, lambda s: s.task.has_convex_relaxation and len(s.attempts) > 0),
    Rung("warm_start", _warm_start, lambda s: s.task.is_warm and _is_general(s)),
    Rung("weighted", _weighted, lambda s: _has_many_bounds(s) and s.task.has_faint_costs),
    Rung("adaptive", by(ADAPTIVE, given), _has_many_bounds),
    Rung("stiff_elastic", by(STIFF_ELASTIC, given), _is_large_and_infeasible),
    Rung("interior", by(IMPATIENT_BARRIER, given)),
    Rung("certificate", certificate, lambda s: not s.best.is_feasible),
    Rung("without_duals", without_duals, lacks_duals),
    Rung("recentred", by(WARM_BARRIER, best), _is_short),
    Rung("narrow", by(NARROW_BARRIER, given), _came_near),
    Rung("elastic", by(ELASTIC, given), _has_general_rows),
    Rung("augmented", by(AUGMENTED, given), _has_general_rows),
    Rung("sqp", by(BRIEF_SQP, best)),
    Rung("feasible_start", by(TIGHT_BARRIER, feasible), _has_general_rows),
    Rung(
        "rescaled",
        by(BRIEF_BARRIER, suggested),
        lambda s: s.task.has_convex_relaxation or not _is_badly_scaled(s),
    ),
    Rung("sqp_from_start", by(replace(SQP, iterations=300), given), _is_modest),
    Rung("without_duals", without_duals, _is_stuck),
    Rung("feasibility", _feasibility, lambda s: s.met(Stop.RUNAWAY) and not s.best.is_feasible),
    Rung("inwards", _inwards, lambda s: s.met(Stop.RUNAWAY) and _is_modest(s)),
    Rung("restarts", _restarts, _is_modest),
    Rung("recentred", by(WARM_BARRIER, best), _is_short),
    Rung("ray", _ray, _is_general),
)
