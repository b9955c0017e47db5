"""The ladder that `auto` climbs for an equilibrium."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_nsolve.linalg.arrays import Vector, largest, plus_diagonal
from pyomo_nsolve.linalg.kkt import is_convex
from pyomo_nsolve.methods.driver import Method, drive
from pyomo_nsolve.methods.equilibria.blocks import by_blocks
from pyomo_nsolve.methods.equilibria.crash import CRASH, PATIENT_CRASH
from pyomo_nsolve.methods.equilibria.damped_interior import DAMPED_INTERIOR, LIGHTLY_DAMPED
from pyomo_nsolve.methods.equilibria.finish import finish
from pyomo_nsolve.methods.equilibria.homotopy import HOMOTOPY
from pyomo_nsolve.methods.equilibria.interior import CAREFUL_INTERIOR, INTERIOR, WARM_INTERIOR
from pyomo_nsolve.methods.equilibria.least_squares import IN_LOGARITHMS, LEAST_CHANGE, LEAST_SQUARES
from pyomo_nsolve.methods.equilibria.lemke import LEMKE
from pyomo_nsolve.methods.equilibria.path_search import PATH_SEARCH, path_search
from pyomo_nsolve.methods.equilibria.proximal import PROXIMAL
from pyomo_nsolve.methods.equilibria.quasidifferential import QUASIDIFFERENTIAL
from pyomo_nsolve.methods.programs.barrier import BARRIER
from pyomo_nsolve.methods.programs.direct import LINEAR
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.mcp import MCP
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.solving.attempt import Trial
from pyomo_nsolve.solving.climb import Rung, Search, certificate, climb, ending
from pyomo_nsolve.solving.programs import PROGRAMS
from pyomo_nsolve.solving.trials import on_stage
from pyomo_nsolve.subproblems.active_set import ActiveSet
from pyomo_nsolve.tasks.mcp_task import McpTask
from pyomo_nsolve.tasks.program_task import ProgramTask
from pyomo_nsolve.transforms.numeraire import vanishing_prices, with_numeraires
from pyomo_nsolve.transforms.stage import Stage
from pyomo_nsolve.verdict.agents import own_program
from pyomo_nsolve.verdict.evidence import Better

FEW = 100
"""Up to this many variables, pivots taken one at a time cost less than interior iterations."""

NEAR = 0.05
"""A start is warm if no residual stands for a larger relative change than this."""

REPLY, ESCAPES = 200, 4
"""The iterations for an agent's best reply, which may not exist; and the attempts that seek one."""

SUNK = 1e-4
"""Values below this share of their start may be prices that have fallen together."""

BRIEF_PATH_SEARCH = replace(PATH_SEARCH, steps=partial(path_search, pivots=1500), patience=8)
BRIEFLY_DAMPED = replace(DAMPED_INTERIOR, patience=20)
SHORT_HOMOTOPY = replace(HOMOTOPY, iterations=100)
ANY_POINT = replace(BARRIER, patience=30, iterations=300)

Stages = Iterable[tuple[Method, Stage]]


def _newton_methods(stage: Stage) -> list[Method]:
    return [BRIEF_PATH_SEARCH, INTERIOR] if stage.problem.size <= FEW else [INTERIOR]


def _not_monotone(stage: Stage) -> Method:
    return LEMKE if stage.problem.is_linear and not _is_large_and_monotone(stage) else PROXIMAL


def _is_large_and_monotone(stage: Stage) -> bool:
    """Of a linear problem. Pivots would take longer than any other way."""
    problem = stage.problem
    if not problem.is_linear or problem.size <= FEW:
        return False
    matrix = problem.jacobian(stage.start.x)
    symmetric = (matrix + matrix.T).tocsr()
    symmetric.sort_indices()
    return is_convex(plus_diagonal(symmetric, 1e-12 * largest(matrix.data)))


def best_reply(
    search: Search, better: Better, ladder: Callable[[ProgramTask], Sequence[Rung]]
) -> Vector:
    """The better point, with the agent that can do better at an optimum of its own program."""
    system, values = search.task.system, search.task.system.all_variables(better.point.x)
    assert better.agent is not None
    model = replace(own_program(system.model, better.agent, values), duals=None)
    own = ProgramTask(System(model, system.meter, as_program=True), search.task.tolerance)
    with system.meter.at_most(REPLY):
        if own.is_defined and (end := ending(climb(ladder(own), own, search.run))).best.is_solved:
            values = own.system.all_variables(end.best.at.x)
    return search.task.at_values(values).x


