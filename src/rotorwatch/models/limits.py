"""A unit's capability curve, relay zones and tie to the grid, as the machine file states them."""

import itertools
from typing import Annotated

from pydantic import Field, field_validator

from rotorwatch._base.schema import Table

MOST_CORNERS = 24  # of a capability curve

# Per unit on the machine's rating. The bound catches a setting left in ohms.
Reach = Annotated[float, Field(gt=0, le=10)]
Offset = Annotated[float, Field(ge=-10, le=10)]


class Limits(Table):
    """All are at the machine's own terminals. What is left out is derived, and called typical."""

    # MW, and the least and the most Mvar there.
    capability: tuple[tuple[float, float, float], ...] | None = Field(
        None, min_length=2, max_length=MOST_CORNERS
    )
    # Each circle's offset below the R axis, and its diameter.
    loss_of_field: tuple[tuple[Offset, Reach], ...] | None = Field(None, min_length=1, max_length=4)
    # The circle's reach into the machine and into the grid, and the blinders' resistance.
    out_of_step: tuple[Reach, Reach, Reach] | None = None
    system_x: Reach | None = None  # the step-up transformer and the grid behind it

    @field_validator("capability")
    @classmethod
    def _check_curve(
        cls, corners: tuple[tuple[float, float, float], ...] | None
    ) -> tuple[tuple[float, float, float], ...] | None:
        if any(one[0] >= other[0] for one, other in itertools.pairwise(corners or ())):
            raise ValueError("list the rows [MW, least Mvar, most Mvar] by rising MW")
        for mw, least, most in corners or ():
            if least > most:
                raise ValueError(
                    f"at {mw:g} MW the least Mvar, {least:g}, is above the most. "
                    "Write each row as [MW, least Mvar, most Mvar]"
                )
        return corners
