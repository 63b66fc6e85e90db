import pandas as pd
import pytest

from apnealab.io.assembly.assemble import load_recording
from apnealab.io.studies.sheet import Row
from apnealab.settings.reading import ReadingSettings


def warnings_of(folder, hours, starts=None):
    paths = [folder / f"part{number}.csv" for number in range(len(hours))]
    for number, (path, length_h) in enumerate(zip(paths, hours, strict=True)):
        time_s = pd.RangeIndex(0, round(3600 * length_h), 4)
        time = {"time": pd.Timestamp(starts[number]) + pd.to_timedelta(time_s, "s")} if starts else {}
        pd.DataFrame((time or {"time_s": time_s}) | {"spo2": 96}).to_csv(path, index=False)
    return " ".join(
        load_recording(Row("night", files={"oximetry": tuple(paths)}), ReadingSettings()).warnings
    )


@pytest.mark.parametrize(
    ("hours", "starts"),
    [([4.2, 4.9, 4.1], None), ([4.7, 4.2], None), ([5, 5], ["2024-01-01 23:00", "2024-01-02 11:00"])],
)
def test_several_nights_in_one_cell_point_to_the_sheet(tmp_path, hours, starts):
    assert "--sheet" in warnings_of(tmp_path, hours, starts)


@pytest.mark.parametrize(
    ("hours", "starts"),
    [([4, 3.6], None), ([1.2, 2.9, 3.3], None), ([3.7, 4.2], ["2024-01-01 23:00", "2024-01-02 03:00"])],
)
def test_the_parts_of_one_night_get_no_such_warning(tmp_path, hours, starts):
    assert "--sheet" not in warnings_of(tmp_path, hours, starts)
