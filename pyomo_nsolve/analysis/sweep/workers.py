"""A study on its way to other threads, processes and machines."""

import io
import pickle
import threading
import uuid
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property, lru_cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from pyomo_nsolve.analysis.sweep.continuation import Follower, Study
from pyomo_nsolve.analysis.sweep.rows import Row, Solution
from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.expressions.operators import OPERATORS, Operator
from pyomo_nsolve.linalg.arrays import Vector


def _operator(name: str) -> Operator:
    return OPERATORS[name]


class SharedStudy:
    """It is packed once, unpacked once in each process, and gives each thread its own follower."""

    def __init__(self, study: Study) -> None:
        self._study, self._local = study, threading.local()
        self.stop = threading.Event()
        """Ends the batches that run in this process, after the scenario in hand."""
        self.turn: AbstractContextManager[Any] = nullcontext()
        if study.has_callbacks:  # They keep their last derivatives, so threads must take turns.
            self.turn = threading.Lock()

    @property
    def follower(self) -> Follower:
        if not hasattr(self._local, "follower"):
            self._local.follower = Follower(self._study)
        return self._local.follower

    @cached_property
    def packed(self) -> bytes:
        base: Any = pickle.Pickler
        if self._study.has_callbacks and find_spec("cloudpickle"):
            base = import_module("cloudpickle").Pickler

        class Packer(base):
            def reducer_override(self, item: Any) -> Any:
                if isinstance(item, Operator) and OPERATORS.get(item.name) is item:
                    return _operator, (item.name,)  # Its formulas are lambdas.
                return getattr(super(), "reducer_override", lambda _: NotImplemented)(item)

        stream = io.BytesIO()
        try:
            # The id keeps a worker from taking one sweep's study for the next one's.
            Packer(stream, pickle.HIGHEST_PROTOCOL).dump((self._study, uuid.uuid4()))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise ModelError(
                f"The model's external functions cannot be sent to other processes ({error}). "
                "Install cloudpickle, or sweep on threads or without an executor."
            ) from error
        return stream.getvalue()

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self.packed,)


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> SharedStudy:
    shared = SharedStudy(pickle.loads(packed)[0])
    shared.packed = packed
    return shared


def solve_batch(
    shared: SharedStudy | bytes, points: Vector, anchor: Solution | None
) -> list[tuple[int, Row]]:
    """What a worker runs. If it is interrupted, it hands back the rows that it has."""
    shared, rows = _unpacked(shared) if isinstance(shared, bytes) else shared, []
    try:
        with shared.turn:
            for entry in () if shared.stop.is_set() else shared.follower.batch(points, anchor):
                rows.append(entry)
                if shared.stop.is_set():
                    break
    except KeyboardInterrupt:
        pass
    return rows
