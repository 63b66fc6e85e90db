# apnealab's settings. A key that is left out keeps its default, and an unknown one is an error.
# An entry under `studies`, `feature_sets` or `tuning` replaces the built-in one of its name whole.
# Change one for a single run with `snakemake --cores 8 --config KEY=VALUE`, writing a list as a,b,c.

# ── What to run ────────────────────────────────────────────────────────────────────────────────────

# Studies, from those under `studies` below, or `all`.
run: [demo, bonnesen-2017]
# The recordings.csv of your own study, which then runs in place of `run`. See docs/how-to/own-study.md.
sheet: null
# Its name in results/ and MLflow. With null, the name of the sheet's folder.
name: null
# Studies to pool into one, which then runs in place of `run`.
pool: []
# A folder or URL that holds the public cohorts as MIRROR/<study>/, to use in place of their publishers.
mirror: null
# These four apply to every study. With null, each study has its own.
experiments: null
features: null
primary: null
reference: null
# Sheet columns to compare with, untrained: [device_ahi] for an index per hour, or {epworth: 11} for a score.
comparators: []
models: [linear, knn, svm, bagged_trees, boosted_trees, pretrained, baseline]
# Also run each feature set without each of its groups, and each group alone.
ablation: false
# Models to score with windows shuffled, split by recording and split by subject. `true` takes them all.
audit: false
# A sheet column of `train` and `test`, to score as a declared split. apnea-ecg has `official_split`.
split: null
# Pairs of studies as trained-on:tested-on.
transfer: []
# `stop` at a recording that cannot be read, or `skip` it and list it in the report.
on_bad_recording: stop

# ── Your own ideas: see docs/how-to/extending.md ───────────────────────────────────────────────────

# Files or importable modules with feature groups, detectors or estimators, such as [mine.py].
plugins: []
# Channels or columns to read, each under a name of yours, such as {thorax: RIP Thor}.
signals: {}
# What else to predict, such as {site: {column: site}}. Each name is then an experiment.
targets: {}
# Types that a saved model may hold, beside scikit-learn's and XGBoost's own. Loading runs their code.
trusted_types: []

# ── Studies ────────────────────────────────────────────────────────────────────────────────────────

# The study that `sheet` names. Each entry under `studies` takes these keys too, and `sheet` or `pool`.
own_study:
  window_s: 60
  # From one window's start to the next. With null, window_s.
  hop_s: null
  # Any of apnea, events, sound, severity, ahi, a cut-off such as ahi15, and `targets`. With null or no key, all that
  # the labels allow. `usual` is apnea, ahi15, ahi and your `targets`, with sound if the sheet has a `label`.
  experiments: usual
  # The main question, which is tested alone and reported first, such as {experiment: ahi15, features: spo2, model: svm}.
  primary: null
  features: [everything]
  # Where labels and AHIs come from: `scoring`, or the detector `aasm` for home tests that nobody scored.
  reference: scoring
  # An AHI is positive `at_or_above` a cut-off, or only `above` it.
  ahi_boundary: at_or_above
  # A sheet column, such as a site or sex, whose values are also scored one by one.
  subgroup: null
  # Marks every score and figure as coming from simulated or spliced data.
  simulated: false
  # Keys that replace those under `tuning` below, for this study alone.
  tuning: {}

studies:
  demo:
    simulated: true
    # Its labels also allow events, sound, ahi, severity and the cut-offs.
    experiments: [apnea]
    features: [everything, spo2]
  bonnesen-2017:
    sheet: data/published/bonnesen-2017.csv
    ahi_boundary: above
    # The thesis also has ahi5, ahi10 and severity.
    experiments: [ahi15]
    features: [bonnesen]
    # The thesis's models: a linear SVM, and 50 bagged trees that count a missed patient twice.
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
    features: [spo2, heart]
    subgroup: group
  slpdb:
    experiments: [apnea, ahi]
    features: [heart]
  # You download these two, and `all` leaves them out. See docs/how-to/audio-cohorts.md.
  psg-audio:
    experiments: [apnea, ahi]
    features: [audio, spo2, audio_spo2, carrera_cardeli, bonnesen_audio]
  multimodal-osa:
    experiments: [apnea, ahi]
    features: [audio, spo2, audio_spo2, carrera_cardeli, bonnesen_audio]
    subgroup: microphone

# The simulated study.
demo:
  subjects: 6
  minutes: 20
  seed: 0

# ── Feature sets ───────────────────────────────────────────────────────────────────────────────────

# Each is a list of groups (spo2) or column patterns ("spo2.odi*"). A leading "!" excludes, so "!*__*"
# leaves out the context columns. docs/reference/features.md defines the columns. Changing a set extracts nothing.
feature_sets:
  # By sensor
  everything: ["*"]
  audio: [breath, mfcc, entropy, pauses, recovery, effort_drops]
  # `heart` goes too, since without beat times it comes from the oximeter's pulse.
  no_oximeter: ["*", "!spo2", "!heart", "!oxygen_dips", "!entropy_guided", "!combined"]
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
  # By paper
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

