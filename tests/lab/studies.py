"""Small studies, with an attack that can log its calls and end the process that runs it."""

import json
import os

import pandas as pd

STUDY = """
seeds = 2
filters = ["ckf", "rckf", "guard", "bound"]

[[case]]
name = "wscc9"
duration = 3
faults = ["4:0.2:0.3", "5:0.2:0.3", "none", { fault = "7:0.2:0.25", trip = "5:7" }]

[[attack]]
kind = "fdi"
strengths = [0.01, 0.1]
window = [1, 2]

[[attack]]
kind = "mine.py:shake"
strengths = 0.2
window = [1, 2]
"""
SCENES, CALLS_PER_SCENE, RUNS_PER_SCENE = 4, 6, 72

ATTACK = """
import json, os, pathlib

def shake(samples, strength, random):
    folder = pathlib.Path({folder!r})
    with (folder / "calls").open("a") as log:
        print(os.getpid(), file=log)
    try:
        order = json.loads((folder / "order").read_text())
        calls = (folder / "calls").read_text().split()
        if len(calls) > order["after"]:
            (folder / "order").rename(folder / "carried-out")
            victim = int(calls[0]) if order["to_sweep"] else os.getpid()
            assert victim != order["spared"], "this would end the tests themselves"
            os.kill(victim, order["signal"])
    except FileNotFoundError:
        pass
    return samples.assign(p=samples.p + random.normal(0, strength, len(samples)))
"""


def write_study(folder, text=STUDY):
    (folder / "mine.py").write_text(ATTACK.format(folder=str(folder)))
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def order_signal(folder, signal, *, after_calls, to_sweep=False):
    """Have one process, whichever runs the attack next, signal itself or the sweep.

    The sweep runs the first batch itself, so the first call in the log is its own.
    """
    order = {"signal": int(signal), "after": after_calls, "to_sweep": to_sweep}
    order["spared"] = os.getpid()
    (folder / "order").write_text(json.dumps(order))


def callers(folder):
    return [int(pid) for pid in (folder / "calls").read_text().split()]


def assert_same(results, expected):
    pd.testing.assert_frame_equal(results, expected, check_exact=True)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
