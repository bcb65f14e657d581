"""The paper's residual test, against a measurement function written out here from equation 3."""

import numpy as np
import pytest

import rotorwatch as rw
from rotorwatch.recording.samples import random_stream
from tests.support import reference_machines, reference_trace

MACHINES = reference_machines("wscc9")
MACHINE = MACHINES["G2"]
STATES = ["delta", "omega", "eq_prime", "ed_prime"]
MEASURED = ["delta", "omega", "p", "q"]


def h(x, recording):
    delta, omega, eq_prime, ed_prime = x.T
    u, angle = recording.u.to_numpy(), delta - recording.phi.to_numpy()
    v_d, v_q = u * np.sin(angle), u * np.cos(angle)
    i_d, i_q = (eq_prime - v_q) / MACHINE.xd_prime, (v_d - ed_prime) / MACHINE.xq_prime
    return np.column_stack([delta, omega, v_d * i_d + v_q * i_q, v_q * i_d - v_d * i_q])


def residual(recording, x):
    return np.linalg.norm(recording[MEASURED].to_numpy() - h(x, recording), axis=1)


@pytest.fixture(scope="module")
def steady():
    return rw.measure(rw.simulate("wscc9", duration=8).query("generator == 'G2'"), seed=2)


def test_hc_leaves_the_residual_unchanged_and_a_crude_injection_does_not(steady):
    """Equation 16: the attacked estimate is the clean one plus c."""
    sigma = 0.01
    x = rw.estimate(steady, MACHINES, "rckf").states[STATES].to_numpy()
    c = random_stream(0, "G2", "attack").normal(0, sigma, x.shape)
    stealthy = rw.attack(steady, MACHINES, "fdi", strength=sigma, window=(0, 8.02))
    size = np.linalg.norm(stealthy[MEASURED].to_numpy() - steady[MEASURED].to_numpy(), axis=1)
    direction = np.random.default_rng(1).normal(size=x.shape)
    crude = steady.copy()
    crude[MEASURED] += direction * (size / np.linalg.norm(direction, axis=1))[:, None]

    before = residual(steady, x)
    assert size.mean() > 3 * before.mean()
    # What is left is the curvature of h, which equation 10 drops.
    assert abs(residual(stealthy, x + c) - before).mean() < 0.005 * size.mean()
    assert abs(residual(crude, x + c) - before).mean() > 0.8 * size.mean()
    threshold = 1.2 * before.max()
    assert (residual(stealthy, x + c) > threshold).mean() == 0
    assert (residual(crude, x + c) > threshold).mean() > 0.5


def test_through_a_swing_the_injection_has_the_spread_that_h_gives():
    truth = reference_trace("wscc9").query("generator == 'G2'")
    exact = rw.measure(truth, noise=0)
    attacked = rw.attack(exact, MACHINES, "fdi", strength=1, window=(0, 20))
    a = attacked[MEASURED].to_numpy() - exact[MEASURED].to_numpy()
    x = truth[STATES].to_numpy()
    slopes = [(h(x + 1e-6 * axis, truth) - h(x, truth)) / 1e-6 for axis in np.eye(4)]
    c = np.linalg.solve(np.stack(slopes, axis=2), a[..., None])[..., 0]
    np.testing.assert_allclose(np.cov(c.T), np.eye(4), atol=0.12)


@pytest.mark.parametrize("name", ["ckf", "rckf"])
def test_the_residual_column_is_that_of_equation_13(steady, name):
    states = rw.estimate(steady, MACHINES, name).states
    error = steady[MEASURED].to_numpy() - h(states[STATES].to_numpy(), steady)
    # With the shaft channels, z is δ, ω and P.
    expected = np.linalg.norm(error[:, :3], axis=1)
    np.testing.assert_allclose(states.residual[1:], expected[1:], atol=1e-6)
