"""Which studies a command names, and where the sheet of each is."""

import os
import re
import sys
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from apnealab.core.errors import InputError
from apnealab.core.fingerprints import digest
from apnealab.core.storage import read_json
from apnealab.io.cohorts import COHORTS, DOWNLOADED_BY_USER
from apnealab.io.studies import forgotten
from apnealab.io.studies.sheet import Sheet, read_sheet
from apnealab.settings import load_settings
from apnealab.settings.project import MIN_SUBJECTS, Settings, StudySettings, require_known
from apnealab.settings.yaml_files import read_yaml
from apnealab.store.results import RESULTS, StudyResults

RAW = Path("data/raw")
GENERATED = ("demo", *COHORTS)


def settings_of(project: Path, config_files: Iterable[str], config: Mapping[str, Any]) -> Settings:
    """With ``--directory``, what the working folder lacks is sought beside the Snakefile."""
    for file in config_files:
        read_yaml(Path(file))

    def found(name: Any) -> Any:
        return str(project / name) if name and not Path(name).exists() and (project / name).exists() else name

    params = found("params.yaml")
    if params != "params.yaml":
        print(f"Note: the settings are those of {params}.", file=sys.stderr)
    ours = {key: value for key, value in config.items() if key in Settings.model_fields}
    settings = load_settings(params if Path(params).exists() else None, ours)
    studies = {
        n: study.model_copy(update={"sheet": found(study.sheet)}) for n, study in settings.studies.items()
    }
    changes = {"sheet": found(settings.sheet), "mirror": found(settings.mirror), "studies": studies}
    return with_studies_resolved(
        settings.model_copy(update=changes | {"plugins": tuple(map(found, settings.plugins))})
    )


def with_studies_resolved(settings: Settings) -> Settings:
    """The settings with ``run`` naming exactly the studies to run, the user's own among them."""
    studies, run = dict(settings.studies), settings.run
    if "all" in run:
        at_hand = [
            name for name in studies if name not in DOWNLOADED_BY_USER or not is_generated(settings, name)
        ]
        run = (*at_hand, *(name for name in run if name != "all"))
    if settings.sheet:
        sheet = _sheet_file(settings.sheet)
        folder = re.sub(r"^[. -]|[^\w .+()-]", "_", sheet.parent.resolve().name) or "study"
        name = (not settings.pool and settings.name) or folder
        # A folder that merely shares a listed study's name must not take on its settings.
        same = name in studies and sheet_path(settings, name).resolve() == sheet.resolve()
        studies[name] = (studies[name] if same else settings.own_study).model_copy(
            update={"sheet": str(_located(sheet))}
        )
        run = (name,)
    if settings.pool:
        name = settings.name or "+".join(settings.pool)
        if len(settings.pool) < 2 or name in studies:
            raise InputError(
                "params.yaml or --config: pool takes two studies or more, and a name not in use."
            )
        studies[name], run = settings.own_study.model_copy(update={"pool": settings.pool}), (name,)
    studies = _remembered(settings.own_study, studies) | studies
    run = tuple(dict.fromkeys([*run, *(study for pair in settings.transfer for study in pair.split(":"))]))
    try:
        require_known("study", run, studies)
        require_known("study", [member for name in run for member in studies[name].pool], studies)
    except ValueError as error:
        raise InputError(f"params.yaml or --config: {error}") from None
    settings = settings.model_copy(update={"studies": studies, "run": run})
    for name in run:
        _check_source(settings, name)
        if studies[name].pool:
            simulated = any(studies[one].simulated for one in (name, *studies[name].pool))
            studies[name] = studies[name].model_copy(update={"simulated": simulated})
    return settings


def _remembered(defaults: StudySettings, known: Collection[str]) -> dict[str, StudySettings]:
    """The studies that an earlier ``sheet=`` or ``pool=`` made, for the sake of rules on their files."""
    found = {}
    for file in RESULTS.glob("[!.]*/study.json"):
        with suppress(OSError, ValueError, KeyError):
            if (name := file.parent.name) not in known:
                about = read_json(file)
                source = {"sheet": about.get("sheet"), "pool": tuple(about.get("pool", ()))}
                source["reference"] = about.get("extraction", {}).get("reference", "scoring")
                found[name] = defaults.model_copy(
                    update=source | {"simulated": defaults.simulated or about["simulated"]}
                )
    sheets = {name: one for name, one in found.items() if one.sheet and Path(one.sheet).is_file()}
    return sheets | {
        name: one for name, one in found.items() if one.pool and {*one.pool} <= {*known, *sheets}
    }


