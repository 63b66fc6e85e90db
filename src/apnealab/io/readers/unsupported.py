"""Files that are not read. Each is told what was found in it, and what to export in its place."""

from __future__ import annotations

import re

from apnealab.core.errors import InputError, listed
from apnealab.io.readers.parsing.source import Source
from apnealab.io.readers.parsing.tabular.tables import first_row

_APPLE = (
    "an Apple Health export, which holds spot checks and summaries. Save one night's samples as CSV, "
    "with the columns time and spo2, or startDate, endDate and value for sleep stages. For an AHI, SpO2 must "
    "come from an oximeter that records every few seconds."
)
_LOEWENSTEIN = (
    "a Löwenstein (Weinmann) .wmedf file, a variant of EDF with 8-bit channels. Import the card into OSCAR, "
    'and export its "Details" CSV.'
)
_VIATOM = (
    "a Viatom or Wellue oximeter's own binary file, as from an O2Ring or Checkme. Export the night as CSV "
    "from ViHealth or O2 Insight."
)
#: By how the file begins.
_SIGNATURES = {
    rb"(?s).{0,2000}?<(!DOCTYPE )?HealthData\b": _APPLE,
    rb"(?s).{0,2000}?<ClinicalDocument\b.{0,2000}?Health Data Export": _APPLE,
    rb"(?s)PK\x03\x04.{26}apple_health_export": _APPLE,
    rb"(?s)[\x0c\x0e].{7}\.FIT": (
        "a Garmin FIT file. Convert it with the FIT SDK's FitCSVTool, and save the times with SpO2 as the "
        "columns time and spo2, or the beat-to-beat intervals as rr_ms."
    ),
    rb"(?s)1 {7}.{160}\d\d.\d\d.\d{4}.\d\d.\d\d": _LOEWENSTEIN,
    rb"(?s)0 {7}.{236}86400[ .0]{3}.{4}(.{16}){0,9}?Mask ?On": (
        "a ResMed machine's STR.edf, which holds a summary of each day and no signals or events. Use the "
        "night's files under DATALOG: BRP and SAD or SA2 for the signals, and EVE for the events."
    ),
    # A version, and then the date and time of the start.
    rb"(?s)[\x03\x05]\0[\xdc-\xff]\x07[\x01-\x0c][\x01-\x1f][\0-\x17][\0-\x3b]{2}": _VIATOM,
    rb"\x01\x03\0{6}\x04\0": _VIATOM,
    rb"%PDF-": "a PDF. Export the recording itself from the device's software, as CSV or EDF.",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html)": "a web page. If it shows a table, save that as CSV.",
    rb"\x1f\x8b\x08|7z\xbc\xaf|Rar!\x1a": "a compressed archive. Unpack it first.",
}
#: Binary files with no signature, by their suffix.
_SUFFIXES = dict.fromkeys(
    (".spo2", ".spor"),
    "a Contec oximeter's own file. Open it in SpO2 Assistant, and use the CSV that it saves.",
)
#: What a file that no reader took may be, by how it begins.
_CONTAINERS = {
    rb"SQLite format 3": "an SQLite database",
    rb"\x89HDF|MATLAB ": "an HDF5 or MATLAB file",
    rb"PAR1|\x93NUMPY": "a Parquet or NumPy file",
    rb"Embla data file": "one channel of an Embla recording",
    rb"\x89PNG|\xff\xd8\xff|GIF8": "a picture",
    rb"PK\x03\x04": "a zip archive, to be unpacked first",
}
_VALUE = re.compile(r"""["']?[+-]?\.?\d[\d\s.,:/+TZeE-]*([AP]M)?["']?|.*\d:\d\d:\d\d.*""")
_EXPECTED_COLUMNS = {
    "oximetry": ("SpO2 column", "Name it in params.yaml under channels.spo2."),
    "motion": ("x, y and z columns", "Name them in params.yaml under channels.accel_x, accel_y and accel_z."),
    "beats": ("time_s or rr_ms column", "Give each beat's time in seconds, or each interval in ms."),
    "events": ("onset and kind columns", "Head them onset_s, duration_s and kind."),
    "stages": ("stage column", "Head the columns onset_s, duration_s and stage."),
}
_HEADINGS = {
    "oximetry": "time,spo2,pulse",
    "motion": "time,x,y,z",
    "beats": "time_s,rr_ms",
    "events": "onset_s,duration_s,kind",
    "stages": "onset_s,stage",
}
_ANY_COLUMNS = (
    "SpO2, motion, beat or event columns",
    "Name a signal's column in params.yaml under channels.spo2 and the like, or see "
    "docs/reference/formats.md.",
)


def refuse(source: Source) -> None:
    """Raises for such a file, and returns for any other."""
    if source.path.is_dir():
        return
    head, suffix = source.head, source.path.suffix.lower()
    found = [what for signature, what in _SIGNATURES.items() if re.match(signature, head)]
    if suffix == ".wmedf" and b"#1   " in head:
        found.append(_LOEWENSTEIN)
    # A table that was given this name has lines and no zeros, or else a byte-order mark.
    if suffix in _SUFFIXES and (b"\0" in head or b"\n" not in head) and not head.startswith(b"\xff\xfe"):
        found.append(_SUFFIXES[suffix])
    if found:
        raise source.error(f"is {found[0]}")


def unrecognised(source: Source) -> InputError:
    """For a file that no reader took."""
    unknown = "in no format that apnealab reads"
    if source.path.is_dir():
        return source.error(f"is a folder {unknown}. Name a file in it, or run `apnealab sheet` on it.")
    found = first_row(source)
    lines = [line for line in source.first_lines if line.strip()]
    # Readings of about 50 to 126, a byte each, pass for letters.
    is_bytes = len(lines) == 1 and len(found) <= 1 and (len(lines[0]) > 200 or not lines[0].isascii())
    if is_bytes or not (found or source.encoding):
        known = (what for signature, what in _CONTAINERS.items() if re.match(signature, source.head))
        what = next(known, f"a binary file of {source.size:,} bytes")
        return source.error(
            f"is {what}, {unknown}. If it is an oximeter's or another device's own file, export it as CSV or "
            "EDF from the device's software. For raw audio with no header, set pcm_rate_hz in params.yaml."
        )
    if not found:
        return source.error(f"is text {unknown}; docs/reference/formats.md lists them.")
    missing, advice = _EXPECTED_COLUMNS.get(source.role or "", _ANY_COLUMNS)
    if _are_values(found):
        rows = [re.split(r"\s*[;,\t|]\s*", line.strip(";,\t| ")) for line in lines]
        worded = [row for row in rows if not _are_values(row) and len(row) >= min(2, len(rows[-1]))]
        if not worded:
            return source.error(
                f"has no headings, and so no {missing}: it begins with values ({listed(found, 80)}). "
                "Add a first row that names the columns, "
                f"such as {_HEADINGS.get(source.role or '', '; '.join(_HEADINGS.values()))}."
            )
        found = max(worded, key=len)
    return source.error(f"has no {missing}. Found: {listed([cell[:60] for cell in found])}. {advice}")


def _are_values(cells: list[str]) -> bool:
    return 2 * sum(bool(_VALUE.fullmatch(cell[:100])) for cell in cells) >= len(cells)
