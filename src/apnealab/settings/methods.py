"""The constants of the detectors and feature groups. docs/methods.md says where each comes from."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from apnealab.settings.base import Section


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("the first number must be below the second")
    return pair


Band = Annotated[tuple[PositiveFloat, PositiveFloat], AfterValidator(_ascending)]
Share = Annotated[float, Field(gt=0, le=1)]
Overlap = Annotated[float, Field(ge=0, le=0.95)]
Percentile = Annotated[float, Field(ge=0, le=100)]
AudioRate = Annotated[int, Field(ge=2000, le=48000)]
FilterOrder = Annotated[int, Field(ge=2, le=40, multiple_of=2)]


def _refuse_above_nyquist(rate_hz: float, **bands: tuple[float, float]) -> None:
    for name, (_, top_hz) in bands.items():
        if top_hz >= rate_hz / 2:
            raise ValueError(f"{name} must end below half of rate_hz, which is {rate_hz / 2:g} Hz")


class SoundQualitySettings(Section):
    """When audio is invalid."""

    dead_s: Annotated[int, Field(ge=1, le=60)] = 5
    """Samples that stay constant for this long are a dead microphone."""
    clipped_share: Share = 0.1
    """A second with more than this share of its samples at full scale is clipped."""
    min_window_share: Share = 0.5
    """A window needs this share of valid audio to get sound features."""


class BreathSettings(Section):
    """Method 1: breathing-sound features (Carrera Cardeli, Medea and Hussein, 2020)."""

    rate_hz: AudioRate = 8000
    """The audio is resampled to this rate."""
    frame_s: Annotated[float, Field(ge=0.01, le=1)] = 0.06
    """Energy is summed over frames of this length."""
    frame_overlap: Overlap = 0.75
    """The share of a frame that the next one repeats."""
    peak_ratio: PositiveFloat = 1.8
    """A peak is energy above this multiple of its mean."""
    peak_min_s: PositiveFloat = 0.3
    """The shortest peak."""
    peak_spacing_s: NonNegativeFloat = 3.5
    """A peak counts if it ends this long after the start of the last counted one."""
    low_band_hz: Band = (200.0, 600.0)
    """The low band. Very low frequencies lie below it, and high ones above."""
    ratio1_band_hz: Band = (120.0, 400.0)
    """Ratio 1 is the power in this band over the power below it."""
    ratio2_from_hz: PositiveFloat = 500.0
    """Ratio 2 is the power above this frequency over all power."""


class FaintBreathSettings(Section):
    """Apnea or hypopnea, by the faint breaths inside an event."""

    noise_s: Annotated[float, Field(ge=0.1, le=5)] = 1.0
    """The event's quietest stretch of this length is the Wiener filter's noise reference."""
    envelope_step_s: Annotated[float, Field(ge=0.002, le=0.02)] = 0.01
    """The envelope is the maximum less the minimum in each step."""
    median_points: PositiveInt = 35
    """The length of the envelope's median filter."""
    low_pass_hz: Annotated[float, Field(gt=0, lt=25)] = 2.0
    """The cut-off of the envelope's 2nd-order low-pass."""
    envelope_window_share: Share = 0.01
    """The window of the envelope's spectrogram, as a share of the event."""
    sound_window_s: Annotated[float, Field(ge=0.002, le=0.1)] = 0.01
    """The window of a candidate breath's spectrogram."""
    overlap: Overlap = 0.9
    """The overlap of both spectrograms' windows."""
    fft_points: Annotated[int, Field(ge=64, le=4096)] = 1024
    """The FFT length of both spectrograms."""
    cut_percentile: Percentile = 95.0
    """Each spectrogram keeps what lies above this percentile."""
    min_spot_s: PositiveFloat = 0.025
    """The shortest spot that marks a candidate breath."""
    click_s: PositiveFloat = 0.02
    """Shapes shorter than this are clicks."""
    above_noise_db: NonNegativeFloat | None = 6.0
    """A candidate must be this much louder than the noise reference. The paper has no such test: null."""
    silence_s: Band = (6.0, 10.0)
    """Silences over the first length are long; one over the second makes an apnea."""
    max_long_silences: PositiveInt = 2
    """More long silences than this make an apnea."""
    silence_share: Share = 1 / 3
    """So does one long silence of more than this share of the event."""


