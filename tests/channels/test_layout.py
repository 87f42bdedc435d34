from xml.etree.ElementTree import tostring

import mne
import numpy as np
import pytest

from streamclean import InputError
from streamclean.channels.geometry import describe_extras
from streamclean.channels.header import parse_header
from streamclean.channels.layout import Overrides, interpret, interpret_info
from tests.support.headers import header_xml, microvolts


def understood(channels, probe=None, overrides=None, **header):
    return interpret(parse_header(header_xml(channels, **header)), overrides, probe)


def all_eeg(labels, unit="microvolts"):
    return [(label, "EEG", unit) for label in labels.split(",")]


ACTICHAMP = [("Fp1", "EEG", "microvolts"), ("AUX_1", "AUX", "microvolts"), ("ECG", "AUX", "uV")]
ACTICHAMP += [("X", "ACC", "milliG"), ("Markers", "Trigger", ""), ("SampleCounter", "Misc", "")]
DEVICES = {
    "Muse": (all_eeg("TP9,AF7,Right AUX"), "eeg eeg misc"),
    "RDA": (all_eeg("1,2,MkIdx"), "eeg eeg stim"),
    "actiCHamp": (ACTICHAMP, "eeg misc ecg misc stim misc"),
    "BioSemi": (all_eeg("Trig1,A1,A2,A3,EX1,EXG2"), "stim eeg eeg eeg misc misc"),
    "only EXG": (all_eeg("EXG1,EXG2"), "eeg eeg"),
    "Emotiv": (all_eeg("Timestamp,Counter,Interpolate,AF3,MarkerIndex"), "misc misc misc eeg stim"),
    "DSI": (all_eeg("S2,F4,TRG"), "eeg eeg stim"),
    "by unit": ([("a", "", "uV"), ("b", "EEG", "dps"), ("c", "", "%")], "eeg misc misc"),
}


@pytest.mark.parametrize("device", DEVICES)
def test_types_and_scales(device):
    channels, types = DEVICES[device]
    layout = understood(channels, microvolts(len(channels)))
    assert layout.info.get_channel_types() == types.split()
    assert list(layout.scales) == [1 if t in ("misc", "stim") else 1e-6 for t in types.split()]
    assert layout.notes == ()


@pytest.mark.parametrize(
    ("kind", "channel", "expected", "scale"),
    [
        ("ECG", ("lead", "", "microvolts"), "ecg", 1e-6),
        ("mag", ("00:01-BZ", "mag", "fT"), "mag", 1e-15),
        ("MEG", ("a", "", "fT/cm"), "grad", 1e-13),
        ("Data", ("a", "", "mV"), "eeg", 1e-3),
        ("GYRO", ("a", "", ""), "misc", 1),
    ],
)
def test_the_type_of_the_stream(kind, channel, expected, scale):
    layout = understood([channel], microvolts(1), kind=kind)
    assert (layout.info.get_channel_types(), list(layout.scales)) == ([expected], [scale])


def test_units_are_per_channel_and_an_assumption_is_reported():
    channels = [*all_eeg("Ch1,Ch2"), ("ECG", "EEG", "mV"), ("EOG", "EOG", "")]
    layout = understood(channels, microvolts(4) * [1e-6, 1e-6, 0.01, 1])
    assert list(layout.scales) == [1, 1, 1e-3, 1e-6]
    assert layout.units == ("V", "V", "mV", "µV")
    assert "Ch1, Ch2: the values are implausible in µV; assumed V" in layout.notes[0]
    assert "EOG: no unit; assumed µV" in layout.notes[1]


def test_missing_and_repeated_labels():
    layout = understood(all_eeg("Cz,Cz,"))
    assert layout.info.ch_names == ["Cz", "Cz-2", "Ch3"]
    assert len(layout.notes) == 2


def test_a_scalp_label_outweighs_behaviour():
    ramps = np.tile(np.arange(250.0)[:, None], 2)
    assert understood(all_eeg("Cz,Ch2"), ramps).info.get_channel_types() == ["eeg", "misc"]


def test_overrides():
    probe = np.column_stack([np.arange(250), microvolts(2)])
    layout = understood(3, probe, Overrides(["Fp1", "VEOG"], "nV", 128.6), sfreq=0)
    assert layout.info.ch_names == ["Ch1", "Fp1", "VEOG"]
    assert layout.info.get_channel_types() == ["misc", "eeg", "eog"]
    assert (layout.info["sfreq"], list(layout.scales)) == (128.6, [1, 1e-9, 1e-9])


