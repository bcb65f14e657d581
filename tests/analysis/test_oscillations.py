"""Sustained oscillations and their sources, against what a simulation forced."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from tests.analysis.linearised import Linearised, without_controllers
from tests.analysis.scenes import CHANNELS, found, machines, recording, truth
from tests.support import SHARED, needs_shared


def oscillations(rows, case="wscc9"):
    return rw.estimate(rows, rw.roughen(machines(case))).oscillations


@pytest.mark.parametrize(
    ("loop", "unit", "hertz"),
    [("governor", "G3", 0.7), ("governor", "G2", 1.5), ("exciter", "G2", 0.5)],
)
def test_the_source_is_named_and_without_its_pmu_nobody_is(loop, unit, hertz):
    events = {f"forced_{loop}s": f"{unit}:2:0.01:{hertz}"}
    rows = recording(30, **events)
    got = oscillations(rows)
    assert found(got, "source", "loop") == [(unit, loop)]
    assert got.frequency[0] == pytest.approx(hertz, abs=0.002)
    late = truth(30, **events).query("time > 20").groupby("generator", observed=True)
    for size, channel in (("mw", "p"), ("mvar", "q")):
        assert got[size][0] == pytest.approx(100 * late[channel].agg(np.ptp).max() / 2, rel=0.06)
    assert found(oscillations(rows[rows.generator != unit]), "source") == [(None,)]


def test_two_sources_are_told_apart_and_a_harmonic_follows_its_fundamental():
    sines = "G2:1:0.02:0.61 G3:1:0.02:0.71 G3:1:0.01:2.13"
    got = oscillations(recording(40, forced_governors=sines)).sort_values("frequency")
    assert got.frequency.tolist() == pytest.approx([0.61, 0.71, 2.13], abs=0.005)
    assert got.source.tolist() == ["G2", "G3", "G3"]
    assert got.harmonic_of.notna().tolist() == [False, False, True]


def test_it_is_timed_from_its_onset_to_its_end_through_lost_frames():
    rows = recording(48, forced_governors="G3:2:0.02:0.7:28")
    got = oscillations(rows[np.random.default_rng(0).random(len(rows)) > 0.1])
    assert found(got, "source", "ongoing") == [("G3", False)]
    assert [got.start[0], got.end[0]] == pytest.approx([2, 30], abs=1.5)


def test_a_slow_one_is_found_in_the_long_window():
    got = oscillations(recording(110, forced_governors="G3:1:0.02:0.08"))
    assert found(got, "source", "loop") == [("G3", "governor")]
    assert got.frequency[0] == pytest.approx(0.08, abs=0.001)


def test_wandering_loads_and_a_fault_s_swings_are_no_oscillation():
    case = without_controllers("wscc9")
    (ambient,) = Linearised(case).ambient(1, 1200, wander=0.02, seed=0)
    rows = rw.measure(ambient, case.machines(), channels=CHANNELS, noise=0.1)
    assert rw.estimate(rows, case.machines()).oscillations.empty
    assert oscillations(recording(45, faults="7:8:8.15")).empty


def test_the_report_leads_with_the_source_and_shows_the_evidence(tmp_path):
    result = rw.estimate(recording(30, forced_governors="G3:2:0.01:0.7"), machines())
    assert [unit["energy"] > 0 for unit in result.oscillations.units[0]] == [True, False, False]
    result.write_report(tmp_path / "r.html")
    html = (tmp_path / "r.html").read_text("utf-8")
    assert "<h1>The governor of &#39;G3&#39; drove an oscillation at 0.70 Hz.</h1>" in html
    assert "The evidence at 0.70 Hz" in html


@needs_shared
def test_the_contest_s_cases_have_their_sources_and_no_others():
    folder = SHARED / "outside" / "osl"
    known = rw.read_machines(folder / "machines.toml")
    for case, key in tomllib.loads((folder / "key.toml").read_text()).items():
        got = rw.estimate(pd.read_csv(folder / f"{case}.csv.gz"), known).oscillations
        source, loop, hertz = (
            key["sources"][0] if key["sources"] else (None, None, key["frequency"])
        )
        assert found(got, "source", "loop") == [(source, loop)]
        assert got.frequency[0] == pytest.approx(hertz, abs=0.005)
