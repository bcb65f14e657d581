import re

import numpy as np
import pytest

import rotorwatch as rw
from rotorwatch.network.admittance import Network
from rotorwatch.network.power_flow import solve_power_flow
from tests.io.grids import small_grid
from tests.io.grids.small_grid import NINE_BUS, VOLTAGE, raw, rawx, tables
from tests.network.test_simulation import drift

REVISIONS = [29, 30, 31, 32, 33, 34, 35, 36]


def voltages(case):
    return dict(zip(case.buses, solve_power_flow(Network(case)).voltage, strict=True))


def error(case):
    solved = voltages(case)
    return max(abs(solved[bus] - voltage) for bus, voltage in VOLTAGE.items())


def said(case, words):
    return any(words in remark for remark in case.remarks)


@pytest.mark.parametrize("revision", REVISIONS)
@pytest.mark.parametrize(("stated", "titles"), [(True, True), (False, True), (False, False)])
def test_every_revision_gives_the_voltages_from_a_flat_start(load, revision, stated, titles):
    case = load(raw(tables(solved=False), revision, stated, titles))
    assert error(case) < 1e-7
    first = case.generator[0]
    assert (first.mva, first.kv, first.ra, case.frequency) == (250, 20, 0.003, 50 if stated else 60)


@pytest.mark.parametrize(("actual", "stated"), [(33, 30), (30, 33), (35, 33), (33, 35), (36, 35)])
def test_the_content_outweighs_a_wrong_revision(load, actual, stated):
    text = raw(tables(), actual).replace(f"100.00, {actual},", f"100.00, {stated},")
    assert error(load(text)) < 1e-7


@pytest.mark.parametrize("codes", [(1, 1, 1), (2, 2, 2), (3, 3, 1)])
def test_transformers_in_each_of_their_units_and_in_rawx(load, codes):
    grid = tables(False, *codes)
    assert error(load(raw(grid))) < 1e-7
    assert error(load(rawx(grid), "g.rawx")) < 1e-7


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(", ", " "),
        lambda text: text.replace(", ", "\t"),
        lambda text: text.replace("\n", ",,,\r\n"),
        lambda text: "Sent on 3 May\n\n" + text,
        lambda text: text.replace("\n0\n", "\n\n 0 / END, BEGIN\n"),
        lambda text: text.replace("'1'", "1").replace("'A'", "A").replace("'B'", '"b "'),
        lambda text: text.replace("'T'", "‘Süd’").replace("0.003", "3.0D-3").rstrip("Q\n"),
    ],
)
def test_a_raw_file_as_people_save_it(load, change):
    assert error(load(change(raw(tables(solved=False))), encoding="cp1252")) < 1e-7


def test_units_start_as_the_file_has_them_and_stay_there(load):
    case = load(raw(tables()), aliases={"North": "2:B"})
    assert [(m.name, m.in_service) for m in case.generator] == [
        ("1:1", True),
        ("2:A", True),
        ("North", True),
        ("2:C", False),
    ]
    assert said(case, "become negative loads: '6:W', with 6.0 MW")
    assert said(case, "Out of service, and so not simulated: '2:C'")
    assert not said(case, "differs")
    truth = rw.simulate(case, duration=1, rate=2)
    north = truth[truth.generator == "North"].iloc[0]
    assert complex(north.p, north.q) * 60 == pytest.approx(small_grid.SECOND_UNIT, abs=1e-4)
    assert north.phi == pytest.approx(np.radians(-21))
    assert drift(truth) < 1e-6


def test_the_slack_moves_when_its_unit_has_no_model(load):
    case = load(raw(tables()), dyr=small_grid.DYR.split("\n", 2)[2])
    assert [machine.name for machine in case.generator if machine.slack] == ["2:A"]
    assert error(case) < 1e-7


