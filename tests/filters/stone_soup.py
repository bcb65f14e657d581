"""Stone Soup's cubature Kalman filter on the reference model, with the same Q and R."""

from datetime import datetime, timedelta

import numpy as np
from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
from stonesoup.models.transition.nonlinear import GaussianTransitionModel
from stonesoup.predictor.kalman import CubatureKalmanPredictor
from stonesoup.types.array import StateVector
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import CubatureKalmanUpdater

_EPOCH = datetime(2000, 1, 1)


def run_stone_soup(model, first, steps):
    """Return the mean after each step."""
    step = None

    class Transition(GaussianTransitionModel):
        ndim_state = 4

        def function(self, state, noise=False, **_):
            return StateVector(model.advance(state.state_vector.ravel().tolist(), step.drive))

        def covar(self, **_):
            return step.q

    class Measurement(NonLinearGaussianMeasurement):
        ndim_meas = 3

        def function(self, state, noise=False, **_):
            return StateVector(model.measure(state.state_vector.ravel().tolist(), step.drive))

        def covar(self, **_):
            return step.r

    sensor = Measurement(ndim_state=4, mapping=(0, 1, 2), noise_covar=np.eye(3))
    predictor, updater = CubatureKalmanPredictor(Transition()), CubatureKalmanUpdater(sensor)
    state, means = GaussianState(*first, timestamp=_EPOCH), []
    for step in steps:
        time = state.timestamp + timedelta(seconds=step.drive.dt)
        detection = Detection(step.z, timestamp=time)
        state = updater.update(SingleHypothesis(predictor.predict(state, time), detection))
        means.append(state.state_vector.ravel().tolist())
    return np.array(means)
