"""Public cohorts. Each module has ``prepare(folder, mirror)``, which fetches it and writes its sheet."""

from importlib import import_module
from pathlib import Path

COHORTS = {
    "apnea-ecg": "apnea_ecg",
    "hugcdn2014-oxi": "hugcdn",
    "slpdb": "slpdb",
    "psg-audio": "psg_audio",
    "multimodal-osa": "multimodal_osa",
}
#: Too large to fetch. The user downloads any part of them, and ``run=all`` leaves them out.
DOWNLOADED_BY_USER = ("psg-audio", "multimodal-osa")


def mirrored(study: str, mirror: str | None) -> str | None:
    """Where a mirror keeps a cohort."""
    return mirror and f"{mirror.rstrip('/')}/{study}"


def inventory(folder: Path, mirror: str | None) -> list[dict[str, str]]:
    """The sheet's rows for the cohort of ``folder`` as it is on disk, so that a new download is noticed.

    It is empty for a cohort that is fetched whole. No file is opened.
    """
    if folder.name not in DOWNLOADED_BY_USER:
        return []
    module = import_module(f"{__name__}.{COHORTS[folder.name]}")
    return list(module.rows(folder, mirrored(folder.name, mirror)))
