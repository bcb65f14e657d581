"""What makes a comparison fair: parameters, stated models, and equal rates of false alarms."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rotorwatch as rw
from rotorwatch.lab import scoring
from rotorwatch.lab.design import read_study
from rotorwatch.lab.ranking import Grid, ranking_study
from tests.support import machine_path

CODE = '''
import rotorwatch as rw

def plain(recording, machine, Offset=0.0, signs=(1,)):
    """Its score is the power's distance from its first value, so its ROC curve is known."""
    score = signs[0] * (recording.p - recording.p[:50].mean())
    return recording.assign(delta=recording.delta + Offset, score=score)

def modelled(recording, machine, model):
    rw.Model(machine, model=model).measure([0, 1, 1, 0, 1, 0][: 4 + 2 * (model == "full")], 1, 0)
    return recording
'''
STUDY = """
seeds = 2
filters = [{ name = "mine.py:plain", parameters = { signs = [1] }, grid = { Offset = [0, 0.5] } }]
case = { name = "wscc9", duration = 6, generators = "G2" }
attack = { kind = "bias", channels = "p", strengths = 0.004, window = [3, 6] }
"""


def written(folder, text):
    (folder / "mine.py").write_text(CODE)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def swept(folder, text):
    return rw.sweep(written(folder, text), folder / "out", jobs=1)


def test_a_grid_runs_a_filter_with_each_of_its_values(tmp_path):
    built_in = '{ name = "rckf", grid = { huber_c = [1, 1e9], process_noise = 1 } }, "ckf", {'
    results = swept(tmp_path, STUDY.replace("[{", "[" + built_in, 1)).query("seed == 0")
    errors = results.set_index("filter").delta_tau3
    assert errors["mine.py:plain Offset=0.5"] == pytest.approx(0.5, abs=0.01)
    assert errors["mine.py:plain Offset=0"] == pytest.approx(np.radians(2), rel=0.1)
    assert errors["rckf huber_c=1000000000 process_noise=1"] == pytest.approx(errors["ckf"])
    assert errors["rckf huber_c=1 process_noise=1"] != pytest.approx(errors["ckf"])
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert (
        summary.grid_Offset.dropna().tolist() == results.grid_Offset.dropna().tolist() == [0, 0.5]
    )


def test_a_study_says_which_model_each_filter_ran(tmp_path, caplog):
    case = machine_path("wscc9").read_text(encoding="utf-8")
    saturated = case.replace('name = "G2"', 'name = "G2"\ns10 = 0.1\ns12 = 0.4')
    (tmp_path / "case.toml").write_text(saturated, encoding="utf-8")
    results = swept(
        tmp_path,
        """
        seeds = 1
        model = "full"
        filters = [
          "ukf",
          { name = "ukf", label = "reduced", model = "two-axis" },
          "mine.py:plain",
          { name = "mine.py:modelled", label = "mine", grid = { model = ["two-axis", "full"] } },
        ]
        case = { name = "case.toml", duration = 3, generators = ["G1", "G2"] }
        attack = { kind = "none" }
        """,
    )
    assert set(results.query("generator == 'G1'").model) == {"two-axis", "own"}
    saturated = results.query("generator == 'G2'").set_index("filter")
    assert saturated.model.tolist() == ["full", "two-axis", "own", "two-axis", "full"]
    assert saturated.delta_tau3["ukf"] < saturated.delta_tau3["reduced"] / 3
    assert "reduced, mine model=two-axis ran the two-axis model" in caplog.text


def test_the_roc_curve_of_a_gaussian_shift_is_the_textbooks(cli, tmp_path):
    """The bias is two standard deviations of P."""
    text = "roc = true\n" + STUDY.replace("seeds = 2", "seeds = 20").replace("[0, 0.5]", "0")
    done = cli("sweep", written(tmp_path, text), "--out", tmp_path / "out", "--jobs", 1)
    assert "each set to 1 % of false alarms" in done.out
    curve = pd.read_csv(tmp_path / "out" / "roc.csv").query("rate >= 0.01")
    expected = stats.norm.sf(stats.norm.isf(curve.rate) - 2)
    np.testing.assert_allclose(curve.detection_rate, expected, atol=0.05)
    np.testing.assert_allclose(curve.false_alarm_rate, curve.rate, rtol=0.4)
    np.testing.assert_allclose(curve.auc, stats.norm.cdf(2 / np.sqrt(2)), atol=0.015)
    np.testing.assert_allclose(curve.delay, (1 / expected - 1) / 50, atol=0.02)
    assert (tmp_path / "out" / "plots" / "01-wscc9-bias-on-p-roc-1.png").exists()


def test_no_threshold_is_learned_on_the_fault(tmp_path):
    """A correction in the fault is above most that this attack causes."""
    results = swept(
        tmp_path,
        """
        seeds = 2
        roc = true
        filters = ["ckf", { name = "ckf", label = "D_J", detector = "correction" }]
        case = { name = "wscc9", duration = 10, faults = "4:1.2:1.3", generators = "G1" }
        attack = { kind = "fdi", strengths = 0.03, window = [6, 9] }
        """,
    )
    machines, truth = (
        rw.read_machines("wscc9"),
        rw.simulate("wscc9", faults="4:1.2:1.3", duration=10),
    )
    hit = rw.attack(rw.measure(truth), machines, "fdi", strength=0.03, window=(6, 9))
    misled = rw.score(rw.estimate(hit, machines, "ckf").states, recording=hit).detection_rate["G1"]
    assert results.query("seed == 0").detection_rate.min() > 3 * misled
    curves = pd.read_csv(tmp_path / "out" / "roc.csv").query("rate == 0.01 and filter == 'ckf'")
    assert curves.detector.tolist() == ["score", "chi2", "cusum"]
    assert curves.event_alarm_rate.iloc[0] > 0.05  # the correction is large in the fault


def test_cusum_is_the_largest_recent_sum_and_the_area_is_mann_whitneys():
    random = np.random.default_rng(0)
    time = np.flatnonzero(random.random(400) < 0.8) / 50
    chi2 = random.chisquare(2, len(time)) / 2 * np.where((time > 2) & (time < 5), 3, 1)
    terms = chi2 - 2 * np.log(2)
    expected = [
        max(0, np.cumsum(terms[(time > now - 0.999) & (time <= now)][::-1]).max()) for now in time
    ]
    found = scoring.statistic("cusum", {"time": time, "chi2": chi2})
    np.testing.assert_allclose(found, expected, atol=1e-9)

    table = pd.DataFrame({"time": time, "chi2": chi2.round(1), "tampered": time > 3})
    clean = table.assign(chi2=random.chisquare(1, len(time)).round(1))
    (area,) = rw.score(table, recording=table, detector="chi2", clean=clean).auc
    attacked = table.chi2[table.tampered]
    assert area == pytest.approx(
        stats.mannwhitneyu(attacked, clean.chi2).statistic / len(attacked) / len(clean)
    )


def test_kept_recordings_are_those_that_were_run(tmp_path):
    text = """
        seeds = 2
        filters = "rckf"
        attack = [
          { kind = "loss", strengths = 0.5, window = [2, 3] },
          { kind = "bias", strengths = 0.1, window = [2, 3] },
        ]
        [[case]]
        name = "wscc9"
        duration = 3
        faults = "4:0.5:0.6"
        channels = []
        noise_distribution = "Student's t3"
        [[case]]
        name = "ne68"
        duration = 3
        generators = "G1"
    """
    results = swept(tmp_path, text)
    assert not (tmp_path / "out" / "recordings").exists()
    swept(tmp_path, "keep_recordings = true" + text)
    kept = pd.read_parquet(tmp_path / "out" / "recordings")
    assert kept.trial.unique().tolist() == results.trial.tolist()
    for run in results.iloc[[1, 10, 15]].itertuples():
        rows = kept[kept.trial == run.trial]
        assert (rows.attack.iloc[0], rows.seed.iloc[0]) == (run.attack, run.seed)
        states = rw.estimate(rows, rw.read_machines(run.case), "rckf").states
        error = (states.delta - rows.true_delta)[rows.time.between(2, 2.99)]
        assert np.sqrt(np.mean(error**2)) == pytest.approx(run.delta_tau3)
    assert set(kept.query("tampered == 1").attack) == {"bias"}
    assert kept.query("tampered == 1").time.agg(["min", "max"]).tolist() == [2, 2.98]
    assert kept.query("event == 1").time.agg(["min", "max"]).tolist() == [0.4, 1.6]
    tails = (kept.u - kept.true_u).groupby(kept.case, observed=True).apply(stats.kurtosis)
    assert tails["wscc9"] > 3 > 1 > tails["ne68"]


def test_a_folder_that_another_version_began_goes_on_and_says_so(cli, tmp_path):
    results = swept(tmp_path, STUDY)
    command = ("sweep", tmp_path / "study.toml", "--out", tmp_path / "out", "--json")
    assert "began this sweep" not in cli(*command).err
    record = tmp_path / "out" / "study.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"version": "0.2.0"}))
    (part,) = (tmp_path / "out" / "parts").iterdir()
    pd.read_parquet(part)[:2].drop(columns="model").to_parquet(part.with_stem("0000000-0000000"))
    part.unlink()
    written(tmp_path, "roc = true\n" + STUDY)
    done = cli(*command)
    assert "rotorwatch 0.2.0 began this sweep" in done.err
    assert "The ROC curves leave out runs" in done.err
    assert json.loads(done.out)["kept"] == 2
    now = pd.read_parquet(tmp_path / "out" / "results.parquet")
    pd.testing.assert_frame_equal(now.drop(columns="model"), results.drop(columns="model"))


def test_the_ranking_moves_to_any_case_with_the_full_machine(cli, tmp_path):
    study = ranking_study([], 1, Grid("wscc9", generators=["G3", "G2"]))
    assert {scene.generators for scene in study.scenes} == {("G3", "G2")}
    assert [scene.disturbance.label for scene in study.scenes][3:] == [
        "9:1:1.08",
        "voltage G3:2:0.02, voltage G2:5:0.02, power G2:2:0.05:5",
    ]
    assert {study.contender(table).settings.machine_model for table in study.filters} == {"full"}
    assert ranking_study([], 1, Grid("ne68")).scenes[0].generators == ("G1", "G8", "G16")
    assert "model" not in ranking_study([], 1).identity()
    for flags, words in (("--fault 4:1:2", "go with --case"), ("--case ne68 --generator X", "'X'")):
        done = cli("rank", "--out", tmp_path / "out", *flags.split())
        assert (done.code, words in done.err) == (2, True)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("signs = [1]", "sign = [1]", "unexpected keyword argument 'sign'"),
        ("signs = [1]", "Offset = 1", "both fixed and in the grid"),
        ("[0, 0.5]", "[]", "no value for 'Offset'"),
        ("[0, 0.5]", "[1, 1.0]", "appears 2 times"),
        ("[0, 0.5]", "[nan]", "finite"),
        ("[0, 0.5]", str(list(range(1001))), "1,001 points"),
        ("mine.py:plain", "ckf", "for a filter of your own"),
        ("[{", '[{ name = "ckf", grid = { huberc = [1] } }, {', "Did you mean 'huber_c'"),
        ("[{", '[{ name = "pf", grid = { members = [8, "many"] } }, {', "pf members=many"),
        ("[{", '[{ name = "rckf", grid = { Huber_C = [true] } }, {', "must be a number"),
        ("parameters", 'model = "full", parameters', "pass it in 'parameters'"),
        ("seeds = 2", 'seeds = 2\nmodel = "ful"', "Did you mean 'full'"),
        ("seeds = 2", "seeds = 150000\nroc = true", "200,000 with 'roc'"),
        ("seeds = 2", "seeds = 1000000\nkeep_recordings = true", "for 'keep_recordings'"),
        ("duration = 6", 'duration = 6, noise_distribution = "t1"', "unknown noise distribution"),
        ('"G2" }', '"G2", faults = "4:0.5:5" }\nroc = true', "'roc' needs 50 samples"),
    ],
)
def test_a_study_that_cannot_compare_is_refused(tmp_path, old, new, words):
    with pytest.raises(rw.InputError, match=words):
        read_study(written(tmp_path, STUDY.replace(old, new, 1)))
