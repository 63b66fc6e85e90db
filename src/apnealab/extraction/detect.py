"""Every detector that a recording's sensors allow, in the order in which they need each other."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from apnealab.core.recording import MOTION_AXES, Audio, Events, Recording, Signal, runs
from apnealab.detectors import DETECTORS, aasm, mattress, movement, recovery, sensors, sound_conditions
from apnealab.detectors.adaptive_pauses import find_adaptive_pauses
from apnealab.detectors.desaturations import each_second, find_desaturations
from apnealab.detectors.detection import Detection, Unavailable, only_where, shared_with, touched
from apnealab.detectors.effort_drops import agreed_events, find_effort_drops
from apnealab.detectors.oxygen_dips import find_oxygen_dips, without_movement
from apnealab.detectors.pauses import find_relative_pauses
from apnealab.detectors.position import accelerometer, find_position
from apnealab.detectors.sound_level import LevelMeter, at_least_the_room
from apnealab.detectors.spo2_resolution import Resolution, resolution_of
from apnealab.settings.methods import MethodSettings
from apnealab.signals.arrhythmia import irregular_share
from apnealab.signals.audio_pass import Request, play
from apnealab.signals.sound_quality import SoundQuality

if TYPE_CHECKING:
    from apnealab.detectors.entropy import SilenceFinder

ODI_DROP_PERCENT = 3.0


@dataclass(eq=False)
class DetectorResults:
    settings: MethodSettings
    #: The valid time of each sensor present.
    valid_s: dict[str, float]
    detections: dict[str, Detection] = field(default_factory=dict)
    #: Slow signals derived on the way.
    traces: dict[str, Signal] = field(default_factory=dict)
    #: Why each absent detector could not run.
    notes: dict[str, str] = field(default_factory=dict)
    #: What is wrong with the signals, although they were analysed.
    warnings: list[str] = field(default_factory=list)
    #: Measures of how the night was recorded.
    conditions: dict[str, float] = field(default_factory=dict)
    #: What to say of each sensor if it has no valid time.
    faults: dict[str, str] = field(default_factory=sensors.DEAD.copy)
    #: None if no audio was played.
    sound: SoundQuality | None = None
    #: None without valid SpO2.
    spo2_resolution: Resolution | None = None

    def lack(self, sensor: str) -> str | None:
        """Why a sensor cannot be used, or None if it can."""
        if sensor not in self.valid_s:
            return sensors.ABSENT.get(sensor, f'There is no signal "{sensor}".')
        dead = f'The signal "{sensor}" has no valid reading in the analysed span.'
        return None if self.valid_s[sensor] > 0 else self.faults.get(sensor, dead)

    def lack_among(self, needs: Iterable[Collection[str]], recording: Recording) -> str | None:
        """Why the recording has no usable sensor from one of ``needs``, or None if it has from each."""
        for choices in needs:
            lacks = [self.lack(sensor) for sensor in choices]
            if all(lacks) and not ("questionnaire" in choices and recording.attributes):
                return " ".join(dict.fromkeys(filter(None, lacks)))
        return None

    def too_little(self, valid_s: float, what: str) -> str:
        needed_s = self.settings.min_valid_s
        return f"There are only {valid_s:.0f} s of {what}; a rate per hour needs {needed_s:g} s."

    def enough(self, searched: Signal, what: str) -> Signal:
        if searched.valid_s < self.settings.min_valid_s:
            raise Unavailable(self.too_little(searched.valid_s, what))
        return searched

    def heard(self, trace: str) -> Signal:
        """A trace of the sound, if there is enough of it, with breathing in it, for a rate."""
        signal = self.enough(self.traces[trace], "valid audio")
        if self.sound and not self.sound.breathing:
            raise Unavailable(sound_conditions.NO_BREATHING)
        return signal

    def oxygen(self) -> Signal:
        """The SpO2 trace, if it is long and fast enough to count dips in."""
        if self.spo2_resolution and self.spo2_resolution.too_slow:
            raise Unavailable(self.spo2_resolution.warning)
        return self.enough(self.traces["spo2_percent"], "valid SpO2")

    def needed(self, detector: str) -> Detection:
        if detector not in self.detections:
            raise Unavailable(self.notes[detector])
        return self.detections[detector]

    def attempt(self, detector: str, detect: Callable[[DetectorResults], Detection]) -> None:
        if reasons := [reason for reason in map(self.lack, DETECTORS[detector].sensors) if reason]:
            self.notes[detector] = " ".join(reasons)
            return
        try:
            self.detections[detector] = detect(self).within_searched()
        except Unavailable as reason:
            self.notes[detector] = str(reason)


def run_detectors(
    recording: Recording,
    settings: MethodSettings,
    requests: Iterable[Request] = (),
    progress: Callable[[float], None] | None = None,
    wanted: Collection[str] = DETECTORS,
) -> DetectorResults:
    """Run the detectors on a prepared recording. ``requests`` share their one pass over the audio.

    A costly detector runs only if it is ``wanted``.
    """
    found = DetectorResults(settings, sensors.valid_time_s(recording))
    if rate := sensors.heart_rate(recording):
        found.traces["heart_rate_bpm"] = rate
    if not found.lack("beats") and (irregular := irregular_share(recording.beats_s)) >= 0:
        found.conditions["irregular_rhythm_fraction"] = irregular
    if not found.lack("mattress"):
        bed = mattress.read_bed(recording.signals)
        if (onset_s := mattress.sleep_onset_s(bed, settings.mattress)) is not None:
            found.traces["mattress_stage"] = mattress.stages(bed, onset_s, settings.mattress)
    disturbed = _trace_motion(recording, found)
    if not found.lack("spo2"):
        found.traces["spo2_percent"] = each_second(recording.signals["spo2"])
    if resolution := resolution_of(recording):
        found.spo2_resolution, found.conditions["spo2_resolution_s"] = resolution, resolution.step_s
        found.warnings += filter(None, [resolution.warning])
    found.attempt("desaturations", _desaturations)
    found.attempt("aasm", partial(_home_test, recording=recording))
    found.attempt("oxygen_dips", _oxygen_dips)

    excluded = disturbed if settings.entropy.exclude_motion else Events.none()
    finders, costly = {}, [name for name in ("entropy_guided", "entropy") if name in wanted]
    if recording.audio and recording.audio.rate_hz < sensors.MIN_AUDIO_RATE_HZ:
        found.valid_s["audio"] = 0.0
        found.faults["audio"] = (
            f"The audio is sampled at {recording.audio.rate_hz:g} Hz; "
            f"breathing sounds need {sensors.MIN_AUDIO_RATE_HZ} Hz or more."
        )
    elif recording.audio:
        finders = _listen(
            recording.audio, recording.span_s, found, excluded, requests, progress, bool(costly)
        )
    for name in costly:
        found.attempt(name, partial(_silences, finder=finders.get(name), name=name, excluded=excluded))
    found.attempt("pauses", _pauses)
    found.attempt("pauses_adaptive", _adaptive_pauses)
    found.attempt("recovery", _recovery)
    found.attempt("recovery_db", _recovery_db)
    found.attempt("effort_drops", partial(_effort_drops, moving=False))
    found.attempt("effort_drops_moving", partial(_effort_drops, moving=True))
    found.attempt("combined", _combined)
    return found


def _trace_motion(recording: Recording, found: DetectorResults) -> Events:
    """Adds the position and the accelerometer's traces, and returns the spans that method 2 leaves out."""
    settings = found.settings.motion
    axes = None if found.lack("motion") else accelerometer(recording.signals, settings)
    position = find_position(recording.signals, axes, settings)
    found.warnings += position.warnings
    if (codes := position.codes) is None:
        return Events.none()
    seconds_s = np.arange(math.floor(codes.duration_s + 1e-6)) + 0.5
    each = found.traces["position"] = Signal(codes.at(codes.start_s + seconds_s), 1.0, codes.start_s)
    if axes is None:
        return Events.none()
    raw, activity = [recording.signals[name] for name in MOTION_AXES], movement.activity(axes)
    found.traces.update(activity_m_s2=activity, jump_m_s2=movement.jumps(raw))
    upright = runs(each.values == movement.UPRIGHT, 1.0, each.start_s)
    excluded = Events.none() if position.upright_doubted else upright
    return movement.disturbances(excluded, activity, movement.turns(axes), settings)


