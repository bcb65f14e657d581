"""Write COMTRADE records, from the standard's text and independently of the reader."""

import struct
from typing import NamedTuple

import numpy as np

_STORED = {"ASCII": (None, 99_000), "BINARY": ("h", 32_000), "BINARY32": ("i", 2e9)}
_STORED["FLOAT32"] = ("f", 1.0)


class Analog(NamedTuple):
    name: str
    phase: str
    unit: str
    values: np.ndarray
    circuit: str = ""
    ratio: float = 1.0  # if not 1, secondary values are stored
    skew: float = 0.0  # µs


def write_record(
    path,
    analogs,
    rates,
    *,
    kind="FLOAT32",
    year="2013",
    frequency=60,
    stamps=None,
    digitals=None,
    station="Plant",
    encoding="utf-8",
):
    """`rates` lists (rate, last sample); `stamps` are in µs. A .cff path gets both parts."""
    digitals, (code, largest) = digitals or {}, _STORED[kind]
    lines = [f"{station},recorder" + (f",{year}" if year != "1991" else "")]
    lines.append(f"{len(analogs) + len(digitals)},{len(analogs)}A,{len(digitals)}D")
    stored = []
    for number, analog in enumerate(analogs, 1):
        values = analog.values / analog.ratio
        offset = float(values.max() + values.min()) / 2
        gain = float(np.ptp(values) or 1) / 2 / largest
        scaled = (values - offset) / gain
        stored.append(scaled if code == "f" else np.rint(scaled).astype(int))
        line = f"{number},{analog.name},{analog.phase},{analog.circuit},{analog.unit},"
        line += f"{gain!r},{offset!r},{analog.skew},{-largest:g},{largest:g}"
        side = "P" if analog.ratio == 1 else "S"
        lines.append(line + (f",{analog.ratio},1,{side}" if year != "1991" else ""))
    lines += [f"{n},{name}{',,' * (year != '1991')},0" for n, name in enumerate(digitals, 1)]
    lines += [str(frequency), str(len(rates) if rates[0][0] else 0)]
    lines += [f"{rate},{last}" for rate, last in rates]
    lines += 2 * [("03/21/24" if year == "1991" else "21/03/2024") + ",23:59:59.000000"]
    lines += [kind, *["1"] * (year != "1991"), *["0,0", "0,0"] * (year == "2013")]
    config = "".join(f"{line}\r\n" for line in lines).encode(encoding)

    data = bytearray()
    for row, values in enumerate(zip(*stored, strict=True)):
        stamp = None if stamps is None else round(stamps[row])
        bits = [int(states[row]) for states in digitals.values()]
        if code is None:
            cells = [row + 1, "" if stamp is None else stamp, *values, *bits]
            data += (",".join(map(str, cells)) + "\r\n").encode()
        else:
            word = [sum(bit << place for place, bit in enumerate(bits))] * bool(bits)
            form = f"<II{len(values)}{code}{len(word)}H"
            data += struct.pack(
                form, row + 1, 0xFFFFFFFF if stamp is None else stamp, *values, *word
            )
    if path.suffix == ".cff":
        marks = [f"--- file type: {name} ---\r\n".encode() for name in ("CFG", "INF", "HDR")]
        last = f"--- file type: DAT {kind}{f': {len(data)}' * bool(code)} ---\r\n".encode()
        path.write_bytes(b"".join([marks[0], config, *marks[1:], last, data]))
    else:
        path.write_bytes(config)
        path.with_suffix(".DAT" if path.suffix.isupper() else ".dat").write_bytes(data)
    return path


def three_phases(letter, unit, phasor, time, *, frequency=60, suffix="", **fields):
    """The balanced waveforms of an RMS phasor of phase A."""
    turning = np.sqrt(2) * phasor * np.exp(2j * np.pi * frequency * time)
    return [
        Analog(
            f"{letter}{p}{suffix}", p, unit, (turning * np.exp(-2j * np.pi * n / 3)).real, **fields
        )
        for n, p in enumerate("ABC")
    ]
