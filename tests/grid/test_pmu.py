import numpy as np
import pytest

from rotorwatch._base.errors import InputError
from rotorwatch.grid.pmu import measure
from rotorwatch.machine.parameters import Noise
from tests.support import reference_machines, reference_trace


def test_the_noise_is_the_papers_and_independent():
    truth = reference_trace("ne68")
    sizes = {"u": 1e-3, "phi": 0.001745, "p": 2e-3, "q": 2e-3, "delta": 0.0349, "omega": 1e-3}
    recording = measure(truth)
    assert list(recording) == ["time", "generator", *sizes]
    assert recording.phi.abs().max() <= np.pi
    error = np.sin(recording[list(sizes)] - truth[list(sizes)])
    np.testing.assert_allclose(error.std(), list(sizes.values()), rtol=0.03)
    assert abs(error.corr().to_numpy() - np.eye(6)).max() < 0.05
    assert abs(np.corrcoef(error.p[:500], error.p[500:1000])[0, 1]) < 0.15


def test_a_channels_noise_depends_on_the_seed_alone():
    truth = reference_trace("wscc9")
    alone = measure(truth[truth.generator == "G2"], channels=[], seed=5)
    assert list(alone) == ["time", "generator", "u", "phi", "p", "q"]
    assert (alone.q == measure(truth, seed=5).q[alone.index]).all()
    assert (alone.q != measure(truth, seed=6).q[alone.index]).all()


def test_a_machines_own_noise_and_the_factor_apply():
    truth = reference_trace("wscc9").query("generator == 'G1'")
    quiet = reference_machines("wscc9")["G1"].model_copy(update={"noise": Noise(p=1e-4)})
    recording = measure(truth, {"G1": quiet}, noise=2)
    assert (recording.p - truth.p).std() == pytest.approx(2e-4, rel=0.1)
    assert (recording.q - truth.q).std() == pytest.approx(4e-3, rel=0.1)


def test_frequency_follows_the_rotor_once_the_swings_have_died():
    truth = reference_trace("wscc9")
    recording = measure(truth, reference_machines("wscc9"), channels=["frequency"], noise=0)
    assert abs(recording.frequency - 60 * truth.omega)[truth.time > 18].max() < 2e-3


def test_an_unknown_channel_is_named():
    with pytest.raises(InputError, match="Did you mean 'omega'"):
        measure(reference_trace("wscc9"), channels=["omga"])
