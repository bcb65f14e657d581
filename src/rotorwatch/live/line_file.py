"""A text file that only ever grows, and by whole lines."""

import os
import stat
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Self

from rotorwatch._base.errors import InputError

_LONGEST_LINE = 2**16  # bytes read to find an earlier run's last line
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"

Pieces = Iterable[bytes | memoryview]  # each of whole lines


def lock(descriptor: int, path: Path) -> None:
    """Keep other watchers from an open file or folder, until it is closed or this process ends."""
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(
            f"{path}: another watcher is writing here. Stop it, or choose another name."
        ) from None
    except OSError:
        pass  # a file system without locks


class LineFile:
    """Appends to a file, and starts a new one if the old is moved away.

    A new file starts with `header`, and one that exists may start with one that `accepts` takes.
    The attribute `header` is that of the open file. `mend` is given a last line that has no end,
    and the header, and returns what completes the line. A file with a header has one writer only.
    """

    def __init__(
        self,
        path: Path,
        header: bytes = b"",
        mend: Callable[[bytes, bytes], bytes] = lambda line, header: b"",
        accepts: Callable[[bytes], bool] = lambda header: False,
    ) -> None:
        self.path, self.header, self._mend = path, header, mend
        self._new_header, self._accepts = header, accepts
        self._is_new = not os.path.lexists(path)
        try:
            self._descriptor = self._open()
        except OSError as error:
            raise InputError(f"{path}: cannot write the file: {error.strerror}.") from error

    def append(self, lines: bytes) -> None:
        """Add all these lines, or raise `OSError` and leave the file as it was."""
        self.append_made(lambda header: [lines])

    def append_made(self, make: Callable[[bytes], Pieces]) -> None:
        """Likewise, add the pieces that `make` gives for the header that the file has now."""
        if self._was_moved():
            old, self._descriptor = self._descriptor, self._open()
            os.close(old)
        if not os.fstat(self._descriptor).st_size:  # emptied, as logrotate's copytruncate does
            self.header = self._new_header
        self._write(self._descriptor, make(self.header))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        """Put the file safely on the disk. A run that failed before its first line leaves none."""
        with suppress(OSError):
            os.fsync(self._descriptor)
        os.close(self._descriptor)
        with suppress(OSError):
            if failure and self._is_new and self.path.stat().st_size <= len(self.header):
                self.path.unlink()

    def _open(self) -> int:
        self.header = self._new_header
        flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT | getattr(os, "O_BINARY", 0)
        descriptor = os.open(self.path, flags, 0o666)
        try:
            is_file = self.path.is_file()
            if is_file and self.header:
                lock(descriptor, self.path)
            ending = self._ending() if is_file and self.path.stat().st_size else b""
            self._write(descriptor, [ending], opening=True)
        except (OSError, InputError):
            os.close(descriptor)
            raise
        return descriptor

    def _ending(self) -> bytes:
        with self.path.open("rb") as file:
            first = file.readline(_LONGEST_LINE).removeprefix(_BYTE_ORDER_MARK).strip()
            file.seek(max(0, file.seek(0, os.SEEK_END) - _LONGEST_LINE))
            unfinished = file.read().rpartition(b"\n")[2]
        is_known = first == self.header.strip() or self._accepts(first)
        if not (is_known if self.header else first.startswith(b"{")):
            raise InputError(
                f"{self.path}: the file exists, and does not start as this output does. "
                "Nothing is ever overwritten, so choose another name."
            )
        self.header = self.header and first + b"\n"
        return self._mend(unfinished, self.header) + b"\n" if unfinished else b""

    def _was_moved(self) -> bool:
        try:
            return not os.path.samestat(os.fstat(self._descriptor), self.path.stat())
        except FileNotFoundError:
            return True

    def _write(self, descriptor: int, pieces: Pieces, *, opening: bool = False) -> None:
        before = os.fstat(descriptor)
        is_file, size = stat.S_ISREG(before.st_mode), before.st_size
        try:
            for lines in pieces:
                is_new = os.fstat(descriptor).st_size == 0 if is_file else opening
                size, rest = (0, self.header + lines) if is_new else (size, lines)
                while rest:
                    rest = rest[os.write(descriptor, rest) :]
        except OSError:
            if is_file:
                os.ftruncate(descriptor, size)
            raise
