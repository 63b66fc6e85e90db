"""apnealab: recordings to feature tables to models to reports and MLflow. The settings are in params.yaml."""

import sys

from snakemake.utils import min_version

from apnealab.pipeline.plan import Plan
from apnealab.pipeline.supervision import Supervisor, forget_deleted_results

min_version("9.27")

plan = Plan.from_config(config)
supervisor = Supervisor(plan)
if workflow.is_main_process:
    forget_deleted_results(plan)

# The start of every rule's command.
STEP = [sys.executable, "-m", "apnealab.pipeline", str(plan.settings_file)]


wildcard_constraints:
    study="[^/]+",
    batch="[0-9a-f]+",
    part="[a-z]+",
    model="[a-z_]+",


rule all:
    input:
        "reports/index.html",
        "results/.work/tracked.json",
    default_target: True


include: "workflow/rules/features.smk"
include: "workflow/rules/models.smk"
include: "workflow/rules/reports.smk"


onstart:
    supervisor.start()


onsuccess:
    supervisor.succeed()


onerror:
    supervisor.fail()
