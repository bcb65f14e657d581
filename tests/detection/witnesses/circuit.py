"""A small grid solved by its nodal equations, with none of the package's own network code."""

from functools import cache

import numpy as np
import pandas as pd

import rotorwatch as rw
from rotorwatch.detection.witnesses.stage import Witnesses
from rotorwatch.pipeline.recorded import recorded_blocks
from rotorwatch.pipeline.stages import placed

CASE = rw.load_case("wscc9")
MACHINES = CASE.machines()
GRID, PLANTS = rw.place_pmus(CASE, "grid"), rw.place_pmus(CASE, "plants")
REMOTE = [pmu for pmu in GRID if pmu["bus"] != 7]  # G2's substation has none
EMF = {1: 1.06, 2: 1.05 * np.exp(0.3j), 3: 1.02 * np.exp(0.2j)}
INNER = 0.15j  # pu behind which each machine's voltage lies


def _section(line, errors, tap):
    r, x, b = np.multiply((line.r, line.x, line.b), errors)
    series = 1 / complex(r, x)
    own = series + 0.5j * b
    return np.array([[own / tap**2, -series / tap], [-series / tap, own]])


def _faulted(section, admittance):
    """The same section with a fault at its middle, which is a node that is then eliminated."""
    series, charging = -2 * section[0, 1], section[0, 0] + section[0, 1]
    return np.eye(2) * (series + charging) - series**2 / (2 * series + admittance)


def record(pmus, change=lambda time: {}, *, seed=0, duration=8.0, rate=30, noise=1e-4):
    """Return what the PMUs see. Line data and instruments are off by about their tolerances.

    `change` gives the state at a time: "open", "tap" and "fault" by a branch's two buses, and
    "shunt" by bus.
    """
    places = tuple((pmu["name"], pmu["bus"], pmu.get("to")) for pmu in pmus)
    return _record(places, change, seed, duration, rate, noise)


@cache
def _record(places, change, seed, duration, rate, noise):
    random = np.random.default_rng(seed)
    lines = {(line.from_bus, line.to_bus): line for line in CASE.branches}
    errors = {ends: 1 + random.choice([-1, 1], 3) * [0.15, 0.05, 0.1] for ends in lines}
    time, seen = np.arange(round(duration * rate)) / rate, []
    for now in time.tolist():
        state, y, feed, sections = (
            change(now),
            np.zeros((10, 10), complex),
            np.zeros(10, complex),
            {},
        )
        y[0, 0] = 1  # there is no bus 0
        for ends, line in lines.items():
            section = _section(line, errors[ends], state.get("tap", {}).get(ends, 1.0))
            if ends in state.get("fault", {}):
                section = _faulted(section, state["fault"][ends])
            sections[ends] = section * (ends not in state.get("open", ()))
            y[np.ix_(ends, ends)] += sections[ends]
        for load in CASE.loads:
            wander = 1 + 0.02 * np.sin(0.7 * now + load.bus)
            y[load.bus, load.bus] += wander * complex(load.p_mw, -load.q_mvar) / 100
        for bus, admittance in state.get("shunt", {}).items():
            y[bus, bus] += admittance
        for bus, emf in EMF.items():
            y[bus, bus] += 1 / INNER
            feed[bus] = emf * np.exp(0.3j * now) / INNER
        v = np.linalg.solve(y, feed)
        flows = {}
        for ends, section in sections.items():
            flows[ends], flows[ends[::-1]] = section @ v[list(ends)]
        own = [(v[bus], feed[bus] - v[bus] / INNER) for bus in EMF]
        seen.append(own + [(v[bus], flows.get((bus, to), np.nan)) for _, bus, to in places])
    seen = np.array(seen)
    signs = random.choice([-1, 1], (2, *seen.shape[1:]))
    seen *= (1 + 0.003 * signs[0]) * np.exp(1j * np.radians(0.15) * signs[1])
    seen += noise * random.normal(size=(*seen.shape, 2)) @ [1, 1j]
    names = [*MACHINES, *(name for name, *_ in places)]
    keys = pd.DataFrame({"time": time.repeat(len(names)), "generator": names * len(time)})
    return with_phasors(keys, *seen.reshape(-1, 2).T)


def phasors(rows):
    voltage = (rows.u * np.exp(1j * rows.phi)).to_numpy()
    return voltage, np.conj((rows.p + 1j * rows.q).to_numpy() / voltage)


def with_phasors(rows, voltage, current):
    power = voltage * np.conj(current)
    return rows.assign(u=abs(voltage), phi=np.angle(voltage), p=power.real, q=power.imag)


def forged(recording, pattern, forge, window=(3, 6)):
    """Pass the PMUs whose names match through `forge(voltage, current, seconds since start)`."""
    hit = recording.generator.str.match(pattern) & recording.time.between(*window, "left")
    rows, changed = recording[hit], recording.copy()
    changed[hit] = with_phasors(rows, *forge(*phasors(rows), rows.time.to_numpy() - window[0]))
    return changed


def witness(recording, pmus, machines=MACHINES, grid=CASE, pieces=1):
    """Run the stage alone. Return the generators' rows, with `cause` and `source`, and its log."""
    placement = placed(machines, grid, pmus)
    stage = Witnesses(placement, source="a test", live=False)
    table = recording.astype({"generator": "category"})
    chunks = [table.iloc[rows] for rows in np.array_split(np.arange(len(table)), pieces)]
    parts = []
    for block in map(stage.process, recorded_blocks(chunks, list(placement.meters), in_step=True)):
        said = block.testimony
        more = {"cause": said.cause, "source": said.source, "conflict": said.conflict.max(axis=1)}
        parts.append(block.table.assign(**more).astype({"generator": str, "source": str}))
    return pd.concat(parts), stage.sites


def largest_change(rows, clean, name):
    """Return how far a generator's phasors ever are from those of the clean recording."""
    got, wanted = (np.array(phasors(table[table.generator == name])) for table in (rows, clean))
    return np.abs(got - wanted).max()
