"""ESAC1A, type AC1A of IEEE 421.5.

e ─>(+)─>│(1+s tc)/(1+s tb)│─>│ka/(1+s ta)│[vamin, vamax]─>[vrmin, vrmax]─>│alternator│─> Ef
     └─────────────────────────── − <──│s kf/(1+s tf)│<── VFE ──────────────────┘
"""

from typing import Literal

from rotorwatch.models.blocks import clip, widened
from rotorwatch.models.equations import Record, Sensed
from rotorwatch.models.exciters._regulator import (
    amplifier_line,
    amplify,
    rate_feedback,
    settle_amplifier,
    voltage_error,
)
from rotorwatch.models.exciters._rotating import (
    SATURATION,
    RateFedAcExciter,
    exciter_current,
    settle_alternator,
    watched_alternator,
)


class Esac1a(RateFedAcExciter):
    dyr = f"tr tb tc ka ta vamax vamin te kf tf kc kd ke {SATURATION} vrmax vrmin"
    dyd = {"esac1a": f"{dyr} | spdmlt"}
    limits = (("vamin", "vamax"), ("vrmin", "vrmax"))
    states = f"{RateFedAcExciter.states} least most"

    model: Literal["esac1a"] = "esac1a"
    vamax: float
    vamin: float


def settle(e: Record, state: Record, at: Sensed, ef: float) -> None:
    regulator = settle_alternator(e, state, at, ef)
    state.low, state.high = widened(state, e.vamin, e.vamax, regulator)
    least, most = widened(state, e.vrmin, e.vrmax, regulator)
    state.least, state.most = max(least, state.low), min(most, state.high)
    settle_amplifier(e, state, at, regulator, regulator)


def step(e: Record, state: Record, at: Sensed, vs: float, h: float) -> float:
    error = voltage_error(e, state, at, h) + vs
    free, current = amplifier_line(e, state, (error, 1.0), h), exciter_current(e, state, at, h)
    error -= rate_feedback(e, state, free, state.least, state.most, current, h)
    amplified = amplify(e, state, error, state.low, state.high, h)
    return watched_alternator(e, state, at, clip(amplified, state.least, state.most), h)
