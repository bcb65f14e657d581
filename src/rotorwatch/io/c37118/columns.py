"""Name a station's fields, so that a stream's channels are recognised like any file's."""

from dataclasses import replace

from rotorwatch.io.c37118.config import Station
from rotorwatch.io.raw import RawColumn, unique_names

# The standard's phasors are in volts and amperes. One whose name ends so is in per unit.
PER_UNIT_SUFFIX = " pu"
# The analogs in which a replay sends a native recording's channels.
NATIVE_ANALOGS = {
    "p": "P pu",
    "q": "Q pu",
    "delta": "delta rad",
    "omega": "omega pu",
    "tm": "tm pu",
    "ef": "ef pu",
}


def station_label(station: Station) -> str:
    """Return a station's name, or its number if it has none."""
    return station.name or str(station.id)


def station_columns(station: Station, owner: str) -> list[RawColumn]:
    """Return a column for each of a station's fields, in the order of a decoded row."""
    columns = [RawColumn("status", kind="OTHER")]
    for name, phasor in zip(
        unique_names(phasor.name for phasor in station.phasors), station.phasors, strict=True
    ):
        letter, unit = ("I", "A") if phasor.is_current else ("V", "V")
        if phasor.name.endswith(PER_UNIT_SUFFIX):
            unit = "pu"
        columns += [
            RawColumn(
                f"{name} magnitude",
                kind=f"{letter}PM",
                unit=unit,
                phase=phasor.component,
                usual="V_ln" if unit == "V" else "",
                is_native=unit == "pu",
            ),
            RawColumn(f"{name} angle", kind=f"{letter}PA", unit="rad", phase=phasor.component),
        ]
    columns += [
        RawColumn("frequency", kind="F", unit="Hz", usual="Hz"),
        RawColumn("rocof", kind="OTHER", unit="Hz/s"),
        # Frame 2 has no standard scale for an integer analog, so only a `channels` table uses one.
        *(
            RawColumn(
                analog.name,
                kind="" if station.float_analogs or analog.scale != 1 else "OTHER",
                is_native=analog.name in NATIVE_ANALOGS.values(),
            )
            for analog in station.analogs
        ),
        *(RawColumn(f"digital {word + 1}", kind="OTHER") for word in range(len(station.digitals))),
    ]
    names = unique_names(column.name for column in columns)
    return [
        replace(column, name=f"{owner}:{name}", owner=owner)
        for name, column in zip(names, columns, strict=True)
    ]