class OralSettings(Section):
    """Mouth or nose."""

    window_s: Annotated[float, Field(ge=1, le=60)] = 10.0
    """The night is judged in windows of this length."""
    bin_hz: Annotated[float, Field(ge=1, le=100)] = 15.0
    """The width of the bins of the spectrum's envelope."""
    peak_band_hz: Band = (950.0, 2000.0)
    """Where oral breathing has a peak."""
    reference_band_hz: Band = (500.0, 2000.0)
    """The peak is compared with the maximum in this band."""
    peak_share: Share = 0.6
    """Breathing is oral if the peak reaches this share of that maximum."""


class EntropySettings(Section):
    """Method 2: silence events by sample entropy (Castillo-Escario and others, 2019)."""

    rate_hz: AudioRate = 5000
    """The audio is resampled to this rate."""
    mains_hz: Literal[50, 60] = 50
    """The mains frequency, which is notched out with its harmonics."""
    band_hz: Band = (70.0, 2000.0)
    """The zero-phase Butterworth band-pass."""
    filter_order: FilterOrder = 8
    """Its total order."""
    exclude_motion: bool = True
    """Leave out movement, changes of position and upright time, where there is an accelerometer."""
    segment_s: Annotated[float, Field(ge=120, le=1800)] = 600.0
    """The length of an unguided segment, and the longest guided one."""
    drop_percent: PositiveFloat = 3.0
    """Desaturations of this depth guide the search."""
    lead_s: Annotated[float, Field(ge=10, le=120)] = 60.0
    """A guided segment starts this long before its desaturation."""
    window_s: Annotated[float, Field(ge=0.1, le=2)] = 0.75
    """Sample entropy is taken in windows of this length."""
    overlap: Overlap = 0.5
    """The share of a window that the next one repeats."""
    template_samples: Annotated[int, Field(ge=1, le=8)] = 2
    """The template length m."""
    tolerance_sd: PositiveFloat = 1.0
    """The tolerance r, in standard deviations of the segment."""
    floor_percentile: Percentile = 25.0
    """This percentile of the segment's entropy is subtracted."""
    threshold_percentile: Percentile = 60.0
    """Silence is entropy below this percentile of the segment."""
    min_threshold: NonNegativeFloat = 0.01
    """The threshold is never lower than this."""
    duration_s: Band = (6.0, 100.0)
    """A candidate lasts between these, exclusive."""
    merge_gap_s: NonNegativeFloat = 3.0
    """Candidates less than this apart are merged."""
    desaturation_start_s: tuple[float, float] = (-10.0, 20.0)
    """A guided event's desaturation starts between these offsets from the event's start and end."""
    desaturation_nadir_s: tuple[float, float] = (5.0, 45.0)
    """And is lowest between these offsets from the event's start and end."""
    breaths: FaintBreathSettings = FaintBreathSettings()
    """Apnea or hypopnea, by the faint breaths inside an event."""
    oral: OralSettings = OralSettings()
    """Mouth or nose."""

    @model_validator(mode="after")
    def _band_fits_rate(self) -> Self:
        _refuse_above_nyquist(self.rate_hz, band_hz=self.band_hz)
        return self


