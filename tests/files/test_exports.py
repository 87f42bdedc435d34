import numpy as np
import pytest

from streamclean import InputError, read_recording
from tests.support.headers import microvolts

EEG = microvolts(3, 600).round(3)
TIMES = (1000 + np.arange(600) / 256).round(3)


def table(header="time,Fp1,Cz,VEOG", first=TIMES):
    rows = (f"{start}," + ",".join(map(str, row)) for start, row in zip(first, EEG, strict=True))
    return "\n".join([header, *rows]) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "a.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_recording(path, **options)

    return read


TEXT = table()
LINES = TEXT.splitlines(keepends=True)
SAVED = {
    "plain": TEXT,
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16 with tabs": TEXT.replace(",", "\t").encode("utf-16"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "semicolons": TEXT.replace(",", ";"),
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "quoted decimal commas": "".join(
        '"' + line.strip().replace(",", '","').replace(".", ",") + '"\n' for line in LINES
    ),
    "spaces": TEXT.replace(",", "  "),
    "capitals": TEXT.upper(),
    "blank rows": TEXT.replace("\n", "\n\n,,,\n"),
    "title": "Pilot 3, eyes open\nExported,2024\n\n" + TEXT,
    "trailing delimiter": TEXT.replace("\n", ",\n"),
    "joined": "".join([*LINES[:300], LINES[0], *LINES[300:]]),
    "NumPy's header": "# " + TEXT,
    "units in names": table("time (s),Fp1 [µV],Cz (uV),VEOG_uV").encode("cp1252"),
    "row of units": table("time,Fp1,Cz,VEOG\ns,uV,uV,uV"),
}


@pytest.mark.parametrize("way", SAVED)
def test_however_it_was_saved(read, way):
    raw = read(SAVED[way])
    assert [name.upper() for name in raw.ch_names] == ["TIME", "FP1", "CZ", "VEOG"]
    assert (raw.info["sfreq"], raw.get_channel_types()) == (256, ["misc", "eeg", "eeg", "eog"])
    np.testing.assert_array_equal(raw.get_data(), [TIMES, *EEG.T * 1e-6])
    assert not len(raw.annotations)


K = np.arange(600)


@pytest.mark.parametrize(
    ("name", "values", "sfreq"),
    [
        ("Time (ms)", K, 1000),
        ("time_ms", 2 * K, 500),
        ("Time", 4 * K, 250),
        ("t", K / 128.6, 128.6),
        ("Timestamp", 1_557_936_053_000 + K // 10 * 40, 250),
        ("timestamps", (K + 300 * (K >= 500)) / 200, 200),
        ("TimeStamp", [f"2024-01-02 12:00:{k / 250:06.3f}" for k in K], 250),
        (
            "Clock",
            [f"23:59:{58 + k / 250:06.3f}" if k < 500 else f"0:00:0{k / 250 - 2:.3f}" for k in K],
            250,
        ),
    ],
    ids=range(8),
)
def test_the_rate_from_a_time_column(read, name, values, sfreq):
    assert read(table(f"{name},Fp1,Cz,Pz", values)).info["sfreq"] == sfreq


def test_a_gap_is_annotated_and_not_filled(read):
    raw = read(table(first=(K + 300 * (K >= 500)) / 200))
    assert raw.n_times == 600
    assert [(a["description"], a["onset"]) for a in raw.annotations] == [("BAD_gap", 2.5)]


def test_a_table_of_numbers_alone_needs_its_rate(read):
    text = table("", K)
    with pytest.raises(InputError, match="--sfreq"):
        read(text)
    raw = read(text, sfreq=200, unit="mV")
    assert raw.get_channel_types() == ["misc", "eeg", "eeg", "eeg"]
    np.testing.assert_array_equal(raw.get_data(), [K, *EEG.T * 1e-3])


@pytest.mark.parametrize("named", [True, False])
def test_openbci(read, named):
    lines = ["%OpenBCI Raw EEG Data", "%Number of channels = 3", "%Sample Rate = 200.0 Hz"]
    names = "Sample Index, EXG Channel 0, EXG Channel 1, EXG Channel 2, Accel Channel 0, "
    lines += [names + "Timestamp (Formatted), Timestamp"] * named
    stamps = 1_557_936_053_000 + 5 * K
    for k, row in enumerate(EEG + 60_000):
        values = ", ".join(map(str, row))
        lines.append(f"{k % 256}, {values}, 0.04, 12:00:{k / 200:06.3f}, {stamps[k]}")
    raw = read("\n".join(lines))
    assert (raw.info["sfreq"], raw.ch_names[1]) == (200, "EXG Channel 0")
    assert raw.get_channel_types() == ["misc", "eeg", "eeg", "eeg", "misc", "misc", "misc"]
    np.testing.assert_array_equal(
        raw.get_data([0, 1, 6]), [K % 256, (EEG[:, 0] + 60_000) * 1e-6, stamps]
    )


def test_missing_cells_sparse_markers_and_text(read):
    lines = [line.strip() + ",,\n" for line in LINES]
    lines[0] = "time,Fp1,Cz,VEOG,Marker,Note\n"
    lines[257] = f"{TIMES[256]},,NaN,1,7,eyes closed\n"
    raw = read("".join(lines))
    data = raw.get_data()
    assert np.argwhere(np.isnan(data)).tolist() == [[1, 256], [2, 256]]
    np.testing.assert_array_equal(data[4], 7 * (K == 256))
    assert [(a["description"], a["onset"]) for a in raw.annotations] == [("eyes closed", 1)]


def with_line(number, line):
    return "".join([*LINES[: number - 1], line + "\n", *LINES[number:]])


REFUSED = {
    "is empty": " \n\n",
    "no rows of numbers": LINES[0],
    "line 601: 2 values.*cut short": TEXT[:-16],
    "line 50: 'oops' is not a number": with_line(50, "1000.2,1,oops,3"),
    "line 2: '#DIV/0!' is not a number": with_line(2, "#DIV/0!,1,2,3"),
    "line 9: 5 values": with_line(9, "1000.2,1,2,3,4"),
    "line 9: '1.5' lacks the decimal mark": SAVED["decimal commas"].replace(
        str(TIMES[7]).replace(".", ","), "1.5"
    ),
    "line 1: 4 column names.*semicolons": TEXT.replace(".", ","),
    "line 2: '1,234' could have a decimal comma": "a\tb\n" + "1,234\t5,678\n" * 9,
    "rises by 1 a row.*--sfreq": table(first=K),
    "not a text file": bytes(range(256)),
    "5000 channels": ",".join(["1"] * 5000),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals(read, cause):
    with pytest.raises(InputError, match=cause):
        read(REFUSED[cause])
