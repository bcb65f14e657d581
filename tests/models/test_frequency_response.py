"""Each controller against its transfer function, worked out by hand from the published diagram.

A function gives the response to each input, for small signals about `REST`.
"""

import cmath
import math
from types import SimpleNamespace

import numpy as np
import pytest

from rotorwatch.models.equations import Sensed
from tests.models.samples import ALL, REST, machine_with, respond

U, P, Q, EF = REST.u, REST.te, REST.q, REST.i_field
TINY = 1e-6


def lead(s, above, below):
    return (1 + s * above) / (1 + s * below)


def lag(s, *times):
    return 1 / math.prod(1 + s * t for t in times)


def washout(s, t):
    return s * t / (1 + s * t) if t else 1


def tgov1(g, s):
    return {"omega": -lag(s, g.t1) * lead(s, g.t2, g.t3) / g.r - g.dt}


def pst_governor(g, s):
    return {"omega": -lag(s, g.ts) * lead(s, g.t3, g.tc) * lead(s, g.t4, g.t5) / g.r}


def ieeeg1(g, s):
    shares = (g.k1 + g.k2, g.k3 + g.k4, g.k5 + g.k6, g.k7 + g.k8)
    stages = sum(k * lag(s, *(g.t4, g.t5, g.t6, g.t7)[: n + 1]) for n, k in enumerate(shares))
    return {"omega": -g.k * lead(s, g.t2, g.t1) * lag(s, g.t3) * stages}


def wsieg1(g, s):
    return {"omega": ieeeg1(g, s)["omega"] * (g.pgv3 - g.pgv2) / (g.gv3 - g.gv2)}


def gast(g, s):
    return {"omega": -lag(s, g.t1, g.t2) / g.r - g.dturb}


def ieesgo(g, s):
    turbine = 1 - g.k2 + g.k2 * lag(s, g.t5) * (1 - g.k3 + g.k3 * lag(s, g.t6))
    return {"omega": -g.k1 * lead(s, g.t2, g.t1) * lag(s, g.t3, g.t4) * turbine}


def hygov(g, s):
    gate = P / g.at + g.qnl
    dashpot = lag(s, g.tf) * (1 + s * g.tr) / (g.rtemp * g.tr * s)
    column = g.at * (1 - (gate - g.qnl) * g.tw * s) / (1 + gate * g.tw * s / 2)
    return {"omega": -dashpot / (1 + g.rperm * dashpot) * lag(s, g.tg) * column - g.dturb * gate}


def ggov1(g, s):
    rating = g.trate / 100
    pid = g.kpgov + g.kigov / s + g.kdgov * s * lag(s, g.tdgov)
    valve = pid * lag(s, g.tact)
    valve /= 1 + g.r * {-1: valve, -2: pid}.get(g.rselect, 0)
    turbine = g.kturb * cmath.exp(-s * g.teng) * lead(s, g.tc, g.tb)
    fuel = P / rating / g.kturb + g.wfnl
    return {
        "omega": rating * (turbine * (g.flag * fuel - valve) - max(g.dm, 0)),
        "te": -turbine * valve * lag(s, g.tpelec) * (g.r * (g.rselect == 1) + g.kimw / s),
    }


def pst_exciter(e, s):
    amplifier = e.ka * lag(s, e.ta) * e.kp * U
    return {"u": (EF / U - e.kj * amplifier) / (1 + e.kg * amplifier)}


def sexs(e, s):
    return {"u": -e.k * lead(s, e.ta_tb * e.tb, e.tb) * lag(s, e.te)}


def scrx(e, s):
    return sexs(e, s) if e.cswitch else {"u": sexs(e, s)["u"] * U + EF / U}


def stiffness(e, voltage):
    """The slope of (ke + SE) VE, whose saturation term is a parabola through the two points."""
    root = np.polyfit([e.e1, e.e2], np.sqrt([e.se1 * e.e1, e.se2 * e.e2]), 1)
    assert np.polyval(root, voltage) > 0
    return e.ke + 2 * root[0] * np.polyval(root, voltage)


def amplifier(e, s):
    return e.ka * lead(s, getattr(e, "tc", 0), getattr(e, "tb", 0)) * lag(s, e.ta)


def rate(e, s):
    return s * e.kf * lag(s, e.tf, getattr(e, "tf2", 0))


def dc(e, s):
    forward = amplifier(e, s) / (s * e.te + stiffness(e, EF))
    return {"u": -lag(s, e.tr) * forward / (1 + forward * rate(e, s))}


def exdc2(e, s):
    return dc(e, s) | {"omega": EF}


def ieeet2(e, s):
    regulator = amplifier(e, s) / (1 + amplifier(e, s) * rate(e, s))
    return {"u": -lag(s, e.tr) * regulator / (s * e.te + stiffness(e, EF))}