class LevelSettings(Section):
    """Method 3: the sound level of each second (Bonnesen, 2017)."""

    rate_hz: AudioRate = 4000
    """The audio is resampled to this rate."""
    band_hz: Band = (200.0, 1200.0)
    """The zero-phase Butterworth band-pass."""
    filter_order: FilterOrder = 10
    """Its total order."""
    fft_points: Annotated[int, Field(ge=2000, le=65536)] = 4096
    """The length of each second's periodogram."""
    supine_only: bool = False
    """Seek pauses and recovery breaths in supine time alone, which needs an accelerometer."""

    @model_validator(mode="after")
    def _band_fits_rate(self) -> Self:
        _refuse_above_nyquist(self.rate_hz, band_hz=self.band_hz)
        if self.fft_points < self.rate_hz:
            raise ValueError("fft_points must be at least rate_hz, to hold a second")
        return self


class PauseSettings(Section):
    """Method 3: pauses in the breathing sound."""

    min_duration_s: PositiveFloat = 10.0
    """The shortest pause."""
    fixed_level: PositiveFloat = 5000.0
    """The threshold of pauses.fixed."""
    event_percentile: Percentile = 60.0
    """The detector's events lie below this percentile of the night's level."""
    snore_level: PositiveFloat = 1e8
    """A second above this level is a snore."""


class RecoverySettings(Section):
    """Method 3: the loud breath that ends an event."""

    span_s: PositiveInt = 10
    """The level over this long after each second is compared with that over this long before."""
    spacing_s: PositiveInt = 10
    """Peaks are at least this far apart."""
    event_ratio: PositiveFloat = 1.8
    """The detector's events end at peaks above this ratio of log levels."""
    rise_db: PositiveFloat = 6.0
    """The threshold of the variant that does not depend on gain."""


class MotionSettings(Section):
    """Method 3: the chest-worn accelerometer."""

    rate_hz: Annotated[int, Field(ge=5, le=200)] = 25
    """The axes are resampled to this rate."""
    filter_order: FilterOrder = 10
    """The total order of the breathing band's Butterworth band-pass."""
    breathing_band_hz: Band = (0.1, 0.8)
    """Where breathing is sought."""
    breathing_window_s: Annotated[int, Field(ge=10, le=600)] = 60
    """Each breathing rate comes from this long."""
    heart_band_hz: Band = (0.8, 2.0)
    """Where the heartbeat is sought."""
    heart_window_s: Annotated[int, Field(ge=5, le=600)] = 10
    """Each heart rate comes from this long."""
    position_s: PositiveFloat = 0.2
    """Position comes from the axes averaged over this long."""
    restless_percentile: Percentile = 95.0
    """motion.restless_s counts the seconds above this percentile."""
    moving_m_s2: PositiveFloat = 0.5
    """A second is movement if the acceleration strays from its mean by more than this, as RMS."""
    margin_s: Annotated[int, Field(ge=0, le=300)] = 5
    """Method 2 also leaves out this long on each side of movement, a turn or upright time."""

    @model_validator(mode="after")
    def _bands_fit_rate(self) -> Self:
        _refuse_above_nyquist(
            self.rate_hz, breathing_band_hz=self.breathing_band_hz, heart_band_hz=self.heart_band_hz
        )
        return self


class OxygenDipSettings(Section):
    """Method 4: dips in oxygen (Al-Mardini, 2013)."""

    baseline_s: PositiveInt = 120
    """The baseline is the mean of this long outside events."""
    share: Share = 0.96
    """A dip is SpO2 below this share of the baseline."""
    min_duration_s: PositiveInt = 10
    """The shortest dip."""
    jump_m_s2: PositiveFloat = 5.0
    """A dip is ignored if the acceleration's magnitude jumps by more than this during it."""


class EffortSettings(Section):
    """Method 4: drops in the energy of the breathing sound."""

    band_hz: Band = (200.0, 800.0)
    """The band whose energy stands for effort."""
    baseline_s: PositiveInt = 120
    """The fixed baseline is the mean of the first stretch this long; the moving one, of the latest."""
    share: Share = 0.9
    """A drop is energy below this share of the baseline."""
    min_duration_s: PositiveInt = 10
    """The shortest drop."""


