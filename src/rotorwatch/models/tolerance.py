"""How well a machine's data, and its instrument transformers, are known."""

from typing import Annotated

from pydantic import AfterValidator

from rotorwatch._base.schema import Table

_LARGEST_SHARE = 2.0  # anything above is a percentage
_LARGEST_PHASE_ERROR = 30.0  # degrees; anything above is a wiring fault
_TYPICAL_WIDENING = 2.5  # machines of one kind differ by about this many data-sheet tolerances

_OF_PARAMETERS = {
    **dict.fromkeys(("h", "xd_prime", "xd_subtransient", "xq_subtransient"), 0.1),
    **dict.fromkeys(("xd", "xq"), 0.08),
    **dict.fromkeys(("xq_prime", "td0_prime"), 0.2),
    **dict.fromkeys(("tq0_prime", "td0_subtransient", "tq0_subtransient", "s10", "s12"), 0.3),
    **dict.fromkeys(("d", "ra", "xl"), 0.0),
}
_OF_INSTRUMENTS = {"ratio_error": 0.003, "phase_error": 0.15}


def _check_share(share: float) -> float:
    if not 0 <= share <= _LARGEST_SHARE:
        raise ValueError(
            f"a tolerance is a share from 0 to {_LARGEST_SHARE:g}, not {share:g}. "
            "Write 0.1 for 10 %"
        )
    return share


def _check_phase(degrees: float) -> float:
    if not 0 <= degrees <= _LARGEST_PHASE_ERROR:
        raise ValueError(f"give 0 to {_LARGEST_PHASE_ERROR:g} degrees, not {degrees:g}")
    return degrees


Share = Annotated[float, AfterValidator(_check_share)]


class Tolerance(Table):
    """Relative standard deviations by parameter. What is left out has its default."""

    h: Share | None = None
    d: Share | None = None
    ra: Share | None = None
    xd: Share | None = None
    xq: Share | None = None
    xd_prime: Share | None = None
    xq_prime: Share | None = None
    td0_prime: Share | None = None
    tq0_prime: Share | None = None
    xl: Share | None = None
    xd_subtransient: Share | None = None
    xq_subtransient: Share | None = None
    td0_subtransient: Share | None = None
    tq0_subtransient: Share | None = None
    s10: Share | None = None
    s12: Share | None = None
    # Of each instrument transformer: a share, and degrees.
    ratio_error: Share | None = None
    phase_error: Annotated[float, AfterValidator(_check_phase)] | None = None
    # Of the step-up's ratio, as a share, and of the auxiliary load, in per unit.
    tap_error: Share | None = None
    auxiliary_error: Share | None = None
    # Of each controller, by its own keys. Only a calibration reads them.
    governor: dict[str, Share] | None = None
    exciter: dict[str, Share] | None = None
    stabilizer: dict[str, Share] | None = None


def with_defaults(stated: Tolerance | None, typical: bool) -> dict[str, float]:
    """Return every tolerance but the controllers': the stated one, or else the default."""
    widening = _TYPICAL_WIDENING if typical else 1.0
    defaults = {key: share * widening for key, share in _OF_PARAMETERS.items()} | _OF_INSTRUMENTS
    given = vars(stated) if stated else {}
    return defaults | {key: share for key, share in given.items() if isinstance(share, int | float)}
