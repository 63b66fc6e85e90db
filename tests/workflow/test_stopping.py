"""Ctrl-C, a killed worker and a full disk, and the flags that stop early or delete."""

import fcntl
import json
import os
import signal
import subprocess

import psutil
import pytest
from project import BIN, clinic_project, kill, wait_until

from apnealab.core.code_keys import source_state
from apnealab.workflow.engine.jobs import Job
from apnealab.workflow.engine.workers import Worker, Workers

pytestmark = pytest.mark.xdist_group("clinic")

STUCK_IN_A_POOL = """
import multiprocessing, os, pathlib, time
import apnealab

@apnealab.night_features("stuck", sensors=["spo2"])
def per_night(recording):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        pathlib.Path(f"worker-{os.getpid()}").touch()
        pool.apply(time.sleep, (600,))
"""


@pytest.fixture
def stuck(tmp_path):
    """A command on one of the machine's cores, with a job under way: its process, worker and descendants."""
    clinic_project(tmp_path, plugins=["stuck.py"])
    (tmp_path / "stuck.py").write_text(STUCK_IN_A_POOL)

    def start(cores):
        def as_in_a_terminal():
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            if hasattr(os, "sched_setaffinity"):
                os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

        process = subprocess.Popen(
            [BIN / "snakemake", f"--cores={cores}"],
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
            preexec_fn=as_in_a_terminal,
        )
        started.append(process)
        wait_until(lambda: any(tmp_path.glob("worker-*")), process)
        worker = int(next(tmp_path.glob("worker-*")).name.removeprefix("worker-"))
        return process, worker, psutil.Process(process.pid).children(recursive=True)

    started = []
    yield start
    for process in started:
        if process.poll() is None:
            kill(process)


def still_running(family):
    alive = psutil.wait_procs(family, timeout=1)[1]
    return [member for member in alive if member.status() != psutil.STATUS_ZOMBIE]


def test_one_ctrl_c_stops_everything_and_starts_no_more_workers(stuck, tmp_path):
    process, _, family = stuck(cores=8)
    workers = set(tmp_path.glob("worker-*"))
    os.killpg(process.pid, signal.SIGINT)
    printed = process.communicate(timeout=120)[0]
    assert process.returncode
    assert "Interrupted." in printed
    assert "Error" not in printed
    assert "Traceback" not in printed
    assert set(tmp_path.glob("worker-*")) == workers
    assert not still_running(family)


def test_a_killed_worker_takes_its_pool_with_it_and_ends_the_command(stuck):
    process, worker, family = stuck(cores=1)
    assert len(family) >= 2
    os.kill(worker, signal.SIGKILL)
    assert "Lack of memory is the usual cause" in process.communicate(timeout=120)[0]
    assert not still_running(family)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")  # noqa: PTH110
def test_a_full_disk_is_named_though_the_log_cannot_be_written_either(tmp_path, monkeypatch):
    (tmp_path / "filler.py").write_text("def fill():\n    open('/dev/full', 'wb', 0).write(b'result')\n")
    (tmp_path / "order.json").write_text(
        Job("filler:fill", {}).order("stamp", source=source_state(), extra={})
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    order = {"step": "filler:fill", "order": str(tmp_path / "order.json"), "threads": 1}
    assert "the disk or your quota is full" in Worker().run(order | {"log": "/dev/full"}, print)


def test_idle_workers_can_be_ended_to_make_room_for_a_busy_one():
    workers = Workers(2)
    with workers.one_for("train") as busy:
        with workers.one_for("extract") as idle:
            pass
        workers.end_idle()
        assert (busy.alive, idle.alive) == (True, False)
    workers.end()


def test_until_train_trains_and_goes_no_further(project):
    later = project.changed_at("reports/**/*") | project.changed_at("results/clinic/leaderboard.csv")
    project.edit_sheet(lambda rows: rows[1:]).run("models=baseline", flags=["--until", "train"])
    metrics = json.loads((project.folder / "results/clinic/apnea/spo2/baseline/metrics.json").read_text())
    assert metrics["run"]["recordings"] == 4
    assert {path: path.stat().st_mtime_ns for path in later} == later


def test_touch_cannot_pass_a_changed_setting_off_as_done(project):
    project.set(validation={"seed": 7}).run(flags=["--touch"])
    assert "results/clinic/apnea/spo2/svm/metrics.json" in project.pending()


def test_delete_all_output_heeds_the_lock_and_names_what_it_leaves(project):
    (project.folder / "results/clinic/notes.txt").write_text("mine")
    raw, before = project.changed_at("clinic/**/*"), project.changed_at("results/clinic/**/*")
    with (project.folder / ".snakemake/apnealab/lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert "already running" in project.run(flags=["--delete-all-output"], fails=True)
    assert project.changed_at("results/clinic/**/*") == before
    printed = project.run("models=knn", flags=["--delete-all-output"])
    left = project.changed_at("results/clinic/**/*") | project.changed_at("reports/**/*")
    assert [path.name for path in left] == ["notes.txt"]
    assert not [path for path in project.changed_at("results/**/*") if b"night 007" in path.read_bytes()]
    assert "may contain patients' data: mlflow.db, mlruns, results/clinic." in printed
    assert project.changed_at("clinic/**/*") == raw


def test_git_takes_no_results_or_recordings_from_a_project(project):
    (project.folder / "clinic").rename(project.folder / "data/clinic")
    subprocess.run(["git", "init", "--quiet"], cwd=project.folder, check=True)
    listed = subprocess.check_output(["git", "ls-files", "-o", "--exclude-standard"], cwd=project.folder)
    folders = {os.path.dirname(name) for name in listed.decode().splitlines()}  # noqa: PTH120
    assert folders == {
        "",
        "data/example",
        "data/published",
        "notebooks",
        "profiles/default",
        "profiles/slurm",
    }
    assert b"mlflow.db" not in listed
