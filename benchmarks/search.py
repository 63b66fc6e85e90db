"""Search and leave-one-subject-out on apnea-ecg, beside a GridSearchCV inside each outer fold.

Both get the same XGBoost settings, 24 candidates and one thread, and neither calibrates. GridSearchCV is run
on a few outer folds, drawn by a seed, and its median fold is multiplied by the number of subjects. Accuracy
is compared on those folds. Run the study first: snakemake --cores 8 --config run=apnea-ecg
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import median, print_table, time_call
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, GroupKFold
from xgboost import XGBClassifier

from apnealab import evaluate, load_settings

SEARCHED = {"n_estimators": [25, 50, 100, 200], "max_depth": [2, 3, 4], "learning_rate": [0.1, 0.2]}
FIXED = {"colsample_bytree": 0.3, "subsample": 0.8, "min_child_weight": 0.5, "max_bin": 32}


def with_apnealab(windows: pd.DataFrame, predicted: pd.Series) -> None:
    tuning = {"boosted_trees": {"grid": SEARCHED | {name: [value] for name, value in FIXED.items()}}}
    settings = load_settings(None, {"tuning": tuning, "validation": {"calibration": "none"}})
    predicted[:] = evaluate(windows, "apnea", features="heart", settings=settings).predictions["prediction"]


def with_scikit_learn(windows: pd.DataFrame, subject: str, predicted: pd.Series) -> None:
    out = windows["subject"] == subject
    x = windows.filter(regex=r"^heart\.")
    x = SimpleImputer().fit(x[~out]).transform(x)
    search = GridSearchCV(XGBClassifier(n_jobs=1, random_state=0, **FIXED), SEARCHED, cv=GroupKFold(5))
    search.fit(x[~out], windows["apnea"][~out], groups=windows["subject"][~out])
    predicted[out] = search.predict(x[out])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=Path, default="results/apnea-ecg/windows.parquet")
    parser.add_argument("--folds", type=int, default=5)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    windows = pd.read_parquet(options.windows).dropna(subset="apnea").reset_index(drop=True)
    subjects = sorted(set(windows["subject"]))
    timed = np.random.default_rng(0).permutation(subjects)[: options.folds]

    ours, peers = (pd.Series(np.nan, windows.index) for _ in range(2))
    whole = median([time_call(partial(with_apnealab, windows, ours)) for _ in range(options.rounds)])
    fold = median([time_call(partial(with_scikit_learn, windows, subject, peers)) for subject in timed])
    compared = windows["subject"].isin(timed)
    accuracy = [f"{(one == windows['apnea'])[compared].mean():.2%}" for one in (peers, ours)]
    scaled_s = len(subjects) * fold.cpu_s
    print_table(
        ["", "CPU s", f"Accuracy on {len(timed)} subjects, {compared.sum():,} minutes"],
        [
            [f"GridSearchCV, {len(subjects)} × {fold.cpu_s:.0f} s", f"{scaled_s:.0f}", accuracy[0]],
            ["apnealab", f"{whole.cpu_s:.0f}", accuracy[1]],
            ["ratio", f"{scaled_s / whole.cpu_s:.1f}", ""],
        ],
    )


if __name__ == "__main__":
    main()
