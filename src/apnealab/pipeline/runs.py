"""Scoring one run and storing it, unless the same run is stored already."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from apnealab import __version__
from apnealab.metrics.intervals import Scorer
from apnealab.models.dataset import Dataset, group_of
from apnealab.models.estimator import Learner
from apnealab.models.saved import SavedModel
from apnealab.models.validation import Outcome
from apnealab.pipeline.design import Task
from apnealab.pipeline.digests import code_digest, digest
from apnealab.results import Run, StudyResults
from apnealab.settings.learning import ValidationSettings
from apnealab.settings.project import Settings
from apnealab.storage import FORMAT_VERSION, atomic, write_csv, write_json, write_parquet


@dataclass(frozen=True)
class Check:
    """A way of scoring other than the protocol by subject."""

    name: str
    description: str
    validation: ValidationSettings
    #: Training and test rows may come from one person.
    leaks: bool = False
    warnings: Sequence[str] = ()
    #: The study that a transferred model comes from.
    trained_on: str | None = None
    #: Whatever else the result depends on.
    inputs: Any = None


@dataclass(frozen=True, eq=False)
class RunStore:
    """One model's runs in one study."""

    settings: Settings
    study: str
    model: str
    nights: pd.DataFrame
    folders: list[Path] = field(default_factory=list)

    @property
    def learner(self) -> Learner:
        return Learner(
            self.model, self.settings.tuning_of(self.study, self.model), self.settings.validation.seed
        )

    def ensure(
        self, task: Task, data: Dataset, compute: Callable[[], Outcome], check: Check | None = None
    ) -> None:
        run = StudyResults.of(self.study).run(
            task.experiment, task.feature_set, self.model, check.name if check else None
        )
        about = self._about(task, data, check)
        key = digest(about, self._subgroups(), check and (check.inputs, code_digest("check")))
        whole = all((run.folder / name).exists() for name in Run.ESSENTIALS)
        if not (whole and run.about["key"] == key):
            with atomic(run.folder) as folder:
                self._store(folder, about | {"key": key}, data, compute())
        self.folders.append(run.folder)

    def _subgroups(self) -> dict[str, str]:
        column = self.settings.study(self.study).subgroup
        return self.nights.set_index("recording")[column].dropna().astype(str).to_dict() if column else {}

    def _about(self, task: Task, data: Dataset, check: Check | None) -> dict[str, Any]:
        source = (check and check.trained_on) or self.study
        validation = check.validation if check else self.settings.validation
        return {
            "format_version": FORMAT_VERSION,
            "study": self.study,
            "trained_on": source,
            "experiment": task.experiment,
            "feature_set": task.feature_set,
            "ablation_of": task.ablation_of,
            "model": self.model,
            "check": check and check.name,
            "validation": check.description if check else validation.description,
            "leaks": bool(check and check.leaks),
            "simulated": self.settings.study(self.study).simulated or self.settings.study(source).simulated,
            "level": data.level,
            "classes": data.classes,
            "groups": list(dict.fromkeys(map(group_of, data.columns))),
            "features": len(data.columns),
            "warnings": list(check.warnings if check else ()),
            "settings": {
                "tuning": self.settings.tuning_of(source, self.model).model_dump(mode="json"),
                "validation": validation.model_dump(mode="json"),
                "ahi_boundary": self.settings.study(source).ahi_boundary,
            },
            "extraction_hash": digest(self.settings.extraction(source)),
            "data_hash": data.digest(),
            "code_version": f"{__version__}+{code_digest('train')}",
        }

    def _store(self, folder: Path, about: Mapping[str, Any], data: Dataset, outcome: Outcome) -> None:
        predictions, estimates, validation = outcome.predictions, outcome.estimates, self.settings.validation
        scorer = Scorer(
            data.classes, about["settings"]["ahi_boundary"], validation.resamples, validation.seed
        )
        metrics = scorer.summary(predictions)
        subgroups = predictions.groupby(predictions["recording"].map(self._subgroups()))
        tables = {
            "confusion.csv": scorer.confusion(predictions),
            "subjects.csv": scorer.by_subject(predictions),
            "subgroups.csv": pd.DataFrame(
                {"subgroup": name, **_sizes(own), **scorer.summary(own)} for name, own in subgroups
            ),
            "search.csv": outcome.search,
            "importance.csv": outcome.importance,
        }
        write_parquet(folder / "predictions.parquet", predictions)
        if len(estimates):
            of_estimates = replace(scorer, classes=())
            metrics |= of_estimates.summary(estimates)
            tables["severity_confusion.csv"] = of_estimates.confusion(estimates)
            write_parquet(folder / "ahi_estimates.parquet", estimates)
        for name, table in tables.items():
            if len(table):
                write_csv(folder / name, table)
        self._saved_model(about, data, outcome).save(folder / "model")
        facts = {
            **_sizes(predictions),
            "parameters": outcome.parameters,
            "rows_fitted": outcome.final.fitted.rows,
            "features_fitted": len(outcome.final.fitted.kept_columns),
            "warnings": [*about["warnings"], *outcome.warnings],
        }
        write_json(folder / "metrics.json", metrics | {"run": {**about, **facts}})

    def _saved_model(self, about: Mapping[str, Any], data: Dataset, outcome: Outcome) -> SavedModel:
        source = about["trained_on"]
        return SavedModel(
            study=source,
            experiment=about["experiment"],
            feature_set=about["feature_set"],
            level=data.level,
            simulated=self.settings.study(source).simulated,
            columns=data.columns,
            extraction=self.settings.extraction(source),
            predictor=outcome.final,
        )


def _sizes(predictions: pd.DataFrame) -> dict[str, int]:
    return {
        "subjects": predictions["subject"].nunique(),
        "recordings": predictions["recording"].nunique(),
        "rows": len(predictions),
    }
