"""The event as each program writes it. A layout takes a folder and returns the file."""

import gzip
import math

import numpy as np
import pandas as pd
from openpyxl import Workbook

from tests.io.comtrade.writer import Analog, write_record
from tests.io.event import MVA, NAMES, RATE, event, physical, write_columns, write_text

LAYOUTS = {}


def layout(*names, tolerance=1e-7):
    """Register a layout, with the generators that it holds and its precision in per unit."""

    def register(write):
        LAYOUTS[write.__name__] = (write, names or NAMES, tolerance)
        return write

    return register


def _stamps(form, digits=3):
    return [text[: len(text) - 6 + digits] for text in physical().stamps.strftime(form)]


def _polar(name, volts=1.0):
    g = physical(name)
    return [np.abs(g.v) / volts, g.v_deg, np.abs(g.i), g.i_deg]


@layout()
def native_csv(folder):
    event().to_csv(folder / "event.csv", index=False)
    return folder / "event.csv"


@layout()
def native_tsv_with_gzip(folder):
    text = event().sort_values("generator", kind="stable").to_csv(sep="\t", index=False)
    (folder / "event.tsv.gz").write_bytes(gzip.compress(text.encode()))
    return folder / "event.tsv.gz"


@layout()
def native_parquet_with_timestamps(folder):
    stamps = np.repeat(physical().stamps.tz_localize("Europe/Oslo"), len(NAMES))
    event().assign(time=stamps).to_parquet(folder / "event.parquet")
    return folder / "event.parquet"


@layout()
def iso_new_england(folder):
    header = [
        ["Time", *(f"Sub:6:Gen:{name}" for name in NAMES for _ in range(4))],
        ["T", *["VM", "VA", "IM", "IA"] * 2],
        ["sec", *["KV", "DEG", "AMP", "DEG"] * 2],
        ["12/31/1899", *["Gen:Gen1"] * 8],
    ]
    columns = [physical().time.round(3), *_polar("G1", 1e3), *_polar("G3", 1e3)]
    columns[-1] = (columns[-1] + 360) % 360 - 180  # counted toward the second generator
    return write_text(folder / "event.csv", header, columns)


@layout()
def jsis(folder):
    parts = ("VPM", "VPA", "IPM", "IPA")
    header = [
        ["Time", *(f"{name}.{part}" for name in NAMES for part in parts)],
        ["Type", *parts * 2],
        ["Second", *["kV", "DEG", "A", "DEG"] * 2],
        ["Time", *(f"{name} positive sequence" for name in NAMES for _ in parts)],
    ]
    time = _stamps("%m/%d/%y %H:%M:%S.%f")
    columns = [time, *_polar("G1", 1e3 / math.sqrt(3)), *_polar("G3", 1e3 / math.sqrt(3))]
    return write_text(folder / "event.csv", header, columns, end="\r\n")


@layout()
def open_historian(folder):
    tags = ("PM1:ABBV", "PA1:ABBVH", "PM2:ABBI", "PA2:ABBIH")
    names = [f"GPA_{name}-{tag}" for name in NAMES for tag in tags]
    header = ['"Timestamp"', *(f'"[{n}] {name}"' for n, name in enumerate(names, 41))]
    columns = [_stamps("%Y-%m-%d %H:%M:%S.%f"), *_polar("G1"), *_polar("G3")]
    return write_text(folder / "event.csv", [header], columns, encoding="utf-8-sig")


@layout()
def phasor_name_pairs(folder):
    parts = [f"{p}_{part}" for p in ("V1LPM", "I1WPM") for part in ("Magnitude", "Angle")]
    header = ["Timestamp", *(f" {name}_{part}" for name in NAMES for part in parts)]
    columns = [_stamps("%Y/%m/%d %H:%M:%S.%f", 6), *_polar("G1"), *_polar("G3")]
    return write_text(folder / "event.csv", [header], columns)


@layout()
def powerworld(folder):
    header, columns = ["Time"], [physical().time]
    for name in NAMES:
        g, bus = physical(name), f"Bus {name[1]}"
        header += [f"{bus} V angle", f"{bus} V pu", f"Gen {bus} #1 MW", f"Gen {bus} #1 Mvar"]
        columns += [g.v_deg, g.u, g.mw, g.mvar]
    rows = np.insert(np.arange(len(columns[0])), RATE, RATE)  # the event's time comes twice
    title = ["TSTimePointResult", *[""] * 8]
    return write_text(folder / "event.csv", [title, header], [c[rows] for c in columns])


@layout()
def powerfactory(folder):
    variables = ("s:ut in p.u.", "m:phiu:bus1 in deg", "s:P1 in MW", "s:Q1 in Mvar")
    header = [
        ["All calculations", *(name for name in NAMES for _ in variables)],
        [f'"{variable}"' for variable in ("b:tnow in s", *variables * 2)],
    ]
    columns = [physical().time]
    for g in map(physical, NAMES):
        columns += [g.u, g.v_deg, g.mw, g.mvar]
    return write_text(folder / "event.csv", header, columns, separator=";", decimal=",")


