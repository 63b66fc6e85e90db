"""Bad studies get one paragraph, and no traceback."""

import pandas as pd
import pytest
from project import Project, write_clinic


@pytest.fixture
def project(tmp_path):
    write_clinic(tmp_path / "clinic", subjects="abcd")
    return Project.init(tmp_path, sheet="clinic/recordings.csv", features=["spo2"], models=["baseline"])


def refusal(project, *config):
    printed = project.run(*config, fails=True)
    assert "Traceback" not in printed
    return [line for line in printed.splitlines() if line.startswith("Error: ")][-1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda rows: rows.assign(oximetry=["gone.csv", *rows["oximetry"][1:]]), ["row 2", "gone.csv"]),
        (lambda rows: rows.assign(recording=["n1", "n2", "n1", "n3"]), ["row 4", '"n1"']),
        (lambda rows: rows.assign(subject="a"), ["1 subject"]),
        (lambda rows: rows[["recording"]].assign(ahi=[40, 50, 60, 70], **{"a.b": 1}), ["one class"]),
    ],
    ids=["missing file", "duplicate recording", "one subject", "one class"],
)
def test_a_bad_sheet_is_named_with_the_cause(project, change, words):
    message = refusal(project.edit_sheet(change))
    assert all(word in message for word in ["recordings.csv", *words]), message


def test_a_misspelt_key_gets_the_nearest_one(project):
    assert 'unknown key "modles". Did you mean "models"?' in refusal(project, "modles=svm")


def test_a_key_given_twice_is_refused(project):
    with (project.folder / "params.yaml").open("a") as file:
        file.write("models: [svm]\n")
    assert '"models" is given twice' in refusal(project)


def test_an_unreadable_recording_stops_the_study_unless_it_is_skipped(project):
    next(project.folder.glob("clinic/night 1*/spo2.csv")).write_text("Zeit,Wert\n0,96\n1,95\n")
    assert 'recording "night b" cannot be read' in refusal(project)
    project.set(on_bad_recording="skip", experiments=["apnea"]).call(
        "snakemake", "--cores=1", "reports/clinic/index.html"
    )
    nights = pd.read_parquet(project.folder / "results/clinic/nights.parquet")
    assert nights["subject"].tolist() == ["a", "c", "d"]
    assert "night b" in (project.folder / "reports/clinic/index.html").read_text()
