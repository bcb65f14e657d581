"""The order of each model's values, by the machine file's keys.

A controller's order is in its own file, and is gathered here.
"""

import functools
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from rotorwatch.models.library import MODELS, Controller, table_of


class Model(NamedTuple):
    """`keys` come first, and `extra` may follow them. `names` has the key for a vendor's name."""

    role: str
    keys: tuple[str, ...]
    extra: tuple[str, ...]
    names: Mapping[str, str]
    table: type[Controller] | None


def _model(role: str, order: str, table: type[Controller] | None = None) -> Model:
    """Read an order such as `r lmax=at | db`, which `Controller.dyd` explains."""
    names = dict(re.findall(r"(\w+)=(\w+)", order))
    keys, _, extra = re.sub(r"\w+=", "", order).partition("|")
    return Model(role, tuple(keys.split()), tuple(extra.split()), names, table)


_D_TIMES = "tpdo=td0_prime tppdo=td0_subtransient"
_SHAFT = "tppqo=tq0_subtransient h d ld=xd lq=xq lpd=xd_prime"
_TRANSIENT = f"{_D_TIMES} tpqo=tq0_prime {_SHAFT} lpq=xq_prime"
_IRON = "ll=xl s1=s10 s12"
_ROUND = f"{_TRANSIENT} lppd=xd_subtransient {_IRON}"
_TPJ = f"{_TRANSIENT} lppd=xd_subtransient lppq=xq_subtransient {_IRON}"
_SALIENT = f"{_D_TIMES} {_SHAFT} lppd=xd_subtransient {_IRON}"
_PSSE_GENERATORS = {
    "GENROU": _ROUND,
    "GENROE": _ROUND,
    "GENSAL": _SALIENT,
    "GENSAE": _SALIENT,
    "GENTPJ1": f"{_TPJ} | kis",
    "GENCLS": "h d",
}
_PSLF_GENERATORS = {
    "GENROU": f"{_ROUND} | ra rcomp xcomp accel",
    "GENSAL": f"{_SALIENT} | ra rcomp xcomp",
    "GENTPF": f"{_TPJ} | ra rcomp xcomp accel",
    "GENTPJ": f"{_TPJ} | ra rcomp xcomp accel kis",
    "GENCLS": "h d ra lppd=xd_prime | rcomp xcomp",
}


def _tables() -> Iterator[tuple[str, str, type[Controller]]]:
    return ((role, name, table_of(role, name)) for role in MODELS for name in MODELS[role])


@functools.cache
def psse_models() -> dict[str, Model]:
    """Return the models of a .dyr file, by their names in capitals."""
    models = {name: _model("generator", order) for name, order in _PSSE_GENERATORS.items()} | {
        name.upper(): _model(role, table.dyr, table) for role, name, table in _tables() if table.dyr
    }
    return models | {"EXDC1": models["IEEEX1"]}  # PSLF's name for it, which GridPACK uses


@functools.cache
def pslf_models() -> dict[str, Model]:
    """Return the models of a .dyd file, by their names in capitals."""
    return {name: _model("generator", order) for name, order in _PSLF_GENERATORS.items()} | {
        name.upper(): _model(role, order, table)
        for role, _, table in _tables()
        for name, order in table.dyd.items()
    }


_ROLES = {
    "stabilizer": r"PSS|IEE2ST|ST2CUT|STAB|IVOST|OSTB|PTIST|WSCCST|PFQRG",
    "exciter": r"EX|ES[ADSU]|IEEE[TX]|IEET|IEEX|SCRX|(AC|DC|ST)\d|URST|URHIDT|REX|BBSEX|CELIN",
    "governor": r".*GOV|GAST|HYG|HYST|IEESGO|IEEEG|WS[HI]|WESG|CRCMGV|URGS|TURCZT|GPWSCC|G2WSCC|H6",
    "generator": r"GEN",
}
# PSS/E names a load model by what it applies to: a bus, an owner, a zone, an area or all.
_LOAD_MODEL = re.compile(r"\w{4}(BL|OW|ZN|AR|AL)(U\d)?\b")


def guess_role(model: str) -> str:
    """Tell what a model that is not read is for, from its name. Nothing means something else."""
    if _LOAD_MODEL.match(model):
        return ""
    return next((role for role, start in _ROLES.items() if re.match(start, model)), "")
