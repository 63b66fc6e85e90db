"""What the rules ask of the settings and the sheet: each job's work, and which files it gathers."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from apnealab.core.code_keys import code_digest
from apnealab.core.file_hashes import FileHashes
from apnealab.extraction.plugins import all_groups
from apnealab.io.cohorts import COHORTS, inventory
from apnealab.io.studies.sheet import Sheet
from apnealab.models.shipped import STUDIES
from apnealab.settings.extraction import ContextSettings
from apnealab.settings.project import Settings
from apnealab.settings.reading import ReadingSettings
from apnealab.store.nights import StoredNight
from apnealab.store.results import REPORTS, RESULTS, TABLES, StudyResults
from apnealab.tracking import local_state
from apnealab.workflow.engine import sources
from apnealab.workflow.engine.batches import EXTRACT, Extractions, plan_batches
from apnealab.workflow.engine.designs import Designs, WaitFor
from apnealab.workflow.engine.jobs import Job, stamp_path
from apnealab.workflow.engine.window_runs import WindowRuns
from apnealab.workflow.steps.input_hashes import listing, sheet_digest
from apnealab.workflow.steps.specs import SOURCES

#: The wildcards of each file that a job gathers, for ``session.each``.
Each = list[dict[str, str]]
_NO_CONTEXT = ContextSettings(groups=(), scaled_groups=())
_RANKING = (
    "leaderboard.csv",
    "comparisons.csv",
    "comparators.csv",
    "checks.csv",
    "confounders.csv",
    ".work/skipped.json",
    ".work/summary.txt",
)


class Plan:
    """A rule's job comes from the method of its name. Every method takes the job's wildcards."""

    def __init__(self, settings: Settings, wait_for: WaitFor) -> None:
        self.settings, self._wait_for, self.hashes = settings, wait_for, FileHashes()
        self._groups = cache(lambda study: all_groups(settings.plugins, settings.sample_sets(study)))
        self._reading = ReadingSettings(
            **{name: getattr(settings, name) for name in ReadingSettings.model_fields}
        )
        self._sheet, self._extractions = cache(self._read_sheet), cache(self._plan_extractions)
        self._tables, self._claim = cache(self._plan_tables), cache(self._claim_name)
        self.designs = Designs(settings, self.tables, wait_for, self.hashes)
        self._windows = WindowRuns(settings, self.designs)
        for study in settings.run:
            self._claim(study)

    def studies(self) -> Each:
        return [{"study": study} for study in self.settings.run]

    # From files to tables

    def prepare(self, study: str) -> Job:
        module = "apnealab.io.simulator" if study == "demo" else f"apnealab.io.cohorts.{COHORTS[study]}"
        demo, folder = self.settings.demo if study == "demo" else None, sources.RAW / study
        return _job(
            "prepare:prepare",
            {"module": module, "folder": folder, "demo": demo},
            depends_on=(code_digest(module), inventory(folder, self.settings.mirror)),
            leaves=[folder / "recordings.csv"],
        )

    def _claim_name(self, study: str) -> None:
        for name in (study, *self.settings.study(study).pool):
            user_sheet = self._sheet(name) if self.settings.study(name).sheet else None
            sources.refuse_a_taken_name(self.settings, name, user_sheet)

    def _read_sheet(self, study: str) -> Sheet:
        return sources.checked_sheet(self.settings, study)

    def _prepared(self, study: str) -> None:
        self._claim(study)
        for name in (study, *self.settings.study(study).pool):
            if sources.is_generated(self.settings, name):
                self._wait_for("prepare", study=name)

    def _plan_extractions(self, study: str) -> Extractions:
        settings = (self._reading, self._extraction(study), self.settings.on_bad_recording)
        return plan_batches(self._sheet(study), self._groups(study), settings, self.hashes)

    def _extraction(self, study: str) -> Any:
        """The context columns are added when the groups are joined."""
        return self.settings.extraction(study).model_copy(update={"context": _NO_CONTEXT})

    def extract(self, study: str, batch: str) -> Job:
        planned, results = self._extractions(study), StudyResults.of(study)
        names, receipt = planned.batches[int(batch)], results.work / "batches" / batch
        keys = planned.keys
        stale = [n for n in names if not StoredNight.of(results, n).stamp.holds(keys[n], self.hashes)]
        # A job that has nothing to do runs only if it is forced, and is then meant to compute it all again.
        afresh = not stale and receipt.exists()
        arguments = {
            "study": study,
            "sheet": sources.sheet_path(self.settings, study),
            "nights": {
                n: {"source": planned.sources[n], "key": keys[n]} for n in (names if afresh else stale)
            },
            "reading": self._reading,
            "reading_code": planned.reading_code,
            "extraction": self._extraction(study),
            "codes": planned.codes,
            "plugins": self.settings.plugins,
            "skip_bad": self.settings.on_bad_recording == "skip",
            "afresh": afresh,
        }
        return Job(EXTRACT, arguments, holds=not stale, leaves=[receipt])

    def batches(self, study: str) -> Each:
        self._prepared(study)
        return [{"batch": str(number)} for number in range(len(self._extractions(study).batches))]

    def members(self, study: str) -> Each:
        return [{"study": name} for name in self.settings.study(study).pool]

    def tables(self, study: str) -> Job:
        self._prepared(study)
        return self._tables(study)

    def pool(self, study: str) -> Job:
        return self.tables(study)

    def _plan_tables(self, study: str) -> Job:
        chosen, makes = self.settings.study(study), _in(study, *TABLES)
        if chosen.pool:
            arguments = {"study": study, "members": chosen.pool, "simulated": chosen.simulated}
            return _job("pools:pool", arguments, makes, [self._tables(n).key for n in chosen.pool])
        planned, sheet = self._extractions(study), self._sheet(study)
        arguments = {
            "study": study,
            "sheet": sheet.path,
            "sheet_hash": sheet_digest(sheet),
            "groups": list(self._groups(study)),
            "reading": self._reading,
            "extraction": self.settings.extraction(study),
            "simulated": chosen.simulated,
            "sources": planned.sources,
            "files": [*listing("", {"sheet": [sheet.path]}, self.hashes), *planned.files],
        }
        return _job("tables:join", arguments, makes + _in(study, "raw_files.csv"), planned.keys)

    # From tables to runs

    def design(self, study: str, scope: str, key: str) -> Job:
        return self.designs.job(study, scope)

    def trained_on(self, study: str, **_: str) -> Each:
        return [{"study": name} for name in self.settings.trained_on(study)]

    def train(self, **run: str) -> Job:
        spec = self.designs.spec(**run)
        return Job(spec.step, {"spec": spec}, [spec.run.folder])

    def check(self, **run: str) -> Job:
        return self.train(**run)

    def transferred(self, **run: str) -> Each:
        check = self.designs.spec(**run).check
        return [{"study": check.trained_on}] if check and check.trained_on else []

    def from_windows(self, **run: str) -> Job:
        spec = self._windows.named(**run)
        return _job("from_windows:score_nights", {"spec": spec}, [spec.run.folder])

    def window_run(self, **run: str) -> Each:
        spec = self._windows.named(**run)
        return [] if self._windows.source_is_stored(spec) else [{"experiment": SOURCES[spec.counted]}]

    # From runs to people

    def asked_design(self, study: str) -> Each:
        return [self.designs.finished(study)]

    def runs(self, study: str) -> Each:
        """The folders of its runs and checks."""
        specs: list[Any] = [*self.designs.lineup(study).specs, *self._windows.of(study)]
        return [{"folder": str(spec.run.folder)} for spec in specs]

    def compare(self, study: str) -> Job:
        lineup = self.designs.lineup(study)
        keys = {spec.run.folder: spec.key for spec in lineup.specs}
        keys |= {spec.run.folder: spec.key for spec in self._windows.of(study)}
        keys |= {run.folder: run.about["key"] for run in lineup.stored}
        shown = self.settings.model_copy(update={"studies": {study: self.settings.studies[study]}})
        arguments = {
            "settings": shown.model_dump(mode="json", exclude={"run", "sheet", "name", "pool", "mirror"}),
            "study": study,
            "runs": [{"folder": folder} for folder in sorted(keys)],
            "skipped": lineup.design.skipped | self._windows.skipped(study),
        }
        depends_on = sorted(keys.values()), self._tables(study).key
        return _job("compare:compare", arguments, _in(study, *_RANKING), depends_on)

    def learning_curves(self, study: str) -> Job:
        arguments = {"study": study, "plugins": self.settings.plugins}
        return _job("curves:draw", arguments, _in(study, "learning_curves.csv"), self.compare(study).key)

    def with_curves(self, study: str) -> Each:
        return [{"study": study}] if self.settings.report.learning_curve else []

    def report(self, study: str) -> Job:
        arguments = {"study": study, "settings": self.settings.report}
        return _job(
            "publish:report",
            arguments,
            [REPORTS / study, *_in(study, ".work/figures")],
            self.compare(study).key,
        )

    def night(self, study: str, night: str) -> Job:
        page, report = REPORTS / study / "nights" / f"{night}.html", stamp_path("report", study=study)
        return _job("publish:night", {"study": study, "name": night}, [page], amends=report)

    def report_first(self, study: str, night: str) -> Each:
        """Looking at a night of a finished study that this command does not run must train nothing."""
        files = (REPORTS / study / "index.html", RESULTS / study / "leaderboard.csv")
        return [{"study": study}] if study in self.settings.run or not all(map(Path.exists, files)) else []

    def index(self) -> Job:
        return _job("publish:index", {}, [REPORTS / "index.html"])

    def on_a_server(self, study: str) -> Each:
        return [] if local_state.is_local() else [{"study": study}]

    def track(self, study: str) -> Job:
        receipt = StudyResults.of(study).work / "tracked.txt"
        logged = local_state.is_local() and receipt.exists()
        logged = logged and receipt.read_bytes() == local_state.of(study).encode()
        job = _job("publish:track", {"study": study}, [receipt], self.compare(study).key)
        return job if logged else replace(job, holds=False)

    def shipped_cohorts(self) -> Each:
        return [{"study": study} for study in STUDIES]

    def shipped_models(self) -> Job:
        return _job("shipped:rebuild", {"folder": (folder := RESULTS / "shipped_models")}, leaves=[folder])


def _job(step: str, *work: Any, **more: Any) -> Job:
    return Job(f"apnealab.workflow.steps.{step}", *work, **more)


def _in(study: str, *names: str) -> list[Path]:
    return [RESULTS / study / name for name in names]
