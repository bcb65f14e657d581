from functools import cache

import numpy as np
import pytest

import rotorwatch as rw
from tests.io.event import assert_is_event, event, machines
from tests.io.layouts import LAYOUTS


@cache
def native_estimates(name):
    return rw.estimate(event(name), machines(name)).states


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_holds_the_same_event(layout, tmp_path):
    write, names, tolerance = LAYOUTS[layout]
    recording = rw.read_recording(write(tmp_path), machines(*names))
    assert_is_event(recording, *names, tolerance=tolerance)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_estimates(layout, tmp_path):
    write, names, _ = LAYOUTS[layout]
    states = rw.estimate(write(tmp_path), machines(*names)).states
    assert not states["alarm"].any()
    for name in names:
        own = states[states["generator"] == name].drop_duplicates("time")
        # The coarsest formats round time to a millisecond, and values to 16 bits.
        for state, tolerance in (("load_angle", 2e-3), ("omega", 2e-4), ("eq_prime", 2e-3)):
            np.testing.assert_allclose(own[state], native_estimates(name)[state], atol=tolerance)
