"""The solver that `pyomo.contrib.solver`'s factory gives."""

import datetime
import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigDict
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import (
    NoDualsError,
    NoOptimalSolutionError,
    NoReducedCostsError,
    NoSolutionError,
)
from pyomo.core.staleflag import StaleFlagManager

from pyomo_nsolve.frontend.garbage import collector_paused
from pyomo_nsolve.frontend.imports import import_scipy_alone
from pyomo_nsolve.frontend.plugin.persistence import Persistence
from pyomo_nsolve.version import VERSION

if TYPE_CHECKING:
    from pyomo_nsolve.frontend.plugin.session import Answer, Session

_TERMINATIONS = {
    "CONVERGED": TerminationCondition.convergenceCriteriaSatisfied,
    "ITERATION_LIMIT": TerminationCondition.iterationLimit,
    "TIME_LIMIT": TerminationCondition.maxTimeLimit,
    "INFEASIBLE": TerminationCondition.provenInfeasible,
    "LOCALLY_INFEASIBLE": TerminationCondition.locallyInfeasible,
    "UNBOUNDED": TerminationCondition.unbounded,
}


def _termination(answer: "Answer") -> TerminationCondition:
    # Where there is nothing to optimise, any other failure is one to find a feasible point.
    has_goal = answer.objective is not None
    other = TerminationCondition.unknown if has_goal else TerminationCondition.locallyInfeasible
    return _TERMINATIONS.get(answer.outcome.stop.name, other)


def _status(answer: "Answer") -> SolutionStatus:
    if answer.outcome.solved:
        return SolutionStatus.optimal
    return SolutionStatus.feasible if answer.is_feasible else SolutionStatus.infeasible


class Loader(SolutionLoader):
    def __init__(self, answer: "Answer") -> None:
        self._pyomo_model, self._answer = answer.block, answer

    def _point(self, error: Any = NoSolutionError) -> "Answer":
        if not self._answer.has_point:
            raise error(f"{self._answer.outcome.message}\n{error.default_message}")
        return self._answer

    def get_number_of_solutions(self) -> int:
        return int(self._answer.has_point)

    def load_solution(self) -> None:
        self._point().load()

    def load_import_suffixes(self) -> None:
        self._point().load_suffixes()

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        values = ComponentMap(zip(*self._point().primals))
        if vars_to_load is None:
            return values
        return ComponentMap((var, values.get(var, var.value)) for var in vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        duals = dict(self._point(NoDualsError).suffix("dual"))
        return duals if cons_to_load is None else {con: duals[con] for con in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        costs = ComponentMap(self._point(NoReducedCostsError).suffix("rc"))
        if vars_to_load is None:
            return costs
        return ComponentMap((var, costs.get(var, 0.0)) for var in vars_to_load)


class Solver(SolverBase):
    CONFIG = SolverBase.CONFIG()
    CONFIG.declare(
        "writer_config",
        ConfigDict(implicit=True, description="Accepted as by IPOPT. nsolve writes no file."),
    )

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION

    def _session(self) -> "Session":
        from pyomo_nsolve.frontend.plugin.session import Session

        return Session()

    def solve(self, model: Any, **keywords: Any) -> Results:
        import_scipy_alone()
        from pyomo_nsolve.options import Options
        from pyomo_nsolve.options.outputs import discard_earlier_report

        results, log = Results(), io.StringIO()
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.timezone.utc)
        config = self.config(value=keywords, preserve_implicit=True)
        discard_earlier_report(config.solver_options.value())
        options = Options.parse(config.solver_options.value()).within(config.time_limit)
        with collector_paused(), options.streams(config.tee) as streams:
            answer = self._session().solve(model, options, [*streams, log], config.load_solutions)
            outcome = answer.outcome
            results.solver_name, results.solver_version = self.name, VERSION
            results.solver_config, results.solver_log = config, log.getvalue()
            results.timing_info.wall_time = outcome.meter.seconds
            results.termination_condition = _termination(answer)
            if answer.has_point:
                results.solution_status = _status(answer)
                results.incumbent_objective = answer.objective
            results.objective_bound = answer.objective_bound
            for name, value in outcome.summary().items():
                results.extra_info[name] = value
            results.solution_loader = Loader(answer)
            if config.raise_exception_on_nonoptimal_result and not outcome.solved:
                raise NoOptimalSolutionError(outcome.message)
            if config.load_solutions and answer.has_point:
                answer.load()
            elif answer.has_point:
                StaleFlagManager.mark_all_as_stale()
        return results


class PersistentSolver(Persistence, Solver):
    pass
