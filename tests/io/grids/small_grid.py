"""One small grid with every kind of equipment, and writers of it in each form.

Its voltages are chosen first. The loads are then whatever Kirchhoff's laws leave at each bus,
worked out here in kilovolts and ohms. A reader is right if its power flow gives those voltages.
"""

import cmath
import json
import math
from collections import defaultdict

KV = {1: 20.0, 2: 13.8, 3: 230.0, 4: 230.0, 5: 115.0, 6: 34.5, 7: 230.0}
KIND = {1: 3, 2: 2, 3: 1, 4: 1, 5: 1, 6: 2, 7: 4}
POLAR = {1: (1.03, 10), 2: (1.02, -21), 3: (1.04, 5), 4: (1.01, 2), 5: (0.99, -1), 6: (1.0, -32)}
VOLTAGE = {bus: cmath.rect(v, math.radians(angle)) for bus, (v, angle) in POLAR.items()}
# Buses, winding voltages in kV, the angle, and the impedance in pu on the windings and 250 MVA.
STEP_UPS = [((1, 3), (20.0, 236.0), 0.0, 0.004 + 0.15j), ((4, 2), (228.0, 14.1), 30.0, 0.3j)]
NO_LOAD_LOSS, EXCITING = 90e3, 0.005  # W, and pu on 250 MVA, of each
THREE = (4, 5, 6), (232.0, 116.0, 34.0), (0.0, 0.0, -30.0), (0.002 + 0.1j, 0.001 + 0.05j, 0.3j)
LINE = 0.01 + 0.08j, 0.12, -0.2  # impedance, charging, and a reactor at bus 4
CAPACITOR, SWITCHED = 15.0, 22.0  # Mvar at buses 3 and 5
CURRENT, IMPEDANCE = 12 + 5j, 8 + 3j  # parts of the load at bus 5
SECOND_UNIT, WIND = 30 + 4j, 6 + 0j  # '2:B', and '6:W' beside its bus's load
DYR = "".join(
    f"{bus} 'GENROU' {unit} 7 0.03 0.6 0.05 4 0 1.8 1.7 0.3 0.55 0.25 0.15 0.1 0.4 /\n"
    f"{bus} 'SEXS' {unit} 0.1 10 100 0.05 -3 6 /\n"
    for bus, unit in ((1, "1"), (2, "A"), (2, "B"), (2, "C"))
)


def _delivered():
    """Return the MVA that flows from each bus into its branches and shunts."""
    kv = {bus: v * KV[bus] for bus, v in VOLTAGE.items()}
    flow = defaultdict(complex)

    def inside(bus, winding, degrees):
        return kv[bus] / winding / cmath.rect(1, math.radians(degrees))

    for (a, b), (first, second), degrees, z in STEP_UPS:
        one, other = inside(a, first, degrees), inside(b, second, 0)
        flow[a] += 250 * one * ((one - other) / z).conjugate()
        flow[b] += 250 * other * ((other - one) / z).conjugate()
        loss = NO_LOAD_LOSS / 1e6
        flow[a] += abs(VOLTAGE[a]) ** 2 * complex(loss, math.sqrt((250 * EXCITING) ** 2 - loss**2))
    legs = [(bus, inside(bus, *winding), z) for bus, *winding, z in zip(*THREE, strict=True)]
    star = sum(v / z for _, v, z in legs) / sum(1 / z for *_, z in legs)
    for bus, v, z in legs:
        flow[bus] += 250 * v * ((v - star) / z).conjugate()
    ohms = LINE[0] * 230**2 / 100
    for a, b in ((3, 4), (4, 3)):
        flow[a] += kv[a] * ((kv[a] - kv[b]) / ohms).conjugate() - 50j * LINE[1] * POLAR[a][0] ** 2
    for bus, mvar in ((4, 100 * LINE[2]), (3, CAPACITOR), (5, SWITCHED)):
        flow[bus] -= 1j * mvar * POLAR[bus][0] ** 2
    flow[5] += CURRENT * POLAR[5][0] + IMPEDANCE * POLAR[5][0] ** 2
    return flow


DELIVERED = _delivered()


