# Every setting of the command in command.txt, as apnealab 1.2.0 resolved it.
event_names: {}
stage_epoch_s: 30.0
channels: {time: null, spo2: null, pulse: null, audio: null, ecg: null, accel_x: null,
  accel_y: null, accel_z: null}
signals: {}
lights_from_scoring: false
date_order: auto
timezone: null
audio_stamp: auto
text_encoding: cp1252
pcm_rate_hz: null
mattress_rate_hz: 10.0
stop_bang_yes: 2
max_recording_hours: 48.0
run: [study]
sheet: null
name: null
pool: []
mirror: null
plugins: []
trusted_types: []
targets: {}
experiments: [apnea]
features: [spo2]
models: [svm, baseline]
ablation: false
audit: false
split: null
transfer: []
on_bad_recording: stop
studies:
  demo:
    sheet: null
    pool: []
    window_s: 60.0
    hop_s: null
    experiments: [apnea, sound, ahi]
    features: [everything, spo2]
    ahi_boundary: at_or_above
    subgroup: null
    simulated: true
    tuning: {}
  bonnesen-2017:
    sheet: data/published/bonnesen-2017.csv
    pool: []
    window_s: 60.0
    hop_s: null
    experiments: [ahi5, ahi10, ahi15, severity]
    features: [bonnesen]
    ahi_boundary: above
    subgroup: null
    simulated: false
    tuning:
      svm:
        grid:
          C: [0.1, 1, 10]
          kernel: [linear]
      bagged_trees:
        grid:
          class_weight: [2]
          max_features: [1.0]
          n_estimators: [50]
  apnea-ecg:
    sheet: null
    pool: []
    window_s: 60.0
    hop_s: null
    experiments: [apnea, ahi15, ahi]
    features: [heart]
    ahi_boundary: at_or_above
    subgroup: null
    simulated: false
    tuning: {}
  hugcdn2014-oxi:
    sheet: null
    pool: []
    window_s: 60.0
    hop_s: null
    experiments: [apnea]
    features: [spo2, heart]
    ahi_boundary: at_or_above
    subgroup: group
    simulated: false
    tuning: {}
  slpdb:
    sheet: null
    pool: []
    window_s: 60.0
    hop_s: null
    experiments: [apnea, ahi]
    features: [heart]
    ahi_boundary: at_or_above
    subgroup: null
    simulated: false
    tuning: {}
  psg-audio:
    sheet: null
    pool: []
    window_s: 60.0
    hop_s: null
    experiments: [apnea, ahi]
    features: [audio, spo2, audio_spo2, carrera_cardeli, bonnesen_audio]
    ahi_boundary: at_or_above
    subgroup: null
    simulated: false
    tuning: {}
  multimodal-osa:
    sheet: null
    pool: []
    window_s: 60.0
    hop_s: null
    experiments: [apnea, ahi]
    features: [audio, spo2, audio_spo2, carrera_cardeli, bonnesen_audio]
    ahi_boundary: at_or_above
    subgroup: microphone
    simulated: false
    tuning: {}
  study:
    sheet: study/recordings.csv
    pool: []
    window_s: 60.0
    hop_s: null
    experiments: null
    features: [everything]
    ahi_boundary: at_or_above
    subgroup: null
    simulated: true
    tuning: {}
own_study:
  sheet: null
  pool: []
  window_s: 60.0
  hop_s: null
  experiments: null
  features: [everything]
  ahi_boundary: at_or_above
  subgroup: null
  simulated: true
  tuning: {}