def test_a_step_up_in_the_units_record_scales_its_voltage(load, tmp_path):
    grid = tables()
    grid["generator"][0] |= {"rt": 0.002, "xt": 0.12, "gtap": 1.025}
    grid["generator"][1] |= {"gtap": 1.05}  # which counts only with XT
    case = load(raw(grid))
    machines = rw.read_machines(tmp_path / "g.dyr", raw=tmp_path / "g.raw")
    assert (machines["1:1"].kv, machines["1:1"].transformer.x, machines["2:A"].kv) == (
        20.5,
        0.12,
        13.8,
    )
    assert "GTAP" in machines.remarks[-1]
    truth = rw.simulate(case, duration=0.5, rate=2)
    assert truth.u[0] * 20.5 == pytest.approx(1.03 * 20)
    assert drift(truth) < 1e-6


@pytest.mark.parametrize("why", ["limit", "remote", None])
def test_a_stored_voltage_is_held_only_where_the_file_explains_it(load, why):
    grid = tables()
    for unit in grid["generator"][1:3]:
        unit |= {"vs": 1.05} | {"limit": {"qt": unit["qg"]}, "remote": {"ireg": 4}, None: {}}[why]
    case = load(raw(grid))
    assert abs(voltages(case)[2]) == pytest.approx(1.02 if why else 1.05)
    assert said(case, "the scheduled voltage of '2:A', '2:B' is not the stored one") == (not why)


def test_a_file_that_was_edited_after_its_solution_says_where(load):
    grid = tables()
    grid["load"][2]["pl"] += 20
    assert said(load(raw(grid)), "they leave 20.0 MVA unbalanced at bus 5")


def test_a_dc_line_becomes_what_it_draws_in_the_solution(load):
    grid = tables()
    grid["load"][0]["pl"] -= 40
    grid["load"][1]["pl"] += 39
    converter = ", 2, 20.0, 15.0, 0.0, 3.0, 230.0, 0.9, 1.0, 1.1, 0.9, 0.006, 0, 0, 0, '1', 0.0"
    grid["dc"] = [
        "'LINK', 1, 7.8, 40.0, 500.0, 0.0, 0.0, 0.1, 'I'",
        f"3{converter}",
        f"4{converter}",
    ]
    case = load(raw(grid))
    assert error(case) < 1e-6
    assert said(case, "There is no model for 1 DC line")


@pytest.mark.parametrize(
    ("revision", "table"),
    [(33, ["7, 0.9, 1.0, 1.1, 3.0"]), (35, ["7, 0.9, 1.0, 0.0,", "1.1, 3.0, 0.0, 0.0, 0.0, 0.0"])],
)
def test_an_impedance_correction_table_applies(load, revision, table):
    grid = tables(solved=False) | {"tables": table}
    first = grid["transformer"][0]
    first |= {"tab1": 7, "r1_2": first["r1_2"] / 2, "x1_2": first["x1_2"] / 2}
    assert error(load(raw(grid, revision))) < 1e-7


@pytest.mark.parametrize("revision", [34, 36])
def test_a_closed_switch_joins_its_buses_and_an_open_one_does_not(load, revision):
    grid = tables(solved=False)
    grid["bus"] += [grid["bus"][3] | {"ibus": bus} for bus in (8, 9)]
    grid["load"][1]["ibus"] = 8
    grid["sysswd"] = [{"ibus": 4, "jbus": 8, "stat": 1}, {"ibus": 4, "jbus": 9, "stat": 0}]
    case = load(raw(grid, revision))
    assert error(case) < 1e-5
    assert said(
        case, "not joined to the main network, and are left out with all that is on them: '9'"
    )


def test_one_winding_of_three_can_be_out_of_service(load):
    grid = tables(solved=False)
    grid["transformer"][2]["stat"] = 3
    assert load(raw(grid)).buses == [1, 2, 3, 4, 5, 11]


