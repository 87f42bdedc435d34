import numpy as np
import pytest

from streamclean import InputError, read_recording
from streamclean.files.reading import open_recording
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
    "decimal commas between commas": TEXT.replace(",", ", ").replace(".", ","),
    "spaces after some commas": "".join(line.replace(",", ", ", 1) for line in LINES),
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
        (
            "Time",
            [f"{(3599 + k / 250) // 60 % 60:02.0f}:{(59 + k / 250) % 60:05.2f}" for k in K],
            250,
        ),
        ("Time", [f"1/2/2024 1:00:{k / 250:06.3f} PM" for k in K], 250),
        ("time", ((K + 40 * (K // 150)) / 256).round(3), 256),
    ],
    ids=range(11),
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


def test_missing_cells_sparse_markers_and_text(read):
    lines = [line.strip() + ",,\n" for line in LINES]
    lines[0] = "time,Fp1,Cz,VEOG,Marker,Note\n"
    lines[257] = f"{TIMES[256]},,NaN,1,7,eyes closed\n"
    raw = read("".join(lines))
    data = raw.get_data()
    assert np.argwhere(np.isnan(data)).tolist() == [[1, 256], [2, 256]]
    np.testing.assert_array_equal(data[4], 7 * (K == 256))
    assert [(a["description"], a["onset"]) for a in raw.annotations] == [("eyes closed", 1)]


def marks(raw):
    sfreq = raw.info["sfreq"]
    return [(a["description"], round(a["onset"] * sfreq)) for a in raw.annotations]


def with_columns(header, cells):
    """`cells(k)` is what follows the values in row `k`."""
    rows = (line.strip() + cells(k) for k, line in enumerate(LINES[1:]))
    return "\n".join([LINES[0].strip() + header, *rows]) + "\n"


FIXED = "time,Fp1,Cz\n" + "".join(
    f"{k / 250:.3f},{a:.3f},{b:.3f}\n" for k, (a, b, _) in enumerate(EEG)
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("n_cut", [2, 4, 5, 6, 7, 8, 12])
def test_a_last_line_that_is_cut_is_left_out(tmp_path, n_cut, encoding):
    content = FIXED[:-n_cut].encode(encoding)
    (tmp_path / "a.csv").write_bytes(content + (b"7" if encoding == "utf-16" else bytes(99)))
    recording = open_recording(tmp_path / "a.csv")
    np.testing.assert_allclose(recording.raw.get_data("eeg"), EEG[:599, :2].T * 1e-6)
    assert "last line, 601, is cut short" in recording.layout.notes[0]


def test_a_whole_last_line_needs_no_line_end(read):
    assert read(FIXED[:-1]).n_times == read(TEXT[:-1]).n_times == 600


@pytest.mark.parametrize("first", [1, 12, 450])
@pytest.mark.parametrize("rest", [0, 9])
def test_a_marker_column_that_appears_late(read, first, rest):
    raw = read(with_columns("", lambda k: f",{5 if k == 500 else rest}" * (k >= first)))
    assert raw.get_channel_types() == ["misc", "eeg", "eeg", "eog", "stim"]
    np.testing.assert_array_equal(raw.get_data()[4], np.where(K == 500, 5, rest * (first <= K)))


def test_markers_that_only_their_own_rows_have_room_for(read):
    raw = read(with_columns("", lambda k: {100: ",5", 200: ",stop"}.get(k, "")))
    assert marks(raw) == [("5", 100), ("stop", 200)]


def test_text_among_the_zeros_of_a_marker_column(read):
    raw = read(with_columns(",Marker", lambda k: {100: ",5", 200: ',"go,\nleft"'}.get(k, ",0")))
    assert marks(raw) == [("5", 100), ("go, left", 200)]


def test_notes_in_the_western_code_page(read):
    raw = read(with_columns(",Note", lambda k: "," + "geöffnet" * (k == 9)).encode("cp1252"))
    assert marks(raw) == [("geöffnet", 9)]


def test_columns_that_hold_no_wave_are_no_eeg_whatever_their_names(read):
    def cells(k):
        sparse = (f"{np.sin(k):.3f}" if k % 32 == 0 else "", "217" if k == 400 else "")
        return f",,{k // 25 * 0.37:.2f},{sparse[0]},{sparse[1]},{int(k > 300)},3,187500"

    raw = read(with_columns(",Leer,Fokus,Leistung,Reiz,Klasse,Proband,Ch9", cells))
    assert raw.get_channel_types()[4:10] == ["misc", "misc", "misc", "stim", "stim", "misc"]
    assert raw.get_channel_types()[10] == "eeg"  # a railed electrode, to be reported as one


def test_rows_that_only_carry_an_event_are_no_samples(read):
    lines = with_columns(",Marker,Note", lambda k: ",,").splitlines()
    lines[301:301] = [f"{TIMES[300]},,,,7,", f"{TIMES[300]},,,,8,", f"{TIMES[300]},,,,,stop"]
    lines[101:101] = [f"{TIMES[100]},start", f"{TIMES[100]},,,go"]
    raw = read("\n".join(lines))
    np.testing.assert_array_equal(raw.get_data("eeg"), EEG[:, :2].T * 1e-6)
    assert sorted(marks(raw)) == [
        ("7", 300),
        ("8", 300),
        ("go", 100),
        ("start", 100),
        ("stop", 300),
    ]


def test_a_lost_sample_that_has_its_place_in_time_stays(read):
    lines = with_columns(",Marker", lambda k: ",0").splitlines()
    lines[301] = f"{TIMES[300]},NaN,NaN,NaN,7"
    raw = read("\n".join(lines))
    assert (raw.n_times, raw.get_data("stim")[0, 300]) == (600, 7)


def with_line(number, line):
    return "".join([*LINES[: number - 1], line + "\n", *LINES[number:]])


REFUSED = {
    "is empty": " \n\n",
    "no rows of numbers": LINES[0],
    "line 9: 2 values": with_line(9, "1000.2,1"),
    "line 1: 'oops' is not a number": "oops,0,0,5\n" + "1,0,0,5\n" * 9,
    "'Total' in column 'Time' is not a time": "Time,Cz\n" + "1:00:00.0,1\n" * 9 + "Total,9\n",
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
