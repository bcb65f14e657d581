"""The public model, against the plain equations of reference.py."""

import cmath
import pickle
import runpy
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import rotorwatch as rw
from tests.estimation import reference
from tests.estimation.recordings import BARE, STATES, changed, observed, rms
from tests.support import ROOT

MACHINE = changed(rw.read_machines("wscc9"), **BARE)["G2"]
MODEL, PLAIN = rw.Model(MACHINE), reference.Model(MACHINE, cmath)
DRIVE = rw.Drive(0.01, 1.0, 0.9, 0.1, 0.14, tm=0.8, ef=1.9)
SAME_DRIVE = reference.Drive(0.01, 1.0, 0.95, 0.9, 0.1, 0.12, 0.14, 0.8, 1.9)
BATCH = np.random.default_rng(0).normal([1, 1, 0.9, 0.5], [1, 0.01, 0.1, 0.1], (3, 5, 4))


def value_and_jacobian(function, x):
    """A complex step has no rounding error."""
    nudged = np.array([function(x + 1e-30j * unit, SAME_DRIVE) for unit in np.eye(4)])
    return nudged[0].real, nudged.imag.T * 1e30


def test_a_batch_follows_the_plain_equations_with_their_jacobians():
    stepped, f = MODEL.step(BATCH, DRIVE), MODEL.step_jacobian(BATCH, DRIVE)
    z, h = MODEL.measure(BATCH, 0.9, 0.14), MODEL.measure_jacobian(BATCH, 0.9, 0.14)
    for at in np.ndindex(3, 5):
        value, jacobian = value_and_jacobian(PLAIN.advance, BATCH[at])
        np.testing.assert_allclose(stepped[at], value, atol=1e-12)
        np.testing.assert_allclose(f[at], jacobian, atol=1e-8)
        value, jacobian = value_and_jacobian(PLAIN.measure, BATCH[at])
        np.testing.assert_allclose(z[at][:3], value, atol=1e-12)
        np.testing.assert_allclose(h[at][:3], jacobian, atol=1e-8)
    assert (MODEL.step(list(BATCH[1, 2]), DRIVE) == stepped[1, 2]).all()


def test_steady_states_stay_put_and_deliver_their_powers():
    u, p = np.array([[0.95], [1.05]]), np.array([0.0, 0.5, 1.0])
    x, tm, ef = MODEL.steady_state(u, 0.3, p, -0.1)
    assert x.shape == (2, 3, 4)
    np.testing.assert_allclose(MODEL.step(x, rw.Drive(1, u, u, 0.3, 0.3, tm, ef)), x, atol=1e-12)
    z = MODEL.measure(x, u, 0.3)
    np.testing.assert_allclose(z[..., 2], [p, p], atol=1e-12)
    np.testing.assert_allclose(z[..., 3], -0.1)


def test_q_and_r_are_the_defaults_or_the_users():
    x, plain = BATCH[0, 0], reference.Model(MACHINE)
    q, r = MODEL.process_noise(x, DRIVE), MODEL.measurement_noise(x, 0.9, 0.14)
    np.testing.assert_allclose(q, plain.process_noise(x, SAME_DRIVE, (0, 0)), rtol=1e-6)
    np.testing.assert_allclose(r[:3, :3], plain.measurement_noise(x, SAME_DRIVE), rtol=1e-6)
    own = pickle.loads(
        pickle.dumps(rw.Model(MACHINE, process_noise=3, measurement_noise="1,2,3,4"))
    )
    np.testing.assert_allclose(own.process_noise(x, DRIVE), 3 * q)
    assert (own.measurement_noise(x, 1, 0) == np.diag([1, 2, 3, 4])).all()
    whole = rw.Model(MACHINE, process_noise="unscaled").process_noise(x, DRIVE)
    assert whole[0, 0] == pytest.approx(q[0, 0] / 0.35**2)


