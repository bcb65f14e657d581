"""Simulate a case through its events, and return the true trajectory of every generator."""

import itertools
import math
import os
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rotorwatch._base.errors import InputError
from rotorwatch.models.controllers import CONTROLLER_STATE
from rotorwatch.models.parameters import Machine, Transformer
from rotorwatch.models.records import pack
from rotorwatch.network.admittance import Factors, Network
from rotorwatch.network.cases import Case, LoadModel, load_case
from rotorwatch.network.events import TIME_DIGITS, Events, Forcing, Written
from rotorwatch.network.placement import BranchPmus, PmuSource
from rotorwatch.network.pmu import samples_per_report
from rotorwatch.network.power_flow import PowerFlow, solve_power_flow
from rotorwatch.network.transient import FORCING, LOAD, TRUTH_COLUMNS, UNIT, System, advance
from rotorwatch.recording.columns import Remark
from rotorwatch.recording.samples import Floats

MOST_ROWS = 20_000_000  # samples × generators; 1.6 GB of truth
LONGEST_DURATION = 86_400.0  # s

_ON_A_LIMIT = 1e-6  # pu; a unit that is dispatched at a limit may pass it by rounding
_LONGEST_STEP = 0.001  # s; a tenth of it moves δ by 2e-4 rad at most on the packaged cases
_SHARE_OF_FILTER_STEP = 0.5  # the truth should be well more accurate than what estimates it
_SECONDS_PER_CALL = 5.0  # simulated between progress reports and chances to interrupt
_NUDGE = 0.01  # pu of power, over which a governor's set point is scaled
_NO_DROOP = 1e-6  # pu of set point for 1 pu of power
_UNITS_PER_CALL = 50  # a larger grid reports as much more often
_LOWEST_LOAD_VOLTAGE = 0.7  # pu; below it every load is an impedance, or a fault has no solution


def simulate(
    case: Case | str | os.PathLike[str],
    *,
    duration: float,
    faults: Iterable[Written] = (),
    trips: Iterable[Written] = (),
    load_steps: Iterable[Written] = (),
    voltage_steps: Iterable[Written] = (),
    power_steps: Iterable[Written] = (),
    unit_trips: Iterable[Written] = (),
    field_losses: Iterable[Written] = (),
    forced_governors: Iterable[Written] = (),
    forced_exciters: Iterable[Written] = (),
    pmus: PmuSource | None = None,
    rate: float = 50.0,
    progress: Callable[[float], None] | None = None,
) -> pd.DataFrame:
    """Return the noise-free trajectory of every generator in service, `rate` times a second.

    Each event is a tuple, or the same numbers as text such as "4:1.2:1.5":

    - a fault is (bus, start, end) or (bus, start, end, reactance);
    - a trip is (from, to, time), or (from, to) to open the line as the first fault clears;
    - a load step is (bus, time, MW) or (bus, time, MW, Mvar);
    - a voltage or power step of a unit's set point is (name, time, pu), or (name, time, pu,
      seconds) for a ramp;
    - a unit trip is (name, time), and so is a field loss, from which Ef is 0;
    - a forced governor or exciter is (name, time, pu, Hz), or (name, time, pu, Hz, seconds): a
      sine on the unit's torque or on its voltage set point.

    `pmus` is a file of placements, or what `place_pmus` returns. Each gets rows under its name,
    with u, phi, and the p and q that leave its bus into the branch, per unit of the case's base.

    A sample at a switching instant is the value after it. A loss of synchronism is a result:
    it is named in `attrs["remarks"]`. `progress` is called with the share done.
    """
    case = case if isinstance(case, Case) else load_case(case)
    network = Network(case)
    others = BranchPmus(network, pmus)
    samples = sample_times(duration, rate, len(case.running) + len(others.names))
    flow = solve_power_flow(network)
    events = Events(
        network,
        duration,
        *(faults, trips, load_steps, voltage_steps, power_steps, unit_trips),
        field_losses=field_losses,
        forced_governors=forced_governors,
        forced_exciters=forced_exciters,
    )
    system = _system(network, flow, events.units.forcings, others.buses, len(samples))
    truth = _integrate(network, flow, events, system, samples, progress)
    taps, shifts = _step_ups(network.generators)
    truth[TRUTH_COLUMNS.index("u")] *= taps
    truth[TRUTH_COLUMNS.index("delta")] -= shifts
    slipped = _lost_synchronism(network, events, samples, truth[TRUTH_COLUMNS.index("delta")])
    names = [*(machine.name for machine in network.generators), *others.names]
    if others.names:
        truth = np.pad(truth, ((0, 0), (0, 0), (0, len(others.names))), constant_values=np.nan)
        opened = {trip.branch: trip.time for trip in events.trips}
        measured = others.truth(samples, system.voltages, opened)
        truth[: len(measured), :, len(network.generators) :] = measured
    frame = pd.DataFrame(truth.reshape(len(truth), -1).T, columns=TRUTH_COLUMNS, copy=False)
    codes = np.tile(np.arange(len(names)), len(samples))
    frame.insert(0, "generator", pd.Categorical.from_codes(codes, names))
    frame.insert(0, "time", np.repeat(samples, len(names)))
    controllers = system.units["controllers"]
    widened = controllers["governor"]["widened"] + controllers["exciter"]["widened"] > _ON_A_LIMIT
    frame.attrs["remarks"] = [
        Remark(name, "it starts outside a limit of its governor or exciter, which was widened")
        for name in itertools.compress(names, widened)
    ] + slipped
    return frame


