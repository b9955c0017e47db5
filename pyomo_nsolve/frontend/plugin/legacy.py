"""The solver that `pyomo.environ.SolverFactory` gives."""

import sys
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import Bunch
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import OptSolver, SolutionStatus, SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.results.solution import Solution

from pyomo_nsolve.frontend.garbage import collector_paused
from pyomo_nsolve.frontend.plugin.record import Record, entries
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
    "column_order", "linear_presolve", "scale_model",
)  # fmt: skip
"""These concern the file that Pyomo writes for other solvers."""


class LegacySolver(OptSolver):
    _NAME = "nsolve"

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**{"type": self._NAME, **keywords})
        self._capabilities.linear = self._capabilities.quadratic_constraint = True
        self._capabilities.quadratic_objective = True
        self._answer: Answer | None = None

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
                results = super().solve(*args, **keywords)
                if self._load_solutions and self._answer is not None and self._answer.has_point:
                    self._load(self._answer)
        finally:
            self._answer = self._block = None
        return results

    def _presolve(self, *args: Any, **keywords: Any) -> None:
        if len(args) != 1:
            raise ValueError(f"nsolve solves one model at a time, and was given {len(args)}.")
        self._block = args[0]
        self._use_names = keywords.pop("symbolic_solver_labels", False)
        for keyword in _WRITER_KEYWORDS:
            keywords.pop(keyword, None)
        super()._presolve(**keywords)

    def _apply_solver(self) -> Bunch:
        from pyomo_nsolve.options import Options

        given = dict(self.options)
        options = Options.parse(given).within(self._timelimit)
        with ExitStack() as stack:
            streams = stack.enter_context(options.streams([sys.stdout] if self._tee else []))
            if self._log_file is not None:
                streams.append(stack.enter_context(open(self._log_file, "w", encoding="utf-8")))
            self._answer = self._session().solve(self._block, options, streams)
        return Bunch(rc=0, log=None)

    def _postsolve(self) -> SolverResults:
        assert self._answer is not None
        answer, outcome, results = self._answer, self._answer.outcome, SolverResults()
        solver = results.solver.add()
        solver.name = self._NAME
        solver.status = SolverStatus.ok if outcome.solved else SolverStatus.warning
        solver.termination_condition = _TERMINATIONS.get(
            outcome.stop.name, TerminationCondition.noSolution
        )
        solver.wallclock_time = solver.time = outcome.meter.seconds
        for name, value in outcome.summary().items():
            setattr(solver, name, value)
        problem = results.problem.add()
        problem.name = answer.block.name
        problem.number_of_objectives = int(answer.objective is not None)
        if outcome.task is not None:
            problem.number_of_variables = len(outcome.task.system.free)
            problem.number_of_constraints = outcome.task.system.count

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
        return SolutionStatus.optimal if answer.outcome.solved else SolutionStatus.bestSoFar

    def _solution(self, answer: "Answer", symbols: SymbolMap) -> Solution:
        solution = Solution()
        solution.status, solution.message = self._status(answer), answer.outcome.message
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
        record.status, record.message = self._status(answer), answer.outcome.message
        answer.load()
        answer.block.solutions.solutions.append(record)
        answer.block.solutions.index = 0


class PersistentLegacySolver(LegacySolver):
    _NAME = "nsolve_persistent"
    _kept: "Session | None" = None

    def _session(self) -> "Session":
        self._kept = self._kept or super()._session()
        return self._kept
