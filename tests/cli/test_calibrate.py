import json
import shutil
from pathlib import Path

import pytest

import rotorwatch as rw
from rotorwatch.io.machines import machine_file_text
from tests.calibration.units import calibration, changed, recording, steady, true_machine
from tests.support import ROOT


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recording().to_csv("event.csv", index=False)
    (tmp_path / "plant.toml").write_text(machine_file_text(rw.Machines([changed(true_machine())])))
    return tmp_path


def test_the_new_file_is_one_that_estimate_reads(cli, files):
    run = cli("calibrate", "event.csv", "--machines", "plant.toml", "--out", "new.toml", "--json")
    assert run.code == 0
    (summary,) = json.loads(run.out)["generators"]
    (new,) = rw.read_machines("new.toml").values()
    (expected,) = calibration().machines.values()
    assert summary["outcome"] == "calibrated"
    assert new.h == summary["values"][0]["new"] == pytest.approx(expected.h, rel=1e-3)
    assert new.tolerance.h == summary["values"][0]["new_tolerance"] < 0.05
    assert 0 < min(new.tolerance.exciter.values()) <= max(new.tolerance.exciter.values()) <= 0.2
    assert cli("estimate", "event.csv", "--machines", "new.toml", "--json").code == 0


def test_three_slips_are_mended_in_the_users_own_file(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples" / "plant", tmp_path / "plant"))
    grid = "simulate true.dyr --raw plant.raw --duration 10 --noise 0.1 --channels u,phi,p,q,ef"
    events = {"a.csv": "--fault 3:1:1.08:0.02", "b.csv": "--voltage-step 1:1:1:0.02"}
    events["c.csv"] = "--load-step 3:1:100"
    for name, event in events.items():
        assert cli(*f"{grid} {event} --out {name}".split()).code == 0
    unit = "--machines plant.dyr --raw plant.raw --generator 1:1 --out new.dyr --json"
    (summary,) = json.loads(cli("calibrate", *events, *unit.split()).out)["generators"]
    assert {(p["given"], p["new"]) for p in summary["parts"]} == {("does not match", "matches")}
    for event in summary["events"]:
        assert event["q_plain_after"] < 0.8 * event["q_plain_before"]
    old, new, true = (Path(f"{name}.dyr").read_text().split() for name in ("plant", "new", "true"))
    for was, now, right in zip(old, new, true, strict=True):
        assert now == was if was == right else float(now) == pytest.approx(float(right), rel=0.05)


def test_a_check_writes_only_its_report(cli, files):
    run = cli(
        "calibrate", "event.csv", "--machines", "plant.toml", "--check-only", "--report", "r.html"
    )
    assert run.code == 0 and "contradicted" in run.out
    assert sorted(path.name for path in files.iterdir()) == ["event.csv", "plant.toml", "r.html"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["event.csv", "--out", "plant.toml"], "would replace"),
        (["event.csv", "--report", "event.csv"], "would replace"),
        (["event.csv", "--out", "new.csv"], ".toml"),
        (["event.csv", "--out", "new.dyd"], "Start from a .dyd"),
        (["event.csv", "--report", "r.pdf"], ".html"),
        (["event.csv", "--out", "new.toml", "--check-only"], "--check-only"),
        (["event.csv", "missing.csv", "--out", "new.toml"], "missing.csv"),
        (["event.csv", "--generator", "G9"], "G9"),
        (["quiet.csv", "--out", "new.toml", "--report", "r.html"], "quiet"),
    ],
)
def test_a_refusal_leaves_every_file_as_it_was(cli, files, arguments, words):
    steady().to_csv("quiet.csv", index=False)
    before = {path: path.read_bytes() for path in files.iterdir()}
    run = cli("calibrate", *arguments, "--machines", "plant.toml")
    assert run.code == 2 and words in run.err
    assert {path: path.read_bytes() for path in files.iterdir()} == before
