"""Voltage regulators and exciters: from terminal voltage to field voltage. One model to a file.

In the diagrams, e is Vref + Vs − │1/(1+s tr)│U.
"""

from rotorwatch.models.equations import Record, equation


@equation
def voltage_gain(exciter: Record) -> float:
    """Return about how far Ef moves within a second for a unit of voltage error.

    Each model works that out as its transfer function at s = 1. With no model it is 0.
    """
    return exciter.voltage_gain
