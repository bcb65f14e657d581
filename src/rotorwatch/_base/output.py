"""Output files that appear whole or not at all, and never replace an input."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rotorwatch._base.errors import InputError


def check_output(path: Path, inputs: Iterable[Path | None] = ()) -> None:
    """Refuse an output path that is one of the inputs, a folder, or in a missing folder."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Give a file name for the output.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it first.")
    for source in filter(None, inputs):
        linked = path.exists() and source.exists() and path.samefile(source)
        if linked or path.resolve() == source.resolve():
            raise InputError(f"{path}: the output would replace {source}. Choose another name.")


@contextmanager
def whole_file(path: Path, inputs: Iterable[Path | None] = ()) -> Iterator[Path]:
    """Yield a scratch path with the same suffixes, which becomes `path` if all goes well."""
    check_output(path, inputs)
    if path.exists() and not path.is_file():
        yield path  # a device or a pipe cannot be replaced
        return
    target = path.resolve()
    scratch = target.with_name(f".{secrets.token_hex(4)}.{path.name}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot write the file: {error.strerror or error}.") from error
    finally:
        scratch.unlink(missing_ok=True)
