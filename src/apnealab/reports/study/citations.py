"""The works that a methods paragraph can cite, and what a reader must know of the public cohorts."""

#: By the name in the text.
WORKS = {
    "Akiba et al., 2019": "Optuna: a next-generation hyperparameter optimization framework. KDD 2019.",
    "Al-Mardini, 2013": (
        "A framework for screening and classifying obstructive sleep apnea using smartphones. MSc thesis, "
        "American University of Sharjah."
    ),
    "Berry et al., 2012": "Rules for scoring respiratory events in sleep. J Clin Sleep Med 8:597–619.",
    "Bonnesen, 2017": "Mobile Apnea Screening. MSc thesis, Technical University of Denmark.",
    "Carrera Cardeli et al., 2020": (
        "Design of sleep events monitoring device system. Technical University of Denmark."
    ),
    "Castillo-Escario et al., 2019": "IEEE Access 7. doi:10.1109/ACCESS.2019.2939749.",
    "Chen and Guestrin, 2016": "XGBoost: a scalable tree boosting system. KDD 2016.",
    "Ichimaru and Moody, 1999": (
        "Psychiatry and Clinical Neurosciences 53, 175–177. PhysioNet, doi:10.13026/C23K5S."
    ),
    "Juliá-Serdá et al.": "APNEA HRV+SPO2 DATASET. Mendeley Data, doi:10.17632/cdxs63gdzc.1.",
    "Korompili et al., 2021": "Scientific Data 8, 197. doi:10.1038/s41597-021-00977-w.",
    "Pedregosa et al., 2011": "Scikit-learn: machine learning in Python. JMLR 12, 2825–2830.",
    "Penzel et al., 2000": "Computers in Cardiology 27, 255–258. PhysioNet, doi:10.13026/C23W2R.",
    "Shein and Sathyanarayanan, 2016": (
        "An intelligent mattress for diagnosis of sleep apnea. American University of Sharjah."
    ),
    "Tao et al., 2025": "Scientific Data 12, 1263. doi:10.1038/s41597-025-05583-8.",
    "Tsamardinos et al., 2018": (
        "Bootstrapping the out-of-sample predictions for efficient and accurate cross-validation. "
        "Machine Learning 107, 1895–1922."
    ),
    "Westfall and Young, 1993": "Resampling-Based Multiple Testing. Wiley.",
    "Chelba and Acero, 2004": (
        "Adaptation of maximum entropy capitalizer: little data can help a lot. EMNLP 2004, 285–292."
    ),
    "Clopper and Pearson, 1934": (
        "The use of confidence or fiducial limits illustrated in the case of the binomial. Biometrika 26, "
        "404–413."
    ),
    "Efron and Tibshirani, 1993": "An Introduction to the Bootstrap. Chapman and Hall.",
    "Gretton et al., 2012": "A kernel two-sample test. JMLR 13, 723–773.",
    "Korn and Graubard, 1998": (
        "Confidence intervals for proportions with small expected number of positive counts estimated from "
        "survey data. Survey Methodology 24, 193–201."
    ),
    "Mercaldo et al., 2007": (
        "Confidence intervals for predictive values with an emphasis to case-control studies. Statistics in "
        "Medicine 26, 2170–2183."
    ),
    "Nadeau and Bengio, 2003": "Inference for the generalization error. Machine Learning 52, 239–281.",
    "Ojala and Garriga, 2010": "Permutation tests for studying classifier performance. JMLR 11, 1833–1863.",
    "Simel et al., 1991": (
        "Likelihood ratios with confidence: sample size estimation for diagnostic test studies. Journal of "
        "Clinical Epidemiology 44, 763–770."
    ),
    "Winkler et al., 2015": "Multi-level block permutation. NeuroImage 123, 253–268.",
}
OF_GROUPS = {
    "breath": "Carrera Cardeli et al., 2020",
    "mattress": "Shein and Sathyanarayanan, 2016",
    **dict.fromkeys(("entropy", "entropy_guided"), "Castillo-Escario et al., 2019"),
    **dict.fromkeys(("pauses", "recovery", "motion"), "Bonnesen, 2017"),
    **dict.fromkeys(("oxygen_dips", "effort_drops", "combined"), "Al-Mardini, 2013"),
}
OF_LIBRARIES = {
    "scikit-learn": "Pedregosa et al., 2011",
    "xgboost": "Chen and Guestrin, 2016",
    "optuna": "Akiba et al., 2019",
}
OF_COHORTS = {
    "apnea-ecg": "Penzel et al., 2000",
    "bonnesen-2017": "Bonnesen, 2017",
    "hugcdn2014-oxi": "Juliá-Serdá et al.",
    "multimodal-osa": "Tao et al., 2025",
    "psg-audio": "Korompili et al., 2021",
    "slpdb": "Ichimaru and Moody, 1999",
}
CAVEATS = {
    "apnea-ecg": (
        "The publisher of apnea-ecg does not say which recordings are one person's. Its subjects are "
        "inferred from equal age, sex, height and weight, and from three pairs of recordings that are "
        "shifted copies of each other. Each copy still counts as a night."
    ),
    "bonnesen-2017": (
        "The features of bonnesen-2017 were designed in a thesis on these same patients, so the scores are "
        "optimistic."
    ),
    "hugcdn2014-oxi": (
        "Nobody in hugcdn2014-oxi has an AHI between 5 and 25, so it is easier than a clinic's intake."
    ),
    "multimodal-osa": (
        "The sound of multimodal-osa is taken to start at record_start, as in its publisher's loader. In "
        "some patients the scoring outlasts the sound by hours, so test the clocks with `apnealab check`."
    ),
    "psg-audio": (
        "Most patients in psg-audio have severe apnea, so it says little about ruling apnea out. Its sound "
        "comes from a laboratory's microphones, and not from a phone."
    ),
    "slpdb": "The subjects of slpdb are all men, and its breathing events are marked by 30 s epoch.",
}
