"""Whether a study can answer its primary question, which runs do, and when it was declared."""

from collections.abc import Collection

from apnealab.core.storage import write_json
from apnealab.metrics.comparison import Entry
from apnealab.settings.learning import PRETRAINED
from apnealab.settings.primary import Primary
from apnealab.store.results import PRIMARY, StudyResults
from apnealab.workflow.steps.specs import Design

#: Its name among what was not run.
NOT_RUN = "the primary question"


def why_unanswered(primary: Primary, design: Design, pretrained: Collection[str]) -> str | None:
    """``pretrained`` has the models that need another to start from."""
    model, needed = primary.trained, [primary.experiment]
    tasks = [task for task in design.tasks if primary.features in (None, task.feature_set)]
    if primary.source and not primary.is_pretrained:
        needed.append(primary.source)
    for experiment in needed:
        if not any(task.experiment == experiment for task in tasks):
            names = (experiment, f"{experiment} with {primary.features}")
            reason = next(filter(None, map(design.skipped.get, names)), "it has no features")
            return f"{experiment} cannot be run: {reason}"
    if model in design.unfit.get(needed[-1], ()):
        return f"{model} cannot serve {needed[-1]}: {design.skipped[f'{needed[-1]} with {model}']}"
    if model and model in pretrained:
        fitting = [task for task in tasks if task.experiment in (*needed, "apnea")]
        if not any(task.run_name(model) in design.starts for task in fitting):
            reasons = [why for name, why in design.skipped.items() if name.startswith(f"{model} in ")]
            return f"{model} has no model to start from: {'; '.join(reasons)}"
    elif primary.source == "apnea" and not design.windows_give_ahi:
        return "too few subjects have both scored windows and an AHI"
    return None


def candidates(primary: Primary, entries: Collection[Entry]) -> list[Entry]:
    """Of the runs of its experiment."""
    fitting = [one for one in entries if primary.features in (None, one[0]) and one[1] != "baseline"]
    named = [one for one in fitting if primary.model in (None, one[1])]
    if named or not primary.is_pretrained:
        return named
    return [one for one in fitting if one[1].removesuffix(".windows") == PRETRAINED]


def record(results: StudyResults, primary: Primary) -> None:
    """Called before any training. A command that names no primary question leaves the record as it is."""
    earlier = results.primary_questions
    if not earlier or earlier[-1]["question"] != primary.words:
        entry = {"question": primary.words, "after_results": bool(results.stored_runs())}
        write_json(results.folder / PRIMARY, {"declared": [*earlier, entry]})
