import numpy as np
import pytest

import rotorwatch as rw
from tests.io.event import event
from tests.support import SHARED, needs_shared, reference_machines, reference_trace

# Every value differs from its neighbours, so one read from the wrong field shows.
GENROU = "7.1 0.031 0.62 0.052 4.3 0.5 1.81 1.72 0.33 0.54 0.25 0.16 0.11 0.42"
ROUND = {"td0_prime": 7.1, "td0_subtransient": 0.031, "tq0_prime": 0.62, "tq0_subtransient": 0.052}
ROUND |= {"h": 4.3, "d": 0.5, "xd": 1.81, "xq": 1.72, "xd_prime": 0.33, "xq_prime": 0.54}
ROUND |= {"xd_subtransient": 0.25, "xq_subtransient": 0.25, "xl": 0.16, "s10": 0.11, "s12": 0.42}
GENTPJ = GENROU.replace("0.25", "0.25 0.27")
GENSAL = "7.1 0.031 0.052 4.3 0.5 1.81 1.72 0.33 0.25 0.16 0.11 0.42"
SALIENT = ROUND | {"tq0_prime": None, "xq_prime": None}
SEXS = "101 'SEXS' 1 .1 10 100 .05 -3 5 /\n"
DYD_HEAD = '101 "NUC A     " 21.60 "1 " : #9'


def power_flow(revision=33, buses=(101,), step_up="0,0"):
    regulated = "0,0" if revision >= 35 else "0"
    lines = [f"0, 100.0, {revision}, 0, 1, 50.00 / PSS(R)E", "A title, with 0 in it", ""]
    lines += ["GENERAL, THRSHZ=0.0001", "0 / END OF SYSTEM-WIDE DATA", "@! I,'NAME'"] * (
        revision >= 34
    )
    lines += [f"{bus},'NUC, A/B',21.6,2" for bus in buses] + ["0 / END OF BUS DATA", "0 / LOADS"]
    lines += ["0 / FIXED SHUNTS"] * (revision >= 31)
    lines += [
        f"{b},'1 ',750,80,400,-100,1.02,{regulated},900,0.004,0.25,{step_up},1" for b in buses
    ]
    return "\n".join([*lines, "0 / END OF GENERATOR DATA", "Q"])


@pytest.fixture
def psse(tmp_path):
    def read(dyr, raw=None, encoding="utf-8", **aliases):
        (tmp_path / "p.dyr").write_text(dyr, encoding)
        (tmp_path / "p.raw").write_text(raw or power_flow(), encoding)
        return rw.read_machines(tmp_path / "p.dyr", raw=tmp_path / "p.raw", aliases=aliases)

    return read


@pytest.fixture
def pslf(tmp_path):
    def read(text):
        (tmp_path / "p.dyd").write_text(text)
        return rw.read_machines(tmp_path / "p.dyd")

    return read


def values(table, keys):
    return {key: getattr(table, key) for key in keys}


@pytest.mark.parametrize(
    ("model", "fields", "expected"),
    [
        ("GENROU", GENROU, ROUND | {"saturation": "quadratic"}),
        ("GENROE", GENROU, ROUND | {"saturation": "exponential"}),
        ("GENSAL", GENSAL, SALIENT | {"saturation": "quadratic"}),
        ("GENSAE", GENSAL, SALIENT | {"saturation": "exponential"}),
        ("GENTPJ1", f"{GENTPJ} 0.03", ROUND | {"xq_subtransient": 0.27}),
    ],
)
def test_each_generator_value_comes_from_its_own_field(psse, model, fields, expected):
    machines = psse(f"101 '{model}' 1 {fields} /")
    assert values(machines["101:1"], expected) == expected
    assert any("stands in for GENTPJ1" in r for r in machines.remarks) == (model == "GENTPJ1")


@pytest.mark.parametrize("revision", [30, 32, 33, 34, 35])
def test_ratings_come_from_the_power_flow(psse, revision):
    machine = psse(f"101 'GENROU' 1 {GENROU} /", power_flow(revision, step_up="0.002,0.13"))[
        "101:1"
    ]
    assert (machine.mva, machine.kv, machine.ra, machine.frequency) == (900, 21.6, 0.004, 50)
    assert (machine.transformer.r, machine.transformer.x) == (0.002, 0.13)


