import re

import pytest

import rotorwatch as rw
from rotorwatch.io.dynamics.writer import write_dynamics
from rotorwatch.models.library import MODELS
from tests.support import ROOT, reference_machines

RAW = ROOT / "examples" / "plant" / "plant.raw"
# In each file, the numbers that are to change stand in braces. Their digits appear elsewhere too.
DYR = """Unité 1, H = 4 in 1998
1 'GENROU' 1  7, 0.03, 0.6, 0.05,
@! H was 4
   {4|4.4}  0  1.8  1.7  {.3D0|0.33}  0.5  {0.2|0.22}  0.15  0.1  0.4 / H = 4
1 'TGOV1' 1 9 9 9 9 9 9 9 / replaced below
1 'TGOV1' 1 {0.05|0.055} 0.05 1 0 {1|1.1} 7 0/
4 'GENROU' 1  7 0.03 0.6 0.05 4 0 1.8 1.7 0.3 0.5 0.2 0.15 0.1 0.4 /
9 'REGCA1' W1 1 0.02 4 / not read"""
DYD = """# Unité 1, h 4
models
genrou 1 "UNIT 4" 18.0 "1 " : #9 mva=200 7 0.03 0.6 0.05 /
# 4
  {4|4.4} 0 1.8 1.7 {0.3|0.33} 0.5 {0.2|0.22} 0.15 0.1 0.4 0.003 0 0 ! 4
tgov1 1 "UNIT 4" 18.0 "1 " : #1 mwcap=160 "t1" 0.05 "r" {0.05|0.055} vmax=1 vmin=0 t2={1|1.1} t3=7 dt=0
genrou 4 "GRID" 230 "1 " : #9 mva=1500 7 0.03 0.6 0.05 4 0 1.8 1.7 0.3 0.5 0.2 0.15 0.1 0.4
"""  # noqa: E501


def raised(table, *keys):
    return table.model_copy(update={key: 1.1 * getattr(table, key) for key in keys})


@pytest.mark.parametrize(("suffix", "text"), [(".dyr", DYR), (".DYD", DYD)])
@pytest.mark.parametrize(
    ("encoding", "end"),
    [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("cp1252", "\r"), ("utf-16", "\r\n")],
)
def test_only_the_changed_numbers_are_replaced(tmp_path, suffix, text, encoding, end):
    old, expected = (
        re.sub(r"\{(.*?)\|(.*?)\}", side, text).replace("\n", end).encode(encoding)
        for side in (r"\1", r"\2")
    )
    source, out = tmp_path / f"old{suffix}", tmp_path / f"new{suffix}"
    source.write_bytes(old)
    given = rw.read_machines(source, raw=RAW if suffix == ".dyr" else None, aliases={"G": "1:1"})
    new = raised(given["G"], "h", "xd_prime", "xd_subtransient", "xq_subtransient")
    new = new.model_copy(update={"governor": raised(new.governor, "r", "t2")})
    write_dynamics(out, given, {**given, "G": new})
    assert out.read_bytes() == expected


@pytest.mark.parametrize(
    ("key", "name", "words"),
    [("ra", "new.dyr", "cannot hold the new ra"), ("h", "old.dyr", "would replace")],
)
def test_a_refusal_writes_nothing(tmp_path, key, name, words):
    source = tmp_path / "old.dyr"
    source.write_text(text := (RAW.parent / "plant.dyr").read_text())
    given = rw.read_machines(source, raw=RAW)
    with pytest.raises(rw.InputError, match=words):
        write_dynamics(tmp_path / name, given, {"1:1": raised(given["1:1"], key)})
    assert list(tmp_path.iterdir()) == [source] and source.read_text() == text


def test_a_machine_file_becomes_the_records_that_it_came_from(cli, tmp_path):
    def fields(path):
        records = (re.sub(r"/.*", "/", path.read_text()).replace("'", "")).split("/")
        return [[f if f[0].isalpha() else float(f) for f in r.split()] for r in records]

    source, toml, out = RAW.parent / "plant.dyr", tmp_path / "plant.toml", tmp_path / "plant.dyr"
    assert cli("convert", source, "--raw", RAW, "--out", toml).code == 0
    assert cli("convert", toml, "--out", out).code == 0
    assert fields(out) == fields(source)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"saturation": "exponential"},
        {"xq_prime": None, "tq0_prime": None},
        {"xq_subtransient": 0.26},
        {"xq_subtransient": 0.26, "xq_prime": None, "tq0_prime": None},
    ],
)
def test_each_kind_of_machine_is_read_back(tmp_path, changes):
    machine = reference_machines("controllers")["G1"].model_copy(update=changes | {"bus": 1})
    write_dynamics(tmp_path / "a.dyr", rw.Machines([machine]), {"G1": machine})
    read = rw.read_machines(tmp_path / "a.dyr", raw=RAW)["1:1"]
    keys = {key for key in machine.tolerances if key != "ra"} | {"saturation", *MODELS}
    assert read.model_dump(include=keys) == machine.model_dump(include=keys)


def test_what_a_dyr_cannot_hold_is_said(tmp_path):
    machines = rw.read_machines("wscc9")
    remarks = " ".join(write_dynamics(tmp_path / "a.dyr", machines, machines))
    assert "no model like the governor 'pst'" in remarks and "no damper windings" in remarks
    nowhere = rw.Machines([machines["G1"].model_copy(update={"bus": None})])
    with pytest.raises(rw.InputError, match="Add 'bus' to generator 'G1'"):
        write_dynamics(tmp_path / "b.dyr", nowhere, nowhere)
