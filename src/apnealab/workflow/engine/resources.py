"""The memory and threads that a job declares, from the size of its study's table."""

from typing import Any

from apnealab.store.results import RESULTS

_LIBRARIES_MB = 500
#: With a smaller table, a second thread gains nothing.
_THREADED_BYTES = 4 * 2**20
_LARGE_BYTES = 100 * 2**20


def memory_mb(study: str, copies: int) -> int:
    """The libraries' own share, and this many copies of the study's table as it is stored."""
    return _LIBRARIES_MB + copies * _size(study) // 2**20


def threads(wildcards: Any) -> int:
    return 2 if _size(wildcards.study) > _THREADED_BYTES and wildcards.get("model") != "baseline" else 1


def is_large(study: str) -> bool:
    return _size(study) > _LARGE_BYTES


def _size(study: str) -> int:
    table = RESULTS / study / "windows.parquet"
    return table.stat().st_size if table.exists() else 0