demo: {subjects: 12, minutes: 20.0, seed: 0}
feature_sets:
  everything: ['*']
  audio: [breath, mfcc, entropy, pauses, recovery, effort_drops]
  no_oximeter: ['*', '!spo2', '!heart', '!oxygen_dips', '!entropy_guided', '!combined']
  spo2: [spo2]
  heart: [heart]
  audio_spo2: [breath, mfcc, entropy, pauses, recovery, effort_drops, spo2]
  spo2_heart: [spo2, heart]
  breath: [breath]
  mfcc: [mfcc]
  motion: [motion]
  mattress: [mattress]
  breathing: [breathing]
  questionnaire: [questionnaire]
  carrera_cardeli: [breath, '!*__*']
  castillo_escario: [entropy_guided]
  bonnesen: [pauses.fixed, 'pauses.q??', recovery.q99, 'recovery.ratio_?_?', motion.restless_s,
    motion.supine_fraction, questionnaire.age, questionnaire.bmi, questionnaire.stop_bang]
  bonnesen_audio: [pauses.fixed, 'pauses.q??', recovery.q99, 'recovery.ratio_?_?']
  bonnesen_no_audio: [motion.restless_s, motion.supine_fraction, questionnaire.age,
    questionnaire.bmi, questionnaire.stop_bang]
  al_mardini: [oxygen_dips, effort_drops, combined]
  shein: [mattress]
tuning:
  linear:
    estimator: null
    search: grid
    grid:
      C: [0.01, 0.1, 1]
    ranges:
      C: {low: 0.001, high: 10.0, log: true}
    trials: 20
    max_rows: null
    max_columns: null
    fitting: auto
    start: null
    without: []
    trusted_types: []
  knn:
    estimator: null
    search: grid
    grid:
      n_neighbors: [2, 3, 4, 5, 6, 7, 8, 9, 10, 15, 25, 50, 100]
    ranges:
      n_neighbors: {low: 2, high: 100, log: true}
    trials: 20
    max_rows: null
    max_columns: 100
    fitting: auto
    start: null
    without: []
    trusted_types: []
  svm:
    estimator: null
    search: grid
    grid:
      C: [0.3, 1, 3]
      kernel: [rbf]
    ranges:
      C: {low: 0.03, high: 30.0, log: true}
      gamma: {low: 0.0003, high: 0.1, log: true}
    trials: 20
    max_rows: null
    max_columns: null
    fitting: auto
    start: null
    without: []
    trusted_types: []
  bagged_trees:
    estimator: null
    search: grid
    grid:
      max_features: [sqrt]
      min_samples_leaf: [1, 4]
      n_estimators: [50]
    ranges:
      min_samples_leaf: {low: 1, high: 20, log: true}
    trials: 20
    max_rows: null
    max_columns: null
    fitting: auto
    start: null
    without: []
    trusted_types: []
  boosted_trees:
    estimator: null
    search: grid
    grid:
      colsample_bytree: [0.3]
      learning_rate: [0.1]
      max_bin: [32]
      max_depth: [2, 4]
      min_child_weight: [0.5]
      n_estimators: [50, 100, 200, 400]
      subsample: [0.8]
    ranges:
      learning_rate: {low: 0.02, high: 0.3, log: true}
      max_depth: {low: 2, high: 6, log: false}
      n_estimators: {low: 50, high: 400, log: false}
    trials: 20
    max_rows: null
    max_columns: null
    fitting: auto
    start: null
    without: []
    trusted_types: []
  pretrained:
    estimator: null
    search: grid
    grid: {}
    ranges: {}
    trials: 20
    max_rows: null
    max_columns: null
    fitting: auto
    start: null
    without: []
    trusted_types: []
validation:
  outer: leave_one_subject_out
  site: study
  blocks: 5
  search_repeats: null
  selection: pooled
  calibration: windows
  smoothing_windows: [1.0, 3.0, 10.0]
  sensitivity: null
  resamples: 1000
  seed: 0
context:
  groups: [spo2, breath]
  neighbours: 1
  mean_windows: [5]
  scaled_groups: [spo2, heart, breath]
