"""The largest input that is read. Anything past a limit is refused as soon as that is known."""

from pathlib import Path

from rotorwatch._base.errors import InputError

MB, GB = 2**20, 2**30

LARGEST_FILE = 256 * GB  # a month of 16 generators at 60 a second, as CSV, is about 200 GB
LONGEST_LINE = 4 * MB  # the header of the widest table, at 256 bytes a name
MOST_COLUMNS = 16_384  # as in a spreadsheet
LONGEST_CELL = 131_072  # characters; the limit of the standard library's CSV reader
LONGEST_NAME = 1000  # characters in a header cell
LARGEST_UNPACKED_WORKBOOK = 2 * GB  # a full sheet of 40 columns
LARGEST_WORKBOOK_PART = 128 * MB  # text and styles, which are held in memory
LARGEST_ROW_GROUP = 4 * GB  # unpacked, in a Parquet file
# Measurements pack 3 to 10 times and a flat simulation 100 times; gzip's own bound is 1,032.
HIGHEST_PACKING = 400
ALWAYS_UNPACKED = 64 * MB  # bytes that may be packed at any ratio
MOST_SHEET_ROWS = 1_048_576
MOST_TAGGED_ROWS = 5_000_000  # held in memory; five tags for over four hours at 60 a second


def in_words(size: int) -> str:
    """Word a limit in bytes."""
    return f"{size // GB} GB" if size >= GB else f"{size // MB} MB"


def check_size(path: Path) -> int:
    """Return the size of a file that can be read, is not empty and is within the limit."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file in it.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is a pipe or a device. Save it to a file first.")
        with path.open("rb") as file:
            size = file.seek(0, 2)
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}.") from error
    if size == 0:
        raise InputError(f"{path}: the file is empty.")
    if size > LARGEST_FILE:
        raise InputError(f"{path}: larger than the limit of {in_words(LARGEST_FILE)}. Split it.")
    return size


def check_columns(source: str, count: int) -> None:
    """Refuse a table that is too wide."""
    if count > MOST_COLUMNS:
        raise InputError(
            f"{source}: {count:,} columns are more than the limit of {MOST_COLUMNS:,}. "
            "Export only the generators' channels."
        )
