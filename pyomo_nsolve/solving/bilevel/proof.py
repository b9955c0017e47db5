"""The global optimum: SCIP bounds it, our own methods finish its point, and the judge decides."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_nsolve.linalg.arrays import Vector
from pyomo_nsolve.methods.driver import Run
from pyomo_nsolve.model.extension import started_at
from pyomo_nsolve.problems.meter import Halt, Stop
from pyomo_nsolve.solving.attempt import Attempt
from pyomo_nsolve.solving.bilevel.bounds import Bounds
from pyomo_nsolve.solving.bilevel.cuts import with_cuts
from pyomo_nsolve.solving.bilevel.flat import rooted
from pyomo_nsolve.solving.bilevel.local import (
    Solver,
    as_written,
    downhill,
    form_of,
    stationary,
    values_of,
)
from pyomo_nsolve.solving.bilevel.relaxation import held, necessary
from pyomo_nsolve.solving.bilevel.replies import has_sufficient_conditions
from pyomo_nsolve.solving.climb import ending
from pyomo_nsolve.tasks.mpec_task import MpecTask
from pyomo_nsolve.verdict.evidence import Farkas, Solved, measured
from pyomo_nsolve.verdict.witnessed import feasible

STRAY = 10
"""Gaps by which a finished point may cost more than SCIP's, which used SCIP's tolerance."""


def _bounds(task: MpecTask, run: Run) -> Bounds:
    model = task.system.model
    is_sufficient = has_sufficient_conditions(task)
    if (plain := rooted(model)) is not None and not len(plain.slack):
        model = replace(plain.model, agents=model.agents)
    return Bounds(model, task.system.all_variables(task.start), task.meter, run, is_sufficient)


def _minimum(task: MpecTask, bounds: Bounds, values: Vector, run: Run) -> Attempt | None:
    """A local one beside the point, with its integers held."""
    model = with_cuts(task.system.model, bounds.cuts, values)
    if len(model.integers):
        model = held(necessary(model), model.integers, model.variables.value)
    if not len((form := form_of(task, model)).start):
        return None
    found = ending(stationary(lambda one, run: [downhill(one, run)], form, run)).telling
    return as_written(task, form, found) if found.stop is Stop.CONVERGED else None


def _witnessed(task: MpecTask, values: Vector, is_bare: bool) -> Attempt | None:
    """A feasible point beside it, for an optimum that has no multipliers."""
    model = necessary(started_at(task.system.model, values), is_bare)
    form = form_of(task, held(model, model.integers, model.variables.value))
    if (at := feasible(form, form.origin)) is None:
        return None
    return as_written(
        task, form, Attempt(Stop.CONVERGED, measured(form, at, Solved(has_duals=False)))
    )


def _accepted(task: MpecTask, bounds: Bounds, found: Attempt | None) -> Attempt | None:
    if found is None or found.verdict.cost > bounds.upper + STRAY * bounds.gap:
        return None
    better, is_proved = bounds.replies(values_of(task, task, found.verdict))
    cost, lower = found.verdict.cost, bounds.lower
    if cost < lower - STRAY * bounds.gap:
        lower = -math.inf  # The point refutes SCIP's bound.
    if better:
        return None
    return found._replace(
        bound=min(lower, cost),
        is_global=is_proved and cost <= lower + 2 * bounds.gap,
        has_proved_replies=is_proved if task.system.model.agents else None,
    )


def _finished(task: MpecTask, bounds: Bounds, run: Run) -> Attempt | None:
    if (values := bounds.best) is None:
        return None
    local = _accepted(task, bounds, _minimum(task, bounds, values, run))
    if bounds.is_closed and local is None:
        # Where a row has no slope, SCIP's point is good to the root of its tolerance only.
        rounded = np.where(task.system.model.variables.fixed, values, values.round(3))
        for point, is_bare in (values, False), (values, True), (rounded, True):
            found = _accepted(task, bounds, _witnessed(task, point, is_bare))
            if found and found.is_global:
                return found
    return local if local and (local.is_global or not len(task.system.model.integers)) else None


def _unfinished(task: MpecTask, bounds: Bounds, stop: Stop) -> Attempt:
    """With the best point, whose conditions SCIP may have met in another form."""
    if bounds.best is None:
        verdict = measured(task, task.origin)._replace(is_feasible=False)
    else:
        verdict = measured(task, task.at_values(bounds.best))._replace(is_feasible=True)
    return Attempt(stop, verdict, "limit", bound=min(bounds.lower, bounds.upper))


def globally(locally: Solver, task: MpecTask, run: Run) -> list[Attempt]:
    """Where the bounds do not meet, a local optimum stands with its bound."""
    bounds, has_integers = _bounds(task, run), len(task.system.model.integers) > 0
    run.methods.append("scip")
    try:
        bounds.close(is_finite=has_integers or task.is_linear)
        if bounds.lower == math.inf:
            nowhere = measured(task, task.origin, Farkas(np.zeros(0, np.intp)))
            return [Attempt(Stop.INFEASIBLE, nowhere._replace(is_feasible=False))]
        found = _finished(task, bounds, run)
        if has_integers or (found and found.is_global):
            return [found or _unfinished(task, bounds, Stop.STALLED)]
        with suppress(Halt):
            if (other := ending(locally(task, run)).telling).stop is Stop.UNBOUNDED:
                return [other]
            if other.stop is Stop.CONVERGED and not (
                found and found.verdict.cost <= other.verdict.cost
            ):
                found = _accepted(task, bounds, other) or found
        if found is None:
            task.meter.check_limits()
    except Halt as halt:
        return [_unfinished(task, bounds, halt.stop)]
    return [found or _unfinished(task, bounds, Stop.STALLED)]
