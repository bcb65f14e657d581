"""A table for each controller model, and a way to drive it.

Each lists its values in PSS/E's order. Neighbours differ, so one read from the wrong field shows,
and no block is bypassed.
"""

import numpy as np

from rotorwatch._base.compiled import kernel
from rotorwatch.models.controllers import (
    CONTROLLER_STATE,
    Sensed,
    settle_controllers,
    step_controllers,
)
from rotorwatch.models.library import MODELS, ROLES
from rotorwatch.models.parameters import Machine
from rotorwatch.models.records import pack

_SATURATION = "e1=2.8 se1=.08 e2=3.7 se2=.33"
_DC = f"vrmax=5.2 vrmin=-4.1 ke=1 te=.83 kf=.07 tf=1.2 switch=0 {_SATURATION}"
_COMPENSATED_DC = f"tr=.02 ka=20 ta=.03 tb=1.1 tc=.9 {_DC}"
_ALTERNATOR = "kf=.03 tf=1.1 kc=.2 kd=.38 ke=1"
_STEAM = (
    "jbus=0 m=0 k=20 t1=.1 t2=.02 t3=.2 uo=.3 uc=-.4 pmax=1.05 pmin=.06 t4=.25 k1=.21 k2=.01 "
    "t5=6 k3=.31 k4=.02 t6=.45 k5=.41 k6=.03 t7=.7 k7=.011 k8=.012"
)
_DUAL = (
    "mode=1 bus=0 mode2=3 bus2=0 m=4 n=2 tw1=2 tw2=2.5 t6=.02 tw3=3 tw4=0 t7=2.2 ks2=.25 ks3=1 "
    "t8=.4 t9=.1 ks1=12 t1=.15 t2=.03 t3=.2 t4=.04"
)
_WRITTEN = {
    "governor": {
        "pst": "r=.04 t_max=1.1 ts=.1 tc=.5 t3=.05 t4=1.25 t5=5",
        "tgov1": "r=.05 t1=.4 vmax=1.1 vmin=.2 t2=2.1 t3=7 dt=.3",
        "ieeeg1": _STEAM,
        "wsieg1": f"{_STEAM} db1=0 err=0 db2=0 gv1=.2 pgv1=.3 gv2=.5 pgv2=.7 gv3=.75 pgv3=.9 "
        "gv4=1 pgv4=1.02 gv5=0 pgv5=0 iblock=0",
        "gast": "r=.05 t1=.4 t2=.1 t3=3 at=.95 kt=2 vmax=1.1 vmin=.05 dturb=.3",
        "ieesgo": "t1=.15 t2=.4 t3=.2 t4=.25 t5=7 t6=.45 k1=21 k2=.75 k3=.55 pmax=.95 pmin=.1",
        "hygov": "rperm=.05 rtemp=.4 tr=6 tf=.06 tg=.45 velm=.17 gmax=1 gmin=.02 tw=1.4 at=1.2 "
        "dturb=.5 qnl=.08",
        "ggov1": "rselect=1 flag=1 r=.04 tpelec=.9 maxerr=.05 minerr=-.06 kpgov=10 kigov=2 "
        "kdgov=.4 tdgov=.8 vmax=.98 vmin=.15 tact=.5 kturb=1.5 wfnl=.2 tb=.3 tc=.12 teng=.07 "
        "tfload=3 kpload=2.2 kiload=.67 ldref=1.05 dm=.25 ropen=.1 rclose=-.11 kimw=.01 aset=.02 "
        "ka=9 ta=.1 trate=90 db=0 tsa=4 tsb=5 rup=99 rdown=-99",
    },
    "exciter": {
        "pst": "kj=5 ka=20 ta=.25 kg=.1 kp=1.1 vr_min=-7 vr_max=8",
        "sexs": "ta_tb=.1 tb=10 k=100 te=.05 emin=-3 emax=5",
        "scrx": "ta_tb=.1 tb=10 k=100 te=.05 emin=-3 emax=5 cswitch=0 rc_rfd=8",
        "ieeet1": f"tr=.02 ka=20 ta=.03 {_DC}",
        "ieeet2": f"tr=.02 ka=20 ta=.03 {_DC.replace('switch=0', 'tf2=.4')}",
        "dc4b": "oel=1 uel=2 tr=.02 kp=40 ki=14 kd=15 td=.03 vrmax=10.9 vrmin=-7 ka=.9 ta=.04 ke=1 "
        f"te=.83 kf=.02 tf=1.2 vemin=.1 {_SATURATION}",
        "esst3a": "tr=.02 vimax=.2 vimin=-.21 km=8 tc=1 tb=10 ka=200 ta=.01 vrmax=10 vrmin=-9 "
        "kg=.9 kp=6 ki=.7 vbmax=8 kc=.09 xl=.11 vgmax=5.8 thetap=15 tm=.4 vmmax=1 vmmin=0",
        "esac6a": "tr=.02 ka=530 ta=9 tk=.18 tb=.9 tc=3 vamax=75 vamin=-74 vrmax=44 vrmin=-36 "
        f"te=1.1 vfelim=9 kh=92 vhmax=76 th=.08 tj=.03 kc=.2 kd=.38 ke=1 {_SATURATION}",
        **dict.fromkeys(("exdc2", "ieeex1", "esdc1a", "esdc2a"), _COMPENSATED_DC),
        "exst1": "tr=.02 vimax=.2 vimin=-.1 tc=1 tb=10 ka=200 ta=.01 vrmax=6 vrmin=-5 kc=.04 "
        "kf=.03 tf=1.1",
        "esst1a": "uel=2 vos=1 tr=.02 vimax=.3 vimin=-.2 tc=1.3 tb=5 tc1=.1 tb1=.06 ka=180 ta=.03 "
        "vamax=9 vamin=-8 vrmax=6.7 vrmin=-5.7 kc=.07 kf=.01 tf=1.1 klr=4 ilr=4.4",
        "esst4b": "tr=.02 kpr=3.7 kir=3.9 vrmax=1 vrmin=-.87 ta=.01 kpm=1.1 kim=2 vmmax=.99 "
        "vmmin=-.8 kg=.12 kp=6 ki=.7 vbmax=8 kc=.09 xl=.11 thetap=15",
        "expic1": "tr=.02 ka=3.5 ta1=1.2 vr1=1 vr2=-.87 ta2=.03 ta3=.3 ta4=.15 vrmax=.95 "
        f"vrmin=-.8 kf=.04 tf1=.9 tf2=.05 efdmax=7.5 efdmin=0 ke=1 te=.2 {_SATURATION} kp=6.4 "
        "ki=.5 kc=.08",
        "exac1": f"tr=.02 tb=1.2 tc=.8 ka=300 ta=.03 vrmax=11 vrmin=-10 te=.75 {_ALTERNATOR} "
        + _SATURATION,
        "esac1a": f"tr=.02 tb=1.2 tc=.8 ka=300 ta=.03 vamax=14 vamin=-13 te=.75 {_ALTERNATOR} "
        f"{_SATURATION} vrmax=6.5 vrmin=-5.4",
        "exac2": "tr=.02 tb=1.2 tc=.8 ka=400 ta=.01 vamax=8 vamin=-7 kb=25 vrmax=105 vrmin=-95 "
        f"te=.6 kl=4 kh=.9 {_ALTERNATOR} vlr=6.2 {_SATURATION}",
        "ac8b": "tr=.02 kpr=40 kir=17 kdr=9 tdr=.04 vpidmax=30 vpidmin=-20 ka=1.1 ta=.03 vrmax=15 "
        f"vrmin=0 kc=.28 kd=.7 ke=1 te=.66 vfemax=7 vemin=.1 {_SATURATION}",
    },
    "stabilizer": {
        "pst": "k=10 tw=3 t1=.2 t2=.05 t3=.15 t4=.04 v_min=-.05 v_max=.1",
        "ieeest": "mode=1 bus=0 a1=.01 a2=.002 a3=.03 a4=.0004 a5=.05 a6=.0006 t1=.15 t2=.025 "
        "t3=.16 t4=.026 t5=10 t6=11 ks=9 lsmax=.1 lsmin=-.12 vcu=1.2 vcl=.8",
        "st2cut": "mode=1 bus=0 mode2=3 bus2=0 k1=7 k2=-.2 t1=.02 t2=.3 t3=9 t4=10 t5=.23 t6=.03 "
        "t7=.27 t8=.04 t9=.5 t10=.7 lsmax=.1 lsmin=-.06 vcu=.15 vcl=-.2",
        "stab2a": "k2=1.1 t2=4.5 k3=.87 t3=2 k4=.55 k5=.9 t5=.03 hlim=.1",
        "pss2a": f"{_DUAL} vstmax=.1 vstmin=-.06",
        "pss2b": f"{_DUAL} t10=.3 t11=.6 vs1max=.08 vs1min=-.07 vs2max=1.25 vs2min=-1.2 "
        "vstmax=.1 vstmin=-.06",
    },
}
ALL = [(role, model) for role in ROLES for model in MODELS[role]]
GENERATOR = {"name": "G", "mva": 100, "h": 4, "xd": 1.8, "xq": 1.7, "xd_prime": 0.3}
GENERATOR |= {"xq_prime": 0.5, "td0_prime": 7, "tq0_prime": 0.6}
# Ef is then Vs, and a constant.
PASS_THROUGH = {"model": "sexs", "ta_tb": 0, "tb": 0, "k": 1, "te": 0, "emin": -99, "emax": 99}
REST = Sensed(u=1.02, omega=1.0, te=0.8, i_field=2.4, q=0.2)