def sample_times(duration: float, rate: float, generators: int) -> NDArray[np.float64]:
    """Return the instants of a simulation's samples, or refuse its size."""
    if not 0 < duration <= LONGEST_DURATION:
        raise InputError(
            f"the duration must be above 0 and at most {LONGEST_DURATION:g} s, not {duration:g}."
        )
    if not 0 < rate < math.inf:
        raise InputError(f"the rate must be above 0 samples a second, not {rate:g}.")
    if duration * rate * generators > MOST_ROWS:
        raise InputError(
            f"{duration:g} s of {generators} PMUs at {rate:g} a second is above the limit "
            f"of {MOST_ROWS:,} rows. Shorten the duration or lower the rate."
        )
    return np.round(np.arange(math.floor(duration * rate + 1e-6) + 1) / rate, TIME_DIGITS)


def filter_stride(case: Case, duration: float, rate: float, pmu: str) -> int:
    """Return how many samples to simulate for each report of a PMU, or refuse their number."""
    sample_times(duration, rate, len(case.running))
    stride = samples_per_report(pmu, rate, case.frequency)
    longest = MOST_ROWS / (stride * rate * len(case.running))
    if duration > longest:
        raise InputError(
            f"a PMU's filter needs {stride * rate:g} samples a second of each generator, so the "
            f"limit of {MOST_ROWS:,} rows allows {math.floor(longest):,} s. Shorten the duration."
        )
    return stride


def _step_ups(machines: list[Machine]) -> Floats:
    """Return the taps and the shifts, in radians, between the machines and their PMUs."""
    for machine in machines:
        if (load := machine.auxiliary_load) and (load.p or load.q):
            raise InputError(
                f"generator '{machine.name}': 'auxiliary_load' is not simulated. Give the unit a "
                "bus of its own, with the load on it and the step-up as a branch."
            )
    step_ups = [machine.transformer or Transformer() for machine in machines]
    return np.transpose([(s.tap or 1.0, math.radians(s.shift or 0.0)) for s in step_ups])


def _system(
    network: Network, flow: PowerFlow, sines: list[Forcing], metered: NDArray[np.int64], rows: int
) -> System:
    case, running = network.case, network.generators
    machines = pack((m for m in case.machines().values() if m.in_service), detailed=True)
    units = np.zeros(len(machines), UNIT)
    r, xd, xq = machines["r_series"], machines["xd_series"], machines["xq_series"]
    units["admittance"] = (r - 0.5j * (xd + xq)) / (r * r + xd * xq)  # the mean of the two axes
    units["bus"], units["inlet"] = network.generator_buses, 1.0
    taps = np.array([machine.tap for machine in running]) * _step_ups(running)[0]
    units["per_tap"] = 1 / taps
    units["rating"] = np.array([machine.mva for machine in running]) / case.base_mva / taps
    buses = np.zeros(len(network.buses), complex)
    forcings = np.array([(*sine, 0.0) for sine in sines], FORCING)
    spare = np.zeros(1, CONTROLLER_STATE)
    loads, voltages = _loads(network, flow), np.empty((rows, len(metered)), complex)
    return System(machines, units, loads, forcings, spare, buses, metered, voltages)


def _loads(network: Network, flow: PowerFlow) -> NDArray[np.void]:
    """Return the loads that keep their current or their power."""
    demand, shares, u = network.demand, network.case.load_model or LoadModel(), abs(flow.voltage)
    p, q = demand.power.real, demand.power.imag
    current = demand.current + (shares.p_current * p + 1j * shares.q_current * q) / u
    power = shares.p_power * p + 1j * shares.q_power * q
    loads = np.zeros(len(u), LOAD)
    loads["bus"], loads["voltage"] = np.arange(len(u)), flow.voltage
    loads["current"], loads["power"] = current.conj(), power.conj()
    loads["admittance"] = (current * u + power).conj() / u**2
    loads["lowest"] = np.minimum(u, _LOWEST_LOAD_VOLTAGE)
    return loads[(current != 0) | (power != 0)]


def _operating_points(network: Network, flow: PowerFlow, units: NDArray[np.void]) -> Floats:
    """Return each unit's u, phi, p and q."""
    voltage = flow.voltage[network.generator_buses] * units["per_tap"]
    power = flow.generation / units["rating"] * units["per_tap"]
    return np.column_stack([abs(voltage), np.angle(voltage), power.real, power.imag])


