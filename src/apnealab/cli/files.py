"""``apnealab inspect`` and ``apnealab check``."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from apnealab.core.errors import InputError, brief, listed

if TYPE_CHECKING:
    from apnealab.cli.preview import Sensor
    from apnealab.io.assembly.check import Finding
    from apnealab.settings.project import Settings

Params = Annotated[Path | None, typer.Option(help="Settings, if not params.yaml.", metavar="FILE")]
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_LEAST_VALID_SHARE = 0.5


def inspect(
    file: Annotated[Path, typer.Argument(help="A signal or scoring file, or an app's folder.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, and warnings to stderr.")] = False,
    params: Params = None,
) -> None:
    """Show what a file holds, as it is read."""
    from apnealab.cli import preview
    from apnealab.core.storage import plain
    from apnealab.io.readers import read_alone
    from apnealab.settings import load_settings

    settings = load_settings(params)
    contents = read_alone(file, settings)
    recording, clock = contents.recording, contents.clock
    sensors = preview.sensors(recording, settings.extraction().methods.sound_quality)
    if as_json:
        keys = ("rate_hz", "valid_fraction", "mean")
        summary = {
            "format": contents.format,
            "start": recording.start.isoformat() if recording.start else None,
            "duration_s": recording.duration_s,
            "signals": {name: {key: getattr(s, key) for key in keys} for name, s in sensors.items()},
            "events": preview.event_counts(recording),
            "stages": preview.stage_epochs(recording),
        }
        typer.echo(json.dumps(plain(summary), indent=1))
    else:
        lines = [("format", contents.format), *preview.describe(recording, sensors)]
        if contents.unused:
            lines.append(("not used", listed(contents.unused)))
        if clock and not recording.start:
            lines.append(("clock", f"starts at {clock}" + (f", by its {clock.hint}" if clock.hint else "")))
        _show(recording.name, lines)
    doubts = [f'"{recording.name}" {clock.doubt}'] if clock and clock.doubt else []
    for warning in (*recording.warnings, *doubts, *_mostly_invalid(sensors), *preview.slow_spo2(recording)):
        _say(f"Warning: {warning}", "yellow", err=True)


def check(
    sheet: Annotated[Path, typer.Argument(help="The study's recordings.csv.")],
    params: Params = None,
    out: Annotated[
        Path | None, typer.Option(help="Also write quality.csv and quality.html here.", metavar="DIR")
    ] = None,
) -> None:
    """Read every file of a study, preview each recording, and list all problems at once."""
    from apnealab.io.assembly.check import check_sheet
    from apnealab.settings import load_settings

    settings = load_settings(params)
    study, findings = check_sheet(sheet, settings)
    problems: list[str] = []
    warnings = list(map(brief, study.warnings))
    if not study.has_subjects:
        warnings.append(f"{sheet.name} names no subjects, so each recording counts as a different person.")
    overview = None
    if out:
        from apnealab.cli.quality import Overview

        overview = Overview(study, out, warnings, settings)
    for finding in findings:
        sensors, row_problems, row_warnings = _preview(finding, settings)
        if overview:
            overview.add(finding, sensors, row_problems, row_warnings)
        problems += row_problems
        warnings += [f"{finding.row.where}: {warning}" for warning in row_warnings]
    for warning in warnings:
        _say(f"Warning: {warning}", "yellow")
    for problem in problems:
        _say(f"Problem: {problem}", "red")
    counts = {
        "recording": len(study.rows),
        "subject": len({row.subject for row in study.rows}),
        "warning": len(warnings),
        "problem": len(problems),
    }
    _say(", ".join(f"{count} {noun}{'' if count == 1 else 's'}" for noun, count in counts.items()) + ".")
    if overview:
        _say(f"Overview: {overview.write()}")
    if problems:
        raise typer.Exit(1)


def _preview(finding: "Finding", settings: "Settings") -> "tuple[dict[str, Sensor], list[str], list[str]]":
    """Shows one row, and returns its sensors, problems and warnings."""
    from apnealab.cli import preview

    row, recording = finding.row, finding.recording
    problems, lines = list(finding.problems), [("subject", row.subject)]
    warnings: list[str] = []
    sensors: dict[str, Sensor] = {}
    if recording:
        warnings += [*recording.warnings, *preview.slow_spo2(recording)]
        try:
            sensors = preview.sensors(recording, settings.extraction().methods.sound_quality)
            lines += preview.describe(recording, sensors)
            warnings += _mostly_invalid(sensors)
        except InputError as error:
            problems.append(f"{row.where}: audio file {error}")
    lines += [("clocks", str(match)) for match in finding.matches]
    warnings += [f"{match}." for match in finding.matches if not match.agrees]
    typed = {"label": row.label, "ahi": row.ahi, "features": len(row.features) or None}
    lines += [(name, str(value)) for name, value in typed.items() if value is not None]
    if not (row.files or row.missing or row.features or row.attributes):
        warnings.append("the row has no file and no feature.")
    if problems:
        lines.append(("problems", f"{len(problems)}, listed below"))
    _show(f"{row.recording} ({row.where})", lines)
    typer.echo()
    return sensors, problems, warnings


def _mostly_invalid(sensors: "dict[str, Sensor]") -> list[str]:
    causes = {"audio": ": the rest is digital silence, clipping or gaps"}
    return [
        f"only {sensor.valid_fraction:.0%} of the {name} is valid{causes.get(name, '')}."
        for name, sensor in sensors.items()
        if name in ("audio", "spo2", "beats") and sensor.valid_fraction < _LEAST_VALID_SHARE
    ]


def _show(title: str, lines: Iterable[tuple[str, str]]) -> None:
    _say(title, bold=True)
    for name, text in lines:
        _say(f"  {name:<14} {text}")


def _say(text: str, colour: str | None = None, *, bold: bool = False, err: bool = False) -> None:
    """Plain text with no markup, and none of the terminal codes that a name could hold."""
    typer.secho(_CONTROL_CHARACTER.sub(" ", text), fg=colour, bold=bold, err=err)
