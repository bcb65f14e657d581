"""Keep the samples of the largest event in the grid, on which `verdict` tests the machine data."""

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch._base.compiled.intrinsics import copy_record
from rotorwatch.estimation.guard.innovation import norm
from rotorwatch.estimation.rows import Sample
from rotorwatch.models.angles import wrap
from rotorwatch.models.records import floats

Event = dict[str, NDArray[np.float64]]  # the time, and the channels

FIELDS = ("interval", "u", "phi", "p", "q", "tm", "ef")
_LENGTH, _LEAD = 160, 24  # samples in all, and before the event: a few swings, and a start
_SPACING = 1 / 70  # s; faster samples are skipped, or too little time would fit
_SHORTEST = 2 * _LEAD  # samples; fewer say too little

_RING = np.dtype(
    [
        *floats("size"),  # pu²: the most by which the power left its value before the event
        *[(name, np.int64) for name in ("written", "first")],
        ("samples", np.float32, (_LENGTH, len(FIELDS))),
    ]
)
EXCERPT = np.dtype(
    [("ring", _RING), ("best", _RING), ("before", np.complex128), *floats("time is_open")]
)


@inline
def keep_sample(excerpt: Record, sample: Sample, is_event: bool) -> None:
    """Take a believed sample, in which an event may begin."""
    ring = excerpt.ring
    if is_event and not excerpt.is_open and ring.written >= _LEAD // 3:
        ring.first, ring.size, excerpt.is_open = max(ring.written - _LEAD, 0), 0.0, True
        start = ring.samples[ring.first % _LENGTH]
        excerpt.before = complex(start[3], start[4])
    if 0 <= sample.time - excerpt.time < _SPACING and ring.written:
        return
    interval = sample.time - excerpt.time
    values = (interval, sample.u, wrap(sample.phi), sample.p, sample.q, sample.tm, sample.ef)
    for k in range(len(values)):
        ring.samples[ring.written % _LENGTH, k] = values[k]
    ring.written, excerpt.time = ring.written + 1, sample.time
    if excerpt.is_open:
        size = norm(complex(sample.p, sample.q) - excerpt.before)
        ring.size = size if size > ring.size else ring.size
        if ring.written - ring.first == _LENGTH:
            end_excerpt(excerpt)


@routine
def end_excerpt(excerpt: Record) -> None:
    """Break the run of samples, and keep its event if that is the largest so far."""
    ring = excerpt.ring
    if excerpt.is_open and ring.written - ring.first > _SHORTEST and ring.size > excerpt.best.size:
        copy_record(excerpt.best, ring)
    ring.written, ring.size, excerpt.is_open = 0, 0.0, False


def largest_event(excerpt: np.void, least: float) -> Event | None:
    """Return the largest event, finished or not, if it moved the power by `least` pu or more."""
    rings = [excerpt["best"], excerpt["ring"]]
    whole = [r for r in rings if r["size"] > least**2 and r["written"] - r["first"] > _SHORTEST]
    if not whole:
        return None
    ring = max(whole, key=lambda r: r["size"])
    rows = ring["samples"][np.arange(ring["first"], ring["written"]) % _LENGTH].astype(np.float64)
    columns = dict(zip(FIELDS, rows.T, strict=True))
    intervals = columns.pop("interval")
    return columns | {"time": np.concatenate([[0.0], np.cumsum(intervals[1:])])}
