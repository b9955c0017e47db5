"""A ladder is a table of rungs, the cheap ones first. `climb` tries them in turn."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from pyomo_nsolve.methods.driver import Run
from pyomo_nsolve.problems.meter import Halt, Stop
from pyomo_nsolve.solving.attempt import Attempt, Trial, attempt
from pyomo_nsolve.tasks.task import Candidate, Task
from pyomo_nsolve.verdict.evidence import Verdict, measured
from pyomo_nsolve.verdict.infeasibility import refuted

PROOFS = Stop.INFEASIBLE, Stop.UNBOUNDED
LIMITS = Stop.TIME_LIMIT, Stop.ITERATION_LIMIT
_TELLING = Stop.SADDLE, Stop.RUNAWAY, Stop.REJECTED


class Search(NamedTuple):
    """What a rung may look at."""

    task: Any
    """Of the ladder's own kind."""
    run: Run
    attempts: Sequence[Attempt]

    def met(self, stop: Stop) -> bool:
        return any(one.stop is stop for one in self.attempts)

    @property
    def best(self) -> Verdict:
        verdicts = [one.verdict for one in self.attempts]
        return min(verdicts, key=lambda v: v.rank) if verdicts else _at_start(self.task)


class Rung(NamedTuple):
    name: str
    tries: Callable[[Search], Iterable[Trial | Attempt]]
    """An algorithm of its own gives its attempts ready made."""
    when: Callable[[Search], bool] = lambda search: True
    improves: bool = False
    """Whether it follows a solution, to look for a better one."""


def _at_start(task: Task) -> Verdict:
    return measured(task, Candidate(task.start))


def climb(ladder: Sequence[Rung], task: Task, run: Run) -> list[Attempt]:
    attempts: list[Attempt] = []
    search = Search(task, run, attempts)
    try:
        for rung in ladder:
            if search.met(Stop.CONVERGED) != rung.improves or not rung.when(search):
                continue
            for found in rung.tries(search):
                if isinstance(found, Trial):
                    found = attempt(found, task, run, is_wary=search.met(Stop.RUNAWAY))
                attempts.append(found._replace(rung=rung.name))
                if found.stop in PROOFS or found.is_global:
                    return attempts
                if found.stop is Stop.CONVERGED:
                    break
                task.meter.check_limits()
    except Halt as halt:
        attempts.append(Attempt(halt.stop, search.best, "limit"))
    return attempts or [Attempt(Stop.STALLED, search.best)]


def certificate(search: Search) -> Iterator[Attempt]:
    if (verdict := refuted(search.task)) is not None:
        yield Attempt(Stop.INFEASIBLE, verdict)


class Ending(NamedTuple):
    """What a list of attempts comes to."""

    telling: Attempt
    """It says how the solve ended."""
    best: Verdict
    bound: float
    starts: int

    @property
    def stop(self) -> Stop:
        return self.telling.stop


def _telling(attempts: Sequence[Attempt], is_feasible: bool) -> Attempt:
    def among(*stops: Stop) -> list[Attempt]:
        return [one for one in attempts if one.stop in stops]

    if found := among(*PROOFS) or among(Stop.CONVERGED):
        return min(found[::-1], key=lambda one: (not one.is_global, one.verdict.rank))
    if attempts[-1].rung == "limit":
        return attempts[-1]
    if found := among(Stop.LOCALLY_INFEASIBLE) * (not is_feasible) or among(*_TELLING):
        alike = [one for one in found if one.stop is found[0].stop]
        return next((one for one in alike if one.verdict.is_feasible), alike[0])
    is_alone = len({one.rung for one in attempts}) == 1
    is_founded = attempts[-1].stop is not Stop.LOCALLY_INFEASIBLE
    return attempts[-1] if is_alone and is_founded else attempts[-1]._replace(stop=Stop.STALLED)


def ending(attempts: Sequence[Attempt]) -> Ending:
    best = min((one.verdict for one in attempts), key=lambda verdict: verdict.rank)
    telling = _telling(attempts, best.is_feasible)
    if telling.stop in (Stop.CONVERGED, Stop.SADDLE):
        best = telling.verdict
    elif not best.is_feasible:  # A point that solves all that a method saw shows best what clashes.
        partial = [one.verdict for one in attempts if one.stop is Stop.REJECTED]
        best = min(partial, key=lambda verdict: verdict.rank, default=best)
    return Ending(telling, best, max(one.bound for one in attempts), attempts[-1].start + 1)
