import json
import os
import subprocess
import sys
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from tests.estimation.recordings import STATES, observed
from tests.support import machine_path

MACHINES = machine_path("wscc9")


@pytest.fixture
def recording(tmp_path):
    _, clean, machines = observed("wscc9")
    attacked = rw.attack(clean[:1200], machines, "dos", strength=1, window=(4, 5), generator="G2")
    attacked.drop(columns="tampered").to_csv(tmp_path / "in.csv", index=False)
    return tmp_path / "in.csv"


def test_it_writes_the_estimates_and_sums_them_up(cli, recording, tmp_path):
    done = cli("estimate", recording, "--machines", MACHINES, "--out", tmp_path / "out.csv")
    written = pd.read_csv(tmp_path / "out.csv")
    expected = rw.estimate(recording, rw.read_machines(MACHINES)).states
    assert done.code == 0
    assert list(written.columns) == list(expected.columns)
    np.testing.assert_allclose(written[STATES], expected[STATES], atol=1e-8)
    for words in (
        "400 samples of u, phi, p, q",
        "50 a second",
        "exciter model",
        "good",
        "zero-filled",
    ):
        assert words in done.out


def test_the_summary_as_json_and_the_exit_status_on_an_alarm(cli, recording):
    command = ("estimate", recording, "--machines", MACHINES, "--json", "--fail-on-alarm")
    done = cli(*command)
    alarms = {g["name"]: g["alarms"] for g in json.loads(done.out)["generators"]}
    assert done.code == 3
    assert (alarms["G1"], alarms["G2"][0]["start"], alarms["G2"][0]["channels"]) == ([], 4, "p, q")
    assert cli(*command, "--generator", "G1").code == 0


def test_a_real_fault_is_listed_apart_from_the_alarm(cli, recording):
    command = ("estimate", recording, "--machines", MACHINES, "--generator", "G2")
    (found,) = json.loads(cli(*command, "--json").out)["generators"]
    assert found["disturbances"][0]["start"] == pytest.approx(1.2, abs=0.05)
    result = rw.estimate(recording, rw.read_machines(MACHINES))
    assert found["modes"] == Counter(result.states.query("generator == 'G2'")["mode"])
    assert len(found["disturbances"]) == (result.disturbances["generator"] == "G2").sum()
    events, alarms = cli(*command).err.split("Events")[1].split("Alarms")
    assert "a fault or switching" in events and "a fault" not in alarms


def test_the_papers_options_reach_the_filter(cli, recording, tmp_path):
    flags = ("--filter", "rckf", "--huber-c", 2, "--as-printed", "--clean", recording)
    out = tmp_path / "out.parquet"
    assert cli("estimate", recording, "--machines", MACHINES, *flags, "--out", out).code == 0
    expected = rw.estimate(
        recording, rw.read_machines(MACHINES), "rckf", huber_c=2, as_printed=True
    )
    np.testing.assert_array_equal(pd.read_parquet(out)[STATES], expected.states[STATES])
    assert not pd.read_parquet(out).alarm.any()


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("in.csv", ",q\n", ",other\n", "'q'"),
        ("in.csv", "G3", "G9", "no generator 'G9'"),
        ("in.csv", "\n7.0,", "\n3.0,", "backwards"),
        ("in.csv", None, "", "empty"),
        ("machines.toml", "xd_prime = 0.0608", "xd_prime = 6.08", "above xd"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_the_output(cli, recording, file, old, new, message):
    folder = recording.parent
    (folder / "machines.toml").write_bytes(MACHINES.read_bytes())
    (folder / file).write_text((folder / file).read_text().replace(old, new) if old else new)
    (folder / "out.csv").write_text("earlier")
    done = cli(
        "estimate", recording, "--machines", folder / "machines.toml", "--out", folder / "out.csv"
    )
    _, said = done.err.split("error: ")
    assert done.code == 2
    assert file in said and message in said
    assert (folder / "out.csv").read_text() == "earlier"
    assert len(list(folder.iterdir())) == 3


def test_an_output_never_replaces_an_input(cli, recording):
    before = recording.read_bytes()
    assert cli("estimate", recording, "--machines", MACHINES, "--out", recording).code == 2
    assert recording.read_bytes() == before


def test_help_loads_no_heavy_library_and_suits_any_terminal():
    command = [sys.executable, "-X", "importtime", "-m", "rotorwatch", "attack", "--help"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "typer" in loaded
    assert not loaded & {"numpy", "pandas", "numba", "matplotlib"}
