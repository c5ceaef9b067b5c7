"""How a workflow tells its user what is going on."""

from collections.abc import Callable


class Reporter:
    """Takes a workflow's messages. This one is silent, as every rank's but the root's is."""

    def say(self, message: str) -> None:
        pass

    def note(self, message: str) -> None:
        """Say something that is worth a line in a log, but not beside a progress bar."""

    def warn(self, message: str) -> None:
        pass

    def progress(self, task: str, done: int, total: int) -> None:
        pass

    def working(self, describe: Callable[[], str]) -> None:
        """Show life from inside a round. This is called often, and is worth a line only if the round is long."""

    def close(self) -> None:
        pass
