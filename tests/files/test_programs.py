"""Tables in the layout of each program, for its several devices and versions."""

import json

import mne
import numpy as np
import pytest

from streamclean import InputError, read_recording
from tests.support.headers import microvolts

N = 1000
K = np.arange(N)
ZERO, CODES = np.zeros(N, int), 7 * (K == 600)
UNIX = 1_700_000_000


def eeg(n_channels, offset=0):
    return list(microvolts(n_channels, N).T.round(2) + offset)


def rows(columns, delimiter=","):
    return [delimiter.join(map(str, row)) for row in zip(*columns, strict=True)]


@pytest.fixture
def read(tmp_path):
    def read(lines, name="a.csv"):
        (tmp_path / name).write_text("\n".join(lines) + "\n", "utf-8")
        return read_recording(tmp_path / name)

    return read


def check(raw, sfreq, electrodes, markers=((600, "7"),), unit=1e-6):
    assert raw.info["sfreq"] == sfreq
    np.testing.assert_allclose(raw.get_data("eeg"), np.array(electrodes) * unit, rtol=1e-9)
    found = [(round(a["onset"] * sfreq), a["description"]) for a in raw.annotations]
    for line in raw.get_data()[mne.pick_types(raw.info, stim=True)]:
        found += [(sample, f"{line[sample]:g}") for sample in np.flatnonzero(line)]
    assert sorted(found) == list(markers)


