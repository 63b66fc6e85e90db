"""The constants of the detectors and feature groups. ``docs/reference/constants.md`` explains each."""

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
    clipped_share: Share = 0.1
    min_window_share: Share = 0.5
    require_breathing: bool = True
    longest_apnea_s: Annotated[float, Field(ge=60, le=600)] = 240.0
    min_rise_db: PositiveFloat = 2.5
    warn_snr_db: float = 10.0


class BreathSettings(Section):
    """Method 1: breathing-sound features (Carrera Cardeli, Medea and Hussein, 2020)."""

    rate_hz: AudioRate = 8000
    frame_s: Annotated[float, Field(ge=0.01, le=1)] = 0.06
    frame_overlap: Overlap = 0.75
    peak_ratio: PositiveFloat = 1.8
    peak_min_s: PositiveFloat = 0.3
    peak_spacing_s: NonNegativeFloat = 3.5
    low_band_hz: Band = (200.0, 600.0)
    ratio1_band_hz: Band = (120.0, 400.0)
    ratio2_from_hz: PositiveFloat = 500.0


class FaintBreathSettings(Section):
    """Apnea or hypopnea, by the faint breaths inside an event."""

    noise_s: Annotated[float, Field(ge=0.1, le=5)] = 1.0
    envelope_step_s: Annotated[float, Field(ge=0.002, le=0.02)] = 0.01
    median_points: PositiveInt = 35
    low_pass_hz: Annotated[float, Field(gt=0, lt=25)] = 2.0
    envelope_window_share: Share = 0.01
    sound_window_s: Annotated[float, Field(ge=0.002, le=0.1)] = 0.01
    overlap: Overlap = 0.9
    fft_points: Annotated[int, Field(ge=64, le=4096)] = 1024
    cut_percentile: Percentile = 95.0
    min_spot_s: PositiveFloat = 0.025
    click_s: PositiveFloat = 0.02
    above_noise_db: NonNegativeFloat | None = 6.0
    silence_s: Band = (6.0, 10.0)
    max_long_silences: PositiveInt = 2
    silence_share: Share = 1 / 3


class OralSettings(Section):
    """Mouth or nose."""

    window_s: Annotated[float, Field(ge=1, le=60)] = 10.0
    bin_hz: Annotated[float, Field(ge=1, le=100)] = 15.0
    peak_band_hz: Band = (950.0, 2000.0)
    reference_band_hz: Band = (500.0, 2000.0)
    peak_share: Share = 0.6


class EntropySettings(Section):
    """Method 2: silence events by sample entropy (Castillo-Escario and others, 2019)."""

    rate_hz: AudioRate = 5000
    mains_hz: Literal[50, 60] = 50
    band_hz: Band = (70.0, 2000.0)
    filter_order: FilterOrder = 8
    exclude_motion: bool = True
    segment_s: Annotated[float, Field(ge=120, le=1800)] = 600.0
    drop_percent: PositiveFloat = 3.0
    lead_s: Annotated[float, Field(ge=10, le=120)] = 60.0
    window_s: Annotated[float, Field(ge=0.1, le=2)] = 0.75
    overlap: Overlap = 0.5
    template_samples: Annotated[int, Field(ge=1, le=8)] = 2
    tolerance_sd: PositiveFloat = 1.0
    floor_percentile: Percentile = 25.0
    threshold_percentile: Percentile = 60.0
    min_threshold: NonNegativeFloat = 0.01
    duration_s: Band = (6.0, 100.0)
    merge_gap_s: NonNegativeFloat = 3.0
    desaturation_start_s: tuple[float, float] = (-10.0, 20.0)
    desaturation_nadir_s: tuple[float, float] = (5.0, 45.0)
    breaths: FaintBreathSettings = FaintBreathSettings()
    oral: OralSettings = OralSettings()

    @model_validator(mode="after")
    def _band_fits_rate(self) -> Self:
        _refuse_above_nyquist(self.rate_hz, band_hz=self.band_hz)
        return self


class LevelSettings(Section):
    """Method 3: the sound level of each second (Bonnesen, 2017)."""

    rate_hz: AudioRate = 4000
    band_hz: Band = (200.0, 1200.0)
    filter_order: FilterOrder = 10
    fft_points: Annotated[int, Field(ge=2000, le=65536)] = 4096
    supine_only: bool = False

    @model_validator(mode="after")
    def _band_fits_rate(self) -> Self:
        _refuse_above_nyquist(self.rate_hz, band_hz=self.band_hz)
        if self.fft_points < self.rate_hz:
            raise ValueError("fft_points must be at least rate_hz, to hold a second")
        return self


class AdaptivePauseSettings(Section):
    """The variant that measures the breaths above the room's noise."""

    usual_percentile: Percentile = 70.0
    drop_db: PositiveFloat = 6.0
    duration_s: Band = (10.0, 240.0)


