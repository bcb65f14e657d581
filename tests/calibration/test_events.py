import numpy as np
import pandas as pd
import pytest

from rotorwatch.calibration.events import MOST_EVENTS, Material
from rotorwatch.calibration.signals import segment_edges
from tests.calibration.units import true_machine


def rows(seconds, swings=(), rate=60, seed=0):
    time = np.arange(round(seconds * rate)) / rate
    noise = np.random.default_rng(seed).normal(0, 1e-4, (4, len(time)))
    p = 0.8 + sum(
        0.1 * (time > at) * np.exp(-abs(time - at)) * np.sin(8 * (time - at)) for at in swings
    )
    values = dict(zip(("u", "phi", "p", "q"), noise + np.vstack([1, 0, 0, 0.2]), strict=True))
    return pd.DataFrame(values | {"time": time, "p": p + noise[2], "alarm": 0})


def gathered(*recordings):
    material = Material(true_machine())
    for number, recording in enumerate(recordings):
        material.add(f"file {number}", recording)
    return material


def spans(material):
    return sorted((s.rows["time"].iloc[0], s.rows["time"].iloc[-1]) for s in material.stretches)


def test_a_long_recording_gives_a_stretch_around_each_disturbance():
    (start, end), (later, last) = spans(gathered(rows(900, swings=[100, 700])))
    assert 85 < start < 99 and 110 < end < 140
    assert 685 < later < 699 and 710 < last < 740


def test_the_number_of_events_is_bounded():
    material = gathered(rows(1000, swings=range(20, 1000, 60), rate=20))
    assert len(material.stretches) == MOST_EVENTS
    assert "largest disturbances" in material.remarks[0]


def test_samples_in_alarm_and_just_before_it_are_left_out():
    recording = rows(30, swings=[5])
    recording.loc[recording["time"].between(15, 20), "alarm"] = 1
    assert spans(gathered(recording)) == [(0, pytest.approx(14.7, abs=0.03))]


def test_a_short_alarm_or_a_spike_does_not_cut_an_event():
    recording = rows(30, swings=[5])
    recording.loc[600:602, "alarm"] = 1
    recording.loc[900, "u"] += 0.1
    (stretch,) = gathered(recording).stretches
    assert set(recording.index) - set(stretch.rows.index) == {600, 601, 602, 900}


@pytest.mark.parametrize(("lost", "events"), [((5.0, 5.12), 1), ((6.0, 6.06), 0), ((2.0, 2.12), 0)])
def test_nothing_is_played_across_a_gap_in_which_a_disturbance_begins(lost, events):
    recording = rows(30, swings=[5])
    material = gathered(recording[~recording["time"].between(*lost)])
    ((start, _),) = spans(material)
    assert (start > 5) == len(material.warnings) == events
    assert "frames are lost in 1 place" in material.remarks[0]


def test_the_corner_of_a_fault_is_no_spike():
    recording = rows(30, swings=[5])
    recording.loc[900:904, "u"] -= 0.5
    recording.loc[904, "p"] += 0.05
    assert len(gathered(recording).stretches[0].rows) == len(recording)


def test_an_event_ends_before_the_breaker_opens():
    recording = rows(30, swings=[5])
    recording.loc[recording["time"] >= 20, ["p", "q"]] = 0.001
    ((_, end),) = spans(gathered(recording))
    assert 19 < end < 19.9


def test_a_second_export_of_an_event_counts_once():
    recording = rows(30, swings=[5])
    material = gathered(recording, recording[:1200], rows(30, swings=[5], seed=1))
    assert [stretch.source for stretch in material.stretches] == ["file 0", "file 2"]


@pytest.mark.parametrize(
    ("recording", "words"),
    [
        (rows(30), "quiet"),
        (rows(30).assign(p=np.random.default_rng(0).normal(0.8, 0.01, 1800)), "quiet"),
        (rows(1, swings=[0.5]), "less than 2 s"),
        (rows(30, swings=[5]).assign(q=np.nan), "less than 2 s"),
        (rows(30, swings=[5], rate=2), "too few"),
        (rows(30, swings=[5]).assign(alarm=np.arange(1800) > 600), "67 % of the samples"),
        (rows(30, swings=[20]).assign(alarm=np.arange(1800) > 1190), "disturbance are in alarm"),
        (rows(30, swings=[5]).assign(u=1.73), "'kv'"),
        (rows(30, swings=[5]).assign(p=8.0), "'mva'"),
        (rows(30).assign(p=0.001, q=0.0), "breaker is open"),
    ],
)
def test_a_recording_with_no_event_says_why(recording, words):
    material = gathered(recording)
    assert not material.stretches
    assert words in material.unusable[0]


def test_segments_are_short_only_where_the_signal_moves():
    recording = rows(30, swings=[10])
    edges = segment_edges(recording[["p", "q"]].to_numpy(), 100)
    assert (edges[0], edges[-1], len(edges)) == (0, len(recording), 101)
    assert np.diff(edges)[edges[1:] <= 540].min() > 60
    assert np.diff(edges)[(edges[:-1] >= 605) & (edges[1:] < 660)].max() < 12
