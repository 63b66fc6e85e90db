import pandas as pd
import pytest
import yaml
from conftest import ROOT
from pydantic import BaseModel

from apnealab import InputError, load_settings
from apnealab.features import GROUPS
from apnealab.models.datasets.feature_sets import select_columns
from apnealab.settings.project import Settings

PARAMS = ROOT / "params.yaml"
CATALOGUES = {"studies", "feature_sets", "tuning"}


def settings_from(tmp_path, text, **overrides):
    (path := tmp_path / "params.yaml").write_text(text)
    return load_settings(path, overrides)


def keys_of(section):
    return {key: keys_of(value) if isinstance(value, BaseModel) else None for key, value in section}


def test_params_yaml_lists_every_key_at_its_default_but_the_methods_constants():
    def absent(expected, given):
        inner = (key for name in given if expected[name] for key in absent(expected[name], given[name]))
        return [*(expected.keys() - given.keys()), *inner]

    defaults = Settings.model_construct()
    # An own study's sheet and pool stand at the top.
    assert sorted(absent(keys_of(defaults), yaml.safe_load(PARAMS.read_bytes()))) == [
        "methods",
        "pool",
        "sheet",
    ]
    expected = defaults.model_dump(exclude=CATALOGUES)
    # A new project starts with few experiments, and an older file that lacks the key keeps them all.
    expected["own_study"]["experiments"] = ("usual",)
    assert load_settings(PARAMS).model_dump(exclude=CATALOGUES) == expected


def test_every_pattern_of_the_built_in_feature_sets_takes_a_real_column():
    columns = [
        f"{name}.{c}"
        for name, group in GROUPS.items()
        for c in {**group.window_columns, **group.night_columns}
    ]
    patterns = {pattern for patterns in load_settings(PARAMS).feature_sets.values() for pattern in patterns}
    assert [p for p in patterns if not select_columns([*columns, "a.b__scaled"], [p.lstrip("!")])] == []


def test_the_set_named_after_bonnesen_takes_all_ten_published_features():
    columns = pd.read_csv(ROOT / "data/published/bonnesen-2017.csv").columns
    sets = load_settings(PARAMS).feature_sets
    counts = [len(select_columns(columns, sets[f"bonnesen{end}"])) for end in ("", "_audio", "_no_audio")]
    assert counts == [10, 8, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("validation: {blcoks: 3}", 'under validation, unknown key "blcoks". Did you mean "blocks"'),
        ("methods: {entropy: {mains: 60}}", 'Did you mean "mains_hz"'),
        ("models: [smv]", 'unknown model "smv". Did you mean "svm"'),
        ("features: [spo]", 'unknown feature set "spo". Did you mean "spo2"'),
        ("validation: {blocks: 2}", "under validation.blocks"),
        ("feature_sets: {../up: [spo2]}", "names a folder"),
        ("transfer: [a]", "must name two studies"),
        ("run: [demo", "is not valid YAML"),
        ("models: [svm]\nrun: [demo]\nmodels: [knn]", '"models" is given twice, on lines 1 and 3'),
        ("targets: {apnea: {ahi: 3}}", "a name that is taken"),
        ("targets: {own: {events: [apnoe]}}", "no choice of events"),
        ("targets: {own: {ahi: 3, column: site}}", "exactly one of"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, message):
    with pytest.raises(InputError, match=f"params.yaml.*{message}"):
        settings_from(tmp_path, text)


def test_an_exponent_in_a_file_is_a_number(tmp_path):
    grid = settings_from(tmp_path, "tuning: {svm: {grid: {gamma: [1e-3, scale]}}}").tuning["svm"].grid
    assert grid == {"gamma": [0.001, "scale"]}


def test_a_short_file_keeps_the_built_in_studies_sets_and_grids(tmp_path):
    settings = settings_from(tmp_path, "feature_sets: {mine: [spo2]}", features="mine,heart", models="svm")
    assert settings.study("demo").features == ("mine", "heart")
    assert settings.models == ("svm",)
    assert settings.tuning == load_settings(PARAMS).tuning


def test_a_studys_own_grid_replaces_the_general_one_and_keeps_its_limits(tmp_path):
    text = "tuning: {svm: {grid: {C: [1], gamma: [2]}, max_rows: 99}}\n"
    text += "own_study: {tuning: {svm: {grid: {C: 5}}}}"
    tuning = settings_from(tmp_path, text).tuning_of("mine", "svm")
    assert (tuning.candidates(), tuning.max_rows) == ([{"C": 5}], 99)