def _from_reply(search: Search, better: Better) -> Iterator[Trial]:
    if sum(one.stop is Stop.SADDLE for one in search.attempts) < ESCAPES:
        stage = search.task.stage(best_reply(search, better, lambda own: PROGRAMS))
        yield from (
            on_stage(m, stage.scaled, search.task) for m in (CRASH, *_newton_methods(stage))
        )


def each(stages: Callable[[Search], Stages]) -> Callable[[Search], Iterator[Trial]]:
    return lambda s: (on_stage(*pair, s.task, partial(_from_reply, s)) for pair in stages(s))


def by(method: Method) -> Callable[[Search], Iterator[Trial]]:
    """From the start, scaled."""
    return each(lambda search: [(method, search.task.first.scaled)])


def _as_program(search: Search) -> Stages:
    """The methods for programs, with a constant objective."""
    if isinstance(search.task, McpTask) and (task := search.task.as_program()) is not None:
        view, method = task.first, LINEAR if task.is_linear else ANY_POINT
        found = drive(method, view.program, view.point(task.origin), search.run).point
        values = task.system.all_variables(view.candidate(found).x)
        yield LEAST_CHANGE, search.task.residuals(search.task.at_values(values).x)


def _least_change(search: Search) -> Stages:
    yield LEAST_CHANGE, search.task.residuals(search.task.start)
    yield from _as_program(search)


def _least_squares(search: Search) -> Stages:
    """Of the square MCP's many solutions, a row outside it, as sum(p) = 1, may pick one."""
    yield LEAST_SQUARES, search.task.residuals(ending(search.attempts).best.at.x)


def _without_presolve(search: Search) -> Stages:
    """To settle a few variables may strand the others, where they all were off alike."""
    task, whole = search.task, search.task.whole_stage(search.task.start)
    is_moved = not np.array_equal(task.first.outward(task.first.start.x), task.start)
    if is_moved and not whole.problem.is_linear:
        yield CRASH, whole


def _balanced_start(search: Search) -> Stages:
    if (stage := search.task.balanced) is not None:
        yield from ((method, stage.scaled) for method in _newton_methods(search.task.first))


def _common_scale(search: Search) -> Stages:
    if not np.array_equal(x := (task := search.task).start_in_common_scale(), task.start):
        yield PATIENT_CRASH, task.whole_stage(x)
        yield _newton_methods(task.first)[0], task.stage(x).scaled


def _past_folds(search: Search) -> Stages:
    """Folds are likeliest among agents. Other models get one brief try."""
    if not (isinstance(task := search.task, McpTask) and task.system.model.agents):
        yield BRIEFLY_DAMPED, task.first.scaled
        return
    for method in DAMPED_INTERIOR, LIGHTLY_DAMPED:
        yield method, task.first.scaled
        # An earlier solution sits among the folds, and its tiny weights make poor units.
        if not np.array_equal(origin := np.clip(0 * task.start, *task.box), task.start):
            yield method, task.stage(origin).scaled


def _escape(search: Search) -> Stages:
    if _is_large_and_monotone(stage := search.task.first):
        yield CAREFUL_INTERIOR, stage.scaled
    yield _not_monotone(stage), stage.scaled


def _retreat(search: Search) -> Stages:
    """Newton's method has fled along a tail where the functions fade: start short of it."""
    for share in 0.3, 0.1, 0.02, 1e-3:
        stage = (task := search.task).stage(np.clip(share * task.start, *task.box))
        yield _newton_methods(task.first)[0], stage.scaled


def _logarithms(search: Search) -> Stages:
    for stage in search.task.starts_in_logarithms():
        x = stage.outward(drive(IN_LOGARITHMS, stage.problem, stage.start, search.run).point.x)
        yield PATIENT_CRASH, search.task.whole_stage(x)
        yield SHORT_HOMOTOPY, search.task.whole_stage(x).scaled


def _homotopy(search: Search) -> Stages:
    if _is_small(search):
        yield PATH_SEARCH, search.task.first.scaled
    yield HOMOTOPY, search.task.whole_stage(search.task.start).scaled
    if (stage := search.task.balanced) is not None:
        yield SHORT_HOMOTOPY, search.task.whole_stage(stage.outward(stage.start.x)).scaled


