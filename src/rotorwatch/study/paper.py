"""The paper's two systems, its 14 scenarios and the figures that it published."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

GENERATOR = "G1"
RATE = 50.0  # samples a second

_LOSS_RATES = (1.0, 0.95, 0.85, 0.75)


class Scenario(NamedTuple):
    """One attack. The paper's `figure` shows its angle, and the next one its speed."""

    name: str
    kind: str
    strength: float
    figure: int

    @property
    def description(self) -> str:
        """The attack in words."""
        if self.kind == "fdi":
            return f"false data, σ = {self.strength:g}"
        return f"denial of service, {self.strength:.0%} lost"


class System(NamedTuple):
    """One of the paper's test systems, with what happens to it."""

    case: str
    title: str
    fault: tuple[int, float, float]
    duration: float
    window: tuple[float, float]
    sigmas: tuple[float, ...]
    residual_threshold: float  # B_J as published
    figure: int  # the number of its diagram, which the scenarios' figures follow
    tables: dict[str, str]  # the number of its table for each kind of attack

    @property
    def scenarios(self) -> list[Scenario]:
        """Its scenarios, in the paper's order."""
        attacks = [
            (f"{kind}-{number}", kind, strength)
            for kind, strengths in (("fdi", self.sigmas), ("dos", _LOSS_RATES))
            for number, strength in enumerate(strengths, 1)
        ]
        return [Scenario(*attack, self.figure + 1 + 2 * i) for i, attack in enumerate(attacks)]


SYSTEMS = (
    System(
        case="wscc9",
        title="9-bus system",
        fault=(4, 1.2, 1.5),
        duration=20.0,
        window=(4.0, 12.0),
        sigmas=(1e-4, 1e-3, 1e-2),
        residual_threshold=2.1,
        figure=5,
        tables={"fdi": "II", "dos": "IV"},
    ),
    System(
        case="ne68",
        title="68-bus system",
        fault=(6, 1.0, 1.2),
        duration=10.0,
        window=(4.0, 8.0),
        sigmas=(0.01, 0.1, 1.0),
        residual_threshold=1.6,
        figure=20,
        tables={"fdi": "VI", "dos": "VII"},
    ),
)

# Table VIII: milliseconds a step, in MATLAB on a Core i5-4590.
PUBLISHED_TIMES = pd.DataFrame(
    {
        "ckf": [0.123, 0.124, 0.127, 0.129, 0.128, 0.122, 0.124],
        "rckf": [0.137, 0.134, 0.132, 0.138, 0.139, 0.131, 0.136],
    },
    index=pd.Index([scenario.name for scenario in SYSTEMS[0].scenarios], name="scenario"),
)


def published_indices() -> pd.DataFrame:
    """Return the paper's `ckf` and `rckf` by system, scenario, state and index."""
    path = Path(__file__).with_name("published.csv")
    return pd.read_csv(path, comment="#", index_col=["system", "scenario", "state", "index"])
