# What `make results` runs, on top of params.yaml.
run: [apnea-ecg, hugcdn2014-oxi, bonnesen-2017]
audit: [boosted_trees]
split: official_split
transfer: ["apnea-ecg:hugcdn2014-oxi", "hugcdn2014-oxi:apnea-ecg"]
feature_sets:
  night_heart_questionnaire: ["heart.median_*", "heart.*_bpm", "heart.*_ms", questionnaire]
studies:
  apnea-ecg:
    features: [heart, questionnaire, night_heart_questionnaire]
  hugcdn2014-oxi:
    features: [spo2, heart, spo2_heart]
  bonnesen-2017:
    experiments: [ahi5, ahi10, ahi15, severity]
    features: [bonnesen, bonnesen_audio, bonnesen_no_audio]
