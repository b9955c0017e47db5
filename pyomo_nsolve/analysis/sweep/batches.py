"""A sweep's scenarios in batches, here or on an executor, with every finished row kept.

The batches and their starts depend on the scenarios alone, so every executor gives the same table.
A few landmarks are solved here, each from the one before, and each batch starts from the last
landmark before it. So the batches follow one branch of solutions without waiting for one another.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from contextlib import ExitStack, suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from pyomo_nsolve.analysis.sweep.continuation import Study
from pyomo_nsolve.analysis.sweep.rows import Row, Solution
from pyomo_nsolve.analysis.sweep.workers import SharedStudy, solve_batch
from pyomo_nsolve.linalg.arrays import Vector

LANDMARKS = 8
SIDE_BY_SIDE = 50
"""The scenarios in a batch, where they can be solved side by side."""

GRACE = 5.0
"""After an interrupt, the seconds that running batches have to hand back their rows."""

NOT_RUN = Row("not run", "The sweep was interrupted before this scenario was finished.")


class Batch(NamedTuple):
    first: int
    points: Vector
    anchor: Solution | None


def _has_closed(executor: Any) -> bool:
    """A Dask client that closes may leave its futures pending for ever."""
    return getattr(getattr(executor, "_client", None), "status", None) == "closed"


class Batches:
    def __init__(self, study: Study, points: Vector, advance: Callable[[], Any]) -> None:
        self._study, self._points, self._advance = study, points, advance
        self._shared = SharedStudy(study)
        self._running: dict[Future[Any], Batch] = {}
        self.rows = [NOT_RUN] * len(points)

    def run(self, executor: Any) -> None:
        """After an interrupt, the rows that are missing are `NOT_RUN`."""
        try:
            if executor is None:
                for batch in self._batches():
                    self._here(batch)
            else:
                self._on(executor)
        except KeyboardInterrupt:
            self._salvage()
        finally:
            for future in self._running:
                future.cancel()

    def _keep(self, k: int, row: Row) -> None:
        is_new, self.rows[k] = self.rows[k] is NOT_RUN, row
        if is_new:
            self._advance()

    def _here(self, batch: Batch) -> None:
        for k, row in self._shared.follower.batch(batch.points, batch.anchor):
            self._keep(batch.first + k, row)

    def _batches(self) -> Iterator[Batch]:
        points, count, anchor = self._points, len(self._points), None
        size = SIDE_BY_SIDE if self._study.can_combine else min(max(count // 16, 4), 25)
        stride = size * math.ceil(count / size / LANDMARKS)
        for first in range(0, count, size):
            last = first + size
            if first % stride == 0:
                with self._shared.turn:
                    self._here(Batch(first, points[first : first + 1], anchor))
                anchor, first = self.rows[first].solution or anchor, first + 1
            if len(points[first:last]):
                yield Batch(first, points[first:last], anchor)

    def _on(self, executor: Any) -> None:
        shared: Any = self._shared
        if hasattr(executor, "get_executor"):  # A Dask client.
            # As a task's result, the study is sent once, and made again if its workers are lost.
            shared = executor.submit(bytes, shared.packed, pure=False)
            executor = executor.get_executor(pure=False)
        elif not isinstance(executor, ThreadPoolExecutor):
            _ = shared.packed  # Refused now, if it cannot travel.
        lost = self._round(executor, shared, self._batches())
        if not any(isinstance(error, BrokenExecutor) for _, error in lost):
            lost = self._round(executor, shared, (batch for batch, _ in lost))
        elif not isinstance(executor, ThreadPoolExecutor):
            lost = self._on_new_processes(executor, [batch for batch, _ in lost])
        for batch, error in lost:
            message = f"The executor did not return it, in two tries: {error!r}"
            for k in range(len(batch.points)):
                self._keep(batch.first + k, Row("lost", message))

    def _on_new_processes(
        self, broken: Any, batches: list[Batch]
    ) -> list[tuple[Batch, BaseException]]:
        """One dead process breaks its whole pool. What killed it must not run in this process."""
        context = getattr(broken, "_mp_context", None)

        def on_pool(workers: int | None, some: list[Batch]) -> list[tuple[Batch, BaseException]]:
            with ExitStack() as cleanup:
                pool = ProcessPoolExecutor(workers, context)
                cleanup.callback(pool.shutdown, wait=False, cancel_futures=True)
                return self._round(pool, self._shared, iter(some))

        lost = on_pool(getattr(broken, "_max_workers", None), batches)
        # If that breaks too, a batch is to blame, and the others must not go down with it.
        return [again for batch, _ in lost for again in on_pool(1, [batch])]

    def _round(
        self, executor: Any, shared: Any, batches: Iterator[Batch]
    ) -> list[tuple[Batch, BaseException]]:
        """Returns the batches that did not come back."""
        lost: list[tuple[Batch, BaseException]] = []
        done: SimpleQueue[Future[Any]] = SimpleQueue()

        def collect(future: Future[Any]) -> None:
            batch = self._running[future]
            try:
                is_whole = self._take(future) == len(batch.points)
            except (Exception, CancelledError) as error:
                lost.append((batch, error))
                is_whole = True
            del self._running[future]
            if not is_whole:  # The interrupt reached the worker first.
                raise KeyboardInterrupt

        for batch in batches:
            try:
                future = executor.submit(solve_batch, shared, batch.points, batch.anchor)
            except Exception as error:  # Each kind of executor has its own, once it has closed.
                lost.append((batch, error))
                continue
            self._running[future] = batch
            future.add_done_callback(done.put)
            while not done.empty():
                collect(done.get())
        while self._running:
            try:  # A wait without end cannot be interrupted on Windows.
                collect(done.get(timeout=0.25))
            except Empty:
                if _has_closed(executor) and done.empty():
                    closed = ConnectionError("The Dask client has closed.")
                    lost += [(batch, closed) for batch in self._running.values()]
                    self._running.clear()
        return lost

    def _take(self, future: Future[Any]) -> int:
        for k, row in (entries := future.result()):
            self._keep(self._running[future].first + k, row)
        return len(entries)

    def _salvage(self) -> None:
        self._shared.stop.set()
        started = [future for future in self._running if not future.cancel()]
        with suppress(KeyboardInterrupt):
            wait(started, GRACE)
        for future in started:
            if future.done() and not future.cancelled() and future.exception() is None:
                self._take(future)
