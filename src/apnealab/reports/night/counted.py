"""What the night's page and the terminal say of the events that were counted from the airflow."""

import math
from dataclasses import dataclass

from apnealab.reports.page import duration, number
from apnealab.screening.estimate import severity_name
from apnealab.screening.screened_night import ScreenedNight


@dataclass(frozen=True)
class Headline:
    label: str
    value: str
    unit: str = ""
    note: str = ""


#: By index: its words and its unit.
_ROWS = {
    "ahi": ("Apneas and hypopneas", "/h"),
    "apnea_index": ("Apneas", "/h"),
    "obstructive_index": ("Obstructive apneas", "/h"),
    "central_index": ("Central apneas", "/h"),
    "mixed_index": ("Mixed apneas", "/h"),
    "hypopnea_index": ("Hypopneas", "/h"),
    "supine_ahi": ("While supine", "/h"),
    "nonsupine_ahi": ("While not supine", "/h"),
    "rem_ahi": ("In REM sleep", "/h"),
    "nrem_ahi": ("In NREM sleep", "/h"),
    "mean_apnea_s": ("Mean apnea", "s"),
    "mean_hypopnea_s": ("Mean hypopnea", "s"),
    "longest_s": ("Longest event", "s"),
    "hypoxic_burden": ("Hypoxic burden", "%·min/h"),
    "hours": ("Time counted", "h"),
    "supine_hours": ("Time supine", "h"),
}


def counted_answer(findings: ScreenedNight) -> tuple[Headline, str] | None:
    """The index, and how it came about. None for a night without airflow."""
    if not findings.has_airflow:
        return None
    count, test = findings.count, findings.extraction.home_test
    values = count.indices
    if math.isnan(values["apnea_index"]) or test is None:
        return Headline("Counted AHI", "cannot tell"), count.reason or ""
    time = f"in {duration(3600 * values['hours'])} of {count.denominator}"
    awake = "" if count.denominator == "sleep" else " Time awake lowers it, since there are no sleep stages."
    how = f"Counted after the AASM's rules. {test.sensors}{awake}"
    if count.reason:
        return Headline("Counted apneas", number(values["apnea_index"]), " /h", time), f"{count.reason} {how}"
    label = "Counted AHI" if count.denominator == "sleep" else "Counted REI"
    note = f"{severity_name(values['ahi'])}; {values['events']:.0f} events {time}"
    name = "" if count.denominator == "sleep" else "The respiratory event index (REI) is a home test's AHI. "
    return Headline(label, number(values["ahi"]), " /h", note), name + how


def counted_details(findings: ScreenedNight) -> list[Headline]:
    """The few that a terminal shows under the index."""
    values = findings.count.indices

    def listed(**names: str) -> str:
        return ", ".join(f"{words} {number(values[key])}" for key, words in names.items() if values[key] >= 0)

    kinds = listed(obstructive_index="obstructive", central_index="central", mixed_index="mixed")
    notes = {"apnea_index": kinds, "hypopnea_index": "", "supine_ahi": listed(nonsupine_ahi="not supine")}
    notes |= {"rem_ahi": listed(nrem_ahi="NREM"), "hypoxic_burden": ""}
    return [
        Headline(_ROWS[key][0], number(values[key]), f" {_ROWS[key][1]}", note)
        for key, note in notes.items()
        if not math.isnan(values[key]) and not math.isnan(values["ahi"])
    ]


def index_table(findings: ScreenedNight) -> tuple[list[str], list[tuple[str, str, list[float]]]]:
    """The columns that the night has, of "Counted" and "Scored", and each row's words, unit and values."""
    sides = {"Counted": findings.count.indices, "Scored": findings.scored_indices}
    sides = {name: values for name, values in sides.items() if not math.isnan(values["hours"])}
    rows = [(words, unit, [values[key] for values in sides.values()]) for key, (words, unit) in _ROWS.items()]
    return list(sides), [row for row in rows if not all(map(math.isnan, row[2]))]
