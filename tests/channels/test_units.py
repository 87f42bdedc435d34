import numpy as np
import pytest

from streamclean.channels.units import Unit, choose_unit, parse_unit
from tests.support.headers import microvolts

SPELLINGS = {
    ("V", -6): "microvolts,Microvolt,uV,UV,µV,μV,ÂµV,[uV],micro-volts,micro volts,-6,1e-6",
    ("V", -3): "mV,millivolts,-3 (FIFF_UNITM_M)",
    ("V", -9): "nV,nanovolts",
    ("V", 0): "V,volts,0",
    ("T", -15): "fT,femtotesla",
    ("T", 0): "T,Tesla",
    ("T/m", -13): "fT/cm,femtotesla per centimeter",
    ("T/m", 0): "T/m",
    None: ",counts,a.u.,g,V/m,-99,1",
}


@pytest.mark.parametrize("unit", SPELLINGS)
def test_spellings(unit):
    for text in SPELLINGS[unit].split(","):
        assert parse_unit(text, "V") == unit, text


@pytest.mark.parametrize("exponent", [0, -3, -6, -9])
@pytest.mark.parametrize("offset", [0, 60_000])
def test_a_missing_unit_is_inferred_despite_offsets_mains_and_dead_channels(exponent, offset):
    probe = microvolts(8) + offset + 900 * np.sin(2 * np.pi * 50 * np.arange(250) / 250)[:, None]
    probe[:, :4], probe[5, 4] = 187_500, np.nan
    assert choose_unit(None, "eeg", probe * 10.0 ** (-6 - exponent), 250) == ("V", exponent)


@pytest.mark.parametrize(
    ("declared", "factor", "expected"),
    [(-6, 1e-6, 0), (-6, 1e-3, -3), (0, 1, -6), (-6, 1e4, -6), (-6, 0.02, -6), (0, 0, 0)],
)
def test_a_declared_unit_stands_unless_it_is_impossible(declared, factor, expected):
    assert choose_unit(Unit("V", declared), "eeg", microvolts(4) * factor, 250).exponent == expected


@pytest.mark.parametrize(
    ("ch_type", "factor", "expected"),
    [("mag", 30, "fT"), ("mag", 3e-14, "T"), ("grad", 4, "fT/cm"), ("ecg", 0.01, "mV")],
)
def test_other_sensors(ch_type, factor, expected):
    assert str(choose_unit(None, ch_type, microvolts(4) * factor, 250)) == expected
