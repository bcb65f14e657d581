"""What every filter must do, however it is called."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rotorwatch as rw
from rotorwatch.analysis.episodes import EpisodeLog
from rotorwatch.estimation.catalogue import FILTERS
from rotorwatch.estimation.estimates import VALUE_COLUMNS
from rotorwatch.estimation.settings import Settings
from rotorwatch.pipeline.stages import Pipeline
from tests.estimation.recordings import during, observed

NUMBERS = list(VALUE_COLUMNS)
every_filter = pytest.mark.parametrize("filter", FILTERS)


@pytest.fixture(autouse=True)
def small_ensembles(monkeypatch):
    for name, kind in FILTERS.items():
        if kind.members:
            monkeypatch.setitem(FILTERS, name, kind._replace(members=16))


@pytest.fixture(scope="module")
def attacked():
    _, recording, machines = observed("wscc9", channels=("delta", "omega"))
    recording = rw.attack(recording[:1200], machines, "fdi", strength=0.1, window=(3, 5))
    recording.loc[700:760:7, "u"] = np.nan
    return recording, machines


def assert_same(one, other):
    np.testing.assert_array_equal(one[[*NUMBERS, "alarm"]], other[[*NUMBERS, "alarm"]])


@every_filter
def test_one_sample_at_a_time_gives_the_same_numbers(attacked, filter):
    recording, machines = attacked
    batch = rw.estimate(recording, machines, filter).states.query("generator == 'G2'")
    estimator = rw.Estimator(machines["G2"], filter)
    samples = recording.query("generator == 'G2'").drop(columns=["generator", "tampered"])
    stepped = pd.DataFrame([estimator.step(**sample) for sample in samples.to_dict("records")])
    assert_same(stepped, batch)
    assert list(stepped.cause) == list(batch.cause.astype(object).fillna(""))


@every_filter
@given(cut=st.integers(1, 1199))
def test_no_estimate_uses_a_later_sample(attacked, filter, cut):
    recording, machines = attacked
    whole = rw.estimate(recording, machines, filter).states
    assert_same(rw.estimate(recording[:cut], machines, filter).states, whole[:cut])


@every_filter
def test_pieces_threads_and_the_order_of_generators_change_nothing(filter):
    _, recording, machines = observed("ne68")
    recording = rw.attack(recording, machines, "dos", strength=0.8, window=(4, 6))
    whole = rw.estimate(recording, machines, filter, threads=1)
    by_generator = recording.sort_values("generator", kind="stable")
    assert_same(
        rw.estimate(by_generator, machines, filter, threads=3).states.sort_index(), whole.states
    )
    log, pieces = EpisodeLog(), []
    chunks = (recording[first : first + 1001] for first in range(0, len(recording), 1001))
    Pipeline(machines, Settings(filter)).run_recording(chunks, [lambda b: pieces.append(b.states)])
    assert_same(pd.concat(pieces), whole.states)
    for piece in pieces:
        log.add(piece)
    pd.testing.assert_frame_equal(log.table(), whole.alarms)


@every_filter
@given(seed=st.integers(0, 2**32 - 1), share=st.sampled_from([0.01, 0.2, 1.0]))
def test_any_values_give_finite_estimates_and_leave_other_generators_alone(
    attacked, filter, seed, share
):
    recording, machines = attacked
    random, wild = np.random.default_rng(seed), recording.copy()
    values = [np.nan, np.inf, -np.inf, 0, -1, 1e-300, 1e300, 1e9, 2.5, 0.01, 900]
    for channel in ("u", "phi", "p", "q", "delta", "omega", "tm", "ef", "frequency"):
        hit = (wild.generator == "G1") & (random.random(len(wild)) < share * random.random())
        wild.loc[hit, channel] = random.choice(values, hit.sum())
    states, others = rw.estimate(wild, machines, filter).states, recording.generator != "G1"
    assert np.isfinite(states[NUMBERS]).all(axis=None)
    assert (states.load_angle.abs() <= np.pi + 0.01).all()
    assert_same(states[others], rw.estimate(recording, machines, filter).states[others])


def test_timestamps_give_what_seconds_give(attacked):
    recording, machines = attacked
    stamps = pd.Timestamp("2024-03-01T12:00Z") + pd.to_timedelta(recording.time.round(2), "s")
    by_stamp = rw.estimate(recording.assign(time=stamps), machines)
    by_seconds = rw.estimate(recording, machines)
    np.testing.assert_allclose(by_stamp.states.delta, by_seconds.states.delta, atol=2e-3)
    assert by_stamp.alarms.start[0] == pd.Timestamp("2024-03-01T12:00:03Z")
    estimator = rw.Estimator(machines["G1"])
    for row in recording.assign(time=stamps)[:30:3].itertuples():
        state = estimator.step(row.time, row.u, row.phi, row.p, row.q)
    assert (state.time, state.delta) == (row.time, by_stamp.states.delta[27])


def test_episodes_name_the_span_channels_and_cause(attacked):
    result = rw.estimate(*attacked)
    assert list(result.alarms.generator) == ["G1", "G2", "G3"]
    episode = result.alarms.iloc[0]
    assert 3 <= episode.start <= 3.04 and 5 <= episode.end <= 6
    assert episode.samples == result.states.query("generator == 'G1'").alarm.sum()
    assert episode.channels == "p, q, delta, omega"
    assert "not consistent" in episode.cause
    assert result.states.cause[during(result.states, 0, 3)].isna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"filter": "gaurd"}, "Did you mean 'guard'"),
        ({"filter": "rckf", "huber_c": 0}, "above 0"),
        ({"filter": "ckf", "as_printed": True}, "belong to rckf"),
        ({"threshold": 1}, "belongs to ckf, rckf"),
        ({"filter": "ckf", "threshold": float("nan")}, "0 or more"),
        ({"threads": 0}, "1 or more"),
    ],
)
def test_options_that_make_no_sense_are_refused(attacked, options, message):
    with pytest.raises(rw.InputError, match=message):
        rw.estimate(*attacked, **options)


def test_a_refused_sample_leaves_the_estimator_as_it_was(attacked):
    one, other = (rw.Estimator(attacked[1]["G1"]) for _ in range(2))
    for estimator in (one, other):
        estimator.step(1.0, 1.04, 0.0, 0.7, 0.3)
    for time, u, message in (
        (0.5, 1, "backwards"),
        (np.nan, 1, "needs a time"),
        (2, "x", "numbers"),
    ):
        with pytest.raises(rw.InputError, match=message):
            one.step(time, u, 0.0, 0.7, 0.3)
    assert one.step(1.02, 1.04, 0.0, 0.7, None) == other.step(1.02, 1.04, 0.0, 0.7, np.nan)