def test_a_matpower_case_gives_the_textbook_voltages_and_typical_machines(load):
    case = load(NINE_BUS, "nine.m", dyr=None)
    solved = np.array(list(voltages(case).values()))
    magnitudes = [1.04, 1.025, 1.025, 1.026, 0.996, 1.013, 1.026, 1.016, 1.032]
    np.testing.assert_allclose(abs(solved), magnitudes, atol=6e-4)
    angles = [0, 9.3, 4.7 - 150, -2.2, -4.0, -3.7, 3.7, 0.7, 2.0]
    np.testing.assert_allclose(np.angle(solved, deg=True), angles, atol=0.06)
    units = [(m.name, m.typical, m.is_salient, m.mva) for m in case.generator]
    assert units == [("1:1", True, True, 100), ("2:2", True, False, 204), ("3:1", True, False, 100)]
    assert said(case, "typical machines")
    truth = rw.simulate(case, duration=10, rate=1, faults="7:1:1.08", trips="5:7")
    assert np.ptp(truth[truth.time == 10].omega) < 2e-4
    assert truth.attrs["remarks"] == []


def test_a_matpower_case_takes_a_dyr(load):
    case = load(
        NINE_BUS, "nine.m", dyr=small_grid.DYR.replace(" A ", " 2 ").split("2 'GENROU' B")[0]
    )
    assert [(m.name, m.typical, m.kv) for m in case.generator] == [
        ("1:1", False, 16.5),
        ("2:2", False, 18),
    ]
    assert said(case, "negative loads: '3:1'")


def test_revision_23_has_loads_on_its_buses_and_taps_on_its_branches(load):
    text = """0 100.0
    Title
    Title
    1,3,0.0,0.0,0.0,0.0,1,1.0,0.0,'UNIT 1',13.8,1
    2,1,50.0,0.0,0.0,0.0,1,1.0,0.0,'LOAD',138.0,1
    0
    1,'1 ',80.0,20.0,60.0,-40.0,1.02,0,250.0,0.003,0.25,0,0,1,1
    0
    1,2,'1',0.0,0.1,0.0,200.0,200.0,200.0,1.02,0.0,0,0,0,0,1
    0"""
    case = load(text)
    assert (case.generator[0].mva, case.generator[0].kv) == (250, 13.8)
    angle = np.arcsin(2 * 0.5 * 0.1) / 2
    assert voltages(case)[2] == pytest.approx(np.cos(angle) * np.exp(-1j * angle))


