"""The command on a Python file that defines a Pyomo model."""

import sys
from typing import Any

from pyomo_nsolve.command.arguments import Exit, Request
from pyomo_nsolve.command.outputs import check_outputs, files_read
from pyomo_nsolve.command.printing import Column, print_check, print_message, print_point
from pyomo_nsolve.frontend.garbage import collector_paused
from pyomo_nsolve.frontend.plugin.session import Session
from pyomo_nsolve.frontend.reading.scripts import model_in
from pyomo_nsolve.frontend.studies.check import check as check_model


def _model(request: Request) -> Any:
    assert request.file is not None
    return model_in(request.file, request.model_name, request.data)


def _column(components: list[Any], numbers: list[float]) -> Column:
    return lambda k: components[k].name, numbers


def solve(request: Request) -> Exit:
    options = request.options()
    with files_read(request) as inputs:
        model = _model(request)
    check_outputs(request, inputs)
    with collector_paused(), options.streams([sys.stdout]) as streams:
        answer = Session().solve(model, options, streams)

    def duals() -> Column:
        entries = answer.suffix("dual")
        return _column([row for row, _ in entries], [dual for _, dual in entries])

    print_message(request, options, answer.outcome.message)
    if answer.has_point:
        print_point(request, _column(*answer.primals), duals)
    return Exit.SUCCESS if answer.outcome.solved else Exit.FAILURE


def check(request: Request) -> Exit:
    tolerance = request.options().tolerance
    return print_check(check_model(_model(request), tolerance=tolerance))
