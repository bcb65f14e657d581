"""Stone Soup's cubature and particle filters on the reference model, with the same Q and R."""

from datetime import datetime, timedelta

import numpy as np
from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
from stonesoup.models.transition.nonlinear import GaussianTransitionModel
from stonesoup.predictor.kalman import CubatureKalmanPredictor
from stonesoup.predictor.particle import ParticlePredictor
from stonesoup.resampler.particle import SystematicResampler
from stonesoup.types.array import StateVector, StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, ParticleState
from stonesoup.updater.kalman import CubatureKalmanUpdater
from stonesoup.updater.particle import ParticleUpdater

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


def run_particles(model, first, steps, count):
    """Return the mean and deviation of a bootstrap filter after each step."""
    step, random = None, np.random.default_rng(0)
    np.random.seed(0)

    class Transition(GaussianTransitionModel):
        ndim_state = 4

        def function(self, state, noise=False, **_):
            moved = model.advance(np.asarray(state.state_vector), step.drive)
            return StateVectors(moved + random.multivariate_normal(np.zeros(4), step.q, count).T)

        def covar(self, **_):
            return step.q

    class Measurement(NonLinearGaussianMeasurement):
        ndim_meas = 3

        def function(self, state, noise=False, **_):
            return StateVectors(np.array(model.measure(np.asarray(state.state_vector), step.drive)))

        def covar(self, **_):
            return step.r

    sensor = Measurement(ndim_state=4, mapping=(0, 1, 2), noise_covar=np.eye(3))
    predictor = ParticlePredictor(Transition())
    updater = ParticleUpdater(sensor, resampler=SystematicResampler())
    particles = StateVectors(random.multivariate_normal(*first, count).T)
    state = ParticleState(particles, log_weight=np.full(count, -np.log(count)), timestamp=_EPOCH)
    clouds = []
    for step in steps:
        time = state.timestamp + timedelta(seconds=step.drive.dt)
        detection = Detection(step.z, timestamp=time)
        state = updater.update(SingleHypothesis(predictor.predict(state, time), detection))
        clouds.append(np.asarray(state.state_vector))
    return np.mean(clouds, axis=2), np.std(clouds, axis=2)
