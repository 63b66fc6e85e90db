"""Each run's features and labels, read back for the permutation test of whether they carry signal."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from apnealab.core.columns import ParquetColumns
from apnealab.core.fingerprints import digest
from apnealab.core.recording import Array
from apnealab.core.storage import atomic, read_parquet
from apnealab.features import GROUPS
from apnealab.metrics.permutation import Shuffler
from apnealab.metrics.signal import MAX_ROWS, Question, Segments, labels_of, signal_p_values, statistics
from apnealab.settings.extraction import CONTEXT_MARK
from apnealab.store.moments import StoredMoments
from apnealab.store.results import Run, StudyResults

#: The windows of 1,000 nights take a gigabyte, so they are read a few features at a time.
_VALUES_AT_ONCE = 4_000_000


def signal_in_features(
    results: StudyResults, predictions: Sequence[tuple[Run, pd.DataFrame]], primary: Collection[Run] = ()
) -> dict[Run, tuple[float, float]]:
    """For each run but the baselines: the p-value of its features alone, and adjusted for the whole study.

    Runs on the same rows and features share one test. The ``primary`` ones are adjusted only for each other.
    """
    trained = [(run, table) for run, table in predictions if run.about["model"] != "baseline"]
    # The lowest seed, so that it does not depend on the order of the runs.
    seed = min((run.about["settings"]["validation"]["seed"] for run, _ in trained), default=0)
    questions: dict[str, Question | None] = {}
    keys = {}
    for run, table in trained:
        rows = table[["recording", "subject", "truth"]]
        facts = (run.about["experiment"], run.about.get("site"), _reads_windows(run), run.inputs)
        key = keys[run] = digest(*facts, int(pd.util.hash_pandas_object(rows, index=False).sum()))
        if key not in questions:
            kept = results.work / "signal" / f"{digest(key, run.about['data_hash'], seed, MAX_ROWS)}.npy"
            questions[key] = _question(results, run, table, seed, kept)
    asked = {key: question for key, question in questions.items() if question}
    if not asked:
        return {}
    shuffler = Shuffler((name for question in asked.values() for name in question.subjects), seed)
    found = {key: statistics(question, shuffler) for key, question in asked.items()}
    p_values: dict[Run, tuple[float, float]] = {}
    for family in (keys, primary):
        tested = {run: keys[run] for run in family if keys.get(run) in found}
        if distinct := list(dict.fromkeys(tested.values())):
            adjusted = dict(zip(distinct, signal_p_values([found[key] for key in distinct]), strict=True))
            p_values |= {run: adjusted[key] for run, key in tested.items()}
    return p_values


def _reads_windows(run: Run) -> bool:
    return run.about["level"] == "window" or bool(run.about.get("from_windows") or run.about.get("inputs"))


def _question(results: StudyResults, run: Run, rows: pd.DataFrame, seed: int, kept: Path) -> Question | None:
    """A command without a run's plugin leaves its features out of the tables, so those are ``kept``."""
    segments = Segments.of(rows["subject"], "onset_s" in rows, seed)
    features = None
    with suppress(OSError, ValueError, EOFError):
        features = np.load(kept)
    if features is None:
        features = _features(results, run, rows, segments)
        if not features.size:
            return None
        if run.about.get("plugins") and features.shape[-1] == len(run.inputs):
            with atomic(kept) as scratch, scratch.open("wb") as file:
                np.save(file, features)
    labels = segments.means(labels_of(rows["truth"], bool(run.about["classes"])))
    return Question(segments.subjects, features, labels, _sites(results, run, rows, segments.subjects))


def _features(results: StudyResults, run: Run, rows: pd.DataFrame, segments: Segments) -> Array:
    """A night's estimate from its windows is tested on the night's mean of each window feature.

    A count of events is tested on the mean and the spread of each trace.
    """
    if run.about.get("from_experiment") == "events":
        traces = [name for name in run.columns if CONTEXT_MARK not in name]
        nights = StoredMoments(results, GROUPS).by_night(traces).reindex(rows["recording"].astype(str))
        return segments.means(nights.to_numpy(float))
    path = results.folder / ("windows.parquet" if _reads_windows(run) else "nights.parquet")
    names = ["recording", "onset_s"] if "onset_s" in rows else ["recording"]
    columns = ParquetColumns(path)
    stored = columns.table(names).astype(rows[names].dtypes.to_dict() | {"recording": str})
    wanted = rows[names].astype({"recording": str})
    places = wanted.merge(stored.drop_duplicates().reset_index(), how="left")["index"]
    found = [np.empty((*segments.starts.shape, 0))]
    features = [name for name in run.inputs if name in columns.names]
    step = max(1, _VALUES_AT_ONCE // max(len(stored), 1))
    for first in range(0, len(features), step):
        table = pd.DataFrame(columns.values(np.ones(len(stored), bool), features[first : first + step]))
        if _reads_windows(run) and "onset_s" not in rows:
            table = table.groupby(stored["recording"]).mean().reindex(wanted["recording"])
        else:
            table = table.reindex(places)
        found.append(segments.means(table.to_numpy()))
    return np.concatenate(found, axis=-1)


def _sites(results: StudyResults, run: Run, rows: pd.DataFrame, subjects: pd.Index) -> Array | None:
    """A run that leaves out sites claims more than that sites differ, so labels stay within their site."""
    if not (column := run.about.get("site")):
        return None
    from apnealab.models.datasets.targets import texts

    nights = read_parquet(results.folder / "nights.parquet", ["recording", column]).set_index("recording")
    first = rows.drop_duplicates("subject")[["subject", "recording"]].astype(str).set_index("subject")
    return pd.factorize(first["recording"].reindex(subjects).map(texts(nights[column])))[0]
