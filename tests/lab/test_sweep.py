import json
import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rotorwatch as rw
from rotorwatch.lab.sweep import summarise
from rotorwatch.lab.trials import run_batch
from tests.lab.studies import (
    CALLS_PER_SCENE,
    RUNS_PER_SCENE,
    SCENES,
    STUDY,
    assert_same,
    callers,
    contents,
    order_signal,
    write_study,
)
from tests.support import DATA

KEYS = ["fault", "attack", "strength", "filter", "seed", "generator"]


def test_there_is_one_row_for_each_combination(undisturbed):
    assert len(undisturbed.drop_duplicates(KEYS)) == len(undisturbed) == SCENES * RUNS_PER_SCENE
    faults = ["4:0.2:0.3", "5:0.2:0.3", "none", "7:0.2:0.25, trip 5:7"]
    assert list(undisturbed.fault.unique()) == faults


def alarm_from_a_clean_run(states, truth, machines, name):
    """The first seconds hold the fault, so D_J comes from other noise, a second after it."""
    other = rw.measure(truth.assign(generator=truth.generator.astype(str) + " clean"), seed=1)
    clean = rw.estimate(other.assign(generator=truth.generator), machines, name).states
    d_j = 1.25 * clean.query("time > 1.301").groupby("generator").correction.max()
    return (states.correction > states.generator.map(d_j).astype(float)) & (states.time > 0.25)


@pytest.mark.parametrize("name", ["ckf", "rckf", "guard", "bound"])
def test_a_run_equals_the_same_steps_taken_by_hand(undisturbed, name):
    machines = rw.load_case("wscc9").machines()
    truth = rw.simulate("wscc9", faults=["5:0.2:0.3"], duration=3)
    clean = rw.measure(truth, seed=1)
    attacked = rw.attack(clean, machines, "fdi", strength=0.1, window=(1, 2), seed=1)
    given = attacked.copy()
    if name == "bound":
        given.loc[given.tampered == 1, ["delta", "omega", "p", "q"]] = np.nan
    states = rw.estimate(given, machines, name.replace("bound", "guard")).states
    if "ckf" in name:
        states["alarm"] = alarm_from_a_clean_run(states, truth, machines, name)
    expected = rw.score(states, truth, recording=attacked, window=(1, 2))
    found = undisturbed.query(
        "fault == '5:0.2:0.3' and strength == 0.1 and seed == 1 and filter == @name"
    )
    np.testing.assert_allclose(found[expected.columns], expected, rtol=1e-9)


def test_the_size_of_the_batches_changes_no_number(study, undisturbed, monkeypatch):
    monkeypatch.setattr("rotorwatch.lab.sweep._SAMPLES_PER_BATCH", 4000)
    assert_same(rw.sweep(study, study.parent / "out", jobs=1), undisturbed)
    assert len(list(study.parent.glob("out/parts/*"))) == 4 * SCENES


def test_a_killed_process_loses_nothing(study, undisturbed):
    order_signal(study.parent, signal.SIGKILL, after_calls=CALLS_PER_SCENE + 2)
    shares = []
    assert_same(rw.sweep(study, study.parent / "out", jobs=2, progress=shares.append), undisturbed)
    assert (study.parent / "carried-out").exists()
    assert len(set(callers(study.parent)) - {os.getpid()}) >= 2
    assert shares == [0, 0.25, 0.5, 0.75, 1]


def test_a_killed_sweep_leaves_no_worker_and_keeps_what_was_done(study, undisturbed):
    order_signal(study.parent, signal.SIGKILL, after_calls=CALLS_PER_SCENE + 2, to_sweep=True)
    out, shares = study.parent / "out", []
    command = [sys.executable, "-m", "rotorwatch", "sweep", study, "--out", out, "--jobs", "2"]
    # The workers hold the same pipes, so this returns only once they have all ended.
    assert subprocess.run(command, capture_output=True, timeout=300).returncode == -signal.SIGKILL
    assert_same(rw.sweep(study, out, jobs=1, progress=shares.append), undisturbed)
    assert shares[0] == 0.25
    assert callers(study.parent).count(os.getpid()) == (SCENES - 1) * CALLS_PER_SCENE