class CombinedSettings(Section):
    """Method 4: the combined index and the decision."""

    effort: Literal["effort_drops", "effort_drops_moving"] = "effort_drops"
    """The effort detector that is combined with the oxygen dips."""
    max_delay_s: NonNegativeFloat = 45.0
    """A dip agrees with a drop if it starts during it, or up to this long after."""
    positive_per_hour: PositiveFloat = 10.0
    """The screen is positive from this index."""
    positive_with_pretest_per_hour: PositiveFloat = 5.0
    """Or from this index, with a high pretest."""


class QuestionnaireSettings(Section):
    """STOP-BANG, and method 4's pretest."""

    stop_bang_bmi: PositiveFloat = 35.0
    """A BMI over this scores a point."""
    stop_bang_age_years: PositiveFloat = 50.0
    """An age over this scores a point."""
    stop_bang_neck_cm: PositiveFloat = 40.0
    """A neck over this scores a point."""
    obese_bmi: PositiveFloat = 30.0
    """The pretest counts a BMI from this as obesity."""


class MattressSettings(Section):
    """Method 5: the sensor mattress (Shein and Sathyanarayanan, 2016)."""

    warm_up_s: PositiveInt = 1800
    """The reference temperature is taken this long after getting into bed."""
    onset_fall_f: PositiveFloat = 2.0
    """Sleep starts at the first fall of this many °F from it."""
    rem_rise_percent: PositiveFloat = 7.0
    """REM is a pulse at least this far above its value at onset, with no motion."""
    snore_db: PositiveFloat = 70.0
    """Snoring is sound at or above this."""
    silence_db: PositiveFloat = 20.0
    """Silence is sound at or below this."""
    pause_block_s: Annotated[int, Field(ge=2)] = 5
    """The force is judged in blocks of this length."""
    pause_force_n: PositiveFloat = 6.0
    """A block whose force has a standard deviation under this is a pause."""
    runs_in_an_hour: PositiveInt = 5
    """A sign needs this many runs of snoring, silence or pause within an hour."""
    nrem_pulse_bpm: Band = (63.0, 87.0)
    """The pulse sign needs an NREM span with its mean in this range..."""
    nrem_pulse_sd_bpm: PositiveFloat = 12.0
    """...and at least this standard deviation."""
    rem_pulse_bpm: Band = (60.0, 80.0)
    """Or a REM span with its mean in this range..."""
    rem_pulse_sd_bpm: PositiveFloat = 10.0
    """...and at least this standard deviation."""
    sweat_readings: PositiveInt = 5
    """More seconds than this with a sweat reading above 0 are sweating."""


class MethodSettings(Section):
    """The ``methods`` section of ``params.yaml``."""

    min_valid_s: Annotated[float, Field(ge=30)] = 60.0
    """A detector needs this much valid signal; with less, its rate per hour is missing."""
    sound_quality: SoundQualitySettings = SoundQualitySettings()
    """When audio is invalid."""
    breath: BreathSettings = BreathSettings()
    """Method 1: breathing-sound features."""
    entropy: EntropySettings = EntropySettings()
    """Method 2: silence events by sample entropy."""
    level: LevelSettings = LevelSettings()
    """Method 3: the sound level of each second."""
    pauses: PauseSettings = PauseSettings()
    """Method 3: pauses in the breathing sound."""
    recovery: RecoverySettings = RecoverySettings()
    """Method 3: the loud breath that ends an event."""
    motion: MotionSettings = MotionSettings()
    """Method 3: the chest-worn accelerometer."""
    oxygen_dips: OxygenDipSettings = OxygenDipSettings()
    """Method 4: dips in oxygen."""
    effort_drops: EffortSettings = EffortSettings()
    """Method 4: drops in the energy of the breathing sound."""
    combined: CombinedSettings = CombinedSettings()
    """Method 4: the combined index and the decision."""
    questionnaire: QuestionnaireSettings = QuestionnaireSettings()
    """STOP-BANG, and method 4's pretest."""
    mattress: MattressSettings = MattressSettings()
    """Method 5: the sensor mattress."""
