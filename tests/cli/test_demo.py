import json
import shlex

import matplotlib.image
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch.lab.demonstration import demonstration_case


def test_the_demo_compares_the_filters_and_leaves_files_to_go_on_with(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "rotorwatch-demo"
    done = cli("demo")
    assert done.code == 0
    assert matplotlib.image.imread(folder / "comparison.png").std() > 0.05
    assert "9-bus system" in (folder / "report.html").read_text(encoding="utf-8")

    suggested = shlex.split(done.err.partition("Next: rotorwatch")[2])
    assert cli(*suggested).code == 0
    ours, again = pd.read_csv(folder / "estimates.csv"), pd.read_csv("states.csv")
    pd.testing.assert_series_equal(ours.delta, again.delta, atol=1e-6)

    summary = json.loads(cli("demo", "--json").out)
    found = pd.DataFrame(summary["filters"]).set_index("filter")
    for column in ("fdi_delta_tau3", "dos_delta_tau3"):
        assert found[column].sort_values().index.tolist() == ["guard", "rckf", "ckf"]
        assert f"{found[column]['guard']:.4f} rad" in done.out
    assert found.detection_rate["guard"] > 0.95
    assert found.false_alarm_rate["guard"] == 0

    drift = summary["drift"]
    drifting = ours[(ours.generator == "G2") & ours.time.between(21, 24.9)]
    assert (drifting.delta_std < 0.02).all()  # corrected throughout, and not merely covered
    assert drift["alarms_alone"] == 0
    assert drift["delay"] < 4
    assert drift["final_error"] < 0.01 < 0.25 < drift["final_error_alone"]

    hidden = summary["hidden_fault"]
    assert hidden["largest_error"] < 0.03 < 1 < hidden["largest_error_alone"]
    assert hidden["delay"] < 0.5
    assert matplotlib.image.imread(folder / "hidden-fault.png").std() > 0.05
    placed = ["--grid", folder / "machines.toml", "--pmus", folder / "pmus.toml", "--json"]
    again = cli("estimate", folder / "hidden-fault.csv", "--machines", placed[1], *placed)
    assert [site["name"] for site in json.loads(again.out)["sites"] if site["alarms"]] == ["G2"]


def test_its_machines_are_the_9_bus_systems_on_plausible_ratings():
    ours, papers = (
        rw.simulate(case, faults=[(4, 0.1, 0.4)], duration=3)
        for case in (demonstration_case(), "wscc9")
    )
    assert abs(ours.delta - papers.delta).max() < 1e-3
    assert ours.p[ours.time == 0].between(0.25, 0.9).all()


def test_a_users_own_files_are_not_replaced(cli, tmp_path):
    (tmp_path / "recording.csv").write_text("mine")
    done = cli("demo", "--out", tmp_path)
    assert done.code == 2
    assert "recording.csv: this would be replaced" in done.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("option", [["--dashboard", 8000], ["--duration", 5]])
def test_options_of_the_live_demo_need_it(cli, tmp_path, option):
    assert "go with --live" in cli("demo", "--out", tmp_path, *option).err