def test_interrupted_and_started_again_it_goes_on(cli, study, undisturbed, monkeypatch):
    def interrupted_at_the_third(study, batch):
        if batch.scene == 2:
            raise KeyboardInterrupt
        return run_batch(study, batch)

    out = study.parent / "out"
    with monkeypatch.context() as patch:
        patch.setattr("rotorwatch.lab.workers.run_batch", interrupted_at_the_third)
        stopped = cli("sweep", study, "--out", out)
    assert stopped.code == 130
    assert "What was done is kept" in stopped.err
    assert not (out / "results.parquet").exists()

    assert json.loads(cli("sweep", study, "--out", out, "--json").out)["kept"] == 2 * RUNS_PER_SCENE
    assert len(callers(study.parent)) == SCENES * CALLS_PER_SCENE
    assert_same(pd.read_parquet(out / "results.parquet"), undisturbed)
    assert sorted(path.name for path in out.glob("plots/*")) == [
        "01-wscc9-fdi.png",
        "02-wscc9-shake.png",
    ]


def test_a_damaged_part_is_run_again(study, undisturbed, caplog):
    out = study.parent / "out"
    rw.sweep(study, out, jobs=1)
    part = sorted(out.glob("parts/*"))[1]
    part.write_bytes(part.read_bytes()[:-100])
    assert_same(rw.sweep(study, out, jobs=1), undisturbed)
    assert len(callers(study.parent)) == (SCENES + 1) * CALLS_PER_SCENE
    assert "damaged" in caplog.text


@pytest.mark.parametrize(
    ("name", "old", "new", "key"),
    [
        ("study.toml", "seeds = 2", "seeds = 3", "'seeds'"),
        ("study.toml", "0.01, 0.1", "0.02, 0.1", "'attack'"),
        ("mine.py", "normal", "uniform", "'code'"),
    ],
)
def test_the_folder_of_a_different_study_is_left_alone(cli, study, name, old, new, key):
    out, changed = study.parent / "out", study.parent / name
    rw.sweep(study, out, jobs=1)
    before = contents(out)
    changed.write_text(changed.read_text().replace(old, new))
    result = cli("sweep", study, "--out", out)
    assert result.code == 2
    assert f"different study, which differs in {key}" in result.err
    assert contents(out) == before


def test_a_study_that_is_only_spelled_differently_is_the_same(study, undisturbed):
    rw.sweep(study, study.parent / "out", jobs=1)
    text = STUDY.replace("seeds = 2", "title = 'New'\nSeeds = [0, 1]").replace('"fdi"', '"FDI"')
    study.write_text(text.replace("[1, 2]", '"1:2"').replace('"guard"', '"Guard"'), "utf-16")
    assert_same(rw.sweep(study, study.parent / "out", jobs=1), undisturbed)
    assert len(callers(study.parent)) == SCENES * CALLS_PER_SCENE


def test_a_folder_of_other_files_or_a_later_format_is_refused(study):
    with pytest.raises(rw.InputError, match="neither empty nor a sweep's"):
        rw.sweep(study, study.parent)
    (study.parent / "study.json").write_text('{"format": 2, "version": "9", "study": {}}')
    with pytest.raises(rw.InputError, match="a later rotorwatch"):
        rw.sweep(study, study.parent)


def test_a_users_function_that_fails_is_named_with_its_line(cli, study):
    (study.parent / "mine.py").write_text("def shake(samples, *_):\n    return samples['x']\n")
    result = cli("sweep", study, "--out", study.parent / "out")
    assert result.code == 2
    assert "mine.py, line 2: shake failed: KeyError: 'x'" in result.err
    assert len(rw.sweep(write_study(study.parent), study.parent / "out")) > 0


def test_a_folder_of_format_1_stays_readable(study, undisturbed):
    """Stored parts name their trials by number, and the record is compared key by key."""
    order = undisturbed.query("filter == 'ckf'").set_index("trial")
    columns = ["fault", "strength", "seed", "generator"]
    assert order.loc[[1, 3, 6, 18], columns].to_numpy().tolist() == [
        ["4:0.2:0.3", 0.01, 0, "G2"],
        ["4:0.2:0.3", 0.01, 1, "G1"],
        ["4:0.2:0.3", 0.1, 0, "G1"],
        ["5:0.2:0.3", 0.01, 0, "G1"],
    ]
    study.write_text(
        """
        seeds = 1
        filters = "ckf"
        case = { name = "wscc9", duration = 1, faults = "4:0.2:0.3" }
        attack = { kind = "dos", strengths = 1, window = [0.5, 1] }
        """
    )
    out = study.parent / "out"
    out.mkdir()
    shutil.copy(DATA / "sweep-format-1.json", out / "study.json")
    assert len(rw.sweep(study, out)) == 3