def test_convert_simulate_and_a_study_share_one_case(cli, load, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    case = load(raw(tables()))
    assert cli("convert", "g.dyr", "--raw", "g.raw", "--out", "g.toml").code == 0
    stored = rw.load_case("g.toml")
    assert dict(stored.machines()) == dict(case.machines())
    assert stored.model_dump(exclude={"generator"}) == case.model_dump(exclude={"generator"})
    events = ["--duration", 1, "--fault", "4:0.2:0.25", "--unit-trip", "2:B:0.5"]
    direct = cli("simulate", "g.dyr", "--raw", "g.raw", *events, "--truth", "a.csv")
    assert "negative loads" in direct.err
    assert cli("simulate", "g.toml", *events, "--truth", "b.csv").code == 0
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
    study = (
        'seeds = 1\nfilters = "guard"\nattack.kind = "none"\n[case]\nduration = 1\nname = "g.dyr"\n'
    )
    (tmp_path / "s.toml").write_text(study)
    assert 'raw = "g.raw"' in cli("sweep", "s.toml", "--out", "s").err
    (tmp_path / "s.toml").write_text(study + 'raw = "g.raw"')
    assert list(rw.sweep("s.toml", "s", jobs=1).generator) == ["1:1", "2:A", "2:B"]
    assert "g.dyr: Inverter plants" in caplog.text
    assert (
        "would replace" in cli("simulate", "g.dyr", "--raw", "g.raw", *events, "--out", "g.raw").err
    )


THREE_BUS = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110; 2 2 0 0 0 0 1 {} 110; 3 1 {} 0 0 1 {} 110];
mpc.gen = [1 0 0 200 -200 1 200 1 200 0; {}];
mpc.branch = [1 3 0.01 0.08 0.02 0 0 0 0 0 1; 2 3 0.01 0.1 0.02 0 0 0 0 0 1];
"""


def three_bus(load, units="2 60 0 80 0 1.02 100 1 90 0", stored=None, demand="120 30", code=""):
    at = [f"{abs(v)} {np.angle(v, deg=True)}" for v in stored or (1, 1)]
    return load(THREE_BUS.format(at[0], demand, at[1], units) + code, "g.m", dyr=None)


def test_a_stale_voltage_does_not_replace_the_schedule_of_a_unit_at_its_limit(load):
    case = three_bus(load, stored=(1.09 - 0.02j, 1 - 0.07j))
    assert abs(voltages(case)[2]) == pytest.approx(1.02)


@pytest.mark.parametrize(
    ("demand", "is_held"), [("120 30", True), ("120 50", True), ("60 -30", False)]
)
def test_limits_apply_where_the_stored_solution_had_them(load, demand, is_held):
    # With its bus of type 1, the unit holds 10 Mvar in any solver.
    fixed = THREE_BUS.replace("2 2 0", "2 1 0").format(
        "1 0", "120 30", "1 0", "2 60 10 10 0 1 100 1 90 0"
    )
    stored = voltages(load(fixed, "g.m", dyr=None))
    case = three_bus(load, "2 60 10 10 -90 1.02 100 1 90 0", (stored[2], stored[3]), demand)
    assert (case.generator[1].q_mvar, case.generator[1].v_set) == (
        (10, None) if is_held else (None, 1.02)
    )
    assert said(case, "Reactive limits apply") == is_held


def test_the_last_unit_on_a_bus_sets_its_voltage(load):
    case = three_bus(load, "2 30 0 50 -50 1 60 1 50 0; 2 30 0 50 -50 1.04 60 1 50 0")
    assert abs(voltages(case)[2]) == pytest.approx(1.04)
    assert said(case, "that of '2:1' is not used")


CHANGE = "mpc.gen(2, 2) = 0;"


@pytest.mark.parametrize(
    "code",
    [
        f"pin = 0;\nif pin\n  {CHANGE}\nend",
        f"pin = false; if (pin), {CHANGE} end",
        f"a = 1;\nif ~a\n for k = 1:2\n {CHANGE}\n end\n {CHANGE}\nelse\n x = 2;\nend",
        f"a = 2;\nif a == 1\n{CHANGE}\nelseif a == 2\nelse\n{CHANGE}\nendif",
        "if 0\nmpc.gen = [\n1 2 3;\n];\nend",
        "mpc.gen(:, PMIN) = mpc.gen(:, PG);",
        "mpc.branch(end, 6:8) = 0; mpc.bus(:, [VMAX, VMIN]) = 1;",
    ],
)
def test_code_that_cannot_change_the_power_flow_is_passed_over(load, code):
    assert three_bus(load, code=code).generator[1].p_mw == 60


@pytest.mark.parametrize(
    "code",
    [
        f"pin = 1;\nif pin\n{CHANGE}\nend",
        f"pin = 0;\nif pin\nelse\n{CHANGE}\nend",
        f"pin = 0;\nif pin, end\n{CHANGE}",
        f"pin = 0;\nif nargin > 0\npin = 1;\nend\nif pin\n{CHANGE}\nend",
        f"pin = 0;\npin = pin + 1;\nif pin\n{CHANGE}\nend",
        f"pin = 0;\npin(1) = 1;\nif pin\n{CHANGE}\nend",
        f"mpc.gen(2, 10) = 0; {CHANGE}",
        "mpc.branch(:, 5:8) = 0;",
        "mpc.branch(:, 6) = [];",
        "if rand > 0.5, mpc.baseMVA = 10; end",
    ],
)
def test_code_that_may_change_it_is_refused(load, code):
    with pytest.raises(rw.InputError, match="MATLAB code"):
        three_bus(load, code=code)


@pytest.mark.parametrize("demand", [20, 20_000])
@pytest.mark.parametrize(("kind", "words"), [(1, "type 1 is out of service"), (4, "cut off")])
def test_a_unit_that_is_dropped_is_named_in_the_result_or_the_error(load, demand, kind, words):
    grid = tables(solved=False)
    grid["bus"][1]["ide"] = kind
    grid["load"][2]["pl"] = demand
    try:
        text = " ".join(load(raw(grid)).remarks)
    except rw.InputError as error:
        text = str(error)
    assert ("does not converge" in text) == (demand > 20)
    assert re.search(f"{words}[^.]*'2:A', '2:B'", text)
