"""The table, the index page and the terminal's summary of a whole sheet of screened nights."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

import pandas as pd

from apnealab.core.severity import SEVERITIES, SEVERITY_BOUNDS
from apnealab.reports.page import render
from apnealab.screening.estimate import chance, limits

#: These come first in ``nights.csv``. The other keys of ``night.json`` follow in their own order.
_FIRST = (
    "recording", "subject", "folder", "error", "estimate.ahi", "estimate.ahi_low", "estimate.ahi_high",
    "estimate.severity", *(f"estimate.probability_ahi{bound}" for bound in SEVERITY_BOUNDS),
    "reason.estimate", "scored.ahi", "spo2.odi3", "warnings", "counted.ahi", "counted.denominator",
)  # fmt: skip
_SHOWN_ERRORS = 5
FAILED, NO_AHI = "failed", "no AHI"


@dataclass(frozen=True)
class Entry:
    """One row of the sheet, with the contents of its ``night.json`` or the error that stopped it."""

    recording: str
    subject: str
    folder: str = ""
    night: Mapping[str, Any] = field(default_factory=dict)
    error: str = ""

    @property
    def outcome(self) -> str:
        severity = self.night.get("counted.severity") or self.night.get("estimate.severity")
        return FAILED if self.error else severity or NO_AHI

    @property
    def link(self) -> str:
        return f"{quote(self.folder)}/report.html"

    @property
    def valid_s(self) -> float | None:
        """Of the sensor that has most."""
        shares = [share for key, share in self.night.items() if key.startswith("valid_fraction.") and share]
        return max(shares, default=0) * self.night["analysed_s"] if self.night else None


def nights_table(entries: Sequence[Entry]) -> pd.DataFrame:
    table = pd.DataFrame(
        {**entry.night, **{name: getattr(entry, name) for name in _FIRST[:4]}} for entry in entries
    )
    return table.reindex(columns=list(dict.fromkeys([*_FIRST, *table])))


def _counts(entries: Sequence[Entry]) -> dict[str, int]:
    counts = Counter(entry.outcome for entry in entries)
    return {name: counts[name] for name in (*SEVERITIES, NO_AHI, FAILED) if counts[name]}


def _how(entries: Sequence[Entry]) -> str:
    counted = {bool(entry.night.get("counted.severity")) for entry in entries if entry.outcome in SEVERITIES}
    return "Counted or estimated" if len(counted) > 1 else "Counted" if True in counted else "Estimated"


def render_index(name: str, entries: Sequence[Entry], warnings: Sequence[str]) -> str:
    def any_has(key: str) -> bool:
        return any(entry.night.get(key) is not None for entry in entries)

    return render(
        "night/sheet_index.html",
        title=name,
        simulated=any(entry.night.get("simulated") for entry in entries),
        entries=entries,
        counts=_counts(entries),
        how=_how(entries),
        warnings=warnings,
        bounds=SEVERITY_BOUNDS,
        any_has=any_has,
        chance=chance,
        limits=limits,
    )


def summarise_sheet(entries: Sequence[Entry], warnings: Sequence[str]) -> str:
    counts = _counts(entries)
    failed = [f"Failed: {entry.recording}: {entry.error}" for entry in entries if entry.error]
    if len(failed) > _SHOWN_ERRORS:
        failed[_SHOWN_ERRORS:] = [f"The table lists all {len(failed)} failures."]
    simulated = " (simulated data)" if any(entry.night.get("simulated") for entry in entries) else ""
    lines = [f"Screened {len(entries) - counts.get(FAILED, 0)} of {len(entries)} nights{simulated}."]
    if classes := [f"{counts[name]} {name}" for name in SEVERITIES if name in counts]:
        lines.append(f"  {_how(entries)} severity: {', '.join(classes)}")
    if NO_AHI in counts:
        lines.append(f"  Without an estimated AHI: {counts[NO_AHI]}")
    if warned := sum(bool(entry.night.get("warnings")) for entry in entries):
        lines.append(f"  With warnings: {warned}")
    said = [f"Warning: {warning}" for warning in warnings]
    return "\n".join([*lines, *failed, *said, "These are research results, not diagnoses."])
