import mne
import numpy as np
import pytest

from streamclean import Cleaner, Settings, clean_files, read_recording, simulate
from streamclean.batch import figures
from streamclean.batch.timecourses import Timecourses
from streamclean.online.results import UNUSABLE_REASONS

NAME = r"<img src=x id=injected>$\frac$"


@pytest.fixture(scope="module")
def raw():
    return simulate(duration=20, sfreq=250, blink_rate=30, failures=[("C3", "flat", 10)])


@pytest.fixture(scope="module")
def report(raw, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    named = raw.copy().rename_channels({"C3": NAME})
    named.set_annotations(mne.Annotations([2, 4.5, 7], 0, ["<go>", "<go>", "x" * 200]))
    named.apply_function(lambda x: x + 3e-4 * np.sin(2 * np.pi * 50 * raw.times), "O1")
    named.save(folder / "a&b_raw.fif")
    (result,) = clean_files(folder / "a&b_raw.fif", folder / "out.fif", report=True)
    assert (result.error, result.report) == (None, folder / "out.html")
    return result


def test_the_page_has_every_figure_and_names_stay_text(report):
    page = report.report.read_text(encoding="utf-8")
    captions = ["Red: why", "Median over", "Spans above", "Channels named"]
    assert [page.count(f'alt="{caption}') for caption in captions] == [1, 1, 1, 1]
    assert page.count('alt="Average of') == page.count('alt="Topography') >= 2
    assert "<td>muscle_threshold</td><td>4.0</td>" in page
    assert "&lt;img src=x id=injected&gt;" in page
    assert [text for text in ("<img src=x", "a&b", "<go>", ">None<", ">()<") if text in page] == []


def test_the_page_tells_of_markers_electrodes_the_gate_and_unusable_time(report, raw):
    page = report.report.read_text(encoding="utf-8")
    assert "<td>&lt;go&gt;</td><td>2</td><td>2.00, 4.50</td>" in page
    assert "<td>O1</td><td>warning</td><td>mains</td>" in page
    with Cleaner((source := read_recording(report.source)).info) as cleaner:
        output = cleaner.process(source.get_data())
    assert output.gated.any()
    assert f"Eye gate open</td><td>{100 * output.gated.mean():.1f} % of the time" in page
    seconds = np.sum(output.reasons == UNUSABLE_REASONS.index("warming_up")) / 250
    assert f"<td>warming up</td><td>{seconds:.1f}</td>" in page
    assert f"detected {report.counts['blink']} blinks" in page
    assert "always on" not in page


def test_an_always_on_projector_is_named_and_its_loss_is_warned_of(raw, tmp_path):
    raw.copy().pick(["Fp1", "Fp2"]).save(source := tmp_path / "a_raw.fif")
    settings = Settings(projector="ssp", highpass=1)
    (result,) = clean_files(source, tmp_path / "out.fif", settings, report=True, two_pass=True)
    page = result.report.read_text(encoding="utf-8")
    assert "takes much of the power" in page
    for words in ("continuously by signal-space projection", "first pass", "high-passed at 1 Hz"):
        assert words in page


def test_steps_either_way_do_not_cancel_in_the_average():
    steps = np.repeat([0.0, 1, 0, -1, 0], 200)
    raws = {"Before": mne.io.RawArray([steps, -steps], mne.create_info(2, 100.0, "eeg"))}
    averages = figures.average(raws, [200, 400, 600, 800], (-0.3, 0.3), {"eeg": [0, 1]})
    np.testing.assert_array_equal(averages.stages["Before"][:, [0, -1]], [[0, 1], [0, -1]])


def test_a_report_on_a_lead_alone_says_what_was_off(raw, tmp_path):
    raw.copy().pick("ECG").save(tmp_path / "a_raw.fif")
    (result,) = clean_files(tmp_path / "a_raw.fif", tmp_path / "out.fif", report=True)
    assert result.report.read_text(encoding="utf-8").count("<p>Off: ") == 4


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
