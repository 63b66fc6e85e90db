"""The registered model of an experiment, and its alias ``best``."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import mlflow
from mlflow.entities.model_registry import ModelVersion, RegisteredModel

from apnealab.tracking.experiments import all_pages, note
from apnealab.tracking.identity import OWNER_TAG, own_name, project_id
from apnealab.tracking.internals import VERSIONS_TAG
from apnealab.tracking.local_state import is_local

BEST_ALIAS = "best"


@dataclass(frozen=True)
class Leader:
    run_id: str
    model_id: str
    description: str


def find_model(client: mlflow.MlflowClient, name: str) -> RegisteredModel | None:
    return next(iter(client.search_registered_models(f"name = '{name}'")), None)


@dataclass(frozen=True)
class Registry:
    client: mlflow.MlflowClient
    project: str | None
    #: The IDs of this project's runs.
    runs: Collection[str]

    def set_best(self, name: str, leader: Leader | None) -> None:
        """Without a leader the alias is removed. Another project's registered model is left as it is."""
        client = self.client
        name, registered = self._project_model(name, announce=leader is not None)
        now = registered and registered.aliases.get(BEST_ALIAS)
        if not leader:
            if now:
                client.delete_registered_model_alias(name, BEST_ALIAS)
            return
        if not registered:
            client.create_registered_model(name, None if is_local() else {OWNER_TAG: self.project})
        uri = f"models:/{leader.model_id}"
        same = (one for one in self._versions(name) if (one.source, one.run_id) == (uri, leader.run_id))
        version = next(same, None) or client.create_model_version(
            name, uri, leader.run_id, description=leader.description, model_id=leader.model_id
        )
        listed = json.loads(client.get_logged_model(leader.model_id).tags.get(VERSIONS_TAG, "[]"))
        if (name, str(version.version)) not in {(one["name"], str(one["version"])) for one in listed}:
            listed.append({"name": name, "version": version.version})
            client.set_logged_model_tags(leader.model_id, {VERSIONS_TAG: json.dumps(listed)})
        if str(version.version) != str(now):
            client.set_registered_model_alias(name, BEST_ALIAS, version.version)

    def _project_model(self, name: str, announce: bool) -> tuple[str, RegisteredModel | None]:
        fallback = find_model(self.client, own_name(name, self.project)) if self.project else None
        usual = find_model(self.client, name)
        if not fallback and (not usual or self._is_ours(usual)):
            return name, usual
        other = own_name(name, self.project or project_id(create=True) or "")
        if announce:
            note(
                f"models:/{name} belongs to another project. This project's is models:/{other}@{BEST_ALIAS}."
            )
        return other, fallback

    def _is_ours(self, model: RegisteredModel) -> bool:
        """One without an owner's tag belongs to whoever made its best version, or else all its versions."""
        if OWNER_TAG in model.tags:
            return model.tags[OWNER_TAG] == self.project
        if is_local():
            return True
        versions, best = self._versions(model.name), str(model.aliases.get(BEST_ALIAS))
        versions = [one for one in versions if str(one.version) == best] or versions
        return bool(versions) and all(one.run_id in self.runs for one in versions)

    def _versions(self, name: str) -> list[ModelVersion]:
        return list(all_pages(partial(self.client.search_model_versions, f"name = '{name}'")))