def _switch(
    network: Network, flow: PowerFlow, events: Events, units: NDArray[np.void], time: float
) -> Factors:
    """Give the units their orders at an instant, and return the network just after it."""
    orders, controllers = events.units, units["controllers"]
    units["rating"][orders.tripped(time)] = 0.0
    units["has_field"] = orders.field_loss_times > time
    units["voltage_slope"] = orders.voltage.slope(time)
    units["power_slope"] = orders.power.slope(time)
    controllers["exciter"]["set_point"] += orders.voltage.jump(time)
    governor, jump = controllers["governor"], orders.power.jump(time)
    governor["set_point"] += jump * units["set_point_per_power"]
    governor["offset"] += jump * [machine.governor is None for machine in network.generators]
    buses = (machine.bus for machine in network.generators)
    admittances = units["admittance"] * units["rating"] * units["per_tap"]
    machines_to_ground = network.by_bus(zip(buses, admittances, strict=True))
    to_ground = events.to_ground(time, flow.voltage) + machines_to_ground
    return network.factor(events.branches(time), to_ground)


def _integrate(
    network: Network,
    flow: PowerFlow,
    events: Events,
    system: System,
    samples: Floats,
    progress: Callable[[float], None] | None,
) -> Floats:
    """Return the truth by column, sample and generator."""
    units = system.units
    step = min(_LONGEST_STEP, _SHARE_OF_FILTER_STEP * system.machines["longest_step"].min())
    truth = np.empty((len(TRUTH_COLUMNS), len(samples), len(units)))
    points = _operating_points(network, flow, units)
    factors = _switch(network, flow, Events(network, 0.0), units, 0.0)

    def rest_at(points: Floats) -> Floats:
        advance(system, factors, points, np.zeros(0), np.zeros(0, np.int64), step, truth)
        return units["controllers"]["governor"]["set_point"].copy()

    # Each governor model scales its set point in its own way, which two operating points show.
    nudged = rest_at(points + np.array([0.0, 0.0, _NUDGE, 0.0]))
    units["set_point_per_power"] = (nudged - rest_at(points)) / _NUDGE
    for change in events.units.power.changes:
        machine = network.generators[change.unit]
        if machine.governor and abs(units["set_point_per_power"][change.unit]) < _NO_DROOP:
            raise InputError(
                f"the governor of '{machine.name}' has no droop, so it holds the speed and has no "
                "power set point. Step another unit."
            )
    switchings = {time for time in events.instants() if time <= samples[-1]}
    between_pauses = _SECONDS_PER_CALL / math.ceil(len(units) / _UNITS_PER_CALL)
    pauses = samples[np.searchsorted(samples, np.arange(0, samples[-1], between_pauses))]
    for start, end in itertools.pairwise([*sorted({0.0, *switchings, *pauses}), math.inf]):
        if start in switchings:
            factors = _switch(network, flow, events, units, start)
        first, last = np.searchsorted(samples, [start, end])
        times = np.concatenate([[start], samples[first:last], [min(end, samples[-1])]])
        rows = np.concatenate([[-1], np.arange(first, last), [-1]])
        reached = advance(system, factors, points[:0], times, rows, step, truth)
        if reached < len(times):
            loads = "the loads that keep their current or power, " if len(system.loads) else ""
            raise InputError(
                f"the simulation breaks down at {times[reached]:g} s: the network has no finite "
                f"solution. Check {loads}the machines' reactances, the controllers' limits and "
                "the events."
            )
        if progress:
            progress(last / len(samples))
    return truth


def _lost_synchronism(
    network: Network, events: Events, samples: Floats, delta: Floats
) -> list[Remark]:
    """Name the first generator to slip a pole: to gain or lose a turn on another in its island."""
    inertia = np.array([machine.h * machine.mva for machine in network.generators])
    splits = sorted({0.0, *(trip.time for trip in events.trips), *events.units.trip_times})
    for start, end in itertools.pairwise([*splits, math.inf]):
        first, last = np.searchsorted(samples, [start, end])
        piece = network.islands(events.branches(start))[network.generator_buses]
        connected = ~events.units.tripped(start)
        for island in np.unique(piece[connected]):
            members = np.flatnonzero(connected & (piece == island))
            moved = delta[first:last, members] - delta[0, members]
            apart = np.flatnonzero(np.ptp(moved, axis=1) > 2 * math.pi)
            if len(apart):
                at = moved[apart[0]]
                farthest = members[abs(at - np.average(at, weights=inertia[members])).argmax()]
                text = (
                    f"loss of synchronism: by {samples[first + apart[0]]:g} s it has slipped a "
                    "pole against the other generators. No relay is modelled, so the run goes on "
                    "out of step"
                )
                return [Remark(network.generators[farthest].name, text)]
    return []
