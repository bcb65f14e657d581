"""The bodies of data frames, as rows of numbers with a column for each field.

A station's columns are in the order of its fields: the status word; each phasor's magnitude
and angle (rad); frequency (Hz) and its rate of change (Hz/s); the analogs; the digital words.
Every field starts on a 16-bit word, so one gather decodes all stations, however they differ.
"""

import functools
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorwatch.io.c37118.config import Config, Station

_ABSENT = -0x8000  # what a signed integer field holds in place of NaN
_ANGLE_STEP = 1e-4  # rad
_FREQUENCY_STEP = 1e-3  # Hz from nominal
_ROCOF_STEP = 1e-2  # Hz/s


# The arrays of a `Layout`, by what they hold.
_COLUMNS = (
    *("status_columns", "_unsigned", "_signed", "_floats"),
    *("_rectangular", "_integer_polar", "_turned"),
)
_WORDS = ("_word", "_status_words", "_float_words")
_FACTORS = ("_scale", "_offset", "_turn")

DATA_ERROR = 0xC000  # two bits, both set for "do not use these values"
ABSENT = 0x8000  # those two bits where a concentrator filled in for a station, or in test mode
UNSYNCHRONISED = 0x2000
STAMPED_ON_ARRIVAL = 0x1000
CONFIG_CHANGE = 0x0400

# The codes for a clock that may be off by over 100 µs, which turns a phasor by 2°.
_STATION_CLOCK, _POOR_STATION_CLOCK = 7 << 6, 5 << 6
_FRAME_CLOCK, _POOR_FRAME_CLOCK, _FAILED_FRAME_CLOCK = 15, 7, 15

# Microseconds to the year 2000. No C37.118 device is older, so an earlier stamp is a clock unset.
EARLIEST_TIME = 946_684_800 * 1_000_000


class _Type(Enum):
    UNSIGNED = auto()
    SIGNED = auto()
    FLOAT = auto()


class _Field(NamedTuple):
    type: _Type
    scale: float = 1.0
    offset: float = 0.0


class StationColumns(NamedTuple):
    """Where one station's fields are in a row. A phasor's angle follows its magnitude."""

    status: int
    magnitudes: range
    frequency: int
    rocof: int
    analogs: range
    digitals: range

    @classmethod
    def starting_at(cls, start: int, station: Station) -> "StationColumns":
        """Lay a station out from a given column."""
        frequency = start + 1 + 2 * len(station.phasors)
        analogs = range(frequency + 2, frequency + 2 + len(station.analogs))
        digitals = range(analogs.stop, analogs.stop + len(station.digitals))
        return cls(
            start, range(start + 1, frequency, 2), frequency, frequency + 1, analogs, digitals
        )


def _fields(station: Station) -> Iterator[_Field]:
    yield _Field(_Type.UNSIGNED)
    for phasor in station.phasors:
        part = _Field(_Type.FLOAT if station.float_phasors else _Type.SIGNED, phasor.scale)
        if not station.polar:
            yield from (part, part)
        elif station.float_phasors:
            yield from (part, _Field(_Type.FLOAT))
        else:
            yield from (_Field(_Type.UNSIGNED, phasor.scale), _Field(_Type.SIGNED, _ANGLE_STEP))
    if station.float_frequency:
        yield from (_Field(_Type.FLOAT), _Field(_Type.FLOAT))
    else:
        yield _Field(_Type.SIGNED, _FREQUENCY_STEP, station.frequency)
        yield _Field(_Type.SIGNED, _ROCOF_STEP)
    for analog in station.analogs:
        yield _Field(
            _Type.FLOAT if station.float_analogs else _Type.SIGNED, analog.scale, analog.offset
        )
    for _ in station.digitals:
        yield _Field(_Type.UNSIGNED)


