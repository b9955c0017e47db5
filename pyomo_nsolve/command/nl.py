"""The command on an `.nl` file."""

import sys
from collections.abc import Callable

from pyomo_nsolve import pipeline
from pyomo_nsolve.ampl.reader import NLFile
from pyomo_nsolve.ampl.solution import REFUSED, Solution, result_number
from pyomo_nsolve.command.arguments import Exit, Request, UsageError
from pyomo_nsolve.command.printing import print_check, print_message, print_point
from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.explain.outcome import Outcome
from pyomo_nsolve.explain.words import counted
from pyomo_nsolve.frontend.garbage import collector_paused
from pyomo_nsolve.model.model import Model
from pyomo_nsolve.model.system import Memory
from pyomo_nsolve.options import Options
from pyomo_nsolve.problems.meter import Halt, Meter


def _objective(request: Request, file: NLFile) -> int | None:
    """Counted from 0."""
    count = file.header.objectives
    number = min(count, 1) if request.objective is None else request.objective
    if number > count:
        has = counted(count, "objective")
        raise UsageError(f"Option 'objno' cannot be {number}: {file.path} has {has}.")
    return number - 1 if number else None


def _read(request: Request, file: NLFile, check_time: Callable[[], None]) -> Model:
    return file.read(check_time, _objective(request, file), request.relaxes)


def _outcome(request: Request, options: Options, file: NLFile, meter: Meter) -> Outcome:
    with options.streams([sys.stdout]) as streams:
        try:
            model = _read(request, file, meter.check_time)
        except Halt:
            return pipeline.out_of_time(options, meter, streams)
        return pipeline.solve(model, options, meter, streams, Memory())


@collector_paused()
def solve(request: Request) -> Exit:
    assert request.file is not None
    options = request.options()
    meter = Meter(options.time_limit, options.iteration_limit)
    target, file = request.solution, NLFile(request.file)
    try:
        outcome = _outcome(request, options, file, meter)
    except ModelError as error:
        if target is not None:
            Solution(file.header, str(error), REFUSED).write(target)
        raise
    point, values = None, outcome.values
    if values is not None and (outcome.solved or options.load_best_point):
        point = file.point(values, *outcome.marginals)
    try:
        if target is not None:
            number = result_number(outcome.stop, point is not None)
            objective = _objective(request, file)
            Solution(file.header, outcome.message, number, point, objective).write(target)
    finally:  # If the disk is full, the answer is still shown.
        print_message(request, options, outcome.message)
        if point is not None:
            names, duals = file.names, point.duals
            print_point(request, (names.variable, point.values), lambda: (names.row, duals))
    return Exit.SUCCESS if outcome.solved or request.for_ampl else Exit.FAILURE


@collector_paused()
def check(request: Request) -> Exit:
    assert request.file is not None
    tolerance = request.options().tolerance
    model = _read(request, NLFile(request.file), lambda: None)
    return print_check(pipeline.check(model, tolerance))
