import pandas as pd
import pytest

import rotorwatch as rw

STUDY = """
seeds = 1
filters = ["guard", { name = "guard", label = "alone", neighbours = false }]
attack = [
  { kind = "none" },
  { kind = "clock-drift", strengths = 2, window = [17, 25], forged = %s },
]

[[case]]
name = "wscc9"
duration = 27
faults = ["4:1.2:1.5"]
generators = "G2"
channels = ["u", "phi", "p", "q"]
"""


def test_a_sweep_shows_detection_against_the_number_forged(cli, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY % "[1, 2]")
    assert cli("sweep", tmp_path / "study.toml", "--out", tmp_path / "out").code == 0
    summary = pd.read_csv(tmp_path / "out" / "summary.csv").set_index(["filter", "forged"])
    assert summary.detection_rate["alone", 1] == 0
    assert summary.bystander_alarm_rate["guard", 1] == 0
    # Two of three are a majority, and the honest one is blamed.
    assert summary.bystander_alarm_rate["guard", 2] > 0.2
    assert (tmp_path / "out" / "plots" / "02-wscc9-clock-drift-1.png").exists()

    machines = rw.load_case("wscc9").machines()
    truth = rw.simulate("wscc9", duration=27, faults=["4:1.2:1.5"])
    options = {"strength": 2, "window": (17, 25), "generator": "G2", "forged": 1}
    hit = rw.attack(rw.measure(truth, channels=()), machines, "clock-drift", **options)
    by_hand = rw.score(rw.estimate(hit, machines).states, truth, recording=hit, window=(17, 25))
    for index in ("detection_rate", "delta_tau3"):
        assert summary[index]["guard", 1] == pytest.approx(by_hand[index]["G2"], rel=1e-4)
    assert summary.detection_rate["guard", 1] > 0.5


def test_more_forged_than_there_are_is_refused(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY % "4")
    with pytest.raises(rw.InputError, match="from 1 to 3"):
        rw.sweep(tmp_path / "study.toml", tmp_path / "out")
