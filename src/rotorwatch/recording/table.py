"""Check the tables and arguments that users pass in, and put them in the form the filters take."""

from collections.abc import Mapping
from numbers import Real
from os import PathLike

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import union_categoricals

from rotorwatch._base.errors import InputError, suggest
from rotorwatch.models.parameters import Machine, MachineFile, Machines
from rotorwatch.recording.columns import CHANNELS, REQUIRED_CHANNELS


def normalise(
    frame: pd.DataFrame, machines: Mapping[str, Machine], source: str = "the recording"
) -> pd.DataFrame:
    """Return the table as a recording, or raise an `InputError` that starts with `source`."""
    recording = conform(frame, machines, source)
    check_time_order(recording, source)
    return recording


def conform(frame: pd.DataFrame, machines: Mapping[str, Machine], source: str) -> pd.DataFrame:
    """Check and convert the columns, but not the order of the rows."""
    if not frame.columns.is_unique:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"{source}: two columns are named '{twice}'. Keep one.")
    for name in ("time", *REQUIRED_CHANNELS):
        if name not in frame:
            raise InputError(
                f"{source}: there is no column '{name}'. A recording needs time, u, phi, p and q; "
                "name other columns in the machine file's 'channels' table."
            )
    if frame.empty:
        raise InputError(f"{source}: there are no samples.")
    converted = {
        name: _numbers(frame[name], source)
        for name in CHANNELS
        if name in frame and frame[name].dtype != np.float64
    }
    return frame.assign(
        time=_times(frame["time"], source),
        generator=_generators(frame, machines, source),
        **converted,
    )


def seconds(time: pd.Series, origin: pd.Timestamp | None = None) -> NDArray[np.float64]:
    """Return times as seconds: numbers as they are, timestamps from `origin` or the first row."""
    if not pd.api.types.is_datetime64_any_dtype(time):
        return time.to_numpy(np.float64)
    start = time.iloc[0] if origin is None else origin
    return (time - start).dt.as_unit("ns").to_numpy().view(np.int64) / 1e9


def check_time_order(recording: pd.DataFrame, source: str) -> None:
    """Refuse a recording in which a generator's time runs backwards."""
    time = seconds(recording["time"])
    codes = recording["generator"].cat.codes.to_numpy()
    if not (time[1:] < time[:-1]).any():
        return
    order = np.argsort(codes, kind="stable")
    backwards = (np.diff(time[order]) < 0) & (np.diff(codes[order]) == 0)
    if backwards.any():
        place = np.flatnonzero(backwards)[order[1:][backwards].argmin()]
        before, row = recording.iloc[order[place]], recording.iloc[order[place + 1]]
        raise backwards_error(source, row["generator"], before["time"], row["time"])


def backwards_error(source: str, generator: str, before: object, after: object) -> InputError:
    """Word the error for time that runs backwards."""
    return InputError(
        f"{source}: time runs backwards for generator '{generator}', from {before} to {after}. "
        "Sort the rows by time, or split the recording where the clock jumps."
    )


def _numbers(column: pd.Series, source: str) -> pd.Series:
    numbers = pd.to_numeric(column, errors="coerce")
    if pd.api.types.is_complex_dtype(numbers) or column.dtype.kind in "mM":
        raise InputError(f"{source}: column '{column.name}' must hold real numbers.")
    failed = column[numbers.isna().to_numpy() & column.notna().to_numpy()]
    failed = failed[~failed.astype(str).str.strip().str.lower().isin(["", "nan"])]
    if len(failed):
        raise InputError(
            f"{source}: column '{column.name}' holds {failed.iloc[0]!r:.40}, which is not a "
            "number. Correct it, or leave the cell empty."
        )
    return numbers.astype(np.float64)


def _times(column: pd.Series, source: str) -> pd.Series:
    if pd.api.types.is_timedelta64_dtype(column):
        column = column.dt.total_seconds()
    elif not pd.api.types.is_datetime64_any_dtype(column):
        try:
            column = column.astype(np.float64)
        except (TypeError, ValueError):
            column = _timestamps(column, source)
    lost = column.isna() if column.dtype.kind == "M" else ~np.isfinite(column.to_numpy())
    if lost.any():
        raise InputError(f"{source}: sample {lost.argmax() + 1} has no time. Remove or mend it.")
    return column


