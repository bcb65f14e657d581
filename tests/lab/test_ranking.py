import json

import matplotlib.image
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rotorwatch.estimation.catalogue import FILTERS
from rotorwatch.lab.ranking import rank

SHARED = np.array([1.0, 30.0, 0.2, 5.0])  # what each seed does to every filter alike
WORSE = np.array([1.9, 2.0, 2.1, 2.2])


def runs(attack, filter, delta, omega=1e-4):
    about = {"case": "plain", "attack": attack, "filter": filter, "seed": range(4)}
    errors = {"delta_tau3": delta, "omega_tau3": omega}
    return pd.DataFrame(about | errors | {"detection_rate": np.nan, "false_alarm_rate": 0.0})


def test_filters_are_compared_seed_by_seed_and_a_runaway_counts_as_pi():
    ranking = rank(
        pd.concat(
            [
                runs("bias", "mine", 1e-3 * SHARED * WORSE),
                runs("bias", "other", 1e-3 * SHARED),
                runs("noise", "mine", 1e-3 * SHARED * [0.8, 1.3, 0.9, 1.2]),
                runs("noise", "other", 1e-3 * SHARED),
                runs("zeros", "mine", np.pi / 100),
                runs("zeros", "other", [4, 1e9, np.inf, np.nan]),
            ],
            ignore_index=True,
        )
    )
    (lost,) = ranking.losses("mine").itertuples()
    assert (lost.attack, lost.state, lost.best) == ("bias", "delta", "other")
    interval = stats.ttest_1samp(np.log(WORSE), 0).confidence_interval()
    assert [lost.ratio_low, lost.ratio_high] == pytest.approx(np.exp(interval))
    assert list(ranking.overall["filter"]) == ["mine", "other"]
    assert ranking.overall.delta_ratio[1] == pytest.approx(100 ** (1 / 3))
    assert ranking.overall.ratio[1] == pytest.approx(100 ** (1 / 6))


def test_one_command_ranks_every_filter_and_the_users(cli, tmp_path, monkeypatch):
    for name in ("enkf", "pf"):
        monkeypatch.setitem(FILTERS, name, FILTERS[name]._replace(members=16))
    monkeypatch.setattr("rotorwatch.lab.roc.REFERENCE_SAMPLES", 500)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(
        "def idle(recording, machine):\n    return recording.assign(delta=0.0, omega=1.0)\n"
    )
    command = ("rank", "--out", "out", "--filter", "mine.py:idle", "--seeds", 1, "--jobs", 1)
    done = cli(*command, "--json")
    assert done.code == 0, done.err
    order = [row["filter"] for row in json.loads(done.out)["ranking"]]
    assert sorted(order[:-1]) == sorted(FILTERS)
    assert order[-1] == "mine.py:idle"
    assert order.index("rckf") < order.index("ckf")
    rows = pd.read_csv("out/rows.csv")
    assert len(rows) == 45 * len(order)
    assert rows.query("filter == 'mine.py:idle'").detection_rate.isna().all()
    assert set(pd.read_csv("out/ranking.csv").model) == {"two-axis", "own"}
    best = pd.read_csv("out/detectors.csv").drop_duplicates("filter").set_index("filter")
    assert best.auc["rckf"] > 0.7
    assert matplotlib.image.imread("out/ranking.png").std() > 0.05

    again = cli(*command)
    assert "already done" in again.err
    assert f"{len(order)}. mine.py:idle" in again.out


def test_a_name_that_is_no_filter_is_refused_before_any_work(cli, tmp_path):
    done = cli("rank", "--out", tmp_path / "out", "--filter", "kalman")
    assert (done.code, (tmp_path / "out").exists()) == (2, False)
    assert "FILE.py:FUNCTION" in done.err
