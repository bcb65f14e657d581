"""Tell a current's angle from a voltage's by its place, where its name does not."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from rotorwatch.formats.channels.names import Style, names_a_quantity, recognise
from rotorwatch.formats.raw import RawColumn


def with_current_angles(columns: Sequence[RawColumn], style: Style) -> list[RawColumn]:
    """Mark the second `Angle` of `Voltage, Angle, Current, Angle` as the current's.

    Only where the voltage's angle follows it in the same way: in `U, I, phi` it could be either.
    """
    followers = {}
    for before, column in pairwise(columns):
        if column.kind in ("", "ANGLE") and not names_a_quantity(column.name):
            angle = recognise(column, style)
            if angle and angle.quantity == "phi" and (magnitude := recognise(before, style)):
                followers[column] = magnitude
    if all(magnitude.quantity != "u" for magnitude in followers.values()):
        return list(columns)
    return [
        replace(column, kind="IPA" if m.quantity == "i" else column.kind, phase=m.phase)
        if (m := followers.get(column)) and m.quantity in ("u", "i")
        else column
        for column in columns
    ]
