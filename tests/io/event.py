"""One fault at two 900 MVA, 20 kV generators, in per unit and in the units that plants use."""

import math
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd

from rotorwatch import Machines
from tests.support import reference_machines, reference_trace

MVA, KV, RATE = 900.0, 20.0, 60
NAMES = ("G1", "G3")
START = pd.Timestamp("2024-03-21 23:59:59")  # the event runs over midnight
CHANNELS = ["u", "phi", "p", "q"]


def machines(*names, **changes):
    """The machines of these names, each with the same changes to its machine file."""
    known = reference_machines("kundur")
    tables = (known[name].model_dump(exclude_unset=True) | changes for name in names or NAMES)
    return Machines(type(known["G1"]).model_validate(table) for table in tables)


def event(*names):
    """Two seconds as a native recording, with a PMU's noise and an angle that wraps."""
    frame = _event()
    return frame[frame["generator"].isin(names or NAMES)].reset_index(drop=True)


@cache
def _event():
    frame = reference_trace("kundur").query("time < 1.999")[["time", "generator", *CHANNELS]]
    frame[CHANNELS] += np.random.default_rng(0).normal(0, 5e-4, (len(frame), 4))
    frame["phi"] = np.angle(np.exp(1j * (frame["phi"] + 2.3)))
    frame["time"] = np.rint(frame["time"] * RATE) / RATE
    return frame.sort_values(["time", "generator"])


def physical(name="G1"):
    """One generator's phasors in volts line to neutral and amperes, and its MW and Mvar."""
    own = event(name)
    time, u, phi, p, q = (own[column].to_numpy() for column in ("time", *CHANNELS))
    voltage = u * np.exp(1j * phi) * KV * 1e3 / math.sqrt(3)
    current = np.conj((p + 1j * q) * MVA * 1e6 / (3 * voltage))
    return SimpleNamespace(
        time=time,
        stamps=(START + pd.to_timedelta(time, "s")).round("us"),
        u=u,
        v=voltage,
        i=current,
        v_deg=np.degrees(np.angle(voltage)),
        i_deg=np.degrees(np.angle(current)),
        mw=p * MVA,
        mvar=q * MVA,
    )


def write_text(path, header, columns, *, separator=",", decimal=".", encoding="utf-8", end="\n"):
    """Write rows of header cells, then the columns with ten digits."""

    def cell(value):
        return value if isinstance(value, str) else f"{value:.10g}".replace(".", decimal)

    rows = [*header, *zip(*columns, strict=True)]
    path.write_bytes("".join(separator.join(map(cell, r)) + end for r in rows).encode(encoding))
    return path


def write_columns(path, columns, **form):
    """Write a table with one row of names."""
    return write_text(path, [columns.keys()], columns.values(), **form)


def assert_is_event(recording, *names, tolerance=1e-7):
    """The recording holds the event's values for these generators, and no others."""
    names = names or NAMES
    assert sorted(recording["generator"].unique()) == sorted(names)
    for name in names:
        read = recording[recording["generator"] == name].drop_duplicates("time")
        read = read.tail(len(event(name)))
        error = read[CHANNELS].to_numpy() - event(name)[CHANNELS].to_numpy()
        error[:, 1] = np.angle(np.exp(1j * error[:, 1]))
        np.testing.assert_allclose(error, 0, atol=tolerance)
        np.testing.assert_allclose(elapsed(read["time"]), event(name)["time"], atol=1e-3)


def elapsed(time):
    since = time - time.iloc[0]
    return (since.dt.total_seconds() if since.dtype.kind == "m" else since).to_numpy()
