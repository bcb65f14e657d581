"""Refuse native columns that cannot be in per unit and radians. Their values are never changed."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from rotorwatch._base.errors import InputError
from rotorwatch.channels.first_samples import FULL_TURN
from rotorwatch.io.cells import Floats
from rotorwatch.recording.columns import REQUIRED_CHANNELS, Remark
from rotorwatch.recording.table import seconds

_START_ROWS = 100
_MOST_GENERATORS = 20  # that are looked at; a wrong unit shows in any of them
_LARGEST = {"u": 3.0, "p": 10.0, "q": 10.0, "omega": 10.0}  # pu, far beyond any machine
_LIKELY_UNITS = {
    "u": '"kV" or "V" or "%"',
    "phi": '"deg" or "rad"',
    "p": '"MW" or "kW" or "pu"',
    "q": '"Mvar" or "kvar" or "pu"',
    "omega": '"rpm" or "rad/s" or "Hz"',
}
_FASTEST_TURNING = 8 * math.tau  # rad/s; no grid runs 8 Hz off nominal
_ROUGHEST_ANGLE = 0.1  # rad of second difference, as from 3.5° of noise
_ROUGHER_THAN_SIZE = 20  # a PMU's noise in rad is about that of its magnitude in pu


def check_frame(recording: pd.DataFrame, source: str) -> None:
    """Refuse a recording in memory whose first rows are in other units, as a file would be."""
    start = recording.iloc[: _START_ROWS * _MOST_GENERATORS]
    codes, names = pd.factorize(start["generator"])
    judged = (name for name in _LIKELY_UNITS if name in start)
    channels = {name: start[name].to_numpy() for name in judged}
    check_start(source, seconds(start["time"]), codes, list(names), channels)


def check_start(
    source: str, time: Floats, codes: np.ndarray, names: list[str], channels: Mapping[str, Floats]
) -> list[Remark]:
    """Refuse a file whose first rows are in other units, and remark on smaller doubts."""
    remarks, faults, judged = [], {}, names[:_MOST_GENERATORS]
    for code, name in enumerate(judged):
        own = np.flatnonzero(codes == code)[:_START_ROWS]
        start = {channel: values[own] for channel, values in channels.items()}
        if wrong := _implausible(time[own], start):
            faults[name] = _advice(wrong, start)
            remarks.append(Remark(name, "Its first values are far from any machine's, in pu."))
        elif FULL_TURN < abs(start["phi"][0]) <= 360:
            text = f"phi starts at {start['phi'][0]:.4g} and was read as radians"
            remarks.append(Remark(name, f"{text}. If it is in degrees, say so under `channels`."))
    # A wrong unit is wrong for the whole file. One generator's bad data stops no other.
    if 2 * len(faults) > len(judged):
        name, advice = next(iter(faults.items()))
        raise InputError(f"{source}: generator '{name}': {advice}")
    empty = (name for name in REQUIRED_CHANNELS if np.isnan(channels[name]).all())
    return remarks + [Remark(None, f"The column '{name}' starts with no values.") for name in empty]


def _implausible(time: Floats, channels: Mapping[str, Floats]) -> list[str]:
    """Return the channels whose first values are steadily outside their native range."""
    start = {name: v[np.isfinite(v)] for name, v in channels.items()}
    wrong = [
        name
        for name, largest in _LARGEST.items()
        if len(start.get(name, ()))
        and (start[name].min() > largest or start[name].max() < -largest)
    ]
    return wrong + ["phi"] * _is_in_degrees(time, channels["phi"], start["u"])


def _advice(wrong: list[str], channels: Mapping[str, Floats]) -> str:
    """Say what is wrong with these channels, and how to state their units."""
    sizes = ", ".join(f"'{n}' is about {np.nanmedian(channels[n]):.4g}" for n in wrong)
    named = {*wrong, *(("p", "q") if {"p", "q"} & {*wrong} else ())}
    lines = [
        f'{n} = {{ column = "{n}", unit = "UNIT" }}  # {units}'
        for n, units in _LIKELY_UNITS.items()
        if n in named
    ]
    return (
        f"columns with these names must be in per unit and radians, but {sizes}"
        f"{' and moves as degrees do' * ('phi' in wrong)}. Paste this under the generator in its "
        'machine file, and replace each "UNIT":\n\n[generator.channels]\n' + "\n".join(lines)
    )


def _is_in_degrees(time: Floats, phi: Floats, u: Floats) -> bool:
    known = np.isfinite(phi)
    time, phi = time[known], phi[known]
    if len(phi) < 10 or len(u) < 10 or not FULL_TURN < np.abs(phi).max() <= 360:
        return False
    steps, span = np.diff(phi), np.median(np.diff(time))
    rough, rough_size = (float(np.median(np.abs(np.diff(values, 2)))) for values in (phi, u))
    return bool(
        np.any(np.abs(np.abs(steps) - 360) < 10)
        or abs(np.median(steps)) > _FASTEST_TURNING * span > 0
        or rough > max(_ROUGHEST_ANGLE, _ROUGHER_THAN_SIZE * rough_size)
    )
