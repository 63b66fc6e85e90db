from apnealab.workflow.engine.plan import Plan
from apnealab.store.results import RUN_FILES


wildcard_constraints:
    experiment=r"[^/.][^/]*",
    feature_set="[^/]+",
    model="[^/]+",
    check="[^/]+",
    counted="windows|events",


checkpoint design:
    """Decide which runs the study's data allows, and which of its stored runs are still valid."""
    input:
        windows="results/{study}/windows.parquet",
        nights="results/{study}/nights.parquet",
        events="results/{study}/events.parquet",
        transfers=session.each("results/{study}/windows.parquet", Plan.trained_on),
        order=session.order(Plan.design),
    output:
        "results/{study}/.work/design/{scope}/{key}.json",
    log:
        "results/{study}/.work/design/{scope}/{key}.log",
    wildcard_constraints:
        study=session.known(),
        key="[0-9a-f]+",
    priority: 7
    resources:
        mem_mb=lambda w: session.memory_mb(w.study, copies=4),
    shell:
        session.step("apnealab.workflow.steps.design:design")


rule train:
    """Tune and validate one model on one feature set."""
    input:
        # The order has the hash of the rows and columns that this run reads, so other changes leave it be.
        windows=ancient("results/{study}/windows.parquet"),
        nights=ancient("results/{study}/nights.parquet"),
        order=session.order(Plan.train),
    output:
        # metrics.json, predictions.parquet, subjects.csv and the model
        expand(
            "results/{study}/{experiment}/{feature_set}/{model}/{file}",
            file=RUN_FILES,
            allow_missing=True,
        ),
    log:
        "results/{study}/logs/train/{experiment}/{feature_set}/{model}.log",
    wildcard_constraints:
        study=session.known(),
        model="[^/.]+",
    threads: session.threads
    resources:
        mem_mb=lambda w, threads: session.memory_mb(w.study, copies=4 + 2 * threads),
    shell:
        session.step("apnealab.workflow.steps.train:train")


rule from_windows:
    """Answer a question about the night with the AHI of an `apnea` or `events` run, for held-out subjects."""
    input:
        window_run=session.each(
            "results/{study}/{experiment}/{feature_set}/{model}/predictions.parquet",
            Plan.window_run,
        ),
        nights=ancient("results/{study}/nights.parquet"),
        order=session.order(Plan.from_windows),
    output:
        expand(
            "results/{study}/{experiment}/{feature_set}/{model}.{counted}/{file}",
            file=RUN_FILES,
            allow_missing=True,
        ),
    log:
        "results/{study}/logs/train/{experiment}/{feature_set}/{model}.{counted}.log",
    wildcard_constraints:
        study=session.known(),
        model="[^/.]+",
    localrule: True
    resources:
        mem_mb=300,
    shell:
        session.step("apnealab.workflow.steps.from_windows:score_nights")


rule check:
    """Score one model in the leakage audit, on a declared split, or as trained on another study."""
    input:
        windows=ancient("results/{study}/windows.parquet"),
        nights=ancient("results/{study}/nights.parquet"),
        transferred=session.each(
            "results/{study}/{experiment}/{feature_set}/{model}/model/model.json",
            Plan.transferred,
        ),
        order=session.order(Plan.check),
    output:
        expand(
            "results/{study}/checks/{check}/{experiment}/{feature_set}/{model}/{file}",
            file=RUN_FILES,
            allow_missing=True,
        ),
    log:
        "results/{study}/logs/{check}/{experiment}/{feature_set}/{model}.log",
    wildcard_constraints:
        study=session.known(),
        model="[^/.]+",
    threads: session.threads
    resources:
        mem_mb=lambda w, threads: session.memory_mb(w.study, copies=4 + 2 * threads),
    shell:
        session.step("apnealab.workflow.steps.checks:check")


rule compare:
    """Rank every run that is valid for the study's present data, with paired differences."""
    input:
        nights="results/{study}/nights.parquet",
        about="results/{study}/study.json",
        design=session.each("results/{study}/.work/design/{scope}/{key}.json", Plan.asked_design),
        runs=session.each("{folder}/predictions.parquet", Plan.runs),
        order=session.order(Plan.compare),
    output:
        leaderboard=report("results/{study}/leaderboard.csv", category="{study}", subcategory="Tables"),
        comparisons=report("results/{study}/comparisons.csv", category="{study}", subcategory="Tables"),
        comparators=report("results/{study}/comparators.csv", category="{study}", subcategory="Tables"),
        checks="results/{study}/checks.csv",
        confounders="results/{study}/confounders.csv",
    log:
        "results/{study}/logs/compare.log",
    wildcard_constraints:
        study=session.known(),
    priority: 3
    resources:
        mem_mb=800,
    shell:
        session.step("apnealab.workflow.steps.compare:compare")


rule learning_curves:
    """Train each experiment's best model again on fewer subjects."""
    input:
        windows="results/{study}/windows.parquet",
        nights="results/{study}/nights.parquet",
        leaderboard="results/{study}/leaderboard.csv",
        order=session.order(Plan.learning_curves),
    output:
        "results/{study}/learning_curves.csv",
    log:
        "results/{study}/logs/learning_curves.log",
    wildcard_constraints:
        study=session.known(),
    threads: session.threads
    resources:
        mem_mb=lambda w, threads: session.memory_mb(w.study, copies=4 + 2 * threads),
    shell:
        session.step("apnealab.workflow.steps.curves:draw")
