"""`estimate`, and its result."""

from collections.abc import Callable, Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import ArrayLike

from rotorwatch.channels.native import check_frame
from rotorwatch.channels.recordings import read_recording
from rotorwatch.estimation.block import Block
from rotorwatch.estimation.fit import ModelFit
from rotorwatch.estimation.own_code import chosen_filter
from rotorwatch.estimation.settings import Settings
from rotorwatch.models.parameters import Machine, Machines
from rotorwatch.pipeline.log import RecordingLog
from rotorwatch.pipeline.stages import Pipeline, placed
from rotorwatch.recording.columns import REQUIRED_CHANNELS
from rotorwatch.recording.table import as_machines, conform

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rotorwatch.detection.witnesses.placement import GridSource, PmuSource


class Result:
    """What `estimate` found. `states` has a row for every row of the recording."""

    def __init__(self, pipeline: Pipeline, block: Block) -> None:
        self.states = block.states
        self._pipeline, self._block = pipeline, block

    @cached_property
    def _log(self) -> RecordingLog:
        log = RecordingLog(self._pipeline)
        log.add(self._block)
        return log

    @cached_property
    def alarms(self) -> pd.DataFrame:
        """A row for each alarm episode: generator, start, end, samples, channels and cause."""
        return self._log.alarms

    @cached_property
    def disturbances(self) -> pd.DataFrame:
        """A row for each real disturbance: generator, start, end, samples and disturbance."""
        return self._log.activity.disturbances()

    @property
    def conditions(self) -> pd.DataFrame:
        """A row for each condition of a machine: generator, kind, start, end, slips and ongoing."""
        return self._log.conclusions.conditions

    @property
    def margins(self) -> pd.DataFrame:
        """A row for each unit's swing after a disturbance, with its peak angle and its margin."""
        return self._log.conclusions.margins

    @property
    def oscillations(self) -> pd.DataFrame:
        """A row for each sustained oscillation, with its frequency, size, source and loop."""
        return self._log.conclusions.oscillations

    @property
    def ring_downs(self) -> pd.DataFrame:
        """A row for each mode that rang after a disturbance, with its frequency and damping."""
        return self._log.conclusions.ring_downs

    @cached_property
    def site_alarms(self) -> pd.DataFrame:
        """With other PMUs, a row for each alarm on a site: site, start, end, samples and cause."""
        alarms = self._pipeline.witnesses.sites.alarms if self._pipeline.witnesses else ()
        return pd.DataFrame(map(vars, alarms), columns=["site", "start", "end", "samples", "cause"])

    @cached_property
    def remarks(self) -> list[str]:
        """What was assumed or found on the way, such as a PMU that may be wrongly placed."""
        said = self._log.remarks(self._block.recording.attrs.get("remarks", []))
        return [f"{name}: " * bool(name) + text for name, texts in said.items() for text in texts]

    @cached_property
    def fits(self) -> dict[str, ModelFit]:
        """How well each generator's model fitted its trusted samples."""
        return self._log.fits

    def plot(self, generator: str | None = None) -> "Figure":
        """Draw the states with their bands and alarms, for one generator or for all."""
        from rotorwatch.report.state_figure import plot_states

        return plot_states(self._block.shown, generator, self.fits)

    def write_report(self, path: str | PathLike[str], *, title: str = "Recording") -> None:
        """Write the HTML page that `rotorwatch estimate --report` writes."""
        from rotorwatch.report.event_page import EventReport

        report = EventReport(self._log, title)
        report.add(self._block)
        report.write(Path(path), self._block.recording.attrs.get("remarks", []))

    def __repr__(self) -> str:
        return f"Result({len(self.states):,} estimates, {len(self.alarms)} alarm episodes)"


