"""Refuse native columns that cannot be in per unit and radians. Their values are never changed."""

import math
from collections.abc import Mapping

import numpy as np

from rotorwatch.formats.cells import Floats

START_ROWS = 100
MOST_GENERATORS = 20  # that are looked at; a wrong unit shows in any of them
_LARGEST = {"u": 3.0, "p": 10.0, "q": 10.0, "omega": 10.0}  # pu, far beyond any machine
_LIKELY_UNITS = {"u": "kV", "phi": "deg", "p": "MW", "q": "Mvar", "omega": "rpm"}
_FASTEST_TURNING = 8 * math.tau  # rad/s; no grid runs 8 Hz off nominal
_ROUGHEST_ANGLE = 0.1  # rad of second difference, as from 3.5° of noise
_ROUGHER_THAN_SIZE = 20  # a PMU's noise in rad is about that of its magnitude in pu


def implausible(seconds: Floats, channels: Mapping[str, Floats]) -> list[str]:
    """Return the channels whose first values are steadily outside their native range."""
    start = {name: v[:START_ROWS][np.isfinite(v[:START_ROWS])] for name, v in channels.items()}
    wrong = [
        name
        for name, largest in _LARGEST.items()
        if len(start.get(name, ()))
        and (start[name].min() > largest or start[name].max() < -largest)
    ]
    return wrong + ["phi"] * _is_in_degrees(
        seconds[:START_ROWS], channels["phi"][:START_ROWS], start["u"]
    )


def advice(wrong: list[str], channels: Mapping[str, Floats]) -> str:
    """Say what is wrong with these channels, and how to state their units."""
    sizes = ", ".join(f"'{n}' is about {np.nanmedian(channels[n][:START_ROWS]):.4g}" for n in wrong)
    named = {*wrong, *(("p", "q") if {"p", "q"} & {*wrong} else ())}
    lines = [
        f'{n} = {{ column = "{n}", unit = "{unit}" }}'
        for n, unit in _LIKELY_UNITS.items()
        if n in named
    ]
    return (
        f"columns with these names must be in per unit and radians, but {sizes}"
        f"{' and moves as degrees do' * ('phi' in wrong)}. Paste this under the generator in its "
        "machine file, with the right units:\n\n[generator.channels]\n" + "\n".join(lines)
    )


def _is_in_degrees(seconds: Floats, phi: Floats, u: Floats) -> bool:
    known = np.isfinite(phi)
    seconds, phi = seconds[known], phi[known]
    if len(phi) < 10 or len(u) < 10 or not math.tau * 1.001 < np.abs(phi).max() <= 360:
        return False
    steps, span = np.diff(phi), np.median(np.diff(seconds))
    rough, rough_size = (float(np.median(np.abs(np.diff(values, 2)))) for values in (phi, u))
    return bool(
        np.any(np.abs(np.abs(steps) - 360) < 10)
        or abs(np.median(steps)) > _FASTEST_TURNING * span > 0
        or rough > max(_ROUGHEST_ANGLE, _ROUGHER_THAN_SIZE * rough_size)
    )