class PauseSettings(Section):
    """Method 3: pauses in the breathing sound."""

    min_duration_s: PositiveFloat = 10.0
    fixed_level: PositiveFloat = 5000.0
    event_percentile: Percentile = 60.0
    snore_level: PositiveFloat = 1e8
    adaptive: AdaptivePauseSettings = AdaptivePauseSettings()


class RecoverySettings(Section):
    """Method 3: the loud breath that ends an event."""

    span_s: PositiveInt = 10
    spacing_s: PositiveInt = 10
    event_ratio: PositiveFloat = 1.8
    rise_db: PositiveFloat = 6.0


class MotionSettings(Section):
    """Method 3: the chest-worn accelerometer."""

    rate_hz: Annotated[int, Field(ge=5, le=200)] = 25
    filter_order: FilterOrder = 10
    breathing_band_hz: Band = (0.1, 0.8)
    breathing_window_s: Annotated[int, Field(ge=10, le=600)] = 60
    heart_band_hz: Band = (0.8, 2.0)
    heart_window_s: Annotated[int, Field(ge=5, le=600)] = 10
    position_s: PositiveFloat = 0.2
    restless_percentile: Percentile = 95.0
    moving_m_s2: PositiveFloat = 0.5
    margin_s: Annotated[int, Field(ge=0, le=300)] = 5

    @model_validator(mode="after")
    def _bands_fit_rate(self) -> Self:
        _refuse_above_nyquist(
            self.rate_hz, breathing_band_hz=self.breathing_band_hz, heart_band_hz=self.heart_band_hz
        )
        return self


class OxygenDipSettings(Section):
    """Method 4: dips in oxygen (Al-Mardini, 2013)."""

    baseline_s: PositiveInt = 120
    share: Share = 0.96
    min_duration_s: PositiveInt = 10
    jump_m_s2: PositiveFloat = 5.0


class EffortSettings(Section):
    """Method 4: drops in the energy of the breathing sound."""

    band_hz: Band = (200.0, 800.0)
    baseline_s: PositiveInt = 120
    share: Share = 0.9
    min_duration_s: PositiveInt = 10


class CombinedSettings(Section):
    """Method 4: the combined index and the decision."""

    effort: Literal["effort_drops", "effort_drops_moving"] = "effort_drops"
    max_delay_s: NonNegativeFloat = 45.0
    positive_per_hour: PositiveFloat = 10.0
    positive_with_pretest_per_hour: PositiveFloat = 5.0


class QuestionnaireSettings(Section):
    """STOP-BANG, and method 4's pretest."""

    stop_bang_bmi: PositiveFloat = 35.0
    stop_bang_age_years: PositiveFloat = 50.0
    stop_bang_neck_cm: PositiveFloat = 40.0
    obese_bmi: PositiveFloat = 30.0


class MattressSettings(Section):
    """Method 5: the sensor mattress (Shein and Sathyanarayanan, 2016)."""

    warm_up_s: PositiveInt = 1800
    onset_fall_f: PositiveFloat = 2.0
    rem_rise_percent: PositiveFloat = 7.0
    snore_db: PositiveFloat = 70.0
    silence_db: PositiveFloat = 20.0
    pause_block_s: Annotated[int, Field(ge=2)] = 5
    pause_force_n: PositiveFloat = 6.0
    runs_in_an_hour: PositiveInt = 5
    nrem_pulse_bpm: Band = (63.0, 87.0)
    nrem_pulse_sd_bpm: PositiveFloat = 12.0
    rem_pulse_bpm: Band = (60.0, 80.0)
    rem_pulse_sd_bpm: PositiveFloat = 10.0
    sweat_readings: PositiveInt = 5


class AasmSettings(Section):
    """Scoring a home sleep test (Berry and others, 2012)."""

    desaturation_percent: Literal[3, 4] = 3


class MethodSettings(Section):
    """The ``methods`` section of ``params.yaml``."""

    min_valid_s: Annotated[float, Field(ge=30)] = 60.0
    aasm: AasmSettings = AasmSettings()
    sound_quality: SoundQualitySettings = SoundQualitySettings()
    breath: BreathSettings = BreathSettings()
    entropy: EntropySettings = EntropySettings()
    level: LevelSettings = LevelSettings()
    pauses: PauseSettings = PauseSettings()
    recovery: RecoverySettings = RecoverySettings()
    motion: MotionSettings = MotionSettings()
    oxygen_dips: OxygenDipSettings = OxygenDipSettings()
    effort_drops: EffortSettings = EffortSettings()
    combined: CombinedSettings = CombinedSettings()
    questionnaire: QuestionnaireSettings = QuestionnaireSettings()
    mattress: MattressSettings = MattressSettings()
