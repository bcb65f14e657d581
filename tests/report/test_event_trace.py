import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rotorwatch.report.event_curves import BANDS, CURVES, Trace


def thinned(values, most, pieces=3):
    trace = Trace()
    for rows in np.array_split(np.arange(values.shape[1]), pieces):
        trace.add(rows / 60, values[:, rows])
        trace.thin(most)
    return trace


@given(st.integers(0, 1000), st.integers(3, 3000), st.integers(4, 200))
def test_each_span_holds_the_extremes_of_its_own_samples(seed, count, most):
    random = np.random.default_rng(seed)
    values = random.standard_cauchy((len(CURVES) + len(BANDS), count)).astype(np.float32)
    values[random.random(values.shape) < 0.1] = np.nan
    trace = thinned(values, most)
    assert len(trace) <= most
    assert trace.count.sum() == count
    starts = np.rint(trace.time[0] * 60).astype(int)
    np.testing.assert_array_equal(trace.high, np.fmax.reduceat(values, starts, axis=1))
    np.testing.assert_array_equal(
        trace.low, np.fmin.reduceat(values[: len(CURVES)], starts, axis=1)
    )


def test_an_event_keeps_its_detail_in_a_long_quiet_recording():
    values = np.zeros((len(CURVES) + len(BANDS), 100_000), np.float32)
    values[0, 50_000:50_200] = 30 * np.sin(np.arange(200) / 3)
    trace = thinned(values, 2000)
    during = (trace.time[0] * 60 > 50_005) & (trace.time[1] * 60 < 50_195)
    assert np.median(trace.count[during]) <= 2
    assert np.median(trace.count[~during]) > 30
