"""The demonstration: two scenes on the 9-bus system, seen by PMUs alone.

The first has a fault and then three attacks. In the second, a replay hides a fault.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rotorwatch.detection.neighbours.check import NeighbourCheck
from rotorwatch.lab.attacks.apply import attack
from rotorwatch.lab.scoring import score
from rotorwatch.models.parameters import Machine, Machines
from rotorwatch.network.cases import Case, load_case
from rotorwatch.network.placement import place_pmus
from rotorwatch.network.pmu import measure
from rotorwatch.network.simulation import simulate
from rotorwatch.recording.columns import REQUIRED_CHANNELS
from rotorwatch.recording.samples import wrapped

FAULT = (4, 1.2, 1.32)  # the paper's bus, cleared as soon as breakers do it
VICTIM = "G2"  # the most heavily loaded machine, whose swings show best
DURATION = 28.0  # s
# MVA, from Anderson and Fouad. The packaged case has every machine on the system's 100 MVA.
RATINGS = {"G1": 247.5, "G2": 192.0, "G3": 128.0}


class Episode(NamedTuple):
    """One of the attacks."""

    title: str
    kind: str
    strength: float
    window: tuple[float, float]


EPISODES = (
    Episode("false data", "fdi", 0.1, (4.0, 7.0)),
    Episode("denial of service", "dos", 0.85, (9.0, 12.0)),
)
# One PMU cannot tell this from a change of the grid's frequency. Only the neighbours catch it.
DRIFT = Episode("drifting clock", "clock-drift", 2.0, (17.0, 25.0))
# The generator's PMU shows a calm machine throughout. Only the substations' PMUs see the fault.
REPLAY = Episode("replay", "smooth-replay", 2.0, (3.0, 9.0))
HIDDEN_FAULT = (5, 5.0, 5.12, 0.02)
HIDDEN_DURATION = 11.0  # s


def demonstration_case() -> Case:
    """Return the 9-bus system with each machine on its own rating, which changes no trajectory."""
    case = load_case("wscc9")
    generators = tuple(_rebased(machine, RATINGS[machine.name]) for machine in case.generator)
    return case.model_copy(update={"generator": generators})


def _rebased(machine: Machine, mva: float) -> Machine:
    def scaled(table: Any, factor: float, *keys: str) -> Any:
        values = {key: float(f"{getattr(table, key) * factor:.5g}") for key in keys}
        return table.model_copy(update=values)

    ratio = mva / machine.mva
    machine = scaled(machine, ratio, "mva", "xd", "xq", "xd_prime", "xq_prime")
    governor = scaled(scaled(machine.governor, ratio, "r"), 1 / ratio, "t_max")
    return scaled(machine, 1 / ratio, "h", "d").model_copy(update={"governor": governor})


def demonstration_data(case: Case, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the truth and the attacked recording."""
    truth = simulate(case, faults=[FAULT], duration=DURATION)
    recording = measure(truth, channels=(), seed=seed)
    for _, kind, strength, window in (*EPISODES, DRIFT):
        recording = attack(
            recording,
            case.machines(),
            kind,
            strength=strength,
            window=window,
            generator=VICTIM,
            seed=seed,
        )
    return truth, recording


def hidden_fault_data(case: Case, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the generators' truth, and the attacked recording with the substations' PMUs."""
    machines, pmus = case.machines(), place_pmus(case)
    truth = simulate(case, faults=[HIDDEN_FAULT], duration=HIDDEN_DURATION, pmus=pmus)
    recording = attack(
        measure(truth, channels=(), seed=seed),
        machines,
        REPLAY.kind,
        strength=REPLAY.strength,
        window=REPLAY.window,
        generator=VICTIM,
        seed=seed,
        grid=case,
        pmus=pmus,
    )
    return generators_of(truth), recording


def generators_of(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the generators, without those of the other PMUs."""
    rows = table[table["generator"].isin(list(RATINGS))].reset_index(drop=True)
    return rows.assign(generator=rows["generator"].cat.remove_unused_categories())


def hidden_fault_scores(
    truth: pd.DataFrame, witnessed: pd.DataFrame, alone: pd.DataFrame
) -> dict[str, Any]:
    """Compare `guard` with and without the substations' PMUs, while the replay lasts."""

    def during(table: pd.DataFrame) -> pd.DataFrame:
        rows = table["time"].between(*REPLAY.window, inclusive="left")
        return table[rows & (table["generator"] == VICTIM)].set_index("time")

    true, ours = during(truth)["delta"], during(witnessed)
    alarms = ours.index[(ours["alarm"] > 0) & (ours.index >= HIDDEN_FAULT[1])]
    return {
        "delay": alarms[0] - HIDDEN_FAULT[1] if len(alarms) else None,
        "largest_error": abs(wrapped(ours["delta"] - true)).max(),
        "largest_error_alone": abs(wrapped(during(alone)["delta"] - true)).max(),
    }


def angles_apart(recording: pd.DataFrame, machines: Machines) -> pd.DataFrame:
    """Return each row's angle against the consensus, as `apart`."""
    index = pd.Categorical(recording["generator"], list(machines)).codes.astype(np.int32)
    channels = {name: recording[name].to_numpy() for name in REQUIRED_CHANNELS}
    found = NeighbourCheck(machines).take_recorded(index, recording["time"].to_numpy(), channels)
    return recording[["time", "generator"]].assign(apart=found["apart"])


def filter_scores(
    truth: pd.DataFrame, recording: pd.DataFrame, states: Mapping[str, pd.DataFrame]
) -> pd.DataFrame:
    """Return the victim's scores by filter, up to the drifting clock."""
    before = recording["time"] < DRIFT.window[0]
    rows = []
    for name, own in states.items():
        row = {"filter": name}
        for episode in EPISODES:
            scores = score(own[before], truth, recording=recording[before], window=episode.window)
            row[f"{episode.kind}_delta_tau3"] = scores.loc[VICTIM, "delta_tau3"]
        rows.append(row | scores.loc[VICTIM, ["detection_rate", "false_alarm_rate"]].to_dict())
    return pd.DataFrame(rows)


def drift_scores(truth: pd.DataFrame, checked: pd.DataFrame, alone: pd.DataFrame) -> dict[str, Any]:
    """Compare `guard` with and without the check across generators, under the drifting clock."""
    rows = (truth["generator"] == VICTIM) & truth["time"].between(*DRIFT.window, inclusive="left")
    alarms = truth["time"][rows & (checked["alarm"] > 0)]
    last = rows[rows].index[-1]
    return {
        "delay": alarms.iloc[0] - DRIFT.window[0] if len(alarms) else None,
        "final_error": abs(wrapped(checked["delta"][last] - truth["delta"][last])),
        "final_error_alone": abs(wrapped(alone["delta"][last] - truth["delta"][last])),
        "alarms_alone": int(alone["alarm"][rows].sum()),
    }
