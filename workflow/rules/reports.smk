from apnealab.workflow.engine.plan import Plan


rule report:
    """The study's page, with its figures and tables."""
    input:
        leaderboard="results/{study}/leaderboard.csv",
        comparisons="results/{study}/comparisons.csv",
        checks="results/{study}/checks.csv",
        confounders="results/{study}/confounders.csv",
        nights="results/{study}/nights.parquet",
        detectors="results/{study}/detectors.csv",
        about="results/{study}/study.json",
        curves=session.each("results/{study}/learning_curves.csv", Plan.with_curves),
        order=session.order(Plan.report),
    output:
        "reports/{study}/index.html",
        report(
            directory("results/{study}/.work/figures"),
            patterns=["{figure}.png"],
            category="{study}",
            subcategory="Figures",
        ),
    log:
        "results/{study}/logs/report.log",
    wildcard_constraints:
        study=session.known(),
    priority: 2
    resources:
        mem_mb=1000,
    shell:
        session.step("apnealab.workflow.steps.publish:report")


rule night:
    """One night beside its out-of-fold predictions. The report makes the worst few by itself."""
    input:
        report=session.each("reports/{study}/index.html", Plan.report_first),
        order=session.order(Plan.night),
    output:
        "reports/{study}/nights/{night}.html",
    log:
        "results/{study}/logs/nights/{night}.log",
    wildcard_constraints:
        night=".+",
    localrule: True
    resources:
        mem_mb=500,
    shell:
        session.step("apnealab.workflow.steps.publish:night")


rule index:
    """The page that links every study's report."""
    input:
        pages=session.each("reports/{study}/index.html", Plan.studies),
        order=session.order(Plan.index),
    output:
        "reports/index.html",
    log:
        "results/.work/logs/index.log",
    localrule: True
    resources:
        mem_mb=300,
    shell:
        session.step("apnealab.workflow.steps.publish:index")


rule track:
    """Bring MLflow into line with the study's leaderboard."""
    input:
        leaderboard="results/{study}/leaderboard.csv",
        checks="results/{study}/checks.csv",
        # A server can be out of reach, so logging to one waits until all else is done.
        last=session.each("reports/index.html", Plan.on_a_server),
        order=session.order(Plan.track),
    output:
        "results/{study}/.work/tracked.txt",
    log:
        "results/{study}/logs/track.log",
    wildcard_constraints:
        study=session.known(),
    localrule: True
    priority: 2
    resources:
        mem_mb=1000,
    shell:
        session.step("apnealab.workflow.steps.publish:track")


rule tracked:
    """Every study is in MLflow."""
    input:
        receipts=session.each("results/{study}/.work/tracked.txt", Plan.studies),
    output:
        touch("results/.work/tracked.json"),
    log:
        "results/.work/logs/tracked.log",
    localrule: True
