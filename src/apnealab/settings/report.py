"""What a study's report needs to be told."""

from typing import Annotated

from pydantic import Field, PositiveFloat, field_validator

from apnealab.settings.base import Names, Section

Share = Annotated[float, Field(gt=0, lt=1)]


class ReportSettings(Section):
    """The section ``report`` of ``params.yaml``."""

    #: For predictive values: one share, or one for each AHI cut-off. Without it, the study's own counts.
    prevalence: Share | dict[PositiveFloat, Share] | None = None
    #: In the clinic's words: one rule, or one for each study.
    hypopnea_rule: str | dict[str, str] | None = None
    learning_curve: bool = False
    #: How many nights get a page without being asked for.
    worst_nights: Annotated[int, Field(ge=0)] = 3
    #: Columns of the sheet that must not predict the label, beside those named like a site or a device.
    confounders: Names = ()
    #: Also write every figure of the page as SVG and PDF, and every table as LaTeX.
    all_formats: bool = False

    @field_validator("prevalence", mode="before")
    @classmethod
    def _is_no_percentage(cls, given: object) -> object:
        for share in given.values() if isinstance(given, dict) else [given]:
            if isinstance(share, int | float) and not 0 < share < 1:
                raise ValueError(f"{share:g} is not a share between 0 and 1. Write 20% as 0.2.")
        return given

    def prevalence_at(self, cut_off: float) -> float | None:
        return self.prevalence.get(cut_off) if isinstance(self.prevalence, dict) else self.prevalence

    def hypopnea_rule_of(self, study: str) -> str | None:
        rule = self.hypopnea_rule
        return rule.get(study) if isinstance(rule, dict) else rule
