"""The log of a solve: the problem's size, a line for each iteration, and a summary."""

import logging
import textwrap
from collections.abc import Sequence
from typing import NamedTuple, TextIO

import numpy as np

from pyomo_nsolve.explain.words import counted, sizes
from pyomo_nsolve.methods.driver import Step
from pyomo_nsolve.problems.meter import Meter, Stop
from pyomo_nsolve.tasks.model_task import ModelTask
from pyomo_nsolve.tasks.program_task import ProgramTask
from pyomo_nsolve.version import __version__


class Iterate(NamedTuple):
    method: str
    residual: float
    seconds: float
    note: str


def _print(text: str, stream: TextIO) -> None:
    """A letter that the stream cannot show is written as its escape."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


class Log:
    def __init__(self, streams: Sequence[TextIO], meter: Meter) -> None:
        self._streams, self._meter = list(streams), meter
        self.history: list[Iterate] = []

    def _write(self, text: str) -> None:
        for stream in list(self._streams):
            try:
                _print(text, stream)
            except (OSError, ValueError) as error:  # The second is that of a closed stream.
                self._streams.remove(stream)
                if not isinstance(error, BrokenPipeError):  # Its reader has seen enough.
                    logging.getLogger(__name__).warning("nsolve could not write its log: %s", error)

    def begin(self, task: ModelTask, method: str) -> None:
        if not self._streams:
            return
        system, parts = task.system, sizes(task.system)
        if len(system.lifted_rows):
            parts += f", {counted(len(system.lifted_rows), 'shared sum')}"
        kind = "linear" if system.is_linear else "nonlinear"
        objective = system.model.objective
        if system.has_objective and objective is not None:
            if isinstance(task, ProgramTask) and task.is_convex and not task.is_linear:
                kind = "convex quadratic" if task.is_quadratic else "convex"
            kind += f"; {'minimise' if objective.sense > 0 else 'maximise'} '{objective.name}'"
        self._write(f"nsolve {__version__}, method {method}")
        self._write(f"Model '{system.model.name}': {parts}; {kind}")
        if moved := int(np.count_nonzero((task.start != task.given)[: len(system.free)])):
            self._write(f"Moved {counted(moved, 'variable')} to where the functions are defined")
        self._write(f"\n{'iter':>5}  {'method':<18}{'residual':>9}  {'seconds':>8}")

    def iteration(self, method: str, residual: float, step: Step) -> None:
        self.history.append(Iterate(method, residual, self._meter.seconds, step.note))
        if self._streams:
            number = "" if method == "polish" else self._meter.iterations
            line = f"{number:>5}  {method:<18}{residual:9.2e}  {self._meter.seconds:8.3f}"
            self._write(f"{line}  {step.note}".rstrip())

    def give_up(self, method: str, stop: Stop) -> None:
        self._write(f"{'':>5}  {method} stopped because {stop.value}")

    def end(self, message: str) -> None:
        if not self._streams:
            return
        meter = self._meter
        work = [
            counted(meter.iterations, "iteration"),
            counted(meter.function_evaluations, "function evaluation"),
            counted(meter.jacobian_evaluations, "Jacobian"),
            counted(meter.pivots, "pivot"),
        ]
        self._write("")
        for line in message.splitlines():
            self._write(textwrap.fill(line, 100, subsequent_indent="    ", break_long_words=False))
        self._write(f"{', '.join(work)}, {meter.seconds:.3g} s")
