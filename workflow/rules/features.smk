# A job's order is a file with its step's arguments. `Plan` works it out, and engine/jobs.py says when it is due.
from apnealab.workflow.engine.plan import Plan
from apnealab.store.results import TABLES as TABLE_NAMES

session.checkpoints = checkpoints
TABLES = ["results/{study}/" + name for name in TABLE_NAMES]


wildcard_constraints:
    study=r"[^/.][^/]*",


checkpoint prepare:
    """Simulate or fetch a built-in study."""
    input:
        order=session.order(Plan.prepare),
    output:
        sheet="data/raw/{study}/recordings.csv",
    log:
        "results/{study}/logs/prepare.log",
    wildcard_constraints:
        study=session.known("generated"),
    localrule: True
    priority: 9
    resources:
        mem_mb=500,
    shell:
        session.step("apnealab.workflow.steps.prepare:prepare")


rule extract:
    """Bring a batch of recordings up to date in the store of nights."""
    input:
        # The raw files count by their content, and are not listed here, or their times would count too.
        order=session.order(Plan.extract),
    output:
        touch("results/{study}/.work/batches/{batch}"),
    log:
        "results/{study}/logs/extract-{batch}.log",
    wildcard_constraints:
        study=session.known("sheet"),
        batch="[0-9]+",
    priority: 5
    resources:
        mem_mb=800,
    shell:
        session.step("apnealab.workflow.steps.extract:extract_batch")


rule tables:
    """Join the stored nights and the sheet into the study's tables."""
    input:
        batches=session.each("results/{study}/.work/batches/{batch}", Plan.batches),
        order=session.order(Plan.tables),
    output:
        TABLES,
        "results/{study}/raw_files.csv",
    log:
        "results/{study}/logs/tables.log",
    wildcard_constraints:
        study=session.known("sheet"),
    priority: 6
    resources:
        mem_mb=1000,
    shell:
        session.step("apnealab.workflow.steps.tables:join")


rule pool:
    """Stack the tables of several studies."""
    input:
        tables=session.each(TABLES, Plan.members),
        order=session.order(Plan.pool),
    output:
        TABLES,
    log:
        "results/{study}/logs/tables.log",
    wildcard_constraints:
        study=session.known("pool"),
    priority: 6
    resources:
        mem_mb=lambda w, input: 500 + int(6 * input.size_mb),
    shell:
        session.step("apnealab.workflow.steps.pools:pool")
