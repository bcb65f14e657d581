"""The buses, branches, loads and shunts of a power flow that are in service and joined."""

import cmath
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rotorwatch._base.errors import InputError
from rotorwatch._base.wording import how_many, listed
from rotorwatch.io.grids.opening import bus_type
from rotorwatch.io.grids.tables import PowerFlowFile, Row, noun
from rotorwatch.network.admittance import islands
from rotorwatch.network.cases import Branch, Load, Shunt

_CODES = range(1, 4)
_WINDING_OUT = {2: 2, 3: 3, 4: 1}  # for each status of three windings, the one that is open
_SHIFTING = (3, 5)  # control modes under which a correction table goes by the angle

LOAD_BUS, SLACK_BUS, ISOLATED_BUS = 1, 3, 4

_CLOSED_SWITCH = 1e-5  # pu of reactance, for a branch that has no impedance
_JUMPER = 1e-4  # pu of reactance, up to which PSS/E takes a branch to have none
# Devices with no model here, and the field that is 0 when one is out of service.
_UNMODELLED = {
    "twotermdc": "mdc",
    "vscdc": "mdc",
    "ntermdc": "mdc",
    "facts": "mode",
    "indmach": "stat",
    "gne": "stat",
}


class Section(NamedTuple):
    """An impedance on the system base, behind an ideal ratio on the side of `start`."""

    start: int
    end: int
    impedance: complex
    tap: float = 1.0
    shift_deg: float = 0.0
    at_start: complex = 0j  # admittance to ground


class Transformers:
    """Reads the transformers of one file."""

    def __init__(self, base_mva: float, kv: Mapping[int, float], points: Iterable[Row]) -> None:
        self._base_mva, self._kv = base_mva, kv
        self._corrections: dict[int, list[tuple[float, complex]]] = {}
        for point in points:
            factor = complex(point.number("refact"), point.number("imfact", 0.0))
            table = self._corrections.setdefault(point.whole("itable"), [])
            table.append((point.number("tap"), factor))

    def two_windings(self, row: Row, first: int, second: int) -> Section:
        """Return the branch between its two buses."""
        one, other = self._ratio(row, 1, first), self._ratio(row, 2, second)
        impedance = self._impedance(row, "1_2") * self._correction(row, 1, one) * other**2
        magnetising = self._magnetising(row, first)
        return Section(first, second, impedance, one / other, row.number("ang1", 0.0), magnetising)

    def three_windings(self, row: Row, buses: Sequence[int], star: int) -> list[Section]:
        """Return a branch from the bus of each winding in service to the star point."""
        between = [self._impedance(row, pair) for pair in ("2_3", "3_1", "1_2")]
        sections = []
        for winding, (bus, opposite) in enumerate(zip(buses, between, strict=True), 1):
            if winding != _WINDING_OUT.get(row.whole("stat", 1)):
                ratio = self._ratio(row, winding, bus)
                impedance = (sum(between) / 2 - opposite) * self._correction(row, winding, ratio)
                magnetising = self._magnetising(row, bus) if winding == 1 else 0j
                shift = row.number(f"ang{winding}", 0.0)
                sections.append(Section(bus, star, impedance, ratio, shift, magnetising))
        return sections

    def _ratio(self, row: Row, winding: int, bus: int) -> float:
        """Return a winding's voltage in per unit of its bus's base."""
        name, code = f"windv{winding}", row.whole("cw", 1, _CODES)
        if code == 2 and row.number(name, 0.0):
            ratio = row.number(name) / self._base_kv(row, bus)
        else:
            ratio = row.number(name, 0.0) or 1.0  # MATPOWER writes 0 for no tap
            ratio *= self._nominal(row, winding, bus) if code == 3 else 1.0
        if not 0.1 <= ratio <= 10:
            raise row.error(
                f"winding {winding} has a ratio of {ratio:.4g} pu. Check {name.upper()}, and its "
                "unit CW. Is a line of the record missing?",
                name,
            )
        return ratio

    def _nominal(self, row: Row, winding: int, bus: int) -> float:
        kv = row.number(f"nomv{winding}", 0.0)
        return kv / self._base_kv(row, bus) if kv > 0 else 1.0

    def _base_kv(self, row: Row, bus: int) -> float:
        if not self._kv[bus] > 0:
            raise row.error(f"it is given in kV, but bus {bus} has no base voltage. Add BASKV.")
        return self._kv[bus]

    def _own_base(self, row: Row, pair: str) -> float:
        name = f"sbase{pair}"
        if not (mva := row.number(name, self._base_mva)) > 0:
            raise row.error(f"{name.upper()} must be above 0 MVA.", name)
        return mva

    def _impedance(self, row: Row, pair: str) -> complex:
        r, x = row.number(f"r{pair}", 0.0), row.number(f"x{pair}")
        code = row.whole("cz", 1, _CODES)
        if code == 1:
            return complex(r, x)
        mva = self._own_base(row, pair)
        if code == 3:  # the load loss in watts, and the impedance's magnitude
            r /= 1e6 * mva
            if abs(x) < r:
                raise row.error("its load loss is more than its impedance allows.", f"r{pair}")
            x = math.copysign(math.sqrt(x * x - r * r), x)
        return complex(r, x) * self._base_mva / mva

    def _magnetising(self, row: Row, bus: int) -> complex:
        first, second = row.number("mag1", 0.0), row.number("mag2", 0.0)
        if row.whole("cm", 1, range(1, 3)) == 1 or not (first or second):
            return complex(first, second)
        # The no-load loss in watts, and the exciting current on the winding's own base.
        g = first / 1e6 / self._base_mva
        y = second * self._own_base(row, "1_2") / self._base_mva
        return complex(g, -math.sqrt(max(y * y - g * g, 0.0))) / self._nominal(row, 1, bus) ** 2

    def _correction(self, row: Row, winding: int, ratio: float) -> complex:
        """Return the factor that a table puts on the impedance at this ratio or angle."""
        points = self._corrections.get(row.whole(f"tab{winding}", 0))
        if not points:
            return 1
        by_angle = abs(row.whole(f"cod{winding}", 0)) in _SHIFTING
        at = row.number(f"ang{winding}", 0.0) if by_angle else ratio
        return complex(np.interp(at, [x for x, _ in points], [factor for _, factor in points]))


