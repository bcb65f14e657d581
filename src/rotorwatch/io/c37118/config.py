"""What a stream says about itself, and the configuration frames 1, 2 and 3 that carry it.

The bodies of configuration frames 1, 2 and 3.

Frames 1 (what a device can send) and 2 (what it sends) have one layout. Frame 3 adds long
names, phase components and exact scales, and may be spread over several frames.
"""

import math
import struct
from dataclasses import dataclass
from typing import Any

from rotorwatch.io.c37118.frames import LARGEST_BODY, FrameError, FrameType

SHORT_NAME = 16  # bytes of a name in configuration frames 1 and 2
BITS_IN_WORD = 16

ONLY_PIECE, FIRST_PIECE, LAST_PIECE = 0, 1, 0xFFFF  # the index that starts each frame 3

_LONG_NAME = 255  # bytes
_SCALE_STEP = 1e-5  # volts or amperes: the unit of an integer phasor's scale in frames 1 and 2
_COMPONENTS = ("0", "+", "-", "", "A", "B", "C", "")
_CURRENT_FLAG = 8
_GLOBAL_ID = 16  # bytes
_SITE = "fffcii"  # latitude, longitude, elevation, service class, window, group delay
_UNSPECIFIED_SITE = (math.inf, math.inf, math.inf, b"M", 0, 0)


@dataclass(frozen=True)
class PhasorChannel:
    """A phasor channel. Its value is the sent one times `scale`, turned back by `angle_offset`."""

    name: str
    is_current: bool = False
    scale: float = 1.0  # volts or amperes
    angle_offset: float = 0.0  # rad
    component: str = ""  # 0, +, -, A, B or C; only configuration frame 3 says


@dataclass(frozen=True)
class AnalogChannel:
    """An analog channel. Its value is the sent one times `scale`, plus `offset`."""

    name: str
    scale: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Digital:
    """A word of 16 digital inputs, named from the lowest bit."""

    names: tuple[str, ...]
    normal: int = 0
    valid: int = 0xFFFF


@dataclass(frozen=True)
class Station:
    """One PMU's block in a data frame."""

    name: str
    id: int
    phasors: tuple[PhasorChannel, ...]
    analogs: tuple[AnalogChannel, ...] = ()
    digitals: tuple[Digital, ...] = ()
    frequency: float = 60.0  # Hz, nominal: 50 or 60
    polar: bool = True
    float_phasors: bool = True
    float_analogs: bool = True
    float_frequency: bool = True
    revision: int = 0  # counts the changes of configuration


@dataclass(frozen=True)
class Config:
    """The layout of a stream's data frames."""

    stations: tuple[Station, ...]
    rate: int  # frames a second, or if negative, seconds a frame
    time_base: int = 1_000_000  # ticks in a second

    @property
    def interval(self) -> float:
        """Seconds between frames; infinite where the stream does not say."""
        return 1 / self.rate if self.rate > 0 else -self.rate or math.inf

    @property
    def may_have_cut_names(self) -> bool:
        """Whether a station's name fills all the room of configuration frames 1 and 2."""
        return any(len(station.name.encode()) >= SHORT_NAME for station in self.stations)


class _Reader:
    def __init__(self, body: bytes, *, long_names: bool) -> None:
        self.body, self.position, self.long_names = body, 0, long_names

    def read(self, layout: str) -> tuple[Any, ...]:
        try:
            values = struct.unpack_from(f">{layout}", self.body, self.position)
        except struct.error:
            raise FrameError("the configuration ends before its last channel") from None
        self.position += struct.calcsize(f">{layout}")
        return values

    def names(self, count: int) -> list[str]:
        return [self._name() for _ in range(count)]

    def _name(self) -> str:
        size = self.read("B")[0] if self.long_names else SHORT_NAME
        text = self.read(f"{size}s")[0].partition(b"\0")[0]
        try:
            return text.decode().strip()
        except UnicodeDecodeError:
            return text.decode("latin-1").strip()


def decode_config(kind: FrameType, body: bytes) -> Config:
    """Read a configuration. For frame 3, `body` is its pieces joined, without their indices."""
    reader = _Reader(body, long_names=kind == FrameType.CONFIG_3)
    time_base, count = reader.read("IH")
    stations = tuple(_read_station(reader) for _ in range(count))
    (rate,) = reader.read("h")
    time_base &= 0xFFFFFF
    if reader.position < len(body):
        raise FrameError("the configuration is longer than its channels")
    if not time_base or not stations:
        raise FrameError("the configuration has no time base or no station")
    return Config(stations, rate, time_base)


