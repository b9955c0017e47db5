"""The solver that `pyomo.environ.SolverFactory` gives."""

import sys
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import Bunch
from pyomo.common.enums import ObjectiveSense
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.base.suffix import Suffix
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import OptSolver, SolutionStatus, SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.results.solution import Solution

from pyomo_nsolve.frontend.garbage import collector_paused
from pyomo_nsolve.frontend.imports import import_scipy_alone
from pyomo_nsolve.frontend.plugin.hosts import introduce_to_benders, other_failure, set_for_yaml
from pyomo_nsolve.frontend.plugin.persistence import Persistence
from pyomo_nsolve.frontend.plugin.record import Record, entries
from pyomo_nsolve.frontend.plugin.solver import Loader, Solver
from pyomo_nsolve.version import VERSION

if TYPE_CHECKING:
    from pyomo_nsolve.frontend.plugin.session import Answer, Session

_TERMINATIONS = {
    "CONVERGED": TerminationCondition.optimal,
    "ITERATION_LIMIT": TerminationCondition.maxIterations,
    "TIME_LIMIT": TerminationCondition.maxTimeLimit,
    "INFEASIBLE": TerminationCondition.infeasible,
    "LOCALLY_INFEASIBLE": TerminationCondition.infeasible,
    "UNBOUNDED": TerminationCondition.unbounded,
}
_WRITER_KEYWORDS = (
    "keepfiles", "warmstart", "io_options", "file_determinism", "export_nonlinear_variables",
    "export_defined_variables", "skip_trivial_constraints", "show_section_timing", "row_order",
    "column_order", "linear_presolve", "scale_model", "writer_config", "save_results",
)  # fmt: skip
"""These concern how Pyomo talks to other solvers."""


def _on_one_line(answer: "Answer") -> str:
    """A solution's message is copied into any results that store it, and written unquoted."""
    return " ".join(answer.outcome.message.split())


