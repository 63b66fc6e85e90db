"""The multimodal OSA data set: Tao and others, 2025. doi:10.57760/sciencedb.19070, CC BY 4.0."""

from pathlib import Path

from apnealab.io.cohorts import downloads

SOURCE = "https://doi.org/10.57760/sciencedb.19070"
_LAYOUT = "Data/01/01_phone.wav, with 01_annotation.json and 01_SpO2.csv beside it"


def prepare(folder: Path, mirror: str | None) -> None:
    downloads.write_sheet(folder, rows(folder, mirror))


def rows(folder: Path, mirror: str | None) -> list[dict[str, str]]:
    """A row for each patient who has a signal. Of two versions of the data set, the later is taken."""
    for place in downloads.places(folder, mirror):
        paths = downloads.found(place, "[0-9][0-9]/[0-9][0-9]_*")
        patients = {path.parent.name: path.parent for path in paths}
        listed = [_row(patients[name], paths, folder) for name in sorted(patients)]
        if any(row["events"] and (row["audio"] or row["oximetry"]) for row in listed):
            return [row for row in listed if row["audio"] or row["oximetry"]]
    raise downloads.absent(folder, mirror, SOURCE, _LAYOUT)


def _row(patient: Path, paths: list[Path], folder: Path) -> dict[str, str]:
    """The voice recorder stands in for a missing phone."""
    patient_files = {path.name.lower().partition("_")[2]: path for path in paths if path.parent == patient}

    def cell(*names: str) -> str:
        return downloads.cell((patient_files[name] for name in names if name in patient_files), folder)

    phone, recorder = cell("phone.wav"), cell("recorder.wav", *(f"recorder_{n}.wav" for n in range(1, 10)))
    return {
        "recording": patient.name,
        "subject": patient.name,
        "audio": phone or recorder,
        "oximetry": cell("spo2.csv"),
        "events": cell("annotation.json"),
        "stages": cell("sleep_stage.csv"),
        "microphone": "phone" if phone else "recorder" if recorder else "none",
    }
