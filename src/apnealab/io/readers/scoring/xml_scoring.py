"""The XML of the NSRR, Compumedics Profusion, Respironics and Luna. Times count from the EDF's start."""

from __future__ import annotations

import math
from dataclasses import replace
from datetime import timedelta
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from apnealab.core.recording import Array
from apnealab.io.readers.parsing.containers.xml_file import read_xml
from apnealab.io.readers.parsing.scored.names import EPOCH_S, interpret, meaning_of, staged
from apnealab.io.readers.parsing.scored.words import subtype_of
from apnealab.io.readers.parsing.source import Contents, Source
from apnealab.io.readers.parsing.times.clock import DAY_S, NO_DATE, Basis, Clock
from apnealab.io.readers.parsing.times.timestamps import Stamp, split_stamp

#: Profusion's own codes. Any other, such as 6 for movement or 9, is no stage.
_PROFUSION_STAGES = {"0": "wake", "1": "n1", "2": "n2", "3": "n3", "4": "n3", "5": "rem"}


def read(source: Source) -> Contents | None:
    if (root := read_xml(source)) is None:
        return None
    dialects = {
        "PSGAnnotation": ("NSRR XML", _nsrr, ".//ClockTime"),
        "CMPStudyConfig": ("Profusion XML", _profusion, "StartTime"),
        "PatientStudy": ("RML", _rml, ".//Session/RecordingStart"),
        "Annotations": ("Luna XML", _luna, "StartTime"),
    }
    if root.tag not in dialects:
        known = ", ".join(f"{tag} ({format})" for tag, (format, *_) in dialects.items())
        raise source.error(f"is XML with the root {root.tag[:80]}. The roots that are read are {known}.")
    format, fields_of, start_tag = dialects[root.tag]
    fields, clock = fields_of(source, root), edf_start(split_stamp((root.findtext(start_tag) or "").strip()))
    return replace(source.contents(format, clock, **fields), follows_edf=True)


def edf_start(stamp: Stamp | None) -> Clock | None:
    """Places scoring whose EDF is not at hand. Cohorts falsify the date, and sometimes clear the time."""
    if stamp is None or not stamp.time_of_day_s:
        return None
    start = NO_DATE + timedelta(seconds=stamp.time_of_day_s % DAY_S)
    return Clock(start, Basis.TIME_OF_DAY, hint="stated start")


def _luna(source: Source, root: Element) -> dict[str, Any]:
    if root.find("Instances") is None:
        raise source.error("holds no scoring: it has no Instances.")
    entries = root.findall("Instances/Instance")
    names = [entry.findtext("Class") or entry.get("class", "") for entry in entries]
    subtypes = [subtype_of((entry.findtext("Name") or "")[:100]) for entry in entries]
    return interpret(source, *_spans_s(source, entries), [name.strip() for name in names], subtypes)


def _nsrr(source: Source, root: Element) -> dict[str, Any]:
    if root.find("ScoredEvents") is None:
        raise source.error("holds no scoring: it has no ScoredEvents.")
    entries = root.findall("ScoredEvents/ScoredEvent")
    return _scored_events(source, [e for e in entries if e.find("ClockTime") is None or _is_event(source, e)])


def _is_event(source: Source, entry: Element) -> bool:
    return meaning_of(_name(entry), source) != "marker"


def _profusion(source: Source, root: Element) -> dict[str, Any]:
    codes = [(stage.text or "").strip() for stage in root.findall("SleepStages/SleepStage")]
    if root.find("ScoredEvents") is None and not codes:
        raise source.error("holds no scoring: it has neither ScoredEvents nor SleepStages.")
    entries = root.findall("ScoredEvents/ScoredEvent")
    fields = _scored_events(source, entries) if entries or not codes else {}
    meanings = [_PROFUSION_STAGES.get(code) or meaning_of(code, source) or "unscored" for code in codes]
    if set(meanings) - {"unscored"} or not fields:
        epoch_s = _seconds(source, root.findtext("EpochLength") or str(EPOCH_S))
        if not epoch_s >= 1:
            raise source.error(f"has an EpochLength of {epoch_s:g} s.")
        source.check_length(epoch_s * len(codes))
        fields["stages"] = staged(
            source, epoch_s * np.arange(len(codes)), np.full(len(codes), epoch_s), meanings
        )
    return fields


def _scored_events(source: Source, entries: list[Element]) -> dict[str, Any]:
    names = [_name(entry) for entry in entries]
    if any(name.startswith("Unsure") and meaning_of(name, source) is None for name in set(names)):
        source.warn(
            'has events named "Unsure", which are left out of the AHI. Some cohorts use that name for a kind '
            "of hypopnea: see the cohort's manual."
        )
    return interpret(source, *_spans_s(source, entries), names)


def _spans_s(source: Source, entries: list[Element]) -> tuple[Array, Array]:
    """An event can begin just before the recording does."""
    onset_s = [_seconds(source, entry.findtext("Start"), least_s=-EPOCH_S) for entry in entries]
    duration_s = [_seconds(source, entry.findtext("Duration") or "0") for entry in entries]
    return np.array(onset_s), np.array(duration_s)


def _name(entry: Element) -> str:
    name = (entry.findtext("EventConcept") or entry.findtext("Name") or "").strip()
    return "Movement time" if name == "Movement|6" else name


def _rml(source: Source, root: Element) -> dict[str, Any]:
    events, staging = root.findall(".//ScoringData/Events/Event"), root.find(".//UserStaging")
    stages = [] if staging is None else list(staging.iter("Stage"))
    if not stages and root.find(".//ScoringData/Events") is None:
        raise source.error("holds no scoring: it has neither ScoringData/Events nor UserStaging.")
    # A study that nobody staged still has one stage, which says so.
    if events and all(stage.get("Type") == "NotScored" for stage in stages):
        stages = []
    onset_s = np.array([_seconds(source, element.get("Start")) for element in events + stages])
    duration_s = np.array([_seconds(source, element.get("Duration", "0")) for element in events + stages])
    if stages:
        # Stages mark changes, so the last one runs to the end of the study.
        sessions_s = sum(_seconds(source, e.text) for e in root.findall(".//Session/Duration"))
        last = len(events) + int(onset_s[len(events) :].argmax())
        left_s = max(sessions_s, (onset_s + duration_s).max()) - onset_s[last]
        duration_s[last] = EPOCH_S * max(1, math.ceil(left_s / EPOCH_S))
    return interpret(source, onset_s, duration_s, [element.get("Type", "") for element in events + stages])


def _seconds(source: Source, text: str | None, least_s: float = 0.0) -> float:
    try:
        seconds = float((text or "").replace(",", "."))
    except ValueError:
        seconds = math.nan
    if not least_s <= seconds < math.inf:
        raise source.error(
            f'has a time or length of "{(text or "")[:60]}", which is not a number of seconds.'
        )
    source.check_length(seconds, "Check its times, their unit and the durations.")
    return seconds
