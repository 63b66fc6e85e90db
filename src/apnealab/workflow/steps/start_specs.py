"""What the workflow's steps are told about the models that ``pretrained`` starts from."""

import hashlib
from pathlib import Path
from typing import Self

from apnealab.models.shipped import FOLDER
from apnealab.settings.base import Section
from apnealab.settings.learning import PRETRAINED, Tuning
from apnealab.settings.project import Settings


class StartRequest(Section):
    """The ``pretrained`` models that the settings ask for."""

    #: By study, then by model.
    tunings: dict[str, dict[str, Tuning]] = {}
    #: The hash of each starting model's files, by its folder. The shipped models go by "".
    files: dict[str, str] = {}
    #: An operating point is asked for, which a night's estimated AHI cannot honour.
    fixed_sensitivity: bool = False

    @classmethod
    def of(cls, settings: Settings, studies: list[str], models: tuple[str, ...]) -> Self:
        tunings = {
            study: {
                model: tuning
                for model in models
                if (tuning := settings.tuning_of(study, model)).family(model) == PRETRAINED
            }
            for study in studies
        }
        starts = {tuning.start or "" for by_model in tunings.values() for tuning in by_model.values()}
        files = {start: _hash_of_files(Path(start) if start else FOLDER) for start in sorted(starts)}
        return cls(tunings=tunings, files=files, fixed_sensitivity=bool(settings.validation.sensitivity))


class StartSpec(Section):
    """The starting model of one run."""

    words: str
    files: str
    #: The studies whose people are in the run, which the starting model has not learnt from.
    without: tuple[str, ...]
    #: The windows' features and their hash, which for a night experiment are not those of the task.
    columns: tuple[str, ...]
    data_hash: str
    #: Those that define a type which the starting model holds.
    plugins: tuple[str, ...]
    warnings: tuple[str, ...]


def _hash_of_files(folder: Path) -> str:
    """A folder that holds no model is refused when it is loaded."""
    folder = folder / "model" if (folder / "model").is_dir() else folder
    files = sorted(path for path in folder.glob("*") if path.suffix in (".json", ".npz", ".skops"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:16]