def dc4b(e, s):
    pid = e.kp + e.ki / s + e.kd * s * lag(s, e.td)
    exciter = lag(s, e.ta) / (s * e.te + stiffness(e, EF))
    resting = e.ke * EF + np.interp(EF, *saturation_roots(e)) ** 2
    forward = pid * U * e.ka * exciter
    return {"u": (resting / U * exciter - lag(s, e.tr) * forward) / (1 + forward * rate(e, s))}


def saturation_roots(e):
    """Two points of the line √(SE × VE), at 0 and 9 pu."""
    line = np.polyfit([e.e1, e.e2], np.sqrt([e.se1 * e.e1, e.se2 * e.e2]), 1)
    return [0, 9], np.polyval(line, [0, 9])


def exst1(e, s):
    return {"u": -lag(s, e.tr) * amplifier(e, s) / (1 + amplifier(e, s) * rate(e, s))}


def esst1a(e, s):
    forward = amplifier(e, s) * lead(s, e.tc1, e.tb1)
    loop = 1 + forward * rate(e, s)
    return {"u": -lag(s, e.tr) * forward / loop, "i_field": -e.klr * (e.ilr < EF) / loop}


def alternator(e, s, regulator, from_current):
    """VR is `regulator` times the voltage error, less `from_current` times VFE."""
    k = stiffness(e, EF * (1 + 0.577 * e.kc))
    loop = s * e.te + k * (1 + from_current)
    return {
        "u": -lag(s, e.tr) * regulator / loop,
        "i_field": -e.kd * (1 + from_current) / loop - 0.577 * e.kc,
    }


def ac1(e, s):
    return alternator(e, s, amplifier(e, s), amplifier(e, s) * rate(e, s))


def exac2(e, s):
    return alternator(e, s, e.kb * amplifier(e, s), e.kb * (amplifier(e, s) * rate(e, s) + e.kh))


def ac8b(e, s):
    pid = e.kpr + e.kir / s + e.kdr * s * lag(s, e.tdr)
    return alternator(e, s, pid * e.ka * lag(s, e.ta), 0)


def esac6a(e, s):
    limiter = e.kh * lead(s, e.tj, e.th) * (e.vfelim < EF)
    return alternator(e, s, e.ka * lead(s, e.tk, e.ta) * lead(s, e.tc, e.tb), limiter)


def bridge(e, thetap, xl):
    """Return VB at rest, and its slope against each input."""

    def supply(at):
        k = cmath.rect(e.kp, math.radians(thetap))
        source = abs(k * at.u + 1j * (e.ki + k * xl) * complex(at.te, -at.q) / at.u)
        return source - 0.577 * e.kc * at.i_field

    moved = {key: REST._replace(**{key: getattr(REST, key) + TINY}) for key in Sensed._fields}
    return supply(REST), {key: (supply(at) - supply(REST)) / TINY for key, at in moved.items()}


def esst4b(e, s):
    vb, slopes = bridge(e, e.thetap, e.xl)
    inner = (e.kpm + e.kim / s) * vb
    response = {key: EF / vb * slope for key, slope in slopes.items()}
    response["u"] -= lag(s, e.tr, e.ta) * (e.kpr + e.kir / s) * inner
    return {key: value / (1 + e.kg * inner) for key, value in response.items()}


def esst3a(e, s):
    vb, slopes = bridge(e, e.thetap, e.xl)
    inner = e.km * lag(s, e.tm) * vb
    response = {key: EF / vb * slope for key, slope in slopes.items()}
    response["u"] -= lag(s, e.tr) * amplifier(e, s) * inner
    return {key: value / (1 + e.kg * inner) for key, value in response.items()}


def expic1(e, s):
    vb, slopes = bridge(e, 0, 0)
    forward = e.ka * (1 + s * e.ta1) / s * (1 + s * e.ta3) * lag(s, e.ta2, e.ta4)
    excess = (stiffness(e, EF) - e.ke) / 2
    root = np.polyfit([e.e1, e.e2], np.sqrt([e.se1 * e.e1, e.se2 * e.e2]), 1)[0]
    resting = e.ke * EF + (excess / root) ** 2 if e.te else EF
    response = {key: resting / vb * slope for key, slope in slopes.items()}
    response["u"] -= vb * lag(s, e.tr) * forward / (1 + forward * s * e.kf * lag(s, e.tf1, e.tf2))
    exciter = 1 / (s * e.te + stiffness(e, EF)) if e.te else 1
    return {key: value * exciter for key, value in response.items()}


def pst_stabilizer(p, s):
    return {"omega": p.k * washout(s, p.tw) * lead(s, p.t1, p.t2) * lead(s, p.t3, p.t4)}


def ieeest(p, s):
    notch = (1 + p.a5 * s + p.a6 * s * s) / (1 + p.a1 * s + p.a2 * s * s)
    notch /= 1 + p.a3 * s + p.a4 * s * s
    gain = notch * lead(s, p.t1, p.t2) * lead(s, p.t3, p.t4) * p.ks * (s * p.t5 or 1) * lag(s, p.t6)
    return {1: {"omega": gain}, 3: {"te": gain}, 4: {"te": -gain}}[p.mode]