def tables(solved=True, cw=1, cz=1, cm=1):
    """Return the grid as .rawx has it, with the transformers' values in these units."""
    polar = {bus: POLAR.get(bus, (1, 0)) if solved or bus == 1 else (1, 0) for bus in KV}
    loads = {bus: -DELIVERED[bus] + WIND * (bus == 6) for bus in (3, 4, 5, 6)}
    parts = {"ip": CURRENT.real, "iq": CURRENT.imag, "yp": IMPEDANCE.real, "yq": -IMPEDANCE.imag}
    units = [(1, "1", DELIVERED[1], 1), (2, "A", DELIVERED[2] - SECOND_UNIT, 1)]
    units += [(2, "B", SECOND_UNIT, 1), (2, "C", 50, 0), (6, "W", WIND, 1)]
    line = {"ibus": 3, "jbus": -4, "rpu": LINE[0].real, "xpu": LINE[0].imag, "bpu": LINE[1]}
    return {
        "bus": [
            {"ibus": b, "name": f"O'HARE, {b}/A", "baskv": KV[b], "ide": KIND[b], "vm": v, "va": a}
            for b, (v, a) in polar.items()
        ],
        "load": [
            {"ibus": bus, "stat": 1, "pl": s.real, "ql": s.imag} | (parts if bus == 5 else {})
            for bus, s in loads.items()
        ]
        + [{"ibus": 4, "stat": 0, "pl": 500}, {"ibus": 7, "stat": 1, "pl": 500}],
        "fixshunt": [{"ibus": 3, "stat": 1, "bl": CAPACITOR}, {"ibus": 4, "stat": 0, "bl": 99}],
        "generator": [
            {"ibus": bus, "machid": unit, "pg": s.real, "qg": s.imag, "qt": 999, "qb": -999}
            | {"vs": POLAR[bus][0], "mbase": 250 if unit in "1A" else 60, "zr": 0.003, "zx": 0.25}
            | {"gtap": 1, "stat": status, "wmod": int(unit == "W")}
            for bus, unit, s, status in units
        ],
        "acline": [line | {"bj": LINE[2], "stat": 1}, line | {"stat": 0}],
        "transformer": [
            _transformer(buses, kv, (degrees, 0), [z], cw, cz, cm) | _magnetising(cm)
            for buses, kv, degrees, z in STEP_UPS
        ]
        + [_transformer(*THREE[:3], [THREE[3][n] + THREE[3][n - 2] for n in range(3)], cw, cz, cm)],
        "swshunt": [{"ibus": 5, "stat": 1, "binit": SWITCHED}],
    }


def _transformer(buses, kv, degrees, between, cw, cz, cm):
    row = dict(zip(("ibus", "jbus", "kbus"), buses, strict=False))
    row |= {"cw": cw, "cz": cz, "cm": cm, "stat": 1}
    for n, (bus, winding, angle) in enumerate(zip(buses, kv, degrees, strict=True), 1):
        nominal = KV[bus] * (1.05 if n > 1 else 1)
        windv = {1: winding / KV[bus], 2: winding, 3: winding / nominal}[cw]
        row |= {f"windv{n}": windv, f"nomv{n}": nominal, f"ang{n}": angle}
    for pair, z in zip(("1_2", "2_3", "3_1"), between, strict=False):
        r, x = {1: (z.real / 2.5, z.imag / 2.5), 2: (z.real, z.imag), 3: (z.real * 250e6, abs(z))}[
            cz
        ]
        row |= {f"r{pair}": r, f"x{pair}": x, f"sbase{pair}": 250}
    return row


def _magnetising(cm):
    g = NO_LOAD_LOSS / 100e6
    per_unit = {"mag1": g, "mag2": -math.sqrt((2.5 * EXCITING) ** 2 - g * g)}
    return per_unit if cm == 1 else {"mag1": NO_LOAD_LOSS, "mag2": EXCITING}


def rawx(grid):
    network = {"caseid": {"fields": ["ic", "sbase", "rev", "basfrq"], "data": [0, 100.0, 35, 50]}}
    for name, rows in grid.items():
        fields = list(dict.fromkeys(key for row in rows for key in row))
        network[name] = {"fields": fields, "data": [[row.get(f) for f in fields] for row in rows]}
    return json.dumps({"network": network}).replace("], [", "],\n[")


def _line(pattern, row):
    """Fill in a pattern, in which a word is a field and anything else stays."""

    def text(word):
        if not word[0].isalpha():
            return word
        value = row.get(word, 0)
        if isinstance(value, str):
            return f"'{value}'"
        whole = word in ("ibus", "jbus", "kbus", "ide", "stat", "cw", "cz", "cm", "wmod", "ireg")
        return str(value) if whole else f"{value:.10g}" if value else "0.00000"

    return ", ".join(map(text, pattern.split()))


