"""A COMTRADE record: a .cfg with its .dat, or a .cff that holds both."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from rotorwatch._base.errors import InputError
from rotorwatch._base.text import LARGEST_TEXT_FILE, decode, read_text
from rotorwatch.io import limits
from rotorwatch.io.cells import Floats
from rotorwatch.io.comtrade.config import Analog, RecordConfig, parse_config
from rotorwatch.io.raw import (
    CHUNK_CELLS,
    LOOKALIKES,
    RawChunk,
    RawColumn,
    RawTable,
    counted,
    lettered,
    unique_names,
)
from rotorwatch.io.tables.delimited import Block, read_blocks
from rotorwatch.io.units import family, find_unit

_MARGIN = 0.5  # of the range, on either side; recorders overshoot what they declare by a little
_LOST_MARKS = (99_999, 999_999)  # of one revision or another, which writers mix up

_STORED_AS = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
_NO_STAMP = 0xFFFFFFFF
_LOST_IN_ASCII = {"1991": 999_999}
_LOST_IN_LATER_ASCII = 99_999

_SECTION = re.compile(rb"--- ?file type: ?(\w+)[^\r\n]{0,40}?---[ \t]*(?:\r\n|\n|\r)", re.I)
_PHASES = {phase: phase for phase in ("A", "B", "C", "N", "AB", "BC", "CA", "+", "-", "0")}


class DeclaredRanges:
    """Some writers declare a range in primary units, or any range at all. So a range is believed
    only if it holds most of its channel's first values."""

    def __init__(self, analogs: Sequence[Analog], remarks: list[str]) -> None:
        self._analogs, self._remarks = analogs, remarks
        self._is_believed: dict[int, bool] = {}

    def within(self, channel: int, stored: Floats) -> Floats:
        """Return the stored numbers, with NaN for those that are far outside."""
        analog = self._analogs[channel]
        lowest, highest = analog.declared
        margin = _MARGIN * (highest - lowest)
        is_outside = (stored < lowest - margin) | (stored > highest + margin)
        if channel not in self._is_believed:
            unmarked = is_outside[~np.isin(np.abs(stored), _LOST_MARKS)]
            self._is_believed[channel] = bool(margin > 0 and 2 * unmarked.sum() <= len(unmarked))
        if not (self._is_believed[channel] and is_outside.any()):
            return stored
        text = f"Values of '{analog.name}' far outside its declared range were read as lost."
        if text not in self._remarks:
            self._remarks.append(text)
        return np.where(is_outside, np.nan, stored)


class DataRows(NamedTuple):
    """Rows of a data file. A lost value or time stamp is NaN."""

    stamps: Floats
    analogs: Floats  # [rows, channels]
    digitals: np.ndarray  # [rows, channels]
    share_read: float


def read_samples(
    path: Path, start: int, config: RecordConfig, remarks: list[str]
) -> Iterator[DataRows]:
    """Yield the data that begins at byte `start` of the file."""
    if config.encoding == "ASCII":
        return (_ascii(path, block, config, remarks) for block in read_blocks(path, start))
    return _binary(path, start, config, remarks)


