run: [demo, bonnesen-2017]
sheet: null
mirror: null
experiments: null
features: null
models: [knn, svm, bagged_trees, boosted_trees, baseline]
ablation: false
audit: false
split: null
transfer: []
on_bad_recording: stop
own_study:
  window_s: 60
  hop_s: null
  experiments: null
  features: [everything]
  ahi_boundary: at_or_above
  subgroup: null
  simulated: true
  tuning: {}
studies:
  demo:
    simulated: true
    experiments: [apnea, sound, ahi15, ahi]
    features: [everything, audio, spo2]
  bonnesen-2017:
    sheet: data/published/bonnesen-2017.csv
    ahi_boundary: above
    experiments: [ahi5, ahi10, ahi15, severity]
    features: [bonnesen, bonnesen_audio, bonnesen_no_audio]
    tuning:
      svm:
        grid: {kernel: [linear], C: [0.1, 1, 10]}
      bagged_trees:
        grid: {n_estimators: [50], max_features: [1.0], class_weight: [2]}
  apnea-ecg:
    experiments: [apnea, ahi15, ahi]
    features: [heart]
  hugcdn2014-oxi:
    experiments: [apnea]
    features: [spo2, heart, spo2_heart]
    subgroup: group
demo:
  subjects: 12
  minutes: 20
  seed: 0
feature_sets:
  everything: ["*"]
  audio: [breath, mfcc, entropy, pauses, recovery, effort_drops]
  no_oximeter: ["*", "!spo2", "!heart", "!oxygen_dips", "!entropy_guided", "!combined"]
  spo2: [spo2]
  heart: [heart]
  spo2_heart: [spo2, heart]
  breath: [breath]
  dips: [spo2.log_dip, spo2.log_fall, spo2.nadir_depth_percent, spo2.log_dip__mean5]
  mfcc: [mfcc]
  motion: [motion]
  mattress: [mattress]
  questionnaire: [questionnaire]
  carrera_cardeli: [breath, "!*__*"]
  castillo_escario: [entropy_guided]
  bonnesen:
    [pauses.fixed, "pauses.q??", recovery.q99, "recovery.ratio_?_?", motion.restless_s,
     motion.supine_fraction, questionnaire.age, questionnaire.bmi, questionnaire.stop_bang]
  bonnesen_audio: [pauses.fixed, "pauses.q??", recovery.q99, "recovery.ratio_?_?"]
  bonnesen_no_audio:
    [motion.restless_s, motion.supine_fraction, questionnaire.age, questionnaire.bmi, questionnaire.stop_bang]
  al_mardini: [oxygen_dips, effort_drops, combined]
  shein: [mattress]
tuning:
  knn:
    search: grid
    grid:
      n_neighbors: [2, 3, 4, 5, 6, 7, 8, 9, 10, 15, 25, 50, 100]
    ranges:
      n_neighbors: {low: 2, high: 100, log: true}
    trials: 20
    max_rows: 12000
    max_columns: 100
  svm:
    search: grid
    grid:
      kernel: [rbf]
      C: [0.3, 1, 3]
    ranges:
      C: {low: 0.03, high: 30.0, log: true}
      gamma: {low: 0.0003, high: 0.1, log: true}
    trials: 20
    max_rows: 5000
    max_columns: null
  bagged_trees:
    search: grid
    grid:
      n_estimators: [50]
      max_features: [sqrt]
      min_samples_leaf: [1, 4]
    ranges:
      min_samples_leaf: {low: 1, high: 20, log: true}
    trials: 20
    max_rows: 5000
    max_columns: null
  boosted_trees:
    search: grid
    grid:
      n_estimators: [50, 100, 200, 400]
      max_depth: [2, 4]
      learning_rate: [0.1]
      colsample_bytree: [0.3]
      subsample: [0.8]
      min_child_weight: [0.5]
      max_bin: [32]
    ranges:
      n_estimators: {low: 50, high: 400}
      max_depth: {low: 2, high: 6}
      learning_rate: {low: 0.02, high: 0.3, log: true}
    trials: 20
    max_rows: null
    max_columns: null
