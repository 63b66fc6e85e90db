"""Rules that a user adds to the Snakefile. scripts/check-install runs the page on them, from the wheel."""

import pandas as pd
import pytest

from apnealab.core.errors import InputError
from apnealab.workflow.engine import own_keys

pytestmark = pytest.mark.xdist_group("clinic")

COUNT = """
rule count:
    input: "results/clinic/apnea/spo2/{model}/predictions.parquet"
    output: "{model}.txt"
    run:
        import pyarrow.parquet as pq
        rows = pq.read_metadata(input[0]).num_rows
        Path(output[0]).write_text(f"{session.studies[0]} {rows * config.get('factor', 1)}")
"""
# It stays in its shadow folder for as long as the workflow extracts and trains.
SHADOW = """
rule shadowed:
    output: "shadowed.txt"
    shadow: "minimal"
    params: other=lambda w: Path("results/clinic/apnea/spo2/baseline/metrics.json").absolute()
    shell: "for _ in $(seq 1200); do test -e {params.other:q} && break; sleep 0.1; done; pwd > {output}"
"""


def with_rules(project, *rules):
    with (project.folder / "Snakefile").open("a") as file:
        file.writelines(rules)
    return project


def test_a_rule_can_name_any_run_and_have_a_key_and_a_shadow_folder_of_its_own(project):
    stored = project.changed_at("results/clinic/apnea/spo2/svm/*")
    targets = ["svm.txt", "baseline.txt", "shadowed.txt", "results/clinic/leaderboard.csv"]
    with_rules(project, COUNT, SHADOW).run("models=knn", "factor=2", cores=2, flags=targets)
    assert project.changed_at("results/clinic/apnea/spo2/svm/*") == stored
    assert [(project.folder / name).read_text() for name in targets[:2]] == ["clinic 300"] * 2
    assert ".snakemake/shadow" in (project.folder / "shadowed.txt").read_text()
    assert set(project.board()["model"]) == {"knn", "svm", "baseline"}


def test_a_rule_follows_a_sheet_that_only_an_earlier_command_named(project):
    with_rules(project, COUNT).set(sheet=None, experiments=None, features=None, models=["svm"])
    (project.folder / "knn.txt").write_text("as it was")
    project.edit_sheet(lambda rows: rows[1:]).run(flags=["knn.txt"])
    assert (project.folder / "knn.txt").read_text().endswith(" 120")
    assert len(pd.read_parquet(project.folder / "results/clinic/nights.parquet")) == 4


MODULE = """
module apnea:
    snakefile: "Snakefile"
    config: {"models": ["baseline"], "features": ["spo2"]}

use rule * from apnea as apnea_*

rule mine:
    input: "results/clinic/leaderboard.csv"
    output: "mine.csv"
    shell: "cp {input} {output}"
"""


def test_the_workflow_can_be_a_module_with_no_profile(project):
    (project.folder / "outer.smk").write_text(MODULE)
    project.run(flags=["mine.csv", "-s", "outer.smk", "--workflow-profile", "none"])
    assert set(pd.read_csv(project.folder / "mine.csv")["model"]) == {"knn", "svm", "baseline"}


def test_another_directory_takes_the_projects_settings_and_sheet(project):
    printed = project.run(flags=["results/clinic/nights.parquet", "--directory", "run2"])
    assert f"the settings are those of {project.folder / 'params.yaml'}" in printed
    assert len(pd.read_parquet(project.folder / "run2/results/clinic/nights.parquet")) == 5


def test_a_run_that_cannot_be_made_is_refused_with_the_cause(finished):
    printed = finished.run(flags=["-n", "results/clinic/apnea/spo3/svm/metrics.json"], fails=True)
    assert 'cannot be brought up to date: unknown feature set "spo3". Did you mean "spo2"?' in printed


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("modles", '"models"?'),
        ("Sheet", '"sheet"?'),
        ("feature", '"features"?'),
        ("seed", "validation={seed"),
    ],
)
def test_a_mistyped_key_is_refused_beside_rules_of_ones_own(key, words, tmp_path):
    (tmp_path / "Snakefile").write_text("rule mine:")
    with pytest.raises(InputError, match="unknown key") as refusal:
        own_keys.check({key: 1}, tmp_path / "Snakefile")
    assert words in str(refusal.value)


def test_a_key_is_the_users_if_a_rule_reads_it_or_it_is_like_none_of_ours(tmp_path, capsys):
    (tmp_path / "Snakefile").write_text('include: "mine.smk"')
    (tmp_path / "mine.smk").write_text(
        'rule mine: config["model"], config.get("seed", 0), "{config[feature]}"'
    )
    keys = dict.fromkeys(["model", "seed", "feature", "colour"])
    own_keys.check(keys, tmp_path / "Snakefile")
    assert [line.split('"')[1] for line in capsys.readouterr().err.splitlines()] == ["colour"]
    (tmp_path / "Snakefile").write_text("rule all:")
    with pytest.raises(InputError, match='unknown key "colour"'):
        own_keys.check({"colour": 1}, tmp_path / "Snakefile")
