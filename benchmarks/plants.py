"""Measure `guard` behind real PMUs: with rough data through events, and over quiet days.

python benchmarks/plants.py [--write]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from doc_tables import markdown, publish, wants_writing
from scipy import signal

import rotorwatch as rw

sys.path.append(str(Path(__file__).parent.parent))  # the measures live with the tests

from tests.estimation.recordings import BARE, changed, rms, wrap
from tests.support import FIELD

EVENTS = (
    {"faults": ["16:4.007:4.1"]},
    {"faults": ["29:4.013:4.08"]},
    {"unit_trips": ["G3:4.01"]},
    {"voltage_steps": ["G2:4:0.03", "G8:4:-0.03"]},
    {"power_steps": ["G4:4:0.1", "G9:4:-0.1"]},
)
PMUS = (("P", 60), ("M", 30))
NOISE = 0.1  # of the paper's
INSTRUMENTS = {"ratio_error": 0.003, "phase_error": 0.15}
# Samples a second, noise on each phasor, and its cut-off as a share of half that rate.
DAYS = ((60, 1e-4, 0.9), (60, 4e-4, 0.55), (30, 5e-5, 0.67), (50, 2e-3, 0.3))


def through_events():
    machines = rw.read_machines("ne68")
    truths = [rw.simulate("ne68", duration=12, rate=240, **event) for event in EVENTS]
    rows = []
    for data in ("Exact", "Rough", "Rough, no controllers"):
        errors, bands, speeds, episodes = [], [], [], 0
        for seed, (truth, (pmu, rate)) in enumerate((t, p) for t in truths for p in PMUS):
            options = {} if data == "Exact" else INSTRUMENTS
            seen = rw.measure(
                truth, machines, pmu=pmu, rate=rate, noise=NOISE, channels=(), seed=seed, **options
            )
            given = machines if data == "Exact" else rw.roughen(machines, seed=seed)
            result = rw.estimate(seen, changed(given, **BARE) if "no" in data else given)
            states, true = result.states, at_instants(truth, seen)
            errors.append(wrap(states.delta - true.delta))
            bands.append(states.delta_std if data == "Exact" else states.delta_total_std)
            speeds.append(rms(states, true, "omega"))
            episodes += len(result.alarms)
        error, band = pd.concat(errors).to_numpy(), pd.concat(bands).to_numpy()
        rows.append(
            [
                data,
                f"{np.sqrt(np.mean(error**2)):.4f}",
                f"{np.median(band):.4f}",
                f"{np.sqrt(np.mean((error / band) ** 2)):.2f}",
                f"{max(speeds):.1e}",
                str(episodes),
            ]
        )
    header = ["Machine data", "δ, rad", "Its band", "δ over its band", "ω, worst", "Alarms"]
    return markdown(header, rows)


def at_instants(truth, recording):
    def keyed(table):
        return table.assign(time=table.time.round(5)).set_index(["generator", "time"])

    return keyed(truth).loc[keyed(recording).index].reset_index().set_axis(recording.index)


def quiet_day(rate, noise, cut_off, random):
    """A steady unit on a grid whose frequency wanders by 10 mHz."""
    count, taps = 86_400 * rate, signal.firwin(21, cut_off)
    wander = signal.sosfilt(signal.butter(2, 0.02 / rate, output="sos"), random.normal(size=count))
    turn = np.exp(2j * np.pi * np.cumsum(0.01 * wander / wander.std()) / rate)

    def reported(phasor):
        white = random.normal(0, noise / np.linalg.norm(taps), (count, 2)) @ [1, 1j]
        return phasor * turn + signal.lfilter(taps, 1, white)

    voltage = reported(1.02)
    power = voltage * reported(0.7 - 0.2j).conj()
    columns = {"u": abs(voltage), "phi": np.angle(voltage), "p": power.real, "q": power.imag}
    return pd.DataFrame({"time": np.arange(count) / rate, **columns})


def quiet_days():
    random, rows = np.random.default_rng(0), []
    machine = rw.roughen(rw.read_machines("ne68"), seed=0)["G3"]
    for rate, noise, cut_off in DAYS:
        result = rw.estimate(quiet_day(rate, noise, cut_off, random), machine)
        riding = (result.states["mode"] == "riding").sum()
        counts = len(result.states), len(result.alarms), len(result.disturbances), riding
        rows.append(
            [f"{rate}/s, {noise:g} pu, {cut_off * rate / 2:.0f} Hz", *map("{:,}".format, counts)]
        )
    header = [
        "A day: rate, noise, cut-off",
        "Samples",
        "Alarms",
        "Disturbances",
        "Samples set aside",
    ]
    return markdown(header, rows)


def at_mostar():
    machines, rows = rw.read_machines(FIELD / "mostar.toml"), []
    for path in sorted(FIELD.glob("mostar-*.csv")):
        recording = pd.read_csv(path)
        blind, told = (rw.estimate(r, machines) for r in (recording.drop(columns="ef"), recording))
        error = (blind.states.ef - recording.ef).rolling(25).mean()
        rows.append(
            [
                path.stem.removeprefix("mostar-").replace("-", " ").capitalize(),
                f"{recording.time.max():.0f}",
                f"{len(blind.alarms)}, {len(told.alarms)}",
                str(len(blind.disturbances)),
                f"{100 * np.sqrt((error**2).mean()) / recording.ef.mean():.0f} %",
            ]
        )
    return markdown(["Test", "Seconds", "Alarms without, with Ef", "Disturbances", "Ef"], rows)


if __name__ == "__main__":
    write = wants_writing(__doc__)
    if (FIELD / "mostar.toml").exists():
        publish([at_mostar()], "measurements.md", write)
    publish([through_events(), quiet_days()], "measurements.md", write)
