"""Which of a study's stored runs no longer hold, and what has changed under them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from apnealab.core.fingerprints import digest
from apnealab.features.group import Group
from apnealab.models.datasets.experiments import Tables
from apnealab.settings.targets import Target
from apnealab.store.results import Run, StudyResults
from apnealab.workflow.steps.datasets import column_hash, hash_without
from apnealab.workflow.steps.specs import outdated_runs


@dataclass(frozen=True, eq=False)
class StoredRuns:
    """They are judged by the present tables, and by this command's feature sets and plugins."""

    results: StudyResults
    tables: Tables
    feature_sets: Mapping[str, Sequence[str]]
    groups: Mapping[str, Group]
    #: Of some columns, those that a feature set's patterns take in this study.
    select: Callable[[Sequence[str], Sequence[str]], list[str]]
    _hashes: dict[str, str] = field(default_factory=dict, init=False)

    def outdated(self) -> dict[str, list[str]]:
        """By the key of each stored run that no longer holds: what has changed.

        A command that lacks a run's target, feature set or plugin cannot judge it, so the last word stands.
        """
        earlier = outdated_runs(self.results)
        found: dict[str, list[str]] = {}
        for run in (run for run in self.results.stored_runs() if not run.about.get("from_windows")):
            key = run.about["key"]
            changed = [
                what
                for what, same in self._unchanged(run).items()
                if (what in earlier.get(key, ()) if same is None else not same)
            ]
            found |= {key: changed} if changed else {}
        return found

    def _unchanged(self, run: Run) -> dict[str, bool | None]:
        about, columns = run.about, run.columns
        target = Target.model_validate(about["target"]) if about.get("target") else None
        defined = self.tables.targets.get(about["experiment"])
        patterns = self.feature_sets.get(about.get("ablation_of") or about["feature_set"])
        # Format 1 let a column such as "ahi.rem" in unasked.
        patterns = patterns or (("*",) if about["format_version"] == 1 else None)
        plugins = about.get("plugins", {})
        loaded = set(plugins) <= set(self.groups)
        same_data = bool(columns) and self._same_data(run, target, loaded)
        same_code = loaded and all(self.groups[name].fingerprint == code for name, code in plugins.items())
        return {
            "data": same_data,
            "target": target == defined if defined else None,
            "feature set": self.select(columns, patterns) == columns if patterns else None,
            "plugins": same_data or same_code if loaded else None,
        }

    def _same_data(self, run: Run, target: Target | None, loaded: bool) -> bool:
        """Whether the run's own target and columns pick the same values from the present tables."""
        about, columns, simulated = run.about, run.columns, self.results.about["simulated"]
        experiment, moved = about["experiment"], about["trained_on"] != about["study"]
        boundary = about["settings"]["ahi_boundary"] if moved else self.tables.ahi_boundary
        targets = {experiment: target} if target else {}
        tables = replace(self.tables, ahi_boundary=boundary, targets=targets, site=about.get("site"))
        # A transfer is also marked as simulated if the other study is.
        if about["simulated"] != simulated and (simulated or not moved):
            return False
        if any(
            column_hash(tables.nights, name) != code for name, code in about.get("sheet_columns", {}).items()
        ):
            return False
        if not loaded:
            return about["hash_without_plugins"] == hash_without(
                about["plugins"], self.results, tables, experiment, columns
            )
        classes = about["classes"] if moved else ()
        labelled_only = about["format_version"] < 3
        asked = digest(experiment, target, boundary, tables.site, columns, classes, labelled_only)
        if asked not in self._hashes:
            self._hashes[asked] = tables.dataset(experiment, columns, classes).digest(labelled_only)
        return self._hashes[asked] == about["data_hash"]