@pytest.mark.parametrize("channels", [("delta", "omega"), ("tm", "ef"), ()])
def test_the_example_is_short_and_gives_the_numbers_of_the_built_in_ekf(channels):
    path = ROOT / "examples" / "own_filter.py"
    assert len(path.read_text(encoding="utf-8").splitlines()) < 50
    _, recording, machines = observed("wscc9", "G3", channels)
    recording = recording[:200].drop(range(120, 130))
    recording.loc[50:55, "p"] = np.nan
    own = rw.estimate(recording, machines, runpy.run_path(str(path))["ekf"]).states
    built_in = rw.estimate(recording, machines, "ekf").states
    columns = [*STATES, "delta_std"]
    np.testing.assert_allclose(own[columns], built_in[columns], atol=1e-7)
    np.testing.assert_allclose(own.score, built_in.chi2, rtol=1e-3, atol=1e-6)


def test_the_full_machine_follows_another_simulator_and_the_two_axis_one_does_not():
    """The run of ANDES has saturation and dampers. Nothing corrects the model after its start."""
    truth, _, machines = observed("kundur", "G1")
    first, *later = truth[:300].itertuples()
    errors = {}
    for name in ("two-axis", "full"):
        model = rw.Model(machines["G1"], model=name)
        x, _, inputs = model.start(first)
        angles = [(x := model.step(x, inputs.advance(sample, x)))[0] for sample in later]
        errors[name] = abs(angles - truth.delta[1:300]).median()
        assert model.measure_jacobian(x, 1.0, 0.0).shape == (4, len(model.states))
    assert model.states[4:] == ("psi_kd", "psi_kq")
    assert errors["full"] < 0.002
    assert errors["two-axis"] > 10 * errors["full"]


def test_on_the_full_machine_the_baselines_come_close_to_guard():
    truth, recording, machines = observed("kundur", "G1")

    def error(name, **options):
        return rms(rw.estimate(recording, machines, name, **options).states, truth, "delta")

    assert error("ukf") > 10 * error("guard")
    for name in ("ekf", "ukf", "gm-ukf", "enkf", "pf"):
        assert error(name, model="full") < 2 * error("guard"), name
    example = runpy.run_path(str(ROOT / "examples" / "own_filter.py"))["ekf"]
    own = rw.estimate(recording[:100], machines, example).states
    built_in = rw.estimate(recording[:100], machines, "ekf", model="full").states
    np.testing.assert_allclose(own[STATES], built_in[STATES], atol=1e-6)


def test_the_controllers_follow_another_simulators():
    truth, _, machines = observed("wscc9", "G2")
    first, *later = truth.drop(columns=["tm", "ef"])[:400].itertuples()
    inputs = rw.Model(machines["G2"]).start(first)[2]
    states = truth[STATES].to_numpy()
    drives = [inputs.advance(sample, x) for sample, x in zip(later, states, strict=False)]
    for name in ("tm", "ef"):
        theirs = truth[name][:400].rolling(2).mean()[1:]
        off = np.array([getattr(drive, name) for drive in drives]) - theirs
        assert off.abs().median() < 0.01 * np.ptp(theirs)


ANYTHING = st.floats() | st.none() | st.text(max_size=2) | st.sampled_from([DRIVE, {}, [[1], []]])
ANYTHING |= arrays(float, array_shapes(min_dims=0, min_side=0, max_side=4)) | arrays(float, 4)


@given(ANYTHING, ANYTHING, ANYTHING)
def test_any_arguments_give_a_result_or_an_input_error(a, b, c):
    inputs = MODEL.start({"time": 0, "u": 1, "phi": 0, "p": 0.5, "q": 0})[2]
    for call in (
        lambda: MODEL.step(a, b),
        lambda: MODEL.step_jacobian(a, DRIVE._replace(dt=b, u_end=c)),
        lambda: MODEL.process_noise(BATCH, DRIVE._replace(dt=a, tm=b)),
        lambda: MODEL.measure(a, b, c),
        lambda: MODEL.steady_state(a, b, c, 0),
        lambda: MODEL.start(a),
        lambda: inputs.advance({"time": a, "u": b, "phi": 0, "p": 0, "q": 0}, c),
    ):
        with suppress(rw.InputError), np.errstate(all="ignore"):
            call()
