"""Generate a large grid in PSS/E's files: a meshed 230 kV network with units behind step-ups."""

from pathlib import Path

import numpy as np

SIDE, UNITS = 40, 400
BUSES = SIDE**2 + UNITS

STEAM = (
    "'GENROU' 1 7 0.03 0.6 0.05 {h:.2f} 0 1.8 1.7 0.3 0.55 0.22 0.15 0.1 0.4",
    "'EXST1' 1 0.02 0.2 -0.2 1 10 200 0.02 6 -5 0.04 0 1",
    "'IEEEST' 1 1 0 0 0 0 0 0 0 0.15 0.03 0.15 0.03 10 10 5 0.1 -0.1 0 0",
    "'TGOV1' 1 0.05 0.5 1.1 0 2.1 7 0",
)
HYDRO = (
    "'GENSAL' 1 6 0.04 0.07 {h:.2f} 0 1 0.65 0.3 0.22 0.15 0.12 0.4",
    "'SEXS' 1 0.1 10 100 0.1 -4 6",
    "'HYGOV' 1 0.05 0.4 6 0.05 0.5 0.2 1 0 1.2 1.1 0.3 0.08",
)


def write_grid(raw: Path, dyr: Path, side: int = SIDE) -> None:
    """Write a square mesh, with a load at every bus and a unit at one bus of every four."""
    random = np.random.default_rng(0)
    mesh = 1 + np.arange(side**2).reshape(side, side)
    plants = dict(enumerate(mesh[::2, ::2].flat, side**2 + 1))
    slack = side**2 + len(plants) // 2 + side // 4
    load = random.uniform(20, 60, mesh.shape)
    output = 1.001 * load.mean() * 4  # each unit's share of the load and the losses
    across = zip(mesh[:, :-1].flat, mesh[:, 1:].flat, strict=True)
    down = zip(mesh[:-1].flat, mesh[1:].flat, strict=True)
    ends = [*across, *down]
    lines = zip(ends, random.uniform(0.02, 0.06, len(ends)), strict=True)
    sections = [
        [f"{bus},'B{bus}',230.0,1" for bus in mesh.flat]
        + [f"{bus},'G{bus}',18.0,{2 + (bus == slack)}" for bus in plants],
        [f"{b},'1',1,1,1,{p:.2f},{p / 4:.2f}" for b, p in zip(mesh.flat, load.flat, strict=True)],
        [],
        [f"{bus},'1',{output:.2f},0,999,-999,1.03,0,220.0,0.003,0.22" for bus in plants],
        [f"{a},{b},'1',{x / 10:.5f},{x:.5f},{x:.5f}" for (a, b), x in lines],
        [f"{a},{b},0,'1',1,2,1\n0.002,0.12,220.0\n1.0\n1.0" for a, b in plants.items()],
    ]
    text = "".join("".join(f"{line}\n" for line in section) + "0\n" for section in sections)
    raw.write_text(f"0, 100.0, 33, 0, 1, 60.0\nA generated grid\n\n{text}Q\n")
    records = [
        f"{bus} {record.format(h=random.uniform(3, 6))} /\n"
        for bus in plants
        for record in (STEAM if bus % 4 else HYDRO)
    ]
    dyr.write_text("".join(records))