@pytest.mark.parametrize(
    "text",
    [
        f"101,'GENROU','1 ',{GENROU.replace(' ', ',')}/ the unit's 2019 test",
        f"// plant data\n/ old: 101 'GENCLS' 1 3 0 /\n  101 'genrou' 1\n{GENROU}\n/",
        f"101 GENROU 1 {GENROU} /".replace(" ", "\n"),
        f"101 ‘GENROU’ 1 {GENROU.replace('0.031', '3.1D-2')} /\r\n\x1a",
        f"2019 summer case\n101 'GENROU' 1 {GENROU} /",
        f"101 'GENROU' 1, {GENROU.replace(' ', ',' + chr(10))},\n/",
    ],
)
@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_a_record_as_people_write_it(psse, text, encoding):
    assert values(psse(text, encoding=encoding)["101:1"], ROUND) == ROUND


def test_an_unknown_controller_gets_one_remark_and_stops_nothing(psse):
    dyr = "".join(
        f"{bus} 'GENROU' 1 {GENROU} /\n{bus} 'ESST5B' 1 0 3.15 3.15 1 /\n"
        f"{bus} 'USRMDL' 1 'MYGOV' 5 0 2 'text' 1.5 /\n"
        for bus in (101, 102)
    )
    machines = psse(dyr, power_flow(buses=(101, 102)))
    assert [machine.exciter for machine in machines.values()] == [None, None]
    assert machines.remarks == (
        "ESST5B at '101:1', '102:1' is not modelled: its field voltage is estimated instead.",
        "MYGOV (a user model) at '101:1', '102:1' is not modelled: its mechanical torque is "
        "estimated instead.",
    )


def test_a_controller_with_impossible_values_is_left_out_and_said(psse):
    machines = psse(f"101 'GENROU' 1 {GENROU} /\n{SEXS.replace('-3 5', '5 -3')}")
    assert machines["101:1"].exciter is None
    assert "line 2, SEXS of '101:1'" in machines.remarks[0]


def test_a_faulty_unit_stops_only_those_who_ask_for_it(psse):
    dyr = f"101 'GENROU' 1 {GENROU} /\n102 'GENROU' 1 {GENROU.replace('0.33', '3.3')} /\n"
    dyr += "103 'GENTRA' 1 3 0 /"
    raw = power_flow(buses=(101, 102, 103))
    machines = psse(dyr, raw, A="101:1")
    assert list(machines) == ["A"]
    with pytest.raises(rw.InputError, match=r"line 2, GENROU of '102:1': xd_prime = 3\.3 is above"):
        psse(dyr, raw, A="102:1")
    with pytest.raises(rw.InputError, match="GENTRA of '103:1': the model is not read"):
        psse(dyr, raw, A="103:1")
    with pytest.raises(rw.InputError, match=r"no usable generator '102:1'.* xd_prime = 3\.3"):
        rw.read_recording(event("G1").assign(generator="102:1"), machines)


def test_a_whole_system_is_remarked_on_only_where_it_is_used(psse):
    buses = range(101, 131)
    dyr = "".join(f"{b} 'GENROU' 1 {GENROU} /\n{b} 'EX{b}' 1 0 /\n" for b in buses)
    assert len(psse(dyr, power_flow(buses=buses)).remarks) == 30
    used, rest = psse(dyr, power_flow(buses=buses), G1="117:1").remarks
    assert "EX117 at '117:1'" in used
    assert "other units" in rest


@pytest.mark.parametrize(
    ("dyr", "words"),
    [
        (f"101 'GENROU' 1 {GENROU}", "no closing slash"),
        (f"101 'GENROU' 1 {GENROU}\n{SEXS}", "runs into the next one"),
        (f"101 'GENROU' 1 {GENSAL} /", "12 values, where the model needs 14"),
        (f"101 'GENROU' 1 {GENROU.replace('.', ',')} /", "a decimal comma splits a number"),
        (f"101 'GENROU' 1 {GENROU.replace('4.3', '4.3s')} /", "'4.3s' for h is not a number"),
        (f"102 'GENROU' 1 {GENROU} /", "no generator with its bus and ID"),
        (SEXS, "no record is of a generator model"),
    ],
)
def test_a_faulty_record_is_named(psse, dyr, words):
    with pytest.raises(rw.InputError, match=words):
        psse(dyr)


