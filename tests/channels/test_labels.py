import mne
import pytest

from streamclean.channels.labels import scalp_position, type_from_label, unique_names

LABELS = {
    "eog": "VEOG,hEOG,EOG1,EOG-left,EEG EOG,vEOGup,HEO,LOC,IO1",
    "ecg": "ECG ECG,EKG,ecg2,ECGL",
    "emg": "EMG,EMG chin,Chin1",
    "stim": "Trig1,TRG,MkIdx,Markers,Marker0,STI 014,Status,MarkerHardware,Digital Channel 0 (D11)",
    "misc": "Right AUX,acc1,ACC_X,GyroY,MagZ,SampleCounter,sampleNumber,Sample Index,Timestamp,"
    "Counter,Interpolate,Battery Level,Validation Indicator,EX1,BIP12,Not Used,CQ_AF3,x_dir",
    None: "Fp1.,EEG Fp1-Ref,EXG Channel 0,Ch1,A1,E12,MEG 0113,MLO11-2908,MAG 001,S2,EEG 053",
}


@pytest.mark.parametrize("ch_type", LABELS)
def test_types(ch_type):
    labels = LABELS[ch_type].split(",")
    assert {label: type_from_label(label) for label in labels} == dict.fromkeys(labels, ch_type)


@pytest.mark.parametrize("montage", ["biosemi256", "easycap-M1", "GSN-HydroCel-257"])
def test_no_cap_has_a_label_that_names_another_type(montage):
    names = mne.channels.make_standard_montage(montage).ch_names
    assert [name for name in names if type_from_label(name)] == []


def test_scalp_positions():
    labels = ["Fp1.", "FPz", "EEG Fp1-Ref", "T3", "RAW_AF7", "POO10h", "Ch1", "ECG"]
    expected = ["FP1", "FPZ", "FP1", "T7", "AF7", "POO10H", None, None]
    assert [scalp_position(label) for label in labels] == expected


def test_new_names_never_take_one_that_is_given():
    assert unique_names(["A", "A", "A-2", "", "Ch4"]) == ["A", "A-3", "A-2", "Ch4-2", "Ch4"]
