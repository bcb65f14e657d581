"""What a PMU reports of a true trajectory: its channels, filtered, with errors and seeded noise.

The low-pass filters follow the two classes of IEEE C37.118.1. Each is centred on its time stamp,
as the standard has it, so it delays nothing.
"""

import dataclasses
import math
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rotorwatch._base.errors import InputError, suggest
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.columns import CHANNELS, PAPER_NOISE, REQUIRED_CHANNELS
from rotorwatch.recording.samples import Floats, Samples, by_generator, random_stream, wrapped
from rotorwatch.recording.table import as_machines, check_table

IDEAL = "ideal"
CLASSES = (IDEAL, "P", "M")
GAUSSIAN = "gaussian"

_SAMPLES_PER_CYCLE = 8  # of the truth, which places a switching to within 1.3 ms
# An M-class filter passes a fifth of the reporting rate and stops half of it.
_M_CUTOFF = 1 / 3  # of the reporting rate
_M_LENGTH = 9.6  # reports

PAPER_CHANNELS = (*REQUIRED_CHANNELS, "delta", "omega")

# The paper takes Tm and Ef as exact. A PMU reports frequency to about a millihertz.
_DEFAULT_NOISE = PAPER_NOISE | {"tm": 0.0, "ef": 0.0, "frequency": 1e-3}
_LARGEST_RATIO_ERROR = 0.1  # anything above is a percentage
_LARGEST_PHASE_ERROR = 30.0  # degrees
_LONGEST_CORRELATION = 1e5  # s; beyond a day, noise is an offset
_UNEVEN = 0.06  # of an interval; times that were written with four decimals differ by less
_OTHER_RATE = 0.002  # relative; and the rate that they give is right to this


def samples_per_report(pmu: str, rate: float, frequency: float) -> int:
    """Return how many samples of the truth a filter needs for each report."""
    return 1 if pmu == IDEAL else math.ceil(_SAMPLES_PER_CYCLE * frequency / rate - 1e-6)


class Window(NamedTuple):
    """A filter's weights, and the samples between two of its reports."""

    weights: Floats
    stride: int

    def over(self, signal: NDArray[Any]) -> NDArray[Any]:
        """Report a signal that was steady before its start, and keeps its trend past its end."""
        half = len(self.weights) // 2
        padded = np.pad(signal, (half, 0), "edge")
        return self.within(np.pad(padded, (0, half), "reflect", reflect_type="odd"))

    def within(self, signal: NDArray[Any]) -> NDArray[Any]:
        """Report a signal that has half a window to spare at each end."""
        return sliding_window_view(signal, len(self.weights))[:: self.stride] @ self.weights


def window(pmu: str, rate: float, frequency: float, stride: int) -> Window:
    """Return a class's filter for `stride` samples a report."""
    if pmu == "P":
        cycle = stride * rate / frequency  # in samples; the triangle spans two
        weights = cycle - abs(np.arange(1 - math.ceil(cycle), math.ceil(cycle)))
    else:
        half = round(_M_LENGTH / 2 * stride)
        reports = np.arange(-half, half + 1) / stride
        weights = np.sinc(2 * _M_CUTOFF * reports) * np.hamming(len(reports))
    return Window(weights / weights.sum(), stride)


_UNFILTERED = Window(np.ones(1), 1)


def pmu_class(name: str) -> str:
    """Return "ideal", "P" or "M" for any usual spelling of it."""
    word = str(name).lower().replace("class", "").strip(" -_")
    for known in CLASSES:
        if word == known.lower():
            return known
    raise InputError(f"unknown PMU class '{name}'. Use one of: {', '.join(CLASSES)}.")


