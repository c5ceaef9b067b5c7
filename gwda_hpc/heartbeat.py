"""Lets long steps report what they are doing. Like the stopwatch, the heartbeat is one for the process."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Gets a function that says what is being done, and whether that is a second try at a step. May raise, to end it.
Listener = Callable[[Callable[[], str], bool], None]


class Heartbeat:
    """Passes reports from inside long steps to a listener, if one is set."""

    def __init__(self) -> None:
        self.listener: Listener | None = None
        self._retrying = False

    def beat(self, describe: Callable[[], str]) -> None:
        """Tell the listener that work goes on. It calls `describe` if it wants to say what that is."""
        if self.listener:
            self.listener(describe, self._retrying)

    @contextmanager
    def retrying(self) -> Iterator[None]:
        """Mark the beats inside as those of a second try at a step."""
        self._retrying = True
        try:
            yield
        finally:
            self._retrying = False


HEARTBEAT = Heartbeat()
