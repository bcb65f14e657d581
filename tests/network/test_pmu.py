import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rotorwatch._base.errors import InputError
from rotorwatch.models.parameters import Noise
from rotorwatch.network.pmu import measure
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


@pytest.mark.parametrize("pmu", ["ideal", "P"])
@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("Laplace", stats.laplace(scale=0.5**0.5)),
        ("t3", stats.t(3, scale=3**-0.5)),
        ("student-t(5)", stats.t(5, scale=0.6**0.5)),
        ("cauchy", stats.cauchy()),
    ],
)
def test_heavy_tails_follow_their_distribution(name, law, pmu):
    truth, machines = reference_trace("ne68"), reference_machines("ne68")
    noisy = measure(truth, machines, pmu=pmu, noise_distribution=name)
    errors = (noisy.p - measure(truth, machines, pmu=pmu, noise=0).p) / 2e-3
    assert stats.kstest(errors, law.cdf).statistic < 0.02 < stats.kstest(errors, "norm").statistic


@pytest.mark.parametrize("name", ["t2", "t", "heavy", "tnan", ""])
def test_an_unknown_distribution_is_refused(name):
    with pytest.raises(InputError, match="as in t3"):
        measure(reference_trace("wscc9"), noise_distribution=name)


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


def signal(voltage, seconds=4, rate=480):
    """Return the truth of a unit whose voltage is a function of time, and whose current is 0.8."""
    time = np.arange(seconds * rate + 1) / rate
    v = voltage(time) + 0j
    power = v * 0.8
    columns = {"u": abs(v), "phi": np.angle(v), "p": power.real, "q": power.imag}
    return pd.DataFrame({"time": time, "generator": "G1", **columns})


def reported(truth, **how):
    how = {"channels": ["frequency"], "noise": 0} | how
    return measure(truth, reference_machines("wscc9"), **how).set_index("time")


@pytest.mark.parametrize(("pmu", "rate", "hertz"), [("P", 60, 2), ("M", 30, 5), ("M", 10, 2)])
def test_a_filter_meets_the_standards_bandwidth_test(pmu, rate, hertz):
    """C37.118.1 allows 3 % of vector error under a modulation of 10 %; this asks for 0.3 %."""

    def modulated(time):
        return 1 + 0.1 * np.cos(2 * np.pi * hertz * time)

    got = reported(signal(modulated), pmu=pmu, rate=rate).loc[1.0:3.0]
    assert len(got) == 2 * rate + 1
    assert abs(got.u - modulated(got.index.to_numpy())).max() < 0.003
    np.testing.assert_allclose(got.p, 0.8 * got.u)


def test_only_the_m_class_rejects_what_lies_past_half_its_rate():
    truth = signal(lambda time: 1 + 0.1 * np.exp(2j * np.pi * 16 * time))
    assert abs(reported(truth, pmu="M", rate=30).u.loc[1.0:3.0] - 1).max() < 0.013
    assert abs(reported(truth, pmu="P", rate=30).u.loc[1.0:3.0] - 1).max() > 0.05


@pytest.mark.parametrize(
    ("pmu", "overshoot", "response"), [("P", 1e-9, 2 / 60), ("M", 0.1, 7 / 60)]
)
def test_a_step_is_centred_on_its_time_and_settles_in_time(pmu, overshoot, response):
    u = reported(signal(lambda time: 1 + 0.1 * (time >= 2)), pmu=pmu, rate=60).u
    assert u[2.0] == pytest.approx(1.05, abs=0.007)
    assert u.max() - 1.1 < 0.1 * overshoot
    assert abs(u.loc[2 + response / 2 :] - 1.1).max() < 0.01


@pytest.mark.parametrize("truth_rate", [480, 60])
def test_an_off_nominal_frequency_is_right_to_the_last_report(truth_rate):
    truth = signal(lambda time: np.exp(-2j * np.pi * 0.2 * time), rate=truth_rate)
    got = reported(truth, pmu="M", rate=30).loc[0.5:]
    np.testing.assert_allclose(got.frequency, 59.8, atol=1e-3)
    np.testing.assert_allclose(got.u, 1, atol=1e-3)


@pytest.mark.parametrize(
    ("how", "next_sample"),
    [
        ({"pmu": "P"}, 0.25),  # the overlap of two triangles a cycle apart
        ({"noise_correlation": 0.1}, np.exp(-1 / 6)),
        ({"pmu": "M", "noise_correlation": 0.05}, None),
    ],
)
def test_coloured_noise_keeps_its_stated_size(how, next_sample):
    u = reported(signal(np.ones_like, seconds=200), rate=60, noise=1, **how).u
    assert u.std() == pytest.approx(1e-3, rel=0.06)
    assert (
        u.autocorr() == pytest.approx(next_sample, abs=0.03) if next_sample else u.autocorr() > 0.8
    )


def test_instrument_errors_are_fixed_for_a_recording_and_act_on_the_phasors():
    truth, how = signal(np.ones_like, rate=1), {"ratio_error": 0.003, "phase_error": 0.15}
    runs = [reported(truth, seed=seed, **how) for seed in range(150)]
    assert np.ptp(runs[0][["u", "phi", "p", "q"]].to_numpy(), axis=0).max() < 1e-12
    first = pd.DataFrame(run.iloc[0] for run in runs)
    current = np.conj((first.p + 1j * first.q) / (first.u * np.exp(1j * first.phi))) / 0.8
    errors = np.array([first.u - 1, abs(current) - 1, first.phi, np.angle(current)])
    sizes = [0.003, 0.003, np.radians(0.15), np.radians(0.15)]
    np.testing.assert_allclose(errors.std(axis=1), sizes, rtol=0.2)
    assert abs(np.corrcoef(errors) - np.eye(4)).max() < 0.25


@pytest.mark.parametrize(
    ("how", "words"),
    [
        ({"pmu": "Q"}, "unknown PMU class"),
        ({"rate": 50}, "480 samples a second, which is no multiple"),
        ({"ratio_error": 0.3}, "0.003 is 0.3 %"),
        ({"noise_correlation": -1}, "correlation must be 0 to"),
    ],
)
def test_a_bad_device_is_named(how, words):
    with pytest.raises(InputError, match=words):
        reported(signal(np.ones_like), **how)
