"""Read a text file of any size and encoding, packed or not, as blocks of whole lines in UTF-8."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from rotorwatch._base.errors import InputError
from rotorwatch._base.text import UTF8, detect_encoding
from rotorwatch.formats import limits

GZIP_MARK = b"\x1f\x8b"
BLOCK_BYTES = 4 * limits.MB  # large enough to hide the cost of each call into Arrow and pandas
_LONGEST_QUOTED_BREAK = 10_000  # bytes of a quoted cell that may span lines


class Block(NamedTuple):
    """Lines that each end in a line feed, but for the file's last."""

    data: bytes
    first_line: int
    share_read: float
    is_last: bool
    encoding: str


def read_blocks(path: Path, start: int = 0, first_line: int = 1) -> Iterator[Block]:
    """Yield the file from byte `start`, never splitting a line or a quoted cell."""
    rest, encoding, decoder = b"", "", None
    for piece, share, is_last in _pieces(path, start):
        if not encoding:
            encoding = detect_encoding(piece)
            if encoding.startswith(("utf-16", "utf-32")):
                decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
        data = rest + (decoder.decode(piece, is_last).encode() if decoder else piece)
        data = data.rstrip(b"\x1a\0") if is_last else data
        held = b"\r" if data.endswith(b"\r") and not is_last else b""
        if b"\r" in data:
            data = data.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if len(data) > limits.LONGEST_LINE and data.find(b"\n", 0, limits.LONGEST_LINE + 1) < 0:
            raise InputError(
                f"{path}: line {first_line} is longer than the limit of "
                f"{limits.in_words(limits.LONGEST_LINE)}. Is this a table?"
            )
        end = len(data) if is_last else _last_row_end(data)
        data, rest = data[:end], data[end:] + held
        if not data.isascii():
            if not decoder:
                encoding = detect_encoding(data) if encoding == UTF8 else encoding
                data = data.decode(encoding, "replace").encode()
            data = data.replace(codecs.BOM_UTF8, b"")
        if data or is_last:
            yield Block(data, first_line, share, is_last, encoding)
        first_line += data.count(b"\n")


def _last_row_end(data: bytes) -> int:
    end = data.rfind(b"\n") + 1
    if b'"' in data and data.count(b'"', 0, end) % 2:
        earlier = end
        while 0 < earlier > end - _LONGEST_QUOTED_BREAK:
            line_end, earlier = earlier, data.rfind(b"\n", 0, earlier - 1) + 1
            if data.count(b'"', earlier, line_end) % 2:
                return earlier
    return end


def _pieces(path: Path, start: int) -> Iterator[tuple[bytes, float, bool]]:
    size = limits.check_size(path)
    try:
        with path.open("rb") as file:
            packed = file.read(2) == GZIP_MARK
            file.seek(start)
            reader = gzip.GzipFile(fileobj=file) if packed else file
            piece, unpacked = reader.read(BLOCK_BYTES), 0
            while True:
                share, following = file.tell() / size, reader.read(BLOCK_BYTES)
                unpacked += len(piece)
                allowed = max(limits.ALWAYS_UNPACKED, limits.HIGHEST_PACKING * file.tell())
                if unpacked > min(allowed, limits.LARGEST_FILE):
                    raise InputError(
                        f"{path}: unpacks to more than the limit of {limits.HIGHEST_PACKING} times "
                        f"its size or {limits.in_words(limits.LARGEST_FILE)}. Unpack it first."
                    )
                yield piece, min(share, 1.0), not following
                if not following:
                    return
                piece = following
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(
            f"{path}: the gzip file is damaged or cut short. Copy it again."
        ) from error
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}.") from error
