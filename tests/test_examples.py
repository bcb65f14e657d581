import runpy

import rotorwatch as rw
from tests.support import ROOT

EXAMPLES = ROOT / "examples"


def test_a_users_own_attack_and_weight_are_compared(capsys):
    errors = runpy.run_path(str(EXAMPLES / "own_attack.py"))["main"]().omega_tau3
    assert errors["rckf, Tukey"] < errors["rckf, Huber"] < errors["ckf"]
    assert "rckf, Tukey" in capsys.readouterr().out


def test_the_same_functions_run_in_a_sweep(tmp_path):
    results = rw.sweep(EXAMPLES / "own_attack.toml", tmp_path, jobs=1).query("strength == 0.3")
    errors = results.groupby("filter", observed=True).omega_tau3.mean()
    assert errors["rckf-tukey"] < errors["rckf"] < errors["ckf"]
