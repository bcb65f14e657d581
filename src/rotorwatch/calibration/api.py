"""`calibrate`."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from rotorwatch._base.errors import InputError
from rotorwatch.api import estimate
from rotorwatch.calibration.events import Material, date_of, rows_by_generator
from rotorwatch.calibration.findings import Findings, Outcome
from rotorwatch.calibration.result import Calibration
from rotorwatch.calibration.unit import calibrate_unit
from rotorwatch.channels.opening import open_raw
from rotorwatch.channels.recordings import read_recording
from rotorwatch.estimation.bank import usable_cores
from rotorwatch.estimation.block import Block
from rotorwatch.estimation.settings import Settings
from rotorwatch.models.parameters import Machine
from rotorwatch.pipeline.stages import Pipeline, placed
from rotorwatch.recording.columns import Remark
from rotorwatch.recording.table import as_machines

if TYPE_CHECKING:
    from rotorwatch.detection.witnesses.placement import GridSource, Placement, PmuSource

Recording: TypeAlias = pd.DataFrame | str | PathLike[str]

_BORROWED = (
    "{:.1%} of its samples come from other PMUs. An error in the grid file's impedances or taps "
    "between them goes into the fitted reactances, and is not in their tolerances."
)
_SHARE_OF_READING = 0.2  # of the progress
_SHARE_OF_A_ROUND = 0.2  # of what is left of a generator's progress
_MOST_REASONS = 3  # generators, in the error that none could be calibrated


def calibrate(
    recordings: Recording | Iterable[Recording] | Mapping[str, Recording],
    machines: Mapping[str, Machine] | Machine,
    *,
    generator: str | None = None,
    check_only: bool = False,
    grid: "GridSource | None" = None,
    pmus: "PmuSource | None" = None,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Calibration:
    """Fit each generator's values to its recorded events.

    Args:
        recordings: One or more tables, or files that `read_recording` reads. The keys of a mapping
            are their names in the result.
        machines: What `read_machines` returned, or one machine of it.
        generator: Only this generator.
        check_only: Test the values against the events, and change none.
        grid, pmus: As for `estimate`. Other PMUs then stand in for one that is lost or forged.
        threads: The most threads to use; by default one for each core.
        progress: Is called with the share done.

    Raises:
        InputError: If an input cannot be used, or no generator could be calibrated or checked.
    """
    known, named = as_machines(machines), _named(recordings)
    show = progress or (lambda share: None)
    materials: dict[str, Material] = {}
    remarks, starts = list(known.remarks), {}
    placement = placed(known, grid, pmus)
    for count, (source, recording) in enumerate(named.items(), start=1):
        if placement:
            table, alarm = _witnessed(recording, source, placement, generator, threads)
        else:
            table = read_recording(recording, known, generator=generator)
            alarm = estimate(table, known, threads=threads).states["alarm"]
        starts[source] = date_of(table)
        for name, rows in rows_by_generator(table, alarm).items():
            materials.setdefault(name, Material(known[name])).add(source, rows)
        for whose, text in table.attrs["remarks"]:
            said = materials[whose].remarks if whose in materials else remarks
            said.append(f"{source}: {text}")
        show(_SHARE_OF_READING * count / len(named))
    in_order = [materials[name] for name in known if name in materials]
    findings = _for_each(in_order, check_only, threads or usable_cores(), show)
    _require_a_result(findings, check_only)
    files = [open_raw(Path(r)).paths for r in named.values() if isinstance(r, str | PathLike)]
    inputs = [path for paths in files for path in paths] + (placement.paths if placement else [])
    return Calibration(known, findings, starts, remarks, check_only, inputs)


def _witnessed(
    recording: Recording, source: str, placement: "Placement", only: str | None, threads: int | None
) -> tuple[pd.DataFrame, pd.Series]:
    """Return the generators' rows as other PMUs have mended them, and which are still in doubt."""
    read, blocks = read_recording(recording, placement.meters), list[Block]()
    options: dict[str, Any] = {"source": source, "threads": threads, "only": only}
    pipeline = Pipeline(placement.machines, Settings(), placement=placement, **options)
    pipeline.run_recording([read], [blocks.append])
    (block,) = blocks
    assert block.testimony is not None and block.witnessed is not None
    table, is_mended = block.recording, block.witnessed & (block.testimony.cause != 0)
    shares = pd.Series(block.witnessed).groupby(table["generator"].array, observed=True).mean()
    borrowed = [Remark(str(name), _BORROWED.format(s)) for name, s in shares.items() if s > 0]
    table.attrs["remarks"] = [*read.attrs["remarks"], *pipeline.remarks, *borrowed]
    return table, block.states["alarm"].where(~is_mended, 0)


def _named(recordings: Any) -> dict[str, Recording]:
    if isinstance(recordings, Mapping):
        named = {str(name): recording for name, recording in recordings.items()}
    else:
        alone = isinstance(recordings, pd.DataFrame | str) or not isinstance(recordings, Iterable)
        listed = [recordings] if alone else list(recordings)
        paths = [Path(r) if isinstance(r, str | PathLike) else None for r in listed]
        namesakes = Counter(path.name for path in set(paths) if path)
        names = [
            f"recording {k}" if not path else path.name if namesakes[path.name] == 1 else str(path)
            for k, path in enumerate(paths, start=1)
        ]
        named = dict(zip(names, listed, strict=True))
    if not named:
        raise InputError("there is no recording to calibrate from. Give one or more.")
    return named


def _for_each(
    materials: list[Material], check_only: bool, threads: int, show: Callable[[float], None]
) -> list[Findings]:
    """Share the generators out among the cores, or their events if the generators are too few."""
    done = [0.0] * len(materials)

    def advance(number: int, share_of_rest: float) -> None:
        done[number] += share_of_rest * (1 - done[number])
        show(_SHARE_OF_READING + (1 - _SHARE_OF_READING) * sum(done) / len(done))

    pool = ThreadPoolExecutor(threads)
    outer, inner = (pool.map, map) if len(materials) >= threads else (map, pool.map)

    def spread(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        # A playback that overflows is refused by the fit, and needs no warning.
        return list(inner(np.errstate(all="ignore")(function), items))

    def work(number: int) -> Findings:
        with np.errstate(all="ignore"):
            on_round = partial(advance, number, _SHARE_OF_A_ROUND)
            findings = calibrate_unit(materials[number], check_only, spread, on_round)
        advance(number, 1.0)
        return findings

    try:
        return list(outer(work, range(len(materials))))
    finally:
        pool.shutdown(cancel_futures=True)


def _require_a_result(findings: list[Findings], check_only: bool) -> None:
    if any(f.playbacks if check_only else f.outcome is Outcome.CALIBRATED for f in findings):
        return
    reasons = [f"{f.machine.name}: {f.verdict}" for f in findings[:_MOST_REASONS]]
    if len(findings) > _MOST_REASONS:
        reasons.append(f"{len(findings) - _MOST_REASONS:,} more generators fared no better.")
    if any(f.playbacks for f in findings):
        reasons.append("With --check-only and --report, a page shows the playback.")
    raise InputError(
        "\n".join([f"nothing was {'checked' if check_only else 'calibrated'}.", *reasons])
    )
