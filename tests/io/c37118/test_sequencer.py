from collections import Counter
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rotorwatch.io.c37118.config import Config, Station
from rotorwatch.io.c37118.data_frames import Layout
from rotorwatch.io.c37118.frames import Frame, FrameType
from rotorwatch.io.c37118.stream import Sequencer, Timed

LAYOUT = Layout(Config((Station("A", 1, ()),), rate=50))
STEP = 20_000


def timed(step, arrival, content=None):
    body = str(step if content is None else content).encode()
    return Timed(step * STEP, arrival, Frame(FrameType.DATA, 1, 0, 0, body), LAYOUT)


def run(steps, *, distinct=False):
    counts = Counter()
    sequencer, released = Sequencer(counts), []
    for number, step in enumerate(steps):
        released += sequencer.push(timed(step, number / 50, number if distinct else None))
        released += sequencer.expire(number / 50)
    released += sequencer.finish()
    jumps = [round(frame.jump, 6) for frame in released if frame.jump]
    return [frame.time // STEP for frame in released], dict(+counts), jumps


def test_frames_in_order_are_never_held():
    sequencer = Sequencer(Counter())
    assert all(len(sequencer.push(timed(step, step / 50))) == 1 for step in range(100))


@pytest.mark.parametrize(
    ("steps", "released", "counts"),
    [
        ([0, 1, 1, 2, 0, 1, 2, 3], [0, 1, 2, 3], {"repeated": 4}),
        ([0, 2, 3, 1, 4], [0, 1, 2, 3, 4], {"reordered": 1}),
        ([0, 3, 4], [0, 3, 4], {"missing": 2}),
        ([0, *range(5, 20), 1, 2, 3, 4, 20], [0, *range(5, 21)], {"missing": 4, "late": 4}),
        ([0, 1, 10**7, 3, 4], [0, 1, 3, 4], {"mistimed": 1, "missing": 1}),
        ([500, 501, 3, 502], [500, 501, 502], {"mistimed": 1}),
    ],
)
def test_faults_of_order(steps, released, counts):
    assert run(steps) == (released, counts, [])


def test_a_stamp_a_little_ahead_does_not_make_the_true_frames_late():
    released, counts, _ = run([0, 1, 40, *range(2, 60)], distinct=True)
    assert released == list(range(60))
    assert counts["mistimed"] == 1


@pytest.mark.parametrize("jump", [-3600, -1, 3600])
def test_a_clock_that_jumps_is_followed_and_loses_no_frame(jump):
    steps = [*range(100), *range(100 + 50 * jump, 120 + 50 * jump)]
    assert run(steps, distinct=True) == (steps, {}, [jump])


def test_an_outage_is_not_a_jump():
    counts = Counter()
    sequencer = Sequencer(counts)
    released = [f for step in (0, 500, 501, 502) for f in sequencer.push(timed(step, step / 50))]
    assert [frame.jump for frame in released] == [0] * 4
    assert counts["missing"] == 499


@given(st.lists(st.integers(-400, 400), max_size=80), st.booleans())
def test_time_only_runs_backwards_at_a_jump_and_every_frame_is_accounted_for(steps, distinct):
    released, counts, jumps = run(steps, distinct=distinct)
    assert sum(b <= a for a, b in pairwise(released)) <= len(jumps)
    dropped = sum(counts.get(key, 0) for key in ("repeated", "late", "mistimed"))
    assert len(released) + dropped == len(steps)
