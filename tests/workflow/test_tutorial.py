"""The commands of docs/tutorial.md, as they are written, print what the page shows."""

import re

import pandas as pd
from conftest import ROOT
from project import shell
from tex import compiled

PAGE = (ROOT / "docs/tutorial.md").read_text("utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def test_the_tutorial_runs_from_a_mirror(real_data, tmp_path):
    init, *steps = blocks("sh")
    (tmp_path / "clone").mkdir()
    use_mirror = 'sed -i.bak "s|^mirror: null|mirror: $MIRROR|" params.yaml\n'
    done = shell("".join([init, use_mirror, *steps]), tmp_path / "clone", MIRROR=str(real_data.resolve()))
    assert done.returncode == 0, done.stderr
    shown = "".join(blocks("text")).splitlines()
    assert [line for line in shown if line not in done.stdout + done.stderr] == []

    project = tmp_path / "tutorial"
    board = pd.read_csv(project / "results/slpdb/leaderboard.csv")
    ablation = board[board["feature_set"].str.startswith("everything")]
    tabled = dict(re.findall(r"^\| `(everything\S*)` \|.*\| (\S+) \|$", PAGE, re.MULTILINE))
    assert {row.feature_set: f"{row.mae:.1f}" for row in ablation.itertuples()} == tabled
    assert {"slp14", "slp16"} <= {path.stem for path in project.glob("reports/slpdb/nights/*.html")}

    paper = compiled(project / re.search(r"\$ cd (\S+)\n\$ pdflatex paper\n", PAGE)[1])
    kappa = re.search(r"kappa \S+ \(.*?\)", "".join(shown))[0]
    assert all(part in paper for part in (f"had {kappa}", "Table 1:", "The ROC curve of linear on heart"))
