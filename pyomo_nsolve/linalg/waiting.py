"""Long calls into compiled code, with a wait that Ctrl-C and a time limit can end.

Such code releases the interpreter but does not look for signals. So it runs in a thread, which an
interrupt cancels if it can, and otherwise leaves to finish unheeded.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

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

    threading.Thread(target=run, daemon=True).start()
    try:
        while not wait([outcome], timeout=0.05).done:  # On Windows an endless wait is deaf.
            check_in()
    except BaseException:
        cancel()
        raise
    return outcome.result()
