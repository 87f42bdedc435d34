import re
import threading

import numpy as np
import pylsl
import pytest
from click.testing import CliRunner

from streamclean.cli.main import main
from tests.support.headers import microvolts


def inspect(*words):
    result = CliRunner().invoke(main, ["inspect", *map(str, words)], catch_exceptions=False)
    return result.exit_code, re.sub(r"\s+", " ", result.output)


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "a.csv"
    samples = np.column_stack([np.arange(500) / 250, microvolts(5, 500)])
    np.savetxt(path, samples, delimiter=",", header="time,Fp1,Cz,[red]x,Pz,VEOG", comments="")
    return path


def test_roles_units_stages_and_assumptions_of_a_file(table):
    code, text = inspect(table)
    assert code == 0
    assert "6 channels at 250 Hz, 2.0 s" in text
    assert "EEG, cleaned µV Fp1, Cz, [red]x, Pz EOG lead, passed through µV VEOG" in text
    assert re.search("heartbeats off .*--ecg blinks on", text)
    assert "no unit; assumed µV" in text


def test_flags_change_the_answer(table):
    _, text = inspect(table, "--ecg", "Pz", "--exclude", "Cz", "--unit", "mV", "--suppress")
    assert "excluded, passed through mV Cz ECG lead, passed through mV Pz" in text
    assert "heartbeats on" in text
    assert "suppress on muscle, pops and movement" in text
    assert "assumed" not in text


def test_a_montage_that_cannot_see_saccades_says_so(table):
    _, text = inspect(table, "--labels", "time,Fz,Cz,Pz,Oz,POz")
    assert re.search(r"saccades off \w", text)


def test_a_missing_file_is_not_looked_for_on_the_network(tmp_path):
    assert inspect(tmp_path / "a.xdf") == (1, f"Error: {tmp_path / 'a.xdf'} does not exist. ")


def test_a_live_stream_without_a_description(stream_name):
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(stream_name, "EEG", 5, 250, "float32", "id"))
    samples = np.column_stack([microvolts(4, 750), np.arange(750)]).astype(np.float32)

    def send():
        if outlet.wait_for_consumers(60):
            outlet.push_chunk(samples)

    sender = threading.Thread(target=send)
    sender.start()
    code, text = inspect(stream_name, "--local", "--labels", "Fp1,Fp2,C3,C4")
    sender.join()
    assert code == 0, text
    assert "EEG, cleaned µV Fp1, Fp2, C3, C4 misc, passed through - Ch5" in text
    assert "Ch5: taken for counter" in text
