"""Rebuilding the models that come with the package, from the public cohorts' tables."""

from pathlib import Path

from apnealab.models.shipped import STUDIES, training
from apnealab.store.results import StudyResults


def rebuild(folder: Path) -> None:
    training.rebuild(folder, {study: StudyResults.of(study).folder for study in STUDIES})
