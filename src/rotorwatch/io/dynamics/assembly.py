"""Put each unit's records together as a machine, and say what was left out or stood in for."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from rotorwatch._base.errors import InputError
from rotorwatch._base.schema import validate
from rotorwatch._base.wording import listed
from rotorwatch.io.dynamics.orders import Model, guess_role
from rotorwatch.io.dynamics.records import Rating, Record, fortran_number
from rotorwatch.models.library import ROLES
from rotorwatch.models.parameters import Machine, remarks_on

_INSTEAD = {
    "governor": "its mechanical torque is estimated instead",
    "exciter": "its field voltage is estimated instead",
    "stabilizer": "its signal is left out, and its effect on the field voltage is estimated",
    "generator": "such a unit is left out",
    "": "it is left out",
}
_NOT_MODEL_VALUES = ("kv", "mva", "mwcap", "pmwset", "ra", "accel")
# The ends of a machine file's ranges, which stand for PSS/E's zeros and infinities.
_LEAST_REACTANCE, _LONGEST_TIME, _MOST_INERTIA = 1e-4, 1e3, 1e4
_MOST_UNITS_OF_A_PLANT = 20
_MOST_EXCESS = 1.05  # of X'' over X', as when one is a saturated value; more is a wrong field
# For each winding: the reactance with it, that without it, and its time constant.
_D_DAMPER = ("xd_subtransient", "xd_prime", "td0_subtransient")
_WINDINGS = {
    "salient-pole": (_D_DAMPER, ("xq_subtransient", "xq", "tq0_subtransient")),
    "round-rotor": (
        _D_DAMPER,
        ("xq_prime", "xq", "tq0_prime"),
        ("xq_subtransient", "xq_prime", "tq0_subtransient"),
    ),
}


def _rating_of(generator: Record, ratings: Mapping[str, Rating] | None) -> Rating | None:
    """Return the rating in a PSLF record, or else that in the power flow."""
    if "mva" in generator.named:
        return Rating(fortran_number(generator.named["mva"]), None)
    return (ratings or {}).get(generator.unit)


def _one_shaft(turbine: dict[str, float], is_first: bool, scale: float) -> dict[str, float]:
    """Keep the odd stage fractions for the first shaft, or the even ones for the second."""
    stages = {f"k{n}": turbine[f"k{n}"] * scale * (n % 2 == is_first) for n in range(1, 9)}
    return turbine | stages | {"jbus": 0, "m": 0}


class Assembly:
    """The machines of one file. `faults` says why a unit is not among them."""

    def __init__(self, source: str, models: Mapping[str, Model], frequency: float) -> None:
        self._source, self._models, self._frequency = source, models, frequency
        self.machines: list[Machine] = []
        self.faults: dict[str, str] = {}
        self._units_by_remark: dict[str, list[str]] = {}
        self._rated: dict[str, float] = {}  # MVA by unit

    def remarks(self, wanted: Collection[str]) -> list[str]:
        """One sentence for each kind of thing that was assumed, with its units.

        A whole system's file has hundreds, so there only the wanted units are spoken of.
        """
        narrow = bool(wanted) and len(self.machines) + len(self.faults) > _MOST_UNITS_OF_A_PLANT
        remarks = [
            text.replace("{units}", listed(shown))
            for text, units in self._units_by_remark.items()
            if (shown := [unit for unit in units if unit in wanted or not narrow])
        ]
        if len(remarks) < len(self._units_by_remark):
            remarks.append("Remarks on other units are left out. `rotorwatch inspect` lists them.")
        return remarks

    def add(self, records: Iterable[Record], ratings: Mapping[str, Rating] | None) -> None:
        """Build every unit that has a generator model."""
        by_unit: dict[str, list[Record]] = {}
        for record in records:
            by_unit.setdefault(record.unit, []).append(record)
        roles = {unit: self._by_role(unit, own) for unit, own in by_unit.items()}
        self._rated = {
            unit: rating.mva
            for unit, by_role in roles.items()
            if "generator" in by_role and (rating := _rating_of(by_role["generator"], ratings))
        }
        for turbine in [by_role["governor"] for by_role in roles.values() if "governor" in by_role]:
            if self._drives_two(turbine):
                roles[turbine.second_unit].setdefault("governor", turbine)
        for unit, by_role in roles.items():
            known = {role: r for role, r in by_role.items() if r.model in self._models}
            if "generator" in known:
                try:
                    self.machines.append(self._machine(known, ratings))
                except InputError as error:
                    self.faults[unit] = str(error)
                    self._note(unit, f"{{units}} is left out. {error}")
            elif other := by_role.get("generator"):
                self.faults[unit] = f"{self._place(other)}: the model is not read. {self.offer()}"

    def offer(self) -> str:
        """Say which generator models are read."""
        known = (name for name, model in self._models.items() if model.role == "generator")
        return f"These are: {', '.join(known)}. For another, write a machine file."

    def _by_role(self, unit: str, records: list[Record]) -> dict[str, Record]:
        """Return the last record of each role. A role that is only guessed displaces nothing."""
        by_role: dict[str, Record] = {}
        for record in records:
            if model := self._models.get(record.model):
                if model.role in by_role:
                    text = f"Of several {model.role} records at {{units}}, the last is used."
                    self._note(unit, text)
                by_role[model.role] = record
        known = dict(by_role)
        for record in records:
            if record.model not in self._models:
                role = guess_role(record.model)
                instead = f"its {known[role].model} is used" if role in known else _INSTEAD[role]
                self._note(unit, f"{record.model:.40} at {{units}} is not modelled: {instead}.")
                by_role.setdefault(role, record)
        return by_role

    def _drives_two(self, turbine: Record) -> bool:
        return len({turbine.unit, turbine.second_unit} & self._rated.keys()) == 2

    def _note(self, unit: str, text: str) -> None:
        self._units_by_remark.setdefault(text, []).append(unit)

    def _place(self, record: Record) -> str:
        return f"{self._source}: line {record.line}, {record.model:.40} of '{record.unit:.40}'"

    def _values(self, record: Record) -> tuple[dict[str, float], dict[str, float]]:
        """Return the values that a machine file has keys for, and the others."""
        model = self._models[record.model]
        order = [key for key in model.keys + model.extra if key not in record.named]
        if len(record.values) > len(order) and not record.named:  # PSLF's have optional tails
            raise InputError(
                f"{self._place(record)}: {len(record.values)} values, where the model has "
                f"{len(order)}. Check the record; a decimal comma splits a number in two."
            )
        order += [f"value {n}" for n in range(len(order) + 1, len(record.values) + 1)]
        texts = dict(zip(order, record.values, strict=False)) | record.named
        if "jbus" in texts and texts.get("m", "").isalpha():
            texts["m"] = "0"  # the ID of a second unit that JBUS does not name
        own = model.table.model_fields if model.table else model.keys
        if absent := [key for key in model.keys if key in own and key not in texts]:
            raise InputError(
                f"{self._place(record)}: {len(model.keys) - len(absent)} values, where the model "
                f"needs {len(model.keys)}. Complete the record."
            )
        values = {key: fortran_number(text) for key, text in texts.items()}
        if wrong := [key for key, value in values.items() if math.isnan(value)]:
            raise InputError(
                f"{self._place(record)}: '{texts[wrong[0]]:.30}' for {wrong[0]} is not a number."
            )
        return {key: values.pop(key) for key in own if key in values}, values

    def _machine(self, records: dict[str, Record], ratings: Mapping[str, Rating] | None) -> Machine:
        record = records.pop("generator")
        data = self._generator(record, ratings)
        machine = validate(Machine, data, self._place(record))
        if record.model == "GENCLS" and "exciter" in records:
            del records["exciter"]
            self._note(record.unit, "GENCLS at {units} has no field, so its exciter is not used.")
        for role in ROLES:
            if role == "stabilizer" and role in records and not machine.exciter:
                self._note(record.unit, "The stabilizer at {units} has no exciter model to drive.")
            elif role in records:
                try:
                    with_it = data | {role: self._controller(records[role], machine)}
                    machine = validate(Machine, with_it, self._place(records[role]))
                    data = with_it
                except InputError as error:
                    self._note(
                        record.unit, f"{error} It is not used at {{units}}: {_INSTEAD[role]}."
                    )
        for text in remarks_on(machine):
            self._note(record.unit, text)
        return machine

    def _generator(self, record: Record, ratings: Mapping[str, Rating] | None) -> dict[str, Any]:
        values, others = self._values(record)
        self._note_unused(record, others)
        rating = _rating_of(record, ratings)
        if "ra" in values:
            others["ra"] = values.pop("ra")
        if rating and others.keys() & {"mva", "ra"}:
            rating = Rating(rating.mva, others["kv"] or None, others.get("ra", 0.0))
        if rating is None:
            where = (
                "no mva=" if record.named else "no generator with its bus and ID in the .raw file"
            )
            raise InputError(f"{self._place(record)}: there is {where}, so its rating is unknown.")
        bus = record.unit.partition(":")[0]
        data: dict[str, Any] = {"name": record.unit, "frequency": self._frequency, **values}
        data |= {"mva": rating.mva, "kv": rating.kv, "ra": rating.ra, "bus": bus}
        if record.model == "GENCLS":
            data |= self._classical(record, values, rating)
        else:
            self._complete_windings(record, data)
        if any(rating.transformer):
            data["transformer"] = dict(zip("rx", rating.transformer, strict=True))
            self._note(
                record.unit,
                "The generator data of {units} includes a step-up transformer, so the PMU is "
                "taken to be above it.",
            )
        return data

    def _complete_windings(self, record: Record, data: dict[str, Any]) -> None:
        data.setdefault("xq_subtransient", data["xd_subtransient"])
        if not record.named and data["s10"] == 0 < data["s12"]:  # PSLF's records have names
            data["s12"] = 0.0
            self._note(record.unit, "S(1.0) of {units} is 0, so as in PSS/E it has no saturation.")
        if record.model in ("GENROE", "GENSAE") and data["s10"]:
            data["saturation"] = "exponential"
        if no_winding := data.get("tq0_prime") == 0:
            del data["tq0_prime"], data["xq_prime"]
        kind = "round-rotor" if "tq0_prime" in data else "salient-pole"
        if record.model.startswith("GENTP") or no_winding:
            self._note(record.unit, f"The {kind} model stands in for {record.model} at {{units}}.")
        for inner, outer, time in _WINDINGS[kind]:
            if data[outer] < data[inner] <= _MOST_EXCESS * data[outer]:
                data[inner] = data[outer]
                self._note(
                    record.unit,
                    f"{inner} of {{units}} is just above {outer}, and is limited to it.",
                )
            elif data[time] == 0 and data[inner] < data[outer]:
                data[inner] = data[outer]
                self._note(record.unit, f"{time} of {{units}} is 0, so that winding is left out.")
            # Equal reactances switch a winding off, and its time is then written as 0 or 9999.
            if data[inner] == data[outer] and (data[time] == 0 or data[time] > _LONGEST_TIME):
                data[time] = _LONGEST_TIME

    def _classical(
        self, record: Record, values: dict[str, float], rating: Rating
    ) -> dict[str, Any]:
        """A constant voltage behind a reactance is the two-axis model with no other reactance."""
        x = max(values.get("xd_prime", rating.x_source), _LEAST_REACTANCE)
        data: dict[str, Any] = dict.fromkeys(("xd", "xq", "xd_prime", "xq_prime"), x)
        data |= dict.fromkeys(("td0_prime", "tq0_prime"), _LONGEST_TIME)
        if values["h"] == 0 or values["h"] > _MOST_INERTIA:
            data |= {"h": _MOST_INERTIA, "infinite_bus": True}
        self._note(
            record.unit,
            "GENCLS at {units} is a constant voltage behind a reactance. That serves a simulation, "
            "but is too rough to estimate a real machine with.",
        )
        return data

    def _controller(self, record: Record, machine: Machine) -> dict[str, Any]:
        values, others = self._values(record)
        self._note_unused(record, others)
        table = self._models[record.model].table
        assert table is not None
        if (share := others.get("mwcap", 0.0) / machine.mva) > 0:
            values |= {key: values[key] * share**power for key, power in table.rescaled.items()}
        if self._drives_two(record):
            base = machine.mva if share > 0 else self._rated[record.unit]
            values = _one_shaft(values, machine.name == record.unit, base / machine.mva)
            self._note(
                machine.name,
                f"The cross-compound {record.model} at {{units}} is split: each shaft has its own "
                "stages and follows its own speed. Without mwcap, the turbine's values are taken "
                "to be on the first unit's rating.",
            )
        return {"model": table.model_fields["model"].default, **values}

    def _note_unused(self, record: Record, others: Mapping[str, float]) -> None:
        if unused := [
            key for key, value in others.items() if value and key not in _NOT_MODEL_VALUES
        ]:
            self._note(
                record.unit, f"{record.model} at {{units}} is modelled without {listed(unused)}."
            )