# ── Models ─────────────────────────────────────────────────────────────────────────────────────────

# docs/reference/learners.md explains these keys, and lists each model's parameters.
tuning:
  linear:
    search: grid
    grid:
      C: [0.01, 0.1, 1]
    ranges:
      C: {low: 0.001, high: 10.0, log: true}
    trials: 20
    fitting: auto
    max_rows: null
    max_columns: null
  knn:
    search: grid
    grid:
      n_neighbors: [2, 3, 4, 5, 6, 7, 8, 9, 10, 15, 25, 50, 100]
    ranges:
      n_neighbors: {low: 2, high: 100, log: true}
    trials: 20
    fitting: auto
    max_rows: null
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
    fitting: auto
    max_rows: null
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
    fitting: auto
    max_rows: null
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
    fitting: auto
    max_rows: null
    max_columns: null
  pretrained:
    # The folder of a saved window model to adapt, such as results/big-study/apnea/heart/boosted_trees.
    # With null, the shipped model for the feature set's sensor. See docs/how-to/small-study.md.
    start: null

# docs/validation.md explains the protocol.
validation:
  # `leave_one_subject_out`; `grouped_k_fold`, a block at a time, for large cohorts; or `leave_one_site_out`.
  outer: leave_one_subject_out
  # The sheet column whose values `leave_one_site_out` leaves out in turn. A pool has `study`.
  site: study
  # Subjects are dealt into this many blocks for the search. One for each subject is fully nested.
  blocks: 5
  # How many random splits into blocks the search averages over. With null, one, or more in a small study of nights.
  search_repeats: null
  # `pooled`: kappa or MAE of all inner predictions. `fold_mean`: mean accuracy or MAE, as in GridSearchCV.
  selection: pooled
  # Which yes/no models get their probability calibrated: `windows`, `all` or `none`.
  calibration: windows
  # Widths of the smoothing over time, which calibration weighs. With [], nothing is smoothed.
  smoothing_windows: [1, 3, 10]
  # An operating point, such as 0.9. With null, a probability above 0.5 is positive.
  sensitivity: null
  # Bootstrap resamples of the subjects, to correct the best run's score for its being picked.
  resamples: 1000
  seed: 0

report:
  # For predictive values: the share of patients above a cut-off, as 0.2 or {5: 0.6, 15: 0.3}. With null, the study's.
  prevalence: null
  # How your scorers defined a hypopnea, in words: one text, or {study: text}.
  hypopnea_rule: null
  # Also score each experiment's best run on fewer subjects, to judge whether to recruit more.
  learning_curve: false
  # How many of the worst held-out nights get a page in reports/<study>/nights/.
  worst_nights: 3
  # Sheet columns that must not predict the label, beside those named like a site or a device.
  confounders: []
  # Beside paper/, also write every figure of the report as SVG and PDF, and every table as LaTeX.
  all_formats: false

# ── Reading files ──────────────────────────────────────────────────────────────────────────────────

# The name of an EDF channel or a table's column, where it is not one of the usual names.
channels:
  time: null
  spo2: null
  pulse: null
  ecg: null      # the lead in which beats are found
  audio: null    # the microphone, in an EDF file
  accel_x: null  # left to right
  accel_y: null  # feet to head
  accel_z: null  # back to chest
# What a position channel's codes mean, such as {0: supine, 1: left, 2: right, 3: prone, 4: upright}.
# `side` is left or right. An ApneaLink Air's codes are known.
position_codes: {}
# What a scoring file's own names mean, such as {"Flow event": hypopnea, "S4": n3}.
event_names: {}
# The length of an epoch in a list of sleep stages that does not state it.
stage_epoch_s: 30
# Analyse only the time between a scoring file's marks for lights off and lights on.
lights_from_scoring: false
# `day_first` or `month_first`, for a date such as 3/4/2024 when nothing in its file decides.
date_order: auto
# Where the nights were recorded, such as Europe/Copenhagen, for files stamped in UTC.
timezone: null
# An audio file's creation time marks its `start` or its `end`, or is one to `ignore`.
audio_stamp: auto
# The code page of text files that are neither UTF-8 nor UTF-16.
text_encoding: cp1252
# The rate of raw audio with no header, which must be mono, little-endian and 16-bit.
pcm_rate_hz: null
# Lines a second in a mattress log, which has no timestamps.
mattress_rate_hz: 10
# The answer, 1 or 2, that scores a point in the questionnaire of a Mobile Apnea Screening folder.
stop_bang_yes: 2
# A longer recording is refused, since a wrong timestamp or header is the likelier cause.
max_recording_hours: 48

# ── Features and detectors ─────────────────────────────────────────────────────────────────────────

# A saved model keeps the values that it was trained with.

# What a window is told about the rest of its night.
context:
  # These groups get copies of `neighbours` windows on each side, and a centred mean of each length.
  groups: [spo2, breath]
  neighbours: 1
  mean_windows: [5]
  # These get a copy less the night's median, over the night's standard deviation.
  scaled_groups: [spo2, heart, breath]

# The constants of the detectors are set under `methods`. docs/reference/constants.md lists them.
