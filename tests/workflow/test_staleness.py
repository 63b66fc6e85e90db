"""Content decides what is out of date, and what is edited in mid-run is never stored under the old hash."""

import hashlib
import json
import os
import pkgutil
import shutil
import sys
import time

import pandas as pd
import pytest
from project import BIN, write_clinic
from pydantic import validate_call

from apnealab.core.errors import InputError
from apnealab.core.file_hashes import FileHashes
from apnealab.io.studies.sheet import Row
from apnealab.settings import load_settings
from apnealab.workflow.engine.plan import Plan
from apnealab.workflow.engine.run_lists import RunLists
from apnealab.workflow.engine.sources import with_studies_resolved
from apnealab.workflow.steps import extract
from apnealab.workflow.steps.input_hashes import raw_files, require_planned_estimator
from apnealab.workflow.steps.specs import Design, Task

pytestmark = pytest.mark.xdist_group("clinic")

NIGHTS = "results/clinic/nights.parquet"
PLUGIN = """
import apnealab

@apnealab.night_features("edited", sensors=["spo2"])
def per_night(recording):
    return {"value": 1}

def make():
    return "first"
"""


def replace_unseen(path, old, new):
    """Leaves the size and the time of modification as they were."""
    before = path.stat()
    path.write_text(path.read_text().replace(old, new, 1))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size


def test_a_rescored_file_of_the_same_size_and_time_is_extracted_and_copied_files_are_not(project):
    before = project.changed_at("**/nights/*/spo2.windows.parquet")
    shutil.copytree(project.folder / "clinic", project.folder / "new", copy_function=shutil.copyfile)
    shutil.rmtree(project.folder / "clinic")
    events = next(project.folder.glob("new/night 1*/events.csv"))
    shutil.copystat(next(project.folder.glob("new/night 0*/events.csv")), events)
    replace_unseen(events, "apnea", "snore")
    project.run("sheet=new", "name=clinic", flags=[NIGHTS])
    # Each night lasts half an hour, and this one had five apneas.
    assert pd.read_parquet(project.folder / NIGHTS)["ahi"].tolist() == [2, 8, 18, 26, 34]
    assert len(project.changed_at("**/nights/*/spo2.windows.parquet").items() - before.items()) == 1
    listed = pd.read_csv(project.folder / "results/clinic/raw_files.csv")
    assert len(listed) == 1 + 2 * 5
    for path, code in zip(listed["path"], listed["sha256"], strict=True):
        assert hashlib.sha256((project.folder / path).read_bytes()).hexdigest() == code


def test_the_files_times_extract_and_train_nothing(project):
    for path in project.folder.glob("results/clinic/*.*"):
        path.touch()
    pending = project.pending()
    assert not [name for name in pending if "/batches/" in name or "/apnea/" in name]


def test_a_file_is_read_for_its_hash_once_and_again_when_it_changes_unseen(tmp_path, monkeypatch):
    file, cache, reads, file_digest = tmp_path / "a.csv", tmp_path / "cache.json", [], hashlib.file_digest
    monkeypatch.setattr(hashlib, "file_digest", lambda *given: reads.append(1) or file_digest(*given))
    monkeypatch.setattr(time, "time_ns", lambda: file.stat().st_ctime_ns + 10**10)
    file.write_text("abc")
    FileHashes(cache).learn([file])
    # The first test vector of FIPS 180.
    assert FileHashes(cache).of(file).startswith("ba7816bf8f01cfea")
    assert len(reads) == 1
    changed_ns = file.stat().st_ctime_ns
    while file.stat().st_ctime_ns == changed_ns:
        replace_unseen(file, "abc", "abd")
    assert FileHashes(cache).of(file) == hashlib.sha256(b"abd").hexdigest()


@pytest.mark.parametrize("names", [["A.DAT", "A.HEA"], ["audio.pcm", "tfile.txt", "xfile.txt"]])
def test_a_file_that_is_read_with_the_named_one_counts_too(tmp_path, names):
    for name in [*names, "other.txt"]:
        (tmp_path / name).write_text("")
    found = raw_files(Row("night", files={"audio": (tmp_path / names[0],)}))
    assert [file.name for file in found["audio"]] == names