@pytest.mark.parametrize(
    ("n_eeg", "n_spare", "sfreq", "burst"),
    [(4, 8, 200, 2), (8, 13, 250, 120), (8, 13, 1000, 40), (16, 13, 125, 60), (4, 1, 256, 12),
     (8, 1, 256, 16), (4, 5, 250, 2), (32, 0, 512, 8)],
    ids=["Ganglion", "Cyton", "WiFi", "Daisy", "Muse", "Crown", "BrainBit", "FreeEEG32"],
)  # fmt: skip
def test_brainflow(read, n_eeg, n_spare, sfreq, burst):
    stamps = UNIX + K // burst * burst / sfreq * 1.01 + 1e-5 * (K % burst)
    electrodes = [*eeg(n_eeg - 1, 150_000), ZERO + 187_500][::-1]  # the first is railed
    lines = rows([K // 2 % 256, *electrodes, *[K // 300] * n_spare, stamps, CODES], "\t")
    check(read(lines), sfreq, electrodes)


def test_brainflow_before_it_had_markers_and_from_a_unicorn(read):
    check(read(rows([K % 256, *eeg(8), *[ZERO] * 13, UNIX + K / 250])), 250, eeg(8), ())
    others = [*(values / 100 for values in eeg(6)), ZERO + 80, K, ZERO + 1]
    check(read(rows([*eeg(8), *others, UNIX + K / 250, CODES], "\t")), 250, eeg(8))


def test_brainflow_saved_again_by_pandas(read):
    lines = rows([K % 256, *eeg(4), *[ZERO] * 8, UNIX + K / 200, CODES])
    check(read([",".join(map(str, range(15))), *lines]), 200, eeg(4))


def test_a_plain_table_as_wide_as_brainflows_keeps_its_electrodes(read):
    check(read(rows([K % 256, *eeg(12), UNIX + K / 200])), 200, eeg(12), ())
    check(read(rows([K % 256, *eeg(12), UNIX + K / 200, CODES])), 200, eeg(12))


def test_a_board_that_restarts(read):
    columns = [K % 256, *eeg(8, 150_000), *[ZERO] * 13, UNIX + K / 250, CODES]
    columns = [np.where(K == 90, 0, column) for column in columns]
    check(read(rows(columns, "\t")), 250, columns[1:9], [(90, "BAD_restart"), (600, "7")])


@pytest.mark.parametrize("version", [2, 3, 4, 5])
@pytest.mark.parametrize(("n_eeg", "sfreq"), [(4, 200), (8, 250), (16, 125)])
def test_the_openbci_gui(read, version, n_eeg, sfreq):
    lines = ["%OpenBCI Raw EEG Data", f"%Number of channels = {n_eeg}" if version > 3 else "%"]
    lines.append(f"%Sample Rate = {sfreq}.0 Hz")
    columns = [K % 256, *eeg(n_eeg, 60_000), *(values / 1000 for values in eeg(3))]
    columns += [[f"12:00:{k / sfreq:06.3f}" for k in K]] * (version > 2)
    columns += [1000 * UNIX + K * 1000 // sfreq] * (version > 3) + [CODES] * (version > 4)
    if version > 4:
        names = [
            *(f"EXG Channel {n}" for n in range(n_eeg)),
            *(f"Accel Channel {n}" for n in "012"),
        ]
        lines.append(f"Sample Index, {', '.join(names)}, Timestamp (Formatted), Timestamp, Marker")
    raw = read(lines + rows(columns, ", "), "a.txt")
    check(raw, sfreq, eeg(n_eeg, 60_000), [(600, "7")] * (version > 4))
    assert raw.ch_names[1] == "EXG Channel 0"


SITES = ["AF3", "T7", "Pz", "T8", "AF4"]


@pytest.mark.parametrize("sfreq", [128, 256])
def test_emotivs_testbench(read, sfreq):
    labels = (
        f"COUNTER INTERPOLATED {' '.join(SITES)} RAW_CQ GYROX MARKER TIME_STAMP_s TIME_STAMP_ms"
    )
    title = f"title:a, sampling:{sfreq}, subject:b, labels:{labels} CQ_AF3, chan:13, units:emotiv"
    ms = (K + 50 * (K >= 800)) * 1000 // sfreq
    columns = [K % 129, ZERO, *eeg(5, 4200), *eeg(2, 800), CODES, ms // 1000, ms % 1000, ZERO + 4]
    check(read([title, *rows(columns)]), sfreq, eeg(5, 4200), [(600, "7"), (800, "BAD_gap")])


@pytest.mark.parametrize("sites", [SITES, ["LA", "LB", "RA", "RB", "Cz"]], ids=["Insight", "Flex"])
def test_emotivpro(read, sites):
    title = "title:a, headset type:INSIGHT, sampling rate:eeg_256;mot_64;pm_0.1;pow_8, version:2.3"
    names = ["Timestamp", "EEG.Counter", *(f"EEG.{site}" for site in sites), "EEG.RawCq"]
    names += ["MarkerIndex", "MarkerType", "MarkerValueInt", *(f"CQ.{site}" for site in sites)]
    names += ["MOT.Q0", "POW.AF3.Theta", "PM.Focus.Scaled"]
    markers = [np.where(K == 600, code, "") for code in ("1", "1", "7")]
    slow = [np.where(K % every, "", eeg(1)[0].astype(str)) for every in (4, 32, 9999)]
    columns = [UNIX + K / 254.5, K % 256, *eeg(5, 4200), *eeg(1), *markers, *[ZERO + 4] * 5, *slow]
    check(read([title, ",".join(names), *rows(columns)]), 256, eeg(5, 4200))
    with pytest.raises(InputError, match="holds no EEG"):
        read([title, "Timestamp,POW.AF3.Theta", *rows([UNIX + K / 8, *eeg(1)])])


def mind_monitor(seconds):
    times = [f"2024-01-01 12:{time // 60:02.0f}:{time % 60:06.3f}" for time in seconds]
    lines = rows([times, K // 26 / 10, *eeg(4, 800), *eeg(1, 800), ZERO + 1, ZERO + 90])
    lines.insert(600, times[600] + "," * 8 + "90,/muse/elements/blink")
    names = (
        "TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,AUX_RIGHT,HSI_TP9,Battery,Elements"
    )
    return ["A title", names, times[0] + "," * 9 + "/muse/event/connected", *lines]


@pytest.mark.parametrize("sfreq", [220, 256])
def test_mind_monitor(read, sfreq):
    events = [(0, "/muse/event/connected"), (600, "/muse/elements/blink")]
    check(read(mind_monitor(K // 12 * 12 / sfreq / 1.008)), sfreq, eeg(4, 800), events)


def test_mind_monitor_at_its_default_interval_is_no_signal(read):
    with pytest.raises(InputError, match=r"one row every 1 s.*Constant"):
        read(mind_monitor(K * 1.0))


def test_muselsl_with_a_late_marker_column_and_a_lost_packet(read):
    stamps = (UNIX + (K + 12 * (K >= 840)) / 256).round(3)
    lines = rows([stamps, *eeg(4), *eeg(1)])
    lines[540:] = rows([lines[540:], CODES[540:]])
    raw = read(["timestamps,TP9,AF7,AF8,TP10,Right AUX", *lines])
    check(raw, 256, eeg(4), [(600, "7"), (840, "BAD_gap")])


def test_a_muse_table_that_was_resampled_keeps_its_rate(read):
    check(read(["time,TP9,AF7,AF8,TP10", *rows([K / 250, *eeg(4)])]), 250, eeg(4), ())


@pytest.mark.parametrize("name", ["a.easy", "a.txt"])
@pytest.mark.parametrize(("n_eeg", "n_axes"), [(8, 0), (8, 3), (20, 3), (32, 0)])
def test_neuroelectrics(read, n_eeg, n_axes, name):
    electrodes = [(1000 * values).astype(int) for values in eeg(n_eeg, 20_000)]
    columns = [*electrodes, *[9700 + K // 5] * n_axes, CODES, 1000 * UNIX + 2 * K]
    check(read(rows(columns, "\t"), name), 500, electrodes, unit=1e-9)


def test_neuroelectrics_names_its_electrodes_in_another_file(read, tmp_path):
    sites = ["P7", "P4", "Cz", "Pz", "P3", "P8", "O1", "O2"]
    named = "".join(f"\tChannel {n}: {site}\r\n" for n, site in enumerate(sites, start=1))
    (tmp_path / "a.info").write_text("EEG montage:\n" + named, newline="")
    columns = [ZERO - 1, *((1000 * v).astype(int) for v in eeg(7)), CODES, 1000 * UNIX + 2 * K]
    raw = read(rows(columns, "\t"), "a.easy")
    assert raw.ch_names[:8] == sites
    assert raw.get_channel_types()[:2] == ["misc", "eeg"]  # P7 was stimulating


def test_neuroelectrics_with_fewer_electrodes(read, tmp_path):
    (tmp_path / "a.info").write_text("Number of EEG channels: 4\nChannel 3: Cz\n")
    columns = [*((1000 * values).astype(int) for values in eeg(7)), CODES, 1000 * UNIX + 2 * K]
    assert read(rows(columns, "\t"), "a.easy").pick("eeg").ch_names == ["Ch1", "Ch2", "Cz", "Ch4"]


def opensignals(devices, columns):
    header = ["# OpenSignals Text File Format", "# " + json.dumps(devices), "# EndOfHeader"]
    return header + [line + "\t" for line in rows(columns, "\t")]


def test_opensignals_with_two_devices(read):
    bitalino = {
        **{"position": 0, "device": "bitalino_rev", "sampling rate": 100},
        "column": ["nSeq", "I1", "I2", "O1", "O2", "A1", "A2", "A3"],
        "sensor": ["ECGBIT", "EEGBITREV", "LUX"],
        "resolution": [4, 1, 1, 1, 1, 10, 10, 10],
    }
    plux = {"position": 1, "device": "biosignalsplux", "column": ["nSeq", "DI", "CH1"]}
    plux |= {"sensor": ["EEG"], "resolution": [16]}
    counts = [values.astype(int) for values in eeg(4)]
    columns = [K % 16, K == 600, ZERO, ZERO, ZERO, *(512 + 3 * c for c in counts[:3])]
    columns = [np.asarray(c, int) for c in (*columns, K, ZERO, 32768 + 200 * counts[3])]
    raw = read(opensignals({"b": plux, "a": bitalino}, columns), "a.txt")
    volts = [3 * counts[1] / 1024 * 3.3 / 41782, 200 * counts[3] / 65536 * 3 / 40000]
    check(raw, 100, volts, [(600, "1")], unit=1)
    assert raw.get_channel_types()[3:8] == ["misc", "misc", "ecg", "eeg", "misc"]
    with pytest.raises(InputError, match="8 names for 11 columns"):
        read(opensignals({"a": bitalino}, columns), "a.txt")


def test_opensignals_with_no_sensor_named(read):
    device = {"sampling rate": 1000, "column": ["nSeq", "DI", "CH1"], "sensor": ["RAW"]}
    raw = read(opensignals({"a": device}, [K, ZERO, eeg(1, 512)[0].astype(int)]), "a.txt")
    assert raw.get_channel_types() == ["misc", "stim", "eeg"]


def test_the_old_openvibe(read):
    lines = rows([K / 512, *eeg(2), np.where(K, "", "512")], ";")
    raw = read(["Time (s);Channel 1;Channel 2;Sampling Rate", *lines])
    check(raw, 512, eeg(2), ())
    assert raw.info["nchan"] == 3


def test_openvibe_with_events_that_share_a_row(read):
    events = {0: "32769,0,0", 592: "769:33054,1.200:1.204,0:0.5"}
    lines = rows([K / 500, K // 32, *eeg(2), [events.get(k, ",,") for k in K]])
    raw = read(["Time:500Hz,Epoch,C3,C4,Event Id,Event Date,Event Duration", *lines])
    check(raw, 500, eeg(2), [(0, "32769"), (600, "769"), (602, "33054")])
    assert raw.annotations.duration[-1] == pytest.approx(0.5)


def test_the_unicorn_recorder(read):
    names = [*(f"EEG {n}" for n in range(1, 9)), "Gyroscope X", "Battery Level", "Counter"]
    lines = rows([*eeg(8, 2e5), *eeg(1), ZERO + 80, K, ZERO + 1])
    check(read([",".join([*names, "Validation Indicator"]), *lines]), 250, eeg(8, 2e5), ())


def test_dsi_streamer(read):
    header = ["# Sample_Frequency_(Hz) =,300,,,", "# Sensor_Data_Units =,uV,,,"]
    header.append("Time,P3,A1,CM,X1,X2:LEOG,Trigger,Time_Offset,ADC_Status,ADC_Sequence,Comments")
    lines = rows([(K / 300).round(4), *eeg(2), *eeg(3), CODES, ZERO, ZERO + 85, K % 256, [""] * N])
    raw = read(header + lines)
    check(raw, 300, eeg(2))
    assert raw.get_channel_types()[5] == "eog"