def _listen(
    audio: Audio,
    span_s: tuple[float, float],
    found: DetectorResults,
    excluded: Events,
    requests: Iterable[Request],
    progress: Callable[[float], None] | None,
    seek_silences: bool,
) -> dict[str, SilenceFinder]:
    from threadpoolctl import threadpool_limits

    settings = found.settings
    span_s = (min(max(span_s[0], audio.start_s), span_s[1]), span_s[1])
    meter, search = LevelMeter(span_s, settings), None
    if seek_silences and span_s[1] - span_s[0] >= settings.min_valid_s:
        # A study of short clips is spared numba's start-up.
        from apnealab.detectors.entropy import SilenceSearch

        guides = None
        if "desaturations" in found.detections:
            guides = find_desaturations(found.traces["spo2_percent"], settings.entropy.drop_percent)
        search = SilenceSearch(span_s, excluded, settings.entropy, guides)
    finders = search.finders if search else {}
    wishes = [*requests, *meter.requests(), *(search.requests() if search else ())]
    with threadpool_limits(1):
        sound = found.sound = play(audio, span_s, wishes, settings.sound_quality, progress)
        if search:
            search.finish()
    found.valid_s["audio"] = min(sound.valid.valid_s, span_s[1] - span_s[0])
    if sound.inaudible.any():
        found.faults["audio"] = sound_conditions.NO_BREATHING
    if span_s[1] - span_s[0] >= settings.min_valid_s:
        found.warnings += sound_conditions.warnings(sound, settings.sound_quality)
        found.conditions |= sound_conditions.conditions(sound, settings.sound_quality)
    if sound.valid.valid_s:
        meter.fill_gate(sound.room)
        found.traces.update(sound_level_db=meter.level_db, sound_level=meter.level, effort=meter.effort)
        if "entropy" in finders:
            entropy = finders["entropy"].entropy.shifted(-span_s[0]).per_second(span_s[1] - span_s[0])
            found.traces.update(sample_entropy=entropy.shifted(span_s[0]), oral=finders["entropy"].oral)
    return finders


