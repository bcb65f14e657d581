"""Estimate the states of a generator from its PMU, through faults and attacks.

The names in `__all__` are the public interface. Every submodule is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rotorwatch._base.errors import InputError
    from rotorwatch.api import Result, estimate
    from rotorwatch.calibration.api import calibrate
    from rotorwatch.calibration.result import Calibration
    from rotorwatch.channels.recordings import read_recording
    from rotorwatch.estimation.estimator import Estimator, State
    from rotorwatch.estimation.fit import ModelFit
    from rotorwatch.estimation.model import Inputs, Model
    from rotorwatch.estimation.paper.drive import Drive
    from rotorwatch.io.grids.cases import load_case
    from rotorwatch.io.machines import read_machines
    from rotorwatch.lab.attacks.apply import attack
    from rotorwatch.lab.scoring import score
    from rotorwatch.lab.sweep import sweep
    from rotorwatch.live.watch import Update, Watch, watch
    from rotorwatch.models.parameters import Machine, Machines
    from rotorwatch.network.cases import Case
    from rotorwatch.network.placement import place_pmus
    from rotorwatch.network.pmu import measure
    from rotorwatch.network.rough import roughen
    from rotorwatch.network.simulation import simulate

__all__ = [
    "Calibration",
    "Case",
    "Drive",
    "Estimator",
    "InputError",
    "Inputs",
    "Machine",
    "Machines",
    "Model",
    "ModelFit",
    "Result",
    "State",
    "Update",
    "Watch",
    "attack",
    "calibrate",
    "estimate",
    "load_case",
    "measure",
    "place_pmus",
    "read_machines",
    "read_recording",
    "roughen",
    "score",
    "simulate",
    "sweep",
    "watch",
]

# Each name is imported on first use, so that the command starts without NumPy, pandas or Numba.
_HOMES = {
    "live.watch": ("Update", "Watch", "watch"),
    "_base.errors": ("InputError",),
    "api": ("Result", "estimate"),
    "lab.attacks.apply": ("attack",),
    "calibration.api": ("calibrate",),
    "calibration.result": ("Calibration",),
    "estimation.estimator": ("Estimator", "State"),
    "estimation.fit": ("ModelFit",),
    "estimation.model": ("Inputs", "Model"),
    "estimation.paper.drive": ("Drive",),
    "io.machines": ("read_machines",),
    "channels.recordings": ("read_recording",),
    "io.grids.cases": ("load_case",),
    "network.cases": ("Case",),
    "network.placement": ("place_pmus",),
    "network.pmu": ("measure",),
    "network.rough": ("roughen",),
    "network.simulation": ("simulate",),
    "models.parameters": ("Machine", "Machines"),
    "lab.scoring": ("score",),
    "lab.sweep": ("sweep",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