def noise_distribution_of(name: str) -> str:
    """Return "gaussian", "laplace", "cauchy" or Student's "tN" for any usual spelling of it."""
    word = re.sub(r"[\s_:=()]|student('?s)?-?", "", str(name).lower())
    word = {"normal": GAUSSIAN, "laplacian": "laplace"}.get(word, word)
    if word in (GAUSSIAN, "laplace", "cauchy"):
        return word
    student = re.fullmatch(r"t?([0-9]{1,6}(\.[0-9]+)?)", word)
    if student and float(student[1]) > 2:
        return f"t{student[1]}"
    raise InputError(
        f"unknown noise distribution '{name}'. Use gaussian, laplace, cauchy, or Student's t with "
        "more than 2 degrees of freedom, as in t3."
    )


@dataclasses.dataclass(frozen=True)
class Device:
    """A PMU with its instrument transformers. The defaults sample the truth as it is."""

    pmu: str = IDEAL
    rate: float | None = None  # reports a second; by default one for each sample of the truth
    noise_correlation: float = 0.0  # s
    ratio_error: float = 0.0  # standard deviations, for each instrument transformer
    phase_error: float = 0.0  # degrees
    noise_distribution: str = GAUSSIAN

    def __post_init__(self) -> None:
        noise_distribution_of(self.noise_distribution)
        if self.rate is not None and not 0 < self.rate < math.inf:
            raise InputError(f"the rate must be above 0 samples a second, not {self.rate:g}.")
        for what, value, largest, unit in (
            ("noise's correlation", self.noise_correlation, _LONGEST_CORRELATION, " s"),
            ("ratio error", self.ratio_error, _LARGEST_RATIO_ERROR, " (0.003 is 0.3 %)"),
            ("phase error", self.phase_error, _LARGEST_PHASE_ERROR, " degrees"),
        ):
            if not 0 <= value <= largest:
                raise InputError(f"the {what} must be 0 to {largest:g}{unit}, not {value:g}.")


_IDEAL_DEVICE = Device()


def measure(
    truth: pd.DataFrame,
    machines: Mapping[str, Machine] | None = None,
    *,
    channels: Iterable[str] = PAPER_CHANNELS,
    noise: float = 1.0,
    seed: int = 0,
    pmu: str = IDEAL,
    rate: float | None = None,
    noise_correlation: float = 0.0,
    ratio_error: float = 0.0,
    phase_error: float = 0.0,
    noise_distribution: str = GAUSSIAN,
) -> pd.DataFrame:
    """Return the recording that PMUs would make of a truth, with `phi` wrapped.

    It has u, phi, p and q, and the other `channels` that are named: by default the paper's
    shaft channels, delta and omega. The noise is `noise` times the machine's own
    standard deviations where it has any, and otherwise the paper's. A generator's noise depends
    only on its name, the channel and the seed.

    Args:
        machines: Needed for the channel "frequency", and for a `pmu` that filters.
        pmu: "P" or "M" passes the phasors and their noise through that class's filter.
        rate: Reports a second, which must divide the truth's rate. A filter is best fed a truth
            of eight samples a cycle; a coarser one is interpolated.
        noise_correlation: Seconds over which the noise's autocorrelation falls to 1/e.
        ratio_error: The standard deviation of each voltage and current transformer's ratio.
        phase_error: The same for its phase, in degrees. Both stay fixed through a recording.
        noise_distribution: "gaussian", or with heavy tails "laplace", Student's "t3" (any degrees
            of freedom above 2) or "cauchy". Cauchy noise has no standard deviation, and takes
            the stated one as its scale.
    """
    check_table(truth, "the truth")
    machines = None if machines is None else as_machines(machines)
    chosen = check_measurement([channels] if isinstance(channels, str) else channels, noise)
    device = Device(
        pmu_class(pmu), rate, noise_correlation, ratio_error, phase_error, noise_distribution
    )
    if machines is None and ("frequency" in chosen or device.pmu != IDEAL):
        what = "the channel 'frequency'" if "frequency" in chosen else "a PMU's filter"
        raise InputError(f"{what} needs the machines, for their rated frequency.")
    needed = [channel for channel in chosen if channel != "frequency"]
    columns = {channel: np.empty(len(truth)) for channel in chosen}
    reported = np.zeros(len(truth), bool)
    for name, rows, samples in by_generator(truth, needed, "the truth"):
        machine = None if machines is None else _machine_of(name, machines, truth, rows)
        measured = measure_one(samples, name, machine, chosen, noise, seed, device)
        rows = rows[:: _stride(samples["time"], device)]
        reported[rows] = True
        for channel, column in columns.items():
            column[rows] = measured[channel]
    keys = [key for key in ("time", "generator") if key in truth]
    recording = truth[keys].assign(**columns)
    if rate is not None:
        recording = recording[reported].reset_index(drop=True)
    recording.attrs = {}
    return recording