@layout()
def psse_channels(folder):
    header, columns = ["Time(s)"], [physical().time - 2 / RATE]
    for name in NAMES:
        g, bus = physical(name), f"{name[1]}[NUC-{name[1]} 20.000]"
        header += [f"POWR {bus}1", f"VARS {bus}1", f"VOLT {bus}", f"ANGL {bus}"]
        columns += [g.mw / 100, g.mvar / 100, g.u, g.v_deg]  # on the system's base
    return write_text(folder / "event.csv", [header], columns)


@layout("G1")
def excitation_recorder(folder):
    g = physical()
    columns = {
        "Date": list(g.stamps.strftime("%d.%m.%Y")),
        "Time": [f"{text}0" for text in g.stamps.strftime("%H:%M:%S.%f")],
        "Voltage [kV]": np.abs(g.v) * math.sqrt(3) / 1e3,
        "Voltage angle [°]": g.v_deg,
        "Active power [MW]": g.mw,
        "Reactive power [Mvar]": g.mvar,
    }
    return write_columns(folder / "event.csv", columns, encoding="cp1252")


@layout("G1")
def rectangular(folder):
    g = physical()
    columns = {"t (ms)": g.time * 1e3, "V_real (V)": g.v.real, "V_imag (V)": g.v.imag}
    columns |= {"I_real (kA)": g.i.real / 1e3, "I_imag (kA)": g.i.imag / 1e3}
    return write_columns(folder / "event.txt", columns, separator="\t", encoding="utf-16")


@layout("G1")
def each_angle_after_its_magnitude(folder):
    header = ["Time", "Voltage (V)", "Angle", "Current (A)", "Angle"]
    return write_text(folder / "event.csv", [header], [physical().time, *_polar("G1")])


@layout("G1")
def three_unbalanced_phases(folder):
    g, columns = physical(), {"Time": physical().time}
    for letter, positive in (("V", g.v), ("I", g.i)):
        for number, phase in enumerate("ABC"):
            turn = np.exp(-2j * np.pi * number / 3)
            value = positive * (turn + 0.08 * turn.conjugate() + 0.03j)
            columns[f"{letter}{phase}_Mag"] = np.abs(value)
            columns[f"{letter}{phase}_Ang"] = np.degrees(np.angle(value))
    return write_columns(folder / "event.csv", columns)


@layout()
def a_row_for_each_unit(folder):
    frame = event()
    columns = {"Timestamp": frame["time"] + 1.7e9, "Unit": frame["generator"]}
    columns |= {"Voltage (pu)": frame["u"], "Angle (deg)": np.degrees(frame["phi"])}
    columns |= {"P (MW)": frame["p"] * MVA, "Q (MVAr)": frame["q"] * MVA}
    pd.DataFrame(columns).to_csv(folder / "event.csv", index=False)
    return folder / "event.csv"


@layout()
def workbook(folder):
    book = Workbook()
    book.active.append(["Exported for the outage review"])
    sheet = book.create_sheet("Data")
    sheet.append(["Fault of 21 March"])
    sheet.append([])
    sheet.append([None, "G1", None, None, None, "G3"])
    sheet.merge_cells("B3:E3")
    sheet.append(["Time", *["Voltage", "Voltage angle", "Current", "Current angle"] * 2])
    sheet.append([None, *["kV", "deg", "A", "deg"] * 2])
    stamps = physical().stamps.round("ms").to_pydatetime()
    for row in zip(stamps, *_polar("G1", 1e3), *_polar("G3", 1e3), strict=True):
        sheet.append(row)
    book.save(folder / "event.xlsx")
    return folder / "event.xlsx"


def _phasor_record(path, numbered=False, **form):
    analogs = []
    for name in NAMES:
        g = physical(name)
        for number, (symbol, unit, value) in enumerate((("V1", "V", g.v), ("I1", "A", g.i)), 1):
            labels = [
                f"{name}-P{part}{number}" if numbered else f"{name}:{symbol}" for part in "MA"
            ]
            analogs.append(Analog(labels[0], "Pm", unit, np.abs(value)))
            analogs.append(Analog(labels[1], "Pa", "Rads", np.angle(value)))
    return write_record(path, analogs, [(0, len(g.time))], stamps=g.time * 1e6, **form)


@layout(tolerance=1e-4)
def comtrade_1991_ascii(folder):
    return _phasor_record(folder / "EVENT.CFG", kind="ASCII", year="1991")


@layout(tolerance=3e-4)
def comtrade_1999_binary(folder):
    return _phasor_record(folder / "event.cfg", numbered=True, kind="BINARY", year="1999")


@layout()
def comtrade_2013_binary32(folder):
    return _phasor_record(folder / "event.cfg", kind="BINARY32")


@layout(tolerance=1e-6)
def comtrade_2013_float32_in_one_file(folder):
    return _phasor_record(folder / "event.cff")
