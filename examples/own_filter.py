"""An extended Kalman filter on the public model. Try it with --filter own_filter.py:ekf."""

import numpy as np
import pandas as pd

import rotorwatch as rw


def ekf(recording, machine, model="full", q=1.0):
    """Estimate one generator's states, with a row for each row of its recording."""
    model = rw.Model(machine, model=model, process_noise=q)
    driven = recording.dropna(subset=["u", "phi"])  # the voltage drives the model
    first, *later = driven.itertuples()
    x, cov, inputs = model.start(first)
    rows = [[*x, *np.sqrt(cov.diagonal()), 0.0]]
    for sample in later:
        drive = inputs.advance(sample, x, cov)
        f = model.step_jacobian(x, drive)
        x = model.step(x, drive)
        cov = f @ cov @ f.T + model.process_noise(x, drive)

        at = (x, sample.u, sample.phi)
        innovation = inputs.reading(sample, x) - model.measure(*at)
        used = np.isfinite(innovation)
        h, r = model.measure_jacobian(*at)[used], model.measurement_noise(*at)[used][:, used]
        innovation, spread = innovation[used], h @ cov @ h.T + r
        chi2 = innovation @ np.linalg.solve(spread, innovation) / max(used.sum(), 1)
        gain = np.linalg.solve(spread, h @ cov).T
        x, cov = x + gain @ innovation, cov - gain @ h @ cov
        cov = (cov + cov.T) / 2
        rows.append([*x, *np.sqrt(cov.diagonal()), chi2])
    columns = [*model.states, *(f"{state}_std" for state in model.states), "score"]
    return pd.DataFrame(rows, driven.index, columns).reindex(recording.index).ffill()


if __name__ == "__main__":
    machines = rw.read_machines("wscc9")
    truth = rw.simulate("wscc9", faults=[(7, 1.0, 1.05)], duration=10)
    clean = rw.measure(truth, seed=1)
    for name, choice in {"this filter": ekf, "ekf": "ekf", "ckf": "ckf"}.items():
        scores = rw.score(rw.estimate(clean, machines, choice).states, truth)
        print(f"{name:12} RMS error of the angle: {scores.delta_tau3.mean():.3e} rad")