methods:
  min_valid_s: 60.0
  sound_quality: {dead_s: 5, clipped_share: 0.1, min_window_share: 0.5, require_breathing: true,
    longest_apnea_s: 240.0, min_rise_db: 2.5, warn_snr_db: 10.0}
  breath:
    rate_hz: 8000
    frame_s: 0.06
    frame_overlap: 0.75
    peak_ratio: 1.8
    peak_min_s: 0.3
    peak_spacing_s: 3.5
    low_band_hz: [200.0, 600.0]
    ratio1_band_hz: [120.0, 400.0]
    ratio2_from_hz: 500.0
  entropy:
    rate_hz: 5000
    mains_hz: 50
    band_hz: [70.0, 2000.0]
    filter_order: 8
    exclude_motion: true
    segment_s: 600.0
    drop_percent: 3.0
    lead_s: 60.0
    window_s: 0.75
    overlap: 0.5
    template_samples: 2
    tolerance_sd: 1.0
    floor_percentile: 25.0
    threshold_percentile: 60.0
    min_threshold: 0.01
    duration_s: [6.0, 100.0]
    merge_gap_s: 3.0
    desaturation_start_s: [-10.0, 20.0]
    desaturation_nadir_s: [5.0, 45.0]
    breaths:
      noise_s: 1.0
      envelope_step_s: 0.01
      median_points: 35
      low_pass_hz: 2.0
      envelope_window_share: 0.01
      sound_window_s: 0.01
      overlap: 0.9
      fft_points: 1024
      cut_percentile: 95.0
      min_spot_s: 0.025
      click_s: 0.02
      above_noise_db: 6.0
      silence_s: [6.0, 10.0]
      max_long_silences: 2
      silence_share: 0.3333333333333333
    oral:
      window_s: 10.0
      bin_hz: 15.0
      peak_band_hz: [950.0, 2000.0]
      reference_band_hz: [500.0, 2000.0]
      peak_share: 0.6
  level:
    rate_hz: 4000
    band_hz: [200.0, 1200.0]
    filter_order: 10
    fft_points: 4096
    supine_only: false
  pauses:
    min_duration_s: 10.0
    fixed_level: 5000.0
    event_percentile: 60.0
    snore_level: 100000000.0
    adaptive:
      usual_percentile: 70.0
      drop_db: 6.0
      duration_s: [10.0, 240.0]
  recovery: {span_s: 10, spacing_s: 10, event_ratio: 1.8, rise_db: 6.0}
  motion:
    rate_hz: 25
    filter_order: 10
    breathing_band_hz: [0.1, 0.8]
    breathing_window_s: 60
    heart_band_hz: [0.8, 2.0]
    heart_window_s: 10
    position_s: 0.2
    restless_percentile: 95.0
    moving_m_s2: 0.5
    margin_s: 5
  oxygen_dips: {baseline_s: 120, share: 0.96, min_duration_s: 10, jump_m_s2: 5.0}
  effort_drops:
    band_hz: [200.0, 800.0]
    baseline_s: 120
    share: 0.9
    min_duration_s: 10
  combined: {effort: effort_drops, max_delay_s: 45.0, positive_per_hour: 10.0, positive_with_pretest_per_hour: 5.0}
  questionnaire: {stop_bang_bmi: 35.0, stop_bang_age_years: 50.0, stop_bang_neck_cm: 40.0,
    obese_bmi: 30.0}
  mattress:
    warm_up_s: 1800
    onset_fall_f: 2.0
    rem_rise_percent: 7.0
    snore_db: 70.0
    silence_db: 20.0
    pause_block_s: 5
    pause_force_n: 6.0
    runs_in_an_hour: 5
    nrem_pulse_bpm: [63.0, 87.0]
    nrem_pulse_sd_bpm: 12.0
    rem_pulse_bpm: [60.0, 80.0]
    rem_pulse_sd_bpm: 10.0
    sweat_readings: 5
report:
  prevalence: null
  hypopnea_rule: null
  learning_curve: false
  worst_nights: 3
  confounders: []
