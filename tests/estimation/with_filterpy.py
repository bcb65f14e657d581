"""filterpy's filters on the machine of reference.py. Each returns the mean after every step."""

import numpy as np
from filterpy import kalman

NUDGE = 1e-7


def linearised(function, x):
    """Return a function's value and its Jacobian, by forward differences in plain floats."""
    x = x.tolist()
    value = np.array(function(x))
    nudged = [function([*x[:k], x[k] + NUDGE, *x[k + 1 :]]) for k in range(len(x))]
    return value, (np.array(nudged) - value).T / NUDGE


def ekf(model, first, steps):
    class Extended(kalman.ExtendedKalmanFilter):
        def predict_x(self, u):
            self.x, self.F = linearised(lambda x: model.advance(x, u), self.x)

    own, means = Extended(dim_x=4, dim_z=3), []
    own.x, own.P = first[0].copy(), first[1].copy()
    for step in steps:
        own.Q = step.q
        own.predict(step.drive)
        z, h = linearised(lambda x, drive=step.drive: model.measure(x, drive), own.x)
        own.update(step.z, lambda x, h=h: h, lambda x, z=z: z, step.r)
        means.append(own.x)
    return np.array(means)


def ukf(model, first, steps, beta=2, kappa=-1):
    own = kalman.UnscentedKalmanFilter(
        dim_x=4,
        dim_z=3,
        dt=steps[0].drive.dt,
        hx=lambda x, drive: np.array(model.measure(x.tolist(), drive)),
        fx=lambda x, dt, drive: model.advance(x.tolist(), drive),
        points=kalman.MerweScaledSigmaPoints(4, alpha=1, beta=beta, kappa=kappa),
    )
    own.x, own.P, means = first[0].copy(), first[1].copy(), []
    for step in steps:
        own.Q = step.q
        own.predict(drive=step.drive)
        own.update(step.z, R=step.r, drive=step.drive)
        means.append(own.x)
    return np.array(means)


def enkf(model, first, steps, members):
    np.random.seed(0)
    own, means = kalman.EnsembleKalmanFilter(*first, 3, 0.0, members, None, None), []
    for step in steps:
        own.fx = lambda x, dt, drive=step.drive: model.advance(x.tolist(), drive)
        own.hx = lambda x, drive=step.drive: model.measure(x.tolist(), drive)
        own.Q = step.q
        own.predict()
        own.update(step.z, step.r)
        means.append(own.x.copy())
    return np.array(means)