def st2cut(p, s):
    shape = s * p.t3 * lag(s, p.t4) * lead(s, p.t5, p.t6) * lead(s, p.t7, p.t8)
    shape *= lead(s, p.t9, p.t10)
    return {"omega": p.k1 * lag(s, p.t1) * shape, "te": p.k2 * lag(s, p.t2) * shape}


def stab2a(p, s):
    shape = (p.k3 * lag(s, p.t3) + p.k4) * (p.k5 * lag(s, p.t5)) ** 2
    return {"te": -((p.k2 * washout(s, p.t2)) ** 3) * shape}


def pss2a(p, s):
    first = washout(s, p.tw1) * washout(s, p.tw2) * lag(s, p.t6)
    second = washout(s, p.tw3) * washout(s, p.tw4) * p.ks2 * lag(s, p.t7)
    ramp = ((1 + s * p.t8) * lag(s, p.t9) ** p.m) ** p.n
    shape = p.ks1 * lead(s, p.t1, p.t2) * lead(s, p.t3, p.t4) * (p.a + s * p.ta) * lag(s, p.tb)
    return {"omega": first * ramp * shape, "te": second * (p.ks3 * ramp - p.ks4) * shape}


def pss2b(p, s):
    return {key: value * lead(s, p.t10, p.t11) for key, value in pss2a(p, s).items()}


SHARED = dict.fromkeys(("ieeet1", "ieeex1", "esdc1a", "esdc2a"), dc) | {"exac1": ac1, "esac1a": ac1}
OTHER_MODES = [
    *(("governor", "ggov1", {"rselect": k, "flag": 0, "dm": -1.5}) for k in (0, -1, -2)),
    ("governor", "ggov1", {"rselect": -2, "kpgov": 60, "tact": 0, "teng": 0}),
    ("governor", "ggov1", {"rselect": -1, "kpgov": 60, "tact": 0.03}),
    ("governor", "hygov", {"rtemp": 0.05, "tf": 0}),
    ("governor", "ieesgo", {"t1": 0}),
    ("exciter", "exdc2", {"tf2": 0.3}),
    ("exciter", "esac6a", {"vfelim": 2, "vhmax": 999, "vamax": 999}),
    ("exciter", "scrx", {"cswitch": 1}),
    ("exciter", "esst1a", {"ilr": 2}),
    ("exciter", "exst1", {"ka": 1000, "ta": 0, "kf": 0.2}),
    ("exciter", "esst4b", {"kpm": 0.17, "kim": 11, "kg": 0.96, "vrmax": 9}),
    ("exciter", "esst4b", {"kir": 0, "kim": 0, "kg": 0}),
    ("exciter", "expic1", {"te": 0, "ta4": 0}),
    ("stabilizer", "ieeest", {"mode": 3, "t5": 0}),
    ("stabilizer", "ieeest", {"mode": 4}),
    ("stabilizer", "pss2a", {"m": 0, "n": 0}),
    ("stabilizer", "pss2a", {"m": 5, "n": 1, "ks4": 0.9, "a": 0.8, "ta": 0.2, "tb": 0.4}),
]


def measured(machine, column, key, hertz, h):
    """Fit the response to a small sine, given as its mean over each step, once it has settled."""
    times = (np.arange(round(150 / h)) - 0.5) * h
    wave = np.exp(2j * np.pi * hertz * times) * np.sinc(hertz * h)
    sensed = np.tile(REST, (len(times), 1))
    sensed[1:, Sensed._fields.index(key)] += TINY * wave.imag[1:]
    late = times > 130
    terms = np.column_stack([wave.imag, wave.real, times**0, times, times**2])[late]
    fit = np.linalg.lstsq(terms, respond(machine, sensed, h)[late, column] / TINY, rcond=None)[0]
    return complex(*fit[:2])


@pytest.mark.parametrize(
    ("role", "model", "changes"), [(*a, {}) for a in ALL] + OTHER_MODES, ids=str
)
@pytest.mark.parametrize(
    ("hertz", "h", "tolerance"), [(0.1, 1 / 30, 0.004), (1.0, 1 / 30, 0.03), (1.0, 1 / 240, 0.003)]
)
def test_each_model_has_its_diagrams_response(role, model, changes, hertz, h, tolerance):
    machine = machine_with(role, model, **changes)
    diagram = SHARED.get(model) or globals()[f"pst_{role}" if model == "pst" else model]
    expected = diagram(SimpleNamespace(**dict(getattr(machine, role))), 2j * math.pi * hertz)
    for key, value in expected.items():
        found = measured(machine, int(role != "governor"), key, hertz, h)
        assert found == pytest.approx(value, rel=tolerance, abs=1e-6), key
