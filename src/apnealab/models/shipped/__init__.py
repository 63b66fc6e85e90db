"""The two models that come with the package. docs/reference/shipped-models.md describes them."""

from collections.abc import Collection
from pathlib import Path

from apnealab.core.storage import read_json
from apnealab.models.shipped.model import ShippedModel

FOLDER = Path(__file__).parent / "files"
#: The cohorts that they learn from.
STUDIES = ("apnea-ecg", "hugcdn2014-oxi", "slpdb")
#: Each model's feature group, by its sensor, the more accurate first.
GROUP_BY_SENSOR = {"spo2": "spo2", "beats": "heart"}
#: The models that were fitted to some of the cohorts only, and the fingerprints of the cohorts' nights.
PARTIAL_FITS, FINGERPRINTS = "partial_fits.json", "fingerprints.json"


def load_shipped(group: str) -> ShippedModel:
    return ShippedModel.load(FOLDER / f"{group}.json")


def load_without(group: str, cohorts: Collection[str]) -> ShippedModel | None:
    """The fit to the most cohorts that has learnt from none of ``cohorts``, if there is one."""
    fits = [load_shipped(group), *map(ShippedModel.of, read_json(FOLDER / PARTIAL_FITS))]
    unseen = [one for one in fits if one.group == group and not set(one.cohorts) & set(cohorts)]
    return max(unseen, key=lambda one: len(one.cohorts), default=None)
