"""Measure `calibrate`: its accuracy, its predictions on a real unit, and its time and memory.

python benchmarks/calibration.py [--write]
"""

import multiprocessing
import sys
import tempfile
import tomllib
from pathlib import Path

from commands import run
from doc_tables import markdown, publish, wants_writing

sys.path.append(str(Path(__file__).parent.parent))  # the traces live with the tests

SEEDS = range(3)
PMU = ("u", "phi", "p", "q")
SHOWN = {"h": "H", "xd_prime": "X′d", "xq_prime": "X′q", "td0_prime": "T′d0", "xq": "Xq"}
NO_CONTROLLERS = dict.fromkeys(("governor", "exciter", "stabilizer"))
EVENTS = {
    "fault": {"faults": [(8, 5, 5.1, 0.02)]},
    "near": {"faults": [(6, 5, 5.08, 0.02)]},
    "load": {"load_steps": [(7, 5, 100)]},
}


def roughened(machine, random):
    """Put each value off by its default tolerance, up or down."""
    keys = {key: share for key, share in machine.tolerances.items() if getattr(machine, key, 0)}
    factors = {key: 1 + share * random.choice([-1, 1]) for key, share in keys.items()}
    factors |= {"xq_subtransient": factors["xd_subtransient"], "s12": factors["s10"]}
    values = {key: getattr(machine, key) * factor for key, factor in factors.items()}
    subtransient = min(values["xd_subtransient"], 0.95 * values["xd_prime"])
    values |= dict.fromkeys(("xd_subtransient", "xq_subtransient"), subtransient)
    return machine.model_copy(update=values | {"xq": min(values["xq"], values["xd"])})


def accuracy():
    import numpy as np
    import pandas as pd

    import rotorwatch as rw
    from tests.support import reference_machines, reference_trace

    true, truth = reference_machines("controllers"), reference_trace("controllers")

    def errors(changes, channels, seed):
        random = np.random.default_rng(seed)
        rough = rw.Machines(roughened(m, random).model_copy(update=changes) for m in true.values())
        recording = rw.measure(truth, true, channels=channels, noise=0.1, seed=seed)
        new = rw.calibrate(recording, rough).machines
        return [
            (key, *(np.log(getattr(m, key) / getattr(true[name], key)) for m in pair), tolerance)
            for name, pair in ((name, (rough[name], new[name])) for name in true)
            for key, tolerance in new[name].tolerances.items()
            if tolerance and getattr(true[name], key, 0)
        ]

    def rms(values):
        return np.sqrt(np.mean(values**2))

    def row(title, table, column):
        error = table[column].groupby(table["key"]).agg(rms)
        honesty = f"{rms(table['after'] / table['tolerance']):.2f}" if column == "after" else ""
        return [title, *(f"{100 * error[key]:.1f} %" for key in SHOWN), honesty]

    rows = []
    for title, changes, channels in (
        ("Neither controller models nor Tm and Ef", NO_CONTROLLERS, PMU),
        ("Controller models", {}, PMU),
        ("Recorded Tm and Ef", NO_CONTROLLERS, (*PMU, "tm", "ef")),
    ):
        found = [error for seed in SEEDS for error in errors(changes, channels, seed)]
        table = pd.DataFrame(found, columns=["key", "before", "after", "tolerance"])
        rows += [] if rows else [row("Before calibration", table, "before")]
        rows.append(row(title, table, "after"))
    return markdown(["RMS error", *SHOWN.values(), "Error ÷ tolerance"], rows)


def real_unit():
    """Calibrate on four of Mostar's recordings, and play the fifth back."""
    import rotorwatch as rw
    from tests.support import FIELD

    paths = sorted(FIELD.glob("mostar-*.csv"))
    if not paths:
        print("The Mostar recordings are missing, so their table is skipped.", file=sys.stderr)
        return None
    published, rows = rw.read_machines(FIELD / "mostar.toml"), []
    for path in paths:
        new = rw.calibrate([other for other in paths if other != path], published).machines
        checks = (rw.calibrate(path, m, check_only=True).errors for m in (published, new))
        errors = (f"{(check['q_before'] ** 2).mean() ** 0.5:.2f} Mvar" for check in checks)
        rows.append([path.stem.removeprefix("mostar-").replace("-", " ").capitalize(), *errors])
    return markdown(["Recording left out", "Published values", "Calibrated"], rows)


def write_inputs(folder):
    """Write three events of 30 s in the two-area system, and rough data of its G1."""
    import numpy as np

    import rotorwatch as rw
    from rotorwatch.io.machines import machine_file_text
    from tests.support import DATA

    data = tomllib.loads((DATA / "controllers.toml").read_text())
    data |= tomllib.loads((DATA / "kundur-network.toml").read_text())
    dispatch = data.pop("every_generator")
    data["generator"] = [dispatch | machine for machine in data["generator"]]
    data["generator"][0]["slack"] = True
    case = rw.Case.model_validate(data)
    for name, events in EVENTS.items():
        recording = rw.measure(rw.simulate(case, duration=30, rate=60, **events), noise=0.1)
        recording = recording.loc[recording["generator"] == "G1", ["time", *PMU]]
        recording.to_csv(folder / f"{name}.csv", index=False)
    rough = roughened(case.machines()["G1"], np.random.default_rng(0))
    (folder / "plant.toml").write_text(machine_file_text(rw.Machines([rough])))


def speed():
    files = " ".join(f"{name}.csv" for name in EVENTS)
    command = f"calibrate {files} --machines plant.toml --out new.toml --report report.html"
    with tempfile.TemporaryDirectory() as folder:
        # A child counts its parent's memory as its own, so the parent stays small.
        writer = multiprocessing.Process(target=write_inputs, args=(Path(folder),))
        writer.start()
        writer.join()
        seconds, memory = min(run(command, folder) for _ in range(3))
    row = [
        "One unit, three events of 30 s, with the report",
        f"{seconds:.1f} s",
        f"{memory:.0f} MB",
    ]
    return markdown(["Calibration", "Time", "Peak memory"], [row])


def main():
    write = wants_writing(__doc__)
    publish(list(filter(None, [speed(), accuracy(), real_unit()])), "calibration.md", write)


if __name__ == "__main__":
    main()