@pytest.mark.parametrize(
    ("header", "overrides", "cause"),
    [
        ({"fmt": "string"}, {"sfreq": 10}, "carries markers"),
        ({"kind": "Markers", "sfreq": 0}, {}, "carries markers"),
        ({"sfreq": 0}, {}, "--sfreq"),
        ({}, {"labels": ["a"]}, "1 names; expected 3"),
        ({}, {"unit": "furlong"}, "--unit is 'furlong'"),
        ({}, {"unit": "fT"}, "no channel measures in T"),
        ({}, {"sfreq": float("nan")}, "--sfreq is nan"),
        ({}, {"info": "absent.fif"}, "does not exist"),
        ({}, {"info": __file__}, "not a FIF file"),
        ({}, {"info": mne.create_info(["x"], 100.0)}, "none is named like"),
    ],
)
def test_refusals(header, overrides, cause):
    with pytest.raises(InputError, match=cause):
        understood(3, None, Overrides(**overrides), **header)


@pytest.fixture(scope="module")
def meg_info():
    info = mne.pick_info(mne.channels.read_meg_canonical_info("neuromag"), range(6))
    info["dev_head_t"] = mne.Transform("meg", "head", mne.transforms.translation(0, 0.01, 0.04))
    info["bads"], info["line_freq"] = [info.ch_names[1]], 60.0
    return info


def assert_same_geometry(info, expected):
    assert info.get_channel_types() == expected.get_channel_types()
    for channel, original in zip(info["chs"], expected["chs"], strict=True):
        assert channel["coil_type"] == original["coil_type"] or channel["ch_name"] == "EOG 061"
        np.testing.assert_array_equal(channel["loc"], original["loc"])
    assert info["dev_head_t"] == expected["dev_head_t"]
    assert (info["bads"], info["line_freq"]) == (expected["bads"], expected["line_freq"])


def through_mne_lsl(info):
    from mne_lsl.lsl import StreamInfo

    stream = StreamInfo("meg", "", info["nchan"], 1000, "float64", "id")
    stream.set_channel_info(info)
    extras = "".join(tostring(element, encoding="unicode") for element in describe_extras(info))
    start, _, end = stream.as_xml.rpartition("</desc>")
    return interpret(parse_header(f"{start}{extras}</desc>{end}"))


def test_geometry_as_mne_lsl_writes_it(meg_info):
    layout = through_mne_lsl(meg_info)
    assert_same_geometry(layout.info, meg_info)
    assert (list(layout.scales), layout.notes) == ([1] * 6, ())


@pytest.mark.parametrize("name", ["sample_audvis_2s_raw.fif", "ctf_comp_raw.fif"])
def test_real_headers_keep_projectors_points_and_compensation(recordings, name):
    original = mne.io.read_info(recordings / "meg" / name)
    info = through_mne_lsl(original).info
    assert_same_geometry(info, original)
    np.testing.assert_allclose(*([p["r"] for p in i["dig"]] for i in (info, original)), atol=1e-8)
    for key in ("projs", "comps"):
        for item, expected in zip(info[key], original[key], strict=True):
            np.testing.assert_allclose(item["data"]["data"], expected["data"]["data"], rtol=1e-6)


@pytest.mark.parametrize("labelled", [True, False])
def test_geometry_from_a_file_by_name_or_in_order(meg_info, tmp_path, labelled):
    mne.io.write_info(tmp_path / "a-info.fif", meg_info)
    channels = all_eeg(",".join(meg_info.ch_names).replace(" ", ""), "") if labelled else 6
    layout = understood(channels, None, Overrides(info=tmp_path / "a-info.fif"))
    assert_same_geometry(layout.info, mne.io.read_info(tmp_path / "a-info.fif"))


def test_positions_in_millimetres_and_malformed_geometry():
    desc = (
        "<channels><channel><label>A1</label><location><X>0</X><Y>-20</Y><Z>85</Z></location>"
        "</channel><channel><label>A2</label><coil_type>3012</coil_type><loc><R0x>y</R0x></loc>"
        "</channel></channels><dev_head_t>1 2</dev_head_t><bads><label>A9</label></bads>"
        "<projectors><projector/></projectors><dig><point/></dig><compensation/>"
    )
    info = understood(2, desc=desc).info
    np.testing.assert_allclose(info["chs"][0]["loc"][:3], [0, -0.02, 0.085])
    assert np.isnan(info["chs"][1]["loc"]).all()
    assert (info["dev_head_t"], info["bads"], info["projs"]) == (None, [], [])


def test_an_info_keeps_its_marks_and_projectors_under_new_labels():
    raw = mne.io.RawArray(microvolts(3).T * 1e-6, mne.create_info(3, 250.0, "eeg"))
    raw.set_eeg_reference(projection=True).info["bads"] = ["1"]
    info = interpret_info(raw.info, Overrides(["Fz", "Cz", "EKG"])).info
    assert (info.get_channel_types(), info["bads"]) == (["eeg", "eeg", "ecg"], ["Cz"])
    assert info["projs"][0]["data"]["col_names"] == ["Fz", "Cz", "EKG"]
    assert raw.ch_names == raw.info["projs"][0]["data"]["col_names"] == ["0", "1", "2"]
