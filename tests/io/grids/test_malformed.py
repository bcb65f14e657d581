import contextlib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import rotorwatch as rw
from tests.io.grids.small_grid import DYR, NINE_BUS, raw, rawx, tables

TEXTS = {"g.raw": raw(tables()), "g.rawx": rawx(tables()), "g.m": NINE_BUS}


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("g.raw", "0, 100.00, 33", "0, -5, 33", "base must be above 0"),
        ("g.raw", "0, 100.00, 33, 0, 1, 50.00", "0; 100.00; 33", "not semicolons"),
        ("g.raw", "13.8, 2", "13,8, 2", "IDE must be a whole number from 1 to 4, not 8"),
        ("g.raw", "5, 'O'HARE, 5", "4, 'O'HARE, 5", "bus 4 appears twice"),
        ("g.raw", "7, '1', 1, 1, 1, 500", "8, '1', 1, 1, 1, 500", "load: bus 8 is not in"),
        ("g.raw", "7, '1', 1, 1, 1, 500", "7, '1', 1, 1, 1, 5OO", "'5OO' for PL is not a number"),
        ("g.raw", "1.03, 0, 250", "1.03, 0, MVA", "generator: 'MVA' for MBASE is not a number"),
        ("g.raw", "-999, 1.03, 0", "1.03, 0", "generator: "),
        ("g.raw", "2, 'B'", "2, 'A'", "unit '2:A' appears twice"),
        ("g.raw", "3, -4, '1'", "3, 3, '1'", "branch: both ends are bus 3"),
        ("g.raw", "0.0016, 0.06, 250", "0.0016, x, 250", "transformer: 'x' for X1_2"),
        ("g.raw", "1.026086957, 241.5", "236.0, 241.5", "winding 2 has a ratio of 236 pu"),
        ("g.rawx", '[2, "O', '[2.5, "O', "IBUS must be a whole number"),
        ("g.rawx", '[2, "O', '[2 "O', "not valid JSON"),
        ("g.rawx", '[2, "B", ', '[2, "B", 1, ', "a list of at most"),
        ("g.raw", "0.01, 0.08, 0.12", "0,01, 0.08, 0.12", "branch: -0.2 for STAT is unlike"),
        ("g.raw", "0\n3, '1', 1, 0.00000", "3, '1', 1, 0.00000", "the 0 that ends the section"),
        ("g.m", "mpc.genfuel", "mpc = scale_load(2, mpc); x", "code changes the case"),
        ("g.m", "4 5 0.01 0.085", "4 5 0,01 0.085", "branch: 12 values, where a row"),
        ("g.m", "4 5 0.01 0.085", "4 55 0.01 0.085", "bus 55 is not in the bus data"),
        ("g.m", "8 1 100", "8 1 2*50", "'2\\*50' for PL is not a number"),
        ("g.m", "mpc.genfuel", "mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3; x", "code changes 'bus'"),
        ("g.m", "];\nmpc.genfuel", "] / 10;\nmpc.genfuel", "code follows the matrix 'branch'"),
    ],
)
def test_a_fault_is_named_with_its_line(load, name, old, new, words):
    text = TEXTS[name]
    line = text[: text.index(old)].count("\n") + 1
    with pytest.raises(rw.InputError, match=f"{name}: line {line}[:,] .*{words}"):
        load(text.replace(old, new, 1), name, dyr=None)


@pytest.mark.parametrize(
    ("name", "end", "words"),
    [
        ("g.raw", "\n5, 'O'HARE", "ends before its bus data does"),
        ("g.raw", "\n2, 'B'", "ends before its generator data does"),
        ("g.raw", "\n1, 3, 0", "ends before its transformer data does"),
        ("g.raw", "\n1.026086957", "ends before its transformer data does"),
        ("g.rawx", '"acline"', "not valid JSON"),
        ("g.m", "  7 8 0.0085", "'branch' has no closing"),
    ],
)
def test_a_cut_file_is_refused(load, name, end, words):
    with pytest.raises(rw.InputError, match=rf"line \d+: .*{words}"):
        load(TEXTS[name].partition(end)[0], name, dyr=None)


def test_a_fault_in_the_network_does_not_cost_the_machine_data(cli, tmp_path):
    dyr, flow, out = (tmp_path / name for name in ("g.dyr", "g.raw", "g.toml"))
    dyr.write_text(DYR)
    flow.write_text(TEXTS["g.raw"].replace("3, -4, '1'", "3, 44, '1'"))
    done = cli("convert", dyr, "--raw", flow, "--out", out)
    assert "Only the machines are written" in done.err and "bus 44" in done.err
    assert len(rw.read_machines(out)) == 4
    refused = cli("simulate", dyr, "--raw", flow, "--duration", 1, "--out", tmp_path / "r.csv")
    assert refused.code == 2 and not (tmp_path / "r.csv").exists()


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(list(TEXTS)),
    st.floats(0, 0.999),
    st.sampled_from(
        ["", "0", "-1", "1e300", "1e-300", "'", "\n", "\n0\n", "[", "/", "nan", "9" * 30]
    ),
)
def test_any_damage_gives_a_case_or_one_message(load, name, share, junk):
    words = TEXTS[name].split(" ")
    at = int(share * len(words))
    words[at] = junk + "," * words[at].endswith(",")
    with contextlib.suppress(rw.InputError):
        assert load(" ".join(words), name, dyr=None).running
