"""The order of each model's values, by the machine file's keys."""

import re
from typing import NamedTuple


class Model(NamedTuple):
    """`keys` are needed; `extra` may follow them, and have no place in a machine file."""

    role: str
    keys: tuple[str, ...]
    extra: tuple[str, ...] = ()


def _model(role: str, keys: str, extra: str = "") -> Model:
    return Model(role, tuple(keys.split()), tuple(extra.split()))


_TIMES = "td0_prime td0_subtransient tq0_prime tq0_subtransient"
_ROUND = f"{_TIMES} h d xd xq xd_prime xq_prime xd_subtransient xl s10 s12"
_TPJ = f"{_TIMES} h d xd xq xd_prime xq_prime xd_subtransient xq_subtransient xl s10 s12"
_SALIENT = (
    "td0_prime td0_subtransient tq0_subtransient h d xd xq xd_prime xd_subtransient xl s10 s12"
)
_IEEEG1 = "k t1 t2 t3 uo uc pmax pmin t4 k1 k2 t5 k3 k4 t6 k5 k6 t7 k7 k8"
_ROTATING = "vrmax vrmin ke te kf tf switch e1 se1 e2 se2"

PSSE = {
    "GENROU": _model("generator", _ROUND),
    "GENROE": _model("generator", _ROUND),
    "GENSAL": _model("generator", _SALIENT),
    "GENSAE": _model("generator", _SALIENT),
    "GENTPJ1": _model("generator", _TPJ, "kis"),
    "TGOV1": _model("governor", "r t1 vmax vmin t2 t3 dt"),
    "IEEEG1": _model("governor", f"jbus m {_IEEEG1}"),
    "SEXS": _model("exciter", "ta_tb tb k te emin emax"),
    "EXDC2": _model("exciter", f"tr ka ta tb tc {_ROTATING}"),
    "IEEET1": _model("exciter", f"tr ka ta {_ROTATING}"),
    "EXST1": _model("exciter", "tr vimax vimin tc tb ka ta vrmax vrmin kc kf tf"),
    "IEEEST": _model(
        "stabilizer", "mode bus a1 a2 a3 a4 a5 a6 t1 t2 t3 t4 t5 t6 ks lsmax lsmin vcu vcl"
    ),
}
PSLF = {name: model for name, model in PSSE.items() if model.role != "generator"} | {
    "GENROU": _model("generator", _ROUND, "ra rcomp xcomp accel"),
    "GENSAL": _model("generator", _SALIENT, "ra rcomp xcomp"),
    "GENTPF": _model("generator", _TPJ, "ra rcomp xcomp accel"),
    "GENTPJ": _model("generator", _TPJ, "ra rcomp xcomp accel kis"),
    "IEEEG1": _model("governor", _IEEEG1),
}
# PSLF's own names for values.
PSLF_NAMES = {
    name: key
    for names, keys in (
        ("tpdo tppdo tpqo tppqo", _TIMES),
        ("ld lq lpd lpq lppd lppq", "xd xq xd_prime xq_prime xd_subtransient xq_subtransient"),
        ("ll s1 tatb ta/tb tf1 tf2 spare j", "xl s10 ta_tb ta_tb tf switch switch mode"),
    )
    for name, key in zip(names.split(), keys.split(), strict=True)
}
_ROLES = {
    "stabilizer": r"PSS|IEE2ST|ST2CUT|STAB|IVOST|OSTB|PTIST|WSCCST|PFQRG",
    "exciter": r"EX|ES[ADSU]|IEEE[TX]|IEET|IEEX|SCRX|(AC|DC|ST)\d|URST|URHIDT|REX|BBSEX|CELIN",
    "governor": r".*GOV|GAST|HYG|HYST|IEESGO|IEEEG|WS[HI]|WESG|CRCMGV|URGS|TURCZT|GPWSCC|G2WSCC|H6",
    "generator": r"GEN",
}


def guess_role(model: str) -> str:
    """Tell what a model that is not read is for, from its name. Nothing means something else."""
    return next((role for role, start in _ROLES.items() if re.match(start, model)), "")