def _without_guards(search: Search) -> Stages:
    stage = search.task.stage(search.task.start, guarded=False)
    return ((method, stage.scaled) for method in (*_newton_methods(stage), _not_monotone(stage)))


def _blocks(search: Search) -> Stages:
    def solve(stage: Stage, thorough: bool) -> Vector | None:
        methods = _newton_methods(stage)
        for method in (*methods, _not_monotone(stage)) if thorough else methods[:1]:
            if (result := finish(method, stage.scaled, search.run)).converged:
                return stage.scaled.outward(result.point.x)
        return None

    yield by_blocks(solve), search.task.first


def _restarts(search: Search) -> Stages:
    yield from _least_squares(search) if search.attempts else ()
    for number in range(6 if _is_small(search) else 1):
        x = (task := search.task).random_start(search.run.seed, number)
        yield _newton_methods(task.first)[0], task.stage(x).scaled
        yield LEAST_SQUARES, task.residuals(x)


def _price_level(search: Search) -> Stages:
    """A solution at a price level that has sunk is right, but of no use to read."""
    whole, here = (search.task.whole_stage(x) for x in (search.task.start, search.best.at.x))
    if (prices := vanishing_prices(whole, here.start)) is not None:
        yield from ((CRASH, held.scaled) for held in with_numeraires(whole, here.start, prices))


def _has_sunk(search: Search) -> bool:
    x = search.best.at.x
    return bool(((x != 0) & (np.abs(x) < SUNK * np.abs(search.task.start))).sum() > 1)


def _is_small(search: Search) -> bool:
    return search.task.first.problem.size <= FEW


def _is_nonlinear(search: Search) -> bool:
    return not search.task.first.problem.is_linear


def _has_folds(search: Search) -> bool:
    """Whether it may: its central path must be curved by F, and by bounds."""
    problem = search.task.first.problem
    is_bounded = isinstance(problem, MCP) and (problem.has_lower | problem.has_upper).any()
    return bool(is_bounded) and _is_nonlinear(search) and not _is_small(search)


def _is_warm(search: Search) -> bool:
    problem, start = search.task.first.problem, search.task.first.start
    if _is_small(search) or not (isinstance(problem, MCP) and start.is_defined):
        return False
    return largest(ActiveSet(problem, start, problem.jacobian(start.x)).relative(start)) < NEAR


def _has_spare_variables(search: Search) -> bool:
    """Of a linear system."""
    if not (isinstance(task := search.task, McpTask) and task.is_linear):
        return False
    return len(task.undetermined) > 0 and not len(task.system.conditions)


EQUILIBRIA = (
    Rung("least_change", each(_least_change), _has_spare_variables),
    Rung("crash", each(lambda search: [(CRASH, search.task.first)])),
    Rung("pivots", by(BRIEF_PATH_SEARCH), _is_small),
    Rung("warm_start", by(WARM_INTERIOR), _is_warm),
    Rung("interior", by(INTERIOR)),
    Rung("least_squares", each(_least_squares), lambda s: s.met(Stop.REJECTED)),
    Rung("kinks", by(replace(QUASIDIFFERENTIAL, patience=8)), lambda s: s.task.has_kinks),
    Rung("certificate", certificate),
    Rung("without_presolve", each(_without_presolve)),
    Rung("program", each(_as_program), lambda s: not _has_spare_variables(s)),
    Rung("balanced_start", each(_balanced_start)),
    Rung("common_scale", each(_common_scale), _is_nonlinear),
    Rung("damped_interior", each(_past_folds), _has_folds),
    Rung("escape", each(_escape)),
    Rung("retreat", each(_retreat), lambda s: s.met(Stop.RUNAWAY)),
    Rung("logarithms", each(_logarithms), _is_nonlinear),
    Rung("homotopy", each(_homotopy), _is_nonlinear),
    Rung(
        "without_guards",
        each(_without_guards),
        lambda s: s.task.has_guards and s.met(Stop.REJECTED),
    ),
    Rung("blocks", each(_blocks)),
    Rung("restarts", each(_restarts)),
    Rung("price_level", each(_price_level), _has_sunk, improves=True),
)
