"""Running fits side by side, and counting them."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from threading import Lock
from typing import Any, TypeVar

from apnealab.models.datasets.dataset import Dataset

Result = TypeVar("Result")
#: Each fit copies the table. Those that run at once may take this much together.
_COPIES_BYTES = 1.5e9


def in_threads(work: Callable[[Any], Result], items: Iterable[Any], threads: int) -> list[Result]:
    """Each fit uses one core and its own seed, so the results do not depend on ``threads``."""
    if threads == 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def within_memory(threads: int, data: Dataset) -> int:
    return min(threads, max(1, int(_COPIES_BYTES // max(data.x.nbytes, 1))))


class Progress:
    """Tells a listener the fits done and the fits in all, from one thread at a time."""

    def __init__(self, listener: Callable[[int, int], None] | None = None, total: int = 0) -> None:
        self._listener, self._total, self._done, self._lock = listener, total, 0, Lock()
        self.advance(0)

    def advance(self, fits: int = 1) -> None:
        with self._lock:
            self._done += fits
            if self._listener:
                self._listener(self._done, self._total)
