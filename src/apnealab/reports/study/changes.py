"""What a command changed on a study's leaderboard, for the terminal."""

from collections.abc import Iterator

import pandas as pd

from apnealab.reports.study import wording

_NAMES = ["experiment", "feature_set", "model"]
#: All that is compared, and so all that has to be kept of a leaderboard.
KEPT = [*_NAMES, "ranked_by", "score", "is_answer", "beats_baseline"]
_MAX_SHOWN = 6


def standing(leaderboard: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for _, board in leaderboard.groupby("experiment", sort=False):
        answer = wording.run_name(wording.best_of(board))
        for row in wording.models_of(board).to_dict("records"):
            rows.append(row | {"score": row[row["ranked_by"]], "is_answer": wording.run_name(row) == answer})
    return pd.DataFrame(rows, columns=KEPT)


def since(before: pd.DataFrame, now: pd.DataFrame) -> Iterator[str]:
    """Of two results of ``standing``. The first command has nothing to be compared with."""
    if not len(before):
        return
    old, new = (
        {tuple(row[name] for name in _NAMES): row for row in one.to_dict("records")} for one in (before, now)
    )
    answers = {key[0]: row for key, row in old.items() if row["is_answer"]}
    changed = [
        f"{key[0]}: {_told(row)}, {change}"
        for key, row in new.items()
        if row["is_answer"] and key[0] in answers and (change := _change(answers[key[0]], row))
    ]
    changed += [
        f"{key[0]}: {_told(row)}, was {_score(old[key])}"
        for key, row in new.items()
        if key in old and not row["is_answer"] and _score(row) != _score(old[key])
    ]
    # A new experiment has its line above, so runs that joined an old one come first.
    joined = sorted((key for key in new if key not in old), key=lambda key: key[0] not in answers)
    yield from _some("Added", [f"{key[0]}: {_told(new[key])}" for key in joined])
    yield from _some("Changed", changed)
    if gone := [" / ".join(key) for key in old if key not in new]:
        yield f"  Gone, as their data or settings changed: {wording.listed(gone, 3)}."


def _score(row: wording.Row) -> str:
    return wording.named_score(row["ranked_by"], row["score"])


def _told(row: wording.Row) -> str:
    return f"{wording.run_name(row)}, {_score(row)}"


def _change(was: wording.Row, row: wording.Row) -> str:
    """Of an experiment's answer. Nothing if it is the same run with the same score and claim."""
    words = f"was {_score(was) if wording.run_name(was) == wording.run_name(row) else _told(was)}"
    if was["beats_baseline"] != row["beats_baseline"]:
        return f"{words}; it is {'now' if row['beats_baseline'] else 'no longer'} shown to beat the baseline"
    return words if _told(was) != _told(row) else ""


def _some(what: str, lines: list[str]) -> Iterator[str]:
    yield from (f"  {what} in {line}." for line in lines[:_MAX_SHOWN])
    if len(lines) > _MAX_SHOWN:
        yield f"  {what}: {len(lines) - _MAX_SHOWN} more, which the report has."