def test_options_of_cases_and_filters_apply(cli, tmp_path):
    study = write_study(
        tmp_path,
        """
        seeds = [7]
        filters = [
          "guard",
          { name = "rckf", label = "=1+1", huber_c = 1e9, detector = "residual" },
          { name = "ckf", detector = "residual", threshold = 1e3 },
        ]
        attack = { kind = "dos", strengths = 1, window = [1, 2] }
        case = [
          { name = "wscc9", duration = 3, generators = "G2", channels = [] },
          { name = "wscc9", label = "$x^$", duration = 3, channels = [], controllers = false },
          { name = "wscc9", label = "slips", duration = 2, faults = "7:0.1:0.7" },
        ]
        """,
    )
    result = cli("sweep", study, "--out", tmp_path / "out", "--jobs", "1")
    assert result.code == 0
    assert "warning: slips, fault 7:0.1:0.7: G2: loss of synchronism" in result.err
    assert "'=1+1" in (tmp_path / "out" / "summary.csv").read_text()
    results = pd.read_parquet(tmp_path / "out" / "results.parquet")
    dos = results.query("generator == 'G2'").set_index(["case", "filter"])
    plain = dos.loc["wscc9"]
    assert plain.delta_tau3["=1+1"] == pytest.approx(plain.delta_tau3["ckf"])
    assert plain.detection_rate["ckf"] == 0
    assert plain.detection_rate["=1+1"] > 0
    assert plain.delta_tau2.isna().all()
    assert plain.delta_tau3["guard"] != dos.delta_tau3["$x^$", "guard"]
    assert results.query("case == 'wscc9'").generator.unique().tolist() == ["G2"]


def test_a_clean_baseline_has_nothing_to_detect(tmp_path):
    text = STUDY.partition("[[attack]]")[0] + '[[attack]]\nkind = "none"'
    results = rw.sweep(write_study(tmp_path, text), tmp_path / "out")
    assert results.detection_rate.isna().all()
    assert results.query("filter == 'guard'").false_alarm_rate.max() == 0


def test_the_interval_is_students_over_the_seeds():
    random = np.random.default_rng(0)
    results = pd.DataFrame({"filter": "guard", "seed": np.repeat(range(5), 3)})
    for column in ("delta_tau3", "omega_tau3", "delta_coverage", "false_alarm_rate"):
        results[column] = random.uniform(0.4, 0.6, 15)
    results = results.assign(detection_rate=0.5, delay=[0.1, 0.3, np.nan] * 5)
    (row,) = summarise(results, ["filter"]).itertuples()
    by_seed = results.delta_tau3.to_numpy().reshape(5, 3).mean(axis=1)
    expected = stats.ttest_1samp(by_seed, 0).confidence_interval(0.95)
    assert (row.delta_tau3_low, row.delta_tau3_high) == pytest.approx(expected)
    assert (row.runs, row.detected, row.delay) == pytest.approx((15, 2 / 3, 0.2))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("window = [1, 2]", "window = [2, 9]", "attack 'fdi': the window 2:9 reaches outside"),
        ('"mine.py:shake"\nstrengths = 0.2', '"dos"\nstrengths = 1.5', "from 0 to 1, not 1.5"),
        ("5:0.2:0.3", "99:0.2:0.3", "case 'wscc9': fault 99:0.2:0.3: unknown bus 99"),
        ('"none"', "[4, 1, 2]", 'as text, such as "4:1.2:1.5"'),
        ('"wscc9"', '"wscc8"', "Did you mean 'wscc9'"),
        ('"guard"', '"gaurd"', "Did you mean 'guard'"),
        ('"guard"', '"ckf"', "appears 2 times"),
        ('"guard"', '{ name = "guard", detector = "residual" }', "is for ckf and rckf"),
        ('"guard"', '{ name = "guard", weight = "mine.py:shake" }', "belong to rckf"),
        ("mine.py:shake", "mine.py:shak", "Did you mean 'shake'"),
        ("mine.py:shake", "yours.py:shake", "yours.py: cannot read"),
        ("strengths = 0.2", "strength = 0.2", "Did you mean 'strengths'"),
        ("[0.01, 0.1]", "[true]", "must be a number"),
        ("duration = 3", 'duration = 3\ngenerators = "G9"', "no generator 'G9'"),
        ('"fdi"', '"none"', "has no 'strengths'"),
        ("seeds = 2", "seeds = 0", "whole number"),
        ("seeds = 2", "seeds = [1, 1]", "appears 2 times"),
        ("seeds = 2", "seeds = 1000000", "above the limit"),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_written(cli, tmp_path, old, new, words):
    result = cli("sweep", write_study(tmp_path, STUDY.replace(old, new)), "--out", tmp_path / "out")
    assert result.code == 2
    assert result.err.startswith(f"error: {tmp_path / 'study.toml'}: ")
    assert words in result.err
    assert not (tmp_path / "out").exists()