def test_an_alias_must_name_one_machine(psse):
    with pytest.raises(rw.InputError, match="Did you mean '101:1'"):
        psse(f"101 'GENROU' 1 {GENROU} /", G1="101")
    with pytest.raises(rw.InputError, match="needs one name"):
        psse(f"101 'GENROU' 1 {GENROU} /", G1="101:1", G2="101:1")


NAMED = (
    '"tpdo" 7.1 "tppdo" 0.031 "tpqo" 0.62 "tppqo" 0.052 "d" 0.5 "h" 4.3 /\n "lq" 1.72 "ld" 1.81 '
    '"lpd" 0.33 "lpq" 0.54 "lppd" 0.25 "ll" 0.16 "s1" 0.11 "s12" 0.42 "ra" 0.004'
)


@pytest.mark.parametrize(
    ("model", "fields", "changes"),
    [
        ("genrou", f"/\n {GENROU} 0.004 0 0 0.5", {}),
        ("genrou", NAMED, {}),
        ("gentpj", f"{GENTPJ} 0.004 0 0 0.5 0.03", {"xq_subtransient": 0.27}),
    ],
)
def test_pslf_values_in_order_or_by_name(pslf, model, fields, changes):
    machines = pslf(f"# plant\nlodrep\nmodels\n{model} {DYD_HEAD} mva=900.0 {fields}\n")
    expected = ROUND | changes | {"mva": 900, "kv": 21.6, "ra": 0.004}
    assert values(machines["101:1"], expected) == expected
    assert "60 Hz is assumed" in machines.remarks[-1]


def test_a_pslf_governor_is_moved_from_the_turbine_rating_to_the_machine_rating(pslf):
    governor = pslf(
        f"genrou {DYD_HEAD} mva=900 {GENROU} 0.004\n"
        f"tgov1 {DYD_HEAD} mwcap=720 0.04 0.4 1.0 0 2.1 7 0"
    )["101:1"].governor
    assert (governor.r, governor.vmax) == pytest.approx((0.05, 0.8))


def test_decimal_commas_in_pslf_data_are_refused(pslf):
    with pytest.raises(rw.InputError, match="decimal comma"):
        pslf(f"genrou {DYD_HEAD} mva=900 {GENROU} 0,004")


def kundur():
    folder, aliases = SHARED / "formats" / "psse", {f"G{n}": f"{n}:1" for n in range(1, 5)}
    return rw.read_machines(folder / "kundur.dyr", raw=folder / "kundur.raw", aliases=aliases)


@needs_shared
def test_real_psse_data_gives_the_machine_files_parameters():
    apart = {"governor", "exciter", "grid"}
    read = {n: m.model_dump(exclude=apart) for n, m in kundur().items()}
    stated = reference_machines("kundur")
    assert read == {n: m.model_dump(exclude=apart) for n, m in stated.items()}
    assert len({m.grid for m in kundur().values()} - {None}) == 1  # one flow is one grid


@needs_shared
def test_psse_controllers_carry_the_angle_through_forged_power():
    truth, random = reference_trace("kundur"), np.random.default_rng(0)
    recording = truth[["time", "generator", "u", "phi", "p", "q"]].copy()
    recording.iloc[:, 2:] += random.normal(0, [1e-3, 1.7e-3, 2e-3, 2e-3], (len(truth), 4))
    forged = truth["time"].between(4, 8)
    recording.loc[forged, ["p", "q"]] += random.normal(0, 0.1, (forged.sum(), 2))
    error = (rw.estimate(recording, kundur()).states["delta"] - truth["delta"])[forged]
    assert np.sqrt((error**2).groupby(truth["generator"]).mean()).max() < 0.01
