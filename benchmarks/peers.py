"""The same cubature filter in filterpy, Stone Soup and dynamax.

Each gets the machine of tests/filters/reference.py, in floats or in JAX. The voltage's path and
every step's Q and R are worked out beforehand, which the product does inside its timed step.
Each function returns a callable that runs the filter and gives the mean after every step.
"""

import numpy as np

from tests.estimation import with_filterpy as filterpy_runs
from tests.estimation.reference import Model
from tests.estimation.stone_soup import run_stone_soup


def with_filterpy(machine, first, steps, name="ckf"):
    if name == "ckf":
        return lambda: filterpy_runs.ukf(Model(machine), first, steps, beta=0, kappa=0)
    return lambda: getattr(filterpy_runs, name)(Model(machine), first, steps)


def with_stone_soup(machine, first, steps):
    return lambda: run_stone_soup(Model(machine), first, steps)


def with_dynamax(machine, first, steps, batch=None):
    """With `batch`, filter so many copies at once, and return the first."""
    import jax

    jax.config.update("jax_enable_x64", True)
    import jax.numpy as jnp
    from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, UKFHyperParams, unscented_kalman_filter

    model = Model(machine, jnp)
    # dynamax updates before it predicts, so a reading of no weight goes first.
    steps = [steps[0]._replace(r=1e30 * np.eye(3)), *steps]
    data = [np.array([getattr(step, name) for step in steps]) for name in ("z", "drive", "q", "r")]

    def one(z, drive, q, r):
        parameters = ParamsNLGSSM(
            *map(jnp.array, first),
            lambda x, u: jnp.array(model.advance(x, u)),
            q,
            lambda x, u: jnp.array(model.measure(x, u)),
            r,
        )
        rule = UKFHyperParams(alpha=1.0, beta=0, kappa=0)
        return unscented_kalman_filter(
            parameters, z, rule, drive, ["filtered_means"]
        ).filtered_means

    compiled = jax.jit(jax.vmap(one) if batch else one)
    data = [jnp.array(np.stack([array] * batch) if batch else array) for array in data]
    return lambda: np.asarray(compiled(*data))[0 if batch else ...][1:]