def _desaturations(found: DetectorResults) -> Detection:
    spo2 = found.oxygen()
    return Detection(find_desaturations(spo2, ODI_DROP_PERCENT), spo2)


def _home_test(found: DetectorResults, recording: Recording) -> Detection:
    spo2 = found.oxygen() if "desaturations" in found.detections else None
    test = aasm.score(recording.signals, spo2, recording.span_s, found.settings.aasm)
    found.enough(test.searched, "airflow with a baseline")
    found.warnings += test.warnings
    return test


def _oxygen_dips(found: DetectorResults) -> Detection:
    settings = found.settings.oxygen_dips
    spo2 = found.oxygen()
    dips = find_oxygen_dips(spo2, settings)
    if jumps := found.traces.get("jump_m_s2"):
        dips = without_movement(dips, runs(jumps.values > settings.jump_m_s2, 1.0, jumps.start_s))
    return Detection(dips, spo2)


def _silences(found: DetectorResults, finder: SilenceFinder | None, name: str, excluded: Events) -> Detection:
    searched = found.heard("sound_level_db")
    if len(excluded):
        searched = only_where(searched, ~touched(searched, excluded))
        found.enough(searched, "audio while the sleeper lies still")
    if name == "entropy_guided":
        searched = shared_with(searched, found.needed("desaturations").searched)
        found.enough(searched, "audio together with SpO2")
    assert finder is not None
    return Detection(finder.events, searched)


def _level(found: DetectorResults, trace: str) -> Signal:
    level = found.heard(trace)
    if not found.settings.level.supine_only:
        return level
    if "position" not in found.traces:
        raise Unavailable(
            "Only supine time is asked for, and there is no live accelerometer or position channel."
        )
    supine = found.traces["position"].at(level.times_s + 0.5) == movement.SUPINE
    return found.enough(only_where(level, supine), "audio while the sleeper is supine")


def _pauses(found: DetectorResults) -> Detection:
    level, settings = _level(found, "sound_level"), found.settings.pauses
    return Detection(find_relative_pauses(level, settings.event_percentile, settings), level)


def _adaptive_pauses(found: DetectorResults) -> Detection:
    level, settings = _level(found, "sound_level_db"), found.settings.pauses.adaptive
    assert found.sound is not None
    pauses = find_adaptive_pauses(
        found.sound.power, level, sound_conditions.gain_varies(found.sound), settings
    )
    found.enough(pauses.searched, "breathing that stands clear of the noise")
    return pauses


def _recovery(found: DetectorResults) -> Detection:
    level, settings = _level(found, "sound_level"), found.settings.recovery
    assert found.sound is not None
    level = at_least_the_room(level, found.sound.room, found.settings.level)
    ratio = recovery.log_ratio(level, settings)
    return Detection(recovery.find_recoveries(ratio, settings.event_ratio, settings), level)


def _recovery_db(found: DetectorResults) -> Detection:
    level_db, settings = _level(found, "sound_level_db"), found.settings.recovery
    rise = recovery.rise_db(level_db, settings)
    return Detection(recovery.find_recoveries(rise, settings.rise_db, settings), level_db)


def _effort_drops(found: DetectorResults, moving: bool) -> Detection:
    energy = found.heard("effort")
    return Detection(find_effort_drops(energy, found.settings.effort_drops, moving), energy)


def _combined(found: DetectorResults) -> Detection:
    settings = found.settings.combined
    drops, dips = found.needed(settings.effort), found.needed("oxygen_dips")
    searched = found.enough(shared_with(drops.searched, dips.searched), "audio together with SpO2")
    return Detection(agreed_events(drops.events, dips.events, settings), searched)