class Bus(NamedTuple):
    """A bus as the file has it. A three-winding transformer's star point has no `kind`."""

    kind: int | None
    kv: float
    magnitude: float
    angle_deg: float

    @property
    def voltage(self) -> complex:
        """The stored voltage."""
        return cmath.rect(self.magnitude, math.radians(self.angle_deg))


class Equipment:
    """The largest connected part of a file's network. `remarks` names what was left out."""

    def __init__(self, file: PowerFlowFile) -> None:
        if file.network_fault:
            raise InputError(file.network_fault)
        self._file, self.remarks = file, list(file.remarks)
        self._listed = self._read_buses()
        self._stars: dict[int, Bus] = {}
        branches = [*self._lines(), *self._switches(), *self._transformers()]
        self.buses = self._largest_island(branches)
        self.branches = [line for line in branches if line.from_bus in self.buses]
        self.loads = [load for load in self._loads() if load.bus in self.buses]
        self.shunts = [shunt for shunt in self._shunts() if shunt.bus in self.buses]
        self.unmodelled, self.converter_buses = self._unmodelled()
        if stars := [bus for bus in self._stars if bus in self.buses]:
            self.remarks.append(
                f"The star points of three-winding transformers are buses {stars[0]} and up."
            )

    @cached_property
    def is_solved(self) -> bool:
        """Whether the stored voltages are a solution of some kind, and no flat start."""
        buses = [bus for bus in self.buses.values() if bus.kind not in (None, SLACK_BUS)]
        angles = {bus.angle_deg for bus in buses}
        return len(angles) > 1 or (len(buses) == 1 and angles != {0})

    def bus_of(self, row: Row, name: str = "ibus") -> int:
        """Return a bus that a record names. A minus sign only marks the metered end."""
        number = abs(row.whole(name))
        if number not in self._listed:
            raise row.error(f"bus {number} is not in the bus data. Correct it, or add it.", name)
        return number

    def _read_buses(self) -> dict[int, Bus]:
        buses: dict[int, Bus] = {}
        for row in self._file.rows("bus"):
            if (number := abs(row.whole("ibus"))) in buses:
                raise row.error(f"bus {number} appears twice. Keep one.")
            kind, magnitude = bus_type(row), row.number("vm", 1.0) or 1.0
            row.checked()
            if not 0 < magnitude < 3 and kind != ISOLATED_BUS:
                raise row.error(f"VM is a voltage in per unit, near 1, not {magnitude:g}.")
            buses[number] = Bus(kind, row.number("baskv", 0.0), magnitude, row.number("va", 0.0))
        return buses

    def _in_service(self, table: str, statuses: int = 2) -> Iterator[Row]:
        rows = (row.checked() for row in self._file.rows(table))
        return (row for row in rows if row.whole("stat", 1, range(statuses)))

    def _branch(self, row: Row, section: Section, **more: float) -> Iterator[Branch]:
        """Yield the branch, unless one of its buses is isolated."""
        start, end, impedance, tap, shift_deg, at_start = section
        if start == end:
            raise row.error(f"both ends are bus {start}. Correct one.")
        if any(self._listed[b].kind == ISOLATED_BUS for b in (start, end) if b in self._listed):
            return
        if abs(impedance) < 1e-3 * _CLOSED_SWITCH:
            impedance = _CLOSED_SWITCH * 1j
        values = {"r": impedance.real, "tap": tap if tap != 1 else 0, "shift_deg": shift_deg}
        values |= {"g_from": at_start.real, "b_from": at_start.imag} | more
        stated: dict[str, float | str] = {key: value for key, value in values.items() if value}
        if (circuit := row.text("id") or row.text("ckt")) not in ("", "1"):
            stated["circuit"] = circuit
        yield Branch.model_validate({"from": start, "to": end, "x": impedance.imag} | stated)

    def _lines(self) -> Iterator[Branch]:
        for row in self._in_service("acline"):
            if (tap := row.number("ratio", 0.0) or 1.0) < 0:
                raise row.error(f"its ratio must be above 0, not {tap:g}.")
            section = Section(
                self.bus_of(row),
                self.bus_of(row, "jbus"),
                complex(row.number("rpu", 0.0), row.number("xpu")),
                tap,
                row.number("angle", 0.0),
                complex(row.number("gi", 0.0), row.number("bi", 0.0)),
            )
            charging, g_to, b_to = (row.number(name, 0.0) for name in ("bpu", "gj", "bj"))
            yield from self._branch(row, section, b=charging, g_to=g_to, b_to=b_to)

    def _switches(self) -> Iterator[Branch]:
        for row in self._in_service("sysswd", statuses=3):  # 2 is stuck closed
            ends = self.bus_of(row), self.bus_of(row, "jbus")
            yield from self._branch(row, Section(*ends, 1j * row.number("xpu", 0.0)))

    def _transformers(self) -> Iterator[Branch]:
        kv = {number: bus.kv for number, bus in self._listed.items()}
        transformers = Transformers(self._file.base_mva, kv, self._file.rows("impcor"))
        first_star = 10 ** len(str(max(self._listed, default=0))) + 1
        for row in self._in_service("transformer", statuses=5):
            buses = [self.bus_of(row), self.bus_of(row, "jbus")]
            if row.whole("kbus", 0):
                star = first_star + len(self._stars)
                voltage = abs(row.number("vmstar", 1.0)) or 1.0, row.number("anstar", 0.0)
                self._stars[star] = Bus(None, 0.0, *voltage)
                sections = transformers.three_windings(
                    row, [*buses, self.bus_of(row, "kbus")], star
                )
            else:
                sections = [transformers.two_windings(row, *buses)]
            for section in sections:
                yield from self._branch(row, section)

    def _largest_island(self, branches: list[Branch]) -> dict[int, Bus]:
        if not branches:
            raise InputError(
                f"{self._file.path}: no branch or transformer is in service, so there is no "
                "network to simulate."
            )
        every = self._listed | self._stars
        position = {number: at for at, number in enumerate(every)}
        ends = np.array([(position[line.from_bus], position[line.to_bus]) for line in branches])
        piece = islands(len(every), *ends.T)
        joined = dict(zip(every, piece == np.bincount(piece).argmax(), strict=True))
        live = (number for number, bus in self._listed.items() if bus.kind != ISOLATED_BUS)
        if apart := [str(number) for number in live if not joined[number]]:
            self.remarks.append(
                "These buses are not joined to the main network, and are left out with all that "
                f"is on them: {listed(apart)}."
            )
        return {number: bus for number, bus in every.items() if joined[number]}

    def _loads(self) -> Iterator[Load]:
        for row in self._file.rows("bus"):
            yield from _load(self.bus_of(row), row.number("pl", 0.0), row.number("ql", 0.0))
        for row in self._in_service("load"):
            p, q, ip, iq, yp, yq = (
                row.number(n, 0.0) for n in ("pl", "ql", "ip", "iq", "yp", "yq")
            )
            if row.whole("dgenm", 0):  # generation that is embedded in the load
                p, q = p - row.number("dgenp", 0.0), q - row.number("dgenq", 0.0)
            # YQ alone is counted as a susceptance: below 0 for an inductive load.
            yield from _load(self.bus_of(row), p, q, ip_mw=ip, iq_mvar=iq, yp_mw=yp, yq_mvar=-yq)
        for row in self._in_service("dcline"):
            yield from _load(self.bus_of(row), row.number("pf"), -row.number("qf"))
            yield from _load(self.bus_of(row, "jbus"), -row.number("pt"), -row.number("qt"))
        if count := sum(1 for _ in self._in_service("dcline")):
            self.remarks.append(f"Loads stand in for the ends of {how_many(count, 'DC line')}.")

    def _shunts(self) -> Iterator[Shunt]:
        """Yield the fixed shunts, and the switched ones as they stand."""
        rows = (
            *self._file.rows("bus"),
            *self._in_service("fixshunt"),
            *self._in_service("swshunt"),
        )
        for row in rows:
            b = row.number("binit" if row.table == "swshunt" else "bl", 0.0)
            values = {"g_mw": row.number("gl", 0.0), "b_mvar": b}
            if stated := {key: value for key, value in values.items() if value}:
                yield Shunt(bus=self.bus_of(row), **stated)

    def _unmodelled(self) -> tuple[list[str], set[int]]:
        """Return, in words, the devices in service that have no model, and their buses."""
        counts, buses = Counter[str](), set[int]()
        for table, status in _UNMODELLED.items():
            for row in self._file.rows(table):
                if row.number_or(status, 1.0):
                    counts[noun(table)] += 1
                    buses |= {abs(int(row.number_or(end, 0.0))) for end in ("ibus", "jbus")}
        # PSS/E gives the two ends of a jumper one voltage, so its flow cannot be told from them.
        for line in self.branches:
            if line.r == 0 and abs(line.x) <= _JUMPER and buses & {line.from_bus, line.to_bus}:
                buses |= {line.from_bus, line.to_bus}
        return [how_many(n, what) for what, n in counts.items()], buses & self.buses.keys()


def _load(bus: int, p: float, q: float, **parts: float) -> Iterator[Load]:
    values = {"p_mw": p, "q_mvar": q} | parts
    if stated := {key: value for key, value in values.items() if value}:
        yield Load(bus=bus, **stated)