def _machine_of(
    name: str, machines: Mapping[str, Machine], truth: pd.DataFrame, rows: NDArray[np.intp]
) -> Machine:
    """Return the machine. A PMU on a branch has no rotor, and takes only the rated frequency."""
    if name not in machines and "delta" in truth and truth["delta"].iloc[rows].isna().all():
        return next(iter(machines.values())).model_copy(update={"noise": None})
    return machines[name]


def check_measurement(channels: Iterable[str], noise: float) -> tuple[str, ...]:
    """Return the channels of the recording in their usual order."""
    if not 0 <= noise < math.inf:
        raise InputError(f"the noise is a factor of 0 or more, not {noise:g}.")
    named = {channel.strip().lower() for channel in channels}
    for channel in sorted(named - set(CHANNELS)):
        raise InputError(f"unknown channel '{channel}'. {suggest(channel, CHANNELS)}")
    return tuple(c for c in CHANNELS if c in named or c in REQUIRED_CHANNELS)


def measure_one(
    truth: Samples,
    name: str,
    machine: Machine | None,
    channels: Collection[str],
    noise: float,
    seed: int,
    device: Device = _IDEAL_DEVICE,
) -> Samples:
    """Measure one generator."""
    stride = _stride(truth["time"], device)
    exact = {column: values[::stride] for column, values in truth.items()}
    time, shaping, filtered = exact["time"], _UNFILTERED, Samples()
    interval = (time[-1] - time[0]) / max(len(time) - 1, 1) if len(time) else 0.0
    if machine and device.pmu != IDEAL and len(time) > 1:
        filtered, shaping = _filtered(truth, stride, 1 / interval, machine, device.pmu)
        exact |= filtered
    elif machine and "frequency" in channels:
        exact["frequency"] = machine.frequency + _slip_frequency(exact)
    if device.ratio_error or device.phase_error:
        exact |= _through_instruments(exact, device, random_stream(seed, name, "instruments"))
    memory = math.exp(-interval / device.noise_correlation) if device.noise_correlation else 0.0
    measured, distribution = {"time": time}, noise_distribution_of(device.noise_distribution)
    for channel in channels:
        given = getattr(machine.noise, channel) if machine and machine.noise else None
        deviation = noise * (_DEFAULT_NOISE[channel] if given is None else given)
        through = shaping if channel in filtered else _UNFILTERED
        draws = _unit_noise(random_stream(seed, name, channel), len(time), through, memory)
        if distribution != GAUSSIAN:
            draws *= _tail_factors(
                random_stream(seed, name, f"{channel} tails"), len(time), distribution
            )
        measured[channel] = exact[channel] + deviation * draws
    measured["u"] = abs(measured["u"])
    measured["phi"] = wrapped(measured["phi"])
    return measured


def _stride(time: Floats, device: Device) -> int:
    """Return how many samples of the truth there are to a report."""
    if len(time) < 2 or (device.rate is None and device.pmu == IDEAL):
        return 1
    interval = (time[-1] - time[0]) / (len(time) - 1)
    if not interval > 0 or abs(np.diff(time) / interval - 1).max() > _UNEVEN:
        raise InputError("a PMU's filter and its rate need a truth of evenly spaced samples.")
    samples = 1 / (interval * device.rate) if device.rate else 1.0
    if round(samples) < 1 or abs(samples / round(samples) - 1) > _OTHER_RATE:
        raise InputError(
            f"the truth has {1 / interval:.6g} samples a second, which is no multiple of the "
            f"rate {device.rate:g}. Simulate it at such a multiple."
        )
    return round(samples)