class Layout:
    """Decodes and encodes the data frames of one configuration."""

    def __init__(self, config: Config) -> None:
        self.config = config
        fields = [field for station in config.stations for field in _fields(station)]
        self.width = len(fields)
        self.status_columns = np.array([columns.status for columns in self.stations])
        self._unsigned, self._signed, self._floats = (
            np.flatnonzero([field.type is wanted for field in fields]) for wanted in _Type
        )
        sizes = np.array([2 if field.type is _Type.FLOAT else 1 for field in fields])
        self._word = np.cumsum(sizes) - sizes
        self._status_words = self._word.take(self.status_columns)
        self.body_size = 2 * int(sizes.sum())
        self._float_words = (self._word[self._floats, None] + (0, 1)).ravel()
        self._scale = np.array([field.scale for field in fields])
        self._offset = np.array([field.offset for field in fields])
        phasors = [
            (column, station, phasor)
            for station, columns in zip(config.stations, self.stations, strict=True)
            for column, phasor in zip(columns.magnitudes, station.phasors, strict=True)
        ]
        self._rectangular = np.array([c for c, s, _ in phasors if not s.polar], int)
        self._integer_polar = np.array(
            [c for c, s, _ in phasors if s.polar and not s.float_phasors], int
        )
        self._turned = np.array([c + 1 for c, _, p in phasors if p.angle_offset], int)
        self._turn = np.array([p.angle_offset for _, _, p in phasors if p.angle_offset])

    @functools.cached_property
    def stations(self) -> list[StationColumns]:
        """Where each station's fields are in a row."""
        found: list[StationColumns] = []
        for station in self.config.stations:
            found.append(
                StationColumns.starting_at(found[-1].digitals.stop if found else 0, station)
            )
        return found

    @classmethod
    def side_by_side(cls, layouts: Sequence["Layout"]) -> "Layout":
        """Return the layout of these layouts' bodies end to end, with no pass over the fields."""
        wide = cls.__new__(cls)
        wide.config = Config(tuple(s for one in layouts for s in one.config.stations), rate=0)
        columns = np.cumsum([0, *(one.width for one in layouts)])
        words = np.cumsum([0, *(one.body_size // 2 for one in layouts)])
        wide.width, wide.body_size = int(columns[-1]), 2 * int(words[-1])
        for names, shifts in ((_COLUMNS, columns), (_WORDS, words), (_FACTORS, 0 * words)):
            for name in names:
                parts = zip((getattr(one, name) for one in layouts), shifts, strict=False)
                setattr(wide, name, np.concatenate([part + shift for part, shift in parts]))
        return wide

    def status_words(self, body: bytes) -> NDArray[np.uint16]:
        """Return each station's status word, without decoding the rest."""
        return np.frombuffer(body, ">u2").take(self._status_words)

    @np.errstate(all="ignore")
    def decode(self, bodies: Sequence[bytes]) -> NDArray[np.float64]:
        """Return a row for each body, all of `body_size` bytes. An absent value is NaN."""
        words = np.frombuffer(b"".join(bodies), ">u2").reshape(len(bodies), self.body_size // 2)
        rows = np.empty((len(bodies), self.width))
        rows[:, self._unsigned] = words.take(self._word[self._unsigned], axis=1)
        rows[:, self._floats] = words.take(self._float_words, axis=1).view(">f4")
        if len(self._signed):
            signed = words.take(self._word[self._signed], axis=1).view(">i2")
            rows[:, self._signed] = np.where(signed == _ABSENT, np.nan, signed)
        rows *= self._scale
        rows += self._offset
        if len(first := self._integer_polar):
            # An unsigned magnitude has no spare value, so the angle marks the phasor absent.
            rows[:, first] = np.where(np.isnan(rows[:, first + 1]), np.nan, rows[:, first])
        if len(first := self._rectangular):
            real, imaginary = rows[:, first], rows[:, first + 1]
            rows[:, first] = np.hypot(real, imaginary)
            rows[:, first + 1] = np.arctan2(imaginary, real)
        if len(self._turned):
            rows[:, self._turned] -= self._turn
        return rows

    @np.errstate(all="ignore")
    def encode(self, rows: NDArray[np.float64]) -> list[bytes]:
        """Return a body for each row. Integers saturate."""
        rows = rows.copy()
        rows[:, self._turned] += self._turn
        first = self._rectangular
        phasors = rows[:, first] * np.exp(1j * rows[:, first + 1])
        rows[:, first], rows[:, first + 1] = phasors.real, phasors.imag
        rows = (rows - self._offset) / self._scale
        words = np.empty((len(rows), self.body_size // 2), ">u2")
        unsigned = np.nan_to_num(rows[:, self._unsigned]).round().clip(0, 0xFFFF)
        signed = rows[:, self._signed].round().clip(_ABSENT + 1, -_ABSENT - 1)
        words[:, self._word[self._unsigned]] = unsigned
        words.view(">i2")[:, self._word[self._signed]] = np.nan_to_num(signed, nan=_ABSENT)
        words[:, self._float_words] = rows[:, self._floats].astype(">f4", order="C").view(">u2")
        return [row.tobytes() for row in words]


def marks_invalid(status: Any) -> Any:
    """Whether a status word, or each of an array of them, disowns its sample."""
    is_flagged = (status & (DATA_ERROR | UNSYNCHRONISED | STAMPED_ON_ARRIVAL)) != 0
    return is_flagged | ((status & _STATION_CLOCK) >= _POOR_STATION_CLOCK)


def doubts_clock(quality: int) -> bool:
    """Whether a frame's time quality could disown its samples."""
    return quality & _FRAME_CLOCK >= _POOR_FRAME_CLOCK


def judge(
    layout: Layout, rows: NDArray[np.float64], qualities: Sequence[int]
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Return, by frame and station, whether there is a sample and whether it is marked invalid."""
    status = rows.take(layout.status_columns, axis=1).astype(np.uint16)
    first_values = rows.take(layout.status_columns + 1, axis=1)
    present = ((status & DATA_ERROR) != ABSENT) | ~np.isnan(first_values)
    invalid = marks_invalid(status)
    # A concentrator's frame describes its own clock, which does not time the measurements.
    limit = _POOR_FRAME_CLOCK if len(layout.status_columns) == 1 else _FAILED_FRAME_CLOCK
    invalid |= (np.array(qualities, np.uint8)[:, None] & _FRAME_CLOCK) >= limit
    return present, invalid
