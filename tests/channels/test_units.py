import pytest

from streamclean.channels.units import parse_factor, parse_unit

SPELLINGS = {
    ("V", -6): "microvolts,Microvolt,uV,UV,µV,μV,"
    "ÂµV,Î¼V,\x83ÊV,æV,microV,[uV],micro-volts,micro volts,-6,1e-6",
    ("V", -3): "mV,MV,millivolts,-3 (FIFF_UNITM_M)",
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


@pytest.mark.parametrize(
    ("text", "factor"),
    [("0.100000", 0.1), ("0,5", 0.5), ("-2", -2), ("", 1), ("0", 1), ("nan", 1), ("1e999", 1)],
)
def test_scaling_factors(text, factor):
    assert parse_factor(text) == factor