validation:
  outer: leave_one_subject_out
  blocks: 5
  selection: pooled
  calibration: windows
  smoothing_windows: [1, 3, 10]
  sensitivity: null
  resamples: 1000
  seed: 0
channels:
  time: null
  spo2: null
  pulse: null
  audio: null
  accel_x: null
  accel_y: null
  accel_z: null
event_names: {}
date_order: auto
timezone: null
audio_stamp: auto
text_encoding: cp1252
pcm_rate_hz: null
mattress_rate_hz: 10
stop_bang_yes: 2
max_recording_hours: 48
context:
  groups: [spo2, breath]
  neighbours: 1
  mean_windows: [5]
  scaled_groups: [spo2, heart, breath]
methods:
  min_valid_s: 60
  sound_quality:
    dead_s: 5
    clipped_share: 0.1
    min_window_share: 0.5
  breath:
    rate_hz: 8000
    frame_s: 0.06
    frame_overlap: 0.75
    peak_ratio: 1.8
    peak_min_s: 0.3
    peak_spacing_s: 3.5
    low_band_hz: [200, 600]
    ratio1_band_hz: [120, 400]
    ratio2_from_hz: 500
  entropy:
    rate_hz: 5000
    mains_hz: 50
    band_hz: [70, 2000]
    filter_order: 8
    exclude_motion: true
    segment_s: 600
    drop_percent: 3
    lead_s: 60
    window_s: 0.75
    overlap: 0.5
    template_samples: 2
    tolerance_sd: 1
    floor_percentile: 25
    threshold_percentile: 60
    min_threshold: 0.01
    duration_s: [6, 100]
    merge_gap_s: 3
    desaturation_start_s: [-10, 20]
    desaturation_nadir_s: [5, 45]
    breaths:
      noise_s: 1
      envelope_step_s: 0.01
      median_points: 35
      low_pass_hz: 2
      envelope_window_share: 0.01
      sound_window_s: 0.01
      overlap: 0.9
      fft_points: 1024
      cut_percentile: 95
      min_spot_s: 0.025
      click_s: 0.02
      above_noise_db: 6
      silence_s: [6, 10]
      max_long_silences: 2
      silence_share: 0.3333333333333333
    oral:
      window_s: 10
      bin_hz: 15
      peak_band_hz: [950, 2000]
      reference_band_hz: [500, 2000]
      peak_share: 0.6
  level:
    rate_hz: 4000
    band_hz: [200, 1200]
    filter_order: 10
    fft_points: 4096
    supine_only: false
  pauses:
    min_duration_s: 10
    fixed_level: 5000
    event_percentile: 60
    snore_level: 100000000
  recovery:
    span_s: 10
    spacing_s: 10
    event_ratio: 1.8
    rise_db: 6
  motion:
    rate_hz: 25
    filter_order: 10
    breathing_band_hz: [0.1, 0.8]
    breathing_window_s: 60
    heart_band_hz: [0.8, 2]
    heart_window_s: 10
    position_s: 0.2
    restless_percentile: 95
    moving_m_s2: 0.5
    margin_s: 5
  oxygen_dips:
    baseline_s: 120
    share: 0.96
    min_duration_s: 10
    jump_m_s2: 5
  effort_drops:
    band_hz: [200, 800]
    baseline_s: 120
    share: 0.9
    min_duration_s: 10
  combined:
    effort: effort_drops
    max_delay_s: 45
    positive_per_hour: 10
    positive_with_pretest_per_hour: 5
  questionnaire:
    stop_bang_bmi: 35
    stop_bang_age_years: 50
    stop_bang_neck_cm: 40
    obese_bmi: 30
  mattress:
    warm_up_s: 1800
    onset_fall_f: 2
    rem_rise_percent: 7
    snore_db: 70
    silence_db: 20
    pause_block_s: 5
    pause_force_n: 6
    runs_in_an_hour: 5
    nrem_pulse_bpm: [63, 87]
    nrem_pulse_sd_bpm: 12
    rem_pulse_bpm: [60, 80]
    rem_pulse_sd_bpm: 10
    sweat_readings: 5
