"""Controller records of .dyr and .dyd files, and published values that are unusual."""

import numpy as np
import pytest

import rotorwatch as rw
from rotorwatch.io.machines import machine_file_text
from tests.io.dynamics.test_dynamics import DYD_HEAD, GENROU, SEXS, power_flow, values
from tests.models.samples import ALL, entries, sample
from tests.support import reference_machines, reference_trace

VENDORS = [(role, model) for role, model in ALL if model != "pst"]


@pytest.fixture
def read(tmp_path):
    def read(text, suffix=".dyr"):
        path = tmp_path / f"p{suffix}"
        path.write_text(text)
        (tmp_path / "p.raw").write_text(power_flow())
        return rw.read_machines(path, raw=tmp_path / "p.raw" if suffix == ".dyr" else None)

    return read


def unit(role, model, **changes):
    record = " ".join(map(str, (sample(role, model) | changes).values()))
    exciter = SEXS * (role == "stabilizer")
    return f"101 'GENROU' 1 {GENROU} /\n{exciter}101 '{model.upper()}' 1 {record} /"


@pytest.mark.parametrize(("role", "model"), VENDORS)
def test_each_value_comes_from_its_own_field_and_survives_a_machine_file(read, role, model):
    machines, expected = read(unit(role, model)), sample(role, model) | {"model": model}
    assert values(getattr(machines["101:1"], role), expected) == expected
    assert machines.remarks == ()
    assert read(machine_file_text(machines), ".toml")["101:1"] == machines["101:1"]


def test_exdc1_is_another_name_of_ieeex1(read):
    text = unit("exciter", "ieeex1")
    assert read(text.replace("IEEEX1", "EXDC1"))["101:1"] == read(text)["101:1"]


_STATIC = "tr=.02 kpr=3.7 kir=3.9 ta=.01 vrmax=1 vrmin=-.87 kpm=1.1 kim=2 vmmax=.99 vmmin=-.8"
_ROTATING = "tr=.02 ka=20 ta=.03 tb=1.1 tc=.9 vrmax=5.2 vrmin=-4.1 ke=1 te=.83 kf=.07"
_SATURATION = "e1=2.8 se1=.08 e2=3.7 se2=.33"
_RAMP = "t8=.4 t9=.1 n=2 m=4 ks1=12 t1=.15 t2=.03 t3=.2 t4=.04"
# In PSLF's order and names. The values are those of the samples.
PSLF = {
    "ggov1": "r=.04 rselect=1 tpelec=.9 maxerr=.05 minerr=-.06 kpgov=10 kigov=2 kdgov=.4 tdgov=.8 "
    "vmax=.98 vmin=.15 tact=.5 kturb=1.5 wfnl=.2 tb=.3 tc=.12 flag=1 teng=.07 tfload=3 kpload=2.2 "
    "kiload=.67 ldref=1.05 dm=.25 ropen=.1 rclose=-.11 kimw=.01 pmwset=80 aset=.02 ka=9 ta=.1 db=0 "
    "tsa=4 tsb=5 rup=99 rdown=-99",
    "gast": "r=.05 t1=.4 t2=.1 t3=3 lmax=.95 kt=2 vmax=1.1 vmin=.05 dturb=.3",
    "hygov": "rperm=.05 rtemp=.4 tr=6 tf=.06 tg=.45 velm=.17 gmax=1 gmin=.02 tw=1.4 at=1.2 "
    "dturb=.5 qnl=.08",
    "esst4b": f"{_STATIC} kg=.12 kp=6 angp=15 ki=.7 kc=.09 xl=.11 vbmax=8",
    "esst1a": "tr=.02 vimax=.3 vimin=-.2 tc=1.3 tb=5 ka=180 ta=.03 vrmax=6.7 vrmin=-5.7 kc=.07 "
    "kf=.01 tf=1.1 tc1=.1 tb1=.06 vamax=9 vamin=-8 ilr=4.4 klr=4 uelin=2 pssin=0",
    "exdc2": f"{_ROTATING} tf1=1.2 tf2=0 {_SATURATION}",
    "esdc1a": f"{_ROTATING} tf=1.2 spdmlt=0 {_SATURATION}",
    "scrx": "tatb=.1 tb=10 k=100 te=.05 emin=-3 emax=5 cswitch=0 rcrfd=8",
    "pss2a": "j1=1 k1=0 j2=3 k2=0 tw1=2 tw2=2.5 tw3=3 tw4=0 t6=.02 t7=2.2 ks2=.25 ks3=1 ks4=1 "
    f"{_RAMP} vstmax=.1 vstmin=-.06",
}


