from apnealab.workflow.engine.plan import Plan


rule shipped_models:
    """Fit the models that come with the package again, and score them on cohorts that they did not see."""
    input:
        windows=session.each("results/{study}/windows.parquet", Plan.shipped_cohorts),
        nights=session.each("results/{study}/nights.parquet", Plan.shipped_cohorts),
        order=session.order(Plan.shipped_models),
    output:
        "results/shipped_models/spo2.json",
        "results/shipped_models/heart.json",
        "results/shipped_models/partial_fits.json",
        "results/shipped_models/fingerprints.json",
        "results/shipped_models/scores.csv",
    log:
        "results/shipped_models/rebuild.log",
    localrule: True
    resources:
        mem_mb=2000,
    shell:
        session.step("apnealab.workflow.steps.shipped:rebuild")
