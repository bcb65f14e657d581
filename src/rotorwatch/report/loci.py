"""A unit's path in the P–Q and R–X planes, over its capability curve and its relay zones."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorwatch.analysis import envelope
from rotorwatch.models.parameters import Machine

Points = NDArray[np.complex128]

_MOST_STROKES = 800  # of a path
_FINEST = 0.004  # pu; about a pixel
_PACKING = 2 ** np.arange(0, 60, 15)  # makes one number of a stroke's four cells, each within ±2¹⁴
_SIDE = 400  # pixels of a plot, within its axes
_MOST_TICKS = 7
_ARC_POINTS = 9


class Locus:
    """The distinct strokes of a path between the cells of a grid.

    A day at one operating point then takes no room from the seconds in which something happened.
    """

    def __init__(self, farthest: float) -> None:
        self.strokes: Points = np.empty((0, 2), complex)
        self.marks: dict[str, complex] = {}
        self._farthest, self._cell, self._last = farthest, _FINEST, complex(math.nan)

    def add(self, points: Points) -> None:
        """Take the next points. The path breaks at a NaN, and beyond `farthest`."""
        points = np.r_[self._last, np.where(abs(points) < self._farthest, points, np.nan)]
        self._last, known = points[-1], points[np.isfinite(points)]
        if len(known):
            self.marks = {"Start": known[0]} | self.marks | {"End": known[-1]}
        strokes = np.column_stack([points[:-1], points[1:]])
        strokes = np.vstack([self.strokes, strokes[np.isfinite(strokes).all(axis=1)]])
        while True:
            cells = np.round(strokes / self._cell)
            moves = np.flatnonzero(cells[:, 0] != cells[:, 1])
            keys = np.sort(cells[moves]).view(float).astype(np.int64) @ _PACKING
            distinct = np.unique(keys, return_index=True)[1]
            strokes = strokes[moves[np.sort(distinct)]]
            if len(strokes) <= _MOST_STROKES:
                break
            self._cell *= 1.5
        self.strokes = strokes


class _Frame(NamedTuple):
    """A square view, with equal scales so that circles are round."""

    corner: complex  # the lower left
    span: float

    def pixels(self, points: Any) -> Points:
        scaled = (np.asarray(points) - self.corner) * (_SIDE / self.span)
        return scaled.real + 1j * (_SIDE - scaled.imag)

    def path(self, lines: Any) -> str:
        """Return SVG's text for lines of points."""
        words, pen = [], None
        for line in lines:
            first, *rest = (f"{z.real:.0f} {z.imag:.0f}" for z in self.pixels(line).tolist())
            words += [f"M{first}" * (first != pen), *(f"L{point}" for point in rest)]
            pen = rest[-1]
        return "".join(words)

    def ticks(self, least: float, unit: float) -> list[tuple[str, int]]:
        """Return round values from `least` on, and their distances along the axis."""
        least, span = least * unit, self.span * unit
        power = 10 ** math.floor(math.log10(span / _MOST_TICKS))
        step = next(power * n for n in (1, 2, 5, 10) if span / (power * n) <= _MOST_TICKS)
        values = step * np.arange(math.ceil(least / step), math.floor((least + span) / step) + 1)
        return [(f"{value:,g}", round((value - least) / span * _SIDE)) for value in values]

    def plot(self, locus: Locus, lines: Any, unit: float, **parts: Any) -> dict[str, Any]:
        """Return what the template draws."""
        marks = [(label, complex(self.pixels(point))) for label, point in locus.marks.items()]
        return parts | {
            "x_ticks": self.ticks(self.corner.real, unit),
            "y_ticks": self.ticks(self.corner.imag, unit),
            "path": self.path(lines),
            "marks": [
                (label, round(z.real), round(z.imag))
                for label, z in marks
                if min(z.real, z.imag) >= 0 and max(z.real, z.imag) <= _SIDE
            ],
        }


def _around(points: Any) -> _Frame:
    low, high = (complex(f(points.real), f(points.imag)) for f in (np.min, np.max))
    span = 1.12 * max((high - low).real, (high - low).imag, 10 * _FINEST)
    return _Frame((low + high - span * (1 + 1j)) / 2, span)


def _arc(start: complex, end: complex, steps: Any, span: float) -> Points:
    divisor = end + steps * (start - end)
    points = start * end / np.where(abs(divisor) > 1e-9, divisor, 1e-9)
    return points / np.maximum(abs(points) / (10 * span), 1)


def _whose(is_stated: Any) -> str:
    return "from the machine file" if is_stated else "typical"


def power_plot(machine: Machine, locus: Locus) -> dict[str, Any]:
    """Lay out P + jQ over the capability curve."""
    p, least, most = envelope.capability(machine)
    curve = np.r_[p + 1j * most, (p + 1j * least)[::-1], p[0] + 1j * most[0]]
    frame = _around(np.r_[curve, locus.strokes.ravel(), list(locus.marks.values())])
    # The manual limit of a round rotor at rated voltage.
    tie, turn = envelope.system_reactance(machine), np.exp(1j * np.linspace(-math.pi / 2, 0, 40))
    limit = 0.5j * (1 / tie - 1 / machine.xd) + 0.5 * (1 / tie + 1 / machine.xd) * turn
    stated = envelope.stated(machine)
    shapes = [
        ("allowed", f"Capability, {_whose(stated.capability)}", frame.path([curve])),
        ("limit", f"Steady-state limit, {_whose(stated.system_x)}", frame.path([limit])),
    ]
    return frame.plot(locus, locus.strokes, machine.mva, x="P (MW)", y="Q (Mvar)", shapes=shapes)


def impedance_plot(machine: Machine, locus: Locus) -> dict[str, Any]:
    """Lay out R + jX over the loss-of-field and out-of-step zones."""
    turn = np.exp(2j * np.pi * np.linspace(0, 1, 61))
    swing, blinder = envelope.out_of_step_zone(machine)
    *field, slip = (
        0.5j * (zone.top + zone.bottom) + 0.5 * (zone.top - zone.bottom) * turn
        for zone in (*envelope.loss_of_field_zones(machine), swing)
    )
    height = 1j * np.array([swing.bottom, swing.top]) * 1.2
    zones = np.concatenate([*field, slip])
    near = [z for z in locus.marks.values() if abs(z) < 2 * max(abs(zones).max(), 1)]
    frame, stated = _around(np.r_[zones, near]), envelope.stated(machine)
    blinded = frame.path([slip, height - blinder, height + blinder])
    shapes = [
        ("field", f"Loss of field, {_whose(stated.loss_of_field)}", frame.path(field)),
        ("slip", f"Out of step, {_whose(stated.out_of_step)}", blinded),
    ]
    # Between two samples it is the admittance that runs straight. A chord would cut other zones.
    steps = np.linspace(0, 1, _ARC_POINTS)
    lines = [
        np.array([a, b]) if abs(a - b) < frame.span / 20 else _arc(a, b, steps, frame.span)
        for a, b in locus.strokes.tolist()
    ]
    return frame.plot(locus, lines, 1.0, x="R (pu)", y="X (pu)", shapes=shapes)
