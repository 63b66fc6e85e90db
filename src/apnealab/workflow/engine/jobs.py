"""How Snakemake learns what is out of date.

Each job has one input that is its *order*: a file that tells a worker which step to call, and with what. A
step knows nothing else, so it cannot depend on a setting that its key lacks. If the job's stamp holds, the
order is an ``ancient`` input. If not, it is newer than the job's outputs, and Snakemake does the rest.
"""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from apnealab.core.code_keys import code_digest, libraries
from apnealab.core.file_hashes import FileHashes
from apnealab.core.fingerprints import digest
from apnealab.store.results import RESULTS
from apnealab.store.stamps import Stamp

ORDERS = Path(".snakemake", "apnealab", "orders")


@dataclass(frozen=True)
class Job:
    #: Such as ``apnealab.workflow.steps.tables:join``.
    step: str
    arguments: dict[str, Any]
    #: The files and folders that it writes.
    makes: Sequence[Path] = ()
    #: Stands for whatever else decides the result, such as the keys of the runs that are ranked.
    depends_on: Any = None
    #: For work that is not in ``makes``: whether it holds. Nights have stamps of their own, and MLflow no
    #: files.
    holds: bool | None = None
    #: Outputs that a user may edit, so that no hash of them is kept.
    leaves: Sequence[Path] = ()
    #: The stamp of another job, one of whose files this one edits.
    amends: Path | None = None

    @cached_property
    def key(self) -> str:
        return digest(self.arguments, self.depends_on, code_digest(self.step), libraries(self.step))

    def is_current(self, stamp: Path, hashes: FileHashes) -> bool:
        return Stamp.read(stamp).holds(self.key, hashes) if self.holds is None else self.holds

    def order(self, stamp: Path, **more: Any) -> str:
        content = {"step": self.step, "arguments": self.arguments, "key": self.key, "stamp": stamp}
        return json.dumps(content | {"makes": self.makes, "amends": self.amends} | more, default=_as_json)


def job_name(rule: str, wildcards: Mapping[str, str]) -> str:
    """It follows from the wildcards alone, since a job on a cluster has no plan."""
    names = ("check", "experiment", "feature_set", "model", "counted", "batch", "scope", "night")
    return "/".join([wildcards.get("study", "."), rule, *(wildcards[n] for n in names if n in wildcards)])


def stamp_path(rule: str, **wildcards: str) -> Path:
    study, name = job_name(rule, wildcards).split("/", 1)
    return RESULTS / study / ".work" / "stamps" / f"{name}.json"


def date_before(paths: Sequence[Path], order: Path, to_s: float) -> None:
    """Files that were unpacked in another time zone would look newer than any order, and than their uses."""
    now_s = order.stat().st_mtime
    for path in [inner for outer in paths for inner in (outer, *outer.rglob("*"))]:
        if path.exists() and path.stat().st_mtime > now_s:
            os.utime(path, (to_s, to_s))


def _as_json(value: Any) -> Any:
    return value.model_dump(mode="json") if hasattr(value, "model_dump") else str(value)
