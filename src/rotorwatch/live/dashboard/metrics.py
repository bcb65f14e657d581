"""A watcher's state in Prometheus's text format."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.process_collector import ProcessCollector
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from rotorwatch.live.events import CONDITION, OSCILLATION, topic_of
from rotorwatch.live.inbox import BOUNDS
from rotorwatch.live.status import ALARM, DECIMALS, STALE, UNWATCHED, Status
from rotorwatch.live.watcher import Watcher

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_BUCKETS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.5, 1.0, 5.0, BOUNDS[-1])  # s
_ESCAPES = str.maketrans({"\\": r"\\", "\n": r"\n", '"': r"\""})  # in a label's value
# The name, the key in a generator's status, and the help. A stale estimate is not given.
_ESTIMATES = (
    ("load_angle_radians", "load_angle", "Rotor angle from the terminal voltage."),
    ("rotor_angle_std_radians", "delta_std", "Standard deviation of the rotor angle."),
    ("load_angle_total_std_radians", "load_angle_total_std", "The load angle's, with tolerances."),
    ("speed_per_unit", "omega", "Rotor speed."),
)
_COUNTS = (
    ("samples", "samples", "Samples estimated."),
    ("alarms", "alarms", "Alarms started."),
    ("disturbances", "disturbances", "Real disturbances, which are no alarms."),
)


class _Collector(Collector):
    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        overview = self._status.overview()
        sources = overview["sources"]
        for kind, name, key, text in (
            (GaugeMetricFamily, "source_connected", "connected", "1 while the link is open."),
            (CounterMetricFamily, "connections", "connections", "Links opened."),
            (CounterMetricFamily, "frames", "frames", "Data frames estimated."),
        ):
            yield _family(kind, name, text, ["source"], {(s["address"],): s[key] for s in sources})
        faults = {(s["address"], f): count for s in sources for f, count in s["faults"].items()}
        text = "Frames that were lost, left out or reordered."
        yield _family(CounterMetricFamily, "frame_faults", text, ["source", "fault"], faults)
        lost = {(name,): count for name, count in overview["lost_lines"].items()}
        yield _family(CounterMetricFamily, "lost_lines", "Lines not written.", ["output"], lost)
        queued = {(): overview["queued_frames"]}
        yield _family(GaugeMetricFamily, "queued_frames", "Frames that wait.", [], queued)
        if "doubted_sites" in overview:
            doubted = {(site["name"],): 1 for site in overview["doubted_sites"]}
            text = "1 for each site that other PMUs doubt, while they do."
            yield _family(GaugeMetricFamily, "site_doubted", text, ["site"], doubted)
        yield from _of_machines(self._status.watcher)
        latency = self._status.watcher.latency
        within = dict(zip(BOUNDS, latency.cumulative(), strict=True))
        yield HistogramMetricFamily(
            "rotorwatch_latency_seconds",
            "From a frame's arrival to its estimates.",
            buckets=[(floatToGoString(bound), within[bound]) for bound in _BUCKETS],
            sum_value=latency.total,
        )


def _of_machines(watcher: Watcher) -> Iterator[Metric]:
    """Yield the families about conditions and oscillations, which are no alarms."""
    events = list(watcher.events.open.values())
    going_on = {(e["generator"], e["kind"]): 1 for e in events if topic_of(e) == CONDITION}
    text = "1 for each condition of a machine, while it lasts."
    yield _family(GaugeMetricFamily, "condition", text, ["generator", "kind"], going_on)
    sizes = {
        (f"{e['frequency']:.2f}", e["source"] or "", e["loop"] or ""): e["mw"]
        for e in events
        if topic_of(e) == OSCILLATION
    }
    text, labels = (
        "Each sustained oscillation's amplitude as it was raised.",
        ["hertz", "source", "loop"],
    )
    yield _family(GaugeMetricFamily, "oscillation_megawatts", text, labels, sizes)
    started = {(kind,): count for kind, count in watcher.conclusions.started.items()}
    text = "Conditions and oscillations started."
    yield _family(CounterMetricFamily, "machine_events", text, ["kind"], started)


def _family(
    kind: type[GaugeMetricFamily | CounterMetricFamily],
    name: str,
    text: str,
    labels: list[str],
    values: Mapping[Any, float],
) -> Metric:
    family = kind(f"rotorwatch_{name}", text, labels=labels)
    for label_values, value in values.items():
        family.add_metric(label_values, value)
    return family


def _by_generator(status: Status) -> Iterator[str]:
    """Yield the text of each family that has a line for every generator.

    The client library takes 15 µs a line, which for a large fleet is many frames' time.
    """
    columns = status.generator_columns()
    state = columns["state"]
    labels = np.array(
        [f'{{generator="{n.translate(_ESCAPES)}"}} ' for n in columns["name"]], object
    )

    def family(kind: str, name: str, text: str, values: np.ndarray, shown: Any) -> str:
        name, numbers = f"rotorwatch_{name}", values[shown].astype(float).tolist()
        lines = map(f"{name}{{}}{{}}\n".format, labels[shown], numbers)
        return f"# HELP {name} {text}\n# TYPE {name} {kind}\n{''.join(lines)}"

    watched, stale, everyone = state != UNWATCHED, state == STALE, slice(None)
    text = "1 for a generator that is refused, or in no stream."
    yield family("gauge", "unwatched", text, ~watched, everyone)
    text = "1 while a stream carries the generator, but its channels cannot be read."
    yield family("gauge", "refused", text, columns["refused"], everyone)
    text = "1 while the data is not trusted or not coming."
    yield family("gauge", "alarm", text, stale | (state == ALARM), watched)
    yield family("gauge", "stale", "1 while no data is coming, or it comes late.", stale, watched)
    for name, key, text in _ESTIMATES:
        is_known = watched & ~stale & np.isfinite(columns[key])
        yield family("gauge", name, text, columns[key].round(DECIMALS), is_known)
    for name, key, text in _COUNTS:
        yield family("counter", f"{name}_total", text, columns[key], watched)


def metrics_text(status: Status) -> bytes:
    """Return the metrics now, with those of the process where the system gives them."""
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Collector(status))
    return "".join(status.between_frames(_by_generator(status))).encode() + generate_latest(
        registry
    )
