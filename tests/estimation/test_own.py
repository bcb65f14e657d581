"""A user's filter, through the library, the commands and a sweep."""

import json
import runpy

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from tests.estimation.recordings import observed

MINE = """
import pandas as pd

def echo(recording, machine):
    return recording[["delta", "omega"]]

def wary(recording, machine):
    return recording.assign(alarm=recording.omega.sub(1).abs() > 0.05, delta_std=0.035)

def fussy(recording, machine):
    if machine.name == "G2" and recording.omega.max() > 1.5:
        raise ValueError("too fast")
    return echo(recording, machine)

def wordy(recording, machine):
    return recording.assign(mode=3, disturbance="odd", alarm=recording.time > 19, cause="late: why")

def short(recording, machine):
    return echo(recording, machine)[1:]
"""
STUDY = """
seeds = 2
filters = {filters}
case = {{ name = "wscc9", duration = 10, faults = "4:1:1.1" }}
attack = {{ kind = "fdi", strengths = [0.001, 1], window = [2, 4] }}
"""


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    return runpy.run_path("mine.py")


@pytest.fixture(scope="module")
def data():
    truth, clean, machines = observed("wscc9", channels=("delta", "omega"))
    return truth, rw.attack(clean, machines, "dos", strength=1, window=(4, 6)), machines


def sweep(folder, *filters):
    (folder / "study.toml").write_text(STUDY.format(filters=json.dumps(filters)))
    return rw.sweep(folder / "study.toml", folder / "out", jobs=1)


def test_it_gets_one_generator_in_seconds_and_never_the_marks_of_the_attack(data):
    _, recording, machines = data
    stamps = pd.Timestamp("2024-03-01") + pd.to_timedelta(recording.time, unit="s")
    given = recording.assign(time=stamps).set_axis(np.zeros(len(recording), int))
    before, seen = given.copy(), []

    def meddling(rows, machine):
        seen.append(machine.name)
        assert set(rows.generator) == {machine.name}
        assert "tampered" not in rows
        rows["delta"] = rows.time
        return rows

    states = rw.estimate(given, machines, meddling).states
    assert seen == ["G1", "G2", "G3"]
    assert list(states) == ["time", "generator", "delta", "omega"]
    np.testing.assert_allclose(states.delta, recording.time, atol=1e-8)
    pd.testing.assert_series_equal(states.time, given.time)
    pd.testing.assert_frame_equal(given, before)


def test_columns_that_it_does_not_give_are_left_out_of_the_scores(data, mine):
    truth, recording, machines = data
    result = rw.estimate(recording, machines, mine["echo"])
    scores = rw.score(result.states, truth, recording=recording, window=(8, 20))
    assert set(scores) == {f"{state}_tau{n}" for state in ("delta", "omega") for n in (1, 2, 3)}
    np.testing.assert_allclose(scores.omega_tau2, 1)
    assert result.alarms.empty
    assert result.plot("G1").axes

    result = rw.estimate(recording, machines, "mine.py:wary")
    scores = rw.score(result.states, truth, recording=recording, window=(8, 20))
    assert (scores.detection_rate == 1).all()
    assert scores.delta_coverage.between(0.92, 0.98).all()
    assert list(result.alarms.start) == [4, 4, 4]


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda rows, machine: 1 / 0, r"test_own\.py, line \d+: it failed: ZeroDivisionError"),
        (lambda rows, machine: None, "returned nothing"),
        (lambda rows, machine: rows.to_numpy(), "returned a ndarray"),
        (lambda rows, machine: rows[["delta"]], "no column 'omega'"),
        (lambda rows, machine: rows[1:], "999 rows for 1,000 samples"),
        (lambda rows, machine: rows.reset_index(), "another index"),
        (lambda rows, machine: rows.assign(omega="fast"), "'omega' must hold one real number"),
    ],
)
def test_a_faulty_one_is_named_with_its_generator(data, function, words):
    with pytest.raises(rw.InputError, match=f"filter '<lambda>', on generator 'G1'.*{words}"):
        rw.estimate(data[1], data[2], function)


def test_it_cannot_run_a_sample_at_a_time(data, mine):
    with pytest.raises(rw.InputError, match="takes a whole recording"):
        rw.Estimator(data[2]["G1"], mine["echo"])


def test_the_commands_run_it_and_score_it(cli, data, mine):
    data[0].to_csv("truth.csv", index=False)
    data[1].to_csv("hit.csv", index=False)
    estimate = ("estimate", "hit.csv", "--machines", "wscc9", "--filter")
    done = cli(*estimate, "mine.py:echo", "--out", "out.csv", "--report", "out.html")
    assert done.code == 0, done.err
    assert "nothing checked the data" in done.out
    done = cli("score", "out.csv", "--truth", "truth.csv", "--recording", "hit.csv")
    assert done.code == 0, done.err
    assert "omega" in done.out
    assert "eq_prime" not in done.out
    done = cli(*estimate, "mine.py:wordy", "--out", "out.parquet", "--report", "out.html")
    assert done.code == 0, done.err
    assert "why" in done.out
    assert "Did you mean 'echo'" in cli(*estimate, "mine.py:eco").err
    assert "my_file.py:my_function" in cli(*estimate, "mine.py").err


def test_a_sweep_scores_it_beside_the_others(tmp_path, mine):
    results = sweep(tmp_path, "mine.py:echo", "ckf")
    own, ckf = (results[results["filter"] == name] for name in ("mine.py:echo", "ckf"))
    np.testing.assert_allclose(own.omega_tau2, 1)
    for column in ("eq_prime_tau3", "delta_coverage", "detection_rate"):
        assert own[column].isna().all()
        assert ckf[column].notna().all()


def test_a_sweep_names_the_run_that_failed_and_keeps_its_batches(tmp_path, mine):
    run = "attack 'fdi' at 1, seed 0 and generator 'G2': mine.py, line 12: fussy failed: ValueError"
    with pytest.raises(rw.InputError, match=f"filter 'mine.py:fussy', .*'wscc9'.*{run}"):
        sweep(tmp_path, "mine.py:fussy")
    assert {0, 1, 2} <= set(pd.read_parquet(tmp_path / "out" / "parts").trial)


def test_a_sweep_names_the_run_with_the_wrong_rows(tmp_path, mine):
    with pytest.raises(rw.InputError, match=r"'mine.py:short'.*seed 0.*500 rows for 501 samples"):
        sweep(tmp_path, "mine.py:short")