def dyd(model, fields, before=""):
    return (
        f"genrou {DYD_HEAD} mva=900 {GENROU}\nsexs {DYD_HEAD} .1 10 100 .05 -3 5\n"
        f"{model} {DYD_HEAD} {before} {fields}"
    )


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(("role", "model"), [pair for pair in ALL if pair[1] in PSLF])
def test_pslf_has_its_own_orders_and_names(read, role, model, named):
    written = entries(PSLF[model]).items()
    fields = " ".join(f'"{name}" {value}' if named else str(value) for name, value in written)
    machines = read(dyd(model, fields, "mwcap=90" * (model == "ggov1")), ".dyd")
    assert values(getattr(machines["101:1"], role), sample(role, model)) == sample(role, model)
    assert not any("modelled without" in remark for remark in machines.remarks)


@pytest.mark.parametrize(
    ("model", "expected"), [("gast", {"r": 0.1, "at": 0.475}), ("hygov", {"at": 0.6, "gmax": 1})]
)
def test_pslf_turbines_are_moved_to_the_machines_rating(read, model, expected):
    governor = read(dyd(model, PSLF[model], "mwcap=450"), ".dyd")["101:1"].governor
    assert values(governor, expected) == pytest.approx(expected)


def test_pslfs_second_feedback_lag_is_modelled_and_its_other_extras_are_named(read):
    fields = PSLF["exdc2"].replace("tf2=0", "tf2=.3")
    assert read(dyd("exdc2", fields), ".dyd")["101:1"].exciter.tf2 == 0.3
    remarks = read(dyd("esst4b", f"{PSLF['esst4b']} vgmax=5"), ".dyd").remarks
    assert "ESST4B at '101:1' is modelled without 'vgmax'." in remarks


@pytest.mark.parametrize(
    ("role", "model", "changes", "words"),
    [
        ("stabilizer", "pss2a", {"mode": 2}, "Speed stands in for PSS2A's frequency input"),
        ("stabilizer", "st2cut", {"bus2": 7}, "own bus stands in for ST2CUT's remote one"),
        ("stabilizer", "ieeest", {"lsmax": 0, "lsmin": 0}, "no room to move"),
        ("governor", "ieeeg1", {"jbus": 101, "m": "'L'"}, "One shaft stands in"),
        ("governor", "wsieg1", {"err": 0.001}, "without 'err'"),
        ("governor", "wsieg1", {"db1": 0.036}, "taken to be in Hz"),
        ("governor", "ggov1", {"rup": 0.1}, "without 'rup' and 'rdown'"),
        ("exciter", "ieeet1", {"vrmax": 0}, "limits come from its saturation"),
        ("exciter", "esst1a", {"ka": 1e6}, "has ka = 1e+06, far from any real unit's"),
        ("exciter", "ieeet1", {"te": 1e-6}, "has te = 1e-06"),
        ("governor", "tgov1", {"r": 5}, "has r = 5"),
        ("stabilizer", "pss2a", {"ks2": 1e6}, "has ks2 = 1e+06"),
        ("exciter", "esdc2a", {"ke": 0}, "worked out from the operating point"),
    ],
)
def test_what_is_not_modelled_as_written_is_said_in_any_format(read, role, model, changes, words):
    machines = read(unit(role, model, **changes))
    (remark,) = machines.remarks
    assert words in remark
    assert "'101:1'" in remark
    assert read(machine_file_text(machines), ".toml").remarks == (remark,)


@pytest.mark.parametrize(
    ("role", "model", "changes", "words"),
    [
        ("stabilizer", "pss2b", {"mode2": 6}, "the rate of the voltage, is not modelled"),
        ("stabilizer", "pss2a", {"m": 5}, "'m' times 'n' must be at most 8"),
        ("governor", "wsieg1", {"gv3": 0.4}, "the valve curve must rise"),
        ("governor", "ggov1", {"rselect": 2}, "rselect"),
        ("exciter", "esst4b", {"kpm": 0, "kim": 0}, "'kpm' or 'kim' must be above 0"),
        ("exciter", "ac8b", {"vfemax": 0.7, "vemin": 1}, "Check the order of the values"),
    ],
)
def test_a_controller_that_cannot_be_run_is_left_out_and_said(read, role, model, changes, words):
    machines = read(unit(role, model, **changes))
    assert getattr(machines["101:1"], role) is None
    assert words in machines.remarks[0]