def entries(text):
    return {key: float(value) for key, value in (entry.split("=") for entry in text.split())}


def sample(role, model):
    return entries(_WRITTEN[role][model])


def machine_with(role, model, **changes):
    tables = {"exciter": PASS_THROUGH} if role == "stabilizer" else {}
    return Machine(
        **GENERATOR, **tables, **{role: sample(role, model) | changes | {"model": model}}
    )


@kernel
def _drive(machines, states, sensed, h, out):
    for k in range(len(sensed)):
        at = Sensed(sensed[k, 0], sensed[k, 1], sensed[k, 2], sensed[k, 3], sensed[k, 4])
        if k == 0:
            settle_controllers(machines[0], states[0], at, out[0, 0], out[0, 1])
        else:
            out[k, 0], out[k, 1] = step_controllers(machines[0], states[0], at, h)


def respond(machine, sensed, h, first=(REST.te, REST.i_field), state=None):
    """Settle on the first row of `sensed`, and return the mean Tm and Ef of each step."""
    out = np.tile(np.array(first, float), (len(sensed), 1))
    state = np.zeros(1, CONTROLLER_STATE) if state is None else state
    _drive(pack([machine], detailed=True), state, np.array(sensed, float, order="C"), h, out)
    return out


def held(*stretches, h=1 / 30):
    """Return what is sensed from `REST` on, for stretches of (seconds, changes)."""
    rows = [np.tile(REST._replace(**changes), (round(s / h), 1)) for s, changes in stretches]
    return np.vstack([REST, *rows])


def replay_errors(machine, trace, samples_a_step=1):
    """Drive the controllers with another simulator's trace. Return the errors of Tm and Ef.

    Each is an RMS error over the RMS departure from the first value.
    """
    h = samples_a_step * (trace["time"].iloc[-1] - trace["time"].iloc[0]) / (len(trace) - 1)
    values = trace[["u", "omega", "p", "ef", "q", "tm"]].to_numpy()
    steps = (len(values) - 1) // samples_a_step
    midway = (values[1:] + values[:-1])[: steps * samples_a_step] / 2
    means = np.vstack([values[0], midway.reshape(steps, samples_a_step, -1).mean(axis=1)])
    theirs = means[:, [5, 3]]
    means[1:, 3] -= machine.td0_prime * np.diff(trace["eq_prime"].to_numpy()[::samples_a_step]) / h
    ours = respond(machine, means[:, :5], h, theirs[0])
    return np.linalg.norm(ours - theirs, axis=0) / np.linalg.norm(theirs - theirs[0], axis=0)