def _timestamps(column: pd.Series, source: str) -> pd.Series:
    text = column.astype(str).str.strip()
    zoned = text.str.contains(r":\d\d(?:[.,]\d+)?\s*(?:Z|[+-]\d\d(?::?\d\d)?)$", na=False)
    stamps = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
    failed = column[stamps.isna().to_numpy() & column.notna().to_numpy()]
    if len(failed):
        raise InputError(
            f"{source}: the time {failed.iloc[0]!r:.40} is neither seconds nor an ISO 8601 "
            "timestamp such as 2024-03-01T12:00:00.020Z."
        )
    if zoned.any() and not zoned[stamps.notna().to_numpy()].all():
        raise InputError(f"{source}: only some timestamps have a time zone. Give all or none one.")
    return stamps if zoned.any() else stamps.dt.tz_localize(None)


def _generators(
    frame: pd.DataFrame, machines: Mapping[str, Machine], source: str
) -> pd.Categorical:
    if "generator" not in frame:
        if len(machines) != 1:
            raise InputError(
                f"{source}: there is no column 'generator', and the machine data has "
                f"{len(machines)} generators. Add the column, or choose one with --generator."
            )
        return pd.Categorical.from_codes(np.zeros(len(frame), np.int8), list(machines))
    column = frame["generator"]
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, labels = column.array.codes, column.cat.categories
    else:
        codes, labels = pd.factorize(column)
    if codes.min() < 0:
        raise InputError(f"{source}: sample {codes.argmin() + 1} names no generator. Mend it.")
    names = [str(label) for label in labels.tolist()]
    for code, name in enumerate(names):
        if name not in machines and (codes == code).any():
            raise InputError(
                f"{source}: the machine data has no generator '{name}'. {suggest(name, machines)}"
            )
    if len(set(names)) < len(names):
        return pd.Categorical(column.astype(str))
    return pd.Categorical.from_codes(codes, names, validate=False)


def as_machines(machines: Mapping[str, Machine] | Machine) -> Machines:
    """Return one machine, or a mapping of them, as `Machines`."""
    if isinstance(machines, Machines):
        return machines
    if isinstance(machines, Machine):
        return Machines([machines])
    if isinstance(machines, Mapping) and all(isinstance(m, Machine) for m in machines.values()):
        return Machines(m.model_copy(update={"name": name}) for name, m in machines.items())
    way = "case.machines()" if isinstance(machines, MachineFile) else "read_machines(path)"
    raise InputError(f"the machines must come from {way}, not be a {type(machines).__name__}.")


def check_table(table: object, role: str) -> None:
    """Refuse what is no DataFrame."""
    if isinstance(table, pd.DataFrame):
        return
    advice = " Give its `states`." if hasattr(table, "states") else ""
    if isinstance(table, str | PathLike):
        advice = " Read the file first, with pandas or read_recording."
    raise InputError(f"{role} must be a DataFrame, not a {type(table).__name__}.{advice}")


def check_pair(window: tuple[float, float]) -> None:
    """Refuse a window that is not two numbers."""
    ends = list(window) if pd.api.types.is_list_like(window) else []
    if len(ends) != 2 or not all(isinstance(end, Real) for end in ends):
        raise InputError(f"the window must be (start, end) in seconds, not {window!r:.40}.")


def concatenated(chunks: list[pd.DataFrame]) -> pd.DataFrame:
    """Join the chunks of a recording. They keep their index."""
    if len(chunks) == 1:
        return chunks[0]
    if "generator" in chunks[0]:
        names = union_categoricals([chunk["generator"][:0] for chunk in chunks]).categories
        chunks = [c.assign(generator=c["generator"].cat.set_categories(names)) for c in chunks]
    return pd.concat(chunks)
