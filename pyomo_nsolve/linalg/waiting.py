"""Long calls into compiled code, with a wait that Ctrl-C and a time limit can end.

Such code releases the interpreter but does not look for signals. So it runs in a thread, which an
interrupt cancels if it can, and otherwise leaves to finish unheeded.

The interpreter waits for such a thread before it exits. One that returned from compiled code while
the interpreter was being taken down would abort the process.
"""

import atexit
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar
from weakref import WeakKeyDictionary

T = TypeVar("T")

GRACE = 2.0
"""After Ctrl-C, the most seconds that an exit waits for work that could not be cancelled."""

_left_running: "WeakKeyDictionary[threading.Thread, float | None]" = WeakKeyDictionary()
_check: ContextVar[Callable[[], None]] = ContextVar("check", default=lambda: None)


@contextmanager
def watched_by(check: Callable[[], None]) -> Iterator[None]:
    """Within it, long work calls `check` now and then, which may raise to end that work."""
    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)


def check_in() -> None:
    _check.get()()


def patiently(work: Callable[[], T], cancel: Callable[[], None] = lambda: None) -> T:
    outcome = Future[T]()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        while not wait([outcome], timeout=0.05).done:  # On Windows an endless wait is deaf.
            check_in()
    except BaseException as error:
        _left_running[thread] = GRACE if isinstance(error, KeyboardInterrupt) else None
        cancel()
        raise
    return outcome.result()


@atexit.register
def _let_them_finish() -> None:
    for thread, seconds in list(_left_running.items()):
        thread.join(seconds)
