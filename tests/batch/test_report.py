import mne
import numpy as np
import pytest

from streamclean import Cleaner, clean_files, simulate
from streamclean.batch import figures
from streamclean.batch.timecourses import Timecourses

NAME = r"<img src=x id=injected>$\frac$"


@pytest.fixture(scope="module")
def raw():
    return simulate(duration=20, sfreq=250, blink_rate=30, failures=[("C3", "flat", 10)])


def test_the_page_has_every_figure_and_names_stay_text(raw, tmp_path):
    raw.copy().rename_channels({"C3": NAME}).save(tmp_path / "a&b_raw.fif")
    (result,) = clean_files(tmp_path / "a&b_raw.fif", tmp_path / "out.fif", report=True)
    assert (result.error, result.report) == (None, tmp_path / "out.html")
    page = result.report.read_text(encoding="utf-8")
    captions = ["Average of", "Topography", "Median over", "Spans above", "Channels named"]
    assert [page.count(f'alt="{caption}') for caption in captions] == [2, 2, 1, 1, 1]
    assert "<td>muscle_threshold</td><td>4.0</td>" in page
    assert "&lt;img src=x id=injected&gt;" in page
    assert "<img src=x" not in page
    assert "a&b" not in page


def test_a_report_on_a_lead_alone_says_what_was_off(raw, tmp_path):
    raw.copy().pick("ECG").save(tmp_path / "a_raw.fif")
    (result,) = clean_files(tmp_path / "a_raw.fif", tmp_path / "out.fif", report=True)
    assert result.report.read_text(encoding="utf-8").count("<p>Off: ") == 3


def test_averages_ignore_offsets_missing_samples_and_events_at_the_edge():
    bump = np.hanning(41)
    data = np.full((2, 1000), 50.0)
    for sample in (200, 500, 800):
        data[:, sample - 20 : sample + 21] += bump
    data[1, 510] = np.nan
    raws = {"Before": mne.io.RawArray(data, mne.create_info(2, 100.0, "eeg"))}
    averages = figures.average(raws, [5, 200, 500, 800, 995], (-0.5, 0.5))
    assert averages.n_events == 3
    np.testing.assert_allclose(averages.stages["Before"], [np.pad(bump, 30)] * 2, atol=1e-12)


def test_timecourses_keep_the_peak_and_show_when_a_sensor_failed(raw):
    with Cleaner(raw.info) as cleaner:
        timecourses, peak = Timecourses(cleaner, raw.n_times), 0
        for chunk in np.split(raw.get_data(), 20, axis=1):
            timecourses.add(output := cleaner.process(chunk))
            peak = max(peak, output.muscle.max())
    assert timecourses.muscle.max() == peak > 4
    before, _, _, after = np.split(timecourses.scores[cleaner.sensors.index("C3")], 4)
    assert before.max() < 1 <= after.min()