def test_a_night_that_was_skipped_as_unreadable_joins_when_it_may_be_read(project):
    def ahis():
        # Without these capabilities, root too must heed a file's mode.
        as_user = [shutil.which("setpriv"), "--bounding-set=-dac_override,-dac_read_search"]
        project.call(*as_user * (os.geteuid() == 0), BIN / "snakemake", "--cores=1", NIGHTS)
        return pd.read_parquet(project.folder / NIGHTS)["ahi"].tolist()

    file = next(project.set(on_bad_recording="skip").folder.glob("clinic/night 0*/spo2.csv"))
    file.chmod(0)
    assert ahis() == [10, 18, 26, 34]
    file.chmod(0o644)
    assert ahis() == [2, 10, 18, 26, 34]


def test_a_changed_subgroup_cell_outdates_a_stored_run_and_scores_the_asked_one_again(project):
    def subgroups():
        table = pd.read_csv(project.folder / "results/clinic/apnea/spo2/baseline/subgroups.csv")
        return dict(zip(table["subgroup"], table["recordings"], strict=True))

    project.set(own_study={"subgroup": "ward"}).edit_sheet(lambda rows: rows.assign(ward=list("aabbb")))
    project.rank("models=baseline,knn")
    assert subgroups() == {"a": 2, "b": 3}
    board = project.edit_sheet(lambda rows: rows.assign(ward=list("aaabb"))).rank("models=baseline")
    assert subgroups() == {"a": 3, "b": 2}
    # The SVM was run with no subgroup.
    assert set(board["model"]) == {"baseline", "svm"}


@pytest.fixture
def plan(tmp_path, monkeypatch):
    """A command that has been planned, and whose jobs have yet to run."""
    monkeypatch.chdir(tmp_path)
    # A worker reads a sheet once, and serves one project.
    extract._rows.cache_clear()
    write_clinic(tmp_path / "clinic", subjects="abc")
    (tmp_path / "edited.py").write_text(PLUGIN)
    tuning = {"own": {"estimator": "edited.make"}}
    given = {"sheet": "clinic", "plugins": "edited.py", "tuning": tuning, "models": "own"}
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "edited", raising=False)
    return Plan(with_studies_resolved(load_settings(None, given)), wait_for=None)


def follow(job):
    validate_call(pkgutil.resolve_name(job.step))(**json.loads(job.order("stamp"))["arguments"])


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("edited.py", ": 1}", ": 2}", 'The code of the group "edited"'),
        ("clinic/night 0*/events.csv", "apnea", "snore", 'A file of recording "night a"'),
        ("clinic/recordings.csv", "night a", "night z", "clinic/recordings.csv"),
    ],
)
def test_what_is_edited_after_the_plan_is_not_stored_under_the_old_hash(
    plan, tmp_path, file, old, new, named
):
    job = plan.extract("clinic", "0")
    replace_unseen(next(tmp_path.glob(file)), old, new)
    with pytest.raises(InputError, match=f"{named}.* changed while the workflow was running"):
        follow(job)
    assert not list(tmp_path.glob("results/clinic/.work/nights/*"))


def test_tables_are_not_joined_from_a_sheet_that_was_edited_after_the_plan(plan, tmp_path):
    job = plan.tables("clinic")
    replace_unseen(tmp_path / "clinic/recordings.csv", "night a,a", "night a,b")
    with pytest.raises(InputError, match="changed while the workflow was running"):
        follow(job)


def test_an_estimator_that_was_edited_after_the_plan_is_refused(plan, tmp_path):
    blank = dict.fromkeys(("target", "site")) | dict.fromkeys(("ahi_boundary", "level", "data_hash"), "")
    task = Task(experiment="apnea", feature_set="spo2", columns=(), classes=(), repeats=False, **blank)
    design = Design.model_construct(tasks=[task], unfit={}, columns={}, starts={})
    (spec,) = RunLists(plan.settings, plan.hashes).main("clinic", design)
    replace_unseen(tmp_path / "edited.py", ": 1}", ": 2}")
    require_planned_estimator(spec.tuning.estimator, spec.estimator)
    replace_unseen(tmp_path / "edited.py", "first", "other")
    with pytest.raises(InputError, match=r"edited\.make changed while"):
        require_planned_estimator(spec.tuning.estimator, spec.estimator)
