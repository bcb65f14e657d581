"""Check margins, ring-downs and sources against simulation, and time the stage that finds them.

python benchmarks/conditions.py [--write]
"""

import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
from doc_tables import markdown, publish, wants_writing

import rotorwatch as rw
from rotorwatch.estimation.settings import Settings
from rotorwatch.pipeline.log import RecordingLog
from rotorwatch.pipeline.stages import Pipeline

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.analysis.linearised import Linearised, without_controllers

CHANNELS = ("u", "phi", "p", "q")
SHARES = (0.3, 0.6, 0.8, 0.9, 1.0)  # of the critical clearing time
TRIALS = 30  # of each loop


def measured(truth, machines, seed=0):
    return rw.measure(truth, machines, channels=CHANNELS, noise=0.1, seed=seed)


def margins() -> str:
    rows = []
    for name, bus in (("wscc9", 4), ("wscc9", 7), ("ne68", 10), ("ne68", 29), ("ne68", 16)):
        case = rw.load_case(name)

        def faulted(seconds, case=case, bus=bus):
            return rw.simulate(case, duration=4, faults=[(bus, 1, 1 + seconds)])

        survived, slipped = 0.02, 0.66
        while slipped - survived > 0.002:
            trial = (survived + slipped) / 2
            is_lost = any("synchronism" in text for _, text in faulted(trial).attrs["remarks"])
            survived, slipped = (survived, trial) if is_lost else (trial, slipped)
        runs = (measured(faulted(share * survived), case.machines()) for share in SHARES)
        least = [rw.estimate(run, case.machines()).margins["margin"].min() for run in runs]
        rows.append([f"`{name}`, bus {bus}", f"{survived:.3f} s", *(f"{x:.2f}" for x in least)])
    return markdown(
        ["Fault", "Critical time", *(f"{s:.0%}".replace("%", " %") for s in SHARES)], rows
    )


def ring_downs() -> str:
    rows = []
    for name, bus in (("wscc9", 7), ("wscc9", 9), ("ne68", 29), ("ne68", 41)):
        case = without_controllers(name)
        truth = rw.simulate(case, duration=13, faults=[(bus, 1, 1.02)])
        found = rw.estimate(measured(truth, case.machines()), case.machines()).ring_downs
        modes = Linearised(case).modes()
        for row in found[:1].itertuples():
            hertz, damping = min(modes, key=lambda mode: abs(mode[0] - row.frequency))
            words = (
                f"{f:.3f} Hz, {100 * z:.1f} %"
                for f, z in ((row.frequency, row.damping), (hertz, damping))
            )
            rows.append([f"`{name}`, bus {bus}", *words])
    return markdown(["Fault of 20 ms", "Strongest ring-down", "Nearest eigenvalue"], rows)


def sources() -> str:
    rng, case, tally = np.random.default_rng(7), rw.load_case("ne68"), Counter()
    machines = case.machines()
    for seed, loop in enumerate(("governor", "exciter") * TRIALS):
        unit, hertz = str(rng.choice(list(machines))), 0.25 * 8 ** rng.random()
        forcing = {f"forced_{loop}s": [(unit, 1, 0.01, hertz)]}
        recording = measured(rw.simulate(case, duration=33, rate=30, **forcing), machines, seed)
        is_own, rough = recording["generator"] == unit, rw.roughen(machines, seed=seed)
        for pmus, rows in (("all", is_own | True), ("own", is_own), ("others", ~is_own)):
            found = rw.estimate(recording[rows], rough).oscillations.dropna(subset="source")
            named = set(zip(found["source"], found["loop"], strict=True))
            tally[pmus, loop] += named == {(unit, loop)}
            tally[pmus, "wrong"] += bool(named - {(unit, loop)})
    labels = {"all": "All 16", "own": "The source's alone", "others": "All but the source's"}
    rows = [
        [
            label,
            *(f"{tally[pmus, loop]} of {TRIALS}" for loop in ("governor", "exciter")),
            str(tally[pmus, "wrong"]),
        ]
        for pmus, label in labels.items()
    ]
    return markdown(["PMUs", "Governors named", "Exciters named", "Wrong names"], rows)


def quiet_day() -> str:
    case = without_controllers("wscc9")
    machines, spent = case.machines(), Counter()
    pipeline = Pipeline(machines, Settings(), threads=1)
    pipeline.compile()
    for stage in pipeline.stages:

        def timed(block, process=stage.process, is_own=stage is pipeline.analysis):
            began = time.process_time()
            block = process(block)
            spent[is_own] += time.process_time() - began
            return block

        stage.process = timed
    log, hours = RecordingLog(pipeline), Linearised(case).ambient(24, 3600, wander=0.0075, seed=0)
    pipeline.run_recording((measured(x, machines, k) for k, x in enumerate(hours)), [log.add])
    counts = (len(log.conclusions.conditions), len(log.conclusions.oscillations))
    row = ["`wscc9`", *map(str, counts), f"{100 * spent[True] / spent[False]:.0f} %"]
    return markdown(
        ["A quiet day", "Conditions", "Oscillations", "Time added to the filters'"], [row]
    )


if __name__ == "__main__":
    write = wants_writing(__doc__)
    for table in (margins, ring_downs, sources, quiet_day):
        publish([table()], "conditions.md", write)