def _binary(path: Path, start: int, config: RecordConfig, remarks: list[str]) -> Iterator[DataRows]:
    stored = np.dtype(_STORED_AS[config.encoding])
    layout = np.dtype(
        [
            ("number", "<u4"),
            ("stamp", "<u4"),
            ("analogs", stored, (len(config.analogs),)),
            ("digitals", "u1", (2 * -(-len(config.digitals) // 16),)),
        ]
    )
    size = path.stat().st_size
    rows = max(1, CHUNK_CELLS // (len(config.analogs) + len(config.digitals) + 2))
    with path.open("rb") as file:
        file.seek(start)
        while data := file.read(rows * layout.itemsize):
            whole = len(data) // layout.itemsize
            if data[whole * layout.itemsize :].strip(b"\x1a\0\r\n"):
                remarks.append("The data ends within a sample, which was left out.")
            records = np.frombuffer(data, layout, whole)
            padding = (records["number"] == records["stamp"]) & (records["number"] == 0x1A1A1A1A)
            records = records[~padding]
            steps = np.diff(records["number"].astype(np.int64))
            if len(steps) > 2 and np.mean((steps == 1) | (steps == 0)) < 0.5:
                raise InputError(
                    f"{path}: the samples are not numbered in order, so the data does not have "
                    f"the channels or the type ({config.encoding}) that its configuration states."
                )
            with np.errstate(invalid="ignore"):
                analogs = records["analogs"].astype(float)
            lost = np.iinfo(stored).min if stored.kind == "i" else np.finfo(stored).min
            analogs[analogs == lost] = np.nan
            stamps = np.where(records["stamp"] == _NO_STAMP, np.nan, records["stamp"])
            bits = np.unpackbits(records["digitals"], axis=1, bitorder="little")
            yield DataRows(stamps, analogs, bits, file.tell() / size)


def _ascii(path: Path, block: Block, config: RecordConfig, remarks: list[str]) -> DataRows:
    analogs = len(config.analogs)
    width = 2 + analogs + len(config.digitals)
    names = [str(index) for index in range(width)]
    data = block.data.replace(b"\x1a", b"")
    whole, _, last = data.rstrip().rpartition(b"\n")
    if block.is_last and whole and last.count(b",") < width - 1:
        remarks.append("The data ends within a sample, which was left out.")
        data = whole
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(data.replace(b" ", b"")),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            convert_options=arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.float64())
            ),
        )
        values = np.column_stack([column.to_numpy() for column in table.columns])
    except pa.ArrowInvalid:
        values = _line_by_line(path, data, block.first_line, width)
    if np.isnan(values[:, 0]).any():  # a row of bare commas is no sample, and takes no time
        values = values[~np.isnan(values).all(axis=1)]
    stored = values[:, 2 : 2 + analogs]
    stored[stored == _LOST_IN_ASCII.get(config.revision, _LOST_IN_LATER_ASCII)] = np.nan
    return DataRows(values[:, 1], stored, values[:, 2 + analogs :], block.share_read)


def _line_by_line(path: Path, data: bytes, first_line: int, width: int) -> Floats:
    rows = []
    for number, line in enumerate(data.split(b"\n"), first_line):
        if not line.strip():
            continue
        cells = line.split(b",")
        if len(cells) < width or any(cell.strip() for cell in cells[width:]):
            raise InputError(
                f"{path}: data line {number} has {len(cells)} values, but the configuration "
                f"states {width}. Check that the two belong together."
            )
        try:
            rows.append([float(cell.strip() or "nan") for cell in cells[:width]])
        except ValueError:
            raise InputError(
                f"{path}: data line {number} holds something that is not a number. Correct it."
            ) from None
    return np.array(rows, float).reshape(-1, width)


_PHASES |= {"R": "A", "S": "B", "T": "C", "L1": "A", "L2": "B", "L3": "C", "G": "N", "P": "+"}
_PHASES |= {"AN": "A", "BN": "B", "CN": "C"}
_PHASOR_PART = re.compile(r"([ABCP+\-0])([mari])")  # openPDC's marks, as in Pm and Pa
_PARTS = {"m": "MAGNITUDE", "a": "ANGLE", "r": "REAL", "i": "IMAGINARY"}
_LONGEST_RECORD = 1e9  # s; beyond this a time stamp is damage, and overflows


def sibling(path: Path, suffix: str) -> Path | None:
    """Return the file with the same name and another suffix, in any letter case."""
    wanted = path.with_suffix(suffix)
    if wanted.exists():
        return wanted
    return next((p for p in path.parent.iterdir() if p.name.lower() == wanted.name.lower()), None)


def open_comtrade(path: Path) -> RawTable:
    """Open a record from its .cfg or .cff file."""
    if path.suffix.lower() == ".cff":
        text, start = _split_combined(path)
        data = path
    else:
        text, start, found = read_text(path), 0, sibling(path, ".dat")
        if found is None:
            raise InputError(f"{path}: its data file {path.stem}.dat is not beside it. Copy both.")
        data = found
    config = parse_config(str(path), text)
    limits.check_size(data)
    uses = Counter(analog.name for analog in config.analogs)
    labels = [a.name if uses[a.name] == 1 else _full_name(a) for a in config.analogs]
    names = unique_names(["time", *(label or "channel" for label in labels + config.digitals)])
    columns = [RawColumn("time", kind="T", unit="s")]
    columns += map(_column, names[1:], config.analogs, _phases(config.analogs))
    columns += [RawColumn(name, kind=_digital_kind(name)) for name in names[len(columns) :]]
    remarks = []
    if any(analog.ratio != 1 for analog in config.analogs):
        remarks.append("Secondary values were raised to primary by the record's own ratios.")
    if config.start is None:
        remarks.append("The record's date cannot be read, so time is in seconds from its start.")

    places = {name: index for index, name in enumerate(names[1:])}

    def read(wanted: Sequence[str]) -> Iterator[RawChunk]:
        positions = {name: places[name] for name in wanted if name != "time"}
        return _chunks(data, start, config, positions, remarks)

    form = f"COMTRADE {config.revision}, {config.encoding}, from '{config.station}'"
    paths = tuple(dict.fromkeys((path, data)))
    return RawTable(str(path), form, columns, read, paths, remarks, config.frequency or None)


def _split_combined(path: Path) -> tuple[str, int]:
    with path.open("rb") as file:
        head = file.read(LARGEST_TEXT_FILE)
    marks = _SECTION.finditer(head)
    first, following = next(marks, None), next(marks, None)
    if first and following and first[1].upper() == b"CFG":
        for mark in (following, *(next(marks, None) for _ in range(2))):
            if mark and mark[1].upper() == b"DAT":
                return decode(head[first.end() : following.start()]), mark.end()
    raise InputError(
        f"{path}: a .cff file needs the sections '--- file type: CFG ---' and "
        "'--- file type: DAT ---', in that order, and this one lacks one. Export it again."
    )


def _phasor_part(analog: Analog) -> re.Match[str] | None:
    is_line_voltage = analog.phase == "Ca" and family(find_unit(analog.unit)) == "voltage"
    return None if is_line_voltage else _PHASOR_PART.fullmatch(analog.phase)


def _full_name(analog: Analog) -> str:
    """Tell apart channels of one name, by their circuit, phase and part."""
    mark = analog.phase
    if part := _phasor_part(analog):
        phase = {"+": "", "-": "negative", "0": "zero"}.get(_PHASES[part[1]], f"phase {part[1]}")
        mark = f"{phase} {_PARTS[part[2]].lower()}".strip()
    return " ".join(filter(None, [analog.circuit, analog.name, mark]))


def _phases(analogs: Sequence[Analog]) -> list[str]:
    """Read each channel's phase beside its siblings, as B is the third of R, Y and B."""
    latin = (analog.phase.lower().translate(LOOKALIKES) for analog in analogs)
    marks = [re.sub(r"[l\W]|(?<=\w)n$", "", mark) for mark in latin]
    phases = lettered(mark for mark in marks if not mark.isdigit() or len(mark) > 1)
    return [
        phases.get(mark) or _PHASES.get(analog.phase.upper(), "")
        for mark, analog in zip(marks, analogs, strict=True)
    ]


def _column(name: str, analog: Analog, phase: str) -> RawColumn:
    kind, unit = "", analog.unit
    if analog.phase.upper() in ("F", "DF"):
        kind = "F" if analog.phase.upper() == "F" else "OTHER"
    elif part := _phasor_part(analog):
        phase = _PHASES[part[1]]
        kind = _PARTS[part[2]]
        unit = unit or ("rad" if kind == "ANGLE" else "")
    return RawColumn(name, analog.circuit, kind, unit, phase, skew=analog.skew)


def _digital_kind(name: str) -> str:
    # openPDC writes a PMU's status word as digitals; each of these is set when data is bad.
    return "INVALID" if re.search(r"(?i):(DTVLD|PMUERR|(PMU)?SYNC|SORT)$", name) else "OTHER"


def _chunks(
    path: Path, start: int, config: RecordConfig, positions: dict[str, int], remarks: list[str]
) -> Iterator[RawChunk]:
    done, analogs, notes = 0, config.analogs, list[str]()
    ranges = DeclaredRanges(analogs, notes)
    for samples in read_samples(path, start, config, notes):
        seconds = _seconds(path, config, done, samples.stamps)
        columns: dict[str, Any] = {"time": seconds}
        if config.start is not None:
            instants = config.start + np.rint(seconds * 1e9).astype("timedelta64[ns]")
            columns["time"] = pa.array(
                instants, pa.timestamp("ns", "UTC" if config.is_utc else None)
            )
        for name, index in positions.items():
            if index < len(analogs):
                analog = analogs[index]
                with np.errstate(all="ignore"):
                    stored = ranges.within(index, samples.analogs[:, index])
                    columns[name] = stored * analog.gain + analog.offset
            else:
                columns[name] = samples.digitals[:, index - len(analogs)].astype(float)
        yield RawChunk(columns, samples.share_read, counted("sample", done))
        done += len(seconds)
    if done != (declared := config.rates[-1][1]) and declared:
        notes.append(f"The record declares {declared:,} samples and holds {done:,}. All were read.")
    remarks.extend(note for note in notes if note not in remarks)


def _seconds(path: Path, config: RecordConfig, done: int, stamps: Floats) -> Floats:
    """Time from the first sample: by the rates where they are stated, else by the stamps."""
    rates, lasts = np.array(config.rates, float).T
    if rates.all():
        # The step that leads to a sample belongs to that sample's rate.
        bases = np.maximum(np.append(1, lasts[:-1]), 1)
        starts = np.append(0, np.cumsum((lasts - bases) / rates)[:-1])
        numbers = done + 1 + np.arange(len(stamps))
        span = np.minimum(np.searchsorted(lasts, numbers), len(rates) - 1)
        seconds = starts[span] + (numbers - bases[span]) / rates[span]
    else:
        seconds = stamps * config.stamp_unit
    usable = np.abs(seconds) < _LONGEST_RECORD
    if not usable.all():
        raise InputError(
            f"{path}: sample {done + int(np.argmin(usable)) + 1} has no usable time: neither a "
            "time stamp nor a sample rate in the configuration. Export the record again."
        )
    return seconds
