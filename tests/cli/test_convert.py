import io

import pandas as pd
import pytest

import rotorwatch as rw
from tests.io.dynamics.test_dynamics import GENROU, SEXS, power_flow
from tests.io.event import assert_is_event, machines
from tests.io.layouts import comtrade_2013_binary32, iso_new_england, native_csv
from tests.support import machine_path

PLANT = machine_path("kundur")


def test_a_recording_becomes_native_with_remarks_apart(cli, tmp_path):
    result = cli("convert", iso_new_england(tmp_path), "--machines", PLANT)
    assert_is_event(pd.read_csv(io.StringIO(result.out)))
    assert "G3: The current is counted toward the generator" in result.err


def test_a_native_recording_needs_no_machine_data(cli, tmp_path):
    result = cli("convert", native_csv(tmp_path), "--generator", "G3", "--out", tmp_path / "o.pq")
    assert (result.code, result.err) == (0, "")
    assert_is_event(pd.read_parquet(tmp_path / "o.pq"), "G3")


@pytest.mark.parametrize("layout", [iso_new_england, comtrade_2013_binary32])
def test_with_no_machine_data_channels_keep_their_units_and_can_be_read_again(
    layout, cli, tmp_path
):
    result = cli("convert", layout(tmp_path), "--out", tmp_path / "o.csv")
    assert "own units" in result.err
    assert_is_event(rw.read_recording(tmp_path / "o.csv", machines()))


def test_the_output_never_replaces_an_input(cli, tmp_path):
    path = native_csv(tmp_path)
    before = path.read_bytes()
    assert cli("convert", path, "--out", path).code == 2
    assert path.read_bytes() == before


def test_psse_data_becomes_a_machine_file_with_its_remarks(cli, tmp_path):
    dyr, raw, out = (tmp_path / name for name in ("p.dyr", "p.raw", "p.toml"))
    dyr.write_text(f"101 'GENROU' 1 {GENROU} /\n{SEXS}101 'WEHGOV' 1 1 0 /")
    raw.write_text(power_flow())
    assert "--raw" in cli("convert", dyr).err
    assert cli("convert", dyr, "--raw", raw, "--alias", "G1=101:1", "--out", out).code == 0
    direct = rw.read_machines(dyr, raw=raw, aliases={"G1": "101:1"})
    assert dict(rw.read_machines(out)) == dict(direct)
    assert out.read_text().startswith("# WEHGOV at '101:1' is not modelled")
