"""A text file that only ever grows, and by whole lines."""

import os
import stat
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

from rotorwatch._base.errors import InputError

_LONGEST_LINE = 2**16  # bytes read to find an earlier run's last line
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


class LineFile:
    """Appends to a file, and starts a new one if the old is moved away.

    `mend` is given a last line that has no end, and returns what completes it.
    """

    def __init__(
        self, path: Path, header: bytes = b"", mend: Callable[[bytes], bytes] = lambda line: b""
    ) -> None:
        self.path, self._header, self._mend = path, header, mend
        self._is_new = not os.path.lexists(path)
        try:
            self._descriptor = self._open()
        except OSError as error:
            raise InputError(f"{path}: cannot write the file: {error.strerror}.") from error

    def append(self, lines: bytes) -> None:
        """Add all these lines, or raise `OSError` and leave the file as it was."""
        if self._was_moved():
            old, self._descriptor = self._descriptor, self._open()
            os.close(old)
        self._write(self._descriptor, lines)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        """Put the file safely on the disk. A run that failed before its first line leaves none."""
        with suppress(OSError):
            os.fsync(self._descriptor)
        os.close(self._descriptor)
        with suppress(OSError):
            if failure and self._is_new and self.path.stat().st_size <= len(self._header):
                self.path.unlink()

    def _open(self) -> int:
        ending = self._ending() if self.path.is_file() and self.path.stat().st_size else b""
        flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT | getattr(os, "O_BINARY", 0)
        descriptor = os.open(self.path, flags, 0o666)
        try:
            self._write(descriptor, ending, opening=True)
        except OSError:
            os.close(descriptor)
            raise
        return descriptor

    def _ending(self) -> bytes:
        with self.path.open("rb") as file:
            first = file.readline(_LONGEST_LINE).removeprefix(_BYTE_ORDER_MARK).strip()
            file.seek(max(0, file.seek(0, os.SEEK_END) - _LONGEST_LINE))
            unfinished = file.read().rpartition(b"\n")[2]
        if first != self._header.strip() if self._header else not first.startswith(b"{"):
            raise InputError(
                f"{self.path}: the file exists, and does not start as this output does. "
                "Nothing is ever overwritten, so choose another name."
            )
        return self._mend(unfinished) + b"\n" if unfinished else b""

    def _was_moved(self) -> bool:
        try:
            return not os.path.samestat(os.fstat(self._descriptor), self.path.stat())
        except FileNotFoundError:
            return True

    def _write(self, descriptor: int, lines: bytes, *, opening: bool = False) -> None:
        before = os.fstat(descriptor)
        is_file = stat.S_ISREG(before.st_mode)
        is_new = before.st_size == 0 if is_file else opening
        rest = memoryview(self._header + lines if is_new else lines)
        try:
            while rest:
                rest = rest[os.write(descriptor, rest) :]
        except OSError:
            if is_file:
                os.ftruncate(descriptor, before.st_size)
            raise
