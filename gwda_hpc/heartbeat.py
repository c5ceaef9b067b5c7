"""Signs of life from inside long steps. Like the stopwatch, there is one for the process."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Gets a function that says what is being done, and whether that is a second try at a step. May raise, to end it.
Listener = Callable[[Callable[[], str], bool], None]


class Heartbeat:
    def __init__(self) -> None:
        self.listener: Listener | None = None
        self._retrying = False

    def beat(self, describe: Callable[[], str]) -> None:
        if self.listener:
            self.listener(describe, self._retrying)

    @contextmanager
    def retrying(self) -> Iterator[None]:
        self._retrying = True
        try:
            yield
        finally:
            self._retrying = False


HEARTBEAT = Heartbeat()
