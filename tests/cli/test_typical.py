import pytest

import rotorwatch as rw
from tests.io.layouts import jsis


@pytest.mark.parametrize("kind", ["steam", "gas", "Hydro"])
def test_a_nameplate_gives_a_machine_file(kind, cli, tmp_path):
    nameplate = ("--mva", 250, "--kv", 230, "--frequency", 50, "--transformer", 0.11)
    result = cli("typical", kind, *nameplate, "--name", 'Unit "1"', "--name", "2")
    (tmp_path / "m.toml").write_text(result.out, "utf-8")
    machines = rw.read_machines(tmp_path / "m.toml")
    assert list(machines) == ['Unit "1"', "2"]
    unit = machines["2"]
    assert (unit.mva, unit.kv, unit.frequency, unit.transformer.x) == (250, 230, 50, 0.11)
    assert unit.is_salient == (kind == "Hydro")


def test_results_are_marked_as_resting_on_typical_values(cli, tmp_path):
    plant, page = tmp_path / "m.toml", tmp_path / "r.html"
    cli("typical", "steam", "--mva", 900, "--kv", 20, "--out", plant)
    result = cli("estimate", jsis(tmp_path), "--machines", plant, "--report", page)
    assert "rest on typical values" in result.out
    assert "rest on typical values" in page.read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(("stean", "--mva", 9), "Did you mean 'steam'"), (("gas", "--mva", -9), "mva")],
)
def test_a_wrong_nameplate_is_refused(arguments, words, cli):
    result = cli("typical", *arguments)
    assert (result.code, result.out) == (2, "")
    assert words in result.err
