"""A machine file of typical values, for someone who has only a nameplate."""

from collections.abc import Sequence

from rotorwatch._base.errors import InputError, suggest
from rotorwatch._base.schema import validate
from rotorwatch.io.machines import comment, toml_value
from rotorwatch.models.parameters import MachineFile

KINDS = ("steam", "gas", "hydro")
# Values from the middle of the usual ranges, for each kind. None: a salient pole has no such part.
_VALUES: dict[str, tuple[tuple[float | None, ...], str]] = {
    "h": ((4.0, 5.5, 3.5), "inertia of turbine and generator together, MW·s/MVA"),
    "d": ((0.0, 0.0, 0.0), "damping beyond that of the damper windings"),
    "ra": ((0.003, 0.003, 0.005), "stator resistance"),
    "xd": ((1.8, 1.95, 1.0), "Xd, unsaturated"),
    "xq": ((1.7, 1.85, 0.65), "Xq, unsaturated; the load angle depends most on this"),
    "xd_prime": ((0.3, 0.25, 0.3), "X'd"),
    "xq_prime": ((0.5, 0.45, None), "X'q"),
    "xd_subtransient": ((0.22, 0.18, 0.22), "X''d"),
    "xq_subtransient": ((0.22, 0.18, 0.22), "X''q"),
    "xl": ((0.15, 0.13, 0.15), "leakage reactance"),
    "td0_prime": ((6.5, 7.5, 6.0), "T'do, s"),
    "tq0_prime": ((0.7, 0.7, None), "T'qo, s"),
    "td0_subtransient": ((0.035, 0.04, 0.04), "T''do, s"),
    "tq0_subtransient": ((0.06, 0.07, 0.07), "T''qo, s"),
    "s10": ((0.1, 0.1, 0.12), "saturation at 1.0 pu"),
    "s12": ((0.4, 0.4, 0.4), "saturation at 1.2 pu"),
}
_COMMENT_COLUMN = 26
_HIGHEST_KV = 1200.0  # no grid runs higher
_LARGEST_REACTANCE = 1.0  # pu; a step-up has 0.08 to 0.2
_ABOVE_THE_STEP_UP = (
    "Add the transformer's `tap` and `shift`, and `auxiliary_load = { p = 0.05, q = 0.02 }`, if "
    "you know them. For several units behind one PMU, replace `mva` by `units` and `unit_mva`."
)


def typical_values(kind: str) -> dict[str, float]:
    """Return the parameters of one kind of unit."""
    column = KINDS.index(kind)
    return {key: value for key, (row, _) in _VALUES.items() if (value := row[column]) is not None}


def typical_text(
    kind: str,
    names: Sequence[str],
    *,
    mva: float,
    kv: float | None,
    frequency: float,
    transformer: float | None,
) -> str:
    """Return a commented machine file for units of one kind and rating."""
    if kind.lower() not in KINDS:
        raise InputError(f"'{kind}' is no kind of unit. {suggest(kind, KINDS)}")
    if kv and kv > _HIGHEST_KV:
        raise InputError(f"--kv {kv:g}: give the voltage in kilovolts, as in --kv {kv / 1000:g}")
    if transformer and transformer > _LARGEST_REACTANCE:
        raise InputError(
            f"--transformer {transformer:g}: give the reactance in per unit, not per cent, "
            f"as in --transformer {transformer / 100:g}"
        )
    values = typical_values(kind.lower())
    nameplate = {"mva": mva, "kv": kv, "transformer": {"x": transformer or 0.0}}
    generators = [{"name": name, **nameplate, **values} for name in names]
    validate(MachineFile, {"frequency": frequency, "generator": generators}, "the nameplate")

    lines = comment(
        f"Typical values for a {kind.lower()} unit, per unit on its own rating. With them the "
        "angle, the internal voltages and the size of a swing are only indicative. Put in "
        "the data sheet's values as you find them, and then delete the line `typical = true`."
    )
    lines.append(f"frequency = {frequency!r}")
    for name in names:
        lines += ["", "[[generator]]"]
        lines.append(_line(f"name = {toml_value(name)}", "as the recording names it"))
        lines.append(_line("typical = true", "marks every result as resting on typical values"))
        lines.append(_line(f"mva = {mva!r}", "rated apparent power"))
        lines.append(
            _line(f"kv = {kv!r}" if kv else "# kv = 13.8", "rated line-to-line voltage at the PMU")
        )
        step_up = f"transformer = {{ r = 0.0, x = {transformer or 0.12!r} }}"
        lines.append(
            _line(step_up if transformer else f"# {step_up}", "if the PMU is above the step-up")
        )
        if transformer:
            lines += comment(_ABOVE_THE_STEP_UP)
        lines += [_line(f"{key} = {value!r}", _VALUES[key][1]) for key, value in values.items()]
    lines += ["", *comment("No governor or exciter is given, so their outputs are estimated.")]
    return "\n".join(lines) + "\n"


def _line(entry: str, remark: str) -> str:
    return f"{entry:<{_COMMENT_COLUMN}}  # {remark}"
