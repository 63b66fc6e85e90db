"""apnealab: recordings to feature tables to models to reports and MLflow. The settings are in params.yaml."""

from snakemake.utils import min_version

from apnealab.workflow.engine.session import Session

min_version("9.27")

session = Session(workflow, config)


rule all:
    input:
        "reports/index.html",
        "results/.work/tracked.json",
    default_target: True


include: session.rules("features.smk")
include: session.rules("models.smk")
include: session.rules("reports.smk")
include: session.rules("shipped.smk")


onstart:
    session.start()


onsuccess:
    session.succeed()


onerror:
    session.fail()