@pytest.mark.parametrize(
    ("old", "new", "expected", "words"),
    [
        ("0.25 0.16", "0.25 0.25", {"xl": 0.25}, "leakage reactance"),
        ("0.33 0.54 0.25 0.16", "0.25 0.54 0.25 0.25", {"xd_prime": 0.25}, "leakage reactance"),
        ("0.11 0.42", "1.9 6.9", {"s10": 1.9, "s12": 6.9}, "saturation"),
        ("0.11 0.42", "0 1", {"s10": 0, "s12": 0}, "as in PSS/E it has no saturation"),
    ],
)
def test_unusual_published_values_are_used_with_a_remark(read, old, new, expected, words):
    machines = read(f"101 'GENROU' 1 {GENROU.replace(old, new)} /")
    assert values(machines["101:1"], expected) == expected
    assert words in machines.remarks[0]
    estimator = rw.Estimator(machines["101:1"])
    states = [estimator.step(k / 50, 1.02, 0.3, 0.8, 0.2) for k in range(15)]
    assert [state.omega for state in states] == pytest.approx([1] * 15, abs=1e-4)
    assert states[-1].delta == pytest.approx(states[0].delta, abs=0.01)


def test_a_leakage_above_the_subtransient_reactance_is_refused(read):
    with pytest.raises(rw.InputError, match=r"xl = 0\.26"):
        read(f"101 'GENROU' 1 {GENROU.replace('0.16', '0.26')} /")


def test_a_classical_machine_has_one_reactance_and_no_exciter(read):
    machines = read(f"101 'GENCLS' 1 3.5 2 /\n{SEXS}")
    expected = dict.fromkeys(("xd", "xq", "xd_prime", "xq_prime"), 0.25) | {"h": 3.5, "d": 2}
    assert values(machines["101:1"], expected) == expected
    assert (machines["101:1"].exciter, machines["101:1"].infinite_bus) == (None, False)
    assert read("101 'GENCLS' 1 0 0 /")["101:1"].infinite_bus
    assert (
        values(read(f"gencls {DYD_HEAD} mva=90 3.5 2 0 .25", ".dyd")["101:1"], expected) == expected
    )


def test_an_exciter_with_zero_limits_carries_the_angle_through_lost_power():
    machines = reference_machines("controllers").values()
    machine = next(machine for machine in machines if machine.exciter.model == "ieeet1")
    exciter = machine.exciter.model_copy(update={"vrmax": 0.0, "vrmin": 0.0})
    truth = (
        reference_trace("controllers").query("generator == @machine.name").reset_index(drop=True)
    )
    recording = truth[["time", "u", "phi", "p", "q"]].copy()
    recording += np.random.default_rng(0).normal(0, [0, 5e-4, 5e-4, 1e-3, 1e-3], recording.shape)
    recording.loc[truth["time"] > truth["time"].max() - 4, ["p", "q"]] = np.nan
    states = rw.estimate(recording, machine.model_copy(update={"exciter": exciter})).states
    assert states["delta"].iloc[-1] == pytest.approx(truth["delta"].iloc[-1], abs=0.02)


def test_a_classical_machine_swings_against_an_infinite_bus_as_the_textbook_says(read):
    unit, bus = (read(f"101 'GENCLS' 1 {h} 0 /")["101:1"] for h in (4, 0))
    generators = [
        dict(unit) | {"name": "G", "bus": 1, "v_set": 1.0, "p_mw": 720, "ra": 0},
        dict(bus) | {"name": "Grid", "bus": 2, "v_set": 1.0, "slack": True, "ra": 0},
    ]
    line = {"from": 1, "to": 2, "r": 0, "x": 0.3}
    case = rw.Case(frequency=50, base_mva=900, generator=generators, branches=[line])
    truth = rw.simulate(case, faults=[(1, 0.1, 0.11, 2.0)], duration=10, rate=200)
    swinging, still = (truth.query(f"generator == '{name}'") for name in ("G", "Grid"))
    assert np.ptp(still["delta"]) == 0

    voltage = np.exp(1j * np.arcsin(0.8 * 0.3))
    current = (voltage - 1) / 0.3j
    internal, behind = voltage + 0.25j * current, 1 - 0.25j * current
    synchronising = (internal * behind.conjugate()).real / (0.25 + 0.3 + 0.25)
    late = swinging.query("time > 1")
    rises = late["time"].to_numpy()[1:][np.diff(np.sign(late["omega"] - 1)) > 0]
    period = 2 * np.pi / np.sqrt(2 * np.pi * 50 * synchronising / (2 * 4))
    assert np.diff(rises).mean() == pytest.approx(period, rel=1e-3)