def _filtered(
    truth: Samples, stride: int, rate: float, machine: Machine, pmu: str
) -> tuple[Samples, Window]:
    """Return the channels that come from the filtered voltage and current, and the filter."""
    voltage = truth["u"] * np.exp(1j * truth["phi"])
    current = _over(truth["p"] + 1j * truth["q"], voltage).conj()
    finer = math.ceil(samples_per_report(pmu, rate, machine.frequency) / stride)
    if finer > 1:
        between = np.arange((len(voltage) - 1) * finer + 1) / finer
        voltage, current = (np.interp(between, np.arange(len(z)), z) for z in (voltage, current))
    shaping = window(pmu, rate, machine.frequency, stride * finer)
    slope = np.gradient(voltage) * shaping.stride * rate
    reports = len(truth["u"][::stride])
    voltage, current, slope = (shaping.over(z)[:reports] for z in (voltage, current, slope))
    power = voltage * current.conj()
    frequency = machine.frequency + _over(slope, voltage).imag / (2 * math.pi)
    phasors = {"u": abs(voltage), "phi": np.angle(voltage), "p": power.real, "q": power.imag}
    return phasors | {"frequency": frequency}, shaping


def _over(value: NDArray[Any], voltage: NDArray[Any]) -> NDArray[Any]:
    return np.divide(value, voltage, out=np.zeros_like(voltage), where=voltage != 0)


def _through_instruments(exact: Samples, device: Device, random: np.random.Generator) -> Samples:
    ratios = 1 + device.ratio_error * random.standard_normal(2)  # of the voltage and the current
    phases = math.radians(device.phase_error) * random.standard_normal(2)
    power = (exact["p"] + 1j * exact["q"]) * ratios.prod() * np.exp(1j * (phases[0] - phases[1]))
    voltage = {"u": exact["u"] * ratios[0], "phi": exact["phi"] + phases[0]}
    return voltage | {"p": power.real, "q": power.imag}


def _unit_noise(random: np.random.Generator, count: int, through: Window, memory: float) -> Floats:
    """Return noise of unit variance, which keeps `memory` of itself a report before its filter."""
    if through is _UNFILTERED and not memory:
        return random.standard_normal(count)
    weights, kept = through.weights, memory ** (1 / through.stride)
    draws = random.standard_normal(max(count - 1, 0) * through.stride + len(weights))
    if kept:
        from scipy.signal import lfilter

        draws[1:] *= math.sqrt(1 - kept**2)  # the first draw starts it at its full variance
        draws = lfilter([1.0], [1.0, -kept], draws)
    lags = abs(np.arange(1 - len(weights), len(weights)))
    variance = np.correlate(weights, weights, "full") @ kept**lags
    return through.within(draws)[:count] / math.sqrt(variance)


def _tail_factors(random: np.random.Generator, count: int, distribution: str) -> Floats:
    """Return a factor for each report that turns Gaussian noise into this distribution.

    All three are scale mixtures of Gaussians. The factors come after the PMU's filter, which
    would otherwise average the tails away.
    """
    if distribution == "laplace":
        return np.sqrt(random.standard_exponential(count))
    if distribution == "cauchy":
        return 1 / np.sqrt(random.chisquare(1, count))
    freedom = float(distribution[1:])
    return np.sqrt((freedom - 2) / random.chisquare(freedom, count))


def _slip_frequency(truth: Samples) -> np.ndarray:
    """Return the rate of the voltage's angle since the sample before, in hertz."""
    turns = wrapped(np.diff(truth["phi"])) / (2 * math.pi)
    return np.concatenate([[0.0], turns / np.diff(truth["time"])])