def raw(grid, revision=33, stated=True, titles=True):
    def since(first, new, old=""):
        return new if revision >= first else old

    def section(name, pattern):
        return [_line(pattern, row) for row in grid.get(name, [])] + ["0"]

    rates = "250.00 " * since(34, 12, 3)
    lines = [f"0, 100.00, {revision}, 0, 1, 50.00 / PSS(R)E" if stated else "0, 100.00"]
    lines += ["14 BUSES, 2 AREAS", "0"] * titles
    lines += since(34, ["GENERAL, THRSHZ=0.0001", "0 / END OF SYSTEM-WIDE DATA", "@! I,'NAME'"], [])
    shunts = {row["ibus"]: row["bl"] for row in grid["fixshunt"] if row["stat"]}
    grid = grid | {"bus": [row | {"bl": shunts.get(row["ibus"], 0)} for row in grid["bus"]]}
    lines += section("bus", "ibus name baskv ide " + since(31, "1 1 1 vm va", "gl bl 1 1 vm va 1"))
    lines += section("load", "ibus '1' stat 1 1 pl ql ip iq yp yq 1")
    lines += since(31, section("fixshunt", "ibus '1' stat gl bl"), [])
    lines += since(36, ["'DROOP 1', 1, 1, 0.05", "0"], [])
    unit = f"ibus machid pg qg qt qb vs ireg {since(35, '0')} mbase zr zx rt xt gtap stat 100.0"
    lines += section("generator", f"{unit} 999.0 0.0 {since(35, '0')} 1 1.0 {'0 1.0 ' * 3} wmod")
    lines += since(36, ["0"], [])
    named = since(34, "'LINE'")
    lines += section("acline", f"ibus jbus '1' rpu xpu bpu {named} {rates} gi bi gj bj stat")
    lines += since(34, section("sysswd", f"ibus jbus '1' xpu {since(36, named, rates)} stat 1"), [])
    for row in grid["transformer"]:
        pairs = ("1_2", "2_3", "3_1") if "kbus" in row else ("1_2",)
        lines.append(_line("ibus jbus kbus '1' cw cz cm mag1 mag2 2 'T' stat 1 1.0", row))
        lines.append(_line(" ".join(f"r{p} x{p} sbase{p}" for p in pairs), row))
        control = f"{rates} 0 0 {since(35, '0')} 1.1 0.9 1.1 0.9 33 {row.get('tab1', 0)} 0.0 0.0"
        lines.append(_line(f"windv1 nomv1 ang1 {control}", row))
        lines += [_line(f"windv{n} nomv{n} ang{n}", row) for n in (2, 3)[: len(pairs)]]
    lines += ["0", "1, 1, 0.000, 10.000, 'AREA'", "0", *grid.get("dc", []), "0", "0"]
    modes = since(
        35, "'1' 1 0 stat 1.02 0.98 0 0", since(32, "1 0 stat 1.02 0.98 0", "1 1.02 0.98 0")
    )
    switched = section("swshunt", f"ibus {modes} {since(30, '100.0')} '' binit 1 2 11.00")
    others = [*grid.get("tables", []), "0", "0", "0", "1, 'ZONE'", "0", "0", "1, 'OWNER'", "0", "0"]
    return "\n".join([*lines, *since(31, others + switched, switched + others), "Q", ""])


NINE_BUS = """function mpc = nine % Anderson and Fouad's system; it's in MW
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  1 3 0 0 0 0 1 1 0 16.5 1 1.1 0.9;  2 2 0 0 0 0 1 1 0 18 1 1.1 0.9;
  3 2 0 0 0 0 1 1 0 13.8 1 1.1 0.9
  4 1 0 0 0 0 1 1 0 230 1 1.1 0.9;
  5 1 125 50 0 0 1 1 0 230 1 1.1 0.9; % the largest load
  6 1 90 30 0 0 1 1 0 ...
     230 1 1.1 0.9;
  7 1 0 0 0 0 1 1 0 230 1 1.1 0.9;
  8 1 100 35 0 0 1 1 0 230 1 1.1 0.9;
  9 1 0 0 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
  1, 0, 0, Inf, -Inf, 1.04, 100, 1, 250, 10;
  2, 50, 0, 300, -300, 1.025, 100, 0, 300, 10;
  2, 163, 0, 300, -300, 1.025, 100, 1, 300, 10;
  3, 85, 0, 300, -300, 1.025, 100, 1, 270, 10;
];
mpc.branch = [
  1 4 0 0.0576 0 0 0 0 0 0 1;
  4 5 0.01 0.085 0.176 0 0 0 0 0 1;
  5 7 0.032 0.161 0.306 0 0 0 0 0 1;
  4 6 0.017 0.092 0.158 0 0 0 0 0 1;
  6 9 0.039 0.17 0.358 0 0 0 0 0 1;
  7 8 0.0085 0.072 0.149 0 0 0 0 0 1;
  9 3 0 0.0586 0 0 0 0 1 150 1;
  8 9 0.0119 0.1008 0.209 0 0 0 0 0 1;
  2 7 0 0.0625 0 0 0 0 0 0 1;
  5 6 0 0.01 0 0 0 0 0 0 0;
];
mpc.genfuel = {'hydro'; 'coal'; 'coal'; 'ng'};
"""