def estimate(
    recording: pd.DataFrame | str | PathLike[str],
    machines: Mapping[str, Machine] | Machine,
    filter: str | Callable[[pd.DataFrame, Machine], pd.DataFrame] = "guard",
    *,
    huber_c: float = Settings.huber_c,
    as_printed: bool = False,
    weight: Callable[[float], float] | None = None,
    threshold: float | None = None,
    calibration: float | pd.DataFrame | str | PathLike[str] = Settings.calibration,
    process_noise: ArrayLike = Settings.process_noise,
    measurement_noise: ArrayLike = Settings.measurement_noise,
    members: int | None = None,
    seed: int = 0,
    model: str | None = None,
    neighbours: bool = True,
    false_alarm_rate: float = Settings.false_alarm_rate,
    grid: "GridSource | None" = None,
    pmus: "PmuSource | None" = None,
    threads: int | None = None,
) -> Result:
    """Estimate the states of every generator in a recording. No estimate uses a later sample.

    Args:
        recording: A table, or a file that `read_recording` reads.
        machines: What `read_machines` returned, or one machine of it.
        filter: "guard", the paper's "ckf" or "rckf", or a baseline such as "ukf". A filter of
            your own is `function(recording, machine) -> DataFrame`, or "FILE.py:FUNCTION".
        huber_c: For rckf, the standardised residual above which a weight falls.
        as_printed: For rckf, divide residuals by their variance, as equation 41 is printed.
        weight: For rckf, a function from a standardised residual to a weight, in place of
            Huber's. 1 is full trust, and 0 leaves the value out.
        threshold: For ckf, rckf and the baselines, D_J of equation 42.
        calibration: Where D_J comes from if none is given: this many seconds at the start, in
            which there is no alarm, or a clean recording.
        process_noise: For the same filters, Q: a factor on the default, the variances that a
            sample adds to δ, ω, E'q and E'd, a 4 × 4 matrix, or "unscaled".
        measurement_noise: R: a factor on the default, or the variances of δ, ω, P and Q.
        members: The size of the ensemble of enkf or pf.
        seed: The seed of their random numbers.
        model: For ckf, rckf and the baselines, the paper's "two-axis" machine, which is the
            default, or the "full" one with saturation and damper windings, which guard runs.
        neighbours: For guard, check the generators against each other where three or more have
            shown that they move together.
        grid: The network, as a file or a case, through which the PMUs check each other.
        pmus: The file that places the PMUs other than the generators' own, or its tables as a
            list of dicts. The states are then in time order, with a row wherever a generator is
            determined, and a column `source`.
        false_alarm_rate: For guard, the share of clean samples that may be in alarm. The alarm is
            raised where the column `score` reaches −log₁₀ of it.
        threads: The most threads to use; by default one for each core.

    Raises:
        InputError: If the recording or an option cannot be used.
    """
    known = as_machines(machines)
    placement = placed(known, grid, pmus)
    meters = placement.meters if placement else known
    table = _as_recording(recording, meters)
    clean = None
    if isinstance(calibration, pd.DataFrame | str | PathLike):
        clean, calibration = [_as_recording(calibration, meters)], Settings.calibration
    settings = Settings(
        **chosen_filter(filter),
        huber_c=huber_c,
        as_printed=as_printed,
        weight=weight,
        threshold=threshold,
        calibration=calibration,
        process_noise=process_noise,
        measurement_noise=measurement_noise,
        members=members,
        seed=seed,
        model=model,
        neighbours=neighbours,
        false_alarm_rate=false_alarm_rate,
    )
    present = [known[name] for name in table["generator"].cat.categories if name in known]
    used = known if clean or placement else Machines(present, known.remarks, known.base_mva)
    pipeline = Pipeline(used, settings, threads=threads, placement=placement)
    if clean:
        pipeline.calibrate(clean)
    blocks: list[Block] = []
    pipeline.run_recording([table], [blocks.append])
    return Result(pipeline, *blocks)


def _as_recording(source: pd.DataFrame | str | PathLike[str], machines: Machines) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame) and {"time", *REQUIRED_CHANNELS} <= set(source.columns):
        # The filters check the order of the rows as they go, at no cost.
        table = conform(source, machines, "the recording")
        check_frame(table, "the recording")
        return table
    return read_recording(source, machines)
