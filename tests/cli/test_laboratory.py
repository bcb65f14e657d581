"""`simulate`, `attack` and `score`, as a researcher chains them."""

import json

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from tests.support import SHARED, needs_shared, reference_trace

SIMULATE = "simulate wscc9 --fault 4:1.2:1.5 --duration 6"
ATTACK = "attack clean.csv --machines case.toml"


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    """Run a command line in a folder that holds a simulation."""
    monkeypatch.chdir(tmp_path)
    done = cli(*f"{SIMULATE} --truth truth.csv --out clean.csv --machines-out case.toml".split())
    assert done.code == 0, done.err
    return lambda line: cli(*line.split())


def test_simulate_writes_the_truth_and_a_seeded_recording(run):
    truth, clean = pd.read_csv("truth.csv"), pd.read_csv("clean.csv")
    both = truth.merge(reference_trace("wscc9"), on=["time", "generator"])
    assert len(both) == len(truth) == len(clean) == 3 * 301
    assert abs(both.delta_x - both.delta_y).max() < 0.01
    assert (clean.p - truth.p).std() == pytest.approx(2e-3, rel=0.1)
    run(f"{SIMULATE.replace('wscc9', 'case.toml')} --out same.parquet")
    np.testing.assert_allclose(pd.read_parquet("same.parquet").p, clean.p, rtol=1e-12)
    run(f"{SIMULATE} --out other.csv --seed 1 --rate 30 --channels frequency")
    other = pd.read_csv("other.csv")
    assert list(other) == ["time", "generator", "u", "phi", "p", "q", "frequency"]
    assert len(other) == 3 * 181
    assert other.p[0] != clean.p[0]


def test_a_loss_of_synchronism_is_a_warning_and_a_result(run):
    done = run("simulate wscc9 --fault 7:0.1:0.7 --duration 2 --truth slipped.csv --json")
    assert done.code == 0
    assert "warning: G2: loss of synchronism" in done.err
    assert len(json.loads(done.out)["remarks"]) == 1


def test_the_commands_give_what_the_library_gives(run):
    done = run(f"{ATTACK} --kind dos --strength 0.8 --limit 5 --window 3:5 --out hit.csv --json")
    run("estimate hit.csv --machines case.toml --filter rckf --out states.csv")
    scoring = "score states.csv --truth truth.csv --recording hit.csv --window 3:5"
    found = pd.DataFrame(json.loads(run(f"{scoring} --json").out)["generators"])

    machines = rw.load_case("wscc9").machines()
    truth = rw.simulate("wscc9", faults=["4:1.2:1.5"], duration=6)
    hit = rw.attack(rw.measure(truth), machines, "dos", strength=0.8, limit=5, window=(3, 5))
    states = rw.estimate(hit, machines, "rckf").states
    expected = rw.score(states, truth, recording=hit, window=(3, 5))
    assert json.loads(done.out) == {"rows": 903, "tampered": hit.tampered.sum(), "dropped": 0}
    np.testing.assert_allclose(found[expected.columns].astype(float), expected, rtol=1e-4)
    assert f"{found.delta_tau3[0]:.2e}" in run(scoring).out

    run("estimate clean.csv --machines case.toml --filter rckf --out normal.csv")
    by_residual = run(f"{scoring} --detector residual --clean normal.csv --json")
    assert [row["detection_rate"] for row in json.loads(by_residual.out)["generators"]] == [1] * 3


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{ATTACK} --kind fdi --strength 1 --window 4:12", "reaches outside the recording"),
        (f"{ATTACK} --kind dos --strength 1.5 --window 2:4", "from 0 to 1, not 1.5"),
        (f"{ATTACK} --kind dos --strength 1 --window 2-4", "START:END"),
        ("simulate wscc9 --fault 99:1:1.1 --duration 2", "unknown bus 99"),
        ("simulate ne68 --fault 6:1:1.1 --trip 6:99 --duration 2", "unknown bus 99"),
        ("simulate wscc9 --trip 1:4:1 --duration 2", "island"),
        ("simulate wscc9 --duration 2 --truth kept.csv", "would replace"),
        ("simulate wscc9 --duration 2 --truth truth.xyz", "cannot write this kind"),
    ],
)
def test_bad_input_gets_one_message_and_overwrites_nothing(run, tmp_path, line, words):
    (tmp_path / "kept.csv").write_text("precious")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = run(f"{line} --out kept.csv")
    assert done.code == 2
    assert words in done.err
    assert len(done.err.splitlines()) == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_output_never_replaces_an_input(run):
    assert "would replace" in run(f"{ATTACK} --kind freeze --window 2:4 --out clean.csv").err
    again = "simulate case.toml --duration 1 --truth new.csv --machines-out case.toml"
    assert "would replace" in run(again).err


def test_score_names_the_file_at_fault(run):
    run("estimate clean.csv --machines case.toml --out states.csv")
    run("simulate wscc9 --duration 2 --truth short.csv")
    assert (
        "short.csv: 'G1' has no sample at 2.02 s" in run("score states.csv --truth short.csv").err
    )
    assert "clean.csv: the column 'alarm'" in run("score clean.csv --truth truth.csv").err
    outside = run("score states.csv --truth truth.csv --window 4:12")
    assert outside.code == 2
    assert "states.csv: the window 4:12 reaches outside" in outside.err


@needs_shared
def test_a_real_recording_can_be_attacked_and_scored(cli, tmp_path):
    source, hit, states = SHARED / "field" / "isone-case3", tmp_path / "a.csv", tmp_path / "s.csv"
    machines = ["--machines", source.with_suffix(".toml")]
    attack = "--kind noise --strength 0.01 --window 60:80"
    cli("attack", source.with_suffix(".csv"), *machines, *attack.split(), "--out", hit)
    cli("estimate", hit, *machines, "--out", states)
    assert pd.read_csv(hit).tampered.sum() == 2 * 600
    scores = json.loads(cli("score", states, "--recording", hit, "--json").out)["generators"]
    assert [row["detection_rate"] > 0.9 for row in scores] == [True, True]
