import pytest

from streamclean import InputError
from streamclean.channels.header import MAX_HEADER_SIZE, Channel, make_header, parse_header
from tests.support.headers import header_xml


def test_reads_the_fields_and_the_channels():
    header = parse_header(header_xml([("A<1>", "EEG", "uV"), (" B ", "", "")], 256, name="it's"))
    assert (header.name, header.type, header.source_id) == ("it's", "EEG", "id-EEG")
    assert (header.host, header.sfreq, header.format) == ("lab", 256, "float32")
    assert header.channels == (("A<1>", "EEG", "uV", ""), ("B", "", "", ""))


@pytest.mark.parametrize(
    "desc",
    [
        "<channel><name>C3</name></channel>",  # Neuroelectrics
        "<channels><channel><name>C3</name></channel></channels>",  # Polar
    ],
)
def test_other_layouts_and_too_few_descriptions(desc):
    assert parse_header(header_xml(2, desc=desc)).channels == (Channel("C3"), Channel())


def test_descriptions_beyond_the_channel_count_are_left_out():
    desc = "<channels>" + "<channel><label>x</label></channel>" * 3 + "</channels>"
    assert len(parse_header(header_xml(2, desc=desc)).channels) == 2


def test_control_characters_as_liblsl_writes_them():
    desc = "<channel><label>a&#27;b\x07</label></channel>"
    assert parse_header(header_xml(1, desc=desc)).channels[0].label == "a\ufffdb\ufffd"


def test_a_made_header_keeps_awkward_text():
    channels = (Channel("a&b</label>", "misc", "µV"), Channel())
    header = make_header("<x>", "EEG", 300.3074951171875, "double64", channels)
    assert (header.name, header.sfreq, header.channels) == ("<x>", 300.3074951171875, channels)


REFUSED = {
    "entities": '<!DOCTYPE info [<!ENTITY a "aa">]><info><name>&a;</name></info>',
    "nested": header_xml(1, desc="<a>" * 5000 + "</a>" * 5000),
    "limit is": header_xml(1, desc="x" * MAX_HEADER_SIZE),
    "4097 channels": header_xml(4097),
    "0 channels": header_xml(0),
    "rate of 1e": header_xml(1, 1e9),
    "rate of -1": header_xml(1, -1),
    "nominal_srate": header_xml(1, "nan"),
    "format": header_xml(1, fmt="complex"),
    "not valid XML": header_xml(1)[:-9],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_their_cause(cause):
    with pytest.raises(InputError, match=cause):
        parse_header(REFUSED[cause])
