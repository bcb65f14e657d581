import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rotorwatch._base.compiled import kernel
from rotorwatch._base.compiled.lanes import row, set_row
from rotorwatch.estimation.cubature import (
    belief_fields,
    draw_points,
    observe,
    take_moments,
    workspace_fields,
)

STATES, SIZE = 4, 6
seeds = st.integers(0, 2**32 - 1)


@kernel
def transform(beliefs, works, matrix):
    """Replace the belief by that in `matrix` times its states."""
    belief, work = beliefs[0], works[0]
    draw_points(belief, work)
    x = (row(work.points, 0), row(work.points, 1), row(work.points, 2), row(work.points, 3))
    for i in range(len(matrix)):
        m = matrix[i]
        set_row(work.points, i, m[0] * x[0] + m[1] * x[1] + m[2] * x[2] + m[3] * x[3])
    take_moments(belief, work, len(matrix))


@kernel
def update(beliefs, works, z, variances):
    for i in range(len(z)):
        observe(beliefs[0], works[0], STATES + i, z[i] - beliefs[0].mean[STATES + i], variances[i])


def belief_of(mean, cov):
    belief = np.zeros(1, belief_fields(SIZE))
    belief["mean"][0, :STATES], belief["cov"][0, :STATES, :STATES] = mean, cov
    return belief, np.zeros(1, workspace_fields(SIZE, STATES))


@given(seeds)
def test_the_cubature_step_is_the_kalman_filter_on_a_linear_problem(seed):
    random = np.random.default_rng(seed)
    f, root = random.normal(0, 0.4, (2, STATES, STATES))
    h, r = random.normal(size=(2, STATES)), random.uniform(0.1, 1, 2)
    q, mean, cov = root @ root.T + 0.01 * np.eye(STATES), random.normal(size=STATES), np.eye(STATES)
    belief, work = belief_of(mean, cov)
    for z in random.normal(size=(20, 2)):
        mean, cov = f @ mean, f @ cov @ f.T + q
        gain = cov @ h.T @ np.linalg.inv(h @ cov @ h.T + np.diag(r))
        mean, cov = mean + gain @ (z - h @ mean), cov - gain @ h @ cov

        transform(belief, work, f)
        belief["cov"][0, :STATES, :STATES] += q
        transform(belief, work, np.vstack([np.eye(STATES), h]))
        update(belief, work, z, r)
    np.testing.assert_allclose(belief["mean"][0, :STATES], mean, atol=1e-11)
    np.testing.assert_allclose(belief["cov"][0, :STATES, :STATES], cov, atol=1e-11)


@given(seeds, st.integers(0, STATES))
def test_points_reproduce_a_covariance_of_any_rank_far_from_the_origin(seed, rank):
    root = np.random.default_rng(seed).normal(0, 1e-3, (STATES, rank))
    belief, work = belief_of(1e5, root @ root.T)
    transform(belief, work, np.eye(STATES))
    np.testing.assert_allclose(belief["cov"][0, :STATES, :STATES], root @ root.T, atol=1e-12)
