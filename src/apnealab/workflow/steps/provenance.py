"""What a run was made from: the command, the resolved settings, and the raw files with their hashes."""

import re
import shlex
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from apnealab import __version__
from apnealab.core.storage import read_json, write_csv, write_json, write_text
from apnealab.settings.project import Settings
from apnealab.store.results import RESULTS, StudyResults

RAW_FILES = "raw_files.csv"
#: One command at a time holds the project's lock. This is in no key, so it makes no run out of date.
_COMMAND = RESULTS / ".work" / "command.json"
_CREDENTIALS = re.compile(r"(?<=://)[^/\s]*@")
_QUERY = re.compile(r"(://[^?\s]*)\?[^\s']*")


def note_command(settings: Settings, arguments: Sequence[str] | None = None) -> None:
    """For the runs that this command trains. ``settings`` has its studies resolved."""
    command = shlex.join(["snakemake", *(sys.argv[1:] if arguments is None else arguments)])
    write_json(_COMMAND, {"command": _without_secrets(command), "params": _as_params(settings)})


def write_provenance(folder: Path, study: str, trained_on: str | None = None) -> None:
    """Adds ``command.txt``, ``params.yaml`` and ``raw_files.csv`` to a run's folder."""
    import pandas as pd

    if _COMMAND.exists():
        noted = read_json(_COMMAND)
        write_text(folder / "command.txt", noted["command"] + "\n")
        heading = f"# Every setting of the command in command.txt, as apnealab {__version__} resolved it.\n"
        write_text(folder / "params.yaml", heading + noted["params"])
    tables = [
        pd.read_csv(path, dtype=str, keep_default_na=False).assign(study=name)
        for name in dict.fromkeys(_with_members(filter(None, (study, trained_on))))
        if (path := StudyResults.of(name).folder / RAW_FILES).exists()
    ]
    if tables:
        write_csv(folder / RAW_FILES, pd.concat(tables))


def _with_members(studies: Iterator[str]) -> Iterator[str]:
    for study in studies:
        yield from StudyResults.of(study).about.get("pool") or [study]


def _as_params(settings: Settings) -> str:
    """As a ``params.yaml`` that needs no ``--config``."""
    params: dict[str, Any] = settings.model_dump(mode="json")
    # These three have become an entry under `studies`, which `run` names.
    params |= {"sheet": None, "name": None, "pool": []}
    params["mirror"] = settings.mirror and _without_secrets(settings.mirror)
    owners = [(settings.own_study, params["own_study"])]
    owners += [(study, params["studies"][name]) for name, study in settings.studies.items()]
    for study, dumped in owners:
        # A study's search takes the general value of each key that it does not set.
        dumped["tuning"] = {
            model: tuning.model_dump(mode="json", exclude_unset=True)
            for model, tuning in study.tuning.items()
        }
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return yaml.dump(params, Dumper=dumper, sort_keys=False, allow_unicode=True, default_flow_style=None)


def _without_secrets(text: str) -> str:
    return _QUERY.sub(r"\1", _CREDENTIALS.sub("", text))
