"""A steady 100 MVA, 13.8 kV unit, and its phasors written as a table, a record and a stream.

Nothing here uses the product's own arithmetic.
"""

import cmath
import math
import struct
import tomllib

import numpy as np
import pandas as pd

import rotorwatch as rw
from tests.io.c37118 import wire
from tests.io.comtrade.writer import Analog, write_record
from tests.live import rig

MVA, KV, RATE, SAMPLES = 100.0, 13.8, 50, 40
VOLTS, AMPERES = KV * 1e3 / math.sqrt(3), MVA * 1e3 / (math.sqrt(3) * KV)
TIME = np.arange(SAMPLES) / RATE
TURNING = np.exp(0.12j * TIME)
LAG = cmath.rect(1, -math.tau / 3)
RIGHT = {"u": 1.02, "phi": 0.5, "p": 0.8, "q": 0.2}


def terminals(u=1.02, phi=0.5, p=0.8, q=0.2):
    """The voltage in volts line to neutral, and the current in amperes."""
    voltage = u * np.exp(1j * phi)
    return voltage * VOLTS, np.conj((p + 1j * q) / voltage) * AMPERES


V, A = terminals()


def machine(**changes):
    known = rig.machines("G1", kv=KV, mva=MVA, frequency=50.0)["G1"]
    return rw.Machines([rw.Machine.model_validate(known.model_dump(exclude_unset=True) | changes)])


def phases(names, positive, *, negative=0.04j, order=LAG):
    """Three phases with some unbalance, so that none of them alone gives the right answer."""
    turns = [order**number for number in range(3)]
    values = [positive * (turn + negative * turn.conjugate()) for turn in turns]
    return dict(zip(names.split(","), values, strict=True))


def lines(names, pairs, positive):
    """Line voltages, such as `ab` and `cb`."""
    by_phase = phases("a,b,c", positive)
    values = [by_phase[one] - by_phase[other] for one, other in pairs.split(",")]
    return dict(zip(names.split(","), values, strict=True))


def table(phasors, analogs=None, parts=("{} Mag", "{} Angle")):
    columns = {"Time": TIME}
    for name, value in phasors.items():
        columns[parts[0].format(name)] = np.abs(value * TURNING)
        columns[parts[1].format(name)] = np.degrees(np.angle(value * TURNING))
    return pd.DataFrame(columns | (analogs or {}))


def from_csv(folder, voltages, currents, analogs=None, **changes):
    table(voltages | currents, analogs).to_csv(folder / "r.csv", index=False)
    return rw.read_recording(folder / "r.csv", machine(**changes))


def from_comtrade(folder, voltages, currents, analogs=None, **changes):
    channels = [Analog(name, "", "", value + 0 * TIME) for name, value in (analogs or {}).items()]
    for unit, phasors in (("V", voltages), ("A", currents)):
        for name, value in phasors.items():
            channels.append(Analog(f"{name} Mag", "", unit, np.abs(value * TURNING)))
            channels.append(Analog(f"{name} Angle", "", "rad", np.angle(value * TURNING)))
    path = write_record(folder / "r.cfg", channels, [(RATE, SAMPLES)], frequency=50)
    return rw.read_recording(path, machine(**changes))


def configuration(voltages, currents, analogs=None, name="G1", **options):
    described = [(text, text in currents, 0) for text in voltages | currents]
    return wire.station(name, 15, described, analogs or (), hertz=50, **options)


def block(voltages, currents, analogs=None, turn=1):
    values = [part for v in (voltages | currents).values() for part in cmath.polar(v * turn)]
    values += [50.02, 0, *(analogs or {}).values()]
    return struct.pack(f">H{len(values)}f", 0, *values)


def frames(*channels):
    data = [wire.data(block(*channels, turn=turn), step) for step, turn in enumerate(TURNING)]
    return wire.config([configuration(*channels)]), data


def from_capture(folder, voltages, currents, analogs=None, **changes):
    first, data = frames(voltages, currents, analogs)
    (folder / "r.bin").write_bytes(first + b"".join(data))
    return rw.read_recording(folder / "r.bin", machine(**changes))


def from_stream(folder, voltages, currents, analogs=None, **changes):
    first, data = frames(voltages, currents, analogs)
    with rig.Device(first) as device, rig.Watch(device.address, known=machine(**changes)) as watch:
        device.send(data[0])
        watch.reach(1)
        device.send(*data[1:])
        watch.reach(SAMPLES)
    rows = watch.rows.reset_index(drop=True)
    rows.attrs["remarks"] = [(None, text) for text in watch.remarks]
    return rows


def assert_right(recording, tolerance=2e-5, **right):
    right = RIGHT | right
    for name in ("u", "p", "q"):
        np.testing.assert_allclose(recording[name], right[name], atol=tolerance, err_msg=name)
    angle = np.exp(1j * recording["phi"].to_numpy()) / TURNING[: len(recording)]
    np.testing.assert_allclose(angle, cmath.rect(1, right["phi"]), atol=tolerance, err_msg="phi")


def said(recording):
    return " ".join(text for _, text in recording.attrs["remarks"])


def pasted(message, *edit):
    """The `channels` table that ends a message, with one replacement made in it."""
    text = message[message.index("[generator.channels]") :]
    return tomllib.loads(text.replace(*edit, 1) if edit else text)["generator"]["channels"]