class LegacySolver(OptSolver):
    _NAME = "nsolve"

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**{"type": self._NAME, **keywords})
        self._capabilities.linear = self._capabilities.quadratic_constraint = True
        self._capabilities.quadratic_objective = True
        self._answer: Answer | None = None
        introduce_to_benders(self.name)
        if "writer_config" in keywords:
            self.config.writer_config = keywords["writer_config"]

    @cached_property
    def config(self) -> Any:
        """As in `pyomo.contrib.solver`. `options` and the arguments of `solve` win over it."""
        return Solver.CONFIG()

    def _configured(self, keywords: dict[str, Any]) -> dict[str, Any]:
        if (config := vars(self).get("config")) is None:
            return keywords
        usual = {"tee": bool(config.tee), "timelimit": config.time_limit}
        return usual | {"load_solutions": config.load_solutions} | keywords

    def _session(self) -> "Session":
        from pyomo_nsolve.frontend.plugin.session import Session

        return Session()

    def _get_version(self) -> tuple[int, ...]:
        return VERSION

    def warm_start_capable(self) -> bool:
        return True

    def set_executable(self, name: str | None = None, validate: bool = True) -> None:
        """There is none, but a script written for PATH or IPOPT may name one."""

    def solve(self, *args: Any, **keywords: Any) -> SolverResults:
        if keywords.get("options") is None:
            keywords.pop("options", None)
        try:
            with collector_paused():
                results = super().solve(*args, **self._configured(keywords))
                self._remember(self._answer)
                if self._load_solutions and self._answer is not None and self._answer.has_point:
                    self._load(self._answer)
        finally:
            self._answer = self._block = None
        return results

    def _remember(self, answer: "Answer | None") -> None:
        """Only a persistent solver does."""

    def _options(self) -> dict[str, Any]:
        configured = self.config.solver_options.value() if "config" in vars(self) else {}
        return configured | dict(self.options)

    def _presolve(self, *args: Any, **keywords: Any) -> None:
        import_scipy_alone()
        from pyomo_nsolve.options.outputs import discard_earlier_report

        discard_earlier_report(self._options())
        if len(args) != 1:
            raise ValueError(f"nsolve solves one model at a time, and was given {len(args)}.")
        self._block = args[0]
        self._use_names = keywords.pop("symbolic_solver_labels", False)
        for keyword in _WRITER_KEYWORDS:
            keywords.pop(keyword, None)
        super()._presolve(**keywords)

    def _apply_solver(self) -> Bunch:
        from pyomo_nsolve.options import Options

        options = Options.parse(self._options()).within(self._timelimit)
        with options.streams([sys.stdout] if self._tee else [], self._log_file) as streams:
            self._answer = self._session().solve(
                self._block, options, streams, self._load_solutions
            )
        return Bunch(rc=0, log=None)

    def _postsolve(self) -> SolverResults:
        assert self._answer is not None
        answer, outcome, results = self._answer, self._answer.outcome, SolverResults()
        solver = results.solver.add()
        solver.name = self._NAME
        solver.status = SolverStatus.ok if outcome.solved else SolverStatus.warning
        solver.termination_condition = _TERMINATIONS.get(outcome.stop.name) or other_failure()
        solver.wallclock_time = solver.time = outcome.meter.seconds
        for name, value in outcome.summary().items():
            set_for_yaml(solver, name, value)
        problem = results.problem.add()
        set_for_yaml(problem, "name", answer.block.name)
        problem.number_of_objectives = int(answer.objective is not None)
        if outcome.task is not None:
            problem.number_of_variables = len(outcome.task.system.free)
            problem.number_of_constraints = outcome.task.system.count
            if (goal := outcome.task.system.model.objective) is not None:
                ends = answer.objective_bound, answer.objective if answer.is_feasible else None
                problem.sense = ObjectiveSense(goal.sense)
                for name, end in zip(("lower_bound", "upper_bound")[:: goal.sense], ends):
                    if end is not None:
                        setattr(problem, name, end)

        symbols = SymbolMap()
        if not self._load_solutions and answer.has_point:
            results.solution.insert(self._solution(answer, symbols))
        if not hasattr(answer.block, "solutions"):
            answer.block.solutions = ModelSolutions(answer.block)
        self._smap_id = None
        if not self._load_solutions:
            answer.block.solutions.add_symbol_map(symbols)
            self._smap_id = id(symbols)
        return results

    def _wanted(self, answer: "Answer") -> dict[str, list[tuple[Any, float]]]:
        names = "rc", "ipopt_zL_out", "ipopt_zU_out", "dual"
        wants_all = ".*" in self._suffixes
        return {name: answer.suffix(name) for name in names if wants_all or name in self._suffixes}

    def _status(self, answer: "Answer") -> SolutionStatus:
        if answer.is_at_limit and not self._load_solutions:
            return SolutionStatus.stoppedByLimit
        return SolutionStatus.optimal if answer.outcome.solved else SolutionStatus.bestSoFar

    def _solution(self, answer: "Answer", symbols: SymbolMap) -> Solution:
        solution = Solution()
        solution.status, solution.message = self._status(answer), _on_one_line(answer)
        for kind, listed in entries(answer.primals, self._wanted(answer)).items():
            table = getattr(solution, kind)
            for number, (component, entry) in enumerate(listed.values()):
                symbol = component.name if self._use_names else f"{kind[0]}{number}"
                symbols.addSymbol(component, symbol)
                table[symbol] = entry
        return solution

    def _load(self, answer: "Answer") -> None:
        """What `solutions.load_from` would do, at a fraction of its cost on a large model."""
        record = Record(answer.primals, self._wanted(answer))
        record.status, record.message = self._status(answer), _on_one_line(answer)
        answer.load()
        answer.block.solutions.solutions.append(record)
        answer.block.solutions.index = 0


class PersistentLegacySolver(Persistence, LegacySolver):
    """With the methods of Pyomo's `PersistentSolver`."""

    _NAME = "nsolve_persistent"
    _last: "Answer | None" = None

    add_var = remove_var = update_var = Persistence._needs_no_news

    def add_constraint(self, con: Any) -> None:
        self.add_constraints([con])

    def remove_constraint(self, con: Any) -> None:
        self.remove_constraints([con])

    def solve(self, *args: Any, **keywords: Any) -> SolverResults:
        if not args and self.has_instance():
            args = (self._instance,)
        return super().solve(*args, **keywords)

    def _remember(self, answer: "Answer | None") -> None:
        self._last = answer

    def _loader(self) -> Loader:
        if self._last is None:
            raise RuntimeError("There is nothing to load yet. Call solve() first.")
        return Loader(self._last)

    def _suffix(self, name: str) -> Any:
        assert self._last is not None
        if self._last.block.component(name) is None:
            self._last.block.add_component(name, Suffix(direction=Suffix.IMPORT))
        return self._last.block.component(name)

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        self._loader().load_vars(vars_to_load)

    def load_duals(self, cons_to_load: Sequence[Any] | None = None) -> None:
        duals = self._loader().get_duals(cons_to_load)
        self._suffix("dual").update(duals)

    def load_rc(self, vars_to_load: Sequence[Any] | None = None) -> None:
        costs = self._loader().get_reduced_costs(vars_to_load)
        self._suffix("rc").update(costs)
