"""The gap before an attack, its eased onset and its fading end."""

import numpy as np
import pytest

import rotorwatch as rw
from rotorwatch.lab.attacks.kinds import KINDS
from tests.estimation.recordings import during, noisy, steady, wrap
from tests.support import reference_machines

MACHINES, CLEAN = reference_machines("wscc9"), noisy(steady(12, speed=1.004))


@pytest.mark.parametrize(
    ("kind", "channel", "full"), [("bias", "p", 0.2), ("clock-step", "phi", 90)]
)
def test_the_offset_rises_and_falls_on_raised_cosines(kind, channel, full):
    hit = rw.attack(CLEAN, MACHINES, kind, strength=full, window=(2, 10), ease=2, fade=4)
    share = wrap(hit[channel] - CLEAN[channel]) / (np.radians(full) if channel == "phi" else full)
    at = np.interp([2, 2.5, 3, 4, 6, 8, 9, 10], CLEAN.time, share)
    np.testing.assert_allclose(at, [0, 0.1464, 0.5, 1, 1, 0.5, 0.1464, 0], atol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_takes_all_three(kind):
    options = {"strength": 1.0 if KINDS[kind].fill else 0.5, "window": (2, 10)}
    whole = rw.attack(CLEAN, MACHINES, kind, **options)
    shaped = rw.attack(CLEAN, MACHINES, kind, gap=1, ease=3, fade=3, **options)
    assert not during(shaped, 2, 3).any() and during(shaped, 1.9, 2).any()

    def harm(hit, *span):
        change = (hit.set_index("time")[["p", "phi"]] - CLEAN.set_index("time")[["p", "phi"]]).loc[
            slice(*span)
        ]
        return wrap(change).abs().fillna(1).sum(axis=None)

    for span in ((3, 3.3), (9.85, 9.99)):
        assert harm(shaped, *span) < 0.2 * harm(whole, *span)


@pytest.mark.parametrize("options", [{"gap": -1}, {"ease": 5, "fade": 5}, {"fade": np.nan}])
def test_they_must_fit_in_the_window(options):
    with pytest.raises(rw.InputError, match="fit in the window"):
        rw.attack(CLEAN, MACHINES, "bias", strength=0.1, window=(2, 10), **options)
