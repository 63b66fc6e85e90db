"""What a running step may ask of its worker. None of it can change a result."""

from collections.abc import Callable

#: How many cores the job has been given.
threads = 1
#: The worker puts its own listener here.
listener: Callable[[int, int], None] = lambda done, total: None  # noqa: E731


def progress(done: int, total: int) -> None:
    listener(done, total)
