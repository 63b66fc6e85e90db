"""The commands of docs/how-to/reproduce.md, as they are written."""

import hashlib
import re

import pandas as pd
import pytest
from conftest import ROOT
from project import shell

from apnealab.settings import load_settings
from apnealab.workflow.engine.sources import with_studies_resolved
from apnealab.workflow.steps import provenance

pytestmark = pytest.mark.xdist_group("clinic")

STEPS = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/how-to/reproduce.md").read_text(), re.DOTALL)


def test_the_recipe_makes_a_run_again_after_the_projects_settings_have_changed(project, tmp_path):
    project.set(sheet=None, validation={"seed": 99}, features=["everything"])
    again = tmp_path / "again"
    done = shell(
        "".join(STEPS), project.folder, RUN_ID=project.run_id("apnea / spo2 / svm"), AGAIN=str(again)
    )
    assert "The predictions are the same." in done.stdout, done.stdout + done.stderr
    assert (again / "original/command.txt").read_text() == "snakemake --cores=8\n"
    assert (again / "original/search.png").read_bytes().startswith(b"\x89PNG")

    listed = pd.read_csv(again / "original/raw_files.csv")
    raw = [path for path in (project.folder / "clinic").rglob("*") if path.is_file()]
    assert sorted(listed["sha256"]) == sorted(hashlib.sha256(path.read_bytes()).hexdigest() for path in raw)
    next(path for path in raw if path.name == "events.csv").write_text("rescored")
    checked = shell(STEPS[2], again)
    assert (checked.returncode, checked.stderr.count("Changed: ")) == (1, 1)


def test_the_stored_settings_resolve_to_the_same_and_hold_no_password(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mirror = "https://ada:s3cret@mirror.invalid/data?token=s3cret"
    config = {"pool": "apnea-ecg,slpdb", "mirror": mirror, "report": {"prevalence": {15: 0.2}}}
    config |= {"targets": {"sex": {"column": "sex"}}, "own_study": {"tuning": {"svm": {"max_rows": 50}}}}
    settings = with_studies_resolved(load_settings(None, config))
    provenance.note_command(settings, ["--config", f"mirror={mirror}"])
    (tmp_path / "results/s").mkdir()
    (tmp_path / "results/s/study.json").write_text("{}")
    provenance.write_provenance(tmp_path / "run", "s")
    (tmp_path / "results/s/study.json").unlink()

    again = with_studies_resolved(load_settings(tmp_path / "run/params.yaml"))
    moved = {"pool", "mirror"}
    assert again.model_dump(exclude=moved) == settings.model_dump(exclude=moved)
    for study in settings.studies:
        assert again.tuning_of(study, "svm") == settings.tuning_of(study, "svm")
    assert not [path for path in (tmp_path / "run").iterdir() if "s3cret" in path.read_text()]