def _read_station(reader: _Reader) -> Station:
    extended = reader.long_names
    (name,) = reader.names(1)
    station_id, formats, *counts = reader.read(f"H{_GLOBAL_ID * extended}xHHHH")
    polar, float_phasors, float_analogs, float_frequency = (
        bool(formats >> b & 1) for b in range(4)
    )
    phasor_names, analog_names = reader.names(counts[0]), reader.names(counts[1])
    bit_names = [tuple(reader.names(BITS_IN_WORD)) for _ in range(counts[2])]
    phasors = tuple(_read_phasor(reader, name, float_phasors) for name in phasor_names)
    analogs = tuple(_read_analog(reader, name) for name in analog_names)
    digitals = tuple(Digital(names, *reader.read("HH")) for names in bit_names)
    if extended:
        reader.read(_SITE)
    nominal, revision = reader.read("HH")
    return Station(
        *(name, station_id, phasors, analogs, digitals, 50.0 if nominal & 1 else 60.0),
        *(polar, float_phasors, float_analogs, float_frequency, revision),
    )


def _read_phasor(reader: _Reader, name: str, is_float: bool) -> PhasorChannel:
    if reader.long_names:
        flags, scale, angle = reader.read("2xBxff")
        if is_float and scale == 0:
            scale = 1.0
        return PhasorChannel(
            name, bool(flags & _CURRENT_FLAG), scale, angle, _COMPONENTS[flags & 7]
        )
    (word,) = reader.read("I")
    # Devices give a scale for floats too, which the standard says to ignore.
    return PhasorChannel(
        name, bool(word >> 24 & 1), 1.0 if is_float else (word & 0xFFFFFF) * _SCALE_STEP
    )


def _read_analog(reader: _Reader, name: str) -> AnalogChannel:
    if reader.long_names:
        scale, offset = reader.read("ff")
        return AnalogChannel(name, scale or 1.0, offset)
    reader.read("I")  # the standard leaves the meaning of this scale to each vendor
    return AnalogChannel(name)


def encode_config(kind: FrameType, config: Config) -> list[bytes]:
    """Return the bodies of the frames that hold a configuration; none if it cannot fit."""
    extended = kind == FrameType.CONFIG_3
    body = b"".join(
        (
            struct.pack(">IH", config.time_base, len(config.stations)),
            *(_station_bytes(station, extended) for station in config.stations),
            struct.pack(">h", config.rate),
        )
    )
    if not extended:
        return [body] if len(body) <= LARGEST_BODY else []
    room = LARGEST_BODY // 2  # so that a piece also fits in a UDP datagram
    pieces = [body[start : start + room] for start in range(0, len(body), room)]
    indices = [*range(FIRST_PIECE, len(pieces)), LAST_PIECE] if pieces[1:] else [ONLY_PIECE]
    return [index.to_bytes(2) + piece for index, piece in zip(indices, pieces, strict=True)]


def _station_bytes(station: Station, extended: bool) -> bytes:
    s = station
    formats = s.polar | s.float_phasors << 1 | s.float_analogs << 2 | s.float_frequency << 3
    counts = len(s.phasors), len(s.analogs), len(s.digitals)
    names = [phasor.name for phasor in s.phasors] + [analog.name for analog in s.analogs]
    names += [name for digital in s.digitals for name in digital.names]
    return b"".join(
        (
            _name_bytes(s.name, extended),
            struct.pack(f">H{_GLOBAL_ID * extended}xHHHH", s.id, formats, *counts),
            *(_name_bytes(name, extended) for name in names),
            *(_phasor_bytes(phasor, extended) for phasor in s.phasors),
            *(
                struct.pack(">ff", analog.scale, analog.offset) if extended else (1).to_bytes(4)
                for analog in s.analogs
            ),
            *(struct.pack(">HH", digital.normal, digital.valid) for digital in s.digitals),
            struct.pack(f">{_SITE}", *_UNSPECIFIED_SITE) if extended else b"",
            struct.pack(">HH", s.frequency == 50, s.revision),
        )
    )


def _phasor_bytes(phasor: PhasorChannel, extended: bool) -> bytes:
    if extended:
        flags = _COMPONENTS.index(phasor.component) | _CURRENT_FLAG * phasor.is_current
        return struct.pack(">2xBxff", flags, phasor.scale, phasor.angle_offset)
    return bytes([phasor.is_current]) + round(phasor.scale / _SCALE_STEP).to_bytes(3)


def _name_bytes(name: str, extended: bool) -> bytes:
    room = _LONG_NAME if extended else SHORT_NAME
    text = name.encode()
    if len(text) > room:
        # A cut name fills its room, which tells a client to ask for frame 3.
        text = text[:room].decode(errors="ignore").rstrip().encode().ljust(room, b"~")
    return bytes([len(text)]) + text if extended else text.ljust(room)
