"""How a workflow tells its user what is going on."""

from collections.abc import Callable


class Reporter:
    """This one is silent, as every rank but the root's is."""

    def say(self, message: str) -> None:
        pass

    def note(self, message: str) -> None:
        """Worth a line in a log, but not beside a progress bar."""

    def warn(self, message: str) -> None:
        pass

    def progress(self, task: str, done: int, total: int) -> None:
        pass

    def working(self, describe: Callable[[], str]) -> None:
        """Called often, from inside a round of a task. Worth a line if the round is long."""

    def close(self) -> None:
        pass