@pytest.mark.parametrize("other", ["EXTLBL", "EXTLAL", "EXWTG9"])
def test_a_model_whose_role_is_guessed_displaces_none_that_is_read(read, other):
    machines = read(f"101 'GENROU' 1 {GENROU} /\n{SEXS}101 '{other}' 1 0.01 1.2 0.8 /")
    assert machines["101:1"].exciter.model == "sexs"
    instead = "its SEXS is used" if other == "EXWTG9" else "it is left out"
    assert machines.remarks == (f"{other} at '101:1' is not modelled: {instead}.",)


@pytest.mark.parametrize(
    ("record", "expected"),
    [
        ("'GENROU' 1 6.5 999 .5 999 4 0 2 1.9 .33 .33 .33 .18 0 0", {"td0_subtransient": 999}),
        ("'GENROU' 1 6.5 0 9999 0 4 0 2 1.9 .33 1.9 .33 .18 0 0", {"xq_subtransient": 1.9}),
        ("'GENROU' 1 6.5 0 .5 0 4 0 2 1.9 .33 .5 .25 .18 0 0", {"xd_subtransient": 0.33}),
        ("'GENROU' 1 6.5 .03 .5 .05 4 0 2 1.9 .33 .24 .25 .18 0 0", {"xq_subtransient": 0.24}),
        ("'GENSAL' 1 5 .05 .15 3 0 .95 .58 .21 .215 .11 .1 .3", {"xd_subtransient": 0.21}),
    ],
)
def test_windings_that_are_switched_off_or_just_out_of_order_are_read(read, record, expected):
    machines = read(f"101 {record} /")
    assert values(machines["101:1"], expected) == expected
    assert read(machine_file_text(machines), ".toml")["101:1"] == machines["101:1"]


def test_a_subtransient_reactance_far_above_the_transient_one_is_refused(read):
    with pytest.raises(rw.InputError, match=r"xd_subtransient = 0\.23 is above"):
        read("101 'GENSAL' 1 5 .05 .15 3 0 .95 .58 .21 .23 .11 .1 .3 /")


@pytest.mark.parametrize("second", ["2", "L", "L1"])
@pytest.mark.parametrize("suffix", [".dyr", ".dyd"])
def test_each_shaft_of_a_cross_compound_turbine_gets_its_own_stages(tmp_path, second, suffix):
    turbine = "20 0 0 .15 .3 -.3 2 0 .2 .3 0 2 .2 .1 .4 0 .4 0 0 0"
    high, low = '101 "A" 20 "1"', f'102 "B" 20 "{second}"'
    text = {
        ".dyr": f"101 'GENROU' 1 {GENROU} /\n101 'IEEEG1' 1 102 '{second}' {turbine} /\n"
        f"102 'GENROU' '{second}' {GENROU} /",
        ".dyd": f"genrou {high} : mva=900 {GENROU}\ngenrou {low} : mva=450 {GENROU}\n"
        f"ieeeg1 {high} {low} : #9 {turbine}",
    }
    (tmp_path / f"p{suffix}").write_text(text[suffix])
    flow = "0,100,33,0,1,60\n\n\n101,'A',20,3\n102,'B',20,2\n0\n0\n0\n"
    flow += (
        f"101,'1',1,0,9,-9,1,0,900,0,.2,0,0,1,1\n102,'{second}',1,0,9,-9,1,0,450,0,.2,0,0,1,1\n0\nQ"
    )
    (tmp_path / "p.raw").write_text(flow)
    raw = tmp_path / "p.raw" if suffix == ".dyr" else None
    machines = rw.read_machines(tmp_path / f"p{suffix}", raw=raw).values()
    stages = [[getattr(m.governor, f"k{n}") for n in range(1, 7)] for m in machines]
    assert stages == [[0.3, 0, 0.2, 0, 0, 0], [0, 0, 0, 0.2, 0, 0.8]]