def _check_source(settings: Settings, name: str) -> None:
    study = settings.studies[name]
    if not (study.sheet or study.pool or name in GENERATED):
        raise InputError(f"params.yaml: studies.{name} needs a sheet, the path of its recordings.csv.")
    for member in study.pool:
        if settings.studies[member].pool:
            raise InputError(
                f"params.yaml: the pool {name} names {member}, a pool. Name its studies instead."
            )
    for other in (*study.pool, *settings.trained_on(name)):
        ours, theirs = settings.extraction(name), settings.extraction(other)
        if (ours.window_s, ours.hop_s) != (theirs.window_s, theirs.hop_s):
            raise InputError(f"params.yaml: {other} and {name} need the same window_s and hop_s.")
        if other in study.pool and ours.reference != theirs.reference:
            raise InputError(f"params.yaml: {other} and the pool {name} need the same reference.")
    for member in study.pool:
        _check_source(settings, member)


def _sheet_file(given: str) -> Path:
    sheet = Path(given).expanduser()
    return sheet / "recordings.csv" if sheet.is_dir() else sheet


def is_generated(settings: Settings, study: str) -> bool:
    return not (settings.study(study).sheet or settings.study(study).pool)


def kind_of(settings: Settings, study: str) -> tuple[str, ...]:
    """Snakemake clears a rule's output before it runs, so a user's own sheet must never be ``generated``."""
    if settings.study(study).pool:
        return ("pool",)
    return ("sheet", "generated") if study in GENERATED and is_generated(settings, study) else ("sheet",)


def sheet_path(settings: Settings, study: str) -> Path:
    """From the project's folder if it lies inside, so that the folder can move, and in full otherwise."""
    given = settings.study(study).sheet
    return _located(_sheet_file(given)) if given else RAW / study / "recordings.csv"


def _located(path: Path) -> Path:
    for full in (Path(os.path.abspath(path)), path.parent.resolve() / path.name):  # noqa: PTH100
        if full.is_relative_to(Path.cwd()) and full.resolve() == path.resolve():
            return full.relative_to(Path.cwd())
    return path.parent.resolve() / path.name


def checked_sheet(settings: Settings, study: str) -> Sheet:
    sheet = read_sheet(sheet_path(settings, study), settings, settings.on_bad_recording == "stop")
    # Reading leaves a forgotten recording out, unless the sheet has moved since.
    gone = forgotten.in_study(study)
    if rows := [row.where for row in sheet.rows if gone and digest(row.recording) in gone]:
        raise InputError(
            f"{rows[0]}: this recording was forgotten. Delete the row, or see docs/how-to/forget.md."
        )
    missing = [message for row in sheet.rows for message in row.missing]
    if missing and settings.on_bad_recording == "stop":
        more = f" {len(missing) - 1} more are missing; `apnealab check` lists them."
        raise InputError(missing[0] + more if len(missing) > 1 else missing[0])
    if study in settings.run and (count := len({row.subject for row in sheet.rows})) < MIN_SUBJECTS:
        raise InputError(
            f"{sheet.path} has {count} subject(s), and leaving one subject out needs at least "
            f"{MIN_SUBJECTS}. To analyse a single night, use `apnealab screen`."
        )
    return sheet


def refuse_a_taken_name(settings: Settings, study: str, sheet: Sheet | None) -> None:
    """Results are kept by the study's name, which a second sheet may happen to share."""
    results = StudyResults.of(study)
    try:
        read_json(results.folder / "study.json")
    except (OSError, ValueError):
        return
    chosen, earlier = settings.study(study), results.about.get("sheet", "") or _sheet_in_format_1(results)
    if chosen.pool and results.about.get("pool"):
        return
    if earlier and not chosen.pool and Path(earlier).resolve() == sheet_path(settings, study).resolve():
        return
    if sheet and not results.about.get("pool") and not (earlier and Path(earlier).exists()):
        # The sheet has moved if it lists the same nights, or if the user has given it this name.
        nights = {(item["recording"], item["subject"]) for item in results.about["recordings"]}
        named = settings.name == study or not settings.sheet
        if named or nights == {(row.recording, row.subject) for row in sheet.rows}:
            return
    elif not earlier and not results.about.get("pool") and not chosen.pool:
        return
    raise InputError(
        f"{results.folder} holds the study of {earlier or 'other recordings'}, which this one would "
        f'overwrite. Give this one a name of its own: add name="{study}-2" to --config beside its sheet or '
        "pool, or list it under `studies` in params.yaml. If it is the same study and its old sheet is gone, "
        f'pass name="{study}". To start afresh, delete {results.folder}.'
    )


def _sheet_in_format_1(results: StudyResults) -> str:
    """Its tables do not name their sheet, but each command left a copy of its settings."""
    copies = results.folder.parent.glob(".work/settings-*.json")
    for copy in sorted(copies, key=lambda path: -path.stat().st_mtime):
        if results.name in (settings := read_json(copy)).get("run", ()):
            return settings["studies"][results.name].get("sheet") or str(
                RAW / results.name / "recordings.csv"
            )
    return ""
