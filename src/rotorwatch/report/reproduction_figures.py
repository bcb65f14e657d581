"""The figures of a reproduction: each case's network, and each scenario's estimates."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from rotorwatch.lab.reproduction import GENERATOR, RATE, Trace
from rotorwatch.network.admittance import Network
from rotorwatch.network.cases import Case
from rotorwatch.recording.samples import Floats
from rotorwatch.report import style

_ROUNDS = 150  # of stress majorisation; the packaged cases have stopped moving by then
_TRIES = 16  # drawings from different starts, of which the clearest is kept
_JITTER = 0.7  # branch lengths by which the starts differ
_LOCALITY = 2  # the power of their distance by which far buses count less than near ones
_SMALL = 20  # buses, up to which the symbols are drawn larger

_SMOOTHING = 0.2  # s over which an error is averaged, so that its zero crossings do not hide it
_HEADROOM = 0.3  # of the truth's range, above and below it


@style.styled()
def network_figure(case: Case, faulted_bus: int, attacked: str) -> Figure:
    """Draw the buses and branches, with the fault and the generator under attack."""
    network = Network(case)
    at = dict(zip(network.buses, _layout(network), strict=True))
    small = len(at) <= _SMALL
    size, font = (520, 10) if small else (210, 7)
    figure = Figure(figsize=(7.6, 5.2) if small else (11, 7.5), layout="constrained")
    axes = figure.subplots()
    branches = [(at[line.from_bus], at[line.to_bus]) for line in case.branches]
    axes.add_collection(LineCollection(branches, colors=style.FAINT, zorder=1))
    names = {machine.bus: machine.name for machine in case.generator}
    victim = case.machines()[attacked].bus
    loaded = {load.bus for load in case.loads}
    for label, buses, marker, fill in (
        ("bus", at.keys() - loaded - names.keys(), "s", "white"),
        ("bus with load", loaded - names.keys(), "s", "#dddddd"),
        ("generator", names.keys() - {victim}, "o", "#cfe6f5"),
        ("generator under attack", {victim}, "o", "#f6b9a0"),
    ):
        x, y = np.array([at[bus] for bus in at if bus in buses]).reshape(-1, 2).T
        area = size * (2.6 if marker == "o" else 1)
        axes.scatter(x, y, s=area, c=fill, marker=marker, edgecolors=style.INK, lw=0.7, label=label)
    x, y = at[faulted_bus]
    axes.scatter(x, y, s=2.8 * size, c="none", edgecolors=style.ATTACK, lw=2, label="fault")
    for bus, (x, y) in at.items():
        text = f"{names[bus]}\n{bus}" if bus in names else str(bus)
        axes.text(x, y, text, ha="center", va="center", size=font, linespacing=0.95)
    axes.margins(0.1 if small else 0.04)
    axes.set_axis_off()
    figure.suptitle(case.title, x=0.01, ha="left", size=11)
    figure.legend(loc="outside lower center", ncols=5, markerscale=0.35 if small else 0.55)
    return figure


def _layout(network: Network) -> Floats:
    """Place the buses so that distance on the page follows the number of branches between them."""
    from scipy.sparse.csgraph import shortest_path

    hops = shortest_path(abs(network.admittance(network.case.branches)), unweighted=True)
    ends = np.argwhere(np.triu(hops == 1))
    drawings = (_relaxed(hops, np.random.default_rng(seed)) for seed in range(_TRIES))
    return max(drawings, key=lambda points: _clearance(points, ends))


def _clearance(points: Floats, ends: np.ndarray) -> float:
    """Return how near a bus comes to a branch that is not its own, and so seems to be on it."""
    start, along = points[ends[:, 0]], points[ends[:, 1]] - points[ends[:, 0]]
    offset = points[:, None] - start
    share = ((offset * along).sum(axis=2) / (along**2).sum(axis=1)).clip(0, 1)
    distance = np.linalg.norm(offset - share[..., None] * along, axis=2)
    distance[ends.T, np.arange(len(ends))] = np.inf
    return distance.min()


def _relaxed(hops: Floats, random: np.random.Generator) -> Floats:
    centring = np.eye(len(hops)) - 1 / len(hops)
    values, vectors = np.linalg.eigh(-0.5 * centring @ hops**2 @ centring)
    points = vectors[:, :-3:-1] * np.sqrt(values[:-3:-1])
    points = points + random.normal(0, _JITTER, points.shape)
    weights = np.divide(1, hops**_LOCALITY, out=np.zeros_like(hops), where=hops > 0)
    spread = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(_ROUNDS):
        apart = np.linalg.norm(points[:, None] - points, axis=2) + np.eye(len(hops))
        pull = weights * hops / apart
        points = spread @ (np.diag(pull.sum(axis=1)) - pull) @ points
    return points


@style.styled()
def scenario_figure(trace: Trace, state: str) -> Figure:
    """Draw it. The upper axis fits the truth, so a filter that runs away leaves the panel."""
    figure = Figure(figsize=(7.6, 5.2))
    margins = {"left": 0.115, "right": 0.98, "top": 0.875, "bottom": 0.09, "hspace": 0.1}
    above, below = figure.subplots(2, sharex=True, height_ratios=(3, 2), gridspec_kw=margins)
    time, truth = trace.truth["time"], trace.truth[state]
    low, high = truth.min() - _HEADROOM * np.ptp(truth), truth.max() + _HEADROOM * np.ptp(truth)
    above.plot(time, trace.recording[state], ".", color="#c4c4c4", markersize=2, label="received")
    for name, estimates in trace.estimates.items():
        look = {"color": style.FILTER_COLOURS[name], "linestyle": "--" if name == "bound" else "-"}
        above.plot(time, estimates[state], label=name, linewidth=1, **look)
        below.plot(time, running_rms(estimates[state] - truth), **look)
        if name == "ckf":
            _note_departure(above, estimates[state], low, high)
    above.plot(time, truth, color=style.INK, linestyle=":", label="truth")
    above.set(ylabel=style.STATE_LABELS[state], ylim=(low, high))
    unit = "rad" if state == "delta" else "pu"
    below.set(xlabel="Time (s)", ylabel=f"Error ({unit}), {_SMOOTHING:g} s RMS", yscale="log")
    style.plain_log_ticks(below.yaxis)
    start, end = trace.system.window
    for axes in (above, below):
        style.shade(axes, [(start, end - start)])
    title = (
        f"{trace.system.title}, {GENERATOR}, {trace.scenario.name}: {trace.scenario.description}"
    )
    figure.suptitle(f"{title} (shaded)", x=margins["left"], ha="left", size=11)
    above.legend(
        loc="lower left", bbox_to_anchor=(-0.01, 1), ncols=7, columnspacing=1.2, markerscale=3
    )
    return figure


def running_rms(error: Floats) -> Floats:
    """Return the RMS of an error up to each sample, so that it cannot rise before its cause."""
    weights = np.ones(round(_SMOOTHING * RATE))
    with np.errstate(over="ignore"):
        total = np.convolve(error**2, weights)[: len(error)]
    return np.sqrt(total / np.minimum(np.arange(1, len(error) + 1), len(weights)))


def _note_departure(axes: Axes, estimate: Floats, low: float, high: float) -> None:
    least, most = np.nanmin(estimate), np.nanmax(estimate)
    if least < low or most > high:
        axes.text(
            0.99,
            0.97,
            f"ckf leaves the panel: it spans {least:.4g} to {most:.4g}",
            color=style.FILTER_COLOURS["ckf"],
            ha="right",
            va="top",
            transform=axes.transAxes,
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 2},
        )
