import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from tests.detection.neighbours.grids import (
    departures,
    forged,
    in_alarm,
    machines,
    recording,
    under_check,
)
from tests.support import SHARED, needs_shared

ALL = set(machines())


def test_a_split_is_no_alarm_and_each_island_then_checks_its_own():
    rows = recording(duration=66, trips=("1:2:26", "1:27:26", "8:9:26"))
    found = departures(rows)
    assert under_check(found, 25) == ALL
    assert not in_alarm(found)
    angles = rows.pivot(index="time", columns="generator", values="phi").apply(np.unwrap)
    assert abs(angles.G2 - angles.G13).max() > 2 * np.pi
    hit = forged(rows, "clock-drift", 2, ["G2", "G11"], window=(58, 64))
    assert in_alarm(departures(hit)) == {"G2", "G11"}


@pytest.mark.parametrize(
    ("events", "gone"),
    [
        ({"faults": ("29:26:26.35",)}, {"G9"}),
        ({"unit_trips": ("G3:26",)}, {"G3"}),
        ({"power_steps": ("G9:26:-0.2:10", "G16:26:0.02:10")}, set()),
    ],
    ids=["out of step", "off line", "redispatch"],
)
def test_real_events_are_no_alarm(events, gone):
    found = departures(recording(**events))
    assert under_check(found, 25) == ALL
    assert not in_alarm(found)
    assert not gone & under_check(found, 39)


def test_the_generators_of_two_grids_are_checked_apart():
    small = {f"W{name}": machine for name, machine in machines("wscc9").items()}
    other = forged(recording("wscc9", seed=1), "clock-drift", 2, "G2", "wscc9")
    other["generator"] = "W" + other.generator.astype(str)
    found = departures(pd.concat([recording(), other]), {**machines(), **small})
    assert under_check(found, 25) == ALL | set(small)
    assert in_alarm(found) == {"WG2"}


def test_grids_that_are_merely_both_steady_have_shown_nothing():
    rows = rw.measure(rw.simulate("wscc9", duration=30), channels=(), noise=0.1)
    assert departures(rows, machines("wscc9")).apart.isna().all()


def test_other_rates_a_late_filter_and_silence_are_no_alarm_and_no_cover():
    rows = forged(recording(), "clock-drift", 2, ["G1", "G2"])
    step = rows.groupby("generator", observed=True).cumcount()
    slow = rows.generator.isin(["G1", "G5"]) & (step % 3 > 0)
    silent = rows.generator.isin(["G6", "G8"]) & rows.time.between(22, 29)
    lost = np.random.default_rng(0).random(len(rows)) < 0.1
    rows["time"] += 0.08 * (rows.generator == "G4")
    rows.loc[(rows.generator == "G3") & rows.time.between(25, 30), ["p", "q"]] = np.nan
    assert in_alarm(departures(rows[~(slow | silent | lost)])) == {"G1", "G2"}


@needs_shared
def test_real_feeders_show_their_coherence_and_other_minutes_of_them_do_not():
    known = rw.read_machines(SHARED / "field" / "isone-case3.toml")
    rows = rw.read_recording(SHARED / "field" / "isone-case3.csv", known)
    first, second = known
    # The file has two generators. A third is made of both, and each lag is another grid.
    own = [rows[rows.generator == name].reset_index(drop=True) for name in known]
    mean = own[0].assign(phi=(np.unwrap(own[0].phi) + np.unwrap(own[1].phi)) / 2)
    parts = {
        f"{lag} {number}": part.assign(time=part.time - lag)
        for lag in range(0, 80, 10)
        for number, part in enumerate([*own, mean])
    }
    fleet = {name: known[second if name.endswith("1") else first] for name in parts}
    found = departures(pd.concat(p.assign(generator=name) for name, p in parts.items()), fleet)
    assert under_check(found, 100) == set(parts)
    assert not in_alarm(found)
