"""Bad input to `estimate` gets one message and exit status 2, and no output is touched."""

import pytest

from rotorwatch.io.machines import machine_file_text
from rotorwatch.io.tables import delimited
from tests.io.event import event, machines

RECORDING = event().to_csv(index=False)
MACHINES = machine_file_text(machines())
FAULTS = {
    "the column 'q' (reactive power) is missing": (event().drop(columns="q").to_csv(), MACHINES),
    "the column 'time' is missing": (event().drop(columns="time").to_csv(), MACHINES),
    "has no 'generator' column": (event("G1").drop(columns="generator").to_csv(), MACHINES),
    "line 3: the machine data has no generator 'G33'. Did you mean 'G3'?": (
        RECORDING.replace("G3", "G33"),
        MACHINES,
    ),
    "line 242: time runs backwards for generator 'G1'": (RECORDING + "0.5,G1,1,0,1,0\n", MACHINES),
    "event.csv: the file is empty": ("", MACHINES),
    "plant.toml: the file is empty": (RECORDING, ""),
    "generator 'G1': xd_prime = 3 is above xd = 1.8": (
        RECORDING,
        MACHINES.replace("xd_prime = 0.3", "xd_prime = 3.0"),
    ),
    "unknown key 'xd_prim'. Did you mean 'xd_prime'?": (
        RECORDING,
        MACHINES.replace("xd_prime", "xd_prim"),
    ),
    "Numbers take a decimal point": (RECORDING, MACHINES.replace("h = 6.5", "h = 6,5")),
}


@pytest.mark.parametrize("words", FAULTS)
def test_one_message_and_the_output_untouched(words, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(
        delimited, "BLOCK_BYTES", 8192
    )  # so a late fault comes after rows are written
    recording, plant, out = (tmp_path / name for name in ("event.csv", "plant.toml", "out.csv"))
    for path, text in zip((recording, plant, out), (*FAULTS[words], "earlier"), strict=True):
        path.write_text(text)
    result = cli("estimate", recording, "--machines", plant, "--out", out)
    assert (result.code, result.out, result.err.count("error:")) == (2, "", 1)
    assert words in result.err
    assert out.read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 3
