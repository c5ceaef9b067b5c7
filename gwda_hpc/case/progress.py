"""Reports the progress of a long load to a listener, if one is set."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

QUIET_SECONDS = 2.0  # a shorter load says nothing

_listener: ContextVar[Callable[[int], None] | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Callable[[int], None]) -> Iterator[None]:
    """Tell `listener` of each per cent that a long load inside has done. The last call says 100."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


class Progress:
    """Counts the bytes that a load has to read, and those that it has read."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._expected = self._done = 0
        self._told: int | None = None

    def expect(self, size: int) -> None:
        self._expected += size

    def advance(self, size: int) -> None:
        self._done += size
        if time.monotonic() - self._started >= QUIET_SECONDS:
            self._tell(min(100 * self._done // max(self._expected, 1), 99))

    def finish(self) -> None:
        if self._told is not None:
            self._tell(100)

    def _tell(self, percent: int) -> None:
        if listener := _listener.get():
            for each in range(percent if self._told is None else self._told + 1, percent + 1):
                listener(each)
                self._told = each
